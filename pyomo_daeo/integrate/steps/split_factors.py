"""Approximate factors of a large model's Newton matrix, which take one Jacobian J for all three stages.

The eigenvectors of the inverse of Radau's matrix A then split the system in two of a third of its size, with
(lambda M / h - J) for the real eigenvalue and for one of the complex pair (Hairer and Wanner, Solving Ordinary
Differential Equations II, section IV.8). M is the identity on the states.
"""

import numpy as np

from pyomo_daeo.numerics.factors import Factors


class Eigenbasis:
    """Of the inverse of the `weights`. A complex number is two real ones, and stands for its conjugate too."""

    def __init__(self, weights: np.ndarray) -> None:
        values, vectors = np.linalg.eig(np.linalg.inv(weights))
        order = values.imag.argsort()[[1, 2, 0]]
        vectors, (real, self.pair, _) = vectors[:, order], values[order]
        self.real, inverse = float(real.real), np.linalg.inv(vectors)
        self.to_real, self.to_pair = inverse[0].real.copy(), np.column_stack([inverse[1].real, inverse[1].imag])
        self.back = np.column_stack([vectors[:, 0].real, 2 * vectors[:, 1].real, -2 * vectors[:, 1].imag])


class SplitFactors:
    def __init__(self, basis: Eigenbasis, real: Factors, pair: Factors, length: float, states: int) -> None:
        self._basis, self._real, self._pair, self._length, self._states = basis, real, pair, length, states

    def solve(self, rhs: np.ndarray, trans: str = "N") -> np.ndarray:
        assert trans == "N"
        basis, stages = self._basis, rhs.reshape(3, -1)
        real = self._solved(self._real, basis.real, basis.to_real @ stages)
        pair = self._solved(self._pair, basis.pair, (stages.T @ basis.to_pair).view(complex).ravel())
        return (basis.back @ np.array([real, pair.real, pair.imag])).ravel()

    def _solved(self, factors: Factors, eigenvalue: complex, rhs: np.ndarray) -> np.ndarray:
        rhs[: self._states] *= eigenvalue / self._length
        rhs[self._states :] *= -1
        return factors.solve(rhs)
