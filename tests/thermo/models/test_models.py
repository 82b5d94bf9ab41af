"""The models against the thermo package and thermodynamic identities, and the checks of their input."""

import math

import casadi as ca
import numpy as np
import pytest
import thermo

from phase_cases import SYSTEMS, mixture
from phase_peers import is_cubic, peer_activity, peer_phases
from pyomo_daeo.errors import DaeoWarning, ModelError
from pyomo_daeo.thermo import NRTL, SRK, UNIQUAC, Antoine, ExcessGibbs, IdealSolution, Mixture, Wilson
from pyomo_daeo.thermo.models.pure import R

CUBICS = [name for name in SYSTEMS if is_cubic(name)]
OFF_DIAGONAL = 1 - np.eye(3)


def compositions(size):
    return np.random.default_rng(size).dirichlet(np.ones(size), 5)


@pytest.mark.parametrize("name", [name for name in SYSTEMS if not is_cubic(name)])
def test_activity_coefficients_match_thermo(name):
    for x in compositions(len(SYSTEMS[name]["components"])):
        expected = peer_activity(name, 330.0, x).gammas()
        assert mixture(name).activity_coefficients(T=330, x=x) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("model", ["Wilson", "NRTL", "UNIQUAC"])
def test_temperature_dependence_matches_thermo(model):
    random = np.random.default_rng(1)
    a, b = (random.uniform(-1, 1, (3, 3)) * OFF_DIAGONAL * scale for scale in (0.5, 300))
    r, q, state = [1.0, 2.5, 4.0], [1.4, 2.2, 3.1], {"T": 320.0, "xs": [0.2, 0.5, 0.3]}
    ours, theirs = {
        "Wilson": (Wilson(a, b), thermo.Wilson(lambda_as=a.tolist(), lambda_bs=b.tolist(), **state)),
        "NRTL": (
            NRTL(a, b, 0.3),
            thermo.NRTL(tau_as=a.tolist(), tau_bs=b.tolist(), alpha_cs=(0.3 * OFF_DIAGONAL).tolist(), **state),
        ),
        "UNIQUAC": (
            UNIQUAC(r, q, a, b),
            thermo.UNIQUAC(rs=r, qs=q, tau_as=a.tolist(), tau_bs=b.tolist(), **state),
        ),
    }[model]
    mix = Mixture(list("abc"), liquid=ours)
    assert mix.activity_coefficients(T=320, x=state["xs"]) == pytest.approx(theirs.gammas(), rel=1e-10)
    assert mix.residual_enthalpy(T=320, P=1e5, x=state["xs"]) == pytest.approx(theirs.HE(), rel=1e-10)


@pytest.mark.parametrize("name", CUBICS)
@pytest.mark.parametrize("T, P", [(120.0, 1e3), (190.0, 1e6), (270.0, 7.6e6), (600.0, 1e8)])
def test_cubics_match_thermo(name, T, P):
    for x in compositions(len(SYSTEMS[name]["components"])):
        for phase, peer in zip(("vapor", "liquid"), peer_phases(name), strict=True):
            expected, state = peer.to(T=T, P=P, zs=x.tolist()), {"T": T, "P": P, "x": x, "phase": phase}
            log_phi = np.log(mixture(name).fugacity_coefficients(**state))
            assert log_phi == pytest.approx(expected.lnphis(), abs=1e-10)
            assert mixture(name).residual_enthalpy(**state) == pytest.approx(expected.H_dep(), rel=1e-10)


@pytest.mark.parametrize("name", CUBICS)
def test_the_searched_packings_hold_every_root(name):
    kind, random = mixture(name)._definition.kinds[0], np.random.default_rng(0)
    T, P = ca.SX.sym("T"), ca.SX.sym("P")
    limits = ca.Function("limits", [T, P], [kind.packing_range(T, P)])
    for x in random.dirichlet(np.full(kind.size, 0.2), 60):
        state = {"T": 10 ** random.uniform(1.8, 3.5), "P": 10 ** random.uniform(2, 9)}
        lowest, highest = limits(*state.values()).elements()
        for peer in peer_phases(name):
            phase = peer.to(zs=x.tolist(), **state)
            assert lowest < math.log(phase.eos_mix.b / (phase.V() - phase.eos_mix.b)) < highest


def test_infinite_dilution_and_a_users_model():
    mix = Mixture(["a", "b"], liquid=ExcessGibbs(lambda T, x: np.exp(300 / T) * x[0] * x[1]))
    assert np.log(mix.activity_coefficients(T=300, x=[0, 1])) == pytest.approx([math.e, 0], abs=1e-13)
    assert mix.residual_enthalpy(T=300, P=1e5, x=[1, 1]) == pytest.approx(R * 300 * math.e / 4)


def test_a_molar_volume_gives_volume_and_the_poynting_factor():
    mix = Mixture(["a"], liquid=IdealSolution([2e-5]), vapor_pressure=[Antoine(4, 0, 0)], heat_capacity=[[30, 0.1]])
    state = mix.flash(T=400, P=1e7, n=[3])
    gas = 30 * (400 - 298.15) + 0.05 * (400**2 - 298.15**2)
    assert [state.volume, state.enthalpy] == pytest.approx([6e-5, 3 * (gas + 2e-5 * (1e7 - 1e4))])
    poynting = math.exp(2e-5 * (1e7 - 1e4) / (R * 400))
    assert mix.fugacity_coefficients(T=400, P=1e7, x=[1]) == pytest.approx([1e-3 * poynting])
    with pytest.raises(ModelError, match="cannot be compressed"):
        mix.flash(T=400, V=5e-5, n=[3])


def test_only_enthalpy_needs_heat_capacities():
    mix = Mixture(["a"], liquid=IdealSolution(), vapor_pressure=[Antoine(6, 0, 0)])
    state = mix.flash(T=300, P=1e5, n=[1])
    assert state.volume == pytest.approx(R * 300 / 1e5) and "enthalpy" not in str(state)
    for call in (lambda: state.enthalpy, lambda: mix.flash(H=0, P=1e5, n=[1])):
        with pytest.raises(ModelError, match="pass heat_capacity"):
            call()


def test_only_a_present_component_warns_outside_its_range():
    curves = [Antoine(9, 1000, -40, T_range=(250, 350)), Antoine(9, 1200, -40)]
    mix = Mixture(["light", "heavy"], liquid=IdealSolution(), vapor_pressure=curves)
    with pytest.warns(DaeoWarning, match="vapour pressure of 'light'") as caught:
        mix.flash(T=400, P=1e5, n=[0, 1])
        mix.flash(T=400, P=1e5, n=[1, 1])
    assert len(caught) == 1 and caught[0].filename == __file__


@pytest.mark.parametrize(
    "change, message",
    [
        ({"n": [1, -1]}, "'1-butanol' in n is -1"),
        ({"n": [math.nan, 1]}, "'water' in n is nan"),
        ({"n": [0, 0]}, "All amounts"),
        ({"n": [1, 2, 3]}, "one amount for each"),
        ({"n": {"wine": 1}}, "Unknown component 'wine'"),
        ({"T": 0}, "T must be positive"),
        ({"T": 25}, "Antoine for '1-butanol'"),
        ({"T": math.inf}, "T must be finite"),
        ({"T": [300, 310]}, "T must be one number"),
        ({"P": -1}, "P must be positive"),
        ({"P": None}, "needs T and P"),
        ({"H": 0}, "got T and H and P"),
        ({"P": None, "V": 0}, "V must be positive"),
        ({"T": None, "H": 1e12}, "No temperature"),
        ({"gap": 0}, "gap must be positive"),
        ({"max_boxes": -1}, "max_boxes"),
    ],
)
def test_a_bad_flash_is_named(change, message):
    with pytest.raises(ModelError, match=message):
        mixture("water_butanol").flash(**{"T": 300, "P": 1e5, "n": [1, 1], **change})


def binary(**arguments):
    return Mixture(["a", "b"], **{"liquid": IdealSolution(), **arguments})


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: Mixture(["a", "a"], liquid=IdealSolution()), "'a' is repeated"),
        (lambda: Mixture("water", liquid=IdealSolution()), "list of names"),
        (lambda: binary(fluid=SRK([190, 300], [4e6, 5e6], [0, 0.1])), "either liquid="),
        (lambda: binary(liquid=None, vapor_pressure=[Antoine(9, 1000, -40)] * 2), "needs a liquid"),
        (lambda: binary(liquid=NRTL), "liquid must be"),
        (lambda: binary(liquid=Wilson(OFF_DIAGONAL)), "Wilson has parameters for 3"),
        (lambda: binary(vapor_pressure=[Antoine(9, 1000, -40)]), "vapor_pressure must list"),
        (lambda: binary(vapor_pressure=[1e5, 1e5]), "vapor_pressure of 'a'"),
        (lambda: binary(heat_capacity=[30, -1]), "heat_capacity of 'b'"),
        (lambda: binary(heat_capacity={"a": 30}), "no entry for"),
        (lambda: binary().flash(T=300, V=1, n=[1, 1]), "incompressible"),
        (lambda: NRTL([[0, 1, 2], [1, 0, 2]], alpha=0.3), "NRTL a must be a square"),
        (lambda: NRTL(OFF_DIAGONAL, b=np.zeros((2, 2)), alpha=0.3), "NRTL b must be a 3 by 3"),
        (lambda: NRTL(OFF_DIAGONAL), "needs alpha"),
        (lambda: UNIQUAC([1, 2], [1, 2], a=[[1, 0.4], [0.8, 1]]), "zero diagonal"),
        (lambda: UNIQUAC([1, -2], [1, 2], a=np.zeros((2, 2))), r"r\[1\] is -2"),
        (lambda: SRK([190, 300], [4e6], [0, 0.1]), "SRK Pc"),
        (lambda: SRK([190, 300], [4e6, 5e6], [0, 0.1], [[0, 0.1], [0, 0]]), "symmetric"),
        (lambda: SRK([190, 300], [4e6, 5e6], [0, 0.1], [[0, 2], [2, 0]]), "at most 1"),
        (lambda: binary(liquid=lambda T, x: math.exp(x[0]) * x[0] * x[1]), "without `math`"),
        (lambda: binary(liquid=lambda T, x: x[0] * x[1] if T > 300 else 0), "without `math`"),
        (lambda: binary(liquid=lambda T, x: x[0] * np.log(x[0])), "0 for a pure"),
    ],
)
def test_a_bad_model_is_named(build, message):
    with pytest.raises(ModelError, match=message):
        build()
