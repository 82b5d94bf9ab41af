"""What a criterion offers if it may change the states, or end the run."""

from typing import NamedTuple

import casadi as ca
import numpy as np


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


class Actor:
    """The part of a `Criterion` that sets off actions."""

    # Whether it may have an `effect`.
    acts = False

    def effect(self, view: np.ndarray) -> Effect | None:
        """The action that is due, if there is one."""
        return None

    def arrived(
        self, view: np.ndarray, before: np.ndarray, drift: np.ndarray, terms: np.ndarray, passing: bool
    ) -> np.ndarray:
        """The view at an event, counting the thresholds of its action that it has just reached.

        It has jumped there from `before`, which it came to in the direction `drift`. Actions have just assigned
        its entries from `terms` of these sizes. If `passing`, the event is such a threshold being crossed, so that
        strict ones count too.
        """
        return view
