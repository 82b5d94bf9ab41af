"""The tolerances of linear programs. Each is a fraction of the terms of the very quantity that it applies to."""

import numpy as np

from pyomo_daeo.criteria.protocol import MAX_LENIENCY

EPS = float(np.finfo(float).eps)
# A coefficient that a change of the data by this fraction could make is zero, as 0.1 + 0.2 - 0.3 is meant to be.
NOISE = 16 * EPS
# Guards whose coefficients agree to this many bits are proved as one, and so are off by this fraction.
SHARED_BITS = 48
SHARING_ERROR = 2.0 ** (2 - SHARED_BITS)
# The rounding error of a guard at a point.
ROUNDING = 64 * EPS
# No proof lets a bound, a constraint or a cost be off by more, nor the objective by more of its height.
# A guard that rests at zero costs 1 / sqrt of it.
CEILING = 1e-8
# How far a guard may be negative, for each leniency.
LENIENCY = np.geomspace(ROUNDING, CEILING, MAX_LENIENCY + 1)
# The next basis is chosen where the guard that ended the last is this many rounding errors below zero.
CLEAR = 1e3
# A problem that is infeasible by rtol, kept within these limits, is put down to the error of the states.
LEAST_SLACK, MOST_SLACK = 1e-9, 1e-6
# A state near zero is off by at most this share of rtol times its largest size so far.
STATE_SHARE = 1e-3
# With adaptive steps, how far a decision's polynomial may be from the decision, beside its largest size so far.
FIDELITY = 1e-4
# Decisions that differ by more are distinct: a jump, or a minimiser that is not unique.
APART = 1e-6
# Along a ray of the feasible set, a reduced cost within this fraction of its terms is zero. A guard may be so far off
# at its event, and no finite gap could cover that.
LEVEL = CLEAR * ROUNDING
