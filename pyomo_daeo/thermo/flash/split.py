"""A feed split among a given list of phases, and three local solvers for it."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pyomo_daeo.thermo.flash.stability import Plane
from pyomo_daeo.thermo.flash.tolerances import ROUNDING
from pyomo_daeo.thermo.models.pure import R

if TYPE_CHECKING:
    from pyomo_daeo.thermo.local.solvers import LocalSolvers

DESCENT_STEPS = 40
_NONE = np.zeros(0)


class Split(NamedTuple):
    """Phases that share one mole of feed, in the order of their kinds. A row is (ln x, packing, amount)."""

    kinds: tuple[int, ...]
    rows: np.ndarray
    T: float
    P: float
    gibbs: float = np.inf  # over RT
    mu: np.ndarray | None = None  # None unless the phases are in equilibrium with each other
    solids: np.ndarray = _NONE  # the amount of each that could form
    levels: np.ndarray = _NONE  # if it reacts, each species' whole potential on the plane

    @property
    def plane(self) -> Plane:
        assert self.mu is not None
        return Plane(self.mu, self.T, self.P)

    def keeping(self, phases: Sequence[int]) -> "Split":
        return Split(
            tuple(self.kinds[k] for k in phases), self.rows[list(phases)], self.T, self.P, np.inf, None, *self[6:]
        )

    def is_above(self, other: "Split") -> bool:
        """Whether its Gibbs energy is the higher by more than rounding, or is no number."""
        return not self.gibbs <= other.gibbs + ROUNDING * (1 + abs(other.gibbs))


def blended(first: Split, second: Split, shares: tuple[float, float]) -> Split:
    """Return the phases of both side by side, with these shares of their amounts."""
    kinds, rows = first.kinds + second.kinds, np.concatenate([first.rows, second.rows])
    rows[:, -1] *= np.repeat(shares, [len(first.kinds), len(second.kinds)])
    solids = shares[0] * first.solids + shares[1] * second.solids
    T, P, levels = (first.T + second.T) / 2, (first.P + second.P) / 2, (first.levels + second.levels) / 2
    return Split(kinds, rows, T, P, solids=solids, levels=levels).keeping(np.argsort(kinds, kind="stable").tolist())


class Target(NamedTuple):
    """A molar enthalpy "H" that fixes T, or a molar volume "V" that fixes P."""

    name: str
    value: float


NO_TARGET = Target("", 0.0)


def substitute(local: "LocalSolvers", split: Split, log_z: np.ndarray, steps: int) -> Split:
    """From a rough start, take steps of successive substitution while they go downhill. An amount may become zero."""
    kinds, rows, T, P, gibbs = split[:5]
    rows, scratch = rows.copy(), local.scratch[len(kinds)]
    gibbs = local.substitute(local.fluids, scratch, rows, kinds.count(0), log_z, (float(T), float(P), gibbs), steps)
    return Split(kinds, rows, T, P, gibbs)


def descend(local: "LocalSolvers", split: Split, log_z: np.ndarray) -> Split:
    """From any start, minimise the Gibbs energy over the shares that several phases have of each component."""
    kinds, rows, T, P = split[:4]
    rows, scratch = rows.copy(), local.scratch[len(kinds)]
    gibbs = local.descend(local.fluids, scratch, rows, kinds.count(0), log_z, float(T), float(P), DESCENT_STEPS)
    return Split(kinds, rows, T, P, gibbs)


def newton(local: "LocalSolvers", split: Split, log_z: np.ndarray, target: Target) -> Split | None:
    """Solve the equations of equilibrium to rounding, or return None. An amount may come out negative."""
    kinds, rows, T, P = split[:4]
    (fluids, code), rows, mu = local.with_target(target.name), rows.copy(), np.empty(len(log_z))
    state = (float(T), float(P), code, target.value, R)
    T, P, gibbs = local.solve(fluids, local.scratch[len(kinds)], rows, kinds.count(0), log_z, state, mu)
    return None if math.isnan(gibbs) else Split(kinds, rows, T, P, gibbs, mu)
