"""The data that the compiled search works on, and the names of its codes.

A search covers time with *spans*, which it halves, and each span's decisions with *boxes*. It compares
the objective with a *reference*: a constant level, or the value of a tracked minimiser.
"""

from dataclasses import dataclass
from typing import Annotated

import numba
import numpy as np

from pyomo_daeo.compiled.bundle import Bundle, FloatMatrices, FloatMatrix, Floats, bundle_type

EPS = 2.0**-52
TINY = 1e-300

# The tape's groups of outputs, in the order in which they are evaluated.
VALUE, GRADIENT, RATE, HESSIAN, MIXED, ANCHOR = range(6)

# What a search is for: to show that nothing is below a level or a tracked minimiser, or to list the minima.
ABOVE_LEVEL, ABOVE_BRANCH, COLLECT = range(3)

# What becomes of a box, or of a span.
DISCARD, AGAIN, SPLIT, DEFER, BELOW, SUSPECT, KEEP, LEFT_MODE, BLURRED, UNSURE, SETTLED, GIVE_UP = range(12)

# Why the compiled loop hands back control, besides BELOW, SUSPECT, KEEP, LEFT_MODE and BLURRED.
FINISHED, PAUSED, FULL, OUT_OF_BUDGET = range(12, 16)

# Bounding rules, as bits, so that a benchmark can measure what each one saves.
RULES = ("monotonicity", "concavity", "taylor", "newton", "mccormick", "tube", "propagation", "kkt")
MONOTONICITY, CONCAVITY, TAYLOR, NEWTON, MCCORMICK, TUBE, PROPAGATION, KKT = (1 << k for k in range(8))

MAX_DEPTH = 128

# Rows of `Work.vectors`. MIDDLE is that of the current box, WITNESS is a point that may tie, and
# the GUESS rows describe the integrator's minimiser.
MIDDLE, WITNESS, GUESS, GUESS_LOW, GUESS_HIGH, GUESS_RATE_LOW, GUESS_RATE_HIGH = range(7)
# SIZE and PEAK hold the `PointSizes`. A box's widths are compared in each decision's UNIT.
SIZE, PEAK, UNIT = range(7, 10)
# For each multiplier: its sign over the span, and how the tubes so far limit the harm of a wrong one.
SIGN_LOW, SIGN_HIGH, SIGN_BLURRED, SIGN_LEEWAY, EXCURSION, COMPLIANCE = range(10, 16)
# Where a decision rests if its bound is active: on the domain's side, or a hair inside it.
REST_LOW, REST_HIGH = range(16, 18)
# Whether the objective's slope along a decision is only a lower bound of the one that the claim is about.
UNDERSTATED = 18
# For each constraint: its `Relation.price`, the inverse of its `most_size`, and the number from 1 of a decision along
# which the objective's slope is a sharper price. All are 0 for one of the user's.
PRICE, STRICTNESS, MARKER = range(19, 22)
SCRATCH = 22
VECTORS = SCRATCH + 13
MATRICES = 4

STATE = np.dtype(
    [
        # The task.
        ("goal", "i8"),
        ("rules", "i8"),
        ("parameters", "i8"),
        ("equalities", "i8"),
        ("max_boxes", "i8"),
        ("slice", "i8"),
        ("level", "f8"),
        ("gap", "f8"),
        ("max_gap", "f8"),
        ("ties_widen", "?"),
        ("fidelity", "f8"),
        ("slack", "f8"),
        ("resolution", "f8"),
        ("duration", "f8"),
        # The current span.
        ("start", "f8"),
        ("middle", "f8"),
        ("end", "f8"),
        ("reach", "f8"),
        ("piece", "i8"),
        ("depth", "i8"),
        ("short", "?"),
        ("moving", "?"),
        ("rough", "?"),
        ("blurred", "?"),
        ("several_pieces", "?"),
        ("anchored", "?"),
        ("pending", "?"),
        ("loose", "?"),
        ("opened", "?"),
        ("tubes", "i8"),
        ("reference_low", "f8"),
        ("reference_high", "f8"),
        ("reference_noise", "f8"),
        ("highest", "f8"),
        ("rate_low", "f8"),
        ("rate_high", "f8"),
        ("tube_size", "f8"),
        # The stacks: a span takes boxes `next` to `last`, and leaves `last` to `top` to its halves.
        ("spans", "i8"),
        ("next", "i8"),
        ("last", "i8"),
        ("top", "i8"),
        ("stacked", "i8"),
        # The current box.
        ("tolerance", "f8"),
        # Progress.
        ("boxes", "i8"),
        ("boxes_before_piece", "i8"),
        ("close_calls", "i8"),
        ("suspects", "i8"),
        ("next_suspect", "i8"),
        ("boxes_at_suspect", "i8"),
        ("witnessed", "?"),
        ("granted", "f8"),
        ("excess", "f8"),
        ("stuck", "?"),
        ("unproved_start", "f8"),
        ("unproved_end", "f8"),
        ("relaxations", "i8"),
        ("relaxation_credit", "f8"),
    ],
    align=True,
)

# What a span that waits hands on to the state when it is opened.
SPAN = np.dtype(
    [("first", "i8"), *((name, STATE[name]) for name in ("start", "end", "last", "depth", "anchored", "pending"))],
    align=True,
)


@dataclass(frozen=True, eq=False)
class Program(Bundle):
    """A problem's tape. Its slots start with the parameters, their rates, the decisions and the multipliers.

    Function 0 is the objective without its terms `entropy[i] * y[i] * log(y[i])`. The constraints follow,
    equalities first. The last column of `jacobian` and of the Lagrangian's `hessian` is for time.
    """

    code: Annotated[np.ndarray, np.int32, 2]
    sections: Annotated[np.ndarray, np.int32, 3]
    value: Annotated[np.ndarray, np.int32, 1]
    jacobian: Annotated[np.ndarray, np.int32, 2]
    hessian: Annotated[np.ndarray, np.int32, 2]
    anchors: Annotated[np.ndarray, np.int32, 2]
    involves: Annotated[np.ndarray, bool, 2]
    entropy: Floats
    integer: Annotated[np.ndarray, bool, 1]


@dataclass(frozen=True, eq=False)
class Work(Bundle):
    """Scratch arrays. `wide` holds the tape's slots over a box and span, `centre` at their midpoints.

    Where the path has radii, the span is `blurred`, and `sharp` is `centre` without them.
    """

    wide: FloatMatrix
    centre: FloatMatrix
    sharp: FloatMatrix
    narrowed: FloatMatrix
    affine: FloatMatrices
    radius: Floats
    domain: FloatMatrix
    box: FloatMatrix
    live: Annotated[np.ndarray, bool, 1]
    tubes: FloatMatrices
    vectors: FloatMatrix
    matrices: FloatMatrices
    order: Annotated[np.ndarray, np.int64, 2]


@dataclass(frozen=True, eq=False)
class Agenda(Bundle):
    """The path, the tracked minimiser's active set, and what is still to be searched.

    The `stack` holds the current span's boxes, and the `shelf` those that wait for a span.
    """

    times: Floats
    coefficients: FloatMatrices
    radii: FloatMatrix
    active: Annotated[np.ndarray, bool, 1]
    state: Annotated[np.ndarray, STATE, 1]
    spans: Annotated[np.ndarray, SPAN, 1]
    stack: FloatMatrices
    shelf: FloatMatrices


# The signatures of the routines that work on a span, and on a box.
ON_SPAN = numba.int64(bundle_type(Program), bundle_type(Work), bundle_type(Agenda))
ON_BOX = numba.int64(bundle_type(Program), bundle_type(Work), numba.from_dtype(STATE))
