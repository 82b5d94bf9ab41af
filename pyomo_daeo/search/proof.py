"""Running the compiled search: proofs that nothing lies below a level, or below a tracked minimiser."""

import dataclasses
import enum
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

import numpy as np

from pyomo_daeo.search import workspace
from pyomo_daeo.search.limits import Limits
from pyomo_daeo.search.loop import resume
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.problem import Problem
from pyomo_daeo.search.rules.propagation import imply_bounds
from pyomo_daeo.search.tolerances import WIDE

# The bounding rules in use, as bits of `workspace.RULES`. Only benchmarks change it.
rules = (1 << len(workspace.RULES)) - 1

# The compiled loop returns after about this many tape instructions, some tens of milliseconds.
SLICE = 2_000_000

# Given a time, a point that may be infeasible and a value: a feasible point below that value, or None.
Confirm = Callable[[float, np.ndarray, float], np.ndarray | None]


class Outcome(enum.Enum):
    PROVED = enum.auto()
    LOWER = enum.auto()
    LEFT_MODE = enum.auto()
    EXHAUSTED = enum.auto()
    BLURRED = enum.auto()


_OBJECTIONS = {
    workspace.BELOW: Outcome.LOWER,
    workspace.LEFT_MODE: Outcome.LEFT_MODE,
    workspace.BLURRED: Outcome.BLURRED,
}


@dataclasses.dataclass
class Verdict:
    """How a search ended.

    LOWER: `point` is below the reference at `time`. LEFT_MODE: at `time` the tracked minimiser is infeasible,
    has a multiplier of the wrong sign, or is far from the integrator's. BLURRED: at `time` the path's radii
    leave the answer open. In these cases all is proved up to `checked_until`, but for `unproved`, a span where the
    search gave up. In what is proved, no point is more than `gap` below the reference. `witness` may tie with it.
    """

    outcome: Outcome
    time: float
    point: np.ndarray
    checked_until: float
    unproved: tuple[float, float] | None = None
    witness: np.ndarray | None = None
    boxes: int = 0
    relaxations: int = 0
    gap: float = 0.0
    # Whether the last span had a tube round the tracked minimiser.
    has_tube: bool = False

    def with_unproved(self, *times: float) -> Self:
        """The verdict, with its unproved span widened to hold these times."""
        ends = [*times, *(self.unproved or ())]
        outcome = Outcome.EXHAUSTED if self.outcome is Outcome.PROVED else self.outcome
        return dataclasses.replace(self, outcome=outcome, unproved=(min(ends), max(ends)))

    def followed_by(self, later: "Verdict") -> "Verdict":
        """The verdict on a span without an objection and the next one together."""
        ends = [*(self.unproved or ()), *(later.unproved or ())]
        return dataclasses.replace(
            later,
            outcome=self.outcome if later.outcome is Outcome.PROVED else later.outcome,
            unproved=(min(ends), max(ends)) if ends else None,
            witness=self.witness if later.witness is None else later.witness,
            boxes=self.boxes + later.boxes,
            relaxations=self.relaxations + later.relaxations,
            gap=max(self.gap, later.gap),
        )


class PointSizes(NamedTuple):
    """Of the tracked point: its decisions' `sizes`, their `peaks` so far, and a limit to each constraint's size."""

    sizes: np.ndarray
    peaks: np.ndarray
    rows: np.ndarray | float


class Search:
    """One branch and bound of `problem` over a `box` (lower, upper), with its parameters on a `path`."""

    def __init__(
        self, problem: Problem, path: Path, box: np.ndarray | tuple, limits: Limits, scales: PointSizes | None = None
    ) -> None:
        self.problem, self.work = problem, problem.workspace(*box)
        self._set_scales(scales)
        self.work.vectors[workspace.REST_LOW : workspace.REST_HIGH + 1, : problem.size] = self.work.domain.T
        # Times count from the path's start, where floats are densest.
        self.origin, self.end = float(path.times[0]), float(path.times[-1])
        duration = self.end - self.origin
        self.agenda = workspace.Agenda(
            times=np.asarray(path.times, dtype=float) - self.origin,
            coefficients=np.ascontiguousarray(path.coefficients, dtype=float),
            radii=np.zeros(path.coefficients.shape[::2])
            if path.radii is None
            else np.array(path.radii, float, order="C"),
            active=np.zeros(problem.rows + 2 * problem.size, dtype=bool),
            state=np.zeros(1, workspace.STATE),
            spans=np.zeros(workspace.MAX_DEPTH + 2, workspace.SPAN),
            stack=np.empty((256, problem.size, 2)),
            shelf=np.empty((256, problem.size, 2)),
        )
        self.state = state = self.agenda.state[0]
        state["rules"], state["max_boxes"] = rules, limits.max_boxes
        state["parameters"], state["equalities"] = problem.parameter_count, problem.equalities
        state["slice"] = 1 + SLICE // (len(problem.program.code) + 20 * (problem.size + problem.rows) ** 2 + 1)
        state["gap"] = limits.gap or 0.0
        state["max_gap"] = max(state["gap"], limits.max_gap, workspace.TINY)
        state["ties_widen"] = limits.ties_widen
        state["resolution"] = 2 * workspace.EPS * max(abs(self.origin), abs(self.end)) if duration else 0.0
        state["duration"] = state["end"] = duration
        state["unproved_start"], state["unproved_end"] = math.inf, -math.inf
        state["spans"], state["tube_size"], state["relaxation_credit"] = 1, 1.0, 2.0
        self.agenda.spans[0] = (0, 0.0, duration, 1, 0, False, False)
        self.agenda.shelf[0] = self.work.domain

    def _set_scales(self, scales: PointSizes | None) -> None:
        size, vectors = self.problem.size, self.work.vectors
        with np.errstate(invalid="ignore"):
            width = self.work.domain[:, 1] - self.work.domain[:, 0]
        unit = np.minimum(width, 1.0)
        sizes, peaks, rows = scales or (unit, unit, math.inf)
        vectors[workspace.SIZE, :size], vectors[workspace.SIZE, size : size + self.problem.rows] = sizes, rows
        vectors[workspace.PEAK, :size], vectors[workspace.UNIT, :size] = peaks, np.minimum(width, WIDE * sizes)

    def keep_to(self, start: float, end: float) -> None:
        """Search only this part of the path."""
        self.end, self.state["duration"] = end, end - start
        self.state["start"], self.state["end"] = start, end = start - self.origin, end - self.origin
        self.agenda.spans[0] = (0, start, end, 1, 0, False, False)

    def rest_within(self, bounds: np.ndarray) -> None:
        """Let the tracked point keep to these bounds, and rest on them, while the search still covers its whole box."""
        rows = slice(workspace.REST_LOW, workspace.REST_HIGH + 1)
        self.work.vectors[rows, : self.problem.size] = bounds.clip(*self.work.domain.T)

    def restrict_rows(self, limits: np.ndarray) -> None:
        """Judge the tracked point's violations by these rows PRICE, STRICTNESS and MARKER."""
        rows = slice(self.problem.size, self.problem.size + self.problem.rows)
        self.work.vectors[workspace.PRICE : workspace.MARKER + 1, rows] = limits

    def understate(self, axes: np.ndarray) -> None:
        """Let the claim be about the objective plus c y, for any c >= 0, of each of these nonnegative decisions y.

        The anchors are minimisers of that sum. The objective alone may be far lower in their tubes, so it is not
        enough that it falls towards them.
        """
        self.work.vectors[workspace.UNDERSTATED, axes] = 1.0

    def above_level(self, level: float = 0.0, confirm: Confirm | None = None) -> Verdict:
        """Show that no feasible point is below both `level` and the least value in the anchors' tubes."""
        self.state["goal"], self.state["level"] = workspace.ABOVE_LEVEL, level
        return self._conclude(confirm)

    def above_branch(
        self, active: np.ndarray, fidelity: float, slack: float, confirm: Confirm, level: float = math.inf
    ) -> Verdict:
        """Show that the KKT point with the `active` set is the global minimiser at every time.

        After the parameters, the path must hold a guess of that point's decisions and multipliers, right to
        the fraction `fidelity` of the peaks. The point must be feasible to the fraction `slack` of the sizes, and its
        value must not exceed `level`, for a box that leaves out what is higher. With a `fidelity` of 0, the claim is
        about the guess itself.
        """
        self.state["goal"], self.state["level"] = workspace.ABOVE_BRANCH, level
        self.state["fidelity"], self.state["slack"] = fidelity, slack
        self.agenda.active[:] = active
        return self._conclude(confirm)

    def candidates(self, level: float) -> Iterator[np.ndarray]:
        """Yield a point close to each local minimum below `level`, among others. Then see `exhausted`."""
        self.state["goal"], self.state["level"] = workspace.COLLECT, level
        self._check_task()
        while self._advance() == workspace.KEEP:
            yield self.work.box.mean(axis=1)

    def implied_box(self, level: float = math.inf, over_guess: bool = False) -> tuple[np.ndarray | None, float]:
        """Bounds on what is feasible and below a level along the path, or None if nothing is; and that level.

        With `over_guess`, `level` counts from the highest value of the guess that follows the parameters.
        """
        if not _is_ordinary(self.agenda.coefficients, self.agenda.radii):
            return self.work.box, math.inf
        self.state["goal"] = workspace.ABOVE_BRANCH if over_guess else workspace.ABOVE_LEVEL
        self.state["level"] = level
        feasible = imply_bounds(self.problem.program, self.work, self.agenda)
        return self.work.box if feasible else None, float(self.state["level"])

    @property
    def exhausted(self) -> bool:
        return bool(self.state["boxes"] - self.state["boxes_before_piece"] >= self.state["max_boxes"])

    def _check_task(self) -> None:
        """Give no budget to a search whose data cannot be enclosed, so that it ends unproved."""
        if not self.problem.timed and self.end > self.origin:
            raise ValueError("A proof along a path needs a Problem with timed=True.")
        if not (
            self.end >= self.origin and _is_ordinary(self.agenda.coefficients, self.agenda.radii, self.work.domain)
        ):
            self.state["max_boxes"] = 0

    def _advance(self) -> int:
        while True:
            code = resume(self.problem.program, self.work, self.agenda)
            if code == workspace.FULL:
                stack, shelf = (np.concatenate([full, full]) for full in (self.agenda.stack, self.agenda.shelf))
                self.agenda = dataclasses.replace(self.agenda, stack=stack, shelf=shelf)
            elif code != workspace.PAUSED:
                return code

    def _time(self, field: str) -> float:
        return self.origin + float(self.state[field])

    def _conclude(self, confirm: Confirm | None) -> Verdict:
        state, size = self.state, self.problem.size
        self._check_task()
        while True:
            code = self._advance()
            time = min(self._time("middle"), self.end)
            point = self.work.vectors[workspace.MIDDLE, :size].copy()
            if code != workspace.SUSPECT:
                break
            found = confirm(time, point, float(state["reference_low"] - state["tolerance"])) if confirm else None
            if found is not None:
                code, point = workspace.BELOW, found
                break
        checked_until = self.end if code == workspace.FINISHED else self._time("start")
        unproved_start, unproved_end = self._time("unproved_start"), self._time("unproved_end")
        if code == workspace.OUT_OF_BUDGET:
            unproved_start, unproved_end = min(unproved_start, checked_until), self.end
        unproved = (unproved_start, min(unproved_end, self.end)) if unproved_start != math.inf else None
        outcome = _OBJECTIONS.get(code)
        witness = self.work.vectors[workspace.WITNESS, :size].copy() if state["witnessed"] else None
        return Verdict(
            outcome or (Outcome.EXHAUSTED if unproved else Outcome.PROVED),
            time,
            point,
            checked_until,
            unproved,
            witness,
            int(state["boxes"]),
            int(state["relaxations"]),
            float(state["granted"] + state["excess"]),
            bool(state["anchored"]),
        )


def _is_ordinary(*arrays: np.ndarray) -> bool:
    """Whether no entry is NaN, infinite, or so large that a sum of a few overflows."""
    return all(np.abs(array).max(initial=0.0) < 1e300 for array in arrays)
