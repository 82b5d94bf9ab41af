"""Outputs between the ends of the steps, to see where they pass their limits."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.graph.entropy import finite_at_zero, regroup_entropy
from pyomo_daeo.integrate.history import History
from pyomo_daeo.integrate.system import System
from pyomo_daeo.search.path import basis

OVERSHOOT = 100.0
"""An output has passed a limit if it is beyond it by this many times rtol, relative to its size."""


def sampled_outputs(
    system: System, history: History, names: Sequence[str], fractions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The times of the start and of these `fractions` of each step, and a column of values for each name."""
    rows = {name: row for row, name in enumerate(system.output_names)}
    outputs = ca.densify(finite_at_zero(regroup_entropy(system.outputs[[rows[name] for name in names]])))
    evaluate, weights = Buffered(system.symbols, [outputs], len(fractions)), basis(fractions)
    times, tables = [history.start[:1]], [evaluate(history.start)[0][:1].copy()]
    for step in history.steps:
        evaluate.argument[:] = step.start
        evaluate.argument[:, : system.moving.stop] = weights @ step.coefficients[:, : system.moving.stop]
        times.append(evaluate.argument[:, 0].copy())
        tables.append(evaluate()[0].copy())
    return np.concatenate(times), np.vstack(tables)
