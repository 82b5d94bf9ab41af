"""What the integrator relies on, for every kind of criterion, and for a new kind that is defined only here."""

import math
from dataclasses import dataclass, replace
from functools import cache
from types import SimpleNamespace

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.base.block import BlockData, declare_custom_block
from pyomo.dae import ContinuousSet, DerivativeVar

from pyomo_daeo import ArgminBlock, EquilibriumBlock, When, simulate
from pyomo_daeo.criteria.protocol import Change, Criterion, Crossing
from pyomo_daeo.criteria.registry import criteria_of
from pyomo_daeo.criteria.sign_check import SignCheck
from pyomo_daeo.graph.model import Embedded
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.integrate.driver import Run
from pyomo_daeo.integrate.options import Options
from pyomo_daeo.modeling.reading.embedded import READERS, determined
from pyomo_daeo.modeling.reading.reader import read
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome
from pyomo_daeo.thermo import Antoine, IdealSolution, Mixture


@declare_custom_block("RoundingBlock")
class RoundingBlockData(BlockData):
    """Its `whole` is the whole number nearest to its `value`."""


@dataclass
class Rounding(Embedded):
    value: ca.SX
    whole: ca.SX

    def expressions(self):
        return [self.value]

    def with_expressions(self, new):
        return replace(self, value=next(new))

    def results(self):
        return [self.whole]


def read_rounding(translator, block, _):
    value, whole = (translator.inventory.naming.of(member)[0] for member in (block.first.value, block.first.whole))
    result = determined(translator, translator.families[whole], block.name)
    return Rounding(block.name, translator.term(value).blended, result.symbol)


class RoundingCriterion(Criterion):
    chatter = "the value is pushed back onto a half"

    def __init__(self, block):
        super().__init__(block.name, column(ca.symvar(block.value)), block.whole, ca.SX.sym("mode"))
        self.equations, self.typical = block.whole - self.mode, np.ones(1)
        self.guards = 0.25 - (block.value - self.mode) ** 2
        self.value = ca.Function("value", [self.parameters], [block.value])
        self.check = SignCheck(column([self.parameters, self.unknowns, self.mode]), self.guards)

    def excess(self, view):
        return float(self.value(view[self.given])) - view[-1]

    def settle(self, view, fresh):
        return np.append(view[self.given], [round(self.excess(view) + view[-1])] * 2)

    def prove(self, path, leniency):
        return self.tally(self.check.nonnegative(path, 1e-12))

    def crossing(self, view, verdict):
        return Carry(self)

    def changes(self, before, after):
        return [Change("carry")] if before[-1] != after[-1] else []


@dataclass
class Carry(Crossing):
    criterion: RoundingCriterion

    def margin(self, view):
        return 0.25 - self.criterion.excess(view) ** 2

    def successors(self, view, ahead):
        yield np.append(view[:-2], view[-2:] + np.sign(self.criterion.excess(view)))

    def function(self, view):
        return self.criterion.guards


READERS[RoundingBlockData] = read_rounding
criteria_of.register(Rounding, lambda block, settings: [RoundingCriterion(block)])


def rounding(m):
    def fill(b, t):
        b.whole, b.value = pyo.Var(), pyo.Expression(expr=m.x[t])

    m.b = RoundingBlock(m.t, rule=fill)  # noqa: F821
    return lambda t: m.b[t].whole


def switch(m):
    return lambda t: pyo.Expr_if(m.x[t] >= 0.5, 1, 0)


def when(m):
    m.on = pyo.Var(m.t, initialize=0)
    m.b = When(m.t, condition=lambda m, t: m.x[t] >= 0.5, assign=lambda m, t: [(m.on[t], 1)])
    return lambda t: m.on[t]


def argmin(cost, floor=None):
    def declare(m):
        def fill(b, t):
            b.y = pyo.Var(bounds=(0, 1))
            b.h = pyo.Objective(expr=cost(b.y, m.x[t] - 0.5))
            if floor:
                b.floor = pyo.Constraint(expr=b.y >= floor(m.x[t] - 0.5))

        m.b = ArgminBlock(m.t, rule=fill)
        return lambda t: m.b[t].y

    return declare


def vessel(m):
    water = Mixture(["water"], liquid=IdealSolution(), vapor_pressure=[Antoine(10.11564, 1687.537, -42.98)])
    m.T = pyo.Expression(m.t, rule=lambda m, t: 1687.537 / (10.11564 - 5) + 42.98 + 20 * (m.x[t] - 0.5))
    m.b = EquilibriumBlock(m.t, mixture=water, amounts={"water": 1.0}, temperature=m.T, pressure=1e5)
    return lambda t: m.b[t].amount["vapor"]


# Each has one event, at x = 0.5, and this integral of its result from x = 0 to 1.
KINDS = {
    "rounding": (rounding, 0.5),
    "switch": (switch, 0.5),
    "when": (when, 0.5),
    "jump": (argmin(lambda y, s: y * (1 - y) - s * y), 0.5),
    "bound": (argmin(lambda y, s: (y - s) ** 2), 0.125),
    "price": (argmin(lambda y, s: -s * y), 0.5),
    "limit": (argmin(lambda y, s: y, floor=lambda s: s), 0.125),
    "vessel": (vessel, 0.5),
}
every_kind = pytest.mark.parametrize("kind", KINDS)


def build(kind):
    m = pyo.ConcreteModel()
    m.t, m.speed = ContinuousSet(bounds=(0, 1)), pyo.Param(initialize=1.0, mutable=True)
    m.x, m.total = pyo.Var(m.t), pyo.Var(m.t)
    m.dx, m.dtotal = DerivativeVar(m.x), DerivativeVar(m.total)
    m.x[0].fix(0)
    m.total[0].fix(0)
    result = KINDS[kind][0](m)
    m.ramp = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.speed)
    m.tally = pyo.Constraint(m.t, rule=lambda m, t: m.dtotal[t] == result(t))
    return m


@cache
def subject(kind):
    """The criterion, whose only moving parameter is x, and its views at any x in the first mode."""
    run = Run(read(build(kind)).model, Options())
    run.complete()
    (criterion,), (places,) = run.system.criteria, run.system.views
    symbols = column([criterion.parameters, criterion.unknowns, criterion.mode])

    def stale(x):
        point = run.history.start.copy()
        point[1 + run.system.names.index("x")] = x
        return run.system.algebraic.solve(point)[places]

    evaluate = ca.Function("f", [symbols], [criterion.equations, criterion.guards])
    return SimpleNamespace(criterion=criterion, symbols=symbols, stale=stale, evaluate=evaluate)


def line(s, first, last):
    start, end = s.stale(first), s.stale(last)
    return Path(np.array([first, last]), np.array([[start, end, 0 * end, 0 * end]]))


@every_kind
def test_it_runs_with_its_event_and_tangents(kind):
    m = build(kind)
    result = simulate(m, sensitivities=[m.speed])
    assert result.proved and result["total"][-1] == pytest.approx(KINDS[kind][1], abs=1e-7)
    assert all(event.time == pytest.approx(0.5, abs=1e-9) for event in result.events)
    assert result.events[0].sensitivity(m.speed) == pytest.approx(-0.5, rel=1e-6)


@every_kind
@pytest.mark.parametrize("x", [0.2, 0.8])
def test_a_settled_view_solves_the_equations_and_is_proved(kind, x):
    s = subject(kind)
    view = s.criterion.settle(s.stale(x), True)
    equations, guards = (each.full().ravel() for each in s.evaluate(view))
    assert equations == pytest.approx(np.zeros(s.criterion.unknowns.numel()), abs=1e-9) and (guards >= 0).all()
    assert s.criterion.prove(Path.instant(view), 0).outcome is Outcome.PROVED
    assert s.criterion.glance(view, 0.0, True).outcome in (Outcome.PROVED, Outcome.EXHAUSTED)
    assert s.criterion.admits(view, strictly=True)
    assert not s.criterion.revisions(view, False) and not s.criterion.revisions(view, True)
    assert not s.criterion.changes(view, s.criterion.settle(view, False))
    if effect := s.criterion.effect(view):
        view = effect.view
        assert s.criterion.acts and s.criterion.effect(view) is None
    assert bool(s.criterion.changes(s.stale(x), view)) == (x > 0.5)


@every_kind
def test_a_proof_stops_where_the_mode_ends(kind):
    s = subject(kind)
    assert s.criterion.prove(line(s, 0.48, 0.49), 0).outcome is Outcome.PROVED
    verdict = s.criterion.prove(line(s, 0.49, 0.52), 0)
    assert verdict.outcome in (Outcome.LOWER, Outcome.LEFT_MODE)
    assert verdict.checked_until <= 0.5 + 1e-6 and verdict.time >= 0.5


@every_kind
def test_a_crossing_has_its_root_at_the_event_and_leads_to_the_next_mode(kind):
    s = subject(kind)
    late = s.stale(0.55)
    assert s.criterion.acts or s.criterion.revisions(late, False) or s.criterion.revisions(late, True)
    crossing = s.criterion.crossing(late, s.criterion.prove(Path.instant(late, 0.55), 0))
    assert crossing.margin(late) < 0 < crossing.margin(s.stale(0.45))
    at_event = s.stale(0.5)
    assert crossing.margin(at_event) == pytest.approx(0, abs=1e-9)
    function = ca.Function("f", [s.symbols], [crossing.function(at_event)])
    assert float(function(late)) < 0 < float(function(s.stale(0.45)))
    right = s.criterion.settle(late, False)[s.criterion.discrete]
    modes = (view[s.criterion.discrete] for view in crossing.successors(at_event, [late]))
    assert any(mode == pytest.approx(right, rel=0, abs=1e-11) for mode in modes)


@every_kind
@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_nothing_is_proved_of_a_parameter_that_is_no_number(kind, bad):
    s = subject(kind)
    path = line(s, 0.1, 0.2)
    path.coefficients[0, 2, s.criterion.given] = bad
    with np.errstate(all="ignore"):
        assert s.criterion.prove(path, 0).outcome is not Outcome.PROVED
