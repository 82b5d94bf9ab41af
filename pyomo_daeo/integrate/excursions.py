"""Outputs between the ends of the steps, to see where they pass their limits."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from pyomo_daeo.errors import listing
from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.graph.entropy import finite_at_zero, regroup_entropy
from pyomo_daeo.integrate.history import History
from pyomo_daeo.integrate.system import System
from pyomo_daeo.search.path import basis

OVERSHOOT = 100.0
"""An output has passed a limit if it is beyond it by this many times rtol, relative to its size."""

NEGLIGIBLE = 1e-8
"""So much past a bound is not reported, whatever the size: bounds such as 1e-8 stand for "positive"."""


def bounds_left(system: System, history: History, bounds: dict[str, tuple[float, float]]) -> list[str]:
    """A message if outputs leave their bounds. A fixed step's polynomial is rough, so only its end counts."""
    if not bounds:
        return []
    fractions = np.array([1 / 3, 2 / 3, 1.0] if system.settings.adaptive else [1.0])
    with np.errstate(all="ignore"):
        times, table = sampled_outputs(system, history, list(bounds), fractions)
    low, high = np.array(list(bounds.values())).T
    excess = np.nan_to_num(np.maximum(low - table, table - high), nan=0.0)
    is_outside = excess > OVERSHOOT * system.settings.rtol * np.nan_to_num(np.abs(table)).max(axis=0) + NEGLIGIBLE
    found = sorted(
        (times[is_outside[:, k].argmax()], name, table[excess[:, k].argmax(), k])
        for k, name in enumerate(bounds)
        if is_outside[:, k].any()
    )
    places = listing((f"'{name}' at t = {time:.4g} (it reaches {worst:.6g})" for time, name, worst in found), 4)
    return [f"The solution leaves the bounds of {places}. The run follows the equations all the same."] * bool(found)


def sampled_outputs(
    system: System, history: History, names: Sequence[str], fractions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The times of the start and of these `fractions` of each step, and a column of values for each name."""
    rows = {name: row for row, name in enumerate(system.output_names)}
    outputs = system.outputs[[rows[name] for name in names]]
    outputs = ca.densify(system.completed(finite_at_zero(regroup_entropy(outputs))))
    evaluate, weights = Buffered(system.symbols, [outputs], len(fractions)), basis(fractions)
    times, tables = [history.start[:1]], [evaluate(history.start)[0][:1].copy()]
    for step in history.steps:
        evaluate.argument[:] = step.start
        evaluate.argument[:, : system.moving.stop] = weights @ step.coefficients[:, : system.moving.stop]
        times.append(evaluate.argument[:, 0].copy())
        tables.append(evaluate()[0].copy())
    return np.concatenate(times), np.vstack(tables)
