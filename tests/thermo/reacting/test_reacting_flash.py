"""Reactions and solids, against closed forms and an independent judge."""

import math
import pickle

import numpy as np
import pytest
from scipy.optimize import brentq

from phase_chemistry import (
    T0,
    ZERO,
    R,
    dissociating,
    freezing,
    kiln,
    log_constant,
    random_chemistry,
    random_states,
    solubilities,
)
from pyomo_daeo.errors import DaeoWarning, ModelError
from pyomo_daeo.thermo import NRTL, SRK, Antoine, Formation, Frozen, IdealSolution, Mixture, Solid
from pyomo_daeo.thermo.flash.split import NO_TARGET, Target

pytestmark = pytest.mark.filterwarnings("error::pyomo_daeo.errors.DaeoWarning")


def amounts(state):
    return {phase.name: phase.amount for phase in state.phases}


@pytest.mark.parametrize("seed", range(10))
def test_seeded_feeds_satisfy_an_independent_judge(seed):
    chemistry = random_chemistry(seed, with_solids=seed % 2)
    mix = chemistry.mixture()
    for T, P, feed in random_states(chemistry, seed, 4):
        state = mix.flash(T=T, P=P, n=feed)
        moles = chemistry.moles(state)
        assert state.proved and chemistry.imbalance(feed, moles) < 1e-12 and chemistry.affinity(T, P, moles) < 1e-10
        assert chemistry.gibbs(T, P, moles) < chemistry.blend_gibbs(T, P, feed, moles) + 1e-9 * feed.sum()
        for given in [{"H": state.enthalpy, "P": P}, {"T": T, "V": state.volume}][: 1 + bool(state.volume)]:
            again = mix.flash(n=feed, **given)
            assert again.proved and chemistry.moles(again) == pytest.approx(moles, rel=1e-6, abs=1e-25)


@pytest.mark.parametrize("T", [200, 300, 1000, 4000])
@pytest.mark.parametrize("feed", [[0.1, 0, 0], [0, 0.1, 0.1], {"AB": 0.0625, "A": 0.0375, "B": 0.0375}])
def test_traces_from_a_stoichiometric_feed(T, feed):
    K = math.exp(log_constant(T, 3e5, 2.7e5)) * 1e5 / 3e5
    (gas,) = dissociating().flash(T=T, P=3e5, n=feed).phases
    assert gas.amount * gas.x[1:] == pytest.approx([0.1 * math.sqrt(K / (1 + K))] * 2, rel=1e-11, abs=0)


def test_redundant_reactions_in_thirds_change_nothing():
    thirds = [{"AB": -1 / 3, "A": 1 / 3, "B": 1 - 2 / 3}, {"AB": 0.7, "A": -0.7, "B": -0.7}]
    first, second = (mix.flash(T=2500, P=1e5, n=[1, 2, 0]) for mix in (dissociating(), dissociating(thirds)))
    assert second.phases[0].x == pytest.approx(first.phases[0].x, rel=1e-12)


def test_a_species_that_cannot_form_is_exactly_zero():
    assert dissociating().flash(T=2500, P=1e5, n={"A": 2}).phases[0].x.tolist() == [0, 1, 0]
    assert amounts(kiln().flash(T=900, P=1e5, n={"lime": 2})) == {"lime": pytest.approx(2)}


def test_fugacities_enter_the_equilibrium_of_a_cubic():
    mix = dissociating(fluid=SRK([900, 400, 600], [6e6, 4e6, 5e6], [0.2, 0, 0.1]))
    state = mix.flash(T=1500, P=5e7, n=[1, 0.5, 0])
    x = state.phases[0].x
    log_f = np.log(x * mix.fugacity_coefficients(T=1500, P=5e7, x=x) * 500)
    assert state.proved and log_f @ [-1, 1, 1] == pytest.approx(log_constant(1500, 3e5, 2.7e5), abs=1e-10)


@pytest.mark.parametrize("T, names", [(300, ["liquid1", "liquid2"]), (345, ["vapor", "liquid1"])])
def test_a_reaction_and_a_phase_split_hold_together(T, names):
    model = {
        "liquid": NRTL(b=[[0, 100, 900], [0, 0, 50], [700, 0, 0]], alpha=0.2),
        "vapor_pressure": [Antoine(9.5, B, -45) for B in (1600, 1400, 1250)],
    }
    formation, reactions = [ZERO, ZERO, Formation(-4e3, -11e3)], [{"b": -1, "c": 1}]
    mix = Mixture(list("abc"), heat_capacity=[30, 60, 60], formation=formation, reactions=reactions, **model)
    state = mix.flash(T=T, P=1e5, n=[1, 1, 0])
    assert state.proved and list(amounts(state)) == names
    for phase in state.phases:
        log_f = np.log(phase.x * mix.fugacity_coefficients(T=T, P=1e5, x=phase.x))
        assert log_f[2] - log_f[1] == pytest.approx(log_constant(T, -4e3, -11e3), abs=1e-10)
    reacted = sum(phase.amount * phase.x for phase in state.phases)
    assert amounts(Mixture(list("abc"), **model).flash(T=T, P=1e5, n=reacted)) == pytest.approx(amounts(state))


def test_a_solid_decomposes_at_one_temperature():
    mix, turning = kiln(), brentq(log_constant, 500, 2000, args=(1.8e5, 1.3e5), xtol=1e-13)
    cold, hot = (mix.flash(T=turning + k * 1e-6, P=1e5, n={"stone": 2}) for k in (-1, 1))
    assert cold.proved and amounts(cold) == pytest.approx({"stone": 2})
    assert hot.proved and amounts(hot) == pytest.approx({"vapor": 2, "lime": 2})
    for given in ({"H": 0.75 * cold.enthalpy + 0.25 * hot.enthalpy, "P": 1e5}, {"T": turning, "V": hot.volume / 4}):
        state = mix.flash(n={"stone": 2}, **given)
        assert state.proved and pytest.approx([turning, 1e5], rel=1e-10) == [state.T, state.P]
        assert amounts(state) == pytest.approx({"vapor": 0.5, "stone": 1.5, "lime": 0.5})


def test_an_ideal_melt_through_its_eutectic():
    mix, eutectic = freezing(IdealSolution()), brentq(lambda T: solubilities(T).sum() - 1, 200, 280, xtol=1e-13)
    liquid = 0.6 / (1 - solubilities(290)[1])
    assert amounts(mix.flash(T=290, P=1e5, n=[0.6, 0.4])) == pytest.approx({"liquid1": liquid, "solid_b": 1 - liquid})
    frozen, molten = (mix.flash(T=eutectic + k * 1e-6, P=1e5, n=[0.6, 0.4]) for k in (-1, 1))
    assert frozen.proved and amounts(frozen) == pytest.approx({"solid_a": 0.6, "solid_b": 0.4})
    assert frozen.enthalpy == pytest.approx((0.6 * 130 + 0.4 * 160) * (eutectic - T0) - 0.6e4 - 0.8e4)
    halt = mix.flash(H=(frozen.enthalpy + molten.enthalpy) / 2, P=1e5, n=[0.6, 0.4])
    assert halt.proved and pytest.approx(eutectic, rel=1e-11) == halt.T and len(halt.phases) == 3
    assert amounts(halt)["solid_a"] == pytest.approx(0.3, rel=1e-6) and halt.phases[1].x.tolist() == [1, 0]


@pytest.mark.parametrize("b, T, names", [(-500, 260, ["liquid1"]), (600, 330, ["liquid1", "solid_b"])])
def test_activities_set_the_solubility(b, T, names):
    mix = freezing(NRTL(b=[[0, b], [b, 0]], alpha=0.3))
    state = mix.flash(T=T, P=1e5, n=[0.6, 0.4])
    x = state.phases[0].x
    saturation = x * mix.activity_coefficients(T=T, x=x) / solubilities(T)
    assert state.proved and list(amounts(state)) == names and saturation.max() < 1 + 1e-10
    assert (saturation[1] > 1 - 1e-10) == ("solid_b" in names)


def test_ice_sublimes_below_the_triple_point():
    curve, ice = (
        Antoine(10.11564, 1687.537, -42.98),
        Frozen("ice", of="water", melting_point=273.15, heat_of_fusion=6010),
    )
    mix = Mixture(["water"], liquid=IdealSolution(), vapor_pressure=[curve], solids=[ice])
    state = mix.flash(T=250, V=1, n=[1])
    expected = 10 ** (10.11564 - 1687.537 / (250 - 42.98)) * math.exp(-6010 / R * (1 / 250 - 1 / 273.15))
    assert state.proved and list(amounts(state)) == ["vapor", "ice"] and pytest.approx(expected, rel=1e-10) == state.P


def test_the_answer_is_the_same_from_a_copy_and_after_other_calls():
    mix, state = kiln(), {"T": 1200, "P": 1e5, "n": [0.3, 1, 0.2]}
    first = amounts(mix.flash(**state))
    mix.flash(T=500, P=1e7, n=[1])
    assert amounts(mix.flash(**state)) == amounts(pickle.loads(pickle.dumps(mix)).flash(**state)) == first


@pytest.mark.parametrize("mix, T", [(kiln(), 900), (Mixture(["a"], heat_capacity=[30]), 900)], ids=["kiln", "gas"])
def test_a_spoilt_state_fails_its_certificate(mix, T):
    feed = mix._feed(mix._amounts({mix.components[0]: 2} | ({"lime": 1} if mix._definition.network else {})))
    split = feed.flash(T, 1e5, None).split
    enthalpy, volume = feed.extensive(split)
    assert feed.holds(split, Target("H", enthalpy), 1e-9) and feed.holds(split, Target("V", volume), 1e-9)
    assert not feed.holds(split, NO_TARGET, 1e-16)
    for error in (1e-7, np.nan):
        assert not feed.holds(split, Target("H", enthalpy + error * R * T), 1e-9)
        assert not feed.holds(split, Target("V", volume * (1 + error)), 1e-9)
        assert not feed.holds(split._replace(mu=split.mu + error), NO_TARGET, 1e-9)
        for column in np.eye(3):
            assert not feed.holds(split._replace(rows=split.rows + error * column), NO_TARGET, 1e-9)
        assert not feed.system.searches[0].checks.is_above(split.plane._replace(mu=split.mu + error), 1e-9)
        if split.solids.size:
            assert not feed.holds(split._replace(solids=split.solids * (1 + error)), NO_TARGET, 1e-9)
            assert not feed.holds(split._replace(T=1200 + error, levels=split.levels.copy()), NO_TARGET, 1e-9)


def test_a_gap_below_rounding_is_not_proved():
    with pytest.warns(DaeoWarning, match="raise gap"):
        assert not dissociating().flash(T=1000, P=1e5, n=[1, 0, 0], gap=1e-17).proved


def synthesis(reaction, **changes):
    arguments = {"heat_capacity": [29, 29, 35], "formation": [ZERO] * 3, "reactions": [reaction]}
    return Mixture(["N2", "H2", "NH3"], **arguments | changes)


AMMONIA = {"N2": -1, "H2": -3, "NH3": 2}


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: synthesis({"N2": -1, "H3": -2, "NH3": 2}), "Unknown species 'H3'"),
        (lambda: synthesis({"N2": -1, "H2": -2, "NH3": 2}), "'NH3'.* makes 2 H"),
        (lambda: synthesis({"N2": 1, "H2": 3, "NH3": 2}), "needs reactants"),
        (lambda: synthesis({"N2": math.nan, "NH3": 2}), "coefficient of 'N2'"),
        (lambda: synthesis(AMMONIA, reactions=AMMONIA), "list of dicts"),
        (lambda: synthesis(AMMONIA, formation=None), "'N2', 'H2', 'NH3'.* no formation data"),
        (lambda: synthesis(AMMONIA, formation={"N2": ZERO, "H2": ZERO}), r"\['NH3'\] react"),
        (lambda: synthesis(AMMONIA, formation=[ZERO, ZERO, (1, 2)]), "formation of 'NH3'"),
        (lambda: synthesis(AMMONIA, heat_capacity=None), "heat_capacity="),
        (lambda: synthesis(AMMONIA, solids=[Solid("H2", ZERO, 9)]), "solid 'H2' has the name"),
        (lambda: synthesis(AMMONIA, solids=[Frozen("ice", "water", 273, 6e3)]), "'ice' is Frozen of 'water'"),
        (lambda: synthesis(AMMONIA, solids=[Frozen("ice", "NH3", 195, 6e3)]), "pure liquid 'NH3'"),
        (lambda: dissociating([{"AB": -1, "A": 1}, {"AB": 1, "A": -1, "B": 1}]), r"make \['B'\] from nothing"),
        (lambda: Solid("soot", ZERO), "'soot' needs heat_capacity"),
        (lambda: Solid("soot", None, 9), "'soot' needs its Formation"),
        (lambda: Frozen("ice", "water", 273, -6e3), "heat_of_fusion of 'ice'"),
        (lambda: kiln().flash(T=900, P=1e5, n={"stone": -1}), "'stone' in n is -1"),
        (lambda: freezing(IdealSolution()).flash(T=300, P=1e5, n={"solid_a": 1}), "Unknown component 'solid_a'"),
        (lambda: freezing(IdealSolution()).stability(T=300, P=1e5, x=[1, 1]), "neither reactions nor solids"),
        (lambda: freezing(IdealSolution()).plot_txy(P=1e5), "neither reactions nor solids"),
    ],
)
def test_bad_input_names_the_species(build, message):
    with pytest.raises(ModelError, match=message):
        build()


@pytest.mark.parametrize("names", [("B", "C"), ("IC4", "NC4"), ("P2", "S2")])
def test_labels_are_not_taken_for_formulas(names):
    mix = Mixture(names, heat_capacity=[30, 30], formation=[ZERO] * 2, reactions=[{names[0]: -1, names[1]: 1}])
    assert mix.flash(T=300, P=1e5, n=[1, 0]).phases[0].x == pytest.approx([0.5, 0.5])
