"""A run that its algebraic equations stop names them."""

import pyomo.environ as pyo
import pytest

from pyomo_daeo import SimulationError, simulate
from pyomo_models import ode, state


def stop(m):
    with pytest.raises(SimulationError) as caught:
        simulate(m)
    return caught.value


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_law_whose_roots_meet(unit):
    m = ode(lambda m, t: -1, x0=2, points=(0, 5))
    m.v, m.w = pyo.Var(m.t, initialize=unit), pyo.Var(m.t, initialize=1)
    m.drag = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] == 2 * m.v[t] / unit + (m.v[t] / unit) ** 2)
    m.other = pyo.Constraint(m.t, rule=lambda m, t: m.w[t] + pyo.exp(m.w[t]) == m.v[t] / unit)
    error = stop(m)
    assert error.time == pytest.approx(3, rel=1e-4)
    assert "drag cannot be solved for v beyond" in str(error) and "other" not in str(error)


def test_equations_that_say_the_same():
    m = state(1)
    m.a, m.b = pyo.Var(m.t, initialize=1), pyo.Var(m.t, initialize=1)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.a[t])
    m.one = pyo.Constraint(m.t, rule=lambda m, t: m.a[t] + m.b[t] == 2 * m.x[t])
    m.two = pyo.Constraint(m.t, rule=lambda m, t: (m.a[t] + m.b[t]) / m.x[t] == 2)
    message = str(stop(m))
    assert ("one, two are singular" in message or "two, one are singular" in message) and "do not determine" in message


def test_a_state_that_blows_up_is_not_blamed_on_an_equation():
    m = ode(lambda m, t: m.x[t] ** 2, x0=1, points=(0, 2))
    m.w = pyo.Var(m.t, initialize=1)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.w[t] + m.w[t] ** 3 == m.x[t])
    assert "blow up" in str(stop(m))
