"""The mode of a linear program: a basis, with the guards on the drivers that keep it optimal."""

import hashlib
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_daeo.criteria.linear_program.basis import Basis
from pyomo_daeo.criteria.linear_program.pivoting import Instant, signed
from pyomo_daeo.criteria.linear_program.tolerances import CEILING, SHARED_BITS, SHARING_ERROR


def deciding_levels(basis: Basis, instant: Instant) -> np.ndarray:
    """For each column, the first objective that is not indifferent to it, or else the last that may come to care."""
    cares = signed(basis.reduced, instant.values, instant.dual_errors) != 0
    last = len(cares) - 1 - np.count_nonzero(basis.reduced[::-1], axis=2).astype(bool).argmax(axis=0)
    return np.where(cares.any(axis=0), cares.argmax(axis=0), last)


def label_of(basis: Basis, levels: np.ndarray) -> float:
    """A number from 1 to 2 that names a region, also in another run, but not in a program with other numbers."""
    digest = hashlib.sha256(
        basis.program.fingerprint + basis.status.tobytes() + levels.astype(np.int32).tobytes()
    ).digest()
    return 1 + (int.from_bytes(digest[:7]) >> 4) / 2**52


class Vertex(NamedTuple):
    """What is kept of every region: enough to build it again, and the weights of the drivers in the decisions."""

    status: np.ndarray
    levels: np.ndarray
    decisions: csr_array


class Region:
    """While no row of `guards`, times the drivers, is negative, the basis is optimal.

    The first `primal` guards keep the basic columns within their bounds. The others give each held column's reduced
    cost the right sign in its deciding objective, and keep it at zero in the objectives before that. Those that are
    `strict` must not rest at zero, since a later objective cares about their column, as any may if the region
    `names_face`. The `tied` ones keep a reduced cost at zero.
    """

    def __init__(self, basis: Basis, levels: np.ndarray, names_face: bool = False) -> None:
        self.basis, self.label = basis, label_of(basis, levels)
        self.decisions = basis.solution[: basis.program.size]
        level = np.arange(len(basis.reduced))[:, None]
        is_open = (basis.may_rise | basis.may_fall) & basis.reduced.any(axis=2) & (level <= levels)
        sides, of_level, columns = np.nonzero(
            [is_open & (may_move | (level < levels)) for may_move in (basis.may_rise, basis.may_fall)]
        )
        dual = (1.0 - 2 * sides)[:, None] * basis.reduced[of_level, columns]
        primal_guards, (dual_guards, places) = _distinct(basis.room.weights)[0], _distinct(dual)
        self.guards, self.primal = np.vstack([primal_guards, dual_guards]), len(primal_guards)
        self.magnitudes = np.abs(self.guards)
        is_tied = of_level < levels[columns]
        is_contested = names_face | (basis.reduced.any(axis=2) & (level > levels))[:, columns].any(axis=0)
        self.tied, self.strict = (
            np.isin(np.arange(len(self.guards)), self.primal + places[which & (places >= 0)])
            for which in (is_tied, ~is_tied & is_contested)
        )

        (misfit, row_terms), (errors, cost_terms) = basis.misfit(), basis.cost_errors()
        # Whether the solution and the reduced costs are exact for data within the ceiling of the program's.
        self.is_accurate = bool((misfit <= CEILING * row_terms).all() and (errors <= CEILING * cost_terms).all())
        self.is_accurate &= basis.has_true_edges
        # For the gap of the first objective: the columns with a guard on it, and that guard's place and factor.
        first = (of_level == 0) & (places >= 0)
        self.priced, self.price_guards = columns[first], self.primal + places[first]
        self.price_factors = ((1.0 - 2 * sides) * _scales(dual))[first]
        self.misfit, self.misfit_cost = misfit, np.abs(basis.multipliers[0]).T @ misfit
        self.cost_errors = errors[0] + SHARING_ERROR * np.abs(basis.reduced[0])
        # A constant reduced cost whose sign is beyond doubt costs nothing.
        is_constant = (of_level == 0) & (places < 0) & ~errors[0, columns, 1:].any(axis=1)
        self.cost_errors[columns[is_constant & (dual[:, 0] >= errors[0, columns, 0])]] = 0


def _scales(weights: np.ndarray) -> np.ndarray:
    varying = np.abs(weights[:, 1:]).max(axis=1, initial=0.0)
    return np.where(varying > 0, varying, np.abs(weights[:, 0]))


def _distinct(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The guards that can be negative, scaled, without repeats; and each one's place among them, or -1."""
    live = np.flatnonzero(weights[:, 1:].any(axis=1) | (weights[:, 0] < 0))
    scaled = weights[live] / _scales(weights[live])[:, None]
    fractions, exponents = np.frexp(scaled)
    rounded = np.ldexp(np.round(fractions * 2.0**SHARED_BITS), exponents - SHARED_BITS) + 0.0
    places, known = np.full(len(weights), -1), dict[bytes, int]()
    places[live] = [known.setdefault(row.tobytes(), len(known)) for row in rounded]
    return scaled[np.unique(places[live], return_index=True)[1]], places
