"""Going on from an earlier result, and solving again only what an event reaches."""

import math

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

from dynamic_phase_cases import ATMOSPHERE, new_model
from phase_cases import mixture
from plants import column, ode
from pyomo_daeo import EquilibriumBlock, ModelError, Result, When, gradient, simulate, steady_state
from pyomo_daeo.graph import forms
from pyomo_daeo.integrate.start import plan


def thermostat(first, last):
    """A heater with hysteresis. `m.alarms` counts the times that it gets warm."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(first, last))
    m.T, m.on, m.alarms = pyo.Var(m.t, initialize=0), pyo.Var(m.t, initialize=0), pyo.Var(m.t, initialize=0)
    m.dT = DerivativeVar(m.T)
    m.heat = pyo.Constraint(m.t, rule=lambda m, t: m.dT[t] == 3 * m.on[t] - m.T[t] + 0.1 * pyo.sin(t))
    m.cold = When(m.t, condition=lambda m, t: m.T[t] <= 1, assign=lambda m, t: [(m.on[t], 1)])
    m.hot = When(m.t, condition=lambda m, t: m.T[t] >= 2, assign=lambda m, t: [(m.on[t], 0)])
    m.warm = When(m.t, condition=lambda m, t: m.T[t] >= 1.2, assign=lambda m, t: [(m.alarms[t], m.alarms[t] + 1)])
    return m


@pytest.mark.parametrize("pause", [0.9, 1.3])
def test_two_runs_make_one(pause, tmp_path):
    whole = simulate(thermostat(0, 4), rtol=1e-9)
    simulate(thermostat(0, pause), rtol=1e-9).save(tmp_path / "first.daeo")
    second = simulate(thermostat(pause, 4), rtol=1e-9, start=Result.load(tmp_path / "first.daeo"))
    for name in ("T", "on", "alarms"):
        assert second[name][-1] == pytest.approx(whole[name][-1], rel=1e-6)
    assert [e.time for e in second.events] == pytest.approx([e.time for e in whole.events if e.time > pause])


def decanter(charge, feed):
    m = new_model(1)
    m.butanol = pyo.Var(m.t, initialize=charge)
    m.dbutanol = DerivativeVar(m.butanol)
    m.fed = pyo.Constraint(m.t, rule=lambda m, t: m.dbutanol[t] == feed)
    amounts = [1, m.butanol]
    m.eq = EquilibriumBlock(
        m.t, mixture=mixture("water_butanol"), amounts=amounts, temperature=320, pressure=ATMOSPHERE
    )
    return m


def test_phases_keep_their_names():
    """The organic layer was there first, so it is liquid1. Without a past, the aqueous one would be."""
    first = simulate(decanter(3, -2.7))
    second, fresh = simulate(decanter(None, 0), start=first), simulate(decanter(0.3, 0))
    name = "eq[:].x[liquid1,water]"
    assert second[name] == pytest.approx(first[name][-1]) and second[name][0] < 0.9 < fresh[name][0]
    assert second.proved and not second.events


def test_a_column_goes_on_from_its_steady_state_with_another_duty():
    rest = steady_state(column(2, "bare"))
    result = simulate(column(2, "bare", end=2e4, duty=16e3), start=rest, proof="none")
    assert result["T"][0] == pytest.approx(rest["T"][0], rel=1e-10)
    assert result["T"][-1] == pytest.approx(steady_state(column(2, "bare", duty=16e3))["T"][0], rel=1e-6)


def test_derivatives_hold_the_earlier_result_fixed_and_integrals_begin_again():
    m = ode(1, lambda m, t: [-m.k * m.x[t]], {"x": 1}, k=1)
    m.total = Integral(m.t, wrt=m.t, rule=lambda m, t: m.x[t])
    first, e = simulate(m, rtol=1e-9), math.exp(-1)
    slopes = gradient(m, m.total**2, [m.k, m.x[0]], start=first, rtol=1e-9)
    assert slopes == pytest.approx([2 * e * (1 - e) * e * (2 * e - 1), 0], rel=1e-6)


def test_a_result_of_another_model_is_refused():
    other = simulate(ode(1, lambda m, t: [1], {"y": 0}))
    with pytest.raises(ModelError, match="no value for 'x'"):
        simulate(ode(1, lambda m, t: [1], {"x": 0}), start=other)


def valves(count):
    """Each unit has a switch of its own, at its own time, and an implicit equation behind it."""
    m = new_model(1)
    m.k = pyo.RangeSet(count)
    m.x, m.z = pyo.Var(m.t, m.k), pyo.Var(m.t, m.k)
    m.dx = DerivativeVar(m.x, wrt=m.t)
    for k in m.k:
        m.x[0, k].fix(k / (count + 1))
    m.rate = pyo.Constraint(m.t, m.k, rule=lambda m, t, k: m.dx[t, k] == -1)

    @m.Constraint(m.t, m.k)
    def valve(m, t, k):
        return m.z[t, k] ** 3 + m.z[t, k] == pyo.Expr_if(m.x[t, k] >= 0, 2, 10)

    return m


def test_the_work_for_each_unit_does_not_grow_with_the_plant(monkeypatch):
    solved, built, solve, jacobian = [], [], plan.solve, ca.jacobian
    monkeypatch.setattr(plan, "solve", lambda stage, point, *a: solved.append(len(point)) or solve(stage, point, *a))
    monkeypatch.setattr(ca, "jacobian", lambda f, x, *a: built.append(f.shape + x.shape) or jacobian(f, x, *a))
    work = []
    for count in (4, 16):
        solved.clear(), built.clear(), forms._stores.clear()
        result = simulate(valves(count))
        assert len(result.events) == count and result["z"][-1] == pytest.approx(np.full(count, 2))
        work.append((sum(solved) / count, built.count((1, 1, 3, 1))))
    assert work[0] == work[1] and min(work[0]) > 0
