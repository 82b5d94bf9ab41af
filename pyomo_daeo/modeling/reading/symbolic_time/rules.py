"""Calls the rule of a time-indexed component again: at a point, or with a `Clock` on each interval."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from pyomo.core.base.block import BlockData
from pyomo.core.base.indexed_component import IndexedComponent

from pyomo_daeo.modeling.naming import param_indices
from pyomo_daeo.modeling.reading.formula import NOW, Formula, formula_of
from pyomo_daeo.modeling.reading.inventory import Family, Inventory, is_function, param_rule
from pyomo_daeo.modeling.reading.symbolic_time import tracing
from pyomo_daeo.modeling.reading.symbolic_time.block_contents import ATTRIBUTE, formulas_in
from pyomo_daeo.modeling.reading.symbolic_time.clock import Clock, NotSymbolic, Placeholder, Stray
from pyomo_daeo.modeling.reading.symbolic_time.library_stand_ins import stand_ins
from pyomo_daeo.modeling.reading.symbolic_time.spot_check import SpotCheck
from pyomo_daeo.modeling.reading.symbolic_time.undo import model_kept, values_kept

MAX_BRANCHES = 10_000
"""How often one rule may branch on time."""
PLAIN_TIMES = 3
"""At how many times, at most, a rule is also called with a plain number."""


class Stretch(NamedTuple):
    """What a rule gives, by family name, from `start` on. The clock stood at `point`."""

    start: float
    end: float
    point: Any
    formulas: dict[str, Formula]
    branched: bool
    looked_up: bool


def has_rule(family: Family) -> bool:
    """Whether a function of time made the family, or the time-indexed block that it lies in."""
    source = family.root or family
    return source.timed and is_function(rule_of(source))


def rule_of(source: Family) -> Any:
    if source.kind == "var":
        return source.component._rule_init
    return param_rule(source.component) if source.kind == "param" else source.component._rule


def _without_values(family: Family) -> list[tracing.Replacement]:
    """Make the members of a `Param` or `Var` symbols that a rule cannot take for numbers."""
    if family.kind == "var":
        return [(var, "_value", tracing.MOVING) for var in family.members.values()]
    params = [param for param, _ in family.members.values()]
    if params[0].is_indexed():
        return [(param, "_data", {i: Placeholder(param, i) for i in param_indices(param)}) for param in params]
    return [
        (param, name, value)
        for param in params
        for name, value in (("_mutable", True), ("_data", {None: param}), ("_value", tracing.MOVING))
    ]


class Rules:
    """The source of a family is the family itself, or the time-indexed block that it lies in."""

    def __init__(self, inventory: Inventory, inputs: set[str]) -> None:
        self.inventory = inventory
        self.naming = inventory.naming
        self.points = inventory.points
        self.blocks = [f for f in inventory.of_kind("block") if f.root is None and has_rule(f)]
        self.moving: set[str] = set()  # the Params and fixed Vars in blocks that change between the points
        self.frozen: dict[str, str] = {}  # for a rule, a variable that it turns into a number
        self._inputs = {inventory.families[name].component.name for name in inputs}
        self._compared: dict[int, Family] = {}
        self._strays: list[tracing.Replacement] = []
        self._traces: dict[Family, list[Stretch] | Exception] = {}
        self._plain: dict[tuple[Family, Any], dict[str, Formula] | None] = {}

    def at_point(self, source: Family, point: Any) -> dict[str, Formula] | None:
        """What the rule gives for a plain number, or None if it fails."""
        if (source, point) not in self._plain:
            # The watch for a block's side effects takes a pass over the model, so all blocks share one.
            is_block = source.kind == "block"
            calls = [(block, t) for block in self.blocks for t in self.points] if is_block else [(source, point)]
            with self._watch(source), tracing.replaced(tracing.quiet()):
                for family, time in calls:
                    self._plain[family, time] = None
                    with suppress(Exception):
                        self._plain[family, time] = self._call(family, time, time)
        return self._plain[source, point]

    def trace(self, source: Family) -> list[Stretch] | Exception:
        """What the rule gives between the points, or the reason why that is unknown."""
        if source not in self._traces:
            with self._watch(source):
                families = self.blocks if source.kind == "block" else [source]
                self._traces |= {family: self._trace(family) for family in families}
                again = source.kind == "block" and (self._find_strays() | self._find_moving())
                while again:
                    self._traces |= {family: self._trace(family) for family in families}
                    again = self._find_moving()
        return self._traces[source]

    def _find_strays(self) -> bool:
        """Seen from another rule, a block's plain attribute `b.rate = sin(t)` would be a number."""
        traces = [trace for trace in self._traces.values() if isinstance(trace, list)]
        for name in {name for trace in traces for stretch in trace for name in stretch.formulas}:
            block, _, attribute = name.removeprefix(ATTRIBUTE).rpartition(".")
            if name.startswith(ATTRIBUTE) and block in self.inventory.families:
                stray = Stray(name.removeprefix(ATTRIBUTE))
                members = self.inventory.families[block].members.values()
                self._strays += [(member, attribute, stray) for member in members if attribute in vars(member)]
        return bool(self._strays)

    def _find_moving(self) -> bool:
        """Seen from another rule, a block's `Param(initialize=sin(t))` must be a symbol too."""
        count = len(self.moving)
        for block in self.blocks:
            trace = self._traces[block]
            for stretch in trace if isinstance(trace, list) else ():
                for name, formula in stretch.formulas.items():
                    family = self.inventory.families.get(name)
                    if family is None or family.kind not in ("var", "param") or name in self.moving:
                        continue
                    if formula.uses_time or formula.leaves or self._has_stepped(block, stretch, name):
                        self.moving.add(name)
                        self._strays += _without_values(family)
        return len(self.moving) > count

    def _has_stepped(self, block: Family, stretch: Stretch, name: str) -> bool:
        formula = stretch.formulas[name]
        return stretch.branched and (self.at_point(block, stretch.point) or {}).get(name, formula) != formula

    def _watch(self, source: Family) -> Any:
        if source.kind == "block":
            return model_kept(self.inventory.model, self.inventory.components)
        return values_kept()

    def _trace(self, source: Family) -> list[Stretch] | Exception:
        with suppress(Exception):
            return self._trace_with(source, lenient=False)
        try:
            return self._trace_with(source, lenient=True)
        except Exception as error:
            return error

    def _trace_with(self, source: Family, lenient: bool) -> list[Stretch]:
        """If `lenient`, listed Params are bare numbers, and other libraries take symbols."""

        def keeps_symbolic(param: Any) -> bool:
            return not lenient or is_function(param_rule(param)) or param.name in self._inputs

        tracer = tracing.Tracer(self.naming, keeps_symbolic, inlines_time=lenient)
        replacements = [*tracing.quiet(), (tracing.CURRENT, "tracer", tracer), *self._strays]
        if lenient:
            replacements += stand_ins() + (tracing.params_of_time() if source.kind == "block" else [])
        with tracing.replaced(replacements + (tracing.value_watch() if source.kind != "block" else [])):
            stretches = list(self._stretches(source))
            self._compare_with_plain_time(source, stretches, tracer)
            pinned = {t for s in stretches for f in s.formulas.values() for _, t in f.leaves if t != s.point}
            stretches = [self._set_moving(source, s, s.point in {self.points[0], *pinned}) for s in stretches]
        for member, _ in tracer.functions.values():
            if getattr(member, "fixed", True):
                raise NotSymbolic(f"it sets '{member.local_name}' to a function of time")
        for var in tracer.evaluated:
            name, time = self.naming.of(var)
            if time not in (None, self.points[0]) and (not var.fixed or var.parent_component().name in self._inputs):
                self.frozen[source.name] = name
        return stretches

    def _stretches(self, source: Family) -> Iterator[Stretch]:
        branches = 0
        starts = self.inventory.timetable.starts
        for (point, start), end in zip(starts.items(), [*list(starts.values())[1:], self.points[-1]], strict=True):
            while start < end:
                clock = Clock(point, start, end, self.points)
                formulas = self._call(source, point, clock)
                yield Stretch(start, clock.end, point, formulas, clock.was_compared, clock.was_looked_up)
                start = clock.end
                branches += start < end
                if branches > MAX_BRANCHES:
                    raise NotSymbolic(f"it branches on time more than {MAX_BRANCHES} times")

    def _compare_with_plain_time(self, source: Family, stretches: list[Stretch], tracer: tracing.Tracer) -> None:
        """A rule may tell a `Clock` from a number. Try one member of each component with a time between the points."""
        if self._compared.setdefault(id(source.component), source) is not source:
            return
        kept, count = dict(tracer.functions), len(tracer.evaluated)
        stretches = [stretch for stretch in stretches if not stretch.looked_up]
        for stretch in sorted(stretches, key=lambda s: s.start - s.end)[:PLAIN_TIMES]:
            time, plain = stretch.start + 0.382 * (stretch.end - stretch.start), None
            tracer.plain_time = time, Clock(stretch.point, stretch.start, stretch.end, self.points)
            with suppress(Exception):
                plain = self._call(source, stretch.point, time)
            tracer.plain_time, tracer.functions = None, dict(kept)
            check, traced = SpotCheck(self.inventory, time, stretch.point, stretch.formulas), stretch.formulas
            if plain is not None and (
                (source.kind != "block" and plain.keys() != traced.keys())
                or any(check.differ(traced[n], plain[n]) for n in plain.keys() & traced)
            ):
                raise NotSymbolic(f"it tests the type of t, and gives something else for the plain number {time:.3g}")
        del tracer.evaluated[count:]

    def _set_moving(self, source: Family, stretch: Stretch, ambiguous: bool) -> Stretch:
        """Mark the leaves that move with time. To tell `x[t]` from `x[0]`, ask again at another point."""
        others: dict[str, Formula] = {}
        other = self.points[-1] if stretch.point != self.points[-1] else self.points[0]
        if ambiguous:
            with suppress(Exception):
                others = self._call(source, other, Clock(other, stretch.start, stretch.end, self.points))
        formulas = {}
        for name, formula in stretch.formulas.items():
            again = others.get(name, formula)
            if again is not formula and len(again.leaves) == len(formula.leaves):
                pairs = zip(formula.leaves, again.leaves, strict=True)
                formulas[name] = formula._replace(leaves=tuple(self._merge(*pair, stretch) for pair in pairs))
            elif any(t == stretch.point for _, t in again.leaves) and again is not formula:
                raise NotSymbolic(f"'{name}' refers to t = {stretch.point:g} and changes its form with time")
            else:
                formulas[name] = formula.retimed(stretch.point, NOW)
        return stretch._replace(formulas=formulas)

    def _merge(self, leaf: tuple, again: tuple, stretch: Stretch) -> tuple:
        name, time = leaf
        if leaf == again:
            return leaf
        if time == stretch.point:
            return name, NOW
        family = self.inventory.families.get(name)
        if time is None and family is not None and family.kind != "param":
            raise NotSymbolic(f"it picks '{name}' by time, which is not indexed by the ContinuousSet")
        return leaf

    def _call(self, source: Family, point: Any, time: Any) -> dict[str, Formula]:
        component, index = source.component, self.inventory.index_at(source, time)
        if source.kind == "block":
            return self._call_block(component, self.inventory.index_at(source, point), index)
        result = rule_of(source)(component.parent_block(), index)
        if result is IndexedComponent.Skip:
            return {}
        return {source.name: formula_of(source.kind, result, self.naming)}

    def _call_block(self, component: Any, key: Any, index: Any) -> dict[str, Formula]:
        """Build the block anew, in the place of its member so that the rule finds it there."""
        member = component._data[key]
        scratch = component._data[key] = component._ComponentDataClass(component)
        try:
            scratch._index = index
            built = component._rule(scratch, index)
            if built is not scratch and isinstance(built, BlockData):
                scratch.transfer_attributes_from(built)
            tracer = tracing.CURRENT.tracer
            return dict(formulas_in(scratch, self.naming, tracer.functions if tracer else {}))
        finally:
            component._data[key] = member
