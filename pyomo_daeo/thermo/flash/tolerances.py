"""The tolerances that the flash shares with its compiled solvers."""

ROUNDING = 1e-13  # relative error that a computed Gibbs energy may have
SOLVED = 1e-11  # the largest residual, in units of RT or relative, of equations that count as solved
EXACT = 1e-14  # a residual that no further step can improve
DISTINCT = 1e-10  # a trial phase this far below the plane is no artefact of rounding
UNDERFLOW = 1e-300  # per mole of feed; floats say nothing about smaller amounts
