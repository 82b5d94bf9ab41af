"""What a run verifies beyond its equations: spare initial conditions, and states that must not jump."""

from functools import cached_property

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.protocol import NoSolution
from pyomo_daeo.errors import ModelError, listing, warn
from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.graph.model import Check

AGREEMENT = 1e-6
"""Relative to the terms: six digits of a value that the user has worked out, or of an event's location."""

ROUNDING = 1e-12
"""What should be 0 may be this fraction of the largest unknown."""


class Checks:
    """`residuals` has a row for each check, in the `symbols` of a point."""

    def __init__(self, checks: list[Check], residuals: ca.SX, symbols: ca.SX) -> None:
        self.checks, self.residuals, self.symbols = checks, residuals, symbols

    @cached_property
    def _evaluate(self) -> Buffered:
        terms = ca.fabs(ca.jacobian(self.residuals, self.symbols)) @ ca.fabs(self.symbols)
        return Buffered(self.symbols, [ca.densify(self.residuals), ca.densify(terms)])

    def _failures(self, kind: str, point: np.ndarray, earlier: np.ndarray | None = None) -> dict[str, float]:
        if not any(check.kind == kind for check in self.checks):
            return {}
        wanted = 0.0 if earlier is None else self._evaluate(earlier)[0].copy()
        values, terms = self._evaluate(point)
        misses, allowed = np.abs(values - wanted), AGREEMENT * terms + ROUNDING * np.abs(point).max(initial=1.0)
        return {
            c.name: miss
            for c, miss, most in zip(self.checks, misses, allowed, strict=True)
            if c.kind == kind and miss > most
        }

    def at_start(self, point: np.ndarray) -> None:
        for kind in ("required", "expected"):
            if failures := self._failures(kind, point):
                found = listing(f"{name} (by {miss:.3g})" for name, miss in failures.items())
                message = f"The initial conditions are overdetermined: the equations and the others contradict {found}."
                if kind == "required":
                    raise ModelError(f"{message} Remove or mend one of them.")
                warn(f"{message} Only a discretisation needs that, so it is ignored.")

    def across(self, before: np.ndarray, after: np.ndarray) -> None:
        if failures := self._failures("continuous", after, before):
            raise NoSolution(
                f"a constraint makes the state {listing(failures)} jump, which takes an infinite rate. "
                "Change the input along a ramp"
            )
