"""Step control for the sensitivities.

A solution that rests is resolved by steps of any length, but its variations are not. So a few sample
variations are carried along the run, and a step that is too long for them is differentiated in parts.
"""

from collections.abc import Iterator

import numpy as np

from pyomo_daeo.integrate.steps.collocation import Step
from pyomo_daeo.integrate.steps.error_estimate import MU, growth_for
from pyomo_daeo.integrate.steps.stepper import JACOBIANS, NEWTON_SHARE
from pyomo_daeo.sensitivity.kinks import uneven
from pyomo_daeo.sensitivity.links import Linearisation, Link, Slide, Stages, assemble

# The weights of Radau IIA's stages in the slope of its polynomial at the step's start.
START_SLOPE = np.array([13 + 7 * 6**0.5, 13 - 7 * 6**0.5, 1]) / 3
# Beyond so many, the varied parameters share their sample variations.
MAX_COLUMNS = 8
# The estimate is of order 3 and the method of order 5, so this much more than rtol still meets rtol.
ALLOWANCE = 10
# A variation's least size: as a fraction of its peak, and of the unknown itself, whose rounding it inherits.
PEAK_FLOOR, NOISE_FLOOR = 1e-3, 1e-13
# The budget for the parts of one step, and the shortest of them as a fraction of the time span.
MAX_ATTEMPTS, SHORTEST_PART = 2000, 1e-9


class Refiner:
    """`variation` has a column for each varied parameter, or for several if there are many."""

    def __init__(self, linearisation: Linearisation, rtol: float) -> None:
        self.linearisation, self.rtol = linearisation, rtol
        self.variation = np.zeros((linearisation.width, min(len(linearisation.outer) - 1, MAX_COLUMNS)))
        self.exhausted = False
        self._peak = np.zeros_like(self.variation[linearisation.states])

    def excite(self, entry: int, piece: int, scale: float) -> None:
        """Vary a parameter's piece. The signs alternate, so that each piece starts a transient."""
        weight = (-1) ** piece * uneven(piece + entry)
        self.variation[entry, entry % self.variation.shape[1]] = weight * scale

    def follow(self, link: Link) -> None:
        self.variation = link.forward(self.variation)

    def parts(self, whole: Stages) -> Iterator[Stages]:
        """Take the variations through a step. Yields the step, or the parts that replace it."""
        linearisation, step = self.linearisation, whole.step
        if self.variation[0].any():
            self.follow(Slide(linearisation.rate(step.start), linearisation.clock))
        part, sizes, points = whole, None, linearisation.system.points
        shortest = SHORTEST_PART * (points[-1] - points[0])
        for attempt in range(MAX_ATTEMPTS + 1):
            stages = part.stages(self.variation)
            reached = np.abs(stages[:, : linearisation.system.differential]).max(axis=0)
            # What grows from zero is measured against what it reaches in the whole step.
            sizes = np.maximum(reached, PEAK_FLOOR * self._peak) if sizes is None else sizes
            error, length = self._error(part, stages, np.maximum(sizes, reached)), part.step.length
            self.exhausted |= attempt == MAX_ATTEMPTS
            start = part.step.start
            if error <= 1 or length < shortest or part.singular or attempt == MAX_ATTEMPTS:
                self.variation, start = part.ending(self.variation, stages), part.step.end
                self._peak = np.maximum(self._peak, reached)
                yield part
                if start[0] == step.end[0]:
                    return
            length *= min(growth_for(error), 6.0)
            part = self._part(step, start, length if attempt + 1 < MAX_ATTEMPTS else np.inf)

    def _part(self, step: Step, start: np.ndarray, length: float) -> Stages:
        collocation, left = self.linearisation.collocation, step.end[0] - start[0]
        count = np.ceil(left / max(length, 16 * np.spacing(abs(step.end[0]))))
        end = step.end[0] if count <= 1 else start[0] + left / count
        part = collocation.solve(start, end, step, NEWTON_SHARE * self.rtol, JACOBIANS)
        if part is None:  # the polynomial is accurate too, though less so for the algebraic unknowns
            points = np.array([step.at(start[0] + node * (end - start[0])) for node in collocation.tableau.nodes])
            points[-1, 0] = end
            part = Step(np.array([start, points[-1], 0 * start, 0 * start]), points[:, collocation.system.moving])
        return Stages(self.linearisation, part)

    def _error(self, part: Stages, stages: np.ndarray, sizes: np.ndarray) -> float:
        """The stepper's embedded estimate, for the variational equations, as a fraction of the tolerance."""
        linearisation, system, length = self.linearisation, self.linearisation.system, part.step.length
        states, origin = system.differential, self.variation[linearisation.states]
        jacobian = assemble(
            linearisation.rows, linearisation.cols, part.first_entries, (system.size, linearisation.width)
        )
        defect = jacobian @ self.variation
        defect[:states] -= np.einsum("i,ijk->jk", START_SLOPE / length, stages[:, :states] - origin)
        defect[states:] = 0
        tolerance = ALLOWANCE * self.rtol * np.maximum(sizes, np.abs(origin)) + 1e-300
        tolerance += NOISE_FLOOR * (
            np.abs(part.step.stages[:, :states]).max(axis=0)[:, None] + sizes.max(axis=0, initial=0)
        )
        error = (np.abs(defect[:states]) / tolerance).max(initial=0.0) * length / MU
        if error <= 0.5:
            return float(error)
        # Stiff components need the estimate's filter.
        inner = part.first_entries[: len(linearisation.collocation.rows)]
        factors = linearisation.collocation.shifted.factor(inner, 0.0, MU / length, lenient=False)
        if factors is not None:
            error = (np.abs(factors.solve(defect)[:states]) / tolerance).max()
        return float(error) if error < np.inf else 0.0
