"""The non-random two-liquid model."""

from typing import Any, Self

import casadi as ca
import numpy as np

from pyomo_daeo.errors import ModelError
from pyomo_daeo.thermo import checks
from pyomo_daeo.thermo.models.activity import ActivityModel, ideal_mixing, over_temperature
from pyomo_daeo.thermo.models.model import register
from pyomo_daeo.thermo.models.terms import ProductTerm, Terms


@register
class NRTL(ActivityModel):
    """g^E/RT = sum_i x_i (sum_j x_j tau_ji G_ji) / (sum_j x_j G_ji), with G = exp(-alpha tau).

    tau = a + b/T. `alpha` is a matrix, or one number for all pairs.
    """

    def __init__(self, a: Any = None, b: Any = None, alpha: Any = None, molar_volume: Any = None) -> None:
        self._a, self._b = checks.interaction_pair("NRTL", a, b)
        if alpha is None:
            raise ModelError("NRTL needs alpha: a matrix, or one number (often 0.3) for all pairs.")
        if np.isscalar(alpha) or getattr(alpha, "ndim", None) == 0:
            alpha = np.full(self._a.shape, checks.number("NRTL alpha", alpha))
        self._alpha = checks.square_matrix("NRTL alpha", alpha, len(self._a))
        super().__init__(len(self._a), molar_volume)

    def _mixing(self, n: ca.SX, T: ca.SX) -> ca.SX:
        tau, weights = self._interactions(T)
        return ca.dot(n, ((tau * weights).T @ n) / (weights.T @ n)) + ideal_mixing(n)

    def _log_gamma(self, n: ca.SX, T: ca.SX) -> ca.SX:
        tau, weights = self._interactions(T)
        products, sums = tau * weights, weights.T @ n
        means, shares = (products.T @ n) / sums, n / sums
        return means + products @ shares - weights @ (shares * means)

    def _terms(self, T: ca.SX) -> Terms:
        (tau, weights), size = self._interactions(T), len(self._a)
        means = map(ProductTerm, np.eye(size), ca.horzsplit(weights), ca.horzsplit(tau))
        return Terms(np.ones(size), ca.SX.zeros(size), list(means))

    def _interactions(self, T: ca.SX) -> tuple[ca.SX, ca.SX]:
        tau = over_temperature(self._a, self._b, T)
        return tau, ca.exp(-ca.SX(self._alpha) * tau)

    @classmethod
    def _from_tables(cls, tables: Any) -> Self:
        return cls(None, tables.pairs("NRTL", "b"), tables.pairs("NRTL", "alpha"), tables.liquid_volumes())
