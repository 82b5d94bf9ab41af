"""Vessels with reactions and solids, against closed forms and against static flashes along the way."""

import math
from contextlib import nullcontext

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import DerivativeVar
from scipy.optimize import brentq

from dynamic_phase_cases import new_model
from phase_chemistry import ZERO, dissociating, freezing, kiln, log_constant, solubilities
from pyomo_daeo import DaeoWarning, EquilibriumBlock, Result, SimulationError, simulate
from pyomo_daeo.thermo import NRTL, SRK, Formation, Frozen, IdealSolution, Mixture, Solid

pytestmark = pytest.mark.filterwarnings("error::pyomo_daeo.errors.DaeoWarning")

TURNING = brentq(log_constant, 500, 2000, args=(1.8e5, 1.3e5), xtol=1e-13)
EUTECTIC = brentq(lambda T: solubilities(T).sum() - 1, 200, 280, xtol=1e-13)


def reactor(mix, charge, T, end=100, *, duty=None, ramp=0.0, feed=None, vent=0.0, volume=None):
    """At 1 bar unless it has a `volume`. With a `duty` the enthalpy is a state, and else T follows the `ramp`."""
    m = new_model(end, duty=duty or 0.0, ramp=ramp)
    m.n, m.T, m.P = pyo.Var(m.t, mix.species), pyo.Var(m.t), pyo.Var(m.t)
    m.dn = DerivativeVar(m.n, wrt=m.t)
    m.eq = EquilibriumBlock(m.t, mixture=mix, amounts=m.n, temperature=m.T, pressure=m.P)
    m.wall = pyo.Constraint(m.t, rule=lambda m, t: m.P[t] == 1e5 if volume is None else m.eq[t].volume == volume)
    m.moles = pyo.Constraint(
        m.t, mix.species, rule=lambda m, t, c: m.dn[t, c] == (feed or {}).get(c, 0) - vent * m.eq[t].n["vapor", c]
    )
    for name in mix.species:
        m.n[0, name].fix(charge.get(name, 0))
    if duty is None:
        m.schedule = pyo.Constraint(m.t, rule=lambda m, t: m.T[t] == T + m.ramp * t)
        return m
    m.H = pyo.Var(m.t)
    m.dH = DerivativeVar(m.H)
    m.T[0].fix(T)
    m.enthalpy = pyo.Constraint(m.t, rule=lambda m, t: m.H[t] == m.eq[t].enthalpy)
    m.heating = pyo.Constraint(m.t, rule=lambda m, t: m.dH[t] == m.duty)
    return m


def run(m, **options):
    """The proved result, and the times of its events by "+phase" and "-phase"."""
    result = simulate(m, rtol=1e-8, **options)
    events = {"-+"[event.kind == "phase_appears"] + event.phase: event.time for event in result.events}
    assert result.proved and len(events) == len(result.events)
    return result, events


def assert_follows_flashes(result, mix, charge, feed, times):
    for t in times:
        n = {name: charge.get(name, 0) + t * feed.get(name, 0) for name in mix.species}
        for phase in mix.flash(T=result.value("T", t), P=result.value("P", t), n=n).phases:
            assert result.value(f"eq.amount[{phase.name}]", t) == pytest.approx(phase.amount, rel=1e-6, abs=1e-8)
            x = [result.value(f"eq.x[{phase.name}, {name}]", t) for name in mix.components]
            assert x == pytest.approx(phase.x, rel=1e-6, abs=1e-9)


def test_a_lone_solid_halts_while_it_decomposes():
    """Before that nothing fixes the plane, and then two phases appear at once."""
    result, events = run(reactor(kiln(), {"stone": 1}, 900, duty=2500))
    start = 80 * (TURNING - 900) / 2500
    assert events == pytest.approx({"+vapor": start, "+lime": start, "-stone": start + 72}, rel=1e-7)
    assert [result.value("T", 50), result.value("eq.n[lime, lime]", 50)] == pytest.approx([TURNING, (50 - start) / 72])


def test_a_saved_run_goes_on_in_the_middle_of_a_halt(tmp_path):
    run(reactor(kiln(), {"stone": 1}, 900, end=50, duty=2500))[0].save(tmp_path / "kiln.npz")
    _, events = run(reactor(kiln(), {"stone": 1}, 900, end=50, duty=2500), start=Result.load(tmp_path / "kiln.npz"))
    assert events == pytest.approx({"-stone": 80 * (TURNING - 900) / 2500 + 22}, rel=1e-6)


def test_two_phases_vanish_at_once():
    result, events = run(reactor(kiln(), {"gas": 1, "lime": 1}, 1200, duty=-2500))
    start = 80 * (1200 - TURNING) / 2500
    assert events == pytest.approx({"+stone": start, "-vapor": start + 72, "-lime": start + 72}, rel=1e-7)
    assert result.value("T", 100) == pytest.approx(TURNING - 2500 * (28 - start) / 80)


def test_at_a_given_temperature_the_amounts_jump():
    _, events = run(reactor(kiln(), {"stone": 1}, 1000, ramp=2))
    assert events == pytest.approx(dict.fromkeys(["+vapor", "+lime", "-stone"], (TURNING - 1000) / 2), rel=1e-7)


@pytest.mark.parametrize("T", [300, 900])
def test_a_solid_takes_up_a_gas_until_it_is_spent(T):
    result, events = run(reactor(kiln(), {"lime": 1}, T, feed={"gas": 0.02}))
    events.pop("+stone", None)  # at the very start
    assert events == pytest.approx({"-lime": 50, "+vapor": 50}, rel=1e-7)
    assert [result.value("eq.amount[stone]", t) for t in (25, 75)] == pytest.approx([0.5, 1])


def test_a_rigid_kiln_is_at_the_pressure_of_decomposition():
    result, events = run(reactor(kiln(), {"stone": 1}, 900, ramp=1, volume=0.01))
    assert not events and result.value("P", 100) == pytest.approx(1e5 * math.exp(log_constant(1000, 1.8e5, 1.3e5)))


def test_a_salt_sublimes_into_two_gases():
    salt = Solid("salt", Formation(-1.8e5, -0.9e5), heat_capacity=60)
    mix = Mixture(
        ["a", "b"],
        heat_capacity=[30, 30],
        formation=[ZERO] * 2,
        solids=[salt],
        reactions=[{"salt": -1, "a": 1, "b": 1}],
    )
    start = (brentq(lambda T: log_constant(T, 1.8e5, 0.9e5) - math.log(0.25), 400, 800) - 400) * 60 / 2500
    assert run(reactor(mix, {"salt": 1}, 400, duty=2500))[1] == pytest.approx({"+vapor": start, "-salt": start + 72})


@pytest.mark.parametrize("liquid", [IdealSolution(), NRTL(b=[[0, -200], [100, 0]], alpha=0.3)])
def test_a_compound_melts_congruently(liquid):
    """The plane of the solid is free, and the liquid touches it too early anywhere but at the compound's fractions."""
    solids = [Solid("abb", Formation(-3e4, -8e3), heat_capacity=150), Frozen("solid_a", "a", 320, 1e4)]
    reactions = [{"abb": -1, "a": 1, "b": 2}]
    mix = Mixture(
        ["a", "b"], liquid=liquid, heat_capacity=[50, 50], formation=[ZERO] * 2, solids=solids, reactions=reactions
    )

    def saturation(T):
        x = np.array([1, 2]) / 3
        return np.log(x * mix.activity_coefficients(T=T, x=x)) @ [1, 2] - log_constant(T, 3e4, 8e3)

    result, events = run(reactor(mix, {"abb": 1}, 250, duty=600))
    assert list(events) == ["+liquid1", "-abb"]
    assert [result.value("T", t) for t in events.values()] == pytest.approx(
        [brentq(saturation, 250, 450)] * 2, rel=1e-8
    )


def test_a_melt_thaws_through_its_eutectic_with_sensitivities():
    m = reactor(freezing(IdealSolution()), {"a": 0.6, "b": 0.4}, 250, duty=250)
    result, events = run(m, sensitivities=[m.duty])
    liquidus, start = brentq(lambda T: solubilities(T)[1] - 0.4, 250, 350), 142 * (EUTECTIC - 250)
    heats = [start, start + 0.6 * (1e4 + 2e4 * (1 / solubilities(EUTECTIC)[0] - 1)), 142 * (liquidus - 250) + 1.4e4]
    assert events == pytest.approx(dict(zip(["+liquid1", "-solid_a", "-solid_b"], np.divide(heats, 250), strict=True)))
    assert result.value("T", 30) == pytest.approx(EUTECTIC, rel=1e-9)
    slopes = [event.sensitivity(m.duty) for event in result.events]
    assert slopes == pytest.approx(-np.divide(heats, 250**2), rel=1e-5)


@pytest.mark.parametrize("liquid", [IdealSolution(), NRTL(b=[[0, 100], [200, 0]], alpha=0.3)])
@pytest.mark.parametrize("duty", [200, -200])
def test_a_pure_component_melts_and_freezes_without_the_other(liquid, duty):
    _, events = run(reactor(freezing(liquid), {"a": 1}, 280 - duty / 10, duty=duty))
    names = ["+liquid1", "-solid_a"] if duty > 0 else ["+solid_a", "-liquid1"]
    assert events == pytest.approx(dict(zip(names, [13, 63], strict=True)))


def test_an_activity_model_freezes_to_the_end():
    mix, charge = freezing(NRTL(b=[[0, 100], [200, 0]], alpha=0.3)), {"a": 0.6, "b": 0.4}
    result, events = run(reactor(mix, charge, 340, duty=-300))
    assert list(events) == ["+solid_b", "+solid_a", "-liquid1"]
    assert_follows_flashes(result, mix, charge, {}, [5, 30, 100])


@pytest.mark.parametrize("T", [400, 1000, 2500])
@pytest.mark.parametrize("fluid", [None, SRK([300, 100, 200], [6e6, 4e6, 5e6], [0.2, 0, 0.1])], ids=["ideal", "SRK"])
def test_a_titration_from_nothing_through_its_end_point(T, fluid):
    """At 400 K the end point has traces of 1e-15, and the first B makes AB at once."""
    mix, charge, feed = dissociating(fluid=fluid), {"A": 1}, {"B": 0.02}
    result, events = run(reactor(mix, charge, T, feed=feed))
    assert not events
    assert_follows_flashes(result, mix, charge, feed, [1, 49, 51, 100])


def test_an_exactly_stoichiometric_charge_is_heated():
    result, _ = run(reactor(dissociating(), {"A": 1, "B": 1}, 300, ramp=30))
    assert_follows_flashes(result, dissociating(), {"AB": 1}, {}, [10, 30, 60, 100])


def test_an_element_is_washed_out():
    result, _ = run(reactor(dissociating(), {"AB": 1}, 1500, feed={"A": 1}, vent=1))
    assert [result.value(f"eq.n[vapor, {name}]", 100) for name in ("A", "AB", "B")] == pytest.approx(
        [1, 0, 0], abs=1e-7
    )
    assert result.value("eq.n[vapor, AB]", 2) + result.value("eq.n[vapor, B]", 2) == pytest.approx(math.exp(-2))


def test_an_oxide_is_reduced_by_stages():
    """Oxygen, at 1e-20, is a species too."""
    solids = [
        Solid(name, Formation(h, h), 25 + 15 * k)
        for k, (name, h) in enumerate([("m", 0), ("mo", -2.6e5), ("moo", -4.4e5)])
    ]
    reactions = [{"m": -1, "oo": -0.5, "mo": 1}, {"mo": -1, "oo": -0.5, "moo": 1}, {"h": -1, "oo": -0.5, "ho": 1}]
    mix = Mixture(
        ["h", "ho", "oo", "inert"],
        heat_capacity=[30, 45, 30, 20],
        formation=[ZERO, Formation(-2.5e5, -2.5e5), ZERO, None],
        solids=solids,
        reactions=reactions,
    )
    charge, feed = {"moo": 1, "inert": 1, "oo": 0.05}, {"h": 0.25}
    result, events = run(reactor(mix, charge, 900, feed=feed))
    assert list(events) == ["+mo", "-moo", "+m", "-mo"] and events["+mo"] == pytest.approx(0.4, rel=1e-3)
    assert_follows_flashes(result, mix, charge, feed, [0.2, 5, 30, 60, 100])


def test_a_solid_of_an_absent_element_stays_away():
    """At the least activity that a vessel resolves, the gas would saturate it."""
    solids = [Solid("stable", Formation(-2e5, -2e5), 30), Solid("rock", ZERO, 30)]
    mix = Mixture(["x"], heat_capacity=[30], formation=[ZERO], solids=solids, reactions=[{"x": -1, "stable": 3}])
    result, events = run(reactor(mix, {"rock": 1}, 300, ramp=50))
    assert not events and result.value("eq.amount[rock]", 100) == 1


def test_a_gas_of_an_absent_element_stays_away():
    """When cold, the solid is that element's major species. At its floor, the hot gas would fill the vessel."""
    solid, reactions = Solid("xx", Formation(-3e5, -2e5), 60), [{"xx": -1, "x": 2}]
    mix = Mixture(["x", "inert"], heat_capacity=[30, 30], formation=[ZERO, None], solids=[solid], reactions=reactions)
    result, events = run(reactor(mix, {"inert": 1}, 300, ramp=20))
    assert not events and np.abs(result["eq[:].n[vapor, x]"]).max() < 1e-9


def test_an_empty_reactor_fills():
    mix, feed = dissociating(), {"A": 0.02, "B": 0.01}
    assert_follows_flashes(run(reactor(mix, {}, 2500, feed=feed))[0], mix, {}, feed, [1, 100])


def test_only_an_overdrawn_element_stops_a_run():
    """The amount of B as fed is negative from the start."""
    with pytest.raises(SimulationError, match="eq has no .*B left") as failure:
        simulate(reactor(dissociating(), {"AB": 1, "A": 1}, 2500, feed={"B": -0.02}))
    assert failure.value.time == pytest.approx(50, rel=1e-3)


@pytest.mark.parametrize("trace", [5e-11, 1.5e-10])
def test_a_gas_that_is_born_uneven_in_two_ways_keeps_the_balances(trace):
    gases = ["a", "b", "c", "d", "inert"]
    mix = Mixture(
        gases,
        formation=[Formation(0, 0)] * 5,
        heat_capacity=[30.0] * 5,
        solids=[Solid(salt, Formation(-1.2e5, -6e4), 60.0) for salt in ("ab", "cd")],
        reactions=[{salt: -1, salt[0]: 1, salt[1]: 1} for salt in ("ab", "cd")],
    )
    result, _ = run(reactor(mix, {"ab": 1, "cd": 1, "a": trace, "c": 0.8 * trace}, 500, feed={"inert": 0.01}))
    x = math.exp(log_constant(500, 1.2e5, 6e4) / 2)
    gas = x / (1 - 4 * x)
    assert [result.value(f"eq.n[vapor, {name}]", 100) for name in gases[:4]] == pytest.approx([gas] * 4, rel=1e-6)
    assert result.value("eq.amount[cd]", 100) == pytest.approx(1 - gas, rel=1e-6)


@pytest.mark.parametrize(("attraction", "is_proved"), [(-1, True), (-2, True), (-3, False)])
def test_the_gap_covers_the_floor_under_a_solute_s_activity(attraction, is_proved):
    """The solvent binds two like isomers so well that they have fractions of 1e-7 at an activity of 1e-12."""
    liquid = NRTL(a=[[0, 0, attraction], [0, 0, attraction], [attraction, attraction, 0]], alpha=0.3)
    data = {"heat_capacity": [100] * 3, "formation": [ZERO, ZERO, None], "reactions": [{"a": -1, "b": 1}]}
    with nullcontext() if is_proved else pytest.warns(DaeoWarning, match="could not be proved"):
        result = simulate(reactor(Mixture(["a", "b", "s"], liquid=liquid, **data), {"s": 1}, 300, feed={"a": 1e-8}))
    a, b = (result.value(f"eq.x[liquid1, {name}]", np.geomspace(10, 100, 20)) for name in "ab")
    saving = a * np.log(2 * a / (a + b)) + b * np.log(2 * b / (a + b))
    assert result.proved == is_proved == (saving.max() <= result.stats["gap"])
