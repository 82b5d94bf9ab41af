"""Simulates a Pyomo model."""

import dataclasses
import re
from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.component import ComponentBase
from pyomo.core.base.component_namer import index_repr
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from pyomo_daeo.errors import ModelError, SimulationError
from pyomo_daeo.modeling.arcs import advice_on
from pyomo_daeo.modeling.reading.inventory import Inventory
from pyomo_daeo.modeling.reading.outer_inequalities import warn_of_violations
from pyomo_daeo.modeling.reading.reader import Reading, read
from pyomo_daeo.modeling.spelling import Spellings
from pyomo_daeo.results.result import Result
from pyomo_daeo.results.sensitivities import Sensitivities
from pyomo_daeo.studies.progress import progress_bar


def simulate(
    m: Any,
    method: str = "radau",
    rtol: float = 1e-6,
    atol: float | None = None,
    step: float | None = None,
    events: bool = True,
    proof: str = "continuous",
    inputs: Any = None,
    sensitivities: Any = None,
    progress: bool | None = None,
    *,
    gap: float | None = None,
    max_boxes: int | None = None,
    max_steps: int | None = None,
    start: str | Result | None = None,
) -> Result:
    """Integrate `m` over its `ContinuousSet`, or solve it as a steady state if it has none. `m` stays as is.

    Args:
        method: "radau" (Radau IIA, order 5) or "trapezoid" (order 2).
        rtol, atol: Tolerances of the step control.
        step: A fixed step, in place of step control.
        events: Whether to locate each switch. Without, the order drops to 1.
        proof: "continuous" shows global optimality at every time, "steps" searches at the end of each
            step, and "none" only tracks minimisers.
        inputs: Values by component and time, `{m.u: {0: 1.0, 5: 2.0}}`. Each holds from its time on.
        sensitivities: Mutable `Param`s, fixed `Var`s and initial values to take derivatives with respect to.
        progress: Whether to show a progress bar. By default, long runs in a terminal do.
        gap: How far below the tracked minimum another may lie unnoticed.
        max_boxes, max_steps: The budgets of one search and of the run.
        start: "steady" starts from the steady state at the first time, as `steady_state` finds it. A `Result`
            starts from its end, with its states, phases and held variables, by name.

    Raises:
        ModelError: The model or an option cannot be used.
        SimulationError: The run stopped early. Like a KeyboardInterrupt, it holds the result so far as
            `partial`.
    """
    scheme = {"method": method, "rtol": rtol, "atol": atol, "step": step, "events": events, "start": start}
    options = options_from(scheme | {"proof": proof, "gap": gap, "max_boxes": max_boxes, "max_steps": max_steps})
    varied = members_of(sensitivities, m)
    reading = read(m, inputs, varied)
    return result_of(*complete(reading, options, progress), reading, varied)


def result_of(run: Any, trajectory: Any, reading: Reading, varied: list) -> Result:
    """A complete run, with its derivatives by the `varied` members."""
    if reading.limits:
        warn_of_violations(reading.limits, Result(trajectory, reading))
    if not varied:
        return Result(trajectory, reading)
    from pyomo_daeo.sensitivity.differentiation import differentiate
    from pyomo_daeo.sensitivity.tangents import Tangents

    try:
        tangents = Tangents(differentiate(run, reading.locations), run.history, trajectory)
    except SimulationError as failure:
        failure.partial = Result(trajectory, reading)
        raise
    return Result(trajectory, reading, Sensitivities.by(varied, tangents))


def options_from(given: dict[str, Any]) -> Any:
    """The integrator's options, from keywords of `simulate`."""
    from pyomo_daeo.integrate.options import Options

    known = [field.name for field in dataclasses.fields(Options)]
    for name in given.keys() - known:
        raise ModelError(f"'{name}' is not an option here. Those of a run are {', '.join(known)} and inputs.")
    if isinstance(start := given.get("start"), Result):
        given = given | {"start": start._last_point()}
    budgets = ("max_boxes", "max_steps")
    return Options(**{name: value for name, value in given.items() if value is not None or name not in budgets})


def complete(reading: Reading, options: Any, progress: bool | None) -> tuple[Any, Any]:
    """The finished `Run`, and its trajectory."""
    points = reading.model.points
    with progress_bar(progress, points[0], points[-1]) as advance:
        try:
            run = _set_up(reading, options)
            return run, run.complete(advance)
        except (SimulationError, KeyboardInterrupt) as stop:
            partial = getattr(stop, "partial", None)
            vars(stop)["partial"] = None if partial is None else Result(partial, reading)
            raise


def _set_up(reading: Reading, options: Any) -> Any:
    # The engine loads Numba, which a script that only builds a model does not need.
    from pyomo_daeo.integrate.driver import Run

    try:
        return Run(reading.model, options)
    except ModelError as error:
        error.args = (advice_on(reading.source) + str(error),)
        raise


def members_of(components: Any, m: Any) -> list:
    """The single members of a component, a slice, a name in the model `m`, or a list of them."""
    if components is None:
        return []
    if isinstance(components, (ComponentBase, IndexedComponent_slice, str)) or not isinstance(components, Iterable):
        components = [components]
    members = []
    for given in components:
        component = _named(given, m) if isinstance(given, str) else given
        if isinstance(component, IndexedComponent_slice) or isinstance(given, str):
            members += list(component)
        elif isinstance(component, ComponentBase) and component.is_indexed():
            members += [component[index] for index in component]
        else:
            members.append(component)
    return members


def _named(text: str, m: Any) -> list:
    inventory = Inventory(m)
    local_names = set(re.findall(r"\w+", text))
    members = {
        f"{component.name}{'' if index is None else index_repr(index)}": (component, index)
        for component in inventory.components + inventory.references
        if component.ctype is not pyo.Block and local_names.issuperset(re.findall(r"\w+", component.local_name))
        for index in component
    }
    found = [members[name] for name in Spellings(members).matching(text)]
    if not found:
        raise ModelError(f"'{text}' is not a Var or Param of this model.")
    return [component[index] for component, index in found]
