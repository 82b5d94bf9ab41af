"""A vessel is measured against what it holds at each time: not at a window's start, nor in steps that are cut off."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import DerivativeVar
from scipy.optimize import brentq

from dynamic_phase_cases import new_model
from pyomo_daeo import EquilibriumBlock, simulate
from pyomo_daeo.thermo import NRTL, Antoine, Frozen, IdealSolution, Mixture

APPEARS, VANISHES = "phase_appears", "phase_vanishes"
MARGULES = Mixture(["a", "b"], liquid=lambda T, x: 3 * x[0] * x[1])
# The fraction of b at which a second layer forms.
SOLUBLE = brentq(lambda x: math.log(x / (1 - x)) + 3 * (1 - 2 * x), 0.01, 0.3)


def growing(seed, end, rate):
    """b grows by itself in 1 mol of a. Steps that miss the second layer take it to any size."""
    m = new_model(end)
    m.n = pyo.Var(m.t)
    m.dn = DerivativeVar(m.n)
    m.n[0].fix(seed)
    m.eq = EquilibriumBlock(m.t, mixture=MARGULES, amounts={"a": 1.0, "b": m.n}, temperature=300, pressure=1e5)
    m.growth = pyo.Constraint(m.t, rule=lambda m, t: m.dn[t] == m.n[t] - rate * m.eq[t].n["liquid2", "b"])
    return m


@pytest.mark.parametrize("proof", ["continuous", "steps", "none"])
@pytest.mark.parametrize(("seed", "options"), [(1e-14, {"step": 0.5}), (1e-20, {"rtol": 1e-3})])
def test_steps_beyond_an_event_do_not_make_a_full_vessel_empty(seed, options, proof):
    m = growing(seed, 100, 10)
    result = simulate(m, proof=proof, **options)
    assert result.proved == (proof == "continuous")
    assert [(event.kind, event.phase) for event in result.events] == [(APPEARS, "liquid2")]
    assert result.events[0].time == pytest.approx(math.log(SOLUBLE / (1 - SOLUBLE) / seed), abs=0.02)
    # At rest the layer holds a tenth of b, and the lever rule gives its amount.
    layer = SOLUBLE / (9 * (1 - SOLUBLE) ** 2 + SOLUBLE**2)
    assert result.value(m.eq[:].amount["liquid2"], 100) == pytest.approx(layer, rel=1e-4)


def dipping(curvature, least, saturated, water_in_layer, solids):
    """Steam at 500 K with oil, of which there is least at t = 1.03. It is saturated at that fraction of oil."""
    pressures = 1e5 / water_in_layer, 1e5 * saturated / (1 - water_in_layer)
    curves = [Antoine(math.log10(pressure) + 1, 500, 0) for pressure in pressures]
    mix = Mixture(["water", "oil"], liquid=IdealSolution(), vapor_pressure=curves, solids=solids)
    m = new_model(2)
    m.n = pyo.Var(m.t)
    m.dn = DerivativeVar(m.n)
    m.n[0].fix(curvature * 1.03**2 + least)
    m.feed = pyo.Constraint(m.t, rule=lambda m, t: m.dn[t] == 2 * curvature * (t - 1.03))
    m.eq = EquilibriumBlock(m.t, mixture=mix, amounts={"water": 1.0, "oil": m.n}, temperature=500, pressure=1e5)
    return m


@pytest.mark.parametrize(
    ("curvature", "water_in_layer", "solids"),
    [(1.0, 0.04, []), (1e-4, 0.7, []), (1e-4, 0.04, [Frozen("ice", "water", 273.15, 6010.0)])],
    ids=["large at first", "mostly water", "beside a solid"],
)
def test_a_layer_of_a_trace_vanishes_between_the_nodes(curvature, water_in_layer, solids):
    least, saturated = 3e-12, 1e-11
    m = dipping(curvature, least, saturated, water_in_layer, solids)
    result = simulate(m)
    assert result.proved
    assert [event.kind for event in result.events] == [VANISHES, APPEARS]
    half = math.sqrt((saturated - least) / curvature)
    assert np.array([event.time for event in result.events]) - 1.03 == pytest.approx([-half, half], rel=1e-2)


def test_a_rigid_tank_starts_with_two_layers_that_are_much_alike():
    curves = [Antoine(9.168582, 1307.389232, -45), Antoine(9.273986, 1358.139561, -45)]
    mix = Mixture([*"ab"], liquid=NRTL(b=[[0, 113.222798], [736.975978, 0]], alpha=0.304959), vapor_pressure=curves)
    m, amounts, volume = pyo.ConcreteModel(), [0.31707, 0.68293], 0.0136689
    m.P = pyo.Var()
    m.eq = EquilibriumBlock(mixture=mix, amounts=amounts, temperature=315, pressure=m.P)
    m.rigid = pyo.Constraint(expr=m.eq.volume == volume)
    result = simulate(m)
    assert result.proved and np.count_nonzero(result["eq.amount"]) == 3
    assert result["P"][0] == pytest.approx(mix.flash(T=315, V=volume, n=amounts).P, rel=1e-8)
