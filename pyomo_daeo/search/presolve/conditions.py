"""What the form of a condition on decisions says about the points at which it is zero."""

import math
from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

import casadi as ca

from pyomo_daeo.graph.entropy import additive_terms
from pyomo_daeo.graph.folding import fold
from pyomo_daeo.graph.model import Argmin
from pyomo_daeo.search.tolerances import DECIMAL_ROUNDING

# Constants are read as fractions up to this denominator. Pyomo stores k / 3 as 0.333... k, short of 1 at k = 3.
MAX_DENOMINATOR = 10**6


class Lattice(NamedTuple):
    """The numbers `offset` + k `step`, for whole k."""

    offset: Fraction
    step: Fraction

    def plus(self, other: "Lattice") -> "Lattice":
        return Lattice(self.offset + other.offset, _common_step(self.step, other.step))

    def times(self, other: "Lattice") -> "Lattice":
        step = _common_step(self.offset * other.step, other.offset * self.step, self.step * other.step)
        return Lattice(self.offset * other.offset, step)


def lattice_of(expression: ca.SX, whole: set[int]) -> Lattice | None:
    """One that holds the values of a polynomial in the symbols with the keys `whole`. None for anything else."""
    return _lattices(expression, whole)[expression.element_hash()]


def _lattices(expression: ca.SX, whole: set[int]) -> dict[int, Lattice | None]:
    known: dict[int, Lattice | None] = {key: Lattice(Fraction(0), Fraction(1)) for key in whole}

    def combine(node: ca.SX, operands: list[Lattice | None]) -> Lattice | None:
        return _lattice(node, list(filter(None, operands))) if all(operands) else None

    fold([expression], known, combine)
    return known


def threshold_of(condition: ca.SX, at_zero: bool, whole: set[int]) -> float | None:
    """A level midway between the values at which the condition holds and those at which it does not.

    None unless the condition is a polynomial in the symbols with the keys `whole`, which take whole numbers.
    """
    known = _lattices(condition, whole)
    if (found := known[condition.element_hash()]) is None or not found.step:
        return None
    least_positive = found.offset % found.step
    constant_term = found.step * max(abs(each.offset / each.step) for each in known.values() if each and each.step)
    # A constant that is no such fraction still has its rounding.
    meets_zero = min(least_positive, found.step - least_positive) <= DECIMAL_ROUNDING * constant_term
    least_true = (0 if at_zero else found.step) if meets_zero else least_positive
    return float(least_true - found.step / 2)


def surface_of(condition: ca.SX) -> tuple[tuple, bool]:
    """A key that conditions share if they are multiples of one another, and whether this multiple is positive."""
    weights = defaultdict[int, float](float)
    for weight, term in additive_terms(condition):
        key, factor = (0, float(term)) if term.is_constant() else (term.element_hash(), 1.0)
        weights[key] += weight * factor
    terms = sorted((key, weight) for key, weight in weights.items() if weight)
    scale = terms[-1][1] if terms else 1.0
    return tuple((key, weight / scale) for key, weight in terms), scale > 0


def surface_numbers(block: Argmin) -> list[int]:
    """A number for each constraint. Those that are multiples of one another share it, whichever side they are on."""
    rows, numbers = block.equalities + block.inequalities, dict[tuple, int]()
    binaries = [decision.symbol for decision in block.decisions if decision.auxiliary and decision.integer]
    residuals = ca.cse([_without_side(row.residual, binaries) for row in rows])
    return [numbers.setdefault(surface_of(residual)[0], len(numbers)) for residual in residuals]


def _without_side(residual: ca.SX, binaries: list[ca.SX]) -> ca.SX:
    """The condition in (1 - 2 binary) condition, and anything else as it is."""
    for place in (0, 1) if residual.op() == ca.OP_MUL else ():
        if any(ca.is_equal(residual.dep(place), 1 - 2 * binary, 2) for binary in binaries):
            return residual.dep(1 - place)
    return residual


def vanishes_with(condition: ca.SX, expression: ca.SX, continuous: list[ca.SX]) -> bool:
    """Whether the expression cancels to zero once the condition's zero is solved for one of these symbols."""
    for symbol in continuous:
        slope = ca.jacobian(condition, symbol)
        if slope.is_constant() and not slope.is_zero():
            root = -ca.substitute(condition, symbol, ca.SX(0)) / slope
            if ca.cse(ca.substitute(expression, symbol, root)).is_zero():
                return True
    return False


def _lattice(node: ca.SX, parts: list[Lattice]) -> Lattice | None:
    """One that holds a node's values, given those of its arguments."""
    if node.is_constant():
        return _number(_as_meant(float(node))) if math.isfinite(float(node)) else None
    if not parts:
        return None
    op, first, last = node.op(), parts[0], parts[-1]
    if op in (ca.OP_ADD, ca.OP_TWICE):
        return first.plus(last)
    if op in (ca.OP_MUL, ca.OP_SQ):
        return first.times(last)
    if op in (ca.OP_SUB, ca.OP_NEG):
        negative = last.times(_number(Fraction(-1)))
        return negative if op == ca.OP_NEG else first.plus(negative)
    return first.times(_number(1 / last.offset)) if op == ca.OP_DIV and last.offset and not last.step else None


def _as_meant(value: float) -> Fraction:
    """The simple fraction that the value is a rounding of, or else the decimal that it prints as."""
    simple = Fraction(value).limit_denominator(MAX_DENOMINATOR)
    return simple if abs(simple - Fraction(value)) <= DECIMAL_ROUNDING * abs(value) else Fraction(repr(value))


def _number(value: Fraction) -> Lattice:
    return Lattice(value, Fraction(0))


def _common_step(*steps: Fraction) -> Fraction:
    """The largest number of which each is a whole multiple."""
    denominator = math.lcm(*(step.denominator for step in steps))
    return Fraction(math.gcd(*(int(step * denominator) for step in steps)), denominator)
