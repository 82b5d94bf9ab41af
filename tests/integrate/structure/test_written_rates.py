"""Rates and initial values that are read in bulk mean the same however they are written."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

from pyomo_daeo import ModelError, simulate

# Each says x' = -x.
FORMS = [
    lambda dx, x: dx == -x,
    lambda dx, x: -x == dx,
    lambda dx, x: dx + x == 0,
    lambda dx, x: -dx == x,
    lambda dx, x: (1 + x * x) * dx == -x - x**3,
    lambda dx, x: dx == 2 * dx + x,
    lambda dx, x: dx + dx**3 == -x - x**3,
    lambda dx, x: pyo.exp(dx) == pyo.exp(-x),
]
STARTS = [lambda x, p: x == 0.5, lambda x, p: x == p, lambda x, p: x + p == 1, lambda x, p: p * x == 0.25]


def decays(forms):
    m = pyo.ConcreteModel()
    m.t, m.k = ContinuousSet(bounds=(0, 1)), pyo.RangeSet(0, len(forms) - 1)
    m.x, m.p = pyo.Var(m.t, m.k), pyo.Param(initialize=0.5, mutable=True)
    m.dx = DerivativeVar(m.x, wrt=m.t)
    # The equations come in another order than the states.
    m.law = pyo.Constraint(m.t, m.k, rule=lambda m, t, k: forms[k](m.dx[t, m.k.last() - k], m.x[t, m.k.last() - k]))
    m.start = pyo.Constraint(m.k, rule=lambda m, k: STARTS[k % len(STARTS)](m.x[0, k], m.p))
    return m


@pytest.mark.parametrize("forms", [*([form] * 2 for form in FORMS), FORMS])
@pytest.mark.parametrize("is_mentioned", [False, True])
def test_each_form_gives_the_same_decay(forms, is_mentioned):
    m = decays(forms)
    if is_mentioned:
        m.loss = pyo.Expression(m.t, rule=lambda m, t: -3 * m.dx[t, 0])
    result = simulate(m, sensitivities=[m.p] * is_mentioned)
    exact = np.outer(0.5 * np.exp(-result.t), np.ones(len(forms)))
    assert result["x"] == pytest.approx(exact, rel=1e-6)
    assert result["dx"] == pytest.approx(-exact, rel=1e-6)
    assert not is_mentioned or result["loss"] == pytest.approx(3 * exact[:, 0], rel=1e-6)


def test_a_rate_may_be_a_state_a_number_or_another_rate():
    m = pyo.ConcreteModel()
    m.t, m.k = ContinuousSet(bounds=(0, 2)), pyo.RangeSet(0, 3)
    m.x = pyo.Var(m.t, m.k)
    m.dx = DerivativeVar(m.x, wrt=m.t)
    m.law = pyo.Constraint(m.t, m.k, rule=lambda m, t, k: m.dx[t, k] == (m.x[t, 1], -3, m.dx[t, 1], 0)[k])
    m.start = pyo.Constraint(m.k, rule=lambda m, k: m.x[0, k] == (0, -1, 1, 4)[k])
    assert simulate(m)["x"][-1] == pytest.approx([-8, -7, -5, 4])


def test_an_equation_that_gives_two_rates_is_named():
    m = decays(FORMS[:2])
    m.law.deactivate()
    m.same = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t, 0] == m.dx[t, 1])
    with pytest.raises(ModelError, match=r"underdetermined.*dx\[:,0\].*dx\[:,1\].*same"):
        simulate(m)
