"""The steady state of a dynamic Pyomo model."""

from dataclasses import replace
from typing import Any

from pyomo_daeo.errors import ModelError
from pyomo_daeo.modeling.reading.reader import read
from pyomo_daeo.results.result import Result
from pyomo_daeo.studies.keywords import members_of, options_from
from pyomo_daeo.studies.simulate import complete, result_of


def steady_state(m: Any, **options: Any) -> Result:
    """Where `m` comes to rest if time and the inputs stand still at the first time, as a `Result` with that one time.

    Initial values are guesses, and may be left out unless they give what the dynamics conserve. A state that
    feeds nothing back, such as a running total, keeps its initial value. `m` stays as is.

    Args:
        options: As for `simulate`, with `inputs` and `sensitivities`, and without `start`.

    Raises:
        ModelError: The model or an option cannot be used.
        SimulationError: No steady state was found. `partial` is the last point on the way to one.
    """
    if "start" in options:
        raise ModelError("steady_state has no option 'start'. It begins from the model's initial values.")
    inputs, sensitivities, _ = (options.pop(name, None) for name in ("inputs", "sensitivities", "progress"))
    settings, varied = options_from(options | {"start": "steady"}), members_of(sensitivities, m)
    reading = read(m, inputs, varied)
    reading = replace(reading, model=replace(reading.model, points=reading.model.points[:1]))
    return result_of(*complete(reading, settings, False), reading, varied)
