"""What a criterion offers if it may change the states, or end the run."""

from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np

from pyomo_daeo.search.path import Path


class Effect(NamedTuple):
    """An action: the states `targets` take their `values`, now these `numbers`, from `terms` of these sizes.

    `view` is the criterion's after it.
    """

    view: np.ndarray
    targets: list[ca.SX]
    values: list[ca.SX]
    numbers: np.ndarray
    terms: np.ndarray
    stops: bool


class Approach(NamedTuple):
    """How a view has come to an event: along a `path`, last in the direction `drift`, and by a jump from `before`.

    Actions have just `assigned` its entries from terms of these sizes. The path is None if no step ends here.
    """

    before: np.ndarray
    drift: np.ndarray
    assigned: np.ndarray
    path: Callable[[], Path] | None

    def columns(self, which: np.ndarray) -> "Approach":
        path = self.path
        part = None if path is None else lambda: path().columns(which)
        return Approach(self.before[which], self.drift[which], self.assigned[which], part)


class Actor:
    """The part of a `Criterion` that sets off actions."""

    # Whether it may have an `effect`.
    acts = False

    def effect(self, view: np.ndarray) -> Effect | None:
        """The action that is due, if there is one."""
        return None

    def rearmed(self, view: np.ndarray) -> np.ndarray:
        """The view at a point that the solution does pass, ready to act again if it may."""
        return view

    def recalled(self, view: np.ndarray, origin: np.ndarray, drift: np.ndarray) -> np.ndarray:
        """The view back at the thresholds that it has crossed since `origin`, in a mode that has now ended there."""
        return view

    def pinned(self, view: np.ndarray, approach: Approach, surfaces: list[ca.SX]) -> np.ndarray:
        """The view after an event, resting on those thresholds, and no others, that are among the `surfaces`."""
        return view

    def arrived(self, view: np.ndarray, approach: Approach, passing: bool) -> np.ndarray:
        """The view at an event, counting the thresholds of its action that it has just reached.

        If `passing`, the event is such a threshold being crossed, so that strict ones count too.
        """
        return view
