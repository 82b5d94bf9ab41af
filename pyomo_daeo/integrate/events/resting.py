"""Asking a criterion whether the first step after an event leaves it at rest, on the edge of its mode."""

from functools import cached_property

import numpy as np

from pyomo_daeo.integrate.history import History
from pyomo_daeo.integrate.steps.collocation import Step
from pyomo_daeo.integrate.system import System
from pyomo_daeo.search.path import Path

# The shares of the step at which a condition is taken, and the error of an unknown that is solved there.
SHARES, SOLVED = np.array([0.0, 0.3, 0.7, 1.0]), 1e-14


class Departure:
    """A `step` from the history's time. It may try another mode, but the criterion is asked in that of the history."""

    def __init__(self, system: System, history: History, step: Step) -> None:
        self.system, self._history, self._step = system, history, step

    @cached_property
    def _implicit_sizes(self) -> np.ndarray:
        system, sizes = self.system, np.zeros((1, len(self._step.start)))
        sizes[0, system.moving] = np.abs(self._step.coefficients[:2, system.moving]).max(axis=0)
        sizes[0, : 1 + system.differential] = 0
        return sizes

    @cached_property
    def _whole(self) -> Path:
        """Its ends solve the algebraic equations to within the tolerance."""
        coefficients = self._step.coefficients
        return Path(coefficients[:2, 0], coefficients[None], self.system.settings.rtol * self._implicit_sizes)

    @cached_property
    def _solved(self) -> Path:
        """Chords between solutions of the algebraic equations, which the polynomial misses by its error."""
        system, times = self.system, self._step.start[0] + SHARES * self._step.length
        nodes = np.array([self._step.at(time) for time in times])
        for node in nodes if system.size > system.differential else ():
            if (solved := system.algebraic.solve(node)) is not None:
                node[:] = solved
        pieces = np.stack([nodes[:-1], nodes[1:], 0 * nodes[1:], 0 * nodes[1:]], axis=1)
        return Path(times, pieces, np.repeat(SOLVED * self._implicit_sizes, len(pieces), axis=0))

    def view_at_rest(self, index: int) -> np.ndarray | None:
        """The view that criterion `index` asks for. A condition that may rest is asked again, at solved points."""
        criterion, view = self.system.criteria[index], self.system.views[index]

        def ask(departure: Path) -> np.ndarray | None:
            own = departure.columns(view)
            own.coefficients[:, :2, criterion.discrete] = self._history.point[view[criterion.discrete]]
            return criterion.at_rest(lambda: self._history.arrival().columns(view), own)

        if not criterion.always_checked:
            return ask(self._whole._replace(radii=None)) if self._history.steps else None
        return None if (found := ask(self._whole)) is None or ask(self._solved) is None else found
