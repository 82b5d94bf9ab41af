"""The oracle for vessels: NRTL liquids and an ideal vapour, in NumPy. Potentials are over RT, from the pure liquids."""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np

SUBSTITUTIONS = 12


@cache
def compositions(size):
    """A grid over the simplex that is dense near its faces, with a row for each point."""
    ratios = np.linspace(-3, 3, {2: 301, 3: 31}[size])
    weights = np.exp([(0, *row) for row in itertools.product(ratios + ratios**3 / 4, repeat=size - 1)])
    return weights / weights.sum(axis=1, keepdims=True)


@dataclass
class Fluid:
    """tau = b / T, and log10(Psat / Pa) = A - B / (T + C) with a row (A, B, C) of `antoine` for each component."""

    b: np.ndarray
    alpha: float
    antoine: np.ndarray

    @classmethod
    def draw(cls, rng, size):
        """Components that boil between 345 and 385 K at 1e5 Pa. About half of the pairs form two liquids."""
        b = rng.uniform(50, 750, (size, size)) * (1 - np.eye(size))
        slopes, boiling = rng.uniform(1300, 1700, size), rng.uniform(345, 385, size)
        return cls(b, rng.uniform(0.2, 0.35), np.transpose([5 + slopes / (boiling - 45), slopes, np.full(size, -45)]))

    def log_gamma(self, x, T):
        """ln gamma_i = e_i + sum_j x_j G_ij (tau_ij - e_j) / s_j, with s = x G and e = x (tau G) / s."""
        tau = self.b / T
        weights = np.exp(-self.alpha * tau)
        sums = x @ weights
        means = x @ (tau * weights) / sums
        return means + (x / sums) @ (tau * weights).T - (x * means / sums) @ weights.T

    def pure_vapor(self, T, P):
        A, B, C = self.antoine.T
        return np.log(P) - np.log(10) * (A - B / (T + C))

    def potentials(self, x, T, P, vapor):
        return np.log(x) + (self.pure_vapor(T, P) if vapor else self.log_gamma(x, T))

    def deepest(self, plane, T, P):
        """The lowest distance found above a tangent plane, with the phase and composition that have it."""
        gas, (distance, x) = np.exp(plane - self.pure_vapor(T, P)), self.deepest_liquid(plane, T)
        return min((-np.log(gas.sum()), "vapor", gas / gas.sum()), (distance, "liquid", x), key=lambda entry: entry[0])

    def deepest_liquid(self, plane, T):
        def distance(x):
            return (x * (np.log(x) + self.log_gamma(x, T) - plane)).sum(axis=-1)

        grid = compositions(len(plane))
        x = first = grid[distance(grid).argmin()]
        for _ in range(SUBSTITUTIONS):
            weights = np.exp(plane - self.log_gamma(x, T))
            x = weights / weights.sum()
        return min(((distance(each), each) for each in (first, x)), key=lambda entry: entry[0])

    def state(self, amounts, T, P):
        """The phase as which the feed is stable, or "split" if there is none."""
        x = amounts / amounts.sum()
        for phase in ("liquid", "vapor"):
            if self.deepest(self.potentials(x, T, P, phase == "vapor"), T, P)[0] > -1e-9:
                return phase
        return "split"
