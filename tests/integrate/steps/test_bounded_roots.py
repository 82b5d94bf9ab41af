"""Bounds say which root is meant, and a solution that leaves them says so."""

import math

import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_daeo import DaeoWarning, SimulationError, simulate
from pyomo_models import ode, state, with_rate

pytestmark = pytest.mark.filterwarnings("error::pyomo_daeo.DaeoWarning")


def flow(law, end, x0=0.0, sign=1, through_alias=False):
    """x' = F, with F on the side of zero that `sign` says."""
    m, bounds = state(x0, (0, end)), (0, None) if sign > 0 else (None, 0)
    m.u = pyo.Param(m.t, default=0.1, mutable=True)
    m.F, m.G = pyo.Var(m.t, bounds=None if through_alias else bounds), pyo.Var(m.t, bounds=bounds)
    m.law = pyo.Constraint(m.t, rule=law)
    m.alias = pyo.Constraint(m.t, rule=lambda m, t: m.G[t] == 3 * m.F[t])
    return with_rate(m, lambda m, t: m.F[t])


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("through_alias", [False, True])
def test_a_root_turns_back_at_its_bound(sign, through_alias):
    m = flow(lambda m, t: m.F[t] ** 2 == pyo.cos(t) ** 2, 2 * math.pi, 0, sign, through_alias)
    assert simulate(m)["x"][-1] == approx(4 * sign, rel=1e-5)


@pytest.mark.parametrize("options", [{}, {"rtol": 1e-9}, {"step": 0.07}])
def test_a_vessel_that_has_drained_does_not_refill(options):
    result = simulate(flow(lambda m, t: m.F[t] ** 2 == 4 * m.x[t], 3, 1, -1), **options)
    assert result.value("x", [0.5, 3]) == approx([0.25, 0], abs=1e-6) and result["F"].max() < 1e-5


def test_a_run_stops_where_no_root_is_left():
    with pytest.raises(SimulationError, match="F has reached a bound") as stop:
        simulate(flow(lambda m, t: m.F[t] ** 2 + 2 * (t - 1) * m.F[t] == -((t - 1) ** 2) / 2, 3))
    assert stop.value.time == approx(1, abs=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("opening", [lambda t: t, lambda t: max(0, t - 1), lambda t: 0 if t < 1 else 2])
def test_a_valve_opens_from_shut(sign, opening):
    m = flow(lambda m, t: m.F[t] ** 2 == opening(t) ** 2 * (1 + sign * m.x[t]), 2, 0, sign)
    area = 2 if opening(2) == 2 else 0.5
    assert sign * simulate(m)["x"][-1] == approx((1 + area / 2) ** 2 - 1, rel=1e-5)


def test_the_root_after_a_step():
    m = flow(lambda m, t: m.F[t] ** 2 == 12 * m.u[t] * m.F[t] + 13 * m.u[t] ** 2, 2)
    assert simulate(m, inputs={m.u: {0: 0.1, 1: 1}})["x"][-1] == approx(14.3)


def test_bounds_at_the_first_time_choose_a_root():
    m = flow(lambda m, t: m.F[t] ** 2 == 4, 1, through_alias=True)
    m.G.setlb(None)
    m.F[0].setub(0)
    assert simulate(m)["x"][-1] == approx(-2)


def test_an_implicit_unknown_that_really_leaves():
    with pytest.warns(DaeoWarning, match=r"leaves the bounds of 'F' at t = 1\.0.*reaches -1\)"):
        assert simulate(flow(lambda m, t: m.F[t] + m.F[t] ** 3 == 2 - 2 * t, 2))["x"][-1] == approx(0, abs=1e-5)


def test_a_state_that_leaves_between_the_points():
    m = ode(lambda m, t: 1 - 2 * t)
    m.x.setub(0.25)
    simulate(m)
    m.x.setub(0.24)
    with pytest.warns(DaeoWarning, match=r"'x' at t = 0\.4"):
        simulate(m)
