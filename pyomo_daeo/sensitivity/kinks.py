"""Where a derivative does not exist, and which derivatives that spoils."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyomo_daeo.integrate.history import History
from pyomo_daeo.sensitivity.links import Linearisation

Tap = tuple[int, np.ndarray]
"""A vector that is read from the variation, or added to it, after so many links."""

# Differences below this fraction of their terms are taken for the error of locating an event.
NEGLIGIBLE = 1e-7
# The error, as a fraction of the terms, of one evaluation; and of equations that are solved to full precision.
ROUNDING, SOLVED = 1e-15, 1e-13
# Along a whole chain, rounding stays below this fraction of what a kink could feel.
UNFELT = 1e-9


def uneven(numbers: Any) -> Any:
    """Weights between 1 and 2 for a sum, such that no symmetry of a model makes its terms cancel."""
    return 1.5 + 0.5 * np.sin(np.square(numbers))


@dataclass
class Kink:
    """A place where the solution is not differentiable.

    It spoils d output/d parameter if the parameter moves what `feel` reads, and if the output either depends
    on what `reach` adds or has one of the `tags`.
    """

    reason: str
    feel: list[Tap]
    reach: list[Tap]
    tags: set[Hashable] = field(default_factory=set)


class Scales:
    """The typical `sizes` of a variation's entries, and the run's `accuracy` as a fraction of an unknown."""

    def __init__(self, linearisation: Linearisation, history: History, accuracy: float) -> None:
        self.linearisation, self.accuracy, system = linearisation, accuracy, linearisation.system
        points = np.array([history.start, *(step.end for step in history.steps)])
        self.span = system.points[-1] - system.points[0]
        self.sizes = np.abs(np.nan_to_num(points[:, linearisation.places], posinf=0, neginf=0)).max(axis=0)
        self.sizes[0] = self.span
        parameters = linearisation.outer[1:]
        self.sizes[parameters] = np.where(self.sizes[parameters] > 0, self.sizes[parameters], 1.0)

    def blur(self, gradient: np.ndarray, point: np.ndarray) -> float:
        """The error of a function of the point, from the integrator's error and from rounding."""
        terms = np.nan_to_num(np.abs(gradient * point[self.linearisation.places]), posinf=0)
        return float(self.accuracy * terms[self.linearisation.system.moving].sum() + ROUNDING * terms.sum())

    def mixture(self, entries: np.ndarray | slice) -> np.ndarray:
        """A vector that covers the entries."""
        vector = np.zeros(len(self.sizes))
        vector[entries] = uneven(np.arange(len(vector)))[entries]
        return vector

    def sensor(self, entries: np.ndarray | slice) -> np.ndarray:
        """A vector that reads a change of any of the entries."""
        return self.mixture(entries) / np.where(self.sizes > 0, self.sizes, 1.0)

    def jump(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """A vector over the states whose rates differ."""
        states = self.linearisation.states
        least = np.abs(old) + np.abs(new) + self.sizes[states] / self.span
        return self.mixture(states.start + np.flatnonzero(~(np.abs(new - old) <= NEGLIGIBLE * least)))

    def jump_between(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """A vector over the states whose rates differ, or that an action has changed."""
        states = self.linearisation.states
        assigned = self.mixture(states.start + np.flatnonzero(old[states] != new[states]))
        return assigned + self.jump(*map(self.linearisation.state_rates, (old, new)))

    def threshold(self, kink: Kink) -> float:
        """What `feel` may read from rounding alone, for a change of a parameter by its own size."""
        return UNFELT * sum(float(np.abs(vector) @ self.sizes) for _, vector in kink.feel)
