"""What the integrator needs from an embedded problem.

A criterion keeps no solution of its own. Its state is a *view*: the values of its `parameters`, then of
its `unknowns`, then of its `mode`. While the mode is fixed, the unknowns solve the `equations`.
"""

import math
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.actor import Actor
from pyomo_daeo.criteria.loop_member import LoopMember
from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.graph.symbols import column, second_side
from pyomo_daeo.numerics.peaks import Peaks
from pyomo_daeo.search.limits import Limits
from pyomo_daeo.search.minimiser import LENIENCY
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict

MAX_LENIENCY = len(LENIENCY) - 1


class Settings(NamedTuple):
    """What a criterion needs to know of the run.

    `adaptive`: steps are meant to resolve the solution to `rtol`, so a proof may reject one that does not.
    `timed`: proofs run along whole steps, and not only at instants.
    `flat`: the equations are to allow for minima without curvature, which makes them larger.
    `resumed`: it goes on from an earlier result, with the integration error of that.
    """

    limits: Limits
    rtol: float
    adaptive: bool
    timed: bool
    flat: bool = False
    atol: float = 0.0
    resumed: bool = False


class Change(NamedTuple):
    """An event's kind, and the part of the block that it concerns."""

    kind: str
    subject: str | None = None


class Holdup(NamedTuple):
    """A `quantity` that a block holds, the `condition` that sets it, and the results that are its `shares`."""

    condition: ca.SX
    quantity: ca.SX
    shares: Sequence[ca.SX] = ()


class Reactions(NamedTuple):
    """`amounts` that matter only up to the rows of `directions`, and the `contents` that the block makes of them."""

    amounts: list[ca.SX]
    contents: list[ca.SX]
    directions: np.ndarray


class NoSolution(Exception):
    """There is no consistent state to go on from. The message names the cause."""


def given_up(path: Path) -> Verdict:
    """The verdict that leaves a whole path unproved."""
    start, end = path.times[[0, -1]].tolist()
    return Verdict(Outcome.EXHAUSTED, end, np.zeros(0), end, (start, end))


class Crossing(ABC):
    """A reason for the mode to end, with a `margin` that is positive before the event and negative after it."""

    # Whether the switch that `successors` chose changes nothing that a user would call an event.
    silent = False
    # Whether a piece of the feasible set is born or dies at the event, so that the least value itself jumps.
    abrupt = False
    # Whether the next mode's equations are singular at the event, so that its first steps must be short.
    singular = False
    # Whether it changes no equation, and matters only by the actions that it may set off.
    passive = False

    @abstractmethod
    def margin(self, view: np.ndarray) -> float:
        """The event function; inf where the rival does not exist."""

    @abstractmethod
    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """Views to go on from at the event, best first. `ahead` has views of the old mode ever further past it.

        Their unknowns are guesses. The integrator takes the first whose equations it can solve.
        """

    @abstractmethod
    def function(self, view: np.ndarray) -> ca.SX | None:
        """An expression in the criterion's symbols with the margin's gradient at the event, if it has one."""

    def soften(self, margin: float) -> bool:
        """Called if the margin leapt from inf to `margin`. Returns whether the root is to be found again."""
        return False


class Tie(ABC):
    """Two modes of a `criterion` that are right at once, so that the solution may slide between them.

    The second side has these `unknowns` and this `mode`. The `excess` is an expression in the symbols of both sides
    and the `constants`. It is zero on the tie, positive where only the first is right, and stationary in the unknowns.
    """

    excess: ca.SX
    # Whether the sides have objectives, and the most that the user lets their `drift` and their gaps add up to.
    is_valued, max_gap = False, math.inf

    def __init__(self, criterion: "Criterion") -> None:
        self.criterion, self.constants = criterion, column([])

    @cached_property
    def unknowns(self) -> ca.SX:
        return second_side(self.criterion.unknowns)

    @cached_property
    def mode(self) -> ca.SX:
        return second_side(self.criterion.mode)

    @abstractmethod
    def prove(self, first: Path, second: Path, constants: np.ndarray, leniency: int) -> list[Verdict]:
        """A verdict for each side's path of views. Together they show that nothing is better than both."""

    def prove_junction(self, paths: list[Path], constants: list[np.ndarray], leniency: int) -> list[Verdict]:
        """The same for three sides, with the constants of the first one's ties to the other two."""
        return [given_up(path) for path in paths]

    def drift(self, first: Path, second: Path) -> np.ndarray:
        """For each piece, a bound on the difference between the sides' objectives. Steps keep it zero at their ends."""
        return np.zeros(len(first.coefficients))

    @abstractmethod
    def rivals(self, view: np.ndarray) -> list[np.ndarray]:
        """Views in other modes that tie with this one but for rounding, as far as local means find them."""

    def glance(
        self, first: np.ndarray, second: np.ndarray, constants: np.ndarray, time: float, thorough: bool
    ) -> list[Verdict]:
        return self.prove(Path.instant(first, time), Path.instant(second, time), constants, 0)

    def at_rest(self, arrival: Callable[[], Path], departure: Path) -> np.ndarray | None:
        """For the first side's paths about an event: a view that is right on the tie itself, if it has its own."""
        return None

    def is_side(self, view: np.ndarray, constants: np.ndarray) -> bool:
        """Whether a view that is right on the tie is so beside it too."""
        return True

    def held(self, first: np.ndarray, second: np.ndarray) -> np.ndarray | None:
        """The constants for two views, or None if those do not tie."""
        return np.zeros(0)

    def parts(self, first: np.ndarray, second: np.ndarray) -> bool:
        """Whether a leap lies between two views."""
        return any(change.kind != "bound" for change in self.criterion.changes(first, second))

    def opposite(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """The first side of the tie that a switch between these views has crossed."""
        return before

    def measure(self, first: np.ndarray, second: np.ndarray) -> tuple[float, np.ndarray]:
        """The excess, and its gradient by the criterion's parameters."""
        constants = self.held(first, second)
        held = np.full(self.constants.numel(), np.nan) if constants is None else constants
        excess, gradient = self._measure(np.concatenate([first, second[self.criterion.own.start :], held]))
        return float(excess[0]), gradient.copy()

    @cached_property
    def _measure(self) -> Buffered:
        own = self.criterion
        symbols = column([own.parameters, own.unknowns, own.mode, self.unknowns, self.mode, self.constants])
        return Buffered(symbols, [ca.densify(self.excess), ca.densify(ca.gradient(self.excess, own.parameters))])


class Criterion(Actor, LoopMember, ABC):
    """An embedded problem. `guards` are cheap expressions that turn negative when the mode has ended.

    `typical` is a least magnitude for each unknown, and only the `controlled` ones limit the step size.
    `derived` pairs further symbols of the model with their values. `chatter` says why no mode may last.
    """

    chatter: str
    # What its equations need, for the message of a step that they made fail.
    trouble = ""
    # Whether its proof is so cheap that it always runs continuously, and makes no claim of optimality.
    always_checked = False
    # Whether it claims nothing at all, so that it needs no enclosure of what it reads.
    is_sampled = False
    # Whether its proof needs radii for its own unknowns too. They are inf where the equations are singular, and the
    # path itself is shown to satisfy them but for rounding.
    wants_own_radii = False
    # Whether it has met a minimum without curvature. The run must begin again then, unless its settings are `flat`.
    was_flat = False
    reactions: Reactions | None = None
    # If its mode is one flag: the expression that is positive while that is set.
    sign_of: ca.SX | None = None

    def __init__(self, name: str, parameters: ca.SX, unknowns: ca.SX, mode: ca.SX) -> None:
        self.name, self.parameters, self.unknowns, self.mode = name, parameters, unknowns, mode
        self.equations, self.guards = column([]), column([])
        self.derived: Sequence[tuple[ca.SX, ca.SX]] = ()
        # Derived symbols that have no value, each with the reason.
        self.undefined: Sequence[tuple[ca.SX, str]] = ()
        # A loop without time is torn at these.
        self.holdups: Sequence[Holdup] = ()
        self.typical = np.zeros(unknowns.numel())
        self.controlled = np.ones(unknowns.numel(), dtype=bool)
        self.counts: Counter[str] = Counter()
        self.widest_gap = 0.0
        # What the block's gap has beside that of its searches, by cause.
        self.added_gaps: defaultdict[str, float] = defaultdict(float)
        # The largest sizes that its tolerances go by.
        self.peaks: list[Peaks] = []
        # A warning for the user, if there is one.
        self.caveat: str | None = None
        first = parameters.numel()
        self.given, self.own = slice(first), slice(first, first + unknowns.numel())
        self.discrete = slice(self.own.stop, None)

    @property
    def enclosed_equations(self) -> ca.SX:
        """The equations whose exact solution the radii of a path enclose."""
        return self.equations

    @abstractmethod
    def settle(self, view: np.ndarray, fresh: bool) -> np.ndarray:
        """The global solution at the view's parameters. Unless `fresh`, the rest of the view is a good guess."""

    @abstractmethod
    def prove(self, path: Path, leniency: int) -> Verdict:
        """Show that the mode is right along a path of views, within its radii. BLURRED asks for smaller ones.

        `leniency`, up to MAX_LENIENCY, widens the gap.
        """

    def prove_around(self, view: np.ndarray, radii: np.ndarray) -> bool:
        """Whether the mode is shown to be right for every solution within the radii of a view. It may decline."""
        return False

    def prove_leap(self, path: Path, after: np.ndarray) -> Verdict | None:
        """Across an abrupt event, show that nothing is better than the better of its two sides. None if it cannot.

        The `path` is the very short step of the event, in the old mode, and `after` is the view that follows it.
        """
        return None

    def sound_share(self, before: np.ndarray, after: np.ndarray) -> float:
        """The part of a step to try instead, if it has leapt to another solution of the equations; or else 1."""
        return 1.0

    def glance(self, view: np.ndarray, time: float, thorough: bool) -> Verdict:
        """Look for a better solution by local means alone, from many starts if `thorough`."""
        return self.prove(Path.instant(view, time), 0)

    @abstractmethod
    def crossing(self, view: np.ndarray, verdict: Verdict) -> Crossing | None:
        """What ends the mode, given a failed proof and a consistent view at its time. None for a false alarm."""

    @abstractmethod
    def changes(self, before: np.ndarray, after: np.ndarray) -> list[Change]:
        """The events to report between two views at one time."""

    def continues(self, before: np.ndarray, after: np.ndarray) -> bool:
        """Whether two views either side of a singular instant show one solution, which merely moves fast."""
        return False

    def at_rest(self, arrival: Callable[[], Path], departure: Path) -> np.ndarray | None:
        """If an event between these paths leaves it on its mode's edge, where another holds: the view in that mode."""
        return None

    def close_calls(self, view_at: Callable[[float], np.ndarray]) -> Iterator[tuple[float, float, Crossing]]:
        """After a run: spans of time in which a jump may have been missed by a hair, each with its crossing."""
        return iter(())

    def tight_slacks(self, view: np.ndarray) -> list[ca.SX]:
        """The slacks of limits that are all but reached, to first order in its parameters along the view's mode."""
        return []

    def tie(self) -> Tie | None:
        """A new tie between two of its modes, if it can slide."""
        return None

    def learn_from(self, other: Self) -> None:
        """Get to know the modes of its like in another run of the same model."""
        return None

    def reported(self) -> tuple[ca.SX, ca.SX]:
        """Symbols that only the outputs use, and their values in any of the modes that it has been in so far."""
        return column([]), column([])

    def tally(self, verdict: Verdict) -> Verdict:
        for name, count in (("searches", 1), ("boxes", verdict.boxes), ("relaxations", verdict.relaxations)):
            self.counts[name] += count
        self.widest_gap = max(self.widest_gap, verdict.gap)
        return verdict

    def revisions(self, view: np.ndarray, thorough: bool) -> list[np.ndarray]:
        """Guesses in other modes, best first, for a solution of the equations. Empty if its mode is right.

        A `thorough` call follows one that was not, and found nothing.
        """
        settled = view if thorough else self.settle(view, False)
        return [settled] if self.changes(view, settled) else []
