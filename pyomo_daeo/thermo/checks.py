"""Checks of a mixture's lists and matrices, which go by position or by the components' names."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_daeo.arguments import are_names, by_label, real_array
from pyomo_daeo.arguments import finite_array as finite_array
from pyomo_daeo.arguments import number as number
from pyomo_daeo.errors import ModelError


def vector(name: str, values: Any, size: int | None = None, positive: bool = False) -> np.ndarray:
    """Return one finite number for each component."""
    labelled = by_label(name, values)
    array = finite_array(name, values if labelled is None else list(labelled.values()))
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
    if (rows := labelled_parameter(name, values)) is not None:
        if any(by_label(name, row) is None for row in rows.values()):
            raise ModelError(f"{name} has names for its rows, so its columns need them too.")
        values = [per_component(name, row, list(rows)) for row in rows.values()]
    elif isinstance(values, (list, tuple)) and any(by_label(name, row) is not None for row in values):
        raise ModelError(f"{name} has names for its columns, so its rows need them too.")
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
    if type(values) is list and len(values) == len(components) and all(map(_is_plain_amount, values)):
        return np.array(values, dtype=float)  # a quick flash would spend a tenth of its time below
    labelled = by_label(name, values)
    array = real_array(name, values if labelled is None else _in_order(name, labelled, components))
    if array.shape != (len(components),):
        raise ModelError(f"{name} must hold one amount for each of {list(components)}; got {values!r}.")
    for component, amount in zip(components, listed := array.tolist(), strict=True):
        if not 0 <= amount < np.inf:
            raise ModelError(f"The amount of {component!r} in {name} is {amount}; it must be finite and >= 0.")
    if not any(listed):
        raise ModelError(f"All amounts in {name} are zero; give at least one positive amount.")
    return array


def _is_plain_amount(value: Any) -> bool:
    return type(value) in (float, int) and 0 < value < 1e300


def _in_order(name: str, by_name: dict, components: Sequence[str]) -> list:
    for key in by_name:
        if key not in components:
            raise ModelError(f"Unknown component {key!r} in {name}; the mixture has {list(components)}.")
    return [by_name.get(component, 0.0) for component in components]


def per_component(name: str, values: Any, components: Sequence[str]) -> list:
    """Return one entry for each component, from a list or by name."""
    if (labelled := by_label(name, values)) is not None:
        if missing := [component for component in components if component not in labelled]:
            raise ModelError(f"{name} has no entry for {missing}, only for {list(labelled)}; label it by component.")
        return _in_order(name, labelled, components)
    values = values.to_numpy() if hasattr(values, "iloc") else values
    is_ordered = hasattr(values, "__len__") and not isinstance(values, str | set | frozenset)
    if not is_ordered or getattr(values, "ndim", 1) == 0 or len(values) != len(components):
        raise ModelError(f"{name} must list one entry for each of {list(components)}; got {values!r}.")
    return list(values)


def labelled_parameter(name: str, values: Any) -> dict | None:
    """Return a model's list or matrix by label, if it has labels. Those of one side of a square table serve both."""
    if hasattr(values, "columns") and values.shape[0] == values.shape[1]:
        sides = [labels for labels in (values.index, values.columns) if are_names(labels)]
        values = values.set_axis(sides[0], axis=0).set_axis(sides[-1], axis=1) if sides else values
    return by_label(name, values)


def by_position(name: str, values: Any, components: Sequence[str]) -> Any:
    """Return a model's list or matrix in the order of `components`, if it has labels, and otherwise as it is."""
    if (labelled := labelled_parameter(name, values)) is None:
        return values
    rows = per_component(name, labelled, components)
    return [
        per_component(name, row, components) if components[0] in (by_label(name, row) or ()) else row for row in rows
    ]


def temperature_range(name: str, values: Any) -> tuple[float, float]:
    """Return (lowest, highest)."""
    limits = finite_array(name, values)
    if limits.shape != (2,) or not 0 <= limits[0] < limits[1]:
        raise ModelError(f"{name} must be a pair (lowest, highest), in K; got {values!r}.")
    return float(limits[0]), float(limits[1])
