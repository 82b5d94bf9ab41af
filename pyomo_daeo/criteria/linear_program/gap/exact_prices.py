"""Multipliers to sixty digits, and the reduced costs that they give in exact arithmetic."""

from functools import cached_property

import numpy as np

from pyomo_daeo.criteria.linear_program.basis import Basis, Pricing
from pyomo_daeo.criteria.linear_program.program import LinearProgram

# Every float is a whole multiple of the inverse of this.
SCALE = 2**1074
# Refinement ends once the basic columns' reduced costs are this fraction of the costs. A step gains some 14 digits.
RESIDUAL, MAX_REFINEMENTS = 1e-60, 12


def _whole(values: np.ndarray, scale: int) -> np.ndarray:
    ratios = map(float.as_integer_ratio, values.astype(float).tolist())
    return np.array([top * scale // bottom for top, bottom in ratios], dtype=object)


class ExactPrices:
    def __init__(self, program: LinearProgram) -> None:
        self._matrix = program.matrix

    @cached_property
    def _entries(self) -> tuple[np.ndarray, np.ndarray, int]:
        """The matrix's entries as whole numbers, their columns, and their scale."""
        matrix = self._matrix
        scale = max((entry.as_integer_ratio()[1] for entry in matrix.data.tolist()), default=1)
        return _whole(matrix.data, scale), np.arange(matrix.shape[1]).repeat(np.diff(matrix.indptr)), scale

    def of(self, basis: Basis, costs: np.ndarray) -> Pricing:
        """Each number is the float nearest to its exact value, so a reduced cost has its true sign."""
        (entries, columns, scale), rows = self._entries, self._matrix.indices
        exact, multipliers = _whole(costs, SCALE * scale), np.zeros(self._matrix.shape[0], dtype=object)
        reduced = costs
        for _ in range(MAX_REFINEMENTS):
            if np.abs(reduced[basis.basic]).max(initial=0.0) <= RESIDUAL * np.abs(costs).max():
                break
            correction = _whole(basis.price(reduced[:, None]).multipliers[:, 0], SCALE)
            multipliers += correction
            np.subtract.at(exact, columns, entries * correction[rows])
            reduced = (exact / (SCALE * scale)).astype(float)
        return Pricing((multipliers / SCALE).astype(float), reduced)
