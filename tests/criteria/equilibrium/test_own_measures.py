"""What counts as none is measured against its own terms: a gas by its volume, a component by its own stock, and an
empty vessel by what the run has reached. The references are closed forms and static flashes."""

import math
import warnings

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import DerivativeVar

from dynamic_phase_cases import new_model, water
from pyomo_daeo import EquilibriumBlock, SimulationError, simulate
from pyomo_daeo.thermo import NRTL, Antoine, Formation, IdealSolution, Mixture, PengRobinson

R, LITRE, MOLAR_VOLUME = 8.31446261815324, 1e-3, 7.3e-5
WAX = Mixture(["wax"], fluid=PengRobinson([768.0], [1.07e6], [0.907]))
SOLUTION = Mixture(["w", "b"], liquid=NRTL(b=[[0, 1325.327], [253.642, 0]], alpha=0.4447))


def with_states(end, **states):
    """Each state is given by its first value, and its rate as a function of the model and the time."""
    m = new_model(end)
    for name, (first, _) in states.items():
        m.add_component(name, state := pyo.Var(m.t))
        m.add_component(f"d{name}", DerivativeVar(state))
        state[0].fix(first)
    m.rates = pyo.Constraint(m.t, list(states), rule=lambda m, t, x: m.component(f"d{x}")[t] == states[x][1](m, t))
    return m


def vessel(m, mixture, *amounts, pressure=1e5):
    return EquilibriumBlock(m.t, mixture=mixture, amounts=list(amounts), temperature=300, pressure=pressure)


def oil(vapor_pressure, molar_volume=(MOLAR_VOLUME,)):
    curve = Antoine(math.log10(vapor_pressure) + 10, 3000.0, 0)
    return Mixture(["oil"], liquid=IdealSolution(molar_volume=molar_volume), vapor_pressure=[curve])


def rigid_tank(mixture, end, charge, feed, volume=lambda m, t: m.eq[t].volume):
    m = with_states(end, n=(charge, lambda m, t: feed(t)))
    m.P = pyo.Var(m.t)
    m.eq = vessel(m, mixture, m.n, pressure=m.P)
    m.rigid = pyo.Constraint(m.t, rule=lambda m, t: volume(m, t) == LITRE)
    return m


@pytest.mark.parametrize("options", [{}, {"step": 1.0}, {"proof": "none"}], ids=str)
@pytest.mark.parametrize(("vapor_pressure", "charge"), [(1.0, 5), (1e-2, 0), (1e-2, 5), (1e-6, 5)])
def test_a_tank_of_oil_is_full_when_its_liquid_fills_it(vapor_pressure, charge, options):
    with pytest.raises(SimulationError, match="eq is full") as failure:
        simulate(rigid_tank(oil(vapor_pressure), 20, charge, lambda t: 1), **options)
    assert failure.value.time == pytest.approx(LITRE / MOLAR_VOLUME - charge, rel=1e-8)


def test_a_volume_that_the_model_writes_itself_is_not_overfilled():
    def volume(m, t):
        return m.eq[t].amount["vapor"] * R * 300 / m.P[t] + m.eq[t].amount["liquid1"] * MOLAR_VOLUME

    with pytest.raises(SimulationError) as failure:
        simulate(rigid_tank(oil(1e-2, None), 20, 5, lambda t: 1, volume))
    assert failure.value.time == pytest.approx(LITRE / MOLAR_VOLUME - 5, rel=1e-8)


@pytest.mark.parametrize("excess", [1e-4, -1e-4])
def test_a_swell_that_only_just_fills_a_tank(excess):
    m = rigid_tank(oil(1e-2), 3, LITRE / MOLAR_VOLUME * (1 + excess) - 1, pyo.cos)
    if excess < 0:
        assert simulate(m).proved
        return
    with pytest.raises(SimulationError, match="eq is full") as failure:
        simulate(m)
    assert failure.value.time == pytest.approx(math.asin(1 - excess * LITRE / MOLAR_VOLUME), rel=1e-3)


def test_a_tank_of_wax_is_compressed_once_it_is_full():
    result = simulate(rigid_tank(WAX, 11, 1, lambda t: 0.1))
    assert result["P"][-1] == pytest.approx(WAX.flash(T=300, V=LITRE, n=[2.1]).P, rel=1e-6)
    assert [(event.kind, event.phase) for event in result.events] == [("phase_vanishes", "vapor")]


@pytest.mark.parametrize("options", [{}, {"step": 0.7}, {"rtol": 1e-3}, {"atol": 1e-12}, {"proof": "none"}], ids=str)
@pytest.mark.parametrize("stock", [1e-3, 1e-7])
def test_a_minor_component_cannot_be_overdrawn(stock, options):
    m = with_states(1.5, b=(stock, lambda m, t: -stock))
    m.eq = vessel(m, SOLUTION, 1.0, m.b)
    with pytest.raises(SimulationError, match="eq has no b left") as failure:
        simulate(m, **options)
    assert failure.value.time == pytest.approx(1, abs=0.02)


def test_an_amount_that_the_time_gives_has_no_error():
    m = new_model(1e6 + 9)
    m.b = pyo.Expression(m.t, rule=lambda m, t: 1e-6 * pyo.Expr_if(t <= 1e6, 1, 1e6 + 1 - t))
    m.eq = vessel(m, SOLUTION, 1.0, m.b)
    with pytest.raises(SimulationError, match="eq has no b left"):
        simulate(m)


@pytest.mark.parametrize("method", ["radau", "trapezoid"])
@pytest.mark.parametrize("rate", [10, 1e4])
def test_a_coarse_step_overshoots_a_wash_out(method, rate):
    m = with_states(10, b=(1e-3, lambda m, t: -rate * m.b[t]))
    m.eq = vessel(m, SOLUTION, 1.0, m.b)
    result = simulate(m, step=1, method=method)
    assert result.proved and result["b"].min() >= -1.001e-5 and abs(result["b"][-1]) <= 1.001e-5


@pytest.mark.parametrize("options", [{}, {"rtol": 1e-2}, {"step": 4}, {"step": 2.5, "method": "trapezoid"}], ids=str)
def test_a_trace_arrives_at_the_end_of_a_cascade(options):
    """The response of 8 tanks to a step is the distribution function of Erlang."""
    rates = {
        f"b{k}": (0, lambda m, t, k=k: (m.component(f"b{k - 1}")[t] if k else 1e-3) - m.component(f"b{k}")[t])
        for k in range(8)
    }
    m = with_states(16, **rates)
    m.eq = vessel(m, SOLUTION, 1.0, m.b7)
    result, exact = simulate(m, **options), 1 - sum(16**k / math.factorial(k) for k in range(8)) * math.exp(-16)
    assert result.proved and result["b7"][-1] == pytest.approx(1e-3 * exact, rel=0.1)


@pytest.mark.parametrize(("atol", "runs"), [(1e-7, True), (1e-9, False)])
def test_an_overdraft_within_atol_counts_as_zero(atol, runs):
    m = with_states(1, b=(0, lambda m, t: -1e-7))
    m.eq = vessel(m, SOLUTION, 1.0, m.b)
    try:
        has_run = simulate(m, atol=atol).proved
    except SimulationError:
        has_run = False
    assert has_run == runs


def test_a_component_that_is_a_difference_has_the_error_of_its_terms():
    m = with_states(
        20, total=(1, lambda m, t: pyo.cos(t) * m.total[t]), w=(1, lambda m, t: pyo.cos(t) * pyo.exp(pyo.sin(t)))
    )
    m.b = pyo.Expression(m.t, rule=lambda m, t: m.total[t] - m.w[t])
    m.eq = vessel(m, SOLUTION, m.w, m.b)
    result = simulate(m, rtol=1e-4)
    assert result.proved and result["b"].min() < -1e-8


def test_a_run_goes_on_with_the_overdraft_of_an_earlier_one_but_no_more():
    def model(draw):
        m = with_states(1, b=(1e-2, lambda m, t: -draw))
        m.eq = vessel(m, SOLUTION, 1.0, m.b)
        return m

    first = simulate(model(1e-2 + 1e-7))
    assert simulate(model(0), start=first).proved
    with pytest.raises(SimulationError, match="eq has no b left"):
        simulate(model(1e-6), start=first)


@pytest.mark.parametrize(("rate", "end"), [(1e4, 3e7), (1e6, 1e6)])
@pytest.mark.parametrize("opens", [0, 0.5])
def test_a_burst_fills_its_vessel_and_hides_no_other(rate, end, opens):
    def flow(m, t):
        return rate * m.a[t] if t >= opens else 0

    m = with_states(end, a=(1, lambda m, t: -flow(m, t)), n=(0, flow), s=(0, lambda m, t: 1e-6 / end))
    m.eq, m.vial = vessel(m, water(), m.n), vessel(m, water(), m.s)
    result = simulate(m)
    held = [result.value("eq.amount[liquid1]", t) for t in (opens + 1 / rate, end)]
    assert result.proved and held == pytest.approx([1 - math.exp(-1), 1], rel=1e-5)
    assert result["vial.amount[liquid1]"][-1] == pytest.approx(1e-6)


def test_a_dump_through_a_valve_that_creeps_open():
    def flow(m, t):
        return 1e5 * (1 + pyo.tanh(t - 50)) * m.a[t]

    m = with_states(1e6, a=(1, lambda m, t: -flow(m, t)), n=(0, flow))
    m.eq = vessel(m, water(), m.n)
    result, exact = simulate(m), -math.expm1(-1e5 * math.log1p(math.exp(2 * (44 - 50))))
    assert result.proved and result.value("eq.amount[liquid1]", 44) == pytest.approx(exact, rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*could not be proved")
def test_a_burst_within_the_last_digits_of_the_time_is_not_lost():
    def flow(m, t):
        return 3e6 * m.a[t] if t >= 1e6 else 0

    m = with_states(2e6, a=(1, lambda m, t: -flow(m, t)), n=(0, flow))
    m.eq = vessel(m, water(), m.n)
    result = simulate(m, rtol=1e-3)
    is_wrong = (result.t > 1e6 + 1e-2) & (np.abs(result["eq.amount[liquid1]"] - 1) > 1e-2)
    assert not is_wrong[-1] and not (result.proved and is_wrong.any())


@pytest.mark.parametrize("rate", [1e3, 1e9])
@pytest.mark.filterwarnings("ignore:.*could not be proved")
def test_a_drum_whose_feed_rises_at_once(rate):
    m = new_model(1e3)
    m.feed = pyo.Expression(m.t, rule=lambda m, t: 1 - pyo.exp(-rate * t))
    m.eq = vessel(m, water(), m.feed)
    assert simulate(m, step=100)["eq.amount[liquid1]"][-1] == pytest.approx(1)


def isomers(**rates):
    data = {"formation": [Formation(0, 0), Formation(0, 500)] * 2, "heat_capacity": [30.0] * 4}
    mixture = Mixture([*"ABCD"], reactions=[{"A": -1, "B": 1}, {"C": -1, "D": 1}], **data)
    m = with_states(10, **{name: (0, lambda m, t, name=name: rates.get(name, 0)) for name in "ABCD"})
    m.eq = vessel(m, mixture, m.A, m.B, m.C, m.D)
    return m


def test_an_empty_reactor_has_none_of_any_conserved_total():
    with pytest.raises(SimulationError, match="eq has no [CD] left") as failure:
        simulate(isomers(A=1, C=-1))
    assert failure.value.time < 1e-9
    assert (result := simulate(isomers(A=1, B=-1))).proved and not result["eq.amount"].any()


@pytest.mark.parametrize("opens", [0, 5e7])
def test_a_ramp_passes_the_level_at_the_very_start_of_a_long_step(opens):
    m = with_states(1e8, n=(0, lambda m, t: pyo.Expr_if(t >= opens, t - opens, 0)))
    m.eq = vessel(m, water(), m.n)
    result = simulate(m)
    assert result.proved and result["eq.amount[liquid1]"][-1] == pytest.approx((1e8 - opens) ** 2 / 2)


def test_a_tank_that_is_filled_beyond_the_covolume_stops():
    m = with_states(12, n=(1, lambda m, t: 0.1))
    m.P = pyo.Var(m.t)
    m.eq = EquilibriumBlock(m.t, mixture=WAX, amounts=[m.n], temperature=315, pressure=m.P)
    m.room = pyo.Constraint(m.t, rule=lambda m, t: m.eq[t].volume == LITRE)
    with warnings.catch_warnings(action="ignore"), pytest.raises(SimulationError) as caught:
        simulate(m)
    assert 1 + 0.1 * caught.value.time == pytest.approx(LITRE / (0.0778 * R * 768 / 1.07e6), rel=1e-2)


@pytest.mark.parametrize("proof", ["continuous", "none"])
@pytest.mark.parametrize("mixture", [Mixture(["gas"]), Mixture(["oil"], liquid=IdealSolution())])
@pytest.mark.parametrize("falling", ["temperature", "pressure"])
def test_a_run_stops_where_the_conditions_have_no_equilibrium(falling, mixture, proof):
    m = with_states(100, level=(300, lambda m, t: -4))
    conditions = {"temperature": 300, "pressure": 1e5, falling: m.level}
    m.eq = EquilibriumBlock(m.t, mixture=mixture, amounts=[1.0], **conditions)
    with pytest.raises(SimulationError, match=f"{falling} of eq falls to 0") as caught:
        simulate(m, proof=proof)
    assert caught.value.time == pytest.approx(75)


def test_a_vial_beside_a_huge_tank_is_not_empty():
    m = with_states(100, stock=(1e9, lambda m, t: -5e-5), sample=(0, lambda m, t: 5e-5))
    m.tank, m.vial = vessel(m, water(), m.stock), vessel(m, water(), m.sample)
    assert simulate(m).value(m.vial[:].amount["liquid1"], 100) == pytest.approx(5e-3)


@pytest.mark.parametrize("undefined", ["temperature", "pressure"])
def test_conditions_that_are_briefly_undefined_are_not_proved(undefined):
    m = with_states(8, s=(0, lambda m, t: 1))
    m.root = pyo.Expression(m.t, rule=lambda m, t: 300 + pyo.sqrt(pyo.cos(m.s[t]) + 0.99))
    conditions = {"temperature": 300, "pressure": 1e5, undefined: m.root}
    m.eq = EquilibriumBlock(m.t, mixture=Mixture(["gas"]), amounts=[1.0], **conditions)
    with pytest.warns(UserWarning, match="could not be proved"):
        assert any(start < 3.14 < end for start, end in simulate(m).unproved)


@pytest.mark.parametrize("opening", [lambda m, t: m.valve[t], lambda m, t: 0.01 * (t - 2) if t >= 2 else 0])
def test_a_drum_that_fills_leaves_the_energy_of_the_tank_behind_it(opening):
    """The tank is adiabatic, so it and the drum stay liquid at 350 K."""
    m = with_states(
        10,
        valve=(0, lambda m, t: 0.01 * (t >= 2) - m.valve[t]),
        n=(10, lambda m, t: -opening(m, t) * m.n[t]),
        H=(water().flash(T=350, P=1e5, n=[10]).enthalpy, lambda m, t: -opening(m, t) * m.H[t]),
    )
    m.flow, m.T = pyo.Expression(m.t, rule=lambda m, t: opening(m, t) * m.n[t]), pyo.Var(m.t)
    m.drum = EquilibriumBlock(m.t, mixture=water(), amounts=[m.flow], temperature=m.T, pressure=1e5)
    m.energy = pyo.Constraint(m.t, rule=lambda m, t: m.drum[t].enthalpy == opening(m, t) * m.H[t])
    assert simulate(m).value("T", [3, 10]) == pytest.approx(350)
