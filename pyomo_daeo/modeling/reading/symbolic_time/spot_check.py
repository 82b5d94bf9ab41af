"""Compares formulas by their values, where their forms may differ: `sin(t)*x` and `0.84*x` agree at t = 1."""

import math
import numbers
import zlib
from collections.abc import Iterator
from typing import Any

from pyomo_daeo.errors import ModelError
from pyomo_daeo.modeling.naming import Place
from pyomo_daeo.modeling.reading.algebra import Algebra, Term
from pyomo_daeo.modeling.reading.formula import NOW, Formula
from pyomo_daeo.modeling.reading.inventory import Inventory, stored_value
from pyomo_daeo.modeling.reading.symbolic_time.clock import NotSymbolic

ROUNDING = 1e-11
"""Values agree if they differ by this fraction of the largest intermediate result."""


class SpotCheck:
    """Evaluates at `time`, with the members at `point`. `declared` has the formulas of a block's own `Param`s."""

    def __init__(
        self, inventory: Inventory, time: float, point: Any, declared: dict[str, Formula] | None = None
    ) -> None:
        self.families, self.time, self.point, self.declared = inventory.families, time, point, declared or {}

    def differ(self, one: Formula, other: Formula) -> bool:
        """False also if either has no value."""
        if one.retimed(self.time, self.point) == other.retimed(self.time, self.point):
            return False
        (first, size), (second, _) = self._evaluate(one), self._evaluate(other)
        if one.sense == "==":  # Python swaps the sides of a == b if b's type derives from a's
            first, second = [abs(value) for value in first], [abs(value) for value in second]
        return any(abs(a - b) > ROUNDING * size for a, b in zip(first, second, strict=False))

    def _evaluate(self, formula: Formula) -> tuple[list[float], float]:
        """The results, and the largest size on the way."""
        values = [Term.of(number) for number in formula.numbers]
        try:
            terms = Algebra().carry_out("", formula, values, self._leaf, Term.of(float(self.time)))
        except (ModelError, NotSymbolic):
            return [math.nan], math.nan
        sizes = (abs(term.selected) for term in terms if math.isfinite(term.selected))
        return [terms[k].selected for k in formula.roots], max(sizes, default=0.0)

    def _leaf(self, place: Place) -> Term:
        """A `Param` has its value. Anything else has an arbitrary one, near its guess to stay in any domain."""
        name, time = place
        family, time = self.families.get(name), self.point if time in (NOW, self.time) else time
        if family is None or time not in family.members:
            return Term.of(math.nan)
        if family.kind == "param" and name in self.declared:
            return Term.of(self._evaluate(self.declared[name])[0][0])
        value = stored_value(family, time) if family.kind in ("var", "param") else None
        if not isinstance(value, numbers.Real | None):
            return Term.of(math.nan)
        if family.kind != "param" or value is None:
            value = float(value or 1.0) * (1 + 0.1 * zlib.crc32(f"{name}{time}".encode()) / 2**32)
        return Term.of(float(value))


def has_hidden_number(formula: Formula, checks: list[SpotCheck]) -> bool:
    """Whether a number could change without any of the checks noticing, as k in k*t*(1 - t) at 0 and 1."""
    return any(not any(check.differ(formula, other) for check in checks) for other in _with_one_changed(formula))


def _with_one_changed(formula: Formula) -> Iterator[Formula]:
    for k, number in enumerate(formula.numbers):
        yield formula._replace(numbers=(*formula.numbers[:k], 1.37 * number + 0.11, *formula.numbers[k + 1 :]))
