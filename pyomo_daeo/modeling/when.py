"""The Pyomo component that declares a discrete action."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, IndexedBlock, ScalarBlock
from pyomo.core.base.component import ModelComponentFactory
from pyomo.core.expr.numvalue import native_numeric_types

from pyomo_daeo.errors import ModelError
from pyomo_daeo.modeling.blocks import EmbeddedBlock


class WhenData(BlockData):
    """One action."""


@ModelComponentFactory.register("An action that is carried out each time its condition turns true.")
class When(EmbeddedBlock):
    """An action that fires each time its `condition` turns true, and at the start if it is true then.

    `condition` and `assign` are called like the rule of a `Constraint` over the same sets. `assign` returns pairs
    of a `Var`'s member and its new value, which is taken just before the event. A state is reset, and a `Var`
    without an equation is held between events. With `stop`, the run ends at the event.
    """

    _ComponentDataClass = WhenData

    def __init__(
        self, *indices: Any, condition: Callable, assign: Callable | None = None, stop: bool = False, **kwargs: Any
    ) -> None:
        for role, rule in (("condition", condition), ("assign", assign or condition)):
            if not callable(rule) or hasattr(rule, "is_expression_type"):
                raise ModelError(f"A When's {role} must be a rule, such as lambda m, t: ..., but is {rule}.")
        if not isinstance(stop, (bool, np.bool_)):
            raise ModelError(f"A When's stop must be True or False, but is {stop!r}.")
        base = ScalarBlock if isinstance(self, ScalarBlock) else IndexedBlock
        base.__init__(self, *indices, rule=_WhenRule(condition, assign), **kwargs)
        self._stops = bool(stop)


class ScalarWhen(ScalarBlock, WhenData, When):
    __init__ = When.__init__


class IndexedWhen(IndexedBlock, When):
    __init__ = When.__init__


When._scalar_class, When._indexed_class = ScalarWhen, IndexedWhen


class _WhenRule:
    """Keeps the user's expressions as private `Expression`s, which are read between the points like any other."""

    def __init__(self, condition: Callable, assign: Callable | None) -> None:
        self.condition, self.assign = condition, assign

    def __call__(self, b: Any, *index: Any) -> None:
        arguments = b.parent_block(), *(index if b.parent_component().is_indexed() else ())
        condition = self.condition(*arguments)
        if isinstance(condition, (bool, np.bool_)):
            b._condition = pyo.Expression(expr=float(condition))
        elif _is_expression(condition):
            b._condition = pyo.Expression(expr=pyo.Expr_if(condition, 1, 0))
        else:
            raise _refuse(b, f"its condition gives {condition!r}. Return a comparison, such as m.x[t] >= 1")
        pairs = _pairs(b, self.assign(*arguments)) if self.assign else []
        b._targets = pyo.Expression(range(len(pairs)), initialize=dict(enumerate(target for target, _ in pairs)))
        b._new_values = pyo.Expression(range(len(pairs)), initialize=dict(enumerate(value for _, value in pairs)))


def _is_expression(given: Any) -> bool:
    return hasattr(given, "is_expression_type") and not (hasattr(given, "is_indexed") and given.is_indexed())


def _refuse(b: Any, problem: str) -> ModelError:
    return ModelError(f"When '{b.parent_component().name}': {problem}.")


def _pairs(b: Any, given: Any) -> list[tuple[Any, Any]]:
    wrong = _refuse(b, "assign must return pairs of a Var's member and its new value, such as [(m.open[t], 1)]")
    if not hasattr(given, "__iter__") or hasattr(given, "is_expression_type"):
        raise wrong
    pairs = list(given.items() if isinstance(given, Mapping) else given)
    if not all(isinstance(pair, (tuple, list)) and len(pair) == 2 for pair in pairs):
        raise wrong
    for target, value in pairs:
        if not (_is_expression(target) and target.is_variable_type()):
            raise _refuse(b, f"it assigns '{target}', which is not one member of a Var. Assign a Var at the time t")
        if not (_is_expression(value) or isinstance(value, (bool, np.number)) or type(value) in native_numeric_types):
            raise _refuse(b, f"it assigns {value!r} to '{target.name}'. Give a number or an expression")
    return [(target, value if _is_expression(value) else float(value)) for target, value in pairs]
