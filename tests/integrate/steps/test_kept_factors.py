"""Large models keep their factors across steps, and are as accurate for it."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

from pyomo_daeo import simulate
from pyomo_daeo.integrate.steps.step_matrix import StepMatrix

SPEEDS = np.linspace(1, 2, 40)


def oscillators(drift):
    """x = cos(w (t + drift t²)) for each speed w, whose Jacobian changes as fast as the `drift` says."""
    m = pyo.ConcreteModel()
    m.t, m.k = ContinuousSet(bounds=(0, 6)), pyo.RangeSet(0, len(SPEEDS) - 1)
    m.x, m.v = pyo.Var(m.t, m.k, initialize=1), pyo.Var(m.t, m.k, initialize=0)
    m.dx, m.dv = DerivativeVar(m.x, wrt=m.t), DerivativeVar(m.v, wrt=m.t)
    m.speed = pyo.Expression(m.t, m.k, rule=lambda m, t, k: SPEEDS[k] * (1 + 2 * drift * t))
    m.move = pyo.Constraint(m.t, m.k, rule=lambda m, t, k: m.dx[t, k] == m.speed[t, k] * m.v[t, k])
    m.pull = pyo.Constraint(m.t, m.k, rule=lambda m, t, k: m.dv[t, k] == -m.speed[t, k] * m.x[t, k])
    return m


@pytest.mark.parametrize(("drift", "most_per_step"), [(0.0, 0.5), (0.3, 2.5)])
def test_factors_last_as_long_as_the_jacobian(monkeypatch, drift, most_per_step):
    calls, factor = [], StepMatrix.factor
    monkeypatch.setattr(StepMatrix, "factor", lambda *arguments: calls.append(1) or factor(*arguments))
    result = simulate(oscillators(drift), atol=1e-6)
    assert result["x"][-1] == pytest.approx(np.cos(SPEEDS * (6 + 36 * drift)), abs=1e-6)
    assert len(calls) < most_per_step * result.stats["steps"]
