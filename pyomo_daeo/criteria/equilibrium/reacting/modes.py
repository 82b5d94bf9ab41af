"""The mode of a reacting vessel: its phases, a basis, and what settles a plane that the phases leave free.

Solids alone may leave the plane free, as pure calcite does the activity of carbon dioxide. Then a row of the basis has
a total of zero and no phase to hold it. That row is *pinned*: the activities of its absent species keep the ratio that
they have now. If one of those reaches the plane while it cannot yet form, it joins as a *hidden* phase with no amount,
like a degenerate variable of the simplex method. It appears once it has an amount.

A pinned row's balance is not among the equations. A guard holds it to what is negligible, also beside the fluid.
"""

from typing import Any, NamedTuple

import numpy as np

from pyomo_daeo.criteria.equilibrium.equations import MOST_OWED, ROUNDING, Contents
from pyomo_daeo.criteria.equilibrium.traces import LEAST_RESOLVED
from pyomo_daeo.thermo.chemistry.conservation import Conserved

# The fraction within which the reactions see a major species as zero. Rounding errors of the totals are well below it.
FLOOR = 1e-12
# An amount or a total below this part of the whole counts as none, until it is twice as large.
NEGLIGIBLE = ROUNDING / 10
# A fluid whose fractions miss a row's total of zero by this much cannot have an amount.
UNBALANCED = 1e-6
# Keeps apart the ranks of present solids, of a present fluid's components, and of absent species.
TIER = 1e4
# The activity that an absent solid may owe to the floor.
UNSATURATED = 1e-6
MAX_PIVOTS = 50


def unresolved(total: Any, bulk: Any, terms: Any) -> Any:
    """The moles that rounding hides in a balance of `terms` of this size. A mole of gas counts `bulk` times."""
    return LEAST_RESOLVED * (terms + total / bulk)


def unfelt(total: Any, bulk: Any, terms: Any, fluid: Any, is_faint: Any) -> Any:
    """The moles that fluids may lack without a change to speak of in their fractions or their pressure.

    `fluid` is their amount, each counted by its bulk. If that `is_faint`, these moles only keep it so.
    """
    return (MOST_OWED * fluid + is_faint * 2 * NEGLIGIBLE * total) / bulk + unresolved(total, bulk, terms)


class Mode(NamedTuple):
    """Flags by slot, and by row: it has no negative entry, is pinned, and then without the solids or at zero."""

    present: Any
    hidden: Any
    closed: Any
    pinned: Any
    fluid_alone: Any
    at_zero: Any
    ratio: Any  # of a pinned row's positive terms to its negative ones
    matrix: Any  # by rows

    @staticmethod
    def length(slots: int, species: int) -> int:
        return 2 * slots + 5 * species + species**2

    @classmethod
    def of(cls, values: Any, slots: int, species: int) -> "Mode":
        """It takes symbols too."""
        ends = np.cumsum([0, slots, slots, *[species] * 5, species**2]).tolist()
        return cls(*(values[ends[k] : ends[k + 1]] for k in range(len(cls._fields))))


class ModeChooser:
    """For so many `components` and slots of `fluids`. The solids follow both, in one order."""

    def __init__(self, basis: Conserved, components: int, fluids: int, reacts: np.ndarray) -> None:
        self._root, self._size, self._fluids, self._reacts = basis, components, fluids, reacts
        self._species, self._slots = basis.size, fluids + basis.size - components

    def choose(
        self, contents: Contents, fed: np.ndarray, standard: np.ndarray, volatility: np.ndarray, bulks: np.ndarray
    ) -> tuple[Contents, Mode]:
        """Return the mode for the contents' phases, and their activities as its equations give them."""
        present, ones = np.isin(range(self._slots), list(contents.phases)), np.ones(self._species)
        if not present.any():
            all_at_zero = [ones, 0 * ones, ones, ones]
            return contents, Mode._make([present, present, ~self._reacts, *all_at_zero, np.eye(len(ones)).ravel()])
        activities = np.nan_to_num(contents.activities)
        activities[self._size :][present[self._fluids :]] = 1.0
        basis = self._root.on_majors(
            TIER * self._tiers(present) + np.log(np.clip(activities * volatility, 1e-300, 1e300))
        )
        is_spent = basis.matrix @ fed <= FLOOR * contents.n.sum()
        for j in np.array(basis.species)[is_spent & (basis.matrix >= 0).all(axis=1)]:
            if j >= self._size and present.sum() > 1:  # a solid of an element that is not there
                present[self._fluids + j - self._size], activities[j] = False, 0.0
        basis, activities = self._past_zeros(basis, present, activities, standard, volatility)
        matrix = np.zeros((self._species, self._species))
        matrix[basis.species] = basis.matrix
        contents = contents._replace(
            activities=activities, phases={k: p for k, p in contents.phases.items() if present[k]}
        )
        amounts = np.array([contents.phases[k].amount if k in contents.phases else 0.0 for k in range(self._slots)])
        total, fluids = contents.n.sum(), slice(self._fluids)
        is_faint = amounts * bulks <= NEGLIGIBLE * total
        bulk, fluid = 1 + ((bulks - 1) * present)[fluids].sum(), max((amounts * bulks)[fluids].sum(), 0.0)
        room = unfelt(total, bulk, np.abs(matrix) @ np.abs(fed), fluid, is_faint[fluids].all())
        is_void = (np.abs(matrix @ fed) <= np.minimum(NEGLIGIBLE * total, room / 2)) & (matrix.diagonal() != 0)
        pins = self._pins(contents, present, matrix, is_void, volatility, is_faint[fluids].all())
        closed = (matrix >= 0).all(axis=1) & (matrix.diagonal() != 0)
        return contents, Mode(present, is_faint & self._may_hide(present, is_void), closed, *pins, matrix.ravel())

    def _tiers(self, present: np.ndarray) -> np.ndarray:
        return np.append(np.full(self._size, present[: self._fluids].any()), 2 * present[self._fluids :])

    def _past_zeros(
        self,
        basis: Conserved,
        present: np.ndarray,
        activities: np.ndarray,
        standard: np.ndarray,
        volatility: np.ndarray,
    ) -> tuple[Conserved, np.ndarray]:
        """Among species that are zero, find those that are the majors at the floor, so that none of them shows."""
        floors, is_solid = FLOOR / volatility, np.arange(self._species) >= self._size
        is_there = self._tiers(present) > 0
        activities = np.where(is_there | (activities > floors), activities, 0.0)
        for _ in range(MAX_PIVOTS):
            basic = basis.species
            bent = np.arcsinh(activities / (2 * floors)) + np.log(floors)
            given = np.exp(np.minimum((bent + standard)[basic] @ basis.matrix - standard, 600))
            given[basic] = activities[basic]
            is_zero = (activities <= floors)[basic]
            excess = given / np.where(is_solid, UNSATURATED, 10 * floors) * (basis.matrix[is_zero] > 0).any(axis=0)
            excess[basic] = excess[is_solid & is_there] = 0
            if not excess[entering := int(excess.argmax())] > 1:
                break
            basis = basis.exchanged(basic[int((basis.matrix[:, entering] * is_zero).argmax())], entering)
            activities[entering] = 0.0
        return basis, np.where(is_solid & is_there, 1.0, given)

    def _pins(
        self,
        contents: Contents,
        present: np.ndarray,
        matrix: np.ndarray,
        is_void: np.ndarray,
        volatility: np.ndarray,
        is_faint: bool,
    ) -> tuple[Any, Any, Any, Any]:
        """A lone fluid's void rows are pinned too, since they would be singular when it appears or vanishes."""
        size, fluids, solids = self._size, int(present[: self._fluids].sum()), present[self._fluids :]
        # Where a fluid could balance a row by itself, that is how it would form.
        alone = (matrix[:, :size] > 0).any(axis=1) & ((matrix[:, :size] < 0).any(axis=1) | (fluids > 0))
        shares = contents.activities * volatility
        if fluids:
            shares[:size] = sum(phase.x for slot, phase in contents.phases.items() if slot < self._fluids)
        terms = matrix * shares
        terms[alone, size:] = 0
        plus, minus = np.maximum(terms, 0).sum(axis=1), np.maximum(-terms, 0).sum(axis=1)
        pinned = np.append(is_void[:size] & (fluids == 1 and solids.any()) if fluids else np.ones(size), ~solids) != 0
        pinned &= matrix.diagonal() != 0
        unbalanced = (np.abs(plus - minus) * pinned)[:size] * (fluids > 0)
        if unbalanced.max() > UNBALANCED:
            pinned[unbalanced.argmax()] = False  # it says that the fluid has no amount
        pinned[:size] &= is_faint | (unbalanced <= UNBALANCED)
        is_even = np.abs(plus - minus) <= UNBALANCED * (1.0 if fluids else plus)
        is_zero = (contents.activities <= 0) | (matrix >= 0).all(axis=1)
        return pinned, alone, is_zero, np.where(pinned & ~is_even & (minus > 0), plus / minus, 1.0)

    def _may_hide(self, present: np.ndarray, is_void: np.ndarray) -> np.ndarray:
        """A phase without an amount is hidden if the totals may hold it there: beside solids, where a row is void."""
        could_be_held = np.append(
            np.full(self._fluids, is_void.any() and present[self._fluids :].any()), is_void[self._size :]
        )
        return present & could_be_held
