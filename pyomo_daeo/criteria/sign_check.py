"""Proving that an expression keeps its sign along a path."""

import math

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.protocol import MAX_LENIENCY, Settings
from pyomo_daeo.graph.buffered import column
from pyomo_daeo.search.limits import Limits
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.problem import Problem
from pyomo_daeo.search.proof import Search, Verdict

NO_DECISIONS = np.zeros(0)
MAX_SPANS = 200_000
TINY = 1e-280
ROUNDING = 1e-15


def sign_tolerances(settings: Settings) -> np.ndarray:
    """By leniency, the fractions of the largest size of a condition's terms that count as zero.

    One that settles at zero has no sign to speak of. They are rounding at first, and at most the integration error.
    """
    return np.geomspace(ROUNDING, max(min(settings.rtol, 1e-6), ROUNDING), MAX_LENIENCY + 1)


class SignCheck:
    """A search without decisions, which halves time alone."""

    def __init__(self, symbols: ca.SX, expression: ca.SX) -> None:
        self.problem = Problem(column([]), symbols, expression, timed=True)

    def nonnegative(self, path: Path, tolerance: float = 0.0, at_most: float = math.inf) -> Verdict:
        """Show that the expression is not below zero by more than `tolerance` or its rounding error.

        If it rests at zero, the tolerance widens towards a finite `at_most`.
        """
        limits = Limits(max(tolerance, TINY), MAX_SPANS, at_most)
        return Search(self.problem, path, (NO_DECISIONS, NO_DECISIONS), limits).above_level()
