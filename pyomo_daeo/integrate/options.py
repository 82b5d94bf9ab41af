"""The options of a run."""

import math
from dataclasses import dataclass

from pyomo_daeo.arguments import choice, count, number
from pyomo_daeo.criteria.protocol import Settings
from pyomo_daeo.errors import ModelError
from pyomo_daeo.integrate.trajectory import LastPoint
from pyomo_daeo.search.limits import MAX_BOXES, Limits

_CHOICES = {"method": ("radau", "trapezoid"), "proof": ("continuous", "steps", "none"), "events": (True, False)}
# Below this, rounding alone exceeds the tolerance.
LEAST_RTOL = 1e-14


@dataclass(frozen=True)
class Options:
    """`atol` defaults to a small fraction of `rtol` times each variable's own size. `step` fixes the step size."""

    method: str = "radau"
    rtol: float = 1e-6
    atol: float | None = None
    step: float | None = None
    events: bool = True
    proof: str = "continuous"
    gap: float | None = None
    max_boxes: int = MAX_BOXES
    max_steps: int = 1_000_000
    start: str | LastPoint | None = None

    def __post_init__(self) -> None:
        read = {name: choice(name, getattr(self, name), allowed) for name, allowed in _CHOICES.items()}
        read |= {name: count(name, math.ceil(number(name, getattr(self, name)))) for name in ("max_boxes", "max_steps")}
        for name in ("rtol", "atol", "step", "gap"):
            if (value := getattr(self, name)) is not None or name == "rtol":
                read[name] = number(name, value, positive=name != "atol")
        vars(self).update(read)
        if self.atol is not None and self.atol < 0:
            raise ModelError(f"atol must not be negative; got {self.atol!r}.")
        if not (self.start is None or isinstance(self.start, LastPoint) or str(self.start) == "steady"):
            given = repr(self.start) if isinstance(self.start, str) else f"<{type(self.start).__name__}>"
            raise ModelError(f'start={given} is unknown. Use "steady", or the Result of an earlier run.')
        if not LEAST_RTOL <= self.rtol < 1:
            raise ModelError(
                f"rtol={self.rtol!r} cannot be met in double precision. Give a value from {LEAST_RTOL:g} to below 1."
            )
        if self.method == "trapezoid" and self.step is None:
            raise ModelError('method="trapezoid" runs at a fixed step. Give step=, or use method="radau".')

    def settings(self, dynamic: bool) -> Settings:
        timed = dynamic and self.events and self.proof == "continuous"
        limits, resumed = Limits(self.gap, self.max_boxes), isinstance(self.start, LastPoint)
        return Settings(limits, self.rtol, self.step is None, timed, atol=self.atol or 0.0, resumed=resumed)
