"""The universal quasi-chemical model."""

from typing import Any, Self

import casadi as ca
import numpy as np

from pyomo_daeo.thermo import checks
from pyomo_daeo.thermo.models.activity import ActivityModel, over_temperature
from pyomo_daeo.thermo.models.model import register
from pyomo_daeo.thermo.models.terms import ProductTerm, Terms


@register
class UNIQUAC(ActivityModel):
    """g^E/RT = sum_i x_i (ln(phi_i/x_i) + 5 q_i ln(theta_i/phi_i) - q_i ln(sum_j theta_j tau_ji)).

    tau = exp(a + b/T); phi and theta are the fractions of the volumes `r` and of the areas `q`.
    """

    def __init__(self, r: Any, q: Any, a: Any = None, b: Any = None, molar_volume: Any = None) -> None:
        self._r = checks.vector("UNIQUAC r", r, positive=True)
        self._q = checks.vector("UNIQUAC q", q, len(self._r), positive=True)
        self._a, self._b = checks.interaction_pair("UNIQUAC", a, b, len(self._r))
        super().__init__(len(self._r), molar_volume)

    def _mixing(self, n: ca.SX, T: ca.SX) -> ca.SX:
        areas, tau = ca.SX(self._q) * n, ca.exp(over_temperature(self._a, self._b, T))
        return combinatorial(self._r, self._q, n) - ca.dot(areas, ca.log(tau.T @ areas))

    def _terms(self, T: ca.SX) -> Terms:
        weights = ca.diag(ca.SX(self._q)) @ ca.exp(over_temperature(self._a, self._b, T))
        return area_terms(self._r, self._q, list(map(ProductTerm, -np.diag(self._q), ca.horzsplit(weights))))

    @classmethod
    def _from_tables(cls, tables: Any) -> Self:
        b = tables.pairs("UNIQUAC", "b")
        return cls(tables.uniquac_sizes("R"), tables.uniquac_sizes("Q"), None, b, tables.liquid_volumes())


def combinatorial(volumes: np.ndarray, areas: np.ndarray, n: ca.SX) -> ca.SX:
    """Return the part of `_mixing` that sizes and shapes give, with the S ln S of the residual part: S = q.n."""
    r, q, pure = _shapes(volumes, areas)
    volume, area = ca.dot(r, n), ca.dot(q, n)
    shapes = 5 * area * ca.log(volume / area) - ca.sum1(n) * ca.log(volume)
    return ca.dot(n, pure) + shapes + area * ca.log(area)


def area_terms(volumes: np.ndarray, areas: np.ndarray, residual: list[ProductTerm]) -> Terms:
    """Return `combinatorial` where S = 1, with the terms of the residual part."""
    r, _, pure = _shapes(volumes, areas)
    return Terms(areas, pure, [ProductTerm(5 * areas - 1, r), *residual])


def _shapes(volumes: np.ndarray, areas: np.ndarray) -> tuple[ca.SX, ca.SX, ca.SX]:
    # The scale of r cancels. This one keeps the logarithms small, and with them their bounds.
    r, q = ca.SX(volumes * np.mean(areas / volumes)), ca.SX(areas)
    return r, q, ca.log(r) + 5 * q * ca.log(q / r)
