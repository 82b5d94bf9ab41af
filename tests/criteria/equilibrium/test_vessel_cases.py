"""Vessels with known answers: the reference cases, closed forms, and the static flash along the way."""

import numpy as np
import pyomo.environ as pyo
import pytest

from dynamic_phase_cases import (
    ATMOSPHERE,
    EVENTS,
    KETTLE_BOILS,
    KETTLE_ENDS,
    STILL_RESIDUE,
    TERNARY_CHARGE,
    assert_events,
    assert_flashes_agree,
    closed_vessel,
    fed_decanter,
    fed_vessel,
    heated_ternary,
    heated_vessel,
    heteroazeotrope,
    kettle,
    new_model,
    rigid_vessel,
    unifac_still,
    vented_still,
    water,
)
from phase_cases import mixture
from pyomo_daeo import DaeoWarning, EquilibriumBlock, simulate
from pyomo_daeo.thermo import NRTL, Antoine, Mixture, PengRobinson

APPEARS, VANISHES = "phase_appears", "phase_vanishes"
TERNARY, BINARY = mixture("water_ethanol_benzene"), mixture("water_butanol")
# The two liquids of this symmetric model coexist where T = 600 (1 - 2x)/ln((1 - x)/x), up to 300 K.
MARGULES = Mixture(["a", "b"], liquid=lambda T, x: 600 / T * x[0] * x[1])
CLOUD_POINT = 600 * 0.4 / np.log(7 / 3)
CARBON_DIOXIDE = Mixture(["CO2"], fluid=PengRobinson(Tc=[304.13], Pc=[7.377e6], omega=[0.224]), heat_capacity=[37])
CRITICAL_VOLUME = 0.3074013087 * 8.314462618 * 304.13 / 7.377e6


def programmed(mix, charge, end, temperature, pressure=lambda t: ATMOSPHERE):
    m = new_model(end)
    m.T = pyo.Expression(m.t, rule=lambda m, t: temperature(t))
    m.P = pyo.Expression(m.t, rule=lambda m, t: pressure(t))
    m.eq = EquilibriumBlock(m.t, mixture=mix, amounts=list(charge), temperature=m.T, pressure=m.P)
    return m


def pulse(t):
    return pyo.exp(-(((t - 37.3) / 0.01) ** 2))


def pulse_times(height):
    return 37.3 + 0.01 * np.sqrt(-np.log(height)) * np.array([-1, 1])


@pytest.mark.parametrize("build", EVENTS)
def test_reference_events(build):
    assert_events(simulate(build(), rtol=1e-9), EVENTS[build])


def test_reference_end_states():
    assert simulate(vented_still(), rtol=1e-9)["n"][-1] == pytest.approx(STILL_RESIDUE, rel=1e-6)
    result = simulate(kettle(), rtol=1e-9)
    assert result.value("T", [0, 6, 25, 46, 48]) == pytest.approx([300, *[KETTLE_BOILS] * 3, KETTLE_ENDS], rel=1e-8)
    assert result["eq[:].amount[:]"][-1].tolist() == [pytest.approx(1), 0, 0, 0]


def test_amounts_jump_at_a_heteroazeotrope_and_moles_do_not():
    m = heteroazeotrope()
    event = simulate(m, rtol=1e-9).events[0]
    assert event.before["eq[:].amount[vapor]"] == 0 == event.after["eq[:].amount[liquid1]"]
    after = BINARY.flash(T=366.181245042 + 1e-6, P=ATMOSPHERE, n=[0.7, 0.3]).phases
    amounts = [event.after[f"eq[:].amount[{name}]"] for name in ("vapor", "liquid2")]
    assert amounts == pytest.approx([phase.amount for phase in after], abs=1e-4)


def test_cooling_mirrors_heating():
    (bubble, _, _), (organic, _, _), (dew, _, _) = EVENTS[heated_ternary]
    expected = [
        (250 - dew, APPEARS, "liquid1"),
        (250 - organic, APPEARS, "liquid2"),
        (250 - bubble, VANISHES, "vapor"),
    ]
    assert_events(simulate(heated_ternary(355, -0.1), rtol=1e-9), expected)


def test_trapezoid_keeps_order_two():
    steps = np.array([4, 2, 1, 0.5])
    results = [simulate(vented_still(), method="trapezoid", step=step) for step in steps]
    errors = [np.abs(result["n"][-1] - STILL_RESIDUE).max() for result in results]
    assert all(result.proved for result in results)
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_size_of_the_vessel_does_not_matter(scale):
    result = simulate(vented_still(charge=scale * np.array(TERNARY_CHARGE)), rtol=1e-8)
    assert_events(result, EVENTS[vented_still])
    assert result["n"][-1] / scale == pytest.approx(STILL_RESIDUE, rel=1e-6)


@pytest.mark.parametrize("proof", ["steps", "none"])
def test_cheaper_proofs_find_the_events_and_claim_nothing(proof):
    assert_events(simulate(fed_decanter(), rtol=1e-8, proof=proof), EVENTS[fed_decanter], proved=False)


def test_a_spent_budget_leaves_the_run_unproved():
    with pytest.warns(DaeoWarning, match="could not be proved"):
        result = simulate(vented_still(), rtol=1e-8, max_boxes=10)
    assert_events(result, EVENTS[vented_still], proved=False)


def test_a_component_is_fed_from_nothing():
    later = [(time + 0.1, kind, phase) for time, kind, phase in EVENTS[fed_decanter]]
    assert_events(simulate(fed_decanter(charge=(1, 0)), rtol=1e-9), later)


def test_components_wash_out():
    result = simulate(fed_vessel(TERNARY, TERNARY_CHARGE, (1, 0, 0), 300, 60, drain=1))
    assert result.proved
    assert [(event.kind, event.phase) for event in result.events] == [(VANISHES, "liquid2")]
    assert result.value("n[:,benzene]", 5) == pytest.approx(0.45 * np.exp(-5), rel=1e-5)
    assert result["eq[:].x[liquid1,water]"][-1] == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("ethanol", [0, 1e-13, 1e-9])
def test_a_ternary_with_a_trace_boils_like_its_binary(ethanol):
    result = simulate(closed_vessel(TERNARY, (0.5, ethanol, 0.5), 60, 330, 0.3))
    assert result.proved
    assert [(event.kind, event.phase) for event in result.events] == [
        (APPEARS, "vapor"),
        (VANISHES, "liquid2"),
    ]
    boils = 330 + 0.3 * result.events[0].time
    below, above = (TERNARY.flash(T=boils + shift, P=ATMOSPHERE, n=[0.5, 0, 0.5]) for shift in (-1e-5, 1e-5))
    assert (below.phases[0].name, above.phases[0].name) == ("liquid1", "vapor")
    assert result["eq[:].x"][:, 1::3].any() == (ethanol > 0)


@pytest.mark.parametrize(("start", "ramp", "new", "old"), [(360, 1, "vapor", "liquid1"), (380, -1, "liquid1", "vapor")])
def test_the_only_component_of_a_mixture_boils_and_condenses(start, ramp, new, old):
    time = (KETTLE_BOILS - start) / ramp
    result = simulate(closed_vessel(TERNARY, (1, 0, 0), 20, start, ramp))
    assert_events(result, [(time, APPEARS, new), (time, VANISHES, old)])


@pytest.mark.parametrize("options", [{}, {"method": "trapezoid", "step": 10}])
def test_a_brief_excursion_of_the_temperature_is_not_stepped_over(options):
    result = simulate(programmed(MARGULES, (0.3, 0.7), 100, lambda t: 320 - 60 * pulse(t)), **options)
    first, last = pulse_times((320 - CLOUD_POINT) / 60)
    assert_events(result, [(first, APPEARS, "liquid2"), (last, VANISHES, "liquid2")], rel=1e-9)


def test_a_brief_boil_is_followed_through_all_its_phases():
    result = simulate(programmed(TERNARY, TERNARY_CHARGE, 100, lambda t: 330 + 20 * pulse(t)))
    times = np.concatenate([pulse_times(0.1 * time / 20) for time, _, _ in EVENTS[heated_ternary]])
    assert result.proved
    assert [event.time for event in result.events] == pytest.approx(np.sort(times), rel=1e-9)


def test_a_brief_excursion_of_an_amount_is_not_stepped_over():
    m = new_model(100)
    m.butanol = pyo.Expression(m.t, rule=lambda m, t: 0.001 + 0.05 * pulse(t))
    m.eq = EquilibriumBlock(m.t, mixture=BINARY, amounts=[1, m.butanol], temperature=323.15, pressure=ATMOSPHERE)
    first, last = pulse_times(0.01 * EVENTS[fed_decanter][0][0] / 0.05)
    assert_events(simulate(m), [(first, APPEARS, "liquid2"), (last, VANISHES, "liquid2")], rel=1e-9)


@pytest.mark.parametrize("depth", [1e-4, -1e-4])
def test_a_graze_is_told_from_a_near_miss(depth):
    m = programmed(MARGULES, (0.3, 0.7), 100, lambda t: CLOUD_POINT - depth + 0.01 * (t - 37.3) ** 2)
    assert_events(simulate(m), [(37.2, APPEARS, "liquid2"), (37.4, VANISHES, "liquid2")] if depth > 0 else [])


@pytest.mark.parametrize(("start", "ramp", "kind"), [(290, 1, VANISHES), (310, -1, APPEARS)])
def test_liquids_merge_and_part_at_their_critical_point(start, ramp, kind):
    result = simulate(closed_vessel(MARGULES, (0.5, 0.5), 20, start, ramp))
    assert result.proved
    assert [(event.kind, event.time) for event in result.events] == [(kind, pytest.approx(10, abs=2e-3))]
    x = result["eq[:].x[liquid1,a]"][0 if ramp > 0 else -1]
    assert 600 * (1 - 2 * x) / np.log((1 - x) / x) == pytest.approx(290)


@pytest.mark.filterwarnings("ignore:.*lightest phase")
@pytest.mark.parametrize(("start", "duty"), [(290, 100), (320, -100)])
def test_a_tank_at_the_critical_density_changes_at_the_critical_point(start, duty):
    result = simulate(rigid_vessel(CARBON_DIOXIDE, [1], CRITICAL_VOLUME, 40, duty, temperature=start))
    (event,) = result.events
    assert result.proved
    assert (event.after["T"], event.after["P"]) == pytest.approx((304.13, 7.377e6), rel=1e-4)


def test_a_fluid_keeps_its_name_round_the_critical_point():
    def temperature(t):
        return 305 - 30 * pyo.cos(np.pi * t)

    def pressure(t):
        return 7e6 + 3e6 * pyo.sin(np.pi * t) + 1e6 * pyo.cos(np.pi * t)

    result = simulate(programmed(CARBON_DIOXIDE, [1], 1, temperature, pressure))
    assert_events(result, [])
    volumes = result["eq[:].phase_volume[liquid1]"]
    assert volumes[0] < CRITICAL_VOLUME < volumes[-1]


def test_the_gas_that_boils_out_of_a_dense_vapor_takes_its_name():
    result = simulate(rigid_vessel(CARBON_DIOXIDE, [1], 8e-5, 20, -100, temperature=330))
    amounts, volumes = result["eq.amount"][-1, :2], result["eq.phase_volume"][-1, :2]
    assert volumes[0] / amounts[0] > CRITICAL_VOLUME > volumes[1] / amounts[1]
    assert [(event.kind, event.phase) for event in result.events] == [(APPEARS, "liquid1")]


@pytest.mark.parametrize(
    ("name", "charge", "feed", "T", "P", "most"),
    [
        ("glycol_dodecanol_nitromethane", (0.4, 0, 0.5), (0, 0.01, 0), 300, 1e5, 3),
        ("h2s_methane_srk", (0, 1), (0.1, 0), 190, 4.053e6, 2),
    ],
)
def test_feeding_agrees_with_the_flash(name, charge, feed, T, P, most):
    result = simulate(fed_vessel(mixture(name), charge, feed, T, 100, pressure=P))
    assert result.proved
    assert (result["eq[:].amount[:]"] > 0).sum(axis=1).max() == most
    assert_flashes_agree(result, "eq", mixture(name), lambda t: {"T": T, "P": P, "n": result.value("n", t)})


@pytest.mark.parametrize(
    ("name", "charge", "P", "ends"),
    [
        ("water_butanol", (0.7, 0.3), ATMOSPHERE, (350, 390)),
        ("water_ethanol_benzene", (0.5, 0, 0.5), ATMOSPHERE, (370, 330)),
        ("c5_c6_c7_ideal", (0.3, 0.3, 0.4), ATMOSPHERE, (300, 370)),
        ("n2_ethane_pr", (0.3, 0.7), 3e6, (300, 230)),
    ],
)
def test_an_energy_balance_agrees_with_the_flash(name, charge, P, ends):
    mix = mixture(name)
    first, last = (mix.flash(T=T, P=P, n=charge).enthalpy for T in ends)
    result = simulate(heated_vessel(mix, charge, 1, last - first, first, pressure=P))
    assert result.proved
    assert result.events
    assert result["T"][[0, -1]] == pytest.approx(ends)
    assert_flashes_agree(result, "eq", mix, lambda t: {"H": first + t * (last - first), "P": P, "n": charge})


def test_vessels_run_beside_each_other_and_an_argmin_block():
    m = vented_still()
    m.twin = EquilibriumBlock(m.t, mixture=TERNARY, amounts=m.n, temperature=m.T, pressure=ATMOSPHERE)

    @m.ArgminBlock(m.t)
    def inner(b, t):
        b.y = pyo.Var(bounds=(-2, 2))
        b.h = pyo.Objective(expr=(1 - b.y**2) ** 2 - (m.eq[t].volume - 0.01) * b.y)

    result = simulate(m, rtol=1e-8)
    assert result.proved
    for block in ("eq", "twin"):
        times = [event.time for event in result.events if event.block == block]
        assert times == pytest.approx([time for time, _, _ in EVENTS[vented_still]])
    jumps = [event.after["eq[:].volume"] for event in result.events if event.kind == "jump"]
    assert jumps == pytest.approx([0.01, 0.01])


def test_a_temperature_may_depend_on_the_vessel_s_own_phases():
    m = new_model(40)
    m.T = pyo.Var(m.t)
    m.eq = EquilibriumBlock(m.t, mixture=water(), amounts=[1], temperature=m.T, pressure=ATMOSPHERE)
    m.cooling = pyo.Constraint(m.t, rule=lambda m, t: m.T[t] == 360 + t - 20 * m.eq[t].amount["vapor"])
    boils = KETTLE_BOILS - 360
    assert_events(simulate(m), [(boils, APPEARS, "vapor"), (boils + 20, VANISHES, "liquid1")])


def test_a_rigid_start_whose_first_liquid_lies_deep_between_two_layers():
    curves = [Antoine(9.8674, 1527.57, -45), Antoine(9.8476, 1494.61, -45)]
    mix = Mixture(["a", "b"], liquid=NRTL(b=[[0, 588.05], [294.95, 0]], alpha=0.321), vapor_pressure=curves)
    m = new_model(1)
    m.P = pyo.Var(m.t)
    m.eq = EquilibriumBlock(m.t, mixture=mix, amounts=[0.585, 0.415], temperature=315, pressure=m.P)
    m.room = pyo.Constraint(m.t, rule=lambda m, t: m.eq[t].volume == 0.0346)
    result = simulate(m)
    # Three phases of two components coexist at one pressure, where flashes go from a vapour to two liquids.
    P = result.value(m.P, 0)
    names = [[each.name for each in mix.flash(T=315, P=f * P, n=[0.585, 0.415]).phases] for f in (1 - 1e-6, 1 + 1e-6)]
    assert result.proved and names == [["vapor", "liquid1"], ["liquid1", "liquid2"]]
    assert result.value("eq.amount[vapor]", 0) == pytest.approx(P * 0.0346 / (8.314462618 * 315))


def test_a_still_of_five_unifac_components_is_proved_through_its_events():
    m, mix = unifac_still(5)
    result = simulate(m, rtol=1e-8, max_boxes=20_000)
    assert result.proved and [event.kind for event in result.events][:2] == ["phase_appears", "phase_vanishes"]
    assert_flashes_agree(result, "eq", mix, lambda t: {"T": 325 + 0.13 * t, "P": ATMOSPHERE, "n": result.value("n", t)})
