"""A chart of the phases that each vessel holds over time."""

from typing import Any

import numpy as np

from pyomo_daeo import ModelError, Result
from pyomo_daeo.errors import require

# By whether there is vapour, and then by the number of liquids.
STATES = [
    [("empty", "#f4f4f4"), ("one liquid", "#9ecae1"), ("two liquids", "#2171b5"), ("three liquids", "#08306b")],
    [
        ("vapour", "#fff2ae"),
        ("vapour, one liquid", "#fdae6b"),
        ("vapour, two liquids", "#cb3b1d"),
        ("vapour, three liquids", "#67000d"),
    ],
]


def plot_phases(result: Result, block: Any) -> Any:
    """A Matplotlib figure with a bar for each vessel or stage in `block`, a model or a unit. It shows fluids alone."""
    vessels = [b for b in block.block_data_objects() if b.component("material_holdup") is not None]
    if not vessels:
        raise ModelError(f"'{block.name}' holds no vessel of the library.")
    figure = require("matplotlib.figure", "plot").Figure(figsize=(9, 1.6 + 0.22 * len(vessels)), layout="constrained")
    axes, t, shown = figure.subplots(), result.t, {}
    for row, vessel in enumerate(vessels):
        for state, spans in _spans(t, result[vessel.eq[:].amount[:]]).items():
            label, color = STATES[state[0]][state[1]]
            shown[state] = axes.broken_barh(spans, (row - 0.45, 0.9), color=color, label=label, linewidth=0)
    labels = [vessel.getname(fully_qualified=True, relative_to=block) for vessel in vessels]
    axes.set_yticks(range(len(vessels)), labels, parse_math=False)
    axes.set(xlabel="time [s]", xlim=(t[0], t[-1]), ylim=(len(vessels) - 0.5, -0.5))
    figure.legend(handles=[shown[state] for state in sorted(shown)], loc="outside upper center", ncols=6, frameon=False)
    return figure


def _spans(t: np.ndarray, amounts: np.ndarray) -> dict[tuple[int, int], list[tuple[float, float]]]:
    """The starts and lengths of each state. A phase that is born or dies with a step has no amount at one end."""
    present = (amounts[:-1] > 0) | (amounts[1:] > 0)
    spans: dict[tuple[int, int], list[tuple[float, float]]] = {}
    start, steps = t[0], np.flatnonzero(np.diff(t) > 0)
    states = [(int(present[k, 0]), int(present[k, 1:4].sum())) for k in steps]
    for k, state, following in zip(steps, states, [*states[1:], None], strict=False):
        if state != following:
            spans.setdefault(state, []).append((start, t[k + 1] - start))
            start = t[k + 1]
    return spans
