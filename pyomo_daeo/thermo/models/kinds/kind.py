"""A kind of phase that a mixture can form, as one potential from which all else is derived.

Every function takes a `packing`. For a cubic fluid that is ln(b/(v - b)): any real number stands for a
molar volume, and the Gibbs energy is the potential's minimum over it, so that no root is ever picked.
The other kinds ignore it, and their `pressure_residual` pins it to 0.
"""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import casadi as ca
import numpy as np

from pyomo_daeo.graph.symbols import column
from pyomo_daeo.thermo.models.pure import REFERENCE_PRESSURE, Antoine, Henry, R, StandardState
from pyomo_daeo.thermo.models.terms import Terms


class Substances(NamedTuple):
    """The checked arguments of a `Mixture`."""

    size: int
    liquid: Any  # an ActivityModel, or None
    fluid: Any  # a CubicEquation, or None
    vapor_pressure: list[Antoine | Henry]
    solvents: dict[int, int]  # the place of each Henry gas's solvent, by that of the gas
    standard: list[StandardState] | None  # None without heat capacities


class Properties(NamedTuple):
    """Molar properties of a phase. They hold where `pressure_residual` is zero."""

    log_phi: ca.SX  # mu_i/RT - ln x_i; smooth through x_i = 0
    pressure_residual: ca.SX  # d(g/RT)/d packing
    residual_enthalpy: ca.SX  # J/mol, above the ideal gas
    volume: ca.SX  # m³/mol


class PhaseKind:
    """A potential G/RT = sum n_i (ln n_i + pure_i) + mixing(n), over the components `present`."""

    has_packing = False
    can_be_vapor = can_be_liquid = True
    is_ideal = False  # whether log_phi is independent of the composition

    # For a liquid under a vapour, the molar volumes if it has any, with 0 for a Henry gas.
    condensed_volumes: np.ndarray | None = None
    crowding: np.ndarray  # with Henry gases: their law holds where crowding.x <= 0

    def __init__(self, substances: Substances) -> None:
        self.present = list(range(substances.size))
        self._full_size, self._standard = substances.size, substances.standard
        self.has_enthalpy = substances.standard is not None

    @staticmethod
    def occurs_in(substances: Substances) -> bool:
        """Whether such a mixture has this kind."""
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_derivatives"}

    @property
    def size(self) -> int:
        """The length of every vector of amounts, fractions or potentials."""
        return len(self.present)

    @property
    def has_closed_form(self) -> bool:
        """Whether it has one composition for given potentials, and so needs no search."""
        return self.is_ideal or (self.size == 1 and not self.has_packing)

    def restricted(self, present: Sequence[int]) -> Self:
        """Return this kind with only the listed components of the mixture."""
        if list(present) == self.present:
            return self
        kind = copy.copy(self)
        kind.present = list(present)
        return kind

    def potential(self, n: ca.SX, packing: ca.SX, T: ca.SX, P: ca.SX, mu: ca.SX | float = 0.0) -> ca.SX:
        """Return G/RT - mu.n without the terms n_i ln n_i, counted from the reference state."""
        return self._potential(n, packing, T, P, mu + self._log_reference(P))

    def terms(self, packing: ca.SX, T: ca.SX, P: ca.SX) -> Terms | None:
        """Return the `potential` as `Terms`, if it has that form."""
        if (mixing := self._mixing_terms(packing, T)) is None:
            return None
        linear = mixing.linear + self._pure(packing, T, P) - self._log_reference(P)
        return mixing._replace(linear=linear).restricted(self.present)

    def log_scale(self, T: ca.SX, P: ca.SX) -> ca.SX:
        """Return ln s, such that fugacities over s P are of order 1 where this is the densest kind."""
        return ca.SX.zeros(self.size)

    def scaled_potential(self, n: ca.SX, packing: ca.SX, T: ca.SX, P: ca.SX, densest: "PhaseKind") -> ca.SX:
        """Return the potential, counted from the scale of the mixture's densest kind."""
        return self.potential(n, packing, T, P, densest.log_scale(T, P))

    def scaled_slopes(self, n: ca.SX, packing: ca.SX, T: ca.SX, P: ca.SX, log_scale: ca.SX) -> tuple[ca.SX, ca.SX]:
        """Return ln(phi/s) for the densest kind's scale s, and the potential's slope in the packing, at symbols."""
        slopes = ca.gradient(self.potential(n, packing, T, P, log_scale), column([n, packing]))
        return slopes[:-1] + 1 + ca.log(ca.sum1(n)), slopes[-1]

    def scaled_terms(self, T: ca.SX) -> Terms | None:
        """Return the densest kind's `scaled_potential` as `Terms`, if it has that form and depends on T alone."""
        return None

    def properties(self, x: ca.SX, packing: ca.SX, T: ca.SX, P: ca.SX) -> Properties:
        """Return the potential's derivatives at any expressions. `x` need not sum to 1."""
        return Properties(*self._derivatives(x, packing, T, P))

    def molar(self, x: ca.SX, packing: ca.SX, T: ca.SX, P: ca.SX) -> ca.SX:
        """Return the `enthalpy` and the volume."""
        properties = self.properties(x, packing, T, P)
        enthalpy = self.ideal_enthalpy(x, T) + properties.residual_enthalpy if self.has_enthalpy else np.nan
        return column([enthalpy, properties.volume])

    def enthalpy(self, x: ca.SX, packing: ca.SX, T: ca.SX, P: ca.SX) -> ca.SX:
        """Return the molar enthalpy in J/mol, or NaN if the mixture has no heat capacities."""
        return self.ideal_enthalpy(x, T) + self.properties(x, packing, T, P).residual_enthalpy

    def ideal_enthalpy(self, x: ca.SX, T: ca.SX) -> ca.SX:
        """Return the ideal gas's share of that."""
        if self._standard is None:
            return ca.SX(np.nan)
        return ca.dot(x, ca.vertcat(*(self._standard[i].enthalpy(T) for i in self.present))) / ca.sum1(x)

    def standard_potentials(self, T: ca.SX, P: ca.SX) -> ca.SX:
        """Return what the reference state adds to each mu_i/RT. Only reactions and solids can tell."""
        pressure = self._log_reference(P) - self._log_reference(ca.SX(REFERENCE_PRESSURE))
        return ca.vertcat(*(self._formed(i, T) for i in self.present)) + pressure

    def pure_liquid(self, i: int, T: ca.SX, P: ca.SX) -> ca.SX | None:
        """Return g/RT of the mixture's i-th component as a liquid, with its standard potential, if it has one."""
        return None

    def packing_range(self, T: ca.SX, P: ca.SX) -> ca.SX:
        """Return two numbers between which every composition has all its roots of the pressure residual."""
        return ca.SX.zeros(2)

    def cubic(self, x: ca.SX, T: ca.SX, P: ca.SX) -> ca.SX:
        """Return (B, c2, c1, c0): each positive root y of y^3 + c2 y^2 + c1 y + c0 has the packing ln(B/y)."""
        return ca.SX.zeros(4)

    def is_gas_like(self, x: ca.SX, packing: ca.SX, T: ca.SX) -> ca.SX:
        """Return 1 if the phase may be called a vapour, else 0."""
        return self.gas_margin(x, packing, T) > 0

    def gas_margin(self, x: ca.SX, packing: ca.SX, T: ca.SX) -> ca.SX:
        """Return a continuous measure that is positive for a gas."""
        return ca.SX(-1)

    @cached_property
    def _derivatives(self) -> ca.Function:
        n, packing, T, P = symbols = [ca.SX.sym("n", self.size), *map(ca.SX.sym, ("packing", "T", "P"))]
        slopes, total = ca.densify(ca.gradient(self._potential(n, packing, T, P, 0.0), column(symbols))), ca.sum1(n)
        of_packing, of_T, of_P = (slopes[-3:] / total).nonzeros()
        outputs = [
            slopes[:-3] + 1 + ca.log(total) - self._log_reference(P),
            of_packing if self.has_packing else packing,
            -R * T**2 * of_T,
            R * T * of_P,
        ]
        return ca.Function("properties", symbols, outputs)

    def _potential(self, n: ca.SX, packing: ca.SX, T: ca.SX, P: ca.SX, log_fugacity: ca.SX | float) -> ca.SX:
        pure = self._pure(packing, T, P)[self.present]
        return ca.dot(n, pure - log_fugacity) + self._mixing(self._padded(n), packing, T)

    def _formed(self, i: int, T: ca.SX) -> ca.SX:
        return ca.SX(0) if self._standard is None else self._standard[i].potential(T)

    def _padded(self, n: ca.SX) -> ca.SX:
        if self.size == self._full_size:
            return n
        padded = ca.SX.zeros(self._full_size)
        padded[self.present] = n
        return padded

    def _log_reference(self, P: ca.SX) -> ca.SX:
        """Return the logarithm of the reference state's fugacity: that of the ideal gas."""
        return ca.log(P)

    def _pure(self, packing: ca.SX, T: ca.SX, P: ca.SX) -> ca.SX:
        raise NotImplementedError

    def _mixing(self, n: ca.SX, packing: ca.SX, T: ca.SX) -> ca.SX:
        raise NotImplementedError

    def _mixing_terms(self, packing: ca.SX, T: ca.SX) -> Terms | None:
        return None
