"""The gate for users' numbers. What passes is a plain float, int or array of doubles; the rest is refused by name.

`float` and NumPy would drop a unit, count a duration in nanoseconds, read under a mask, and keep single precision.
"""

import contextlib
import datetime
import reprlib
from collections.abc import KeysView, Mapping, Sequence, ValuesView
from types import GeneratorType
from typing import Any

import numpy as np

from pyomo_daeo.errors import ModelError

ENDLESS = 10**12
"""No run spends a larger budget, and this one can be multiplied by a window's steps within 64 bits."""

_UNIT_ATTRIBUTES = {"units", "unit", "_pint_unit"}  # as pint, Astropy and Pyomo call it


def real_array(name: str, values: Any) -> np.ndarray:
    """A copy in double precision, of any shape."""
    try:
        _refuse_misreadable(name, values)
        return np.array(values, dtype=float)
    except ModelError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise ModelError(
            f"{name} must be a finite number, or numbers in rows of equal length; got {_shown(values)}."
        ) from None


def finite_array(name: str, values: Any) -> np.ndarray:
    array = real_array(name, values)
    if not np.isfinite(array).all():
        raise ModelError(f"{name} must be finite; got {_shown(values)}.")
    return array


def number(name: str, value: Any, positive: bool = False) -> float:
    """One finite number."""
    if type(value) in (float, int) and 0 < value < 1e300:  # a quick flash would spend a tenth of its time here
        return float(value)
    array = finite_array(name, value)
    if array.ndim or isinstance(value, bool):
        raise ModelError(f"{name} must be one number; got {_shown(value)}.")
    if positive and not float(array) > 0:
        raise ModelError(f"{name} must be positive; got {value!r}.")
    return float(array)


def count(name: str, value: Any, least: int = 1) -> int:
    """A whole number, which may be written as 1e6. A huge one, such as `sys.maxsize`, becomes ENDLESS."""
    read = number(name, value)
    if read < least or not read.is_integer():
        raise ModelError(f"{name}={value!r} cannot be used. Give a whole number, {least} or more.")
    return min(int(read), ENDLESS)


def choice(name: str, value: Any, allowed: Sequence) -> Any:
    """The entry of `allowed` that `value` equals."""
    with contextlib.suppress(TypeError, ValueError):  # an array, or pandas' NA, has no truth value
        return allowed[allowed.index(value)]
    raise ModelError(f"{name}={_shown(value)} is unknown. Use {' or '.join(map(repr, allowed))}.")


def is_collection(keys: Any) -> bool:
    """Whether several keys are given. A name is iterable too, and so is a Pyomo component."""
    is_vector = hasattr(type(keys), "ndim") and keys.ndim == 1
    return is_vector or isinstance(keys, (list, tuple, KeysView, ValuesView, GeneratorType))


def by_label(name: str, values: Any) -> dict | None:
    """The entries of a dict, or of a pandas Series or table whose rows have names. None if they go by position."""
    if isinstance(values, Mapping):
        return dict(values)
    if not (hasattr(values, "iloc") and are_names(values.index)):
        return None
    if not values.index.is_unique:
        raise ModelError(f"{name} has the label {values.index[values.index.duplicated()][0]!r} twice. Keep one.")
    return {label: values.iloc[position] for position, label in enumerate(values.index)}


def are_names(labels: Any) -> bool:
    return any(isinstance(label, str) for label in labels)


def _refuse_misreadable(name: str, value: Any) -> None:
    if type(value) in (float, int) or (type(value) is np.ndarray and value.dtype == float):
        return
    if isinstance(value, (list, tuple)):
        for entry in value:
            _refuse_misreadable(name, entry)
        return
    dtype = getattr(value, "dtype", None)
    if isinstance(value, (datetime.timedelta, datetime.date)) or getattr(dtype, "kind", "") in ("m", "M"):
        raise ModelError(f"{name} is a date or a duration, {_shown(value)}. Give a number in the model's unit of time.")
    if _has_unit(value) or _has_unit(dtype):
        raise ModelError(
            f"{name} has a unit, {_shown(value)}, which would be lost. Convert it and give the plain number: "
            "in SI units for a mixture, and otherwise in the model's own."
        )
    if hasattr(value, "_mask") and np.any(value._mask):
        raise ModelError(f"{name} has a missing entry. Give a number for each.")
    array = np.asarray(value)
    if array.dtype.kind not in "iufObU" or value is None:
        raise TypeError
    for entry in array.flat if array.dtype.kind == "O" else ():
        if entry is not value:
            _refuse_misreadable(name, entry)


def _has_unit(value: Any) -> bool:
    """It does not ask the object, since a pandas Series would answer with an entry of that name."""
    own = getattr(value, "__dict__", ())
    return any(hasattr(type(value), attribute) or attribute in own for attribute in _UNIT_ATTRIBUTES)


def _shown(value: Any) -> str:
    return reprlib.repr(value) if isinstance(value, (list, tuple)) else " ".join(repr(value).split())[:200]
