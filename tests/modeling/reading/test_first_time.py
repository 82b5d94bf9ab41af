"""However an initial condition is given, a guess never takes its place."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.dae import DerivativeVar

from pyomo_daeo import DaeoWarning
from pyomo_models import close, decay, discretise, final, refused, run, state, with_rate

pytestmark = pytest.mark.filterwarnings("error::pyomo_daeo.DaeoWarning")


def drained(outflow=lambda m, t: m.F[t] == m.x[t] / 2, balance=lambda m, t: m.dx[t] == 1 - m.F[t]):
    m = state(None, (0, 1, 2))
    m.x[0].set_value(0.3)
    m.F = pyo.Var(m.t, initialize=1)
    m.outflow, m.balance = pyo.Constraint(m.t, rule=outflow), pyo.Constraint(m.t, rule=balance)
    return m


def starts_at(m, x0):
    assert run(m).value(m.x, [0, 2]) == close([x0, 2 + (x0 - 2) / math.e])


def test_a_rule_that_differs_at_the_first_time():
    starts_at(drained(balance=lambda m, t: 1 - m.F[t] == (m.dx[t] if t > 0 else 0)), 2)
    starts_at(drained(balance=lambda m, t: m.dx[t] == (1 - m.F[t] if t > 0 else -1)), 4)
    starts_at(drained(outflow=lambda m, t: m.F[t] == (m.x[t] / 2 if t > 0 else 3)), 6)


def test_a_fixed_value_goes_before_a_special_case():
    m = drained(outflow=lambda m, t: m.F[t] == (m.x[t] / 2 if t > 0 else 3))
    m.x[0].fix(5)
    starts_at(m, 5)


def test_a_feed_that_is_off_at_the_first_time():
    m = drained(balance=lambda m, t: m.dx[t] == (1 if t > 0 else 0.25) - m.F[t])
    starts_at(m, 0.3)
    m.dx[0].fix(0)
    starts_at(m, 0.5)


def test_an_ignored_special_case_beside_a_guess_is_reported():
    with pytest.warns(DaeoWarning, match="'outflow' differs at the first time.*'x'"):
        starts_at(drained(outflow=lambda m, t: m.F[t] == (m.x[t] / 2 if t > 0 else 3 - m.x[t])), 0.3)


@pytest.mark.parametrize("name, value, x0", [("x", 9, 9), ("F", 3, 6), ("dx", -1, 4)])
def test_equal_bounds_at_the_first_time(name, value, x0):
    m = drained()
    m.component(name)[0].bounds = value, value
    starts_at(m, x0)


def test_equal_bounds_on_a_variable_without_an_equation():
    m = state(None)
    m.x[0].set_value(0.3)
    m.x0, m.k = pyo.Var(bounds=(5, 5)), pyo.Var(bounds=(2, 2))
    m.first = pyo.Constraint(expr=m.x[0] == m.x0)
    assert final(with_rate(m, lambda m, t: -m.k * m.x[t])) == close(5 * math.exp(-2))


def test_spare_conditions_must_agree():
    m = drained()
    m.x[0].fix(6)
    m.F[0].fix(3)
    starts_at(m, 6)
    m.F[0].fix(3.1)
    refused(m, "initial value of F")


@pytest.mark.parametrize("gain", [1, 2])
def test_a_controller_that_starts_after_the_first_time(gain):
    """The integral follows from the first output, even where the law then gives another."""
    m = state(0.5)
    m.u, m.sum = pyo.Var(m.t), pyo.Var(m.t, initialize=0)
    m.dsum = DerivativeVar(m.sum)
    m.adds = pyo.Constraint(m.t, rule=lambda m, t: m.dsum[t] == 1 - m.x[t])
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.u[t] == gain * (1 - m.x[t] + m.sum[t]))
    m.law[0].deactivate()
    m.bumpless = pyo.Constraint(expr=m.sum[0] == m.u[0] - (1 - m.x[0]))
    m.u[0].fix(3)
    assert run(with_rate(m, lambda m, t: m.u[t] - m.x[t])).value(["sum", "u"], 0) == close([2.5, 3 * gain])


def test_a_fixed_derivative_beside_an_equation_for_its_variable():
    m = decay()
    m.V = pyo.Var(m.t)
    m.dV = DerivativeVar(m.V)
    m.dV[:].fix(0)
    m.size = pyo.Constraint(m.t, rule=lambda m, t: m.V[t] == 2 * m.x[t])
    assert run(m).value(["x", "V"], 1) == close([1 / math.e, 2 / math.e])
    discretise(m).dV[:].fix(0)
    with pytest.warns(DaeoWarning, match="'dV'"):
        run(m)
    m.dV_disc_eq.deactivate()
    assert final(m, "V") == close(2 / math.e)


def test_a_state_that_is_fixed_to_a_smooth_rule():
    m = decay()
    m.V = pyo.Var(m.t, initialize=lambda m, t: t**3)
    m.dV = DerivativeVar(m.V)
    m.V.fix()
    assert final(m, "dV") == close(3)
