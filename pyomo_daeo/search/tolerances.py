"""The tolerances of the search, each with its reason.

Each is a fraction of something measured at the tracked point: a decision's *size*, a constraint's change over
those sizes, or the objective's *height*; see `local/scales.py`. None grows with the width of a bound.
"""

# The gap, in the objective's units.

# A difference within this many times the rounding error of its evaluation counts as a tie.
NOISE_FACTOR = 32
# Up to this many times that error above the reference, a point stands for a tie nearby.
NEAR_TIE = 1e6
# The default ceiling of the gap, as a fraction of the height. A lasting tie costs 1 / sqrt(gap) spans.
CEILING = 1e-8
# The height is at least this fraction of the objective's terms, which keeps their rounding below the ceiling.
LEAST_HEIGHT = 1e-5
# It is also at least this fraction of the stiffest curvature, for which the rounding of the point costs 1e-32.
LEAST_CURVATURE = 1e-20
# A height beyond this many times the cost of moving a decision off its bound is that of a penalty.
PENALTY_RATIO = 100.0
# Gaps to try in turn, as fractions of the ceiling. The first is the rounding error alone.
LENIENCY = (0.0, 1e-6, 1e-3, 1.0)
# Minima whose values differ by this fraction of the ceiling tie. A gap that widens starts there.
TIE = 1e-6
# After this many boxes close to the reference, something ties, and the gap is multiplied by WIDENING.
CLOSE_CALLS, WIDENING = 1000, 30
# So many boxes in short spans count as one such. Beside a constraint, a box's middle need not show a tie.
STALLED_BOXES = 16

# The guards of the tracked minimiser.

# The violation allowed of a bound or constraint. A row that is tight for long costs 1 / sqrt of it in spans.
FEASIBILITY = 1e-8
# Away from events, and until the gap has widened, guards get only this share of FEASIBILITY and of the ceiling.
STRICT_SHARE = 1e-3
# Within this many roundings of the time, a guard at an event is lost in its own rounding.
AT_EVENT = 1e3
# A guard's rounding error counts this many times, since its enclosure over a span is wider than at a point.
GUARD_NOISE = 64
# A guard is near zero within this many times its rounding error.
NEAR_ZERO = 1e12
# The share of a tube's curvature that is kept to absorb multipliers of the wrong sign. A larger one would
# refuse the tubes of ill-conditioned problems.
FIRMNESS = 1e-13
# With adaptive steps, how far the computed minimiser may be from the true one, beside its largest size so far.
FIDELITY = 1e-4
# By this much rounding may move a point: out of its tube, or off zero beside larger numbers.
POINT_ROUNDING = 1e-13

# How far a stored constant may be from the decimal that was meant, after a few operations, as in 0.1 + 0.2.
DECIMAL_ROUNDING = 1e-15

# The minimiser of (1 - y) log(1 - y) rests this far from 1 at least, where 1 - y still has four digits. What is
# lower beyond it gets this share of the ceiling.
INSET, INSET_SHARE = 1e-11, 0.3

# Sizes of decisions.

# No size is below this fraction of 1, or of the bounds' width if that is less.
LEAST_SIZE = 1e-4
# Bounds more than this many sizes apart say nothing about the problem, so they do not steer the search.
WIDE = 100.0
# Where nothing else bounds a decision, the search ends here, once the objective is shown to be higher there.
HORIZON = 1e30
# Minimisers are distinct beyond these fractions of their magnitude and of their size. A nearly flat one is
# located no better.
APART_RELATIVE, APART_ABSOLUTE = 1e-6, 1e-9
# The first gives way to this fraction of the reach, which is at most ten times the distance to a ridge.
APART_REACH = 0.03
# A box of this many sizes isolates a minimum, and one below SMALLEST_BOX is not split, as its square would vanish.
ISOLATED, SMALLEST_BOX = 1e-10, 1e-40

# The local solver, which proves nothing.

# The violation of a constraint that it puts down to rounding.
LOCAL_FEASIBILITY = 1e-12
# A generous rounding error of a value or a multiplier, as a fraction of its terms.
ROUNDING = 1e-14
