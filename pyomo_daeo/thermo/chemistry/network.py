"""A mixture's reactions and solids.

The *species* are the components and then the solids. Freezing is one more reaction, from a component to its
solid form, so that all solids are alike from here on.
"""

import re
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import casadi as ca
import numpy as np

from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.thermo import checks
from pyomo_daeo.thermo.chemistry.conservation import Conserved, echelon, orthogonal
from pyomo_daeo.thermo.chemistry.reactions import stoichiometry
from pyomo_daeo.thermo.models.kinds.kind import PhaseKind
from pyomo_daeo.thermo.models.kinds.pure_solid import PureSolid
from pyomo_daeo.thermo.models.pure import R


class Network:
    """`fed` names the species that amounts and reactions can name, and `places` gives their numbers."""

    def __init__(self, components: tuple[str, ...], densest: PhaseKind, solids: Any, reactions: Any) -> None:
        self.components, self.solids = components, _checked_solids(components, solids)
        self.species = (*components, *(solid.name for solid in self.solids))
        self.fed = (*components, *(solid.name for solid in self.solids if solid._of is None))
        self.places = [self.species.index(name) for name in self.fed]
        rows = [dict(zip(self.fed, row, strict=True)) for row in stoichiometry(reactions, self.fed, {})]
        self.reactions = [[row.get(name, Fraction(0)) for name in self.species] for row in rows]
        if self.solids or self.reactions:  # any other network is dropped
            self.standard = self._standard(densest)
        freezing = [
            [Fraction((name == solid.name) - (name == solid._of)) for name in self.species]
            for solid in self.solids
            if solid._of is not None
        ]
        size = len(self.species)
        self.basis = Conserved(orthogonal(echelon(self.reactions + freezing), size), size)
        if created := self.basis.formable([0] * size):
            names = [self.species[j] for j in created]
            raise ModelError(f"Together the reactions make {names} from nothing, so one is not balanced; correct it.")

    def amounts(self, given: Any) -> np.ndarray:
        """Return the checked amount of each species. A list may leave out the solids."""
        is_short = (
            isinstance(given, list | tuple | np.ndarray) and np.iterable(given) and len(given) == len(self.components)
        )
        names = self.components if is_short else self.fed
        amounts = np.zeros(len(self.species))
        amounts[self.places[: len(names)]] = checks.amounts("n", given, names)
        return amounts

    def fractions(self, solid: PureSolid) -> np.ndarray:
        """Return the share that each component has in a solid."""
        return np.array([name == solid._of for name in self.components], dtype=float)

    def conserved_weights(self) -> np.ndarray:
        """Return weights of at least 1, like masses, whose sum over the amounts no reaction changes."""
        from scipy.optimize import linprog  # slow to load

        rows = self.basis.matrix
        found = linprog(rows.sum(axis=1), A_ub=-rows.T, b_ub=-np.ones(len(self.species)), bounds=(None, None))
        return found.x @ rows

    def _standard(self, densest: PhaseKind) -> ca.Function:
        """Build each species' standard potential, and the solids' molar enthalpies and volumes, of T and P."""
        T, P = ca.SX.sym("T"), ca.SX.sym("P")
        solids = column([solid._potential(self.components, densest, T, P) for solid in self.solids])
        enthalpies = -R * T**2 * ca.jacobian(solids, T)
        if densest._standard is None:
            enthalpies = ca.SX.ones(len(self.solids)) * np.nan
        outputs = [ca.vertcat(densest.standard_potentials(T, P), solids), enthalpies, R * T * ca.jacobian(solids, P)]
        return ca.Function("standard", [T, P], [ca.densify(output) for output in outputs])


def _checked_solids(components: Sequence[str], solids: Any) -> list[PureSolid]:
    solids = [] if solids is None else solids
    if not isinstance(solids, list | tuple) or not all(isinstance(solid, PureSolid) for solid in solids):
        raise ModelError(f"solids must be a list of Solid(...) and Frozen(...); got {solids!r}.")
    names = [*components, *(solid.name for solid in solids)]
    for solid in solids:
        if names.count(solid.name) > 1 or re.fullmatch(r"vapor|liquid\d*", solid.name):
            raise ModelError(f"The solid {solid.name!r} has the name of another species or phase; rename it.")
    return list(solids)
