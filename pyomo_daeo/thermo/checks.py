"""Checks of users' numbers, with errors that name the argument."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyomo_daeo.errors import ModelError


def finite_array(name: str, values: Any) -> np.ndarray:
    """Return a float copy of `values`, all finite."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"{name} must hold numbers, in rows of equal length; got {values!r}.") from None
    if not np.isfinite(array).all():
        raise ModelError(f"{name} must be finite; got {values!r}.")
    return array


def number(name: str, value: Any, positive: bool = False) -> float:
    """Return `value` as one finite float."""
    array = finite_array(name, value)
    if array.ndim:
        raise ModelError(f"{name} must be one number; got {value!r}.")
    if positive and not float(array) > 0:
        raise ModelError(f"{name} must be positive (in SI units); got {value!r}.")
    return float(array)


def vector(name: str, values: Any, size: int | None = None, positive: bool = False) -> np.ndarray:
    """Return one finite number for each component."""
    array = finite_array(name, values)
    if array.ndim != 1 or not array.size or size not in (None, array.size):
        count = "" if size is None else f" ({size})"
        raise ModelError(f"{name} must list one number per component{count}; got shape {array.shape}.")
    if positive and array.min() <= 0:
        raise ModelError(f"{name} must be positive; {name}[{array.argmin()}] is {array.min():g}.")
    return array


def interaction_matrix(name: str, values: Any, size: int | None = None) -> np.ndarray:
    """Return a square matrix with a zero diagonal; None stands for all zeros."""
    if values is None and size is not None:
        return np.zeros((size, size))
    matrix = square_matrix(name, values, size)
    if matrix.diagonal().any():
        raise ModelError(
            f"{name} must have a zero diagonal, as a component does not interact with itself; "
            f"got {matrix.diagonal().tolist()}."
        )
    return matrix


def square_matrix(name: str, values: Any, size: int | None = None) -> np.ndarray:
    """Return a finite matrix with a row and a column for each component."""
    matrix = finite_array(name, values)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or size not in (None, len(matrix)):
        shape = "a square" if size is None else f"a {size} by {size}"
        raise ModelError(f"{name} must be {shape} matrix, one row per component; got shape {matrix.shape}.")
    return matrix


def interaction_pair(model: str, a: Any, b: Any, size: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrices of a + b/T, of which one may be left out."""
    if a is None and b is None:
        raise ModelError(f"{model} needs the matrix a, the matrix b, or both.")
    if a is None:
        size = len(interaction_matrix(f"{model} b", b, size))
    a = interaction_matrix(f"{model} a", a, size)
    return a, interaction_matrix(f"{model} b", b, len(a))


def component_names(components: Any) -> tuple[str, ...]:
    """Return the names as a tuple of distinct strings."""
    ordered = hasattr(components, "__iter__") and not isinstance(components, str | set | frozenset)
    names = tuple(components) if ordered else ()
    if not names or not all(isinstance(name, str) for name in names):
        raise ModelError(f"components must be a list of names, such as ['water']; got {components!r}.")
    for name in names:
        if names.count(name) > 1:
            raise ModelError(f"Component {name!r} is repeated; list each component once.")
    return tuple(map(str, names))


def amounts(name: str, values: Any, components: Sequence[str]) -> np.ndarray:
    """Return amounts in the order of `components`, from a list or by name (a missing name is zero)."""
    if isinstance(values, Mapping) or _is_labelled(values):
        values = _in_order(name, dict(values), components)
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be a list of numbers or a dict by name; got {values!r}.") from None
    if array.shape != (len(components),):
        raise ModelError(f"{name} must hold one amount for each of {list(components)}; got {values!r}.")
    for component, amount in zip(components, array.tolist(), strict=True):
        if not 0 <= amount < np.inf:
            raise ModelError(f"The amount of {component!r} in {name} is {amount}; it must be finite and >= 0.")
    if not array.any():
        raise ModelError(f"All amounts in {name} are zero; give at least one positive amount.")
    return array


def _is_labelled(values: Any) -> bool:
    """Whether `values` is like a pandas Series with names for its index."""
    return hasattr(values, "to_dict") and any(isinstance(key, str) for key in values.to_dict())


def _in_order(name: str, by_name: dict, components: Sequence[str]) -> list:
    for key in by_name:
        if key not in components:
            raise ModelError(f"Unknown component {key!r} in {name}; the mixture has {list(components)}.")
    return [by_name.get(component, 0.0) for component in components]


def per_component(name: str, values: Any, components: Sequence[str]) -> list:
    """Return one entry for each component, from a list or a dict by name."""
    if isinstance(values, Mapping):
        if missing := [component for component in components if component not in values]:
            raise ModelError(f"{name} has no entry for {missing}; give one for every component.")
        return _in_order(name, dict(values), components)
    if not hasattr(values, "__len__") or len(values) != len(components):
        raise ModelError(f"{name} must list one entry for each of {list(components)}; got {values!r}.")
    return list(values)


def temperature_range(name: str, values: Any) -> tuple[float, float]:
    """Return (lowest, highest)."""
    limits = finite_array(name, values)
    if limits.shape != (2,) or not 0 <= limits[0] < limits[1]:
        raise ModelError(f"{name} must be a pair (lowest, highest), in K; got {values!r}.")
    return float(limits[0]), float(limits[1])
