"""How closely a search must prove its claim, and what it may spend."""

from typing import NamedTuple

MAX_BOXES = 1_000_000


class Limits(NamedTuple):
    """A point may lie `gap` below the reference unnoticed; None leaves that to the problem's own default.

    Where rounding errors or a lasting tie demand more, the search allows up to `max_gap`. `max_boxes` is the
    budget for each piece of a path. Unless `ties_widen`, only rounding errors can demand more.
    """

    gap: float | None = None
    max_boxes: int = MAX_BOXES
    max_gap: float = 0.0
    ties_widen: bool = True
