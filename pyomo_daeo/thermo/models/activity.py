"""Excess Gibbs energies of liquids.

A model supplies one expression, `_mixing(n, T)` = G^E/RT - N ln N with N = sum(n): the Gibbs energy of
mixing over RT without its terms n_i ln n_i. The search treats those exactly, and in most models N ln N
cancels against a part of G^E, which interval arithmetic could not find out for itself.
"""

from typing import Any

import casadi as ca
import numpy as np

from pyomo_daeo.thermo import checks
from pyomo_daeo.thermo.models.model import GibbsModel
from pyomo_daeo.thermo.models.terms import Terms


class ActivityModel(GibbsModel):
    """Base of the liquid models. `molar_volume` lists the pure liquids' volumes, in m³/mol."""

    _argument = "liquid"
    _is_ideal = False  # whether G^E is zero

    def __init__(self, size: int | None, molar_volume: Any) -> None:
        self._least_volumes = None
        if molar_volume is not None:
            self._least_volumes = checks.vector("molar_volume", molar_volume, size, positive=True)
            size = len(self._least_volumes)
        self._size = size

    def _mixing(self, n: ca.SX, T: ca.SX) -> ca.SX:
        raise NotImplementedError

    def _log_gamma(self, n: ca.SX, T: ca.SX) -> ca.SX:
        """Return ln gamma at symbols. A model with an explicit G^E can spare the logarithms of N, which cancel."""
        return ca.SX.zeros(n.numel()) if self._is_ideal else log_gamma_of(self._mixing(n, T), n)

    def _terms(self, T: ca.SX) -> Terms | None:
        """Return `_mixing` as `Terms`, if it has that form. Proofs are then far quicker."""
        return None


def log_gamma_of(mixing: ca.SX, n: ca.SX) -> ca.SX:
    return ca.gradient(mixing, n) + 1 + ca.log(ca.sum1(n))


def ideal_mixing(n: ca.SX) -> ca.SX:
    total = ca.sum1(n)
    return -(total * ca.log(total))


def over_temperature(a: np.ndarray, b: np.ndarray, T: ca.SX) -> ca.SX:
    return ca.SX(a) + ca.SX(b) / T
