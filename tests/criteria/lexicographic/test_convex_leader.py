"""A strictly convex first objective fixes its decision, however wide a gap the user allows."""

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

from pyomo_daeo import ArgminBlock, simulate


@pytest.mark.parametrize("weight", [1e-6, 1e-10])
def test_a_wide_gap_does_not_keep_a_weak_objective_on_its_bound(weight):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 2))
    m.x = pyo.Var(m.t, initialize=0)
    m.dx = DerivativeVar(m.x)
    m.clock = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == 1)

    def rule(b, t):
        b.y = pyo.Var(bounds=(1, 5))
        b.aims = pyo.ObjectiveList()
        b.aims.add(weight * (b.y - m.x[t]) ** 2)
        b.aims.add(-b.y)

    m.inner = ArgminBlock(m.t, rule=rule)
    result = simulate(m, gap=1e-4)
    assert result.proved
    assert result["inner[:].y"] == pytest.approx(result["x"].clip(min=1))
