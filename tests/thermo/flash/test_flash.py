"""Stability tests and flashes, against reference answers, closed forms and independent judges."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import thermo
from scipy.optimize import brentq

from phase_cases import CASES, SYSTEMS, conditions, gas_condensate, mixture
from phase_peers import audit, peer_potentials, seeded_feeds
from pyomo_daeo.errors import DaeoWarning
from pyomo_daeo.search.limits import Limits
from pyomo_daeo.thermo import Antoine, IdealSolution, Mixture
from pyomo_daeo.thermo.flash.stability import Plane
from pyomo_daeo.thermo.models.pure import R

pytestmark = pytest.mark.filterwarnings("error::pyomo_daeo.errors.DaeoWarning")

WATER = (10.11564, 1687.537, -42.98)


def each_case(kind, keep=lambda case: True):
    return pytest.mark.parametrize("case", list(filter(keep, CASES[kind])), ids=lambda case: case["id"])


def has_vapor(case):
    return bool({"antoine", "Tc"} & SYSTEMS[case["system"]].keys())


def names(state):
    return [phase.name for phase in state.phases]


def assert_phases(state, case):
    tolerance = 1e-4 if case["id"] in ("pr_near_critical", "lle_ternary_plait") else 1e-6
    assert state.proved and len(state.phases) == len(case["phases"])
    for expected in case["phases"]:
        phase = min(state.phases, key=lambda phase: np.abs(phase.x - expected["x"]).max())
        assert phase.amount == pytest.approx(expected["beta"], abs=tolerance)
        assert phase.x == pytest.approx(expected["x"], rel=tolerance, abs=0)
        if "Z" in expected:
            assert phase.volume * state.P / (phase.amount * R * state.T) == pytest.approx(expected["Z"], rel=1e-6)
        else:
            assert (phase.name == "vapor") == (expected["kind"] == "V")


@each_case("stability")
def test_reference_stability(case):
    test = mixture(case["system"]).stability(x=case["z"], **conditions(case))
    assert test.proved and test.stable == (case["tpd_min"] == 0)
    assert test.distance == pytest.approx(case["tpd_min"], abs=1e-8)
    assert test.x == pytest.approx(case["x_min"], abs=1e-6)


@each_case("flash")
def test_reference_flash(case):
    assert_phases(mixture(case["system"]).flash(n=case["z"], **conditions(case)), case)


@each_case("flash", has_vapor)
def test_enthalpy_and_volume_lead_back_to_the_reference(case):
    mix = mixture(case["system"])
    state = mix.flash(n=case["z"], **conditions(case))
    assert_phases(mix.flash(n=case["z"], H=state.enthalpy, P=state.P), case)
    if state.volume:
        assert_phases(mix.flash(n=case["z"], V=state.volume, T=state.T), case)


@each_case("stability", lambda case: len(case["z"]) < 5)
def test_the_search_alone_finds_the_reference_depth(case):
    """Without screening, a plane just above the lowest point is refuted and one just below is proved."""
    state = conditions(case)
    system, x = mixture(case["system"])._system(), np.array(case["z"])
    mu = system.one_phase(np.log(x), **state).mu + case["tpd_min"]
    search = system.searches[-1]
    assert search.prove(Plane(mu - 1e-8, **state), Limits(1e-9, 10**6))[0]
    proved, lower, _ = search.prove(Plane(mu + 1e-8, **state), Limits(1e-9, 10**6))
    assert not proved and lower.distance == pytest.approx(-1e-8, abs=1e-11)


def test_seeded_feeds_satisfy_independent_judges():
    for feed in seeded_feeds(32):
        errors = audit(*feed)
        assert not errors["unproved"], feed
        assert max(errors["balance"], errors["potentials"]) < 1e-10, feed
        assert max(errors["above thermo"], errors["above hull"]) < 1e-9, feed


@pytest.mark.parametrize("strength", [1.999, 2.001, 2.5, 25.0])
def test_a_margules_liquid_splits_above_two(strength):
    mix = Mixture(["a", "b"], liquid=lambda T, x: strength * x[0] * x[1])
    state = mix.flash(T=300, P=1e5, n=[1, 1])
    lean = 0.5
    if strength > 2:
        lean = np.exp(brentq(lambda s: s - np.log1p(-np.exp(s)) + strength * (1 - 2 * np.exp(s)), -99, -0.7))
    assert state.proved and len(state.phases) == 1 + (strength > 2)
    assert state.phases[-1].x[0] == pytest.approx(lean, rel=1e-8, abs=0)


def test_three_liquids_and_a_vapour():
    def repulsion(T, x):
        return 4 * (np.sum(x) ** 2 - np.dot(x, x)) / 2

    curves = [Antoine(4, 0, 0)] * 3 + [Antoine(7, 0, 0)]
    state = Mixture(list("abcd"), liquid=repulsion, vapor_pressure=curves).flash(T=300, P=1e5, n=[1] * 4)
    assert state.proved and names(state) == ["vapor", "liquid1", "liquid2", "liquid3"]
    assert [phase.x.argmax() for phase in state.phases] == [3, 0, 1, 2]
    assert np.ptp([phase.amount for phase in state.phases[1:]]) < 1e-10  # by symmetry


def test_a_kettle_boils_at_constant_temperature():
    mix = Mixture(["water"], liquid=IdealSolution(), vapor_pressure=[Antoine(*WATER)], heat_capacity=[33.6])
    A, B, C = WATER
    boiling = B / (A - np.log10(101325)) - C
    latent = R * boiling**2 * np.log(10) * B / (boiling + C) ** 2
    state = mix.flash(H=2 * (33.6 * (boiling - 298.15) - 0.75 * latent), P=101325, n=[2])
    assert state.proved and names(state) == ["vapor", "liquid1"]
    assert [state.T, state.phases[0].amount] == pytest.approx([boiling, 0.5], rel=1e-10)
    assert pytest.approx(300, rel=1e-10) == mix.flash(H=-43953.969258607, P=101325, n=[1]).T
    rigid = mix.flash(T=boiling, V=0.01, n=[2])
    assert [rigid.P, rigid.phases[0].amount] == pytest.approx([101325, 1013.25 / (R * boiling)], rel=1e-10)


def test_enthalpy_sets_the_amounts_on_a_three_phase_line():
    mix, feed = mixture("water_butanol"), {"P": 101325, "n": [0.7, 0.3]}
    H = (mix.flash(T=366.171, **feed).enthalpy + mix.flash(T=366.191, **feed).enthalpy) / 2
    state = mix.flash(H=H, **feed)
    assert state.proved and names(state) == ["vapor", "liquid1", "liquid2"]
    assert [state.T, state.enthalpy] == pytest.approx([366.181245042, H], rel=1e-10)
    assert sum(phase.amount * phase.x for phase in state.phases) == pytest.approx(feed["n"], rel=1e-10)


@pytest.mark.parametrize("T, trace", [(40.0, 0), (150.0, 0), (150.0, 1e-200), (250.0, 1e-13), (305.0, 0)])
def test_a_rigid_tank_of_ethane_is_at_its_vapour_pressure(T, trace):
    state = mixture("n2_ethane_pr").flash(T=T, V=1.6e-4, n=[trace, 1])
    assert state.proved and names(state) == ["vapor", "liquid1"]
    pure = thermo.PR(Tc=305.4, Pc=4.88e6, omega=0.098, T=T, P=1e5)
    assert [state.P, state.volume] == pytest.approx([pure.Psat(T, polish=True), 1.6e-4], rel=1e-7, abs=0)


def test_a_pure_fluid_at_its_critical_point():
    state = mixture("n2_ethane_pr").flash(T=305.4, P=4.88e6, n={"ethane": 1})
    assert state.proved and len(state.phases) == 1
    assert state.volume * 4.88e6 / (R * 305.4) == pytest.approx(0.307401, abs=1e-4)


def test_feeds_across_a_critical_point_have_distinct_phases():
    counts = []
    for P in np.linspace(11.380e6, 11.388e6, 9):
        state = mixture("n2_ethane_pr").flash(T=270, P=P, n=[0.396, 0.604])
        mu = [peer_potentials("n2_ethane_pr", 270, P, phase.x) for phase in state.phases]
        assert state.proved and np.ptp(mu, axis=0).max() < 1e-10
        assert len(mu) == 1 or abs(state.phases[0].x[0] - state.phases[1].x[0]) > 1e-3
        counts.append(len(mu))
    assert counts[0] == 2 and counts[-1] == 1 and counts == sorted(counts, reverse=True)


def test_names_of_cubic_phases():
    sour, conditions = mixture("h2s_methane_srk"), {"T": 190, "P": 4.053e6}
    assert names(sour.flash(n=[0.04, 0.96], **conditions)) == ["vapor", "liquid1"]
    liquids = sour.flash(n=[0.5, 0.5], **conditions)
    assert names(liquids) == ["liquid1", "liquid2"] and liquids.phases[0].x[0] > liquids.phases[1].x[0]
    assert names(sour.flash(T=300, P=3e7, n=[0, 1])) == ["vapor"]
    assert names(sour.flash(T=300, P=3e7, n=[1, 0])) == ["liquid1"]


def test_an_exhausted_search_is_not_proved_but_still_right():
    case = next(case for case in CASES["flash"] if case["id"] == "lle_ternary_plait")
    mix = mixture(case["system"])
    with pytest.warns(DaeoWarning, match="raise max_boxes"):
        state = mix.flash(n=case["z"], max_boxes=20, **conditions(case))
    assert not state.proved and "not proved" in str(state)
    assert [phase.amount for phase in state.phases] == pytest.approx([0.8284964650, 0.1715035350])
    with pytest.warns(DaeoWarning, match="not proved"):
        test = mix.stability(x=case["z"], max_boxes=20, **conditions(case))
    assert not test.proved and test.distance == pytest.approx(-9.85103732569179e-06, abs=1e-12)
    with pytest.warns(DaeoWarning, match="not proved"):
        assert not mixture("n2_ethane_pr").flash(T=270, V=1e-4, n=[0.3, 0.7], max_boxes=5).proved


def test_a_flash_whose_local_solver_fails_is_not_proved(monkeypatch):
    monkeypatch.setattr("pyomo_daeo.thermo.flash.split.newton", lambda *arguments: None)
    with pytest.warns(DaeoWarning, match="not proved"):
        assert not mixture("water_butanol").flash(T=323.15, P=1e5, n=[0.8, 0.2]).proved


def test_fifteen_components_get_an_unproved_answer():
    mix, n = gas_condensate(15)
    with pytest.warns(DaeoWarning, match="number of components"):
        state = mix.flash(T=320, P=5e6, n=n, max_boxes=0)
    assert not state.proved and names(state) == ["vapor", "liquid1"]
    assert sum(phase.amount * phase.x for phase in state.phases) == pytest.approx(n, rel=1e-10)
    fugacities = [phase.x * mix.fugacity_coefficients(T=320, P=5e6, x=phase.x) for phase in state.phases]
    assert fugacities[0] == pytest.approx(fugacities[1], rel=1e-9)


def test_a_function_of_eleven_components_is_not_searched_by_default():
    mix = Mixture(list("abcdefghijk"), liquid=lambda T, x: x[0] * x[1])
    with pytest.warns(DaeoWarning, match="number of components"):
        assert not mix.flash(T=300, P=1e5, n=[1] * 11).proved


def test_the_answer_is_the_same_from_copies_threads_and_after_other_calls():
    mix = Mixture(["a", "b"], liquid=lambda T, x: 900 / T * x[0] * x[1], heat_capacity=[30, 40])

    def answer(mix, T=300):
        return [(phase.amount, *phase.x) for phase in mix.flash(T=T, P=1e5, n=[1, 2]).phases]

    first = answer(mix)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(answer, [mix] * 20, [300, 400] * 10))[::2] == [first] * 10
    assert answer(pickle.loads(pickle.dumps(mix))) == answer(copy.deepcopy(mix)) == first
    state = mix.flash(T=300, P=1e5, n=[1, 2])
    assert str(pickle.loads(pickle.dumps(state))) == str(state)


def test_results_print_as_tables():
    mix = mixture("water_butanol")
    lines = str(mix.flash(T=323.15, P=101325, n={"1-butanol": 0.2, "water": 0.8})).splitlines()
    assert lines[0] == "Equilibrium at 323.15 K and 101325 Pa (proved)"
    assert lines[1].split() == ["liquid1", "liquid2"]
    assert lines[3].split() == ["x", "water", "0.991122", "0.58947"]
    assert str(mix.stability(T=323.15, P=101325, x=[0.8, 0.2])).startswith("Unstable")
