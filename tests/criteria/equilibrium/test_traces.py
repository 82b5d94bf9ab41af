"""Phases that exist only on account of a very heavy or very light trace, against Raoult's law and static flashes."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import DerivativeVar
from scipy.integrate import quad
from scipy.optimize import brentq

from dynamic_phase_cases import ATMOSPHERE, new_model
from phase_chemistry import ZERO
from pyomo_daeo import EquilibriumBlock, simulate
from pyomo_daeo.thermo import NRTL, Antoine, IdealSolution, Mixture

WATER, SPIRIT = (10.11564, 1687.537, -42.98), (10.33675, 1648.22, -42.232)
BOILING = WATER[1] / (WATER[0] - math.log10(ATMOSPHERE)) - WATER[2]
APPEARS, VANISHES = "phase_appears", "phase_vanishes"


def k_value(curve, T):
    return 10 ** (curve[0] - curve[1] / (T + curve[2])) / ATMOSPHERE


def trace_curve(decades):
    """At 400 K its K is about 10^decades."""
    return 6.0 + decades, 400.0, 0.0


def binary(decades, liquid=None):
    curves = [Antoine(*WATER), Antoine(*trace_curve(decades))]
    return Mixture(["water", "trace"], liquid=liquid or IdealSolution(), vapor_pressure=curves, heat_capacity=[34, 34])


def ramp_for(decades):
    """Steam with a heavy trace is cooled, and water with a light one is heated."""
    return (400, -0.4) if decades < 0 else (350, 0.4)


def vessel(mix, charge, rate, start, slope=None, duty=None):
    """1 mol of the first component, and a trace of the second. T has a `slope`, or else there is a `duty`."""
    m = new_model(100)
    m.n, m.T = pyo.Var(m.t, [0, 1]), pyo.Var(m.t)
    m.dn = DerivativeVar(m.n, wrt=m.t)
    for state, value in ((m.n[0, 0], 1), (m.n[0, 1], charge)):
        state.fix(value)
    m.moles = pyo.Constraint(m.t, [0, 1], rule=lambda m, t, i: m.dn[t, i] == (rate(m.n[t, i]) if i else 0))
    m.fed = pyo.Expression(m.t, mix.species, rule=lambda m, t, c: sum(m.n[t, i] for i in (0, 1) if mix.species[i] == c))
    m.eq = EquilibriumBlock(m.t, mixture=mix, amounts=m.fed, temperature=m.T, pressure=ATMOSPHERE)
    if duty is None:
        m.schedule = pyo.Constraint(m.t, rule=lambda m, t: m.T[t] == start + slope * t)
        return m
    m.H = pyo.Var(m.t)
    m.dH = DerivativeVar(m.H)
    m.T[0].fix(start)
    m.energy = pyo.Constraint(m.t, rule=lambda m, t: m.H[t] == m.eq[t].enthalpy)
    m.heating = pyo.Constraint(m.t, rule=lambda m, t: m.dH[t] == duty)
    return m


def assert_follows_flashes(result, mix):
    assert result.proved
    for t in np.linspace(3, 100, 7):
        n = [1, max(result.value("n[:,1]", t), 0), *[0] * (len(mix.species) - 2)]
        phases = mix.flash(T=result.value("T", t), P=ATMOSPHERE, n=n).phases
        vapor = sum(phase.amount for phase in phases if phase.name == "vapor")
        assert result.value("eq.amount[vapor]", t) == pytest.approx(vapor, abs=1e-8)


@pytest.mark.parametrize("options", [{}, {"step": 0.5}, {"proof": "none"}])
@pytest.mark.parametrize("decades", [-20, -12, -8, -4, 4, 8, 12, 20])
def test_a_phase_ends_with_its_trace_and_returns_at_the_boiling_point(decades, options):
    start, slope = ramp_for(decades)
    result = simulate(vessel(binary(decades), 1e-3, lambda n: -n, start, slope), **options)

    def excess(t):
        k = np.array([k_value(curve, start + slope * t) for curve in (WATER, trace_curve(decades))])
        n = np.array([1, 1e-3 * math.exp(-t)])
        return n @ k ** np.sign(decades) - n.sum()

    boils, (small, large) = (BOILING - start) / slope, ("liquid1", "vapor")[:: -int(np.sign(decades))]
    assert [(e.kind, e.phase) for e in result.events] == [(VANISHES, small), (APPEARS, small), (VANISHES, large)]
    expected = [brentq(excess, 0, 50), brentq(excess, 50, boils + 1), boils]
    assert [event.time for event in result.events] == pytest.approx(expected, rel=1e-4)
    assert result.proved or "proof" in options


@pytest.mark.parametrize("decades", [-20, -10, -4, 4, 10, 20])
@pytest.mark.parametrize(
    ("charge", "rate"),
    [(1e-3, lambda n: -0.3 * n), (0, lambda n: 1e-3 - n), (1e-14, lambda n: 0), (1e-3, lambda n: -n - 1e-13)],
    ids=["fading", "fed", "constant", "overdrawn"],
)
def test_a_trace_in_a_real_liquid(decades, charge, rate):
    mix = binary(decades, NRTL(b=[[0, 100], [100, 0]], alpha=0.3))
    result = simulate(vessel(mix, charge, rate, *ramp_for(decades)))
    assert_follows_flashes(result, mix)
    assert len(result.events) <= 3


@pytest.mark.filterwarnings("ignore:.*(extrapolating|kij)")
@pytest.mark.parametrize("model", ["ideal", "PR"])
@pytest.mark.parametrize(("charge", "feed"), [(1e-3, 0), (0, 1e-3)])
def test_propane_condenses_with_or_without_its_wax(model, charge, feed):
    mix = Mixture.from_database(["propane", "eicosane"], model=model)
    assert_follows_flashes(simulate(vessel(mix, charge, lambda n: feed - n, 250, -0.4)), mix)


@pytest.mark.parametrize(("decades", "start", "duty"), [(-12, 350, 500), (12, 400, -500)])
def test_an_overdrawn_trace_does_not_keep_the_last_of_a_phase(decades, start, duty):
    result = simulate(vessel(binary(decades), 0, lambda n: -n - 1e-13, start, duty=duty))
    pure = simulate(vessel(binary(decades), 0, lambda n: 0, start, duty=duty))
    assert result.proved and [event.kind for event in result.events] == [APPEARS, VANISHES]
    assert [event.time for event in result.events] == pytest.approx([event.time for event in pure.events], rel=1e-6)


@pytest.mark.parametrize("reacting", ["water", "trace"])
def test_steam_condenses_in_a_reactor_after_its_oil_has_gone(reacting):
    """One of the two has an isomer just like itself, which leaves the boiling point as it is."""
    curves = {"water": Antoine(*WATER), "trace": Antoine(*trace_curve(-11))}
    mix = Mixture(
        ["water", "trace", "isomer"],
        liquid=IdealSolution(),
        vapor_pressure=[*curves.values(), curves[reacting]],
        heat_capacity=[34] * 3,
        formation=[ZERO] * 3,
        reactions=[{reacting: -1, "isomer": 1}],
    )
    result = simulate(vessel(mix, 1e-3, lambda n: -n, *ramp_for(-11)))
    assert result.proved and result.value("eq.amount[liquid1]", 100) == pytest.approx(1)
    assert result.events[-1].time == pytest.approx((400 - BOILING) / 0.4, rel=1e-6)


@pytest.mark.parametrize("width", [0.3, 0.03])
def test_a_pulse_in_the_amounts_reaches_a_state_that_reads_them(width):
    mix = Mixture(["water", "ethanol"], liquid=IdealSolution(), vapor_pressure=[Antoine(*WATER), Antoine(*SPIRIT)])

    def vapor(T):
        a, b = k_value(WATER, T) - 1, k_value(SPIRIT, T) - 1
        return -(a + b) / (2 * a * b)

    m = new_model(100)
    m.clock, m.sum = pyo.Var(m.t), pyo.Var(m.t)
    m.tick, m.rate = DerivativeVar(m.clock), DerivativeVar(m.sum)
    m.clock[0].fix(0)
    m.sum[0].fix(0)
    m.T = pyo.Expression(m.t, rule=lambda m, t: 360.8 + 3 * pyo.exp(-(((m.clock[t] - 37.3) / width) ** 2)))
    m.eq = EquilibriumBlock(m.t, mixture=mix, amounts=[0.5, 0.5], temperature=m.T, pressure=ATMOSPHERE)
    m.ticking = pyo.Constraint(m.t, rule=lambda m, t: m.tick[t] == 1)
    m.summing = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == m.eq[t].amount["vapor"])
    result = simulate(m)
    extra = width * quad(lambda s: vapor(360.8 + 3 * math.exp(-(s**2))) - vapor(360.8), -8, 8)[0]
    assert result.proved and result.value(m.sum, 100) - 100 * vapor(360.8) == pytest.approx(extra, rel=1e-2)


def scheduled(curves, amounts, start, slope):
    """Fixed amounts of a slightly real liquid, in which the last component is ideal."""
    b = np.pad([[0, 100], [100, 0]], (0, len(curves) - 2))
    mix = Mixture([*"abc"], liquid=NRTL(b=b.tolist(), alpha=0.3), vapor_pressure=[Antoine(*each) for each in curves])
    m = new_model(100)
    m.T = pyo.Expression(m.t, rule=lambda m, t: start + slope * t)
    m.eq = EquilibriumBlock(m.t, mixture=mix, amounts=amounts, temperature=m.T, pressure=ATMOSPHERE)
    return m


@pytest.mark.parametrize(("decades", "trace"), [(-14, 1e-18), (-19, 1e-18), (19, 1e-18), (-13, 1e-25), (12, 1e-20)])
def test_the_last_of_a_phase_goes_beside_a_faint_trace(decades, trace):
    """Past the dew or bubble point of the others, the trace alone keeps a phase if it is above its own saturation."""
    start, slope = ramp_for(-decades)
    result = simulate(scheduled([WATER, SPIRIT, trace_curve(decades)], [0.7, 0.3, trace], start, slope))
    leftover = result.value(f"eq.amount[{'vapor' if decades > 0 else 'liquid1'}]", 100)
    assert result.proved and result.stats["searches"] < 500
    assert trace / 2 < leftover < 1e-15 if abs(decades) == 19 else leftover == 0


@pytest.mark.parametrize("trace", np.geomspace(1.5e-10, 1e-8, 7))
@pytest.mark.parametrize("decades", [-12, 12])
def test_rounding_blurs_the_amounts_within_a_narrow_boiling_range(decades, trace):
    start, slope = ramp_for(decades)
    result = simulate(scheduled([WATER, trace_curve(decades), SPIRIT], [1, trace, 0], start, slope))
    assert result.proved and result.stats["gap"] <= 1e-8 and result.events[-1].kind == VANISHES
    assert start + slope * result.events[-1].time == pytest.approx(BOILING, abs=1e-5)


def test_a_liquid_boils_beside_a_gas_that_has_all_but_washed_out():
    """The trace bends the vapour's course within rounding. The bubble point is that of the other two."""
    curves = [(9.180925, 1392.607324, -45), (9.632426, 1521.673741, -45), (23.653905, 1623.041017, -45)]
    b = [[0, 231.629987, 441.448064], [390.499441, 0, 310.18813], [511.313053, 287.760578, 0]]
    mix = Mixture([*"abc"], liquid=NRTL(b=b, alpha=0.25828), vapor_pressure=[Antoine(*each) for each in curves])
    for decay in np.linspace(95, 105, 6):
        m = new_model(1)
        m.T = pyo.Expression(m.t, rule=lambda m, t: 315 + 80 * t)
        m.trace = pyo.Expression(m.t, rule=lambda m, t, decay=decay: pyo.exp(-9.368 - decay * t))
        m.eq = EquilibriumBlock(m.t, mixture=mix, amounts=[0.46, 0.54, m.trace], temperature=m.T, pressure=1e5)
        result = simulate(m)
        boils = next(315 + 80 * event.time for event in result.events if event.kind == APPEARS)
        counts = [len(mix.flash(T=boils + shift, P=1e5, n=[0.46, 0.54, 0]).phases) for shift in (-1e-4, 1e-4)]
        assert result.proved and counts == [1, 2]
