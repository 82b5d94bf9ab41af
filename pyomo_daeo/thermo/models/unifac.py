"""The original UNIFAC, with the group tables of the thermo package."""

from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import Any, Self

import casadi as ca
import numpy as np

from pyomo_daeo.errors import ModelError, require
from pyomo_daeo.thermo import checks
from pyomo_daeo.thermo.models.activity import ActivityModel
from pyomo_daeo.thermo.models.model import register
from pyomo_daeo.thermo.models.terms import ProductTerm, Terms
from pyomo_daeo.thermo.models.uniquac import area_terms, combinatorial

_NEUTRAL = 0  # the main group of a gas without groups, which interacts with no other


@register
class UNIFAC(ActivityModel):
    """UNIQUAC's combinatorial part, and a residual part from the areas of the main groups.

    `groups` has for each component a dict of counts by standard subgroup number, such as {1: 1, 2: 1, 14: 1}
    for ethanol. A `Henry` gas may have None: a molecule with r = q = 1 that interacts with no group.
    """

    _r: np.ndarray
    _areas: np.ndarray  # of each main group, in a row for each component
    _a: np.ndarray  # K; Psi = exp(-a/T)

    def __init__(self, groups: Any, molar_volume: Any = None) -> None:
        if isinstance(groups, Mapping) and all(isinstance(name, str) for name in groups):
            groups = list(groups.values())  # a mixture puts them in order
        if not isinstance(groups, Sequence) or not groups:
            raise ModelError(f"UNIFAC groups must list a dict for each component, such as {{16: 1}}; got {groups!r}.")
        self._groups = [dict(each) if isinstance(each, Mapping) else each for each in groups]
        super().__init__(len(groups), molar_volume)

    @classmethod
    def _from_tables(cls, tables: Any) -> Self:
        return cls(tables.unifac_groups(), tables.liquid_volumes())

    def _for_mixture(self, components: Sequence[str], gases: Sequence[int]) -> Self:
        model = super()._for_mixture(components, gases)
        molecules = [
            (1.0, {_NEUTRAL: 1.0}) if groups is None and i in gases else _molecule(name, groups)
            for i, (name, groups) in enumerate(zip(components, self._groups, strict=True))
        ]
        owners = {main: name for name, (_, areas) in zip(components, molecules, strict=True) for main in areas}
        model._r = np.array([volume for volume, _ in molecules])
        model._areas = np.array([[areas.get(main, 0.0) for main in owners] for _, areas in molecules])
        model._a = _interactions(owners)
        return model

    def _mixing(self, n: ca.SX, T: ca.SX) -> ca.SX:
        """The residual part is -sum_m S_m ln(sum_k S_k Psi_km/S) in the areas S_m, less its pure values."""
        q, areas, weights, pure = self._residual(T)
        return combinatorial(self._r, q, n) + ca.dot(n, pure) - ca.dot(areas.T @ n, ca.log(weights.T @ n))

    def _terms(self, T: ca.SX) -> Terms:
        q, _, weights, pure = self._residual(T)
        terms = area_terms(self._r, q, list(map(ProductTerm, -self._areas.T, ca.horzsplit(weights))))
        return terms._replace(linear=terms.linear + pure)

    def _residual(self, T: ca.SX) -> tuple[np.ndarray, ca.SX, ca.SX, ca.SX]:
        q, areas = self._areas.sum(axis=1), ca.sparsify(ca.SX(self._areas))
        weights = areas @ ca.exp(-ca.SX(self._a) / T)
        return q, areas, weights, ca.sum2(areas * ca.log(weights / ca.repmat(ca.SX(q), 1, len(self._a))))


def _molecule(name: str, groups: Any) -> tuple[float, dict[int, float]]:
    """Return r, and the area of each main group."""
    if not isinstance(groups, dict) or not groups:
        raise ModelError(f"UNIFAC groups of {name!r} must be a dict of counts by subgroup number; got {groups!r}.")
    table = require("thermo.unifac", "database").UFSG
    volume, areas = 0.0, dict[int, float]()
    for number, count in groups.items():
        if number not in table:
            raise ModelError(f"{name!r} has the subgroup {number!r}, which the original UNIFAC does not know.")
        count, group = checks.number(f"The count of subgroup {number} in {name!r}", count, True), table[number]
        volume += count * group.R
        areas[group.main_group_id] = areas.get(group.main_group_id, 0.0) + count * group.Q
    if not sum(areas.values()):
        raise ModelError(f"The UNIFAC groups of {name!r} have no surface; list all of its groups.")
    return volume, areas


def _interactions(owners: dict[int, str]) -> np.ndarray:
    tables, a = require("thermo.unifac", "database"), np.zeros((len(owners), len(owners)))
    for (i, first), (j, second) in permutations(enumerate(owners), 2):
        if _NEUTRAL in (first, second):
            continue
        if second not in tables.UFIP.get(first, ()):
            pair = " and ".join(f"{tables.UFMG[main][0]} (in {owners[main]!r})" for main in (first, second))
            raise ModelError(f"UNIFAC has no interaction parameters for the groups {pair}; use a fitted model.")
        a[i, j] = tables.UFIP[first][second]
    return a
