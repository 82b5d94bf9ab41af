"""A vessel's unknowns and equations, and the numbers in a view of them.

Each phase name has a *slot* with an amount, mole fractions and a packing. The phases share the *activities*
a_i = f_i/s_i, fugacities over a scale that keeps them of order 1. With gamma_i = phi_i/s_i,

    x_ik = a_i/gamma_i(x_k),   sum_i x_ik = 1,   sum_k amount_k x_ik = n_i.

There is no logarithm of a fraction, so the equations stay smooth while a component passes through zero.
"""

import math
from collections.abc import Hashable, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from pyomo_daeo.graph.model import PHASES
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.thermo.models.kinds.kind import PhaseKind

# Two phases of one kind are one once their `separation` is below this. Near a critical point a split's depth
# falls with the square of the separation, so the phase that they merge into is stable to well within the gap.
MERGED = 4e-6
# A guard that is negative by less than this fraction of the total amount may owe that to rounding.
ROUNDING = 1e-9
# In a `separation`, fractions below this count no more than it does.
DILUTE = 1e-3
# The least factor on the tolerance of a layer of a trace. Any less would be below the rounding of the total.
LEAST_CAPACITY = 1e-4


class VesselPhase(NamedTuple):
    """`kind` is an index into the mixture's kinds."""

    kind: int
    amount: float
    x: np.ndarray
    packing: float


class Contents(NamedTuple):
    """A view in physical terms. `phases` holds those present, by slot. The solids' `activities` come last."""

    T: float
    P: float
    n: np.ndarray
    activities: np.ndarray
    phases: dict[int, VesselPhase]


def separation(first: VesselPhase, second: VesselPhase) -> float:
    """A squared distance, in which a difference of small fractions counts for more. It takes symbols too."""
    weighted = (first.x - second.x) ** 2 / (first.x + second.x + DILUTE)
    total = weighted.sum() if isinstance(weighted, np.ndarray) else ca.sum1(weighted)
    return total + (first.packing - second.packing) ** 2 / 10


class Slots:
    """A mixture's equations, in symbols of their own. `kind_of` gives each slot's kind."""

    # For each amount, the factor that makes their sum a measure of the contents.
    weights: np.ndarray

    def __init__(self, definition: Any) -> None:
        kinds: Sequence[PhaseKind] = definition.kinds
        self.fed, solids = definition.fed, definition.solids
        self.kinds, self.size, self.is_cubic = kinds, kinds[0].size, kinds[0].has_packing
        liquids = 0 if not kinds[-1].can_be_liquid else 1 if kinds[-1].has_closed_form or self.size == 1 else 3
        self.names = PHASES[0 if kinds[0].can_be_vapor else 1 : 1 + liquids]
        self.kind_of = [0 if name == "vapor" else len(kinds) - 1 for name in self.names]
        self.fluids, self.weights = len(self.names), np.ones(len(self.fed))
        # A solid's kind follows those of the fluids.
        self.names = (*self.names, *solids)
        self.kind_of += range(len(kinds), len(kinds) + len(solids))
        count = len(self.names)
        # What vessels have built, by the form of their conditions.
        self.built: dict[tuple[Hashable, str], Any] = {}
        self.T, self.P, self.n = ca.SX.sym("T"), ca.SX.sym("P"), ca.SX.sym("n", len(self.fed))
        self.amounts, self.x = ca.SX.sym("amount", count), ca.SX.sym("x", self.size, count)
        self.packings = ca.SX.sym("packing", count) if self.is_cubic else ca.SX.zeros(count)
        self.activities, self.present = ca.SX.sym("activity", self.size), ca.SX.sym("present", count)
        self.saturations, self.mode = ca.SX.sym("saturation", len(solids)), self.present
        packings = [self.packings] if self.is_cubic else []
        self.unknowns = column([self.amounts, ca.vec(self.x), *packings, self.saturations, self.activities])
        self.phases = [
            VesselPhase(kind, self.amounts[k], self.x[:, k], self.packings[k]) for k, kind in enumerate(self.kind_of)
        ]
        # For each slot, the fractions that the activities call for, and the equation of state's residual.
        self.wanted, self.pressure_residuals = zip(*map(self.response, self.phases), strict=True)

    def has_closed_form(self, kind: int) -> bool:
        """Whether a phase of this kind has one composition for given activities, and so needs no search."""
        return kind >= len(self.kinds) or self.kinds[kind].has_closed_form

    def molar(self, phase: VesselPhase) -> ca.SX:
        """A phase's molar enthalpy and volume."""
        kind, state = self.kinds[phase.kind], (phase.x, phase.packing, self.T, self.P)
        return column([kind.enthalpy(*state), kind.properties(*state).volume])

    def made_of(self, phase: VesselPhase) -> np.ndarray:
        """What one mole of a phase holds of all that is conserved."""
        return phase.x

    def overall(self, n: Any) -> Any:
        """The fractions of an absent phase. It takes symbols too."""
        return n / (n.sum() if isinstance(n, np.ndarray) else ca.sum1(n))

    def absent(self, slot: int, n: np.ndarray) -> VesselPhase:
        return VesselPhase(self.kind_of[slot], 0.0, self.overall(n), 0.0)

    def scarcest(self, n: np.ndarray) -> tuple[np.ndarray, str]:
        """The weights of the sum of amounts that is most overdrawn, if any is, and the species that it stands for."""
        return np.eye(len(n))[n.argmin()], self.fed[n.argmin()]

    def stocks(self, n: ca.SX) -> ca.SX:
        """Sums of amounts that cannot be negative."""
        return n

    def possible(self, is_fed: np.ndarray) -> np.ndarray:
        """Which components there may be, given which amounts are not zero."""
        return is_fed

    def least_capacity(self, contents: Contents) -> float:
        """A factor for the tolerance on amounts. It is below 1 if a phase could not reach a hundredth of the whole."""
        capacities = (contents.n[phase.x.argmax()] / phase.x.max() for phase in contents.phases.values())
        return float(np.clip(100 * min(capacities) / contents.n.sum(), LEAST_CAPACITY, 1.0))

    def mode_of(self, contents: Contents) -> tuple[Contents, np.ndarray]:
        """The numbers of the mode, and the contents as they fit it."""
        return contents, np.array([k in contents.phases for k in range(len(self.names))], dtype=float)

    def shown(self, mode: np.ndarray) -> np.ndarray:
        """Whether each phase counts as present for events."""
        return mode[: len(self.names)] != 0

    def log_scale(self, T: ca.SX, P: ca.SX) -> ca.SX:
        return self.kinds[-1].log_scale(T, P)

    def potential(self, kind: int, n: ca.SX, packing: ca.SX, T: ca.SX, P: ca.SX) -> ca.SX:
        return self._potentials[kind](n, packing, T, P)

    @cached_property
    def _potentials(self) -> list[ca.Function]:
        state = ca.SX.sym("n", self.size), ca.SX.sym("packing"), self.T, self.P
        return [ca.Function("g", [*state], [kind.scaled_potential(*state, self.kinds[-1])]) for kind in self.kinds]

    def response(self, phase: VesselPhase) -> tuple[ca.SX, ca.SX]:
        inverse_gamma, pressure_residual = self._responses[phase.kind](ca.SX(phase.x), phase.packing, self.T, self.P)
        return self.activities * inverse_gamma, pressure_residual

    @cached_property
    def _responses(self) -> list[ca.Function]:
        n, packing, functions = ca.SX.sym("n", self.size), ca.SX.sym("packing"), []
        for index, kind in enumerate(self.kinds):
            potential = self.potential(index, n, packing, self.T, self.P)
            log_gamma = ca.gradient(potential, n) + 1 + ca.log(ca.sum1(n))
            if kind.is_ideal:
                log_gamma = ca.substitute(log_gamma, n, ca.SX.ones(self.size))
            outputs = ca.cse([ca.densify(ca.exp(-log_gamma)), ca.densify(ca.gradient(potential, packing))])
            functions.append(ca.Function("response", [n, packing, self.T, self.P], outputs))
        return functions

    def balances(self, clipped: bool) -> ca.SX:
        """An equation for each saturation and activity. If `clipped`, an overdrawn amount counts as zero."""
        return self.x @ (self.present * self.amounts) - (ca.fmax(self.n, 0) if clipped else self.n)

    def rows_of(self, slot: int) -> tuple[ca.SX, ca.SX]:
        """The equations of a slot's amount, fractions and packing, if its phase is present and if it is absent."""
        phase = self.phases[slot]
        present = ca.vertcat(ca.sum1(phase.x) - 1, phase.x - self.wanted[slot], self.pressure_residuals[slot])
        return present, ca.vertcat(phase.amount, phase.x - self.overall(self.n), phase.packing)

    @cached_property
    def equations(self) -> ca.SX:
        """One for each unknown. An absent phase has amount 0, the overall composition, and packing 0."""
        return column([self._phase_equations, self.balances(clipped=False)])

    @cached_property
    def clipped_equations(self) -> ca.SX:
        clipped = ca.substitute(self._phase_equations, self.n, ca.fmax(self.n, 0))
        return column([clipped, self.balances(clipped=True)])

    @cached_property
    def _phase_equations(self) -> ca.SX:
        table = ca.horzcat(*(ca.if_else(self.present[k], *self.rows_of(k)) for k in range(len(self.names))))
        return column([table[0, :].T, ca.vec(table[1:-1, :]), *[table[-1, :].T] * self.is_cubic])

    def curvature(self, slot: int, phase: VesselPhase, towards: VesselPhase) -> ca.SX:
        """That of the Gibbs energy in a slot, which now holds the `phase`, along the way to another."""
        way = np.append(towards.x - phase.x, towards.packing - phase.packing)
        weights = way / np.append(np.where(phase.x > 0, phase.x, 1.0), 1.0)
        residuals = column([self.x[:, slot] - self.wanted[slot], self.pressure_residuals[slot]])
        symbols = column([self.x[:, slot], *[self.packings[slot]] * self.is_cubic])
        return ca.dot(weights, ca.jtimes(residuals, symbols, ca.SX(way[: symbols.numel()]))) / (weights @ way)

    @cached_property
    def lightest(self) -> ca.SX:
        """1 for the one slot that may hold a gas: the vapour's, or that of a lone phase."""
        absent = ca.vertsplit(1 - self.present)[: self.fluids]
        alone = [math.prod(absent[:k] + absent[k + 1 :]) for k in range(len(absent))]
        alone += [0.0] * (len(self.names) - self.fluids)
        return self.present * column([1.0 if name == "vapor" else alone[k] for k, name in enumerate(self.names)])

    @cached_property
    def gas_margin(self) -> ca.SX:
        """Positive if that slot does hold a gas. Without an equation of state the names tell, and it is not needed."""
        if not self.is_cubic:
            return ca.SX(0)
        none = 1 - ca.sum1(self.lightest)
        x, packing = self.x @ self.lightest + none * self.x[:, 0], ca.dot(self.packings, self.lightest)
        return (1 - none) * self.kinds[0].gas_margin(x, packing, self.T) - none

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """The slots that could merge."""
        return [(j, k) for j, k in combinations(range(len(self.names)), 2) if self.kind_of[j] == self.kind_of[k]]

    @cached_property
    def margins(self) -> ca.SX:
        return self.phase_margins()

    def phase_margins(self) -> ca.SX:
        """A guard for each slot and then each pair. That of a present phase is its amount.

        An absent phase of closed form is stable while the fractions that it would have sum to at most 1.
        """
        margins, total = [], ca.sum1(self.n)
        for k, phase in enumerate(self.phases):
            headroom = 1 - ca.sum1(self.wanted[k]) if self.has_closed_form(phase.kind) else 1
            margins.append(self.present[k] * phase.amount + (1 - self.present[k]) * headroom * total)
        for j, k in self.pairs:
            both = self.present[j] * self.present[k]
            margins.append(total * (both * (separation(self.phases[j], self.phases[k]) - MERGED) + (1 - both)))
        return column(margins)
