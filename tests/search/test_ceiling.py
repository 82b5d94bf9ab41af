"""The gap's ceiling against that of the same problem without its penalty."""

from fractions import Fraction

import casadi as ca
import numpy as np
import pytest

from pyomo_daeo.graph.model import Argmin, Relation, Unknown
from pyomo_daeo.search.minimiser import Minimiser
from pyomo_daeo.search.tolerances import PENALTY_RATIO

COSTS = {"linear": lambda y, x: x * y, "concave": lambda y, x: x * y - y**2, "convex": lambda y, x: ca.exp(x * y)}


def ceiling(cost, by_constraint, penalty):
    """The minimiser is y = -1, on a bound or a constraint. The penalty holds a second decision."""
    x, y, w = (ca.SX.sym(name) for name in "xyw")
    decisions = [Unknown("y", y, None, -2.0 if by_constraint else -1.0, 1.0), Unknown("w", w, None, -4.0, 4.0)]
    objective = cost(y, x) + (penalty(y, w, x) if penalty else 0)
    rows = [Relation("limit", -1 - y)] * by_constraint
    minimiser = Minimiser(Argmin("inner", decisions[: 2 if penalty else 1], objective, [], rows), timed=False)
    assert minimiser.solve(np.array([0.7]))[0].point[0] == pytest.approx(-1)
    return minimiser.max_gap


@pytest.mark.parametrize("cost", COSTS.values(), ids=COSTS)
@pytest.mark.parametrize("by_constraint", [False, True])
@pytest.mark.parametrize("penalty", [lambda y, w, x: 1e8 * (w - y) ** 2, lambda y, w, x: 1e8 * (w - x) ** 2])
def test_a_penalty_hardly_raises_the_ceiling(cost, by_constraint, penalty):
    assert ceiling(cost, by_constraint, penalty) <= 3 * PENALTY_RATIO * ceiling(cost, by_constraint, None)


def test_the_slope_beside_the_edge_of_a_root_does_not_raise_the_ceiling():
    x, y = ca.SX.sym("x"), ca.SX.sym("y")
    block = Argmin("inner", [Unknown("y", y, None, 0.0, 1.0)], ca.sqrt(1 - y), [], [Relation("limit", y - x)])
    minimiser = Minimiser(block, timed=False)
    assert minimiser.solve(np.array([1 - 1e-13]))[0].point[0] == pytest.approx(1)
    assert minimiser.max_gap < 1e-4  # 1e-8 of the slope there would be 2e-2


@pytest.mark.parametrize("row", [lambda y, x: (y - 0.3) ** 2, lambda y, x: (y - x / 4) ** 2 - 1e-20])
def test_the_multiplier_of_a_degenerate_constraint_does_not_raise_the_ceiling(row):
    x, y = ca.SX.sym("x"), ca.SX.sym("y")
    block = Argmin("inner", [Unknown("y", y, None, 0.0, 1.0)], (y - x) ** 2, [], [Relation("limit", row(y, x))])
    minimiser = Minimiser(block, timed=False)
    assert minimiser.solve(np.array([1.2]))[0].point[0] == pytest.approx(0.3)
    assert minimiser.max_gap < 1e-5


def test_the_level_of_a_leap_covers_the_objective_s_rounding():
    x, y = ca.SX.sym("x"), ca.SX.sym("y")
    minimiser = Minimiser(Argmin("inner", [Unknown("y", y, None, 0.0, 1.0)], (y + x) ** 2 - x * (x + y)), timed=False)
    for point in np.linspace(0.1, 0.9, 9):
        exact = Fraction(point) * (Fraction(point) + 10**6)
        assert exact <= minimiser.highest(np.array([1e6, point])) < exact + 0.1
