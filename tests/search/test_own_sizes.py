"""A decision's tolerances do not depend on the unit of another."""

import pyomo.environ as pyo
import pytest

from linear_cases import ramp
from pyomo_daeo import SimulationError, simulate

UNITS = [(1, 1e-4), (1e7, 1e-4), (1e10, 1e-6), (1e16, 1)]


def beside_a_pressure(large, small, target, limit=None):
    def fill(b, x, m):
        b.y, b.p = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 10 * large))
        b.h = pyo.Objective(expr=(b.y / small - target(x)) ** 2 + (b.p / large - 1 - 0.1 * b.y / small) ** 2)
        if limit:
            b.limit = pyo.Constraint(expr=b.y <= small * limit(x))

    return ramp(fill)


@pytest.mark.parametrize(("large", "small"), UNITS)
def test_a_small_decision_meets_its_bound(large, small):
    result = simulate(beside_a_pressure(large, small, lambda x: 1 - 2 * x))
    assert result.proved and result["lp[:].y"][-1] == 0
    assert [event.time for event in result.events] == pytest.approx([0.5])


@pytest.mark.parametrize(("large", "small"), UNITS)
def test_a_small_decision_runs_out_of_room(large, small):
    with pytest.raises(SimulationError, match="infeasible") as caught:
        simulate(beside_a_pressure(large, small, lambda x: 2, lambda x: 1 - 2 * x))
    assert caught.value.time == pytest.approx(0.5, abs=1e-3)
