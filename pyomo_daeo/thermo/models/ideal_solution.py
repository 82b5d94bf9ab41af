"""Raoult's law."""

from typing import Any, Self

import casadi as ca

from pyomo_daeo.thermo.models.activity import ActivityModel, ideal_mixing
from pyomo_daeo.thermo.models.model import register


@register
class IdealSolution(ActivityModel):
    """A liquid with no excess Gibbs energy (Raoult's law)."""

    _nickname, _is_ideal = "ideal", True

    def __init__(self, molar_volume: Any = None) -> None:
        super().__init__(None, molar_volume)

    def _mixing(self, n: ca.SX, T: ca.SX) -> ca.SX:
        return ideal_mixing(n)

    @classmethod
    def _from_tables(cls, tables: Any) -> Self:
        return cls(tables.liquid_volumes())
