"""Simulates a Pyomo model."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from pyomo_daeo.errors import ModelError, SimulationError
from pyomo_daeo.modeling.arcs import advice_on
from pyomo_daeo.modeling.reading.outer_inequalities import warn_of_violations
from pyomo_daeo.modeling.reading.reader import Reading, read
from pyomo_daeo.results.result import Result
from pyomo_daeo.results.sensitivities import Sensitivities
from pyomo_daeo.studies.keywords import members_of, options_from
from pyomo_daeo.studies.progress import progress_bar

if TYPE_CHECKING:  # the engine loads Numba, which a script that only builds a model does not need
    from pyomo_daeo.integrate.driver import Run
    from pyomo_daeo.integrate.options import Options
    from pyomo_daeo.integrate.trajectory import Trajectory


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


def result_of(run: "Run", trajectory: "Trajectory", reading: Reading, varied: list) -> Result:
    """A complete run, with its derivatives by the `varied` members."""
    if reading.limits:
        warn_of_violations(reading.limits, Result(trajectory, reading))
    if not varied:
        return Result(trajectory, reading)
    from pyomo_daeo.sensitivity.differentiation import differentiate
    from pyomo_daeo.sensitivity.tangents import Tangents

    assert run.history is not None
    try:
        tangents = Tangents(differentiate(run, reading.locations), run.history, trajectory)
    except SimulationError as failure:
        failure.partial = Result(trajectory, reading)
        raise
    return Result(trajectory, reading, Sensitivities.by(varied, tangents))


def complete(reading: Reading, options: "Options", progress: bool | None) -> tuple["Run", "Trajectory"]:
    """Run the model to its end."""
    points = reading.model.points
    with progress_bar(progress, points[0], points[-1]) as advance, partial_as_result(reading):
        run = _set_up(reading, options)
        return run, run.complete(advance)


@contextmanager
def partial_as_result(reading: Reading) -> Iterator[None]:
    """Turn the trajectory that a run leaves when it stops early into a `Result`."""
    try:
        yield
    except (SimulationError, KeyboardInterrupt) as stop:
        partial = getattr(stop, "partial", None)
        vars(stop)["partial"] = None if partial is None else Result(partial, reading)
        raise


def _set_up(reading: Reading, options: "Options") -> "Run":
    from pyomo_daeo.integrate.driver import Run

    try:
        return Run(reading.model, options)
    except ModelError as error:
        error.args = (advice_on(reading.source) + str(error),)
        raise
