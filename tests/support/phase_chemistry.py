"""Reacting systems of made-up species, and a judge of their equilibria that shares no code with the flash."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linprog

from pyomo_daeo.thermo import Formation, Frozen, Mixture, Solid

R, T0 = 8.31446261815324, 298.15
ZERO = Formation(0, 0)


def log_constant(T, enthalpy, gibbs):
    """Of a reaction that does not change the heat capacity."""
    return -gibbs / (R * T0) - enthalpy / R * (1 / T - 1 / T0)


def dissociating(reactions=({"AB": -1, "A": 1, "B": 1},), **more):
    formation = [Formation(-3e5, -2.7e5), ZERO, ZERO]
    return Mixture(["AB", "A", "B"], heat_capacity=[50, 25, 25], formation=formation, reactions=reactions, **more)


def kiln():
    solids = [Solid("stone", Formation(-1.8e5, -1.3e5), heat_capacity=80), Solid("lime", ZERO, heat_capacity=45)]
    reactions = [{"stone": -1, "lime": 1, "gas": 1}]
    return Mixture(["gas"], heat_capacity=[35], formation=[ZERO], solids=solids, reactions=reactions)


def freezing(liquid):
    solids = [Frozen("solid_a", "a", 280.0, 1e4), Frozen("solid_b", "b", 350.0, 2e4)]
    return Mixture(["a", "b"], liquid=liquid, solids=solids, heat_capacity=[130, 160])


def solubilities(T):
    return np.exp(-np.array([1e4, 2e4]) / R * (1 / T - 1 / np.array([280, 350])))


class Chemistry(NamedTuple):
    """Ideal gases and then solids. `atoms` has a row for each element, and `data` a row (h, g, cp) for each species."""

    gases: int
    atoms: np.ndarray
    data: np.ndarray

    @property
    def names(self):
        return [f"s{j}" for j in range(len(self.data))]

    def mixture(self):
        """Each species that earlier ones can make has its reaction from them."""
        names, reactions, basis = self.names, [], []
        for j, atoms in enumerate(self.atoms.T):
            if np.linalg.matrix_rank(self.atoms[:, [*basis, j]]) > len(basis):
                basis.append(j)
            else:
                counts = [Fraction(c).limit_denominator(1000) for c in np.linalg.lstsq(self.atoms[:, basis], atoms)[0]]
                reactions.append({names[k]: -float(c) for k, c in zip(basis, counts, strict=True)} | {names[j]: 1})
        rows = list(zip(names, self.data, strict=True))
        return Mixture(
            names[: self.gases],
            heat_capacity=self.data[: self.gases, 2],
            formation=[Formation(h, g) for _, (h, g, _) in rows[: self.gases]],
            solids=[Solid(name, Formation(h, g), heat_capacity=cp) for name, (h, g, cp) in rows[self.gases :]],
            reactions=reactions,
        )

    def standard(self, T, P):
        h, g, cp = self.data.T
        potentials = (h + cp * (T - T0)) / (R * T) - ((h - g) / T0 + cp * np.log(T / T0)) / R
        return potentials + np.log(P / 1e5) * (np.arange(len(h)) < self.gases)

    def moles(self, state):
        moles = np.zeros(len(self.data))
        for phase in state.phases:
            if phase.name == "vapor":
                moles[: self.gases] = phase.amount * phase.x
            else:
                moles[self.names.index(phase.name)] = phase.amount
        return moles

    def potentials(self, T, P, moles):
        """Of the species that are present; the others get their standard ones."""
        mu, gas = self.standard(T, P), moles[: self.gases]
        mu[: self.gases] += np.log(np.where(gas > 0, gas / (gas.sum() or 1), 1))
        return mu

    def gibbs(self, T, P, moles):
        return moles @ self.potentials(T, P, moles)

    def imbalance(self, feed, moles):
        totals = self.atoms @ feed
        return np.abs((self.atoms @ moles - totals) / np.where(totals > 0, totals, 1)).max()

    def affinity(self, T, P, moles):
        """The largest change of G/RT in a reaction among the species that are present, traces included."""
        present = moles > 1e-280
        reactions = null_space(self.atoms[:, present])
        return np.abs(self.potentials(T, P, moles)[present] @ reactions).max(initial=0)

    def blend_gibbs(self, T, P, feed, moles):
        """The lowest G/RT of any blend of the pure species, the given gas, and gases all around that one."""
        size, random = len(self.data), np.random.default_rng(0)
        columns = list(np.eye(size))
        centre = (
            moles[: self.gases] + 1e-9 if moles[: self.gases].any() else np.exp(-self.standard(T, P)[: self.gases] / 50)
        )
        for spread in np.repeat([0, 0.03, 0.3, 3], [1, 30, 30, 30]):
            gas = centre * np.exp(spread * random.normal(size=self.gases))
            columns.append(np.append(gas / gas.sum(), np.zeros(size - self.gases)))
        energies = [self.gibbs(T, P, column) for column in columns]
        rows = self.atoms @ np.transpose(columns)
        found = linprog(energies, A_eq=rows, b_eq=self.atoms @ feed)
        if not found.success:
            return np.inf
        # The solver's own errors in the balances and signs are put right, at the price of the dearest species.
        amounts = np.maximum(found.x, 0)
        return amounts @ energies + np.abs(rows @ amounts - self.atoms @ feed).sum() * 20 * (
            np.abs(energies).max() + 50
        )


def random_chemistry(seed, with_solids):
    random = np.random.default_rng(seed)
    elements = random.integers(2, 5)
    compounds = random.integers(0, 4, (elements, random.integers(2, 9)))
    atoms = np.hstack([np.eye(elements, dtype=int), compounds[:, compounds.any(axis=0)]])
    atoms = atoms[:, random.permutation(atoms.shape[1])]
    size = atoms.shape[1]
    solids = random.integers(1, size) if with_solids else 0
    is_solid, count = np.arange(size) >= size - solids, atoms.sum(axis=0)
    h = random.normal(-20e3, 40e3, size) * np.sqrt(count) * (count > 1) - 90e3 * is_solid
    entropy = -60.0 * (count - 1) * random.uniform(0, 1, size) - 110 * is_solid
    return Chemistry(size - solids, atoms, np.column_stack([h, h - T0 * entropy, 20 + 8 * count]))


def random_states(chemistry, seed, count):
    """Yield (T, P, feed): in turn a few whole numbers, a few amounts over many decades, and some of everything."""
    random, size = np.random.default_rng(seed), len(chemistry.data)
    for k in range(count):
        feed = [random.integers(1, 4, size), 10 ** random.uniform(-9, 1, size), random.uniform(0, 1, size)][k % 3]
        feed = feed * (random.permutation(size) < (size if k % 3 == 2 else random.integers(1, 4)))
        yield random.uniform(300, 2000), 10 ** random.uniform(3, 7), feed.astype(float)
