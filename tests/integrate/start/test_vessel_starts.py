"""Finding a vessel's unknown conditions at the start and after a step, and refusing what has no answer."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import DerivativeVar

from dynamic_phase_cases import (
    ATMOSPHERE,
    EVENTS,
    KETTLE_BOILS,
    TERNARY_CHARGE,
    closed_vessel,
    fed_vessel,
    heated_vessel,
    kettle,
    new_model,
    rigid_vessel,
    water,
)
from phase_cases import mixture
from pyomo_daeo import DaeoWarning, EquilibriumBlock, ModelError, SimulationError, simulate
from pyomo_daeo.thermo import Antoine, IdealSolution, Mixture

TERNARY, BINARY = mixture("water_ethanol_benzene"), mixture("water_butanol")


@pytest.mark.parametrize("guess", [None, 1, 280, 2000])
def test_a_start_inside_a_boiling_plateau(guess):
    (first, _, _), (last, _, _) = EVENTS[kettle]
    result = simulate(kettle(enthalpy=-43953.969258607 + 1000 * 20, guess=guess))
    assert result["T"][0] == pytest.approx(KETTLE_BOILS, rel=1e-10)
    assert result["eq[:].amount[vapor]"][0] == pytest.approx((20 - first) / (last - first))


def test_a_start_with_three_phases_of_two_components():
    enthalpy = BINARY.flash(T=366, P=ATMOSPHERE, n=[0.7, 0.3]).enthalpy + 8000
    result = simulate(heated_vessel(BINARY, [0.7, 0.3], 1, 0, enthalpy))
    assert result["T"] == pytest.approx(366.181245042, rel=1e-10)
    assert (result["eq[:].amount[:]"][0] > 0).tolist() == [True, True, True, False]
    assert result["eq[:].x[liquid1,water]"][0] > result["eq[:].x[liquid2,water]"][0]


@pytest.mark.parametrize("given", ["temperature", "energy"])
@pytest.mark.parametrize(
    ("name", "charge", "T", "V"),
    [
        ("water_ethanol_benzene", TERNARY_CHARGE, 310, 1e-3),
        ("water_butanol", (0.7, 0.3), 420, 1.0),
        ("n2_ethane_pr", (0, 1e6), 250, 300.0),
        ("n2_ethane_pr", (0.1, 0.9), 220, 5.6e-5),
        ("n2_methane_ethane_pr", (3e-6, 1e-6, 6e-6), 240, 2e-9),
    ],
)
def test_a_rigid_vessel_starts_without_guesses(name, charge, T, V, given):
    state = mixture(name).flash(T=T, V=V, n=charge)
    start = {"temperature": T} if given == "temperature" else {"energy": state.enthalpy - state.P * V}
    result = simulate(rigid_vessel(mixture(name), charge, V, 1, 0, **start))
    assert (result["T"][0], result["P"][0]) == pytest.approx((T, state.P), rel=1e-8)
    for phase in state.phases:
        assert result[f"eq[:].amount[{phase.name}]"][0] == pytest.approx(phase.amount, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "charge", "P"), [("water_butanol", (0.7, 0.3), 1e5), ("n2_ethane_pr", (0.3, 0.7), 3e6)]
)
def test_the_amount_of_vapor_may_fix_the_temperature(name, charge, P):
    m = pyo.ConcreteModel()
    m.celsius = pyo.Var()
    m.eq = EquilibriumBlock(mixture=mixture(name), amounts=charge, temperature=m.celsius + 273.15, pressure=P)
    m.split = pyo.Constraint(expr=m.eq.amount["vapor"] == 0.4)
    pyo.SolverFactory("daeo").solve(m)
    for shift in (-1e-6, 1e-6):
        phases = mixture(name).flash(T=m.celsius.value + 273.15 + shift, P=P, n=charge).phases
        assert (sum(phase.amount for phase in phases if phase.name == "vapor") > 0.4) == (shift > 0)


def test_a_steady_flash_with_a_recycle():
    """Returning a part of one phase changes no composition, so the products are those of a plain flash."""
    enthalpy = TERNARY.flash(T=300, P=ATMOSPHERE, n=TERNARY_CHARGE).enthalpy + 15000
    feed = dict(zip(TERNARY.components, TERNARY_CHARGE, strict=True))
    m = pyo.ConcreteModel()
    m.n, m.T = pyo.Var(feed), pyo.Var()
    m.eq = EquilibriumBlock(mixture=TERNARY, amounts=m.n, temperature=m.T, pressure=ATMOSPHERE)
    m.moles = pyo.Constraint(feed, rule=lambda m, c: m.n[c] == feed[c] + 0.7 * m.eq.n["liquid1", c])
    m.energy = pyo.Constraint(expr=m.eq.enthalpy - 0.7 * m.eq.phase_enthalpy["liquid1"] == enthalpy)
    pyo.SolverFactory("daeo").solve(m)
    state = TERNARY.flash(H=enthalpy, P=ATMOSPHERE, n=TERNARY_CHARGE)
    assert m.T.value == pytest.approx(state.T, rel=1e-9)
    assert m.eq.amount["vapor"].value == pytest.approx(state.phases[0].amount)


def test_steps_of_the_pressure_flash_and_quench_a_kettle():
    m = kettle(duty=0, enthalpy=-39000)
    pressures = {0: ATMOSPHERE, 10: 3e4, 20: 1e6}
    result = simulate(m, inputs={m.P: pressures})
    assert result.proved
    changes = [(event.time, event.kind) for event in result.events if event.phase == "vapor"]
    assert changes == [(10, "phase_appears"), (20, "phase_vanishes")]
    for time, P in pressures.items():
        assert result.value("T", time + 1) == pytest.approx(water().flash(H=-39000, P=P, n=[1]).T)


def test_names_survive_a_step_of_the_temperature():
    m = new_model(3)
    m.T = pyo.Var(m.t)
    m.eq = EquilibriumBlock(m.t, mixture=BINARY, amounts=[0.7, 0.3], temperature=m.T, pressure=ATMOSPHERE)
    result = simulate(m, inputs={m.T: {0: 330, 1: 366.5, 2: 400}})
    changes = [(event.time, event.kind, event.phase) for event in result.events if event.phase]
    assert changes == [
        (1, "phase_appears", "vapor"),
        (1, "phase_vanishes", "liquid1"),
        (2, "phase_vanishes", "liquid2"),
    ]


@pytest.mark.filterwarnings("ignore:Global optimality")
@pytest.mark.parametrize(
    ("charge", "feed", "message", "time"),
    [
        ((0, 0, 0), (-1, -1, -1), "eq is empty", 0),
        (TERNARY_CHARGE, (0, -0.1, 0), "eq has no ethanol left", 2),
        (TERNARY_CHARGE, -np.array(TERNARY_CHARGE), "eq is empty", 1),
        ((1, -0.5, 0), (0, 0, 0), "eq has no ethanol left", 0),
    ],
)
def test_a_vessel_cannot_hold_less_than_nothing(charge, feed, message, time):
    with pytest.raises(SimulationError, match=message) as failure:
        simulate(fed_vessel(TERNARY, charge, feed, 300, 3))
    assert failure.value.time == pytest.approx(time, abs=1e-5)


@pytest.mark.parametrize("drain", [0, 0.5])
def test_an_empty_vessel_is_filled(drain):
    result = simulate(fed_vessel(BINARY, (0, 0), (0.7, 0.3), 330, 3, drain), rtol=1e-9)
    held = (1 - np.exp(-3 * drain)) / drain if drain else 3
    layers = [phase.amount for phase in BINARY.flash(T=330, P=ATMOSPHERE, n=[0.7 * held, 0.3 * held]).phases]
    assert result["eq[:].amount[:]"][-1] == pytest.approx([0, *layers, 0], rel=1e-8)
    assert result.proved and not result.events


def test_empty_vessels_in_series_take_the_temperature_of_their_feed():
    m, heat = new_model(2), water().flash(T=340, P=ATMOSPHERE, n=[1]).enthalpy
    m.n, m.H, m.T = (pyo.Var(m.t, [0, 1]) for _ in range(3))
    m.dn, m.dH = DerivativeVar(m.n, wrt=m.t), DerivativeVar(m.H, wrt=m.t)
    m.n[0, :].fix(0)
    m.H[0, :].fix(0)
    m.eq = EquilibriumBlock(m.t, [0, 1], mixture=water(), amounts=[m.n], temperature=m.T, pressure=ATMOSPHERE)
    m.energy = pyo.Constraint(m.t, [0, 1], rule=lambda m, t, k: m.H[t, k] == m.eq[t, k].enthalpy)

    @m.Constraint(m.t, [0, 1])
    def moles(m, t, k):
        return m.dn[t, k] == (m.eq[t, 0].amount["liquid1"] if k else 1) - m.eq[t, k].amount["liquid1"]

    @m.Constraint(m.t, [0, 1])
    def heat_balance(m, t, k):
        return m.dH[t, k] == (m.eq[t, 0].enthalpy if k else heat) - m.eq[t, k].enthalpy

    result = simulate(m, rtol=1e-8)
    assert result[m.n[:, 1]] == pytest.approx(1 - (1 + result.t) * np.exp(-result.t), abs=1e-6)
    assert result[m.T[:, 1]] == pytest.approx(340)
    assert result.proved


def test_a_temperature_as_the_state_cannot_boil():
    m = new_model(40)
    m.T = pyo.Var(m.t)
    m.dT = DerivativeVar(m.T)
    m.T[0].fix(360)
    m.eq = EquilibriumBlock(m.t, mixture=water(), amounts=[1], temperature=m.T, pressure=ATMOSPHERE)
    m.heating = pyo.Constraint(m.t, rule=lambda m, t: m.dT[t] == 1 - 5 * m.eq[t].amount["vapor"])
    with pytest.raises(SimulationError, match="make the enthalpy the state") as failure:
        simulate(m)
    assert failure.value.time == pytest.approx(KETTLE_BOILS - 360)


def test_conditions_outside_the_model_are_named():
    with pytest.raises(SimulationError, match="temperature of eq is 25 K"):
        simulate(closed_vessel(BINARY, (1, 1), 1, 25, 0))
    with pytest.raises(SimulationError, match="pressure of eq is -1 Pa"):
        simulate(closed_vessel(BINARY, (1, 1), 1, 300, 0, pressure=-1))
    curve = Antoine(10.11564, 1687.537, -42.98, T_range=(273, 350))
    narrow = Mixture(["water"], liquid=IdealSolution(), vapor_pressure=[curve])
    with pytest.warns(DaeoWarning, match="In eq, T = .* outside the range"):
        simulate(closed_vessel(narrow, [1], 30, 330, 1))
    with pytest.raises(ModelError, match="heat_capacity"):
        simulate(heated_vessel(narrow, [1], 1, 0, 0))
