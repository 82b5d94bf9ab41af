"""Choosing phases by what they are, against static flashes, and flows that are drawn from absent phases."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import DerivativeVar

from dynamic_phase_cases import ATMOSPHERE, add_holdups, closed_vessel, new_model
from phase_cases import mixture
from pyomo_daeo import DaeoWarning, EquilibriumBlock, ModelError, SimulationError, simulate
from pyomo_daeo.thermo import Mixture, PengRobinson

LAYERS = mixture("water_butanol")
CARBON_DIOXIDE = Mixture(["co2"], fluid=PengRobinson([304.1282], [7377300], [0.22394]), heat_capacity=[37])


def drawn(charge, temperature, rate, end=10):
    m = new_model(end)
    add_holdups(m, LAYERS, charge)
    m.T = pyo.Expression(m.t, rule=lambda m, t: temperature(t))
    m.eq = EquilibriumBlock(m.t, mixture=LAYERS, amounts=m.n, temperature=m.T, pressure=ATMOSPHERE)
    m.moles = pyo.Constraint(m.t, m.c, rule=lambda m, t, c: m.dn[t, c] == rate(m.eq[t], t, c))
    return m


@pytest.mark.parametrize("charge", [(0.62, 0.38), (0.9, 0.1)])
def test_selectors_agree_with_a_flash_while_names_change(charge):
    m = closed_vessel(LAYERS, charge, 40, 350, 1)
    chosen = {
        "gas": lambda eq: eq.gas,
        "liquid": lambda eq: eq.liquid,
        "aqueous": lambda eq: eq.richest_in("water"),
        "organic": lambda eq: eq.richest_in("1-butanol"),
    }
    readings = (lambda s: s.amount, lambda s: s.n["water"], lambda s: s.x["water"], lambda s: s.volume)
    m.seen = pyo.Expression(m.t, list(chosen), range(4), rule=lambda m, t, name, k: readings[k](chosen[name](m.eq[t])))
    result = simulate(m)
    for time in (5, 17, 39):
        state = LAYERS.flash(T=350 + time, P=ATMOSPHERE, n=charge)
        liquids = sorted((phase for phase in state.phases if phase.name != "vapor"), key=lambda phase: phase.x[0])
        gas = [phase for phase in state.phases if phase.name == "vapor"]
        groups = (gas, liquids, liquids[-1:], liquids[:1])
        for phases, seen in zip(groups, result.value("seen", time).reshape(4, 4), strict=True):
            amount, moles = sum(p.amount for p in phases), sum(p.amount * p.x[0] for p in phases)
            expected = [amount, moles, moles / amount if phases else charge[0], sum(p.volume for p in phases)]
            assert seen == pytest.approx(expected, abs=1e-7)
    assert np.isfinite(result["seen"]).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("select", [lambda eq: eq.liquid, lambda eq: eq.richest_in("1-butanol")])
def test_bottoms_are_the_liquid_whatever_its_name(select):
    def bottoms(eq, t, c):
        return -(0.1 if t >= 10 else 0) * select(eq).x[c]

    result = simulate(drawn((62, 38), lambda t: 341 + 4 * t if t < 7 else 369, bottoms, end=20))
    liquid = LAYERS.flash(T=369, P=ATMOSPHERE, n=(62, 38)).phases[-1]
    assert result["eq.amount[liquid1]"][-1] == 0 and result.proved
    assert result["n"][-1] == pytest.approx([62, 38] - liquid.x, rel=1e-6)


def test_a_fluid_turns_from_liquid_to_gas_round_its_critical_point():
    m = new_model(1)
    add_holdups(m, CARBON_DIOXIDE, [1])
    m.T = pyo.Expression(m.t, rule=lambda m, t: 280 + 60 * t)
    m.eq = EquilibriumBlock(m.t, mixture=CARBON_DIOXIDE, amounts=m.n, temperature=m.T, pressure=1e7)
    m.vent = pyo.Constraint(m.t, rule=lambda m, t: m.dn[t, "co2"] == -m.eq[t].gas.n["co2"])
    m.left = pyo.Expression(m.t, rule=lambda m, t: m.eq[t].liquid.amount)
    result = simulate(m)
    assert result["n"][-1] == pytest.approx(np.exp((304.1282 - 340) / 60), rel=1e-4) and result.proved
    assert result["left"][[0, -1]].tolist() == [1, 0]


@pytest.mark.filterwarnings("ignore:.*lightest phase")
@pytest.mark.parametrize(
    ("temperature", "has_gas"),
    [
        (lambda t: 290 + 40 * t, [False, True, True]),
        (lambda t: 330 - 40 * t, [True, True, False]),
        (lambda t: 295 + 15 * pyo.exp(-(((t - 0.5) / 0.01) ** 2)), [False, True, False]),
    ],
    ids=["heated", "cooled", "briefly hot"],
)
def test_a_fluid_beside_a_liquid_is_the_gas_while_a_flash_says_so(temperature, has_gas):
    fluid = PengRobinson([647.1, 304.13], [220.64e5, 73.77e5], [0.344, 0.224], kij=[[0, 0.1], [0.1, 0]])
    soda = Mixture(["water", "co2"], fluid=fluid)
    m = new_model(1)
    m.T = pyo.Expression(m.t, rule=lambda m, t: temperature(t))
    m.eq = EquilibriumBlock(m.t, mixture=soda, amounts=[1, 1], temperature=m.T, pressure=1e7)
    m.gas = pyo.Expression(m.t, rule=lambda m, t: m.eq[t].gas.amount)
    m.rest = pyo.Expression(m.t, rule=lambda m, t: m.eq[t].liquid.amount)
    m.vented = pyo.Var(m.t)
    m.venting = DerivativeVar(m.vented)
    m.vented[0].fix(0)
    m.vent = pyo.Constraint(m.t, rule=lambda m, t: m.venting[t] == m.gas[t])
    result = simulate(m)

    def flashed(t):
        return sum(p.amount for p in soda.flash(T=temperature(t), P=1e7, n=[1, 1]).phases if p.name == "vapor")

    gases = np.array([flashed(t) for t in (0, 0.5, 1)])
    assert result.proved and (gases > 0).tolist() == has_gas
    assert result.value("gas", [0, 0.5, 1]) == pytest.approx(gases)
    assert result.value("rest", [0, 0.5, 1]) == pytest.approx(2 - gases)
    assert len(result.events) == np.count_nonzero(np.diff(has_gas))
    assert all((flashed(event.time - 1e-5) > 0) != (flashed(event.time + 1e-5) > 0) for event in result.events)


@pytest.mark.parametrize(
    ("name", "x"),
    [("vapor", lambda eq, c: eq.gas.x[c]), *((p, lambda eq, c, p=p: eq.x[p, c]) for p in ("vapor", "liquid3"))],
)
def test_a_finite_flow_from_an_absent_phase_is_warned_of(name, x):
    with pytest.warns(DaeoWarning, match=f"phase '{name}' of eq while that is absent"):
        simulate(drawn((9.95, 0.05), lambda t: 323, lambda eq, t, c: -0.1 * x(eq, c)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("flow", [lambda amount: amount, pyo.sqrt, lambda amount: amount / (amount + 0.1)])
def test_a_flow_that_falls_to_zero_with_its_phase_is_quiet(flow):
    def rate(eq, t, c):
        return (0.1 if c == "1-butanol" else 0) - 0.5 * flow(eq.amount["liquid2"]) * eq.x["liquid2", c]

    result = simulate(drawn((10, 0), lambda t: 323, rate))
    assert [event.phase for event in result.events] == ["liquid2"] and result.proved


def test_a_layer_that_is_pumped_off_faster_than_it_forms_is_named():
    feed = {"water": 0.9, "1-butanol": 0.1}
    with pytest.raises(SimulationError, match="the phase 'liquid2' comes and goes"):
        simulate(drawn((9, 1), lambda t: 323, lambda eq, t, c: feed[c] - eq.x["liquid2", c], end=30))


def test_an_unknown_component_is_named():
    eq = closed_vessel(LAYERS, (1, 1), 1, 300, 0).eq[0]
    for ask in (eq.richest_in, eq.gas.n.__getitem__, eq.liquid.x.__getitem__):
        with pytest.raises(ModelError, match="no component 'oil'"):
            ask("oil")


def test_a_rule_may_declare_a_component_in_a_selector_s_name():
    def rule(b):
        b.liquid = pyo.Expression(expr=2 * b.amount["liquid1"])

    m = pyo.ConcreteModel()
    m.eq = EquilibriumBlock(mixture=LAYERS, amounts=[1, 0], temperature=300, pressure=ATMOSPHERE, rule=rule)
    assert simulate(m)["eq.liquid"] == pytest.approx(2)
