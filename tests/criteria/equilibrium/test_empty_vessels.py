"""Vessels that start empty, run empty or fill up, against closed forms."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import DerivativeVar

from dynamic_phase_cases import ATMOSPHERE, KETTLE_BOILS, add_holdups, new_model, rigid_vessel, water
from phase_cases import SYSTEMS, mixture
from pyomo_daeo import EquilibriumBlock, SimulationError, When, simulate
from pyomo_daeo.thermo import Antoine, IdealSolution, Mixture, PengRobinson

R = 8.31446261815324
LAYERS, FEED = mixture("water_butanol"), {"water": 0.7, "1-butanol": 0.3}
NITROGEN = Mixture(["nitrogen"], fluid=PengRobinson([126.192], [3395800], [0.0372]), heat_capacity=[29.1])
CURVE = Antoine(*SYSTEMS["water_butanol"]["antoine"][0])
BULKY = Mixture(["water"], liquid=IdealSolution(molar_volume=[1.8e-5]), vapor_pressure=[CURVE], heat_capacity=[33.6])


def heat_of(T, mix=None):
    return (mix or water()).flash(T=T, P=ATMOSPHERE, n=[1]).enthalpy


def decanter(end, charge, rate, **parameters):
    m = new_model(end, **parameters)
    add_holdups(m, LAYERS, charge)
    m.eq = EquilibriumBlock(m.t, mixture=LAYERS, amounts=m.n, temperature=330, pressure=ATMOSPHERE)
    m.moles = pyo.Constraint(m.t, m.c, rule=lambda m, t, c: m.dn[t, c] == rate(m, t, c))
    return m


def tank(end, charge, moles, heat, T=None, volume=None, mix=None, energy=None, **parameters):
    """A pure fluid with an energy balance. It starts at `T`, or else without energy."""
    m, mix = new_model(end, **parameters), mix or water()
    m.n, m.H, m.T = pyo.Var(m.t), pyo.Var(m.t), pyo.Var(m.t)
    m.dn, m.dH = DerivativeVar(m.n), DerivativeVar(m.H)
    m.n[0].fix(charge)
    (m.T if T else m.H)[0].fix(T or 0)
    if volume:
        m.P = pyo.Var(m.t)
    m.eq = EquilibriumBlock(m.t, mixture=mix, amounts=[m.n], temperature=m.T, pressure=m.P if volume else ATMOSPHERE)
    if volume:
        m.rigid = pyo.Constraint(m.t, rule=lambda m, t: m.eq[t].volume == volume)
    energy = energy or (lambda m, t: m.eq[t].enthalpy - (m.P[t] * volume if volume else 0))
    m.content = pyo.Constraint(m.t, rule=lambda m, t: m.H[t] == energy(m, t))
    m.moles = pyo.Constraint(m.t, rule=lambda m, t: m.dn[t] == moles(m, t))
    m.heat = pyo.Constraint(m.t, rule=lambda m, t: m.dH[t] == heat(m, t))
    return m


def phase_events(result):
    return [(event.kind, event.phase) for event in result.events if event.phase]


@pytest.mark.parametrize("options", [{}, {"proof": "none"}, {"step": 0.5}, {"rtol": 1e-3}], ids=str)
@pytest.mark.filterwarnings("error")
def test_layers_drain_for_long_and_are_fed_again(options):
    m = decanter(103, (8, 2), lambda m, t, c: (FEED[c] if t >= 100 else 0) - m.eq[t].liquid.n[c])
    result = simulate(m, **options)
    layers = [phase.amount for phase in LAYERS.flash(T=330, P=ATMOSPHERE, n=FEED).phases]
    assert result["eq.amount"][-1, 1:3] == pytest.approx(np.multiply(layers, 1 - math.exp(-3)), rel=1e-4)
    assert result.value("eq.amount", 90) == pytest.approx([0] * 4, abs=0)
    assert result.value("eq.x[liquid1, water]", 90) == pytest.approx(0.8, rel=1e-3)
    assert [kind for kind, _ in phase_events(result)] == ["phase_vanishes"] * 2 + ["phase_appears"] * 2
    assert result.proved or "proof" in options


def test_a_liquid_that_runs_out_in_a_finite_time():
    """dN/dt = -sqrt(N) ends at t = 2 sqrt(N0)."""
    m = decanter(5, (0.995, 0.005), lambda m, t, c: -pyo.sqrt(m.eq[t].liquid.amount) * m.eq[t].liquid.x[c])
    result = simulate(m)
    assert [(event.kind, event.time) for event in result.events] == [("phase_vanishes", pytest.approx(2, abs=1e-4))]
    assert result["n"][-1] == pytest.approx([0, 0], abs=1e-10) and result.proved


@pytest.mark.parametrize("power", [1, 3])
def test_a_feed_that_grows_from_nothing(power):
    result = simulate(decanter(2, (0, 0), lambda m, t, c: FEED[c] * t**power))
    assert result["eq.amount"][-1].sum() == pytest.approx(2 ** (power + 1) / (power + 1), rel=1e-6)
    assert result["n"][0].tolist() == [0, 0] and result.proved


def test_a_pump_takes_half_of_the_feed_from_the_first_moment():
    feed = {"water": 1.0, "1-butanol": 0.0}
    result = simulate(decanter(4, (0, 0), lambda m, t, c: feed[c] - 0.5 * m.eq[t].x["liquid1", c]))
    assert result["n"][-1] == pytest.approx([2, 0], abs=1e-8) and result.proved


def test_a_brief_feed_into_an_empty_vessel_is_seen():
    m = decanter(10, (0, 0), lambda m, t, c: 0)
    m.pulse = pyo.Expression(m.t, m.c, rule=lambda m, t, c: FEED[c] * pyo.exp(-(((t - 3.7) / 0.002) ** 2)))
    m.drum = EquilibriumBlock(m.t, mixture=LAYERS, amounts=m.pulse, temperature=330, pressure=ATMOSPHERE)
    result = simulate(m)
    assert result.value("drum.amount", 3.7).sum() == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("feed", [1.0, 1e-6])
@pytest.mark.parametrize("start", [None, 300])
def test_an_empty_tank_follows_its_wall_and_then_its_feed(feed, start):
    def inflow(t):
        return feed if t >= 50 else 0

    m = tank(60, 0, lambda m, t: inflow(t), lambda m, t: inflow(t) * heat_of(290) + 100 * (360 - m.T[t]), start)
    result = simulate(m)
    assert result.value("T", 40) == pytest.approx(360, abs=1e-3)
    # The balance of each mol holds at all times.
    T = result["T"][-1]
    assert feed * (heat_of(T) - heat_of(290)) == pytest.approx(100 * (360 - T), abs=1e-3)
    assert result["T"][result.t > 50.001] == pytest.approx(T, abs=1e-2)
    assert result["T"].min() > 290 and result["T"].max() < 360.01
    assert phase_events(result) == [("phase_appears", "liquid1")] and result.proved


@pytest.mark.parametrize("trace", [1e-9, 1e-13, 1e-25])
def test_a_trace_is_swamped_by_a_late_feed(trace):
    m = tank(100, trace, lambda m, t: 1 if t >= 90 else 0, lambda m, t: heat_of(300) if t >= 90 else 0, T=345)
    result = simulate(m)
    assert [result.value("T", t) for t in (89, 90.1)] == pytest.approx([345, 300]) and result.proved


def test_a_tank_drains_and_fills_without_located_events():
    def heat(m, t):
        return (heat_of(300) if t >= 90 else 0) - m.eq[t].enthalpy

    result = simulate(tank(92, 5, lambda m, t: (1 if t >= 90 else 0) - m.n[t], heat, T=345), events=False)
    assert (result["n"][-1], result["T"][-1]) == pytest.approx((1 - math.exp(-2), 300), rel=1e-5)


def test_a_feed_that_creeps_up_through_its_own_rounding_errors():
    def feed(t):
        return 0.5 + 0.5 * pyo.tanh(t - 50)

    result = simulate(tank(100, 0, lambda m, t: feed(t), lambda m, t: feed(t) * heat_of(350)), max_steps=500)
    assert (result["n"][-1], result["T"][-1]) == pytest.approx((50, 350)) and result.proved


def test_a_feed_that_is_shut_off_before_it_grows_huge():
    def feed(t):
        return pyo.Expr_if(t <= 10, 0.1 * pyo.exp(0.3 * t), 0)

    assert (result := simulate(tank(100, 0, lambda m, t: feed(t), lambda m, t: feed(t) * heat_of(350)))).proved
    assert result.value("eq[:].amount[liquid1]", 20) == pytest.approx((math.exp(3) - 1) / 3)


def test_a_drum_whose_feed_comes_to_rest_by_a_root():
    m = decanter(4, (1, 0), lambda m, t, c: -pyo.sqrt(m.n[t, c]))
    m.outflow = pyo.Expression(m.t, rule=lambda m, t: pyo.sqrt(m.n[t, "water"]))
    m.drum = EquilibriumBlock(m.t, mixture=water(), amounts=[m.outflow], temperature=400, pressure=ATMOSPHERE)
    result = simulate(m)
    assert [result.value("drum.amount[vapor]", t) for t in (1, 3)] == pytest.approx([0.5, 0], abs=1e-6)
    assert result.proved


def test_a_drained_tank_keeps_its_temperature():
    m = tank(200, 5, lambda m, t: -m.eq[t].liquid.amount, lambda m, t: -m.eq[t].enthalpy, T=345)
    result = simulate(m)
    assert result["T"] == pytest.approx(345, abs=1e-3) and result.proved


def test_a_tank_whose_energy_includes_its_metal():
    """1 mol/s of water at 350 K enters 500 J/K of metal at 300 K, from t = 5."""

    def inflow(t):
        return 1 if t >= 5 else 0

    def energy(m, t):
        return m.eq[t].enthalpy + 500 * m.T[t]

    result = simulate(tank(15, 0, lambda m, t: inflow(t), lambda m, t: inflow(t) * heat_of(350), 300, energy=energy))
    T = result["T"][-1]
    assert 10 * (heat_of(350) - heat_of(T)) == pytest.approx(500 * (T - 300), rel=1e-5) and result.proved


def test_an_energy_that_the_model_writes_itself():
    def energy(m, t):
        return 75 * m.eq[t].amount["liquid1"] * (m.T[t] - 273)

    result = simulate(tank(4, 0, lambda m, t: 1, lambda m, t: 75 * (340 - 273), energy=energy))
    assert result["T"][1:] == pytest.approx(340) and result.proved


def test_a_bottle_is_evacuated_and_filled_again():
    """Its wall holds the first gas at 300 K. It is then insulated, and an ideal gas would reach T cp/cv."""

    def moles(m, t):
        return 1e-3 if t >= 100 else -1e-4 * m.P[t] * m.eq[t].gas.x["nitrogen"]

    def heat(m, t):
        return 1e-3 * 29.1 * (300 - 298.15) if t >= 100 else 1e3 * (300 - m.T[t])

    result = simulate(tank(110, 1, moles, heat, T=300, volume=0.1, mix=NITROGEN))
    assert result.value("P", 90) == pytest.approx(0, abs=1e-6) and result.value("T", 90) == pytest.approx(300)
    assert result["T"][result.t > 100.001] == pytest.approx(300 * 29.1 / (29.1 - R), rel=1e-4)
    assert result.proved


def test_water_is_let_into_an_evacuated_tank():
    m = tank(10, 0, lambda m, t: 1, lambda m, t: heat_of(350, BULKY), volume=0.01, mix=BULKY)
    result = simulate(m)
    T, P = result["T"][-1], result["P"][-1]
    steam = (0.01 - 10 * 1.8e-5) / (R * T / P - 1.8e-5)
    liquid, gas = (BULKY.flash(T=T, P=P * factor, n=[1]).enthalpy for factor in (1.001, 0.999))
    assert steam * gas + (10 - steam) * liquid - 0.01 * P == pytest.approx(10 * heat_of(350, BULKY), rel=1e-6)
    assert 340 < T < 350 and result.proved


def test_a_batch_is_dumped_and_charged_by_actions():
    m = tank(3, 2, lambda m, t: 0, lambda m, t: 0, T=320)
    m.dump = When(m.t, condition=lambda m, t: t >= 1, assign=lambda m, t: [(m.n[t], 0), (m.H[t], 0)])
    m.fill = When(m.t, condition=lambda m, t: t >= 2, assign=lambda m, t: [(m.n[t], 3), (m.H[t], 3 * heat_of(350))])
    result = simulate(m)
    assert [result.value("T", t) for t in (0.5, 1.5, 2.5)] == pytest.approx([320, 320, 350])
    assert phase_events(result) == [("phase_vanishes", "liquid1"), ("phase_appears", "liquid1")] and result.proved


def test_a_run_goes_on_from_an_empty_vessel():
    def model(feed):
        return tank(50, 1, lambda m, t: feed - m.n[t], lambda m, t: feed * heat_of(350) - m.H[t], T=320)

    result = simulate(model(1.0), start=simulate(model(0.0)))
    assert result["n"][-1] == pytest.approx(1) and result.value("T", 1) == pytest.approx(350) and result.proved


@pytest.mark.filterwarnings("error")
def test_sensitivities_pass_through_an_empty_spell():
    def inflow(m, t):
        return pyo.Expr_if(t >= m.opens, m.feed, 0)

    def heat(m, t):
        return inflow(m, t) * m.h - m.eq[t].enthalpy

    m = tank(42, 1, lambda m, t: inflow(m, t) - m.n[t], heat, T=320, opens=40.0, feed=2.0, h=heat_of(350))
    result = simulate(m, sensitivities=[m.opens, m.feed, m.h])
    assert result.sensitivity(m.n, m.opens)[-1] == pytest.approx(-2 * math.exp(-2), rel=1e-5)
    assert result.sensitivity(m.n, m.feed)[-1] == pytest.approx(1 - math.exp(-2), rel=1e-5)
    assert result.sensitivity(m.T, m.h)[-1] == pytest.approx(0.02 / (heat_of(350.01) - heat_of(349.99)), rel=1e-4)


def drum(m, sets, feed, specification):
    """A flash without holdup, of water at 500 K."""
    m.T = pyo.Var(*sets)
    m.feed = pyo.Expression(*sets, rule=lambda m, *t: feed(*t))
    m.eq = EquilibriumBlock(*sets, mixture=water(), amounts=[m.feed], temperature=m.T, pressure=ATMOSPHERE)
    m.law = pyo.Constraint(
        *sets, rule=lambda m, *t: specification(m.eq[t if sets else None], m.feed[t if sets else None])
    )
    return m


SPECIFICATIONS = {
    "enthalpy": lambda eq, feed: eq.enthalpy == feed * (heat_of(350) + 2e4),
    "vapour": lambda eq, feed: eq.amount["vapor"] == 0.4 * feed,
}


@pytest.mark.parametrize("specification", SPECIFICATIONS)
def test_a_drum_without_feed(specification):
    result = simulate(drum(pyo.ConcreteModel(), (), lambda _: 0.0, SPECIFICATIONS[specification]))
    assert not result["eq.amount"].any() and 250 < result["T"][0] < 400 and result.proved


@pytest.mark.parametrize("specification", SPECIFICATIONS)
@pytest.mark.parametrize(
    "feed",
    [lambda t: 1.0 if 1 <= t < 3 else 0.0, lambda t: pyo.Expr_if(abs(t - 2) <= 1, 1 - (t - 2) ** 2, 0)],
    ids=["steps", "ramps"],
)
def test_a_drum_whose_feed_comes_and_goes(specification, feed):
    m = new_model(4)
    result = simulate(drum(m, (m.t,), feed, SPECIFICATIONS[specification]))
    assert [result.value("eq.amount", t).sum() for t in (0.5, 2, 3.5)] == pytest.approx([0, 1, 0])
    assert [result.value("T", t) for t in (2, 3.5)] == pytest.approx([KETTLE_BOILS] * 2) and result.proved


@pytest.mark.parametrize("duty", [100, -100])
def test_a_fixed_duty_on_an_empty_vessel_is_refused(duty):
    with pytest.raises(SimulationError, match="eq is empty, and has no temperature"):
        simulate(tank(10, 0, lambda m, t: 0, lambda m, t: duty, T=300))


def test_a_rigid_tank_says_that_it_is_full():
    m = tank(100, 1, lambda m, t: 1, lambda m, t: heat_of(350, BULKY), T=350, volume=1e-3, mix=BULKY)
    with pytest.raises(SimulationError, match="eq is full") as failure:
        simulate(m)
    assert failure.value.time == pytest.approx(1e-3 / 1.8e-5 - 1, rel=1e-6)


@pytest.mark.parametrize("proof", ["continuous", "none"])
def test_a_rigid_tank_refuses_a_charge_that_does_not_fit(proof):
    assert simulate(rigid_vessel(BULKY, [5000], 0.1, 1, 0.0, temperature=300)).proved
    with pytest.raises(SimulationError, match="eq is overfilled") as failure:
        simulate(rigid_vessel(BULKY, [6000], 0.1, 1, 0.0, temperature=300), proof=proof)
    assert failure.value.time == 0
