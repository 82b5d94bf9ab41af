"""Figures of a result."""

from typing import Any

import numpy as np

from pyomo_daeo.errors import require
from pyomo_daeo.modeling.spelling import without_indices

MAX_LEGEND = 10
_EVENT_COLOURS = {"jump": "tab:red", "phase_appears": "tab:green", "phase_vanishes": "tab:purple"}


def figure(t: np.ndarray, panels: list[tuple[list[str], np.ndarray]], events: list, unproved: list) -> Any:
    """One panel for each group of series. Events are vertical lines, and unproved spans are shaded."""
    pyplot = require("matplotlib.pyplot", "plot")
    size = (8, 1 + 1.8 * len(panels))
    drawing, axes = pyplot.subplots(len(panels), sharex=True, squeeze=False, figsize=size, layout="constrained")
    for axis, (names, table) in zip(axes[:, 0], panels, strict=True):
        lines = axis.plot(t, table, marker="o" if len(t) == 1 else None)
        axis.set_ylabel(names[0] if len(names) == 1 else without_indices(names[0]), parse_math=False)
        entries = dict(zip(names, lines, strict=True)) if 1 < len(names) <= MAX_LEGEND else {}
        marks = _mark(axis, events, unproved)
        _legend(axis, entries | marks if axis is axes[0, 0] else entries)
    axes[-1, 0].set_xlabel("t")
    return drawing


def _mark(axis: Any, events: list, unproved: list) -> dict[str, Any]:
    marks = {}
    for event in events:
        colour = _EVENT_COLOURS.get(event.kind, "tab:gray")
        marks[event.kind.replace("_", " ")] = axis.axvline(event.time, color=colour, linestyle=":", linewidth=1)
    for start, end in unproved:
        marks["not proved"] = axis.axvspan(start, end, color="tab:orange", alpha=0.12, linewidth=0)
    return marks


def _legend(axis: Any, entries: dict[str, Any]) -> None:
    if entries:
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        legend = axis.legend(list(entries.values()), list(entries), fontsize="small", frameon=False, **place)
        for text in legend.get_texts():
            text.set_parse_math(False)
