"""What a kind of block may do to the whole system, where the view of one criterion is not enough.

A system has one `Companion` for each kind that registers one. Every method does nothing by default.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.protocol import Criterion, Settings
from pyomo_daeo.graph.model import Relation, Unknown


class Host(Protocol):
    """The part of the integrator's `System` that a companion may read."""

    settings: Settings
    points: list[float]
    criteria: list[Criterion]
    states: list[Unknown]
    algebraics: list[Unknown]
    equations: list[Relation]
    initial_equations: list[Relation]
    written_rates: ca.SX
    symbols: ca.SX
    rhs: ca.SX
    size: int
    differential: int
    views: list[np.ndarray]

    @property
    def place(self) -> dict[int, int]: ...

    def places(self, symbols: ca.SX) -> np.ndarray: ...

    def states_in(self, expression: ca.SX) -> np.ndarray: ...

    def with_view(self, point: np.ndarray, index: int, view: np.ndarray) -> np.ndarray: ...


class Stride(Protocol):
    """A step of a finished run."""

    @property
    def start(self) -> np.ndarray: ...

    @property
    def length(self) -> float: ...

    def at(self, time: float) -> np.ndarray: ...


class Coupled(NamedTuple):
    """Equations (by row) and criteria that are solved together, for the `plain` unknowns and the criteria's own."""

    rows: list[int]
    criteria: list[Criterion]
    plain: list[Unknown]


class Solvers(NamedTuple):
    """The integrator's ways to a consistent point."""

    # From the point before, a guess, and the index of a criterion whose mode is held.
    restore: Callable[[np.ndarray, np.ndarray, int], np.ndarray]
    # For residuals and the places of their unknowns: Newton's method from a point, which gives None if it fails.
    local: Callable[[ca.SX, list[int]], Callable[[np.ndarray], np.ndarray | None]]
    # For relations, criteria (by index) and plain unknowns: a solve with every strategy, or `NoSolution`.
    staged: Callable[[list[Relation], list[int], list[Unknown]], Callable[[np.ndarray], np.ndarray]]


class Attendant:
    """Goes along with a run, and may change the point between its steps."""

    def reviewed(self, point: np.ndarray, has_restarted: bool) -> tuple[np.ndarray | None, float]:
        """Before a window of steps: a point to go on from instead, without an event, and the longest step to take."""
        return None, math.inf

    def foreseen(self, start: np.ndarray) -> np.ndarray:
        """The point to begin with, if `reviewed` has changed the first one."""
        return start

    def completed(self, index: int, guess: np.ndarray) -> tuple[np.ndarray, bool]:
        """The guess that follows an event of criterion `index`, and whether to leave that event unreported."""
        return guess, False


class Companion:
    """It looks after some of the `criteria`, its `wards`. The equations in its `rows` stay as it has written them."""

    def __init__(self, criteria: Sequence[Criterion]) -> None:
        self.wards: Sequence[Criterion] = ()
        self.rows: set[int] = set()

    def rewrite(self, equations: list[Relation], states: list[Unknown], parts: list[Coupled]) -> None:
        """Change the `equations` in place. They still hold the derived symbols, and fall into these `parts`."""

    def floors(self, system: Host) -> Callable[[np.ndarray, np.ndarray, np.ndarray], None]:
        """What changes in place the least sizes against which errors are measured, given the sizes and their peaks.

        It must remember nothing, since an event may cut off the steps that it has seen.
        """
        return lambda floor, sizes, peaks: None

    def attendant(self, system: Host, solvers: Solvers) -> Attendant:
        return Attendant()

    def warnings(self, system: Host, steps: Sequence[Stride]) -> Iterable[str]:
        """For the user, after the run."""
        return ()
