"""What a result can show, as a function of a point."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np


class Outputs:
    """An output that is a state has one of the `places` in a point, and any other has -1.

    Often only states are asked for. So the `function` is built when it is first needed, or pickled.
    """

    def __init__(self, build: Callable[[], ca.Function], places: np.ndarray) -> None:
        self._build, self.places = build, places

    @classmethod
    def of(cls, function: ca.Function) -> "Outputs":
        return cls(lambda: function, np.full(function.numel_out(0), -1))

    @cached_property
    def function(self) -> ca.Function:
        return self._build()

    def __reduce__(self) -> tuple[Any, ...]:
        return Outputs.of, (self.function,)
