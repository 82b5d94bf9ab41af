"""Simulates a Pyomo model."""

from collections.abc import Iterable
from typing import Any

from pyomo.core.base.component import ComponentBase
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from pyomo_daeo.errors import SimulationError
from pyomo_daeo.modeling.progress import progress_bar
from pyomo_daeo.modeling.reader import Reading, read
from pyomo_daeo.modeling.result import Result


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

    Raises:
        ModelError: The model or an option cannot be used.
        SimulationError: The run stopped early. Like a KeyboardInterrupt, it holds the result so far as
            `partial`.
    """
    from pyomo_daeo.integrate.options import Options

    given = {"max_boxes": max_boxes, "max_steps": max_steps}
    budgets: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    options = Options(
        method=method, rtol=rtol, atol=atol, step=step, events=events, proof=proof, gap=gap, **budgets
    )
    return run(read(m, inputs, members_of(sensitivities)), options, progress)


def run(reading: Reading, options: Any, progress: bool | None = None) -> Result:
    # The engine loads Numba, which a script that only builds a model does not need.
    from pyomo_daeo.integrate.driver import integrate

    points = reading.model.points
    with progress_bar(progress, points[0], points[-1]) as advance:
        try:
            return Result(integrate(reading.model, options, advance), reading)
        except (SimulationError, KeyboardInterrupt) as stop:
            partial = getattr(stop, "partial", None)
            vars(stop)["partial"] = None if partial is None else Result(partial, reading)
            raise


def members_of(components: Any) -> list:
    """The single members of a component, a slice, or a list of them."""
    if components is None:
        return []
    if isinstance(components, (ComponentBase, IndexedComponent_slice, str)) or not isinstance(
        components, Iterable
    ):
        components = [components]
    members = []
    for component in components:
        if isinstance(component, IndexedComponent_slice):
            members += list(component)
        elif isinstance(component, ComponentBase) and component.is_indexed():
            members += component.values()
        else:
            members.append(component)
    return members
