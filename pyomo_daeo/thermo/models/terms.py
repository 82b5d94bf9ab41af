"""The form in which the built-in models give their potentials to the search of `thermo.simplex`."""

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np


class ProductTerm(NamedTuple):
    """(factors.n) ln(weights.n), or with `values`, (factors.n) times their mean under the weights weights_i n_i.

    The weights are positive.
    """

    factors: np.ndarray
    weights: ca.SX
    values: ca.SX | None = None


class Terms(NamedTuple):
    """A potential without its terms n_i ln n_i, for amounts n with sizes.n = 1: linear.n + n'(quadratic)n/2 + others.

    The sizes are positive. Only `linear` and `quadratic` may depend on the packing.
    """

    sizes: np.ndarray
    linear: ca.SX
    others: Sequence[ProductTerm] = ()
    quadratic: ca.SX | None = None

    def magnitude(self) -> ca.SX:
        """A bound on the sum of the sizes of the linear term and the others, for one mole."""
        total = 1 + ca.mmax(ca.fabs(self.linear))
        for factors, weights, values in self.others:
            sizes = 1 + ca.fabs(ca.log(weights)) if values is None else ca.fabs(values)
            total += np.abs(factors).max() * ca.mmax(sizes)
        return total

    def restricted(self, present: list[int]) -> "Terms":
        others = [
            ProductTerm(factors[present], weights[present], None if values is None else values[present])
            for factors, weights, values in self.others
            if factors[present].any()
        ]
        quadratic = None if self.quadratic is None else self.quadratic[present, present]
        return Terms(self.sizes[present], self.linear[present], others, quadratic)
