"""Phases that exist only briefly and barely, against boundaries known in closed form."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import DerivativeVar
from scipy.optimize import brentq

from dynamic_phase_cases import (
    ATMOSPHERE,
    EVENTS,
    KETTLE_BOILS,
    TERNARY_CHARGE,
    heated_ternary,
    heated_vessel,
    new_model,
    water,
)
from phase_cases import mixture
from pyomo_daeo import EquilibriumBlock, simulate
from pyomo_daeo.thermo import Antoine, IdealSolution, Mixture

STEPS = [{}, {"method": "trapezoid", "step": 10.0}]
CURVES = np.array([(9.0, 1200.0, -50.0), (9.1, 1350.0, -55.0), (9.0, 1204.0, -50.0)])
MARGULES = Mixture(["a", "b"], liquid=lambda T, x: 900 / T * x[0] * x[1])
OILY = Mixture(["water", "oil"], liquid=lambda T, x: 14 * x[0] * x[1])


def solubility(A):
    """The binodal of g^E/RT = A x1 x2."""
    return brentq(lambda x: np.log(x / (1 - x)) + A * (1 - 2 * x), 1e-12, 0.3, xtol=1e-20)


def bump(t, width):
    return pyo.exp(-(((t - 4.3) / width) ** 2))


def assert_visit(mix, amounts, temperature, options, kinds, half_length):
    """The two events lie `half_length` either side of the bump's peak."""
    m = new_model(10)
    m.T = pyo.Expression(m.t, rule=lambda m, t: temperature(t))
    m.n = pyo.Expression(m.t, mix.components, rule=lambda m, t, c: amounts(t)[mix.components.index(c)])
    m.eq = EquilibriumBlock(m.t, mixture=mix, amounts=m.n, temperature=m.T, pressure=ATMOSPHERE)
    result = simulate(m, **options)
    assert [event.kind for event in result.events] == [f"phase_{kind}" for kind in kinds]
    assert [event.time - 4.3 for event in result.events] == pytest.approx([-half_length, half_length], rel=1e-2)
    assert result.proved


def half_length(width, height, depth):
    return width * np.sqrt(np.log(height / (height - depth)))


BUMPS = pytest.mark.parametrize(("width", "height", "depth"), [(0.01, 2e-3, 1e-3), (2, 5, 1e-3)])


@pytest.mark.parametrize("options", STEPS)
@BUMPS
@pytest.mark.parametrize(
    ("power", "rows", "inside"), [(1, [0, 1], True), (-1, [0, 1], False), (-1, [0, 1], True), (1, [0, 2], True)]
)
def test_a_bubble_or_dew_point_is_touched(power, rows, inside, width, height, depth, options):
    """Raoult's law: the mean of K is 1 at the bubble point, and that of 1/K at the dew point."""
    A, B, C = CURVES[rows].T
    mix = Mixture(["a", "b"], liquid=IdealSolution(), vapor_pressure=[Antoine(*row) for row in CURVES[rows]])
    edge = brentq(lambda T: np.mean((10 ** (A - B / (T + C)) / ATMOSPHERE) ** power) - 1, 300, 450)
    if rows == [0, 2]:
        height, depth = 1e-3, 2e-4  # it boils within 0.01 K
    sign = -power if inside else power
    assert_visit(
        mix,
        lambda t: (1, 1),
        lambda t: edge + sign * (depth + height * (bump(t, width) - 1)),
        options,
        ("vanishes", "appears") if inside else ("appears", "vanishes"),
        half_length(width, height, depth),
    )


@pytest.mark.parametrize("options", STEPS)
@BUMPS
@pytest.mark.parametrize("sign", [-1, 1])
def test_a_cloud_point_is_touched(sign, width, height, depth, options):
    x = solubility(3)
    assert_visit(
        MARGULES,
        lambda t: (x, 1 - x),
        lambda t: 300 + sign * (depth + height * (bump(t, width) - 1)),
        options,
        ("vanishes", "appears") if sign > 0 else ("appears", "vanishes"),
        half_length(width, height, depth),
    )


@pytest.mark.parametrize(("mix", "A"), [(MARGULES, 3), (OILY, 14)])
def test_a_holdup_that_peaks_just_above_saturation_makes_a_layer(mix, A):
    """Here the step control alone resolves the graze. The holdup is saturated * 1.0001 cos(t - 1)."""
    m, peak = new_model(2), 1.0001 * solubility(A) / (1 - solubility(A))
    m.n = pyo.Var(m.t)
    m.dn = DerivativeVar(m.n)
    m.n[0].fix(peak * np.cos(1))
    m.feed = pyo.Constraint(m.t, rule=lambda m, t: m.dn[t] == -peak * pyo.sin(t - 1))
    m.eq = EquilibriumBlock(m.t, mixture=mix, amounts=[1, m.n], temperature=300, pressure=ATMOSPHERE)
    result, half = simulate(m), np.arccos(1 / 1.0001)
    assert [event.time - 1 for event in result.events] == pytest.approx([-half, half], rel=1e-2)
    assert result.proved


def test_one_of_three_phases_vanishes_for_a_moment():
    edge = 330 + 0.1 * EVENTS[heated_ternary][1][0]
    assert_visit(
        mixture("water_ethanol_benzene"),
        lambda t: TERNARY_CHARGE,
        lambda t: edge + 0.008 + 0.1 * (bump(t, 0.2) - 1),
        STEPS[1],
        ("vanishes", "appears"),
        half_length(0.2, 0.1, 0.008),
    )


@pytest.mark.parametrize("options", STEPS)
@pytest.mark.parametrize(("width", "height", "depth"), [(3, 0.5, 1e-4), (0.01, 2e-4, 1e-4)])
@pytest.mark.parametrize(("mix", "A"), [(MARGULES, 3), (OILY, 14)])
def test_a_pulse_of_a_sparingly_soluble_component_makes_a_layer(mix, A, width, height, depth, options):
    saturated = solubility(A) / (1 - solubility(A))
    assert_visit(
        mix,
        lambda t: (1, saturated * (1 + depth + height * (bump(t, width) - 1))),
        lambda t: 300,
        options,
        ("appears", "vanishes"),
        half_length(width, height, depth),
    )


def liquid_enthalpy(T):
    return water().flash(T=T, P=ATMOSPHERE, n=[1]).enthalpy


def test_an_enthalpy_that_peaks_inside_a_fixed_step_boils():
    m = heated_vessel(water(), [1], 10, 0, liquid_enthalpy(KETTLE_BOILS - 1e-6) - 2400)
    m.del_component(m.heating)
    m.heating = pyo.Constraint(m.t, rule=lambda m, t: m.dH[t] == 200 * (5 - t))
    result = simulate(m, **STEPS[1])
    assert [event.time for event in result.events] == pytest.approx([4, 6])
    assert result.proved


def test_a_pulse_of_enthalpy_boils():
    m, start = new_model(10), liquid_enthalpy(KETTLE_BOILS - 1e-6) - 100
    m.T = pyo.Var(m.t)
    m.eq = EquilibriumBlock(m.t, mixture=water(), amounts=[1], temperature=m.T, pressure=ATMOSPHERE)
    m.energy = pyo.Constraint(m.t, rule=lambda m, t: m.eq[t].enthalpy == start + 100 * np.e * bump(t, 0.01))
    result = simulate(m)
    assert [event.time for event in result.events] == pytest.approx([4.29, 4.31])
    assert result.proved


def test_a_long_search_does_not_overlook_the_end_of_a_trace_layer():
    # The water all but boils, a hundred times, while its layer of oil rests close to zero.
    curve, saturated = Antoine(*CURVES[0].tolist()), solubility(22.0)
    mix = Mixture(["water", "oil"], liquid=lambda T, x: 22 * x[0] * x[1], vapor_pressure=[curve, Antoine(1, 1200, -50)])
    boiling = 1200 / (9 - np.log10(ATMOSPHERE)) + 50
    m = new_model(10)
    m.oil = pyo.Expression(m.t, rule=lambda m, t: saturated * (1.01 - 0.5 * bump(t, 0.01)))
    m.T = pyo.Expression(m.t, rule=lambda m, t: boiling - 1.0001 + pyo.sin(30 * t) ** 2 * (2 - pyo.sin(30 * t) ** 2))
    m.eq = EquilibriumBlock(m.t, mixture=mix, amounts={"water": 1, "oil": m.oil}, temperature=m.T, pressure=ATMOSPHERE)
    result = simulate(m)
    assert result.proved and [event.kind for event in result.events] == ["phase_vanishes", "phase_appears"]
    # The layer is gone for 0.0198 either side of the peak, and short of 1e-11 mol or more for 0.016.
    assert all(0.016 < abs(event.time - 4.3) < 0.02 for event in result.events)


SPIRIT = [(10.11564, 1687.537, -42.98), (10.33675, 1648.22, -42.232)]


def pressures(T):
    return 10 ** np.array([A - B / (T + C) for A, B, C in SPIRIT])


@pytest.mark.parametrize("proof", ["continuous", "none"])
@pytest.mark.parametrize(
    ("log_pressure", "start", "end", "ethanol"),
    [(-3, 400, 360, 0), (-6, 400, 360, 0), (-10, 400, 360, 0), (-6, 400, 350, 0.4), (17, 350, 390, 0)],
)
def test_a_phase_that_a_trace_has_left_behind_does_not_hide_its_return(log_pressure, start, end, ethanol, proof):
    """The trace is so unlike water that its phase ends with a negative amount far within the tolerance."""
    curves = [Antoine(*curve) for curve in (*SPIRIT, (log_pressure + 1, 400, 0))]
    mix, m = Mixture(["water", "ethanol", "trace"], liquid=IdealSolution(), vapor_pressure=curves), new_model(100)
    m.trace, m.T = pyo.Var(m.t), pyo.Expression(m.t, rule=lambda m, t: start + (end - start) * t / 100)
    m.washing = DerivativeVar(m.trace)
    m.trace[0].fix(1e-3)
    m.wash = pyo.Constraint(m.t, rule=lambda m, t: m.washing[t] == -m.trace[t])
    m.eq = EquilibriumBlock(m.t, mixture=mix, amounts=[1, ethanol, m.trace], temperature=m.T, pressure=ATMOSPHERE)
    result = simulate(m, proof=proof)
    assert result.value("eq[:].amount[vapor]", 100) == pytest.approx(float(end > start))
    returns = [event.time for event in result.events if event.kind == "phase_appears"]
    dew = brentq(lambda T: ATMOSPHERE * ([1, ethanol] / pressures(T)).sum() - 1 - ethanol, 340, 400)
    assert returns == pytest.approx([100 * (dew - start) / (end - start)], rel=1e-6)
