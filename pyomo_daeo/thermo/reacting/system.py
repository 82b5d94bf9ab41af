"""The compiled functions of a reacting mixture, for one set of species that can form."""

from collections.abc import Sequence
from functools import cached_property

import casadi as ca
import numpy as np

from pyomo_daeo.graph.buffered import Kernel
from pyomo_daeo.thermo.chemistry.network import Network
from pyomo_daeo.thermo.flash.certificate import EPS, Bounds
from pyomo_daeo.thermo.flash.phase_system import PhaseSystem
from pyomo_daeo.thermo.models.kinds.kind import PhaseKind
from pyomo_daeo.thermo.reacting.ideal_phases import IdealPhases


class ReactingSystem:
    """Its species are the network's `kept` ones: `size` components, which are those of `fluids`, and solids."""

    def __init__(self, network: Network, kept: list[int], fluids: PhaseSystem) -> None:
        count = len(network.components)
        self.network, self.fluids, self.size = network, fluids, fluids.size
        self.order = kept + [j for j in range(len(network.species)) if j not in kept]
        self.basis = network.basis.reordered(self.order, len(kept))
        self.present = np.isin(range(count), kept)
        places = [j - count for j in kept[self.size :]]
        self.solids = [network.solids[k] for k in places]
        self._T, self._P = ca.SX.sym("T"), ca.SX.sym("P")
        standard, enthalpies, volumes = network.standard(self._T, self._P)
        self._standard, self._extensive = standard[kept], [ca.vec(each[places]) for each in (enthalpies, volumes)]
        self._ideal: dict[int, IdealPhases] = {}
        self._extensive_bounds: dict[int, Bounds] = {}

    def ideal(self, fluids: int) -> IdealPhases:
        if fluids not in self._ideal:
            self._ideal[fluids] = IdealPhases(self.basis, self.size, fluids)
        return self._ideal[fluids]

    def heights(self, levels: np.ndarray, T: float, P: float) -> tuple[list[float], float]:
        """Return upper bounds on each level less its standard potential, and how far too high they may be.

        They hold for a plane that is exactly orthogonal to the reactions: that through the basis's levels.
        """
        potentials = levels.take(self.basis.species)
        rounding = (len(potentials) + 4) * EPS * self._longest_column * max(map(abs, potentials.tolist()))
        bounds = self._heights([*(potentials @ self.basis.matrix).tolist(), rounding, T, P])
        return [high for _, high in bounds], 2 * (rounding + max(high - low for low, high in bounds))

    def extensive_bounds(self, T: float, P: float, which: int) -> np.ndarray:
        """Enclose each solid's molar enthalpy (0) or volume (1)."""
        if which not in self._extensive_bounds:
            self._extensive_bounds[which] = Bounds([self._T, self._P], self._extensive[which])
        return np.reshape(self._extensive_bounds[which]([T, P]), (-1, 2))

    @cached_property
    def standard(self) -> Kernel:
        """Of (T, P): the standard potential of each species."""
        return Kernel([self._T, self._P], [self._standard])

    @cached_property
    def solid_table(self) -> Kernel:
        """Of (T, P): a row (g/RT, h, v) for each solid, and their slopes in ln T and in ln P."""
        table = ca.horzcat(ca.vec(self._standard[self.size :]), *self._extensive)
        slopes = (ca.reshape(each * ca.jacobian(table, each), table.shape) for each in (self._T, self._P))
        return Kernel([self._T, self._P], [table, *slopes])

    @cached_property
    def costs(self) -> Sequence[Kernel]:
        """For each kind, of (point, T, P): each component's potential less ln x."""
        return [self._fluid_kernel(kind, with_slopes=False) for kind in self.fluids.kinds]

    @cached_property
    def fluid_tables(self) -> Sequence[Kernel]:
        """The same for (potentials, pressure residual, ln sum x, h, v), and their slopes in (point, ln T, ln P)."""
        return [self._fluid_kernel(kind, with_slopes=True) for kind in self.fluids.kinds]

    def _fluid_kernel(self, kind: PhaseKind, with_slopes: bool) -> Kernel:
        point, T, P = ca.SX.sym("point", self.size + 1), self._T, self._P
        state = (ca.exp(point[:-1]), point[-1], T, P)
        phase = kind.properties(*state)
        costs = phase.log_phi + self._standard[: self.size]
        if not with_slopes:
            return Kernel([point, T, P], [costs])
        closure = ca.log(ca.sum1(state[0]))
        table = ca.vertcat(point[:-1] + costs, phase.pressure_residual, closure, kind.enthalpy(*state), phase.volume)
        slopes = ca.horzcat(ca.jacobian(table, point), T * ca.jacobian(table, T), P * ca.jacobian(table, P))
        return Kernel([point, T, P], [table, slopes])

    @cached_property
    def _longest_column(self) -> float:
        return float(np.abs(self.basis.matrix).sum(axis=0).max())

    @cached_property
    def _heights(self) -> Bounds:
        levels, rounding = ca.SX.sym("levels", self.basis.size), ca.SX.sym("rounding")
        return Bounds([levels, rounding, self._T, self._P], levels + rounding - self._standard)
