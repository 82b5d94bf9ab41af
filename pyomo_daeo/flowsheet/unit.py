"""What every unit is made with: a Pyomo block, its specifications and its equations."""

import inspect
import math
from collections.abc import Callable
from functools import wraps
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.dae import ContinuousSet

from pyomo_daeo.arguments import finite_array, number
from pyomo_daeo.errors import ModelError

ATMOSPHERE, AMBIENT = 101325.0, 298.15  # Pa, K
SPECIFICATION = "A specification: fix it, or give it an equation."


def Flowsheet(mixture: Any, horizon: Any) -> pyo.ConcreteModel:
    """A model with the `mixture` and the time set `t`, from 0 to `horizon` or through a list of times."""
    times = finite_array("horizon", horizon)
    m = pyo.ConcreteModel("flowsheet")
    m.t = ContinuousSet(initialize=times.tolist() if times.ndim else [0, number("horizon", horizon, positive=True)])
    m.mixture = mixture
    return m


def unit(build: Callable[..., None]) -> Any:
    """Turn `build(b, time, **options)` into a function of the options that returns a block for a model to hold.

    That function also takes sets to index the block by, and a `mixture` other than that of the blocks around it.
    `build` finds it as `b.mixture`, and its components as `b.components`. One unit extends another by its `.build`.
    """

    def check(options: dict[str, Any]) -> None:
        try:
            inspect.signature(build).bind(None, None, **options)
        except TypeError as error:
            known = ", ".join(list(inspect.signature(build).parameters)[2:])
            raise ModelError(f"{build.__name__}: {error}. Its options are {known}.") from None

    def fill(b: Any, time: Any, **options: Any) -> None:
        check(options)
        build(b, time, **options)

    @wraps(build)
    def declare(*sets: Any, mixture: Any = None, **options: Any) -> Any:
        check(options)

        def rule(b: Any, *index: Any) -> None:
            b.mixture = mixture or _mixture_around(b)
            b.components = tuple(getattr(b.mixture, "species", ()))
            build(b, time_of(b), **options)

        return pyo.Block(*sets, rule=rule)

    vars(declare)["build"] = fill
    return declare


def _mixture_around(b: Any) -> Any:
    while (b := b.parent_block()) is not None:
        if hasattr(b, "mixture"):
            return b.mixture
    return None


def time_of(b: Any) -> Any:
    """The `ContinuousSet` of the nearest block around `b` that has one."""
    outer = b
    while (outer := outer.parent_block()) is not None:
        for time in outer.component_objects(ContinuousSet, descend_into=False):
            return time
    raise ModelError(f"'{b.name}' needs a model with a ContinuousSet for time, such as Flowsheet(mixture, horizon).")


def components_of(b: Any) -> tuple[str, ...]:
    if not b.components:
        raise ModelError(f"'{b.name}' needs a Mixture. Pass mixture=, or make the model with Flowsheet(mixture, ...).")
    return tuple(b.components)


def names_in(b: Any, option: str, names: Any, least: int = 0) -> tuple[str, ...]:
    """The names of some ports. One may be given without a list."""
    found = (names,) if isinstance(names, str) or not hasattr(names, "__iter__") else tuple(names)
    if not all(isinstance(name, str) for name in found) or len(set(found)) < max(len(found), least):
        raise ModelError(f"{option} of '{b.name}' must list {least} or more different names; got {names!r}.")
    return found


def checked(b: Any, name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    read = number(f"{name} of '{b.name}'", value)
    if not low <= read <= high:
        raise ModelError(f"{name} of '{b.name}' must lie from {low:g} to {high:g}, but is {read:g}.")
    return read


def specify(b: Any, name: str, value: Any, *sets: Any, low: float = -math.inf, high: float = math.inf) -> None:
    """Add the specification `name`, a `Var` over the `sets`.

    A number fixes it, and None leaves it to another equation. It equals anything else that `define` takes.
    """
    var = pyo.Var(*sets, doc=SPECIFICATION)
    b.add_component(name, var)
    if callable(value) or isinstance(value, (IndexedComponent_slice, pyo.Component)):
        define(b, **{name: value})
    elif value is not None:
        var.fix(checked(b, name, value, low, high))


def define(b: Any, port: str | None = None, /, **values: Any) -> None:
    """Add an equation for each named `Var` of the unit `b`, or of its `port`.

    A value is a rule `f(b, t, ...)`, a component or slice with the same indices, a scalar expression, or a number.
    """
    for name, value in values.items():
        label = f"{port}_{name}" if port else name
        var = getattr(b.component(port) if port else b, name)
        rule = _equation(port, name, _as_rule(b, label, value), var.is_indexed())
        b.add_component(f"{label}_eq", pyo.Constraint(*[var.index_set()] * var.is_indexed(), rule=rule))


def _as_rule(b: Any, label: str, value: Any) -> Callable:
    """Rules reach components through their block alone, so that a clone's use the clone's."""
    if isinstance(value, IndexedComponent_slice) or (isinstance(value, pyo.Component) and value.is_indexed()):
        b.add_component(f"{label}_source", pyo.Reference(value))
        return lambda b, *index: b.component(f"{label}_source")[index]
    if hasattr(value, "is_expression_type"):
        b.add_component(f"{label}_source", pyo.Expression(expr=value))
        return lambda b, *index: b.component(f"{label}_source")
    return value if callable(value) else lambda b, *index: value


def _equation(port: str | None, name: str, value: Callable, is_indexed: bool) -> Callable:
    def rule(b: Any, *index: Any) -> Any:
        var = getattr(b.component(port) if port else b, name)
        return var[index] == value(b, *index) if is_indexed else var == value(b)

    return rule
