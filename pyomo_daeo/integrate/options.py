"""The options of a run."""

import math
import numbers
from dataclasses import dataclass

from pyomo_daeo.criteria.protocol import Settings
from pyomo_daeo.errors import ModelError
from pyomo_daeo.search.limits import MAX_BOXES, Limits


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

    def __post_init__(self) -> None:
        choices = {
            "method": ("radau", "trapezoid"),
            "proof": ("continuous", "steps", "none"),
            "events": (True, False),
        }
        for name, allowed in choices.items():
            if getattr(self, name) not in allowed:
                raise ModelError(f"{name}={getattr(self, name)!r} is unknown. Use {' or '.join(map(repr, allowed))}.")
        for name in ("rtol", "atol", "step", "gap", "max_boxes", "max_steps"):
            value = getattr(self, name)
            is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
            if is_number and (0 < value < math.inf or (name == "atol" and value == 0)):
                continue
            if value is not None or name not in ("atol", "step", "gap"):
                raise ModelError(f"{name}={value!r} cannot be used. Give a positive, finite number.")
        if not 1e-14 <= self.rtol < 1:
            raise ModelError(
                f"rtol={self.rtol!r} cannot be met in double precision. Give a value from 1e-14 to below 1."
            )
        if self.method == "trapezoid" and self.step is None:
            raise ModelError('method="trapezoid" runs at a fixed step. Give step=, or use method="radau".')

    def settings(self, dynamic: bool) -> Settings:
        timed = dynamic and self.events and self.proof == "continuous"
        return Settings(Limits(self.gap, int(self.max_boxes)), self.rtol, self.step is None, timed)
