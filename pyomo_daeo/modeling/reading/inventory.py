"""One pass over a Pyomo model, which gathers its members into families: the same thing at different times."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr.visitor import identify_variables
from pyomo.dae import DerivativeVar, Integral
from pyomo.network import Arc

from pyomo_daeo.errors import ModelError
from pyomo_daeo.modeling.blocks import ArgminBlockData, EquilibriumBlockData
from pyomo_daeo.modeling.naming import Naming, as_tuple, param_indices
from pyomo_daeo.modeling.solver_guard import Marker
from pyomo_daeo.modeling.time_set import scheme_of, time_set_of, timetable_of
from pyomo_daeo.modeling.when import WhenData

_KINDS = {
    pyo.Var: "var",
    DerivativeVar: "var",
    pyo.Param: "param",
    pyo.Expression: "expression",
    Integral: "expression",
    pyo.Constraint: "constraint",
    pyo.Objective: "objective",
    pyo.Block: "block",
}


@dataclass(eq=False)
class Family:
    """The members that share a name, by point of the time set; without a time index, the one key is None."""

    name: str
    kind: str
    component: Any
    index: Any
    timed: bool
    owner: "Family | None"  # the active ArgminBlock around it
    root: "Family | None"  # the time-indexed block around it
    members: dict[Any, Any] = field(default_factory=dict)
    switched_off: set = field(default_factory=set)

    @property
    def active(self) -> dict[Any, Any]:
        return {t: member for t, member in self.members.items() if t not in self.switched_off}

    @property
    def first(self) -> Any:
        return self.members[min(self.members) if self.timed else None]


@dataclass(frozen=True)
class _Scope:
    active: bool
    owner: Family | None = None
    root: Family | None = None


class Inventory:
    """The families of the whole model that holds `block`. Only what lies in `block` counts as active."""

    def __init__(self, block: Any, timed: bool = True) -> None:
        if not isinstance(block, pyo.Block._ComponentDataClass):
            raise ModelError(f"Expected a Pyomo model or one of its blocks, but got {type(block).__name__}.")
        if not block.parent_component().is_constructed():
            raise ModelError(f"'{block.name}' is abstract. Pass the result of its create_instance().")
        self.naming = Naming(timed)
        self.families: dict[str, Family] = {}
        self.components: list[Any] = []
        self.references: list[Any] = []
        self.unsupported: list[Any] = []
        self.has_arcs = False
        self._target = block
        self.model = block.model()  # members refer to their blocks only weakly
        self.time_set = time_set_of(block) if timed else None
        self.points = [] if self.time_set is None else list(self.time_set)
        self.timetable = timetable_of(self.time_set)
        self._constraints: list[tuple[Any, _Scope]] = []
        queue = [(block.model(), _Scope(block is block.model()))]
        for inner, scope in queue:
            for component in inner.component_objects(descend_into=False):
                queue.extend(self._add_component(component, scope))
        for component, scope in self._constraints:
            self._add_constraint(component, scope)

    def of_kind(self, kind: str) -> Iterator[Family]:
        return (family for family in self.families.values() if family.kind == kind)

    def outer(self, kind: str) -> Iterator[Any]:
        """The active members outside the `ArgminBlock`s."""
        return (member for family in self.of_kind(kind) if family.owner is None for member in family.active.values())

    def assigned(self) -> set[str]:
        """The names of the variables that an active `When` assigns."""
        whens = (member for member in self.outer("block") if isinstance(member, WhenData))
        return {self.naming.of(target.expr)[0] for when in whens for target in when._targets.values()}

    def index_at(self, family: Family, time: Any) -> Any:
        """The index of the family's member at `time`, within a component that is itself indexed by time."""
        axis, index = self.naming.axis(family.component), as_tuple(family.index)
        assert axis is not None
        return (*index[:axis], time, *index[axis + 1 :]) if len(index) > 1 else time

    def derivatives(self) -> dict[str, tuple[str, int]]:
        """For each derivative in time, the variable that it belongs to and its order."""
        found = {}
        for family in self.of_kind("var"):
            if isinstance(family.component, DerivativeVar) and (order := self._order_in_time(family.component)):
                found[family.name] = self.naming.of(family.component.get_state_var()[family.index])[0], order
        return found

    def _order_in_time(self, derivative: Any) -> int:
        """0 for a derivative in another direction, which is an ordinary variable once that is discretised."""
        domains = derivative.get_continuousset_list()
        order = sum(self.time_set is not None and domain.name == self.time_set.name for domain in domains)
        if 0 < order < len(domains):
            raise ModelError(
                f"'{derivative.name}' is a mixed derivative. Declare the derivative in space, and then its own in time."
            )
        return order

    def is_integral_over_time(self, component: Any) -> bool:
        return isinstance(component, Integral) and component.get_continuousset() is self.time_set

    def _add_component(self, component: Any, scope: _Scope) -> list[tuple[Any, _Scope]]:
        """Record one component, and return the blocks in it that are still to be visited."""
        kind = _KINDS.get(component.ctype)
        if kind is None:
            self._add_other(component, scope)
            # A relaxed Disjunct is switched off, but the constraints that replace it use its variables.
            is_block = isinstance(component, pyo.Block) and not component.is_reference()
            return [(member, _Scope(False, None, scope.root)) for member in component.values()] if is_block else []
        if component.is_reference():
            self.references.append(component)
            return []
        self.components.append(component)
        if kind == "constraint":
            self._constraints.append((component, scope))
        elif kind == "param":
            for index in param_indices(component):
                self._add(kind, component, index, (component, index), scope)
        elif kind == "block":
            return [self._add_block(component, index, member, scope) for index, member in component.items()]
        else:
            for index, member in component.items():
                self._add(kind, component, index, member, scope)
        return []

    def _add_other(self, component: Any, scope: _Scope) -> None:
        if scope.active and isinstance(component, ActiveComponent) and component.active:
            if component.ctype is Arc:
                self.has_arcs |= any(arc.active for arc in component.values())
            elif component.ctype is not pyo.Suffix and not isinstance(component, Marker):
                self.unsupported.append(component)

    def _add(self, kind: str, component: Any, index: Any, member: Any, scope: _Scope) -> Family:
        name, time = self.naming.at(component, index)
        family = self.families.get(name)
        if family is None:
            family = Family(name, kind, component, index, time is not None, scope.owner, scope.root)
            self.families[name] = family
        if member is not None:
            family.members[time] = member
            family.owner = family.owner or scope.owner
            if kind in ("constraint", "objective", "block") and not (scope.active and member.active):
                family.switched_off.add(time)
        return family

    def _add_block(self, component: Any, index: Any, member: Any, scope: _Scope) -> tuple[Any, _Scope]:
        if member is self._target:
            scope = _Scope(True, None, scope.root)
        family = self._add("block", component, index, member, scope)
        active = scope.active and member.active
        if active and scope.owner and isinstance(member, (ArgminBlockData, EquilibriumBlockData, WhenData)):
            raise ModelError(
                f"'{family.name}' lies inside the ArgminBlock '{scope.owner.name}'. Embedded problems cannot "
                "be nested: declare them side by side, where one may use the other's variables."
            )
        owner = family if active and isinstance(member, ArgminBlockData) else scope.owner
        return member, _Scope(active, owner, scope.root or (family if family.timed else None))

    def _add_constraint(self, component: Any, scope: _Scope) -> None:
        if not (scope.active and component.active) or self._is_discretisation(component):
            return
        if self.points and scope.root is None and self.naming.axis(component) is None:
            self._find_copied_time_set(component)
        for index, member in component.items():
            self._add("constraint", component, index, member, scope)
        if self.naming.axis(component) is not None and len(component) < len(component.index_set()):
            # A rule that skips every point of the time set may still hold between them.
            for index in component.index_set():
                self._add("constraint", component, index, None, scope)

    def _is_discretisation(self, component: Any) -> bool:
        """Whether pyomo.dae made this constraint for time, going by how it names them."""
        if self.time_set is None or not scheme_of(self.time_set):
            return False
        name = component.local_name
        derivative = component.parent_block().component(name.removesuffix("_disc_eq"))
        if isinstance(derivative, DerivativeVar):
            return self._order_in_time(derivative) > 0
        return name.endswith(f"_{self.time_set.local_name}_cont_eq")

    def _find_copied_time_set(self, component: Any) -> None:
        """Recognise a rule over `m.t - {0}` or a list of the times: one index is its variables' time."""
        if not component.is_indexed() or component.rule is None or isinstance(component, pyo.ConstraintList):
            return
        indices = [as_tuple(index) for index in component]
        for axis in range(min(map(len, indices), default=0)):
            if {index[axis] for index in indices} | {self.points[0]} == set(self.points) and all(
                any(self.naming.of(var)[1] == index[axis] for var in identify_variables(member.expr))
                for index, member in zip(indices, component.values(), strict=True)
            ):
                self.naming.set_axis(component, axis)
                return


def stored_value(family: Family, time: Any) -> Any:
    """The value of a `Var`'s or `Param`'s member, or None. Unlike indexing, this creates no member."""
    member = family.members.get(time)
    if member is None or family.kind == "var":
        return getattr(member, "value", None)
    param, index = member
    if index in param._data:
        stored = param._data[index]
        return stored(exception=False) if hasattr(stored, "is_parameter_type") else stored
    rule = param_rule(param)
    value = None if rule is None else rule(param.parent_block(), index)
    return None if value is None or value is pyo.Param.NoValue else pyo.value(value)


def bounds_of(var: Any) -> tuple[float, float]:
    try:
        low, high = var.bounds
    except ValueError as error:
        raise ModelError(f"The bounds of '{var.name}' have no value: {error}") from error
    return -math.inf if low is None else float(low), math.inf if high is None else float(high)


def pinned_value(var: Any) -> float | None:
    """The value that equal bounds leave a variable."""
    if var._lb is None and var._ub is None:
        return None
    low, high = bounds_of(var)
    return low if low == high and math.isfinite(low) else None


def param_rule(param: Any) -> Any:
    """What gives a `Param` its value at an index that has none stored."""
    if param._rule is not None and not param._rule.contains_indices():
        return param._rule
    return getattr(param, "_default", None)


def is_function(rule: Any) -> bool:
    return rule is not None and not rule.constant() and not rule.contains_indices()
