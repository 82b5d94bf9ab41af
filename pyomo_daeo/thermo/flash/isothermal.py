"""The stability test, and the flash at given temperature and pressure.

The flash solves for the phases that it has, looks for a point below their common tangent plane, adds
that as a phase, and repeats. Every round lowers the Gibbs energy, and only the last needs a proof.
"""

from bisect import bisect_right
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pyomo_daeo.search.limits import Limits
from pyomo_daeo.thermo.flash import split as solvers
from pyomo_daeo.thermo.flash.phase_system import PhaseSystem
from pyomo_daeo.thermo.flash.split import NO_TARGET, Split, Target
from pyomo_daeo.thermo.flash.stability import Plane, Trial
from pyomo_daeo.thermo.flash.tolerances import DISTINCT

MAX_ROUNDS = 30
# Near a critical point the depth of a split falls with the fourth power of its width, so phases
# closer than this in ln x and packing are never worth `DISTINCT`.
SAME_PHASE = 3e-4


class StableSplit(NamedTuple):
    """Phases that satisfy their equations, and whether no other lies below their plane."""

    split: Split
    proved: bool
    boxes: int


def lowest_distance(system: PhaseSystem, plane: Plane, limits: Limits) -> tuple[Trial | None, bool, int]:
    """Return the global minimum of the distance if it is negative, whether that is proved, and the boxes."""
    best, boxes = system.screen(plane), 0
    if best is not None:
        best = system.searches[best.kind].minimize(plane, best.point)
    for _ in range(MAX_ROUNDS):
        depth = 0.0 if best is None else best.distance
        proved, lower, used = system.prove(plane._replace(mu=plane.mu + depth), limits)
        boxes += used
        if lower is None or not lower.distance < 0:
            break
        best = lower._replace(distance=lower.distance + depth)
    return best, proved, boxes


def flash(system: PhaseSystem, log_z: np.ndarray, T: float, P: float, limits: Limits | None) -> StableSplit:
    """Return the split of lowest Gibbs energy. Without `limits`, look for new phases only locally."""
    split, proved, boxes = system.first_split(log_z, T, P), False, 0
    for _ in range(MAX_ROUNDS):
        # In closed form the proof finds the lowest point too, and costs no more.
        trial = None if limits and system.has_closed_form and len(split.kinds) > 1 else system.screen(split.plane)
        if trial is not None and (better := with_phase(system, split, trial, log_z)) is not None:
            split = better
            continue
        if limits is None:
            break
        proved, trial, used = system.prove(split.plane, limits)
        boxes += used
        if trial is None or (better := with_phase(system, split, trial, log_z)) is None:
            break
        split = better
    return StableSplit(split, proved, boxes)


def with_phase(system: PhaseSystem, split: Split, trial: Trial, log_z: np.ndarray) -> Split | None:
    """Return a better equilibrium than `split`, from a trial phase below its plane; None on failure."""
    rough = solvers.substitute(system.local, _joined(split, trial, 0.0), log_z, steps=4)
    solved = solve_phases(system, rough, log_z)
    if solved is not None and _improves(solved, split):
        return solved
    trial = system.searches[trial.kind].minimize(split.plane, trial.point)
    most = np.exp((log_z - trial.point[:-1]).min())
    for share in (0.1, 1e-3, 1e-6):
        solved = _settle(system, _joined(split, trial, share * most), log_z)
        if solved is not None and _improves(solved, split):
            return solved
    return None


def solve_phases(system: PhaseSystem, split: Split, log_z: np.ndarray, target: Target = NO_TARGET) -> Split | None:
    """Solve for distinct phases of positive amount, dropping those that turn out not to be."""
    split = tidied(split)
    while 0 < len(split.kinds) <= system.size + bool(target.name):  # the phase rule
        solved = solvers.newton(system.local, split, log_z, target)
        if solved is None:
            return None
        split = tidied(solved)
        if split is solved:
            return solved
    return None


def closest_pair(split: Split) -> tuple[float, int, int]:
    """Return the least distance, in ln x and packing, between two phases of one kind, and those two."""
    best, kinds = (np.inf, 0, 0), split.kinds
    for j, k in combinations(range(len(kinds)), 2):
        if kinds[j] == kinds[k]:
            best = min(best, (_distance(split.rows[j, :-1], split.rows[k, :-1]), j, k))
    return best


def _distance(first: np.ndarray, second: np.ndarray) -> float:
    return max(map(abs, (first - second).tolist()))


def merged(split: Split, first: int, second: int) -> Split:
    """Return the split with two phases made one, at the point of the larger."""
    smaller, larger = sorted((first, second), key=lambda k: split.rows[k, -1])
    rows = split.rows.copy()
    rows[larger, -1] += rows[smaller, -1]
    return split._replace(rows=rows).keeping([k for k in range(len(rows)) if k != smaller])


def tidied(split: Split) -> Split:
    """Return `split` itself if no phase is empty or repeated, and otherwise a copy without those."""
    while (pair := closest_pair(split))[0] < SAME_PHASE:
        split = merged(split, *pair[1:])
    amounts = split.rows[:, -1].tolist()
    filled = [k for k, amount in enumerate(amounts) if amount > 0]
    return split if len(filled) == len(amounts) else split.keeping(filled)


def _joined(split: Split, trial: Trial, amount: float) -> Split:
    """Add a phase, keeping the kinds in order."""
    kinds, rows, row = split.kinds, split.rows.tolist(), [*trial.point.tolist(), amount]
    rows.insert(at := bisect_right(kinds, trial.kind), row)
    return Split((*kinds[:at], trial.kind, *kinds[at:]), np.array(rows), split.T, split.P)


def _improves(new: Split, old: Split) -> bool:
    """A tiny new phase lowers G by less than rounding; then a plane that has moved shows the progress."""
    return not new.is_above(old) and _distance(new.plane.mu, old.plane.mu) > DISTINCT / 10


def _settle(system: PhaseSystem, split: Split, log_z: np.ndarray) -> Split | None:
    """Go downhill until Newton's method can finish: slower than substitution, but safe near a plait point."""
    for _ in range(10):
        if len(split.kinds) > 1:
            split = solvers.substitute(system.local, solvers.descend(system.local, split, log_z), log_z, steps=2)
        solved = solve_phases(system, split, log_z)
        if len(split.kinds) <= 1 or (solved is not None and not solved.is_above(split)):
            return solved
        split = tidied(split)
    return None
