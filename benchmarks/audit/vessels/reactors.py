"""Vessels with reactions and solids.

A run is refuted by phases that hold the same elements with less Gibbs energy. A linear program blends them from the
run's own phases and the solids, and its prices suggest further fluids. Every species has a heat capacity in proportion
to its atoms, so that g/RT = c + (h/R) (1/T - 1/T0) but for terms that the balances cancel.
"""

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import linprog

from audit import signals
from audit.vessels.fluids import MIXTURE_FORMS, PHASES, PLANE_ERROR, TOTALS, RampedVessel
from audit.vessels.gibbs import Fluid
from pyomo_daeo import EquilibriumBlock, thermo
from pyomo_daeo.thermo import NRTL, Mixture

R, REFERENCE_TEMPERATURE, PRESSURE = 8.314462618, 298.15, 1e5
FORMULAS = np.array([(1, 0), (0, 1), (2, 0), (0, 2), (1, 1), (1, 2), (2, 1)])
ROUNDS = 6
ENERGY_ERROR = 1e-7  # in RT per mole; far above what the linear program's tolerance could gain
EXACT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class Reactor(RampedVessel):
    """Gases and solids of two elements. T moves, or an amount does, or the enthalpy."""

    forms = ["direct", "implicit", "state", *signals.STEPPINGS, *MIXTURE_FORMS]
    temperatures, capacity = (600, 1200), 30.0

    def __init__(self, rng):
        self.size, solids = int(rng.choice([3, 4])), int(rng.choice([1, 2]))
        first = [rng.choice([0, 2]), rng.choice([1, 3, 4, 5])]
        others = rng.permutation([k for k in range(len(FORMULAS)) if k not in first])[: self.size - 2]
        self.atoms = FORMULAS[[*first, *others, *rng.permutation(len(FORMULAS))[:solids]]]
        self.levels = rng.uniform(-4, 4, len(self.atoms))
        self.heats = np.append(rng.uniform(-5e4, 5e4, self.size), rng.uniform(-1.5e5, -5e4, solids))
        self._draw_course(rng, rng.uniform(4e4, 1.5e5))

    def _draw_course(self, rng, duty):
        self.first = np.array(
            [rng.uniform(*sorted(self.temperatures)), PRESSURE, *rng.dirichlet([2, 2]), *[0] * (self.size - 2)]
        )
        self.last, varied = self.first.copy(), rng.choice(["temperature", "amount", "enthalpy"])
        self.duty = float(duty) if varied == "enthalpy" else 0.0
        if varied == "amount":
            self.first[2], self.last[2] = rng.permutation([rng.choice([0, 0.002]), 3])
        else:
            self.first[0], self.last[0] = self.temperatures if self.duty else rng.permutation(self.temperatures)

    @property
    def solids(self):
        return [f"s{k}" for k in range(len(self.atoms) - self.size)]

    @property
    def phases(self):
        return [*PHASES, *self.solids]

    @property
    def species(self):
        return [*super().species, *self.solids]

    def _formation(self, k):
        entropy = self.heats[k] / np.mean(self.temperatures) - R * self.levels[k]
        return thermo.Formation(float(self.heats[k]), float(self.heats[k] - REFERENCE_TEMPERATURE * entropy))

    def _data(self, form):
        """The components in the form's order, with -1 for an absent one, and what every such mixture needs."""
        order = list(range(self.size))[:: -1 if form == "reversed_components" else 1]
        order += [-1] * (form == "absent_component")
        return order, {
            "components": ["absent" if k < 0 else f"c{k}" for k in order],
            "formation": [None if k < 0 else self._formation(k) for k in order],
            "heat_capacity": [self.capacity * float(self.atoms[k].sum()) for k in order],
        }

    def mixture(self, form):
        names, shares = self.species, np.linalg.solve(self.atoms[:2].T, self.atoms.T).T
        reactions = [
            {names[k]: 1, **{names[j]: -float(shares[k, j]) for j in range(2) if shares[k, j]}}
            for k in range(2, len(names))
        ]
        solids = [
            thermo.Solid(names[k], self._formation(k), self.capacity * float(self.atoms[k].sum()))
            for k in range(self.size, len(names))
        ]
        return Mixture(**self._data(form)[1], solids=solids, reactions=reactions)

    def build(self, form):
        m, total, mixture = signals.with_time(), TOTALS.get(form, 1.0), self.mixture(form)
        share, options = signals.feed(m, self.signal, form)

        @m.Expression(m.t, mixture.species)
        def n(m, t, name):
            return total * self.inputs(share(t))[2 + int(name[1:])] if name.startswith("c") else 0.0

        m.T = pyo.Var(m.t) if self.duty else pyo.Expression(m.t, rule=lambda m, t: self.inputs(share(t))[0])
        m.P = pyo.Expression(m.t, initialize=PRESSURE)
        m.eq = EquilibriumBlock(m.t, mixture=mixture, amounts=m.n, temperature=m.T, pressure=m.P)
        if self.duty:
            H = signals.add_state(m, "H", lambda t: total * self.duty)
            H[0].unfix()
            m.T[0].fix(float(self.first[0]))
            m.energy = pyo.Constraint(m.t, rule=lambda m, t: H[t] == m.eq[t].enthalpy)
        return m, options

    def conditions(self, time, computed):
        return computed if self.duty else super().conditions(time, computed)

    def samples(self):
        """A phase that lives on a feed is present without an amount where the run begins or ends with none."""
        return np.clip(super().samples(), 1e-4, 1 - 1e-4).tolist()

    def standard(self, T):
        """g/RT of each pure species."""
        return self.levels + self.heats / R * (1 / T - 1 / np.mean(self.temperatures))

    def log_gamma(self, x, T):
        return 0.0

    def lowest_fluid(self, plane, T):
        """The composition that is lowest beside a plane, which is counted from the pure components."""
        weights = np.exp(plane - plane.max())
        return weights / weights.sum()

    def _lower(self, time, T, P, moles, gap):
        amounts, standard = moles.sum(axis=1) / moles.sum(), self.standard(T)
        fed = np.array(self.inputs(self.signal(time))[2:]) @ self.atoms[: self.size]
        held = moles.sum(axis=0) @ self.atoms[: moles.shape[1]]
        if not np.allclose(held / held.sum(), fed / fed.sum(), rtol=0, atol=PLANE_ERROR):
            return f"the phases hold {held} of the elements, and {fed} were fed"
        is_there, pure = amounts[: len(PHASES)] > 0, slice(self.size, None)
        fluids = [np.maximum(row[: self.size] / row.sum(), 1e-300) for row in moles[: len(PHASES)][is_there]]
        own = np.maximum(np.append(amounts[len(PHASES) :], amounts[: len(PHASES)][is_there]), 0)
        energies = [*standard[pure], *(self._energy(x, T) for x in fluids)]
        contents = [*self.atoms[pure], *(x @ self.atoms[: self.size] for x in fluids)]
        energy, elements = own @ energies, own @ contents
        for _ in range(ROUNDS):
            best = linprog(energies, A_eq=np.transpose(contents), b_eq=elements, options=EXACT)
            if not best.success:
                return None
            if best.fun < energy - gap * best.x.sum() - ENERGY_ERROR:
                return f"other phases are lower by {energy - best.fun:.2e} RT per mole"
            x = np.maximum(self.lowest_fluid((self.atoms @ best.eqlin.marginals - standard)[: self.size], T), 1e-300)
            energies, contents = [*energies, self._energy(x, T)], [*contents, x @ self.atoms[: self.size]]
            if energies[-1] > contents[-1] @ best.eqlin.marginals - ENERGY_ERROR:
                break
        return None

    def _energy(self, x, T):
        return x @ (self.standard(T)[: self.size] + np.log(x) + self.log_gamma(x, T))


class Crystalliser(Reactor):
    """An NRTL liquid whose components may freeze. If there is a third, it is an isomer of the first."""

    temperatures, capacity = (340, 240), 100.0

    def __init__(self, rng):
        self.size = int(rng.choice([2, 3]))
        self.fluid, self.frozen = Fluid.draw(rng, self.size), rng.permutation(self.size)[: rng.choice([1, 2])].tolist()
        self.fluid.b *= 0.6
        self.melting, self.fusion = rng.uniform(270, 330, len(self.frozen)), rng.uniform(6e3, 1.5e4, len(self.frozen))
        self.atoms = FORMULAS[[0, 1, 0]][[*range(self.size), *self.frozen]]
        self.levels, self.heats = rng.uniform(-2, 2, self.size), rng.uniform(-1e4, 1e4, self.size)
        self._draw_course(rng, -rng.uniform(8e3, 1.6e4))

    @property
    def species(self):
        return super().species[: self.size]

    def mixture(self, form):
        order, data = self._data(form)
        liquid = NRTL(b=np.pad(self.fluid.b, (0, 1))[np.ix_(order, order)].tolist(), alpha=self.fluid.alpha)
        rows = zip(self.solids, self.frozen, self.melting.tolist(), self.fusion.tolist(), strict=True)
        solids = [thermo.Frozen(name, f"c{k}", melting, fusion) for name, k, melting, fusion in rows]
        return Mixture(**data, liquid=liquid, solids=solids, reactions=[{"c0": -1, "c2": 1}] * (self.size - 2))

    def standard(self, T):
        liquids = super().standard(T)
        return np.append(liquids, liquids[self.frozen] - self.fusion / R * (1 / T - 1 / self.melting))

    def log_gamma(self, x, T):
        return self.fluid.log_gamma(x, T)

    def lowest_fluid(self, plane, T):
        return self.fluid.deepest_liquid(plane, T)[1]
