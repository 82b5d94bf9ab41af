"""Names in their natural spellings, values inside time-indexed blocks, units, and a newcomer's slips."""

import math
import pickle

import matplotlib
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import DerivativeVar

import two_wells
from pyomo_daeo import ArgminBlock, DaeoWarning, EquilibriumBlock, ModelError, find_minima, simulate
from pyomo_daeo.results.summary import summary
from pyomo_daeo.thermo import Antoine, IdealSolution, Mixture
from pyomo_models import close, discretise, final, ode, refused, run, state, with_rate

pytestmark = pytest.mark.filterwarnings("error::pyomo_daeo.DaeoWarning")
PHASES, NAMES = {"vapor": 1, "liquid1": 2}, {"water": 10, "1,2-diol": 100}


@pytest.fixture(scope="module")
def table():
    """x = k t, and b[t].n[phase, name] is x times the two numbers."""
    m = state()
    m.k = pyo.Param(["a", "b"], initialize=1.0, mutable=True)
    m.z = pyo.Expression(m.t, [0, 1], rule=lambda m, t, i: i * m.x[t])

    @m.Block(m.t)
    def b(b, t):
        b.n = pyo.Expression(list(PHASES), list(NAMES), rule=lambda b, p, c: PHASES[p] * NAMES[c] * m.x[t])
        b.amount = pyo.Expression(list(PHASES), rule=lambda b, p: PHASES[p] * m.x[t])

    return m, run(with_rate(m, lambda m, t: m.k["a"]), sensitivities="m.k[:]")


KEYS = {
    "b[:].n[vapor,:]": [10, 100],
    "b[*].n['liquid1', *]": [20, 200],
    "b[:].n[:, '1,2-diol']": [100, 200],
    "b[:].n[..., water]": [10, 20],
    "b[:].n[:,:]": [10, 100, 20, 200],
    "b.n": [10, 100, 20, 200],
    'm.b[:].amount["liquid1"]': 2,
    "b.amount[liquid1]": 2,
    "z[:,:]": [0, 1],
    "z[:, 1.0]": 1,
    ("x", "b.amount"): [1, 1, 2],
}


@pytest.mark.parametrize("key", KEYS)
def test_spelling_of_a_key(table, key):
    _, result = table
    assert result[key][-1] == close(KEYS[key])
    assert result.value(key, 0.5) == close(np.multiply(KEYS[key], 0.5))
    assert result.sensitivity(key, "m.k['a']")[-1] == close(KEYS[key])


def test_names_as_pyomo_prints_them(table):
    m, result = table
    for key in str(m.b[:].amount["liquid1"]), pyo.ComponentUID(m.b[:].amount["liquid1"]):
        assert result[key][-1] == close(2)
    assert result.sensitivity("x", "k[:]")[-1] == close([1, 0])


@pytest.mark.parametrize("key", ["z[0]", "x[0]", "b[0].amount", "b[:].n[vapor]", "n", "other.x", "m", "", "x[", "x.y"])
def test_spelling_that_could_mislead_is_not_found(table, key):
    assert key not in table[1]


def test_inputs_by_a_partial_slice():
    m = state()
    m.u = pyo.Param(m.t, ["a", "b"], default=0, mutable=True)
    with_rate(m, lambda m, t: m.u[t, "a"] + 2 * m.u[t, "b"])
    for key in "u", "u[:,:]", "m.u":
        assert final(m, inputs={key: {0.5: 1}}) == close(1.5)
    assert final(m, inputs={"u[b]": {0.5: 1}}) == close(1)


def test_event_is_of_its_block_and_its_sides_are_mappings():
    m = two_wells.build_model()
    (event,) = pickle.loads(pickle.dumps(run(m))).events
    assert event.block == m.inner and event.block == m.inner[:] and event.block == event.block.name == "inner"
    assert event.block != m.balance and event.block != "outer"
    assert dict(event.before.items())["inner[:].y"] == close(1) and event.after.get(m.inner[:].y) == close(-1)
    assert "inner.y" in event.after and "nothing" not in event.after
    assert find_minima(m.inner[0])[0]["m.inner[0].y"] == close(1)


VALUES = {
    "equal at both ends": (lambda t: t * (1 - t), 1 / 6),
    "math module": (lambda t: math.sin(math.pi * t), 2 / math.pi),
    "branch": (lambda t: 1 if 0.4 < t < 0.6 else 0, 0.2),
    "ramp": (lambda t: max(0, t - 0.5), 0.125),
}


def declare(b, carrier, value):
    if carrier == "Var":
        b.u = pyo.Var(initialize=7)
        b.u.fix(value)
    elif carrier == "set later":
        b.u = pyo.Param(initialize=7, mutable=True)
        b.u = value
    elif carrier == "default":
        b.u = pyo.Param(default=value, mutable=True)
    else:
        b.u = pyo.Param(*[["a"]] * ("indexed" in carrier), initialize=value, mutable="mutable" in carrier)


@pytest.mark.parametrize("name", VALUES)
@pytest.mark.parametrize("carrier", ["Param", "mutable", "indexed", "indexed mutable", "set later", "default", "Var"])
def test_value_in_a_block_is_a_function_of_time(name, carrier, caplog):
    function, exact = VALUES[name]

    def u(b):
        return b.u["a"] if b.u.is_indexed() else b.u

    def problem(b, t):
        declare(b, carrier, function(t))
        b.y = pyo.Var(bounds=(-2, 2))
        b.h = pyo.Objective(expr=(b.y - u(b)) ** 2)

    m = state()
    m.b = ArgminBlock(m.t, rule=problem)
    m.c = pyo.Block(m.t, rule=lambda c, t: declare(c, "mutable", 1.0 * u(m.b[t])))
    with_rate(m, lambda m, t: m.b[t].y + 2 * u(m.b[t]) + 4 * m.c[t].u)
    assert final(m) == close(7 * exact)
    assert not caplog.records
    assert final(discretise(m, "BACKWARD")) == close(7 * exact)


@pytest.mark.parametrize("carrier", ["Param", "mutable", "Var"])
def test_value_in_a_block_is_not_taken_for_a_number(carrier):
    m = state()
    m.b = pyo.Block(m.t, rule=lambda b, t: declare(b, carrier, t * (1 - t)))
    refused(with_rate(m, lambda m, t: pyo.value(m.b[t].u)), "'ode' cannot be read")


def test_edited_value_in_a_block():
    m = state()
    m.b = pyo.Block(m.t, rule=lambda b, t: declare(b, "Var", t))
    m.b[0].u.fix(3)
    refused(with_rate(m, lambda m, t: m.b[t].u), "b[:].u", "edited")


def test_value_in_a_block_converts_its_units():
    def rule(b, t):
        b.u = pyo.Var(units=pyo.units.m)
        b.u.fix(t * pyo.units.km)

    m = state()
    m.b = pyo.Block(m.t, rule=rule)
    assert final(with_rate(m, lambda m, t: m.b[t].u)) == close(500)


@pytest.mark.parametrize("rate", [lambda m, t: -pyo.value(m.x[t]), lambda m, t: -1 if m.x[t].value > 0.5 else 0])
def test_rule_that_takes_the_value_of_a_state_warns(rate):
    m = state(1.0)
    m.x[1] = 1
    with pytest.warns(DaeoWarning, match="'ode' takes the value of 'x'"):
        simulate(with_rate(m, rate))


def test_rule_that_takes_the_value_of_an_input_warns():
    m = state()
    m.u = pyo.Var(m.t)
    m.u.fix(2)
    assert final(with_rate(m, lambda m, t: pyo.value(m.u[t]))) == close(2)
    with pytest.warns(DaeoWarning, match="takes the value of 'u'"):
        simulate(m, inputs={m.u: {0.5: 1}})


def test_rule_may_take_the_initial_value():
    assert final(ode(lambda m, t: -pyo.value(m.x[0]) * m.x[t], x0=2.0)) == close(2 * math.exp(-2))


def test_violated_limit_outside_the_block_warns():
    m = two_wells.build_model()
    m.most = pyo.Param(initialize=1.0, mutable=True)
    m.cap = pyo.Constraint(m.t, rule=lambda m, t: m.inner[t].y <= m.most)
    assert run(m).proved
    m.most = 0.5
    assert run(m, inputs={"most": {0: 1.0}}).proved
    with pytest.warns(DaeoWarning, match=r"violates 'cap\[0\]'.*inside the block"):
        run(m)


def test_decision_declared_outside_the_block():
    m = state()
    m.y = pyo.Var(m.t, bounds=(0, 5))
    m.b = ArgminBlock(m.t, rule=lambda b, t: b.add_component("h", pyo.Objective(expr=m.y[t] ** 2)))
    refused(with_rate(m, lambda m, t: m.y[t]), "'b' has no decision", "inside")


def kettle(temperature, pressure, amount):
    m = state()
    m.T, m.P, m.n = (
        pyo.Var(m.t, initialize=value, units=getattr(pyo.units, unit))
        for value, unit in (temperature, pressure, amount)
    )
    for var in m.T, m.P, m.n:
        var.fix()
    water = Mixture(["water"], liquid=IdealSolution(), vapor_pressure=[Antoine(10.11564, 1687.537, -42.98)])
    m.eq = EquilibriumBlock(m.t, mixture=water, amounts={"water": m.n}, temperature=m.T, pressure=m.P)
    return with_rate(m, lambda m, t: m.eq[t].volume)


@pytest.mark.parametrize("given", [((400, "K"), (1e5, "Pa")), ((720, "degR"), (1, "bar")), ((400, "K"), (100, "kPa"))])
def test_vessel_converts_temperature_and_pressure(given):
    assert final(kettle(*given, (2, "mol"))) == close(2 * 8.314462618 * 400 / 1e5)


def test_unknown_pressure_in_bar_is_found_and_shown():
    m = kettle((400, "K"), (1, "bar"), (2, "mol"))
    m.P.unfix()
    m.rigid = pyo.Constraint(m.t, rule=lambda m, t: m.eq[t].volume == 0.1)
    m.spare = pyo.Var(m.t, range(5))
    m.copies = pyo.Constraint(m.t, range(5), rule=lambda m, t, k: m.spare[t, k] == k)
    result = run(m)
    assert result[m.P][-1] == close(2 * 8.314462618 * 400 / 0.1 / 1e5)
    assert "  P " in summary(result)


def test_crowded_plot_keeps_the_block_that_has_events():
    matplotlib.use("Agg")
    m = two_wells.build_model()
    for k in range(9):
        m.add_component(f"unit{k}", unit := pyo.Block())
        unit.z = pyo.Var(m.t, initialize=0)
        unit.dz = DerivativeVar(unit.z)
        unit.rate = pyo.Constraint(m.t, rule=lambda b, t: b.dz[t] == 1)
    assert "inner[:].y" in [axis.get_ylabel() for axis in run(m).plot().axes]


@pytest.mark.parametrize(("pressure", "amount"), [("Pa", "kmol"), ("Pa", "kg"), ("m", "mol")])
def test_vessel_refuses_other_units(pressure, amount):
    with pytest.raises(ModelError, match=r"EquilibriumBlock 'eq': '[nP]\[0\]' is in"):
        kettle((400, "K"), (1e5, pressure), (2, amount))
