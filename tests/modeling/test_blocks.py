"""Declaring `ArgminBlock`s and `EquilibriumBlock`s, and what ordinary solvers make of them."""

import gc
import io
import math
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.contrib.appsi.base import PersistentBase
from pyomo.core.base.units_container import InconsistentUnitsError
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.opt import WriterFactory
from pyomo.util.check_units import assert_units_consistent

import two_wells
from pyomo_daeo import ArgminBlock, EquilibriumBlock, ModelError, find_minima
from pyomo_daeo.thermo import Mixture
from pyomo_models import NAMES_ONLY, close, discretise, evaluate, final, read_model, refused, run, state, with_rate

pytestmark = pytest.mark.filterwarnings("ignore:No rule gives")
TWO_WELLS = close(2 ** (-2 / 3) / math.e)


def follow(b, t):
    b.y = pyo.Var(bounds=(-2, 2))
    b.h = pyo.Objective(expr=(b.y - t) ** 2)


def integrate_y(m, t):
    return m.dx[t] == m.inner[t].y


def follower():
    m = state()
    m.inner = ArgminBlock(m.t, rule=follow)
    m.ode = pyo.Constraint(m.t, rule=integrate_y)
    return m


@pytest.mark.parametrize("change", [lambda m: m, lambda m: m.clone(), discretise, lambda m: discretise(m).clone()])
def test_two_wells(change):
    assert final(change(two_wells.build_model())) == TWO_WELLS


def test_pickled_block():
    assert final(discretise(pickle.loads(pickle.dumps(follower())))) == close(0.5)


def test_further_indices_sub_blocks_and_maximising():
    m = state()
    m.plant = pyo.Block()

    @m.plant.ArgminBlock([1, 2], m.t)
    def stage(b, k, t):
        b.part = pyo.Block()
        b.part.y = pyo.Var(domain=pyo.NonNegativeReals, bounds=(None, 9))
        b.shift = pyo.Var(initialize=1)
        b.shift.fix()
        target = m.plant.stage[1, t].part.y + b.shift if k == 2 else t - 0.5
        b.h = pyo.Objective(expr=3 - (b.part.y - target) ** 2, sense=pyo.maximize)

    result = run(with_rate(m, lambda m, t: m.plant.stage[2, t].part.y))
    assert result[m.x][-1] == close(1.125)
    assert result[m.plant.stage[1, :].h][0] == close(2.75)
    assert {event.block for event in result.events} == {"plant.stage[1,:]"}


def test_block_inside_a_time_indexed_block_and_without_time():
    m = state()
    m.outer = pyo.Block(m.t, rule=lambda b, t: b.add_component("inner", ArgminBlock(rule=lambda c: follow(c, t))))
    m.design = ArgminBlock()
    follow(m.design, 1.5)
    assert final(with_rate(m, lambda m, t: m.outer[t].inner.y * m.design.y)) == close(0.75)


def test_edited_block():
    m = follower()
    m.cap = pyo.Param(initialize=0.5, mutable=True)
    for b in m.inner.values():
        b.y.setub(m.cap)
    assert final(m) == close(0.375)
    for b in m.inner.values():
        b.least = pyo.Constraint(expr=pyo.inequality(0.25, b.y, 7))
    assert final(m) == close(0.375 + 1 / 32)
    m.inner[:].y.fix(0.3)
    assert final(m) == close(0.3)


def _each(change):
    return lambda m: [change(b) for b in m.inner.values()]


@pytest.mark.parametrize(
    "spoil, phrases",
    [
        (_each(lambda b: b.h.deactivate()), ["'inner'", "Objective"]),
        (lambda m: setattr(m.inner[0].y, "domain", pyo.Integers), ["'inner[:].y'", "integer"]),
        (_each(lambda b: b.y.setlb(3)), ["'inner[:].y'", "cross"]),
        (
            _each(lambda b: b.add_component("c", pyo.Constraint(expr=pyo.Expr_if(b.y >= 1, pyo.log(b.y), 0) <= 1))),
            ["'inner[:].c'", "undefined"],
        ),
        (_each(lambda b: b.add_component("deeper", ArgminBlock())), ["'inner[:].deeper'", "nested"]),
        (lambda m: m.inner[0].y.fix(1), ["'inner[:].y'", "Unfix"]),
        (lambda m: m.inner[0].y.setub(1), ["upper bound of inner[:].y", "differs"]),
        (lambda m: m.inner[1].deactivate(), ["'inner'", "t = 1"]),
        (lambda m: m.inner[1].h.set_sense(pyo.maximize), ["'inner[:].h'", "sense"]),
    ],
)
def test_refusals(spoil, phrases):
    m = follower()
    spoil(m)
    refused(m, *phrases)


def test_time_indexed_variable_in_a_block_without_time_is_refused():
    m = state()
    m.plan = ArgminBlock()
    m.plan.y = pyo.Var(m.t, bounds=(0, 1))
    m.plan.h = pyo.Objective(expr=sum(m.plan.y.values()))
    refused(with_rate(m, lambda m, t: m.plan.y[t]), "'plan.y'", "Index the block")


def steady(block):
    m = pyo.ConcreteModel()
    m.z = pyo.Var(bounds=(0, 1))
    if block is ArgminBlock:
        m.b = ArgminBlock()
        m.b.y = pyo.Var(bounds=(0, 1))
        m.b.h = pyo.Objective(expr=m.b.y + m.z)
    else:
        m.b = EquilibriumBlock(mixture=NAMES_ONLY, amounts=[1, m.z], temperature=300, pressure=1e5)
        m.h = pyo.Objective(expr=m.b.volume + m.z)
    return m


@pytest.mark.parametrize("block", [ArgminBlock, EquilibriumBlock])
@pytest.mark.parametrize("suffix", ["nl", "lp", "gms", "bar", "mps"])
def test_writers_refuse(block, suffix, tmp_path):
    m = steady(block).clone()
    with pytest.raises((ValueError, RuntimeError), match="(?i)daeo"):
        m.write(str(tmp_path / f"model.{suffix}"))


@pytest.mark.parametrize("block", [ArgminBlock, EquilibriumBlock])
def test_persistent_interfaces_refuse(block):
    class Interface(PersistentBase):
        """Walks the model as the interfaces to Gurobi and HiGHS do, with no solver behind it."""

    for name in Interface.__abstractmethods__:
        setattr(Interface, name, print)
    Interface.__abstractmethods__ = frozenset()
    with pytest.raises(ModelError, match="pyomo_daeo.simulate"):
        Interface().add_block(steady(block))


def test_units_can_be_checked():
    m = steady(ArgminBlock)
    assert_units_consistent(m)
    m.b.h.set_value(m.b.y * pyo.units.m + m.z)
    with pytest.raises(InconsistentUnitsError):
        assert_units_consistent(m)


def test_writers_accept_a_deactivated_block():
    m = steady(EquilibriumBlock)
    m.b.deactivate()
    m.h.set_value(m.z)
    stream = io.StringIO()
    WriterFactory("lp").write(m, stream)
    assert "min" in stream.getvalue()


def wells(sense):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.tilt = pyo.Var(m.t)

    @m.ArgminBlock(m.t)
    def inner(b, t):
        b.y = pyo.Var(bounds=(-2, 2))
        height = (1 - b.y**2) ** 2 - (m.tilt[t] + t) * pyo.sin(b.y * math.pi / 2)
        b.h = pyo.Objective(expr=int(sense) * height, sense=sense)

    return m


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_find_minima(sense):
    m = wells(sense)
    m.tilt[1] = -0.75
    b = m.inner[1]
    found = [(minimum.value * int(sense), minimum[b.y], minimum["y"]) for minimum in find_minima(b)]
    assert found == [close((-0.25, 1, 1)), close((0.25, -1, -1))]
    (best,) = find_minima(b, within=0.4)
    assert "y = 1" in repr(best)
    with pytest.raises(KeyError, match="decisions"):
        best[m.tilt[1]]


def test_find_minima_refusals():
    m = wells(pyo.minimize)
    for arguments, phrase in [
        ((m.inner,), "one member"),
        ((m.inner[0],), r"tilt\[0\]"),
        ((m.inner[0], -1), "within"),
    ]:
        with pytest.raises(ModelError, match=phrase):
            find_minima(*arguments)


def vessel(**changes):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.names = pyo.Set(initialize=["butanol", "water"])
    m.n = pyo.Var(m.t, m.names, initialize=1)
    m.dn = DerivativeVar(m.n, wrt=m.t)
    m.swapped = pyo.Expression(m.names, m.t, rule=swapped)
    m.T = pyo.Expression(m.t, rule=warm_in_the_middle)
    m.P = pyo.Param(initialize=1e5, mutable=True)
    given = {"amounts": m.n, "temperature": m.T, "pressure": m.P} | {k: f(m) for k, f in changes.items()}
    m.eq = EquilibriumBlock(m.t, mixture=NAMES_ONLY, **given)
    m.vent = pyo.Constraint(m.t, m.names, rule=vent)
    return m


def swapped(m, name, t):
    return m.n[t, name]


def warm_in_the_middle(m, t):
    return 300 + 40 * t * (1 - t)


def vent(m, t, name):
    return m.dn[t, name] == -m.eq[t].n["vapor", name]


def conditions(block):
    values = {"t": 0.5, "n[:,water]": 2, "n[:,butanol]": 3}
    return [evaluate(e, values) for e in [*block.amounts, block.temperature, block.pressure]]


@pytest.mark.parametrize(
    "amounts",
    [
        lambda m: m.n,
        lambda m: m.swapped,
        lambda m: m.n[:, :],
        lambda m: pyo.Reference(m.swapped[:, :]),
        lambda m: {"water": m.n[:, "water"], "butanol": 3},
    ],
)
def test_vessel_conditions(amounts):
    (block,) = read_model(vessel(amounts=amounts)).blocks
    assert conditions(block) == [2, 3, 310, 1e5]


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_copied_vessel_is_discretised_on_its_own_variables(copy):
    twin = discretise(copy(vessel()))
    twin.P = 2e5
    (block,) = read_model(twin).blocks
    assert conditions(block) == [2, 3, 310, 2e5]
    assert twin.eq[twin.t.at(2)]._amounts["water"].expr.model() is twin


def test_vessel_at_steady_state_splits_as_a_symmetric_regular_solution():
    # With g = A x1 x2, the lean phase has ln(x / (1 - x)) = A (2x - 1), so this A puts it at x = 0.1.
    strength = math.log(9) / 0.8
    mixture = Mixture(["a", "b"], liquid=lambda T, x: strength * x[0] * x[1])
    m = pyo.ConcreteModel()
    m.eq = EquilibriumBlock(mixture=mixture, amounts={"a": 0.3, "b": 0.7}, temperature=300, pressure=1e5)
    pyo.assert_optimal_termination(pyo.SolverFactory("daeo").solve(m))
    assert sorted(pyo.value(m.eq.n[phase, "a"]) for phase in m.eq.amount) == close([0, 0, 0.075, 0.225])


def test_vessel_results_follow_from_its_symbols():
    model = read_model(vessel())
    (block,) = model.blocks
    values = {block.phase_amount[1].name(): 2, block.fractions[1][0].name(): 0.25}
    values |= {s.name(): k for k, s in enumerate(block.phase_enthalpy + block.phase_volume)}
    names = ["eq[:].n[liquid1,water]", "eq[:].enthalpy", "eq[:].volume"]
    assert [evaluate(model.outputs[name], values) for name in names] == [0.5, 6, 22]
    assert model.algebraics == []


def test_vessels_with_a_further_index_and_inside_a_time_indexed_block():
    m = vessel()
    m.stages = pyo.Set(initialize=[0, 1])
    m.held = pyo.Expression(m.stages, m.names, m.t, rule=lambda m, k, name, t: m.n[t, name] + k)
    m.trays = EquilibriumBlock(m.t, m.stages, mixture=NAMES_ONLY, amounts=m.held, temperature=m.T, pressure=1)

    @m.Block(m.t)
    def unit(b, t):
        b.n = pyo.Expression(m.names, rule=lambda b, name: 2 * m.n[t, name])
        b.eq = EquilibriumBlock(mixture=NAMES_ONLY, amounts=b.n, temperature=m.T[t] + t, pressure=m.P)

    found = {block.name: conditions(block) for block in read_model(m).blocks}
    assert found["trays[:,1]"] == [3, 4, 310, 1]
    assert found["unit[:].eq"] == [4, 6, 310.5, 1e5]


@pytest.mark.parametrize(
    "changes, phrase",
    [
        ({"amounts": lambda m: {"water": 1}}, "butanol"),
        ({"amounts": lambda m: {"water": 1, "butanol": 1, "salt": 1}}, "salt"),
        ({"amounts": lambda m: m.T}, "component name"),
        ({"amounts": lambda m: 1.0}, "dict"),
        ({"temperature": lambda m: m.n}, "temperature 'n'"),
        ({"pressure": lambda m: "1 bar"}, "pressure"),
    ],
)
def test_bad_vessel_is_refused(changes, phrase):
    with pytest.raises(ModelError, match=phrase):
        vessel(**changes)


def test_an_expression_that_was_replaced_under_its_rules_is_refused():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x, m.demand = pyo.Var(m.t), pyo.Expression(m.t, rule=lambda m, t: 1 + t)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] == m.demand[t])
    m.del_component(m.demand)
    gc.collect()
    m.demand = pyo.Expression(m.t, rule=lambda m, t: 5 + t)
    with pytest.raises(ModelError, match="'law'"):
        read_model(m)
