"""An excess Gibbs energy that the user writes."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, Self

import casadi as ca
import numpy as np

from pyomo_daeo.errors import ModelError
from pyomo_daeo.thermo.models.activity import ActivityModel, ideal_mixing
from pyomo_daeo.thermo.models.model import register


@register
class ExcessGibbs(ActivityModel):
    """A user's own model: `function(T, x)` returns the molar excess Gibbs energy over RT.

    It is called with symbols (`x` is a NumPy array of them), so it may use arithmetic and the functions
    of NumPy or CasADi, but neither `math` nor `if`.
    """

    _is_tabulated = False

    def __init__(self, function: Callable[[Any, Any], Any], molar_volume: Any = None) -> None:
        if not callable(function):
            raise ModelError(f"ExcessGibbs needs a function of (T, x); got {function!r}.")
        super().__init__(None, molar_volume)
        self._function: Any = function

    def _for_mixture(self, components: Sequence[str], gases: Sequence[int]) -> Self:
        traced, size = super()._for_mixture(components, gases), len(components)
        traced._function = _trace(self._function, size)  # unlike a lambda, a CasADi function pickles
        _check_trace(self._function, traced._function, size)
        return traced

    def _mixing(self, n: ca.SX, T: ca.SX) -> ca.SX:
        total = ca.sum1(n)
        return total * self._function(T, n / total) + ideal_mixing(n)


_HOW_TO_WRITE = (
    "Write it as function(T, x) returning the number g^E/RT, with arithmetic and NumPy's functions "
    "(np.log, np.exp), and without `math`, `float` or `if`."
)


def _trace(function: Callable[[Any, Any], Any], size: int) -> ca.Function:
    T, x = ca.SX.sym("T"), ca.SX.sym("x", size)
    fractions = np.empty(size, dtype=object)
    for i in range(size):
        fractions[i] = x[i]
    try:
        # CasADi announces a change in how NumPy's functions treat its matrices; these are scalars.
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            return ca.Function("excess_gibbs", [T, x], [ca.reshape(ca.SX(function(T, fractions)), 1, 1)])
    except Exception as error:
        raise ModelError(f"The excess Gibbs function failed on symbols: {error!r}. {_HOW_TO_WRITE}") from error


def _check_trace(function: Callable[[Any, Any], Any], traced: ca.Function, size: int) -> None:
    """Refuse a function that symbols misread, or that is no excess property."""
    T = 298.15
    x = np.arange(1, size + 1) / np.arange(1, size + 1).sum()
    if not np.isclose(float(traced(T, x)), float(function(T, x)), rtol=1e-9):
        raise ModelError(f"The excess Gibbs function differs between numbers and symbols. {_HOW_TO_WRITE}")
    for pure in np.eye(size):
        if not abs(value := float(traced(T, pure))) < 1e-9:
            raise ModelError(
                f"The excess Gibbs function gives {value} at x = {pure.tolist()}, but must be 0 for a pure "
                "component. Leave out the ideal terms x log(x), and cancel any x[i]/x[i] by hand."
            )
