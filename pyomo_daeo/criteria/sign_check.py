"""Proving that an expression keeps its sign along a path."""

import math

import casadi as ca
import numpy as np

from ..graph.buffered import column
from ..search.path import Path
from ..search.problem import Problem
from ..search.proof import Search, Verdict

NO_DECISIONS = np.zeros(0)
MAX_SPANS = 200_000
TINY = 1e-280


class SignCheck:
    """A search without decisions, which halves time alone."""

    def __init__(self, symbols: ca.SX, expression: ca.SX) -> None:
        self.problem = Problem(column([]), symbols, expression, timed=True)

    def nonnegative(self, path: Path, tolerance: float = 0.0, at_most: float = math.inf) -> Verdict:
        """Show that the expression is not below zero by more than `tolerance` or its rounding error.

        If it rests at zero, the tolerance widens towards a finite `at_most`.
        """
        search = Search(
            self.problem,
            path,
            NO_DECISIONS,
            NO_DECISIONS,
            gap=max(tolerance, TINY),
            max_gap=at_most,
            max_boxes=MAX_SPANS,
        )
        return search.above_level()
