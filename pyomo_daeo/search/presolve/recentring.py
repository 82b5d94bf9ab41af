"""Writing a polynomial such as y^4 - 4 x y^3 + ... in powers of y - x, in exact arithmetic.

Round a flat minimum its terms cancel to the fourth order, which no enclosure of them one by one can show.
"""

from collections import defaultdict
from dataclasses import replace
from fractions import Fraction
from functools import reduce

import casadi as ca

from pyomo_daeo.graph.entropy import additive_terms
from pyomo_daeo.graph.folding import fold
from pyomo_daeo.graph.model import Argmin
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.search.tolerances import ROUNDING

# The coefficients of monomials. Each is the sorted keys of its factors, which are symbols or other functions.
Polynomial = dict[tuple[int, ...], Fraction]
# A larger product is left as one factor.
MAX_TERMS = 400


def recentred(block: Argmin) -> Argmin:
    """Centre each decision where its second highest power vanishes, if that leaves fewer terms."""
    factors: dict[int, ca.SX] = {}
    own, is_changed = column(block.results()), False
    polynomial = fold([ca.densify(block.objective)], {}, lambda node, parts: _expanded(node, parts, factors, own))[0]
    for decision in block.results():
        key = decision.element_hash()
        degree = max((monomial.count(key) for monomial in polynomial), default=0)
        leading, following = (_coefficient(polynomial, key, power) for power in (degree, degree - 1))
        if degree < 4 or list(leading) != [()] or not following:
            continue
        centre = _product(following, {(): -1 / (degree * leading[()])})
        offset = decision - _expression(centre, factors)
        shifted, moved = Polynomial(), _sum(centre, {(offset.element_hash(),): Fraction(1)})
        for power in range(degree, -1, -1):
            shifted = _sum(_product(shifted, moved), _coefficient(polynomial, key, power))
        varying = {offset.element_hash(), *(k for k, factor in factors.items() if ca.depends_on(factor, own))}
        shifted = {each: c for each, c in shifted.items() if varying.intersection(each)}
        if _weight(shifted) < _weight(polynomial):
            polynomial, factors[offset.element_hash()], is_changed = shifted, offset, True
    # A factor that cancels might have had a domain.
    is_whole = all(factor.is_symbolic() or any(key in each for each in polynomial) for key, factor in factors.items())
    is_shorter = is_changed and is_whole and _weight(polynomial) < len(additive_terms(block.objective))
    return replace(block, objective=_expression(polynomial, factors)) if is_shorter else block


def _weight(polynomial: Polynomial) -> int:
    """The number of terms, but for what rounded coefficients have left over."""
    largest = max(map(abs, polynomial.values()), default=0)
    return sum(abs(coefficient) > ROUNDING * largest for coefficient in polynomial.values())


def _expanded(node: ca.SX, parts: list[Polynomial], factors: dict[int, ca.SX], own: ca.SX) -> Polynomial:
    """A product of several decisions stays one factor, as a square that couples them should."""
    op = node.op()
    if node.is_constant() and node.is_regular():
        return {(): Fraction(float(node))}
    if op in (ca.OP_ADD, ca.OP_TWICE):
        return _sum(parts[0], parts[-1])
    if op in (ca.OP_SUB, ca.OP_NEG):
        return _sum(parts[0] if op == ca.OP_SUB else {}, _product(parts[-1], {(): Fraction(-1)}))
    is_product = op in (ca.OP_MUL, ca.OP_SQ) and len(parts[0]) * len(parts[-1]) <= MAX_TERMS
    if is_product and sum(ca.which_depends(node, own, 1, False)) < 2:
        return _product(parts[0], parts[-1])
    if op == ca.OP_DIV and list(parts[1]) == [()] and parts[1][()]:
        return _product(parts[0], {(): 1 / parts[1][()]})
    factors[node.element_hash()] = node
    return {(node.element_hash(),): Fraction(1)}


def _sum(*polynomials: Polynomial) -> Polynomial:
    total = defaultdict[tuple[int, ...], Fraction](Fraction)
    for monomial, coefficient in (item for each in polynomials for item in each.items()):
        total[monomial] += coefficient
    return {monomial: coefficient for monomial, coefficient in total.items() if coefficient}


def _product(first: Polynomial, second: Polynomial) -> Polynomial:
    return _sum(*({tuple(sorted(a + b)): c * d for b, d in second.items()} for a, c in first.items()))


def _coefficient(polynomial: Polynomial, key: int, power: int) -> Polynomial:
    return {tuple(k for k in each if k != key): c for each, c in polynomial.items() if each.count(key) == power}


def _expression(polynomial: Polynomial, factors: dict[int, ca.SX]) -> ca.SX:
    """Factors come in the order in which they were met, so that the rounding is the same on every run."""
    powers = ([factors[k] ** each.count(k) for k in factors if k in each] for each in polynomial)
    terms = (reduce(ca.times, each, ca.SX(float(c))) for each, c in zip(powers, polynomial.values(), strict=True))
    return sum(terms, ca.SX(0))
