"""The kinds of phase that a mixture can form, each as one potential from which all else is derived.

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

from pyomo_daeo.thermo.models.activity import ActivityModel, IdealSolution
from pyomo_daeo.thermo.models.cubic import CubicEquation
from pyomo_daeo.thermo.models.pure import Antoine, R, ideal_gas_enthalpy

STANDARD_PRESSURE = 101325.0  # Pa; of the pure liquids, in a mixture without a vapour


class Properties(NamedTuple):
    """Molar properties of a phase. They hold where `pressure_residual` is zero."""

    log_phi: ca.SX  # mu_i/RT - ln x_i; smooth through x_i = 0
    pressure_residual: ca.SX  # d(g/RT)/d packing
    residual_enthalpy: ca.SX  # J/mol, above the ideal gas
    volume: ca.SX  # m³/mol


class PhaseKind:
    """A potential G/RT = sum n_i (ln n_i + pure_i) + mixing(n), over the components `present`."""

    has_packing = False
    is_ideal = False  # whether log_phi is independent of the composition

    def __init__(self, size: int, heat_capacity: list[np.ndarray] | None) -> None:
        self.present = list(range(size))
        self._full_size = size
        self._heat_capacity = heat_capacity

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_derivatives"}

    @property
    def size(self) -> int:
        """The length of every vector of amounts, fractions or potentials."""
        return len(self.present)

    def restricted(self, present: Sequence[int]) -> Self:
        """Return this kind with only the listed components of the mixture."""
        kind = copy.copy(self)
        kind.present = list(present)
        return kind

    def potential(self, n: ca.SX, packing: ca.SX, T: ca.SX, P: ca.SX, mu: ca.SX | float = 0.0) -> ca.SX:
        """Return G/RT - mu.n without the terms n_i ln n_i, counted from the reference state."""
        return self._potential(n, packing, T, P, mu + self._log_reference(P))

    def properties(self, x: ca.SX, packing: ca.SX, T: ca.SX, P: ca.SX) -> Properties:
        """Return the potential's derivatives at any expressions. `x` need not sum to 1."""
        return Properties(*self._derivatives(ca.SX(x), packing, T, P))

    def enthalpy(self, x: ca.SX, packing: ca.SX, T: ca.SX, P: ca.SX) -> ca.SX:
        """Return the molar enthalpy in J/mol, or NaN if the mixture has no heat capacities."""
        if self._heat_capacity is None:
            return ca.SX(np.nan)
        gases = ca.vertcat(*(ideal_gas_enthalpy(self._heat_capacity[i], T) for i in self.present))
        return ca.dot(x, gases) / ca.sum1(x) + self.properties(x, packing, T, P).residual_enthalpy

    def packing_range(self, T: ca.SX, P: ca.SX) -> ca.SX:
        """Return two numbers between which every composition has all its roots of the pressure residual."""
        return ca.SX.zeros(2)

    def outer_packings(self, x: ca.SX, T: ca.SX, P: ca.SX) -> ca.SX:
        """Return the least and the most packed root of the pressure residual, which may be one."""
        return ca.SX.zeros(2)

    def is_gas_like(self, x: ca.SX, packing: ca.SX, T: ca.SX) -> ca.SX:
        """Return 1 if the phase may be called a vapour, else 0."""
        return ca.SX(0)

    @cached_property
    def _derivatives(self) -> ca.Function:
        n, packing, T, P = symbols = [ca.SX.sym("n", self.size), *map(ca.SX.sym, ("packing", "T", "P"))]
        potential, total = self._potential(n, packing, T, P, 0.0), ca.sum1(n)
        outputs = [
            ca.gradient(potential, n) + 1 + ca.log(total) - self._log_reference(P),
            ca.gradient(potential, packing) / total if self.has_packing else packing,
            -R * T**2 * ca.gradient(potential, T) / total,
            R * T * ca.gradient(potential, P) / total,
        ]
        return ca.Function("properties", symbols, ca.cse([ca.densify(output) for output in outputs]))

    def _potential(self, n: ca.SX, packing: ca.SX, T: ca.SX, P: ca.SX, log_fugacity: ca.SX | float) -> ca.SX:
        padded = ca.SX.zeros(self._full_size)
        padded[self.present] = n
        pure = self._pure(packing, T, P)[self.present]
        return ca.dot(n, pure - log_fugacity) + self._mixing(padded, packing, T)

    def _log_reference(self, P: ca.SX) -> ca.SX:
        """Return the logarithm of the reference state's fugacity: that of the ideal gas."""
        return ca.log(P)

    def _pure(self, packing: ca.SX, T: ca.SX, P: ca.SX) -> ca.SX:
        raise NotImplementedError

    def _mixing(self, n: ca.SX, packing: ca.SX, T: ca.SX) -> ca.SX:
        raise NotImplementedError


class IdealGas(PhaseKind):
    """The vapour above a liquid with an activity model."""

    is_ideal = True

    def is_gas_like(self, x: ca.SX, packing: ca.SX, T: ca.SX) -> ca.SX:
        return ca.SX(1)

    def _pure(self, packing: ca.SX, T: ca.SX, P: ca.SX) -> ca.SX:
        return ca.repmat(ca.log(P), self._full_size)

    def _mixing(self, n: ca.SX, packing: ca.SX, T: ca.SX) -> ca.SX:
        return IdealSolution()._mixing(n, T)


class Liquid(PhaseKind):
    """An incompressible liquid: ln f_i = ln(x_i gamma_i Psat_i) + v_i (P - Psat_i)/RT.

    Without vapour pressures, the reference state is the pure liquid.
    """

    def __init__(
        self,
        size: int,
        heat_capacity: list[np.ndarray] | None,
        model: ActivityModel,
        vapor_pressure: list[Antoine] | None,
    ) -> None:
        super().__init__(size, heat_capacity)
        self.model = model
        self.vapor_pressure = vapor_pressure
        self.is_ideal = isinstance(model, IdealSolution)

    def _log_reference(self, P: ca.SX) -> ca.SX:
        return ca.log(P) if self.vapor_pressure else ca.SX(0)

    def _pure(self, packing: ca.SX, T: ca.SX, P: ca.SX) -> ca.SX:
        log_fugacity, own_pressure = ca.SX.zeros(self._full_size), STANDARD_PRESSURE
        if self.vapor_pressure:
            log_fugacity = ca.vertcat(*(curve._log_pressure(T) for curve in self.vapor_pressure))
            own_pressure = ca.exp(log_fugacity)
        if self.model._molar_volume is None:
            return log_fugacity
        return log_fugacity + ca.SX(self.model._molar_volume) * (P - own_pressure) / (R * T)

    def _mixing(self, n: ca.SX, packing: ca.SX, T: ca.SX) -> ca.SX:
        return self.model._mixing(n, T)


class CubicFluid(PhaseKind):
    """Helmholtz energy + PV of a cubic equation of state.

    The attraction n'an/(b.n) is split into its pure parts and a van Laar term. The large parts are then
    linear in n, and interval arithmetic loses nothing on them.
    """

    has_packing = True

    def __init__(self, heat_capacity: list[np.ndarray] | None, equation: CubicEquation) -> None:
        super().__init__(equation._size, heat_capacity)
        self.equation = equation
        self._typical_b = float(np.exp(np.log(equation._b).mean()))

    def packing_range(self, T: ca.SX, P: ca.SX) -> ca.SX:
        """A root has exp(packing) = B + A B/((Z + d1 B)(Z + d2 B)) with Z > B, and A >= 0.

        So B <= exp(packing) <= B + (A/B)/((1 + d1)(1 + d2)), and by Jensen's inequality A/B is at most
        the largest A_ij/sqrt(B_i B_j). The margin covers rounding.
        """
        a, b = self._coefficients(T)
        ratio = ca.mmax(a / ca.sqrt(b @ b.T)) / ((1 + self.equation._D1) * (1 + self.equation._D2))
        B = b * P / (R * T)
        return ca.vertcat(ca.log(ca.mmin(B)) - 1e-3, ca.log(ca.mmax(B) + ratio) + 1e-3)

    def outer_packings(self, x: ca.SX, T: ca.SX, P: ca.SX) -> ca.SX:
        """Newton's method on the cubic in y = Z - B, from y = 1 and from y = 0.

        From each end it is monotone towards a root on the same side of the inflection. If a side has no
        root, the cubic has only one, and the other end finds it.
        """
        a, b = self._coefficients(T)
        A, B = ca.bilin(a, x, x) * P / (R * T), ca.dot(b, x) * P / (R * T)
        first, second = (1 + self.equation._D1) * B, (1 + self.equation._D2) * B
        c2, c1, c0 = first + second - 1, A + first * second - first - second, -first * second
        y = ca.SX([1, 0])
        for _ in range(40):  # at a triple root a step takes off only a third of the error
            value = ((y + c2) * y + c1) * y + c0
            y = y - value / ((3 * y + 2 * c2) * y + c1)
        size = ((y + ca.fabs(c2)) * y + ca.fabs(c1)) * y - c0
        found = ca.logic_and(y > 0, ca.fabs(value) <= 1e-13 * size)
        return ca.log(B / ca.if_else(found, y, y[::-1]))

    def is_gas_like(self, x: ca.SX, packing: ca.SX, T: ca.SX) -> ca.SX:
        """Less packed than at a critical point, or too hot for its isotherm to have a loop."""
        a, b = self._coefficients(T)
        is_hot = ca.bilin(a, x, x) / ca.dot(b, x) < self.equation._OMEGA_A / self.equation._OMEGA_B
        return ca.logic_or(packing < self.equation._critical_packing(), is_hot)

    def _coefficients(self, T: ca.SX) -> tuple[ca.SX, ca.SX]:
        return self.equation._attraction(T)[self.present, self.present], ca.SX(self.equation._b[self.present])

    def _integral(self, packing: ca.SX) -> ca.SX:
        return self.equation._attraction_integral(1 / (1 + ca.exp(-packing)))

    def _pure(self, packing: ca.SX, T: ca.SX, P: ca.SX) -> ca.SX:
        b = ca.SX(self.equation._b)
        B, strength = b * P / (R * T), ca.diag(self.equation._attraction(T)) / b
        constant = ca.log(R * T / self._typical_b) - 1 + B
        return packing + B * ca.exp(-packing) - strength * self._integral(packing) + constant

    def _mixing(self, n: ca.SX, packing: ca.SX, T: ca.SX) -> ca.SX:
        a, b = self.equation._attraction(T) / self._typical_b, ca.SX(self.equation._b / self._typical_b)
        one_sided = (ca.diag(a) / b) @ b.T
        unlike = ca.triu(one_sided + one_sided.T - 2 * a, False)
        covolume = ca.dot(b, n)
        van_laar = ca.dot(n, ca.densify(unlike @ n)) / covolume
        return self._integral(packing) * van_laar - ca.sum1(n) * ca.log(covolume)


def name_phases(gas_like: Sequence[bool], packings: Sequence[float], x: Sequence[np.ndarray]) -> list[str]:
    """Name coexisting phases.

    The least packed of the gas-like ones is "vapor". The others are "liquid1", "liquid2", ... from the
    richest in the first component to the poorest, and on a tie by the next component.
    """
    phases = range(len(x))
    vapor = min((k for k in phases if gas_like[k]), key=lambda k: packings[k], default=None)
    liquids = sorted((k for k in phases if k != vapor), key=lambda k: x[k].tolist(), reverse=True)
    return ["vapor" if k == vapor else f"liquid{liquids.index(k) + 1}" for k in phases]
