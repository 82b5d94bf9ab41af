"""Wilson's local-composition model."""

from typing import Any, Self

import casadi as ca
import numpy as np

from pyomo_daeo.thermo import checks
from pyomo_daeo.thermo.models.activity import ActivityModel, over_temperature
from pyomo_daeo.thermo.models.model import register
from pyomo_daeo.thermo.models.terms import ProductTerm, Terms


@register
class Wilson(ActivityModel):
    """g^E/RT = -sum_i x_i ln(sum_j x_j Lambda_ij), with Lambda = exp(a + b/T)."""

    def __init__(self, a: Any = None, b: Any = None, molar_volume: Any = None) -> None:
        self._a, self._b = checks.interaction_pair("Wilson", a, b)
        super().__init__(len(self._a), molar_volume)

    def _mixing(self, n: ca.SX, T: ca.SX) -> ca.SX:
        return -ca.dot(n, ca.log(ca.exp(over_temperature(self._a, self._b, T)) @ n))

    def _terms(self, T: ca.SX) -> Terms:
        weights, size = ca.exp(over_temperature(self._a, self._b, T)), len(self._a)
        return Terms(np.ones(size), ca.SX.zeros(size), list(map(ProductTerm, -np.eye(size), ca.horzsplit(weights.T))))

    @classmethod
    def _from_tables(cls, tables: Any) -> Self:
        return cls(tables.pairs("Wilson", "a"), tables.pairs("Wilson", "b"), tables.liquid_volumes())
