"""Running the compiled search: proofs that nothing lies below a level, or below a tracked minimiser."""

import dataclasses
import enum
import math
from collections.abc import Callable, Iterator

import numpy as np

from . import layout
from .feasibility import imply_bounds
from .loop import resume
from .path import Path
from .problem import Problem

# The bounding rules in use, as bits of `layout.RULES`. Only benchmarks change it.
rules = (1 << len(layout.RULES)) - 1

# The compiled loop returns after about this many tape instructions, some tens of milliseconds.
SLICE = 2_000_000

# Given a time, a point that may be infeasible and a value: a feasible point below that value, or None.
Confirm = Callable[[float, np.ndarray, float], np.ndarray | None]


class Outcome(enum.Enum):
    PROVED = enum.auto()
    LOWER = enum.auto()
    LEFT_MODE = enum.auto()
    EXHAUSTED = enum.auto()


@dataclasses.dataclass
class Verdict:
    """How a search ended.

    LOWER: `point` is below the reference at `time`. LEFT_MODE: at `time` the tracked minimiser is infeasible,
    has a multiplier of the wrong sign, or is far from the integrator's. In both cases all is proved up to
    `checked_until`, but for `doubt`, a span where the search gave up. `witness` is a point that may tie.
    """

    outcome: Outcome
    time: float
    point: np.ndarray
    checked_until: float
    doubt: tuple[float, float] | None = None
    witness: np.ndarray | None = None
    boxes: int = 0
    relaxations: int = 0
    gap: float = 0.0


class Search:
    """One branch and bound of `problem` over a box, with its parameters on a `path`.

    It allows a shortfall of `gap`. Where rounding errors or a lasting tie demand more, it allows up to
    `max_gap`. `max_boxes` is the budget for each piece of the path.
    """

    def __init__(
        self,
        problem: Problem,
        path: Path,
        lower: np.ndarray,
        upper: np.ndarray,
        *,
        gap: float,
        max_gap: float,
        max_boxes: int,
    ) -> None:
        self.problem, self.work = problem, problem.workspace(lower, upper)
        # Times count from the path's start, where floats are densest.
        self.origin, self.end = float(path.times[0]), float(path.times[-1])
        duration = self.end - self.origin
        self.agenda = layout.Agenda(
            times=np.asarray(path.times, dtype=float) - self.origin,
            coefficients=np.ascontiguousarray(path.coefficients, dtype=float),
            active=np.zeros(problem.rows + 2 * problem.size, dtype=bool),
            ledger=np.zeros(1, layout.LEDGER),
            spans=np.zeros(layout.MAX_DEPTH + 2, layout.SPAN),
            stack=np.empty((256, problem.size, 2)),
            shelf=np.empty((256, problem.size, 2)),
        )
        self.ledger = ledger = self.agenda.ledger[0]
        ledger["rules"], ledger["max_boxes"] = rules, max_boxes
        ledger["parameters"], ledger["equalities"] = problem.parameters.numel(), problem.equalities
        ledger["slice"] = 1 + SLICE // (len(problem.program.code) + 20 * (problem.size + problem.rows) ** 2 + 1)
        ledger["gap"], ledger["max_gap"] = gap, max(gap, max_gap, layout.TINY)
        ledger["resolution"] = 2 * layout.EPS * max(abs(self.origin), abs(self.end)) if duration else 0.0
        ledger["duration"] = ledger["end"] = duration
        ledger["doubt_start"], ledger["doubt_end"] = math.inf, -math.inf
        ledger["spans"], ledger["tube_size"], ledger["relaxation_credit"] = 1, 1.0, 2.0
        self.agenda.spans[0] = (0.0, duration, 0, 1, 0, False, False)
        self.agenda.shelf[0] = self.work.domain

    def above_level(self, level: float = 0.0, confirm: Confirm | None = None) -> Verdict:
        """Show that no feasible point is below both `level` and the least value in the anchors' tubes."""
        self.ledger["goal"], self.ledger["level"] = layout.ABOVE_LEVEL, level
        return self._conclude(confirm)

    def above_branch(self, active: np.ndarray, fidelity: float, slack: float, confirm: Confirm) -> Verdict:
        """Show that the KKT point with the `active` set is the global minimiser at every time.

        After the parameters, the path must hold a guess of that point's decisions and multipliers, right to
        the fraction `fidelity` of the domain. The point must be feasible to the fraction `slack`.
        """
        self.ledger["goal"] = layout.ABOVE_BRANCH
        self.ledger["fidelity"], self.ledger["slack"] = fidelity, slack
        self.agenda.active[:] = active
        return self._conclude(confirm)

    def candidates(self, level: float) -> Iterator[np.ndarray]:
        """Yield a point close to each local minimum below `level`, among others. Then see `exhausted`."""
        self.ledger["goal"], self.ledger["level"] = layout.COLLECT, level
        self._check_task()
        while self._advance() == layout.KEEP:
            yield self.work.box.mean(axis=1)

    def implied_box(self) -> np.ndarray | None:
        """The bounds that the constraints imply along the path; None if they allow nothing."""
        if not _is_ordinary(self.agenda.coefficients):
            return self.work.box
        feasible = imply_bounds(self.problem.program, self.work, self.agenda)
        return self.work.box if feasible else None

    @property
    def exhausted(self) -> bool:
        return bool(self.ledger["boxes"] - self.ledger["boxes_before_piece"] >= self.ledger["max_boxes"])

    def _check_task(self) -> None:
        """Give no budget to a search whose data cannot be enclosed, so that it ends unproved."""
        if not self.problem.timed and self.end > self.origin:
            raise ValueError("A proof along a path needs a Problem with timed=True.")
        if not (self.end >= self.origin and _is_ordinary(self.agenda.coefficients, self.work.domain)):
            self.ledger["max_boxes"] = 0

    def _advance(self) -> int:
        while True:
            code = resume(self.problem.program, self.work, self.agenda)
            if code == layout.FULL:
                stack, shelf = (np.concatenate([full, full]) for full in (self.agenda.stack, self.agenda.shelf))
                self.agenda = dataclasses.replace(self.agenda, stack=stack, shelf=shelf)
            elif code != layout.PAUSED:
                return code

    def _conclude(self, confirm: Confirm | None) -> Verdict:
        ledger, size = self.ledger, self.problem.size
        self._check_task()
        while True:
            code = self._advance()
            time = min(self.origin + float(ledger["middle"]), self.end)
            point = self.work.vectors[layout.MIDDLE, :size].copy()
            if code != layout.SUSPECT:
                break
            found = confirm(time, point, float(ledger["reference_low"] - ledger["tolerance"])) if confirm else None
            if found is not None:
                code, point = layout.BELOW, found
                break
        checked_until = self.end if code == layout.FINISHED else self.origin + float(ledger["start"])
        doubt_start, doubt_end = (
            self.origin + float(ledger["doubt_start"]),
            self.origin + float(ledger["doubt_end"]),
        )
        if code == layout.OUT_OF_BUDGET:
            doubt_start, doubt_end = min(doubt_start, checked_until), self.end
        doubt = (doubt_start, min(doubt_end, self.end)) if doubt_start != math.inf else None
        outcome = {layout.BELOW: Outcome.LOWER, layout.LEFT_MODE: Outcome.LEFT_MODE}.get(code)
        witness = self.work.vectors[layout.WITNESS, :size].copy() if ledger["witnessed"] else None
        return Verdict(
            outcome or (Outcome.EXHAUSTED if doubt else Outcome.PROVED),
            time,
            point,
            checked_until,
            doubt,
            witness,
            int(ledger["boxes"]),
            int(ledger["relaxations"]),
            float(ledger["gap"]),
        )


def _is_ordinary(*arrays: np.ndarray) -> bool:
    """Whether no entry is NaN, infinite, or so large that a sum of a few overflows."""
    return all(np.abs(array).max(initial=0.0) < 1e300 for array in arrays)


def prove_nonnegative(
    problem: Problem, values: np.ndarray, lower: np.ndarray, upper: np.ndarray, gap: float, max_boxes: int
) -> Verdict:
    """Show that the objective is at least -gap on a box, with the parameters at `values`."""
    search = Search(problem, Path.instant(values), lower, upper, gap=gap, max_gap=gap, max_boxes=max_boxes)
    return search.above_level()
