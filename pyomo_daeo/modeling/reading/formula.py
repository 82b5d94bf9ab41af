"""Pyomo expressions as flat lists of steps, which compare by value and need no recursion."""

import math
from typing import Any, NamedTuple

from pyomo.core import expr as ex
from pyomo.core.base.units_container import _PyomoUnit
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.numvalue import native_logical_types, native_numeric_types
from pyomo.core.expr.relational_expr import NotEqualExpression, tuple_to_relational_expr

from pyomo_daeo.modeling.naming import Naming, Place
from pyomo_daeo.modeling.reading.symbolic_time.clock import Clock, Delayed, Placeholder, Stray

NOW = "now"
"""The time of a leaf that moves with the equation, unlike the `m.x[0]` in `m.x[t] - m.x[0]`."""

_OPERATIONS = (
    (ex.SumExpression, "sum"),
    (ex.ProductExpression, "product"),
    (ex.DivisionExpression, "division"),
    (ex.PowExpression, "power"),
    (ex.NegationExpression, "negation"),
    (ex.UnaryFunctionExpression, "function"),
    (ex.Expr_ifExpression, "if"),
    (MaxExpression, "max"),
    (MinExpression, "min"),
    (ex.InequalityExpression, "ordered"),
    (ex.RangedExpression, "ordered"),
    (ex.EqualityExpression, "equal"),
    (NotEqualExpression, "unequal"),
    (ex.AndExpression, "and"),
    (ex.OrExpression, "or"),
    (ex.NotExpression, "not"),
    (ex.XorExpression, "xor"),
)


class Formula(NamedTuple):
    """Each step is (operation, detail, positions of its arguments); `roots` are the positions of the results.

    The steps "number" and "leaf" take the next of `numbers` and `leaves`. `sense` is "==" or "<=" where the
    results are a constraint's residuals.
    """

    steps: tuple[tuple[str, Any, tuple[int, ...]], ...]
    numbers: tuple[float, ...]
    leaves: tuple[Place, ...]
    roots: tuple[int, ...]
    sense: str = ""

    def retimed(self, old: Any, new: Any) -> "Formula":
        return self._replace(leaves=tuple((name, new if t == old else t) for name, t in self.leaves))

    @property
    def uses_time(self) -> bool:
        return any(step[0] == "time" for step in self.steps)


class _OperationByType(dict):
    def __missing__(self, kind: type) -> str | None:
        self[kind] = next((name for base, name in _OPERATIONS if issubclass(kind, base)), None)
        return self[kind]


_OPERATION = _OperationByType()


class _Flattener:
    def __init__(self, naming: Naming) -> None:
        self.naming = naming
        self.steps: list[tuple[str, Any, tuple[int, ...]]] = []
        self.numbers: list[float] = []
        self.leaves: list[Place] = []
        self._shared: dict[int, int] = {}

    def step(self, operation: str, detail: Any = None, args: tuple[int, ...] = ()) -> int:
        self.steps.append((operation, detail, args))
        return len(self.steps) - 1

    def add(self, root: Any) -> int:
        done: list[int] = []
        stack = [(root, False)]
        while stack:
            node, expanded = stack.pop()
            operation = _OPERATION[type(node)]
            if operation is None:
                if _is_anonymous(node):
                    stack.append((node.expr, False))
                else:
                    done.append(self._leaf(node))
            elif operation == "if" and type(node.arg(0)) in native_logical_types:
                stack.append((node.arg(1 if node.arg(0) else 2), False))
            elif expanded:
                split = len(done) - node.nargs()
                self._shared[id(node)] = self.step(operation, _detail(operation, node), tuple(done[split:]))
                done[split:] = [self._shared[id(node)]]
            elif id(node) in self._shared:
                done.append(self._shared[id(node)])
            else:
                stack.append((node, True))
                stack += [(arg, False) for arg in reversed(node.args)]
        return done[0]

    def _leaf(self, node: Any) -> int:
        if type(node) in native_numeric_types or type(node) in native_logical_types:
            return self._number(node)
        if type(node) is Clock:
            return self.step("time")
        if type(node) is _PyomoUnit:
            return self._number(1.0)
        if type(node) is Placeholder:
            self.leaves.append(self.naming.at(node.component, node.index))
        elif type(node) is Delayed:
            self._leaf(node.member)
            self.leaves[-1] = self.leaves[-1][0], node.lag
            return len(self.steps) - 1
        elif type(node) is Stray:
            self.leaves.append((node.label, None))
        elif hasattr(node, "parent_component"):
            if not node.is_potentially_variable() and node.is_constant():
                return self._leaf(node())
            self.leaves.append(self.naming.of(node))
        elif isinstance(node, (ex.numvalue.NumericConstant, ex.boolean_value.BooleanConstant)):
            return self._number(node())
        elif ex.numvalue.check_if_numeric_type(node):
            return self._number(node)
        else:
            return self.step("unsupported", _describe(node))
        return self.step("leaf")

    def _number(self, value: Any) -> int:
        if value != value:
            return self.step("unsupported", "NaN")
        self.numbers.append(float(value))
        return self.step("number")

    def finish(self, roots: list[int], sense: str = "") -> Formula:
        return Formula(tuple(self.steps), tuple(self.numbers), tuple(self.leaves), tuple(roots), sense)


def _is_anonymous(node: Any) -> bool:
    """Whether `node` is a named expression that belongs to no model."""
    if type(node) in native_numeric_types or not hasattr(node, "expr"):
        return False
    return not hasattr(node, "parent_block") or node.parent_component() is None or node.parent_block() is None


def _detail(operation: str, node: Any) -> Any:
    if operation == "function":
        return node.getname()
    if operation == "ordered":
        return node.strict if isinstance(node.strict, tuple) else (node.strict,)
    return None


def _describe(node: Any) -> str:
    if isinstance(node, ex.ExternalFunctionExpression):
        return f"the ExternalFunction '{node.getname()}', which cannot be differentiated and bounded"
    return "something without a value" if node is None else f"an object of type {type(node).__name__}"


def flatten(expression: Any, naming: Naming) -> Formula:
    flattener = _Flattener(naming)
    return flattener.finish([flattener.add(expression)])


def sense_of(relation: Any) -> str:
    if isinstance(relation, ex.RangedExpression):
        lower, _, upper = relation.args
        same = lower is upper or ({type(lower), type(upper)} <= native_numeric_types and lower == upper)
        return "==" if same else "<="
    return "==" if isinstance(relation, ex.EqualityExpression) else "<="


def flatten_relation(relation: Any, naming: Naming) -> Formula:
    """The residuals of a constraint: one for an equation, and one for each finite side of an inequality."""
    if type(relation) is tuple:
        relation = tuple_to_relational_expr(relation)
    flattener, sense, sides = _Flattener(naming), sense_of(relation), relation.args
    sides = sides[:2] if sense == "==" else [side for side in sides if not _is_open(side)]
    positions = [flattener.add(side) for side in sides]
    pairs = zip(positions, positions[1:], strict=False)
    return flattener.finish([flattener.step("difference", None, pair) for pair in pairs], sense)


def formula_of(kind: str, expression: Any, naming: Naming) -> Formula:
    return (flatten_relation if kind == "constraint" else flatten)(expression, naming)


def _is_open(side: Any) -> bool:
    return side is None or (type(side) in native_numeric_types and math.isinf(side))
