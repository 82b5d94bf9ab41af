"""Henry's law against its closed form, and UNIFAC against the thermo package."""

import math

import numpy as np
import pytest
import thermo.unifac
from scipy.optimize import brentq

from dynamic_phase_cases import closed_vessel
from pyomo_daeo import simulate
from pyomo_daeo.errors import DaeoWarning, ModelError
from pyomo_daeo.thermo import NRTL, UNIFAC, Antoine, Formation, Henry, IdealSolution, Mixture

pytestmark = pytest.mark.filterwarnings("error::pyomo_daeo.errors.DaeoWarning")

WATER, GAS = Antoine(10.11564, 1687.537, -42.98), Henry(26.8, -2357.0)
GROUPS = {
    "water": {16: 1},
    "ethanol": {1: 1, 2: 1, 14: 1},
    "toluene": {9: 5, 11: 1},
    "acetone": {1: 1, 18: 1},
    "isooctane": {1: 5, 2: 1, 3: 1, 4: 1},
}


def soda(liquid):
    return Mixture(["gas", "water"], liquid=liquid, vapor_pressure=[GAS, WATER], heat_capacity=[37, 33.6])


@pytest.mark.parametrize("liquid", [IdealSolution(), NRTL(b=[[0, 900], [1500, 0]], alpha=0.3)])
def test_a_gas_obeys_henrys_law_and_forms_no_liquid(liquid):
    """With NRTL, H/gamma_infinity is below this pressure, so a liquid of the gas would be the most stable phase."""
    mix, T, P = soda(liquid), 300, 9e5
    state = mix.flash(T=T, P=P, n=[1, 1])
    assert state.proved and [phase.name for phase in state.phases] == ["vapor", "liquid1"]
    y, x = (phase.x for phase in state.phases)
    ratio = mix.activity_coefficients(T=T, x=x)[0] / mix.activity_coefficients(T=T, x=[0, 1])[0]
    assert y[0] * P == pytest.approx(x[0] * math.exp(26.8 - 2357 / T) * ratio, rel=1e-10)
    assert pytest.approx(T) == mix.flash(H=state.enthalpy, P=P, n=[1, 1]).T
    for water in (0, 1e-12):
        dry = mix.flash(T=T, P=1e9, n=[1, water])
        assert dry.proved and [phase.name for phase in dry.phases] == ["vapor"]


def test_the_heat_of_solution_follows_from_the_constant():
    mix = soda(NRTL(b=[[0, 900], [1500, 0]], alpha=0.3))
    thin, pure = (mix.residual_enthalpy(T=300, P=1e5, x=[x, 1], phase="liquid") * (1 + x) for x in (1e-7, 0))
    assert (thin - pure) / 1e-7 == pytest.approx(-8.314462618 * 2357, rel=1e-4)


def test_a_liquid_mostly_of_gas_warns():
    with pytest.warns(DaeoWarning, match="'gas'.* Henry's law does not hold"):
        soda(IdealSolution()).flash(T=300, P=1e9, n=[3, 1])


def test_the_solvent_can_be_named():
    liquid = NRTL(a=[[0, 1, 0], [1, 0, 2], [0, 0.5, 0]], alpha=0.3)
    mix = Mixture(list("abg"), liquid=liquid, vapor_pressure=[WATER, WATER, Henry(20, 0, solvent="b")])
    assert mix.fugacity_coefficients(T=300, P=1, x=[0, 1, 0], phase="liquid")[2] == pytest.approx(math.exp(20))


@pytest.mark.parametrize("T", [280.0, 370.0])
def test_unifac_matches_thermo(T):
    mix = Mixture(list(GROUPS), liquid=UNIFAC(dict(reversed(GROUPS.items()))))
    for x in np.random.default_rng(0).dirichlet(np.ones(5), 4):
        peer = thermo.unifac.UNIFAC.from_subgroups(T=T, xs=x.tolist(), chemgroups=list(GROUPS.values()), version=0)
        assert mix.activity_coefficients(T=T, x=x) == pytest.approx(peer.gammas(), rel=1e-10)
        assert mix.residual_enthalpy(T=T, P=1e5, x=x) == pytest.approx(peer.HE(), rel=1e-9)


def test_five_components_by_unifac_are_proved():
    state = Mixture(list(GROUPS), liquid=UNIFAC(GROUPS)).flash(T=300, P=1e5, n=[4, 1, 2, 1, 2])
    assert state.proved and len(state.phases) == 2


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"liquid": UNIFAC([{16: 1}, {9999: 1}])}, "'b' has the subgroup 9999"),
        ({"liquid": UNIFAC([{16: 1}, None])}, "groups of 'b'"),
        ({"liquid": UNIFAC([{16: 1}, {1: -1}])}, "subgroup 1 in 'b' must be positive"),
        ({"liquid": UNIFAC([{16: 1}, {59: 1}])}, r"H2O \(in 'a'\) and CH3SH \(in 'b'\)"),
        ({"liquid": UNIFAC([{16: 1}])}, "parameters for 1 components"),
        ({"liquid": IdealSolution(), "vapor_pressure": [GAS, GAS]}, "'a' needs a solvent"),
        ({"liquid": IdealSolution(), "vapor_pressure": [WATER, Henry(20, 0, solvent="c")]}, "'b' needs a solvent"),
    ],
)
def test_bad_input_names_the_component(arguments, message):
    with pytest.raises(ModelError, match=message):
        Mixture(["a", "b"], **arguments)


def test_a_vessel_degasses_where_henrys_law_says():
    m = closed_vessel(soda(IdealSolution()), (3e-4, 1 - 3e-4), end=60, start=290, ramp=1)
    result = simulate(m, rtol=1e-9)

    def bubble(T):
        return 3e-4 * math.exp(26.8 - 2357 / T) + (1 - 3e-4) * 10 ** (10.11564 - 1687.537 / (T - 42.98)) - 101325

    assert result.proved and [(event.kind, event.phase) for event in result.events] == [("phase_appears", "vapor")]
    assert 290 + result.events[0].time == pytest.approx(brentq(bubble, 290, 350), rel=1e-8)


def test_a_vessel_with_unifac_follows_the_flash():
    mix = Mixture(["water", "toluene"], liquid=UNIFAC([GROUPS["water"], GROUPS["toluene"]]))
    result = simulate(closed_vessel(mix, (1, 1), end=40, start=290, ramp=1), rtol=1e-8)
    expected = mix.flash(T=330, P=101325, n=[1, 1]).phases[1].x[0]
    assert result.proved and result.value("eq.x[liquid2, water]", 40) == pytest.approx(expected, rel=1e-6)


def test_a_vessel_of_gas_alone_has_its_heats_of_formation():
    mix = Mixture(["a", "b"], heat_capacity=[30, 40], formation=[Formation(-1e5, 0), Formation(2e4, 0)])
    result = simulate(closed_vessel(mix, (1, 2), end=100, start=298.15, ramp=1))
    assert result.proved and result.value("eq.amount[vapor]", 50) == pytest.approx(3)
    assert result.value("eq.enthalpy", 100) == pytest.approx(-6e4 + 110 * 100)
