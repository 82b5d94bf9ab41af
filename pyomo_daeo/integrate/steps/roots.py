"""Roots in the rates, such as the flow k sqrt(u) through an orifice, which brings u to zero in a finite time.

A step misses that zero by its error. So a root counts as zero below it, and its argument may be negative by as much
as the tolerances allow, but no more.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import casadi as ca
import numpy as np

from pyomo_daeo.graph.buffered import Buffered, column, symbol_keys, triplets
from pyomo_daeo.graph.nodes import Graph

# How many times its tolerance an argument may be below zero.
SLACK = 10.0

Replacement = Callable[[int, ca.SX, float], ca.SX]
"""What takes the place of a root, given its number, its argument and its exponent."""


def _graph(expression: ca.SX) -> tuple[Graph, ca.SX]:
    symbols = column(ca.symvar(expression))
    return Graph(ca.Function("f", [symbols], [ca.densify(expression)])), symbols


def _exponent(graph: Graph, node: int) -> float | None:
    """That of a power which is zero at zero, and undefined below."""
    op, _, b = graph.nodes[node]
    exponent = 0.5 if op == ca.OP_SQRT else graph.constants.get(b, 0.0) if op in (ca.OP_POW, ca.OP_CONSTPOW) else 0.0
    return exponent if exponent > 0 and exponent % 1 else None


def continued(argument: ca.SX, exponent: float, below: ca.SX | float = 0.0) -> ca.SX:
    return ca.if_else(argument < 0, below, ca.sqrt(argument) if exponent == 0.5 else argument**exponent)


class Roots:
    """The roots in the `rates` whose arguments depend on more than the `given` symbols.

    The rates may hold `derived` symbols, which are written out in all that is to be evaluated.
    """

    def __init__(self, rates: Sequence[ca.SX], given: ca.SX, derived: Sequence[tuple[ca.SX, ca.SX]]) -> None:
        self._rates, self._given = column(rates), set(symbol_keys(given))
        self._derived = column([symbol for symbol, _ in derived]), column([value for _, value in derived])
        found: list[tuple[ca.SX, float]] = []

        def note(_: int, argument: ca.SX, exponent: float) -> ca.SX:
            found.append((argument, exponent))
            return continued(argument, exponent)

        graph = _graph(self._rates)[0]
        if any(_exponent(graph, node) for node in range(len(graph.nodes))):
            self._replaced(note, column([]))
        self.exponents = np.array([exponent for _, exponent in found])
        self.arguments = self._written_out(column([argument for argument, _ in found])) if found else column([])

    def with_others(self, others: ca.SX) -> ca.SX:
        """The rates and then the `others`, in both of which these roots are zero below zero."""
        return self._replaced(lambda _, argument, exponent: continued(argument, exponent), others)

    def rates(self, replacement: Replacement) -> ca.SX:
        return self._written_out(self._replaced(replacement, column([])))

    def _written_out(self, expression: ca.SX) -> ca.SX:
        return ca.densify(ca.substitute(expression, *self._derived))

    def _replaced(self, replacement: Replacement, others: ca.SX) -> ca.SX:
        (graph, symbols), count = _graph(column([self._rates, others])), 0
        in_rates = set(graph.outputs[0][: self._rates.numel()])
        for node in reversed(range(len(graph.nodes))):
            in_rates.update(graph.nodes[node][1:] if node in in_rates else ())

        def replace(node: int, built: list[ca.SX]) -> ca.SX | None:
            nonlocal count
            exponent, argument = _exponent(graph, node) if node in in_rates else None, built[graph.nodes[node][1]]
            if exponent is None or self._given.issuperset(symbol_keys(argument)):
                return None
            count += 1
            return replacement(count - 1, argument, exponent)

        built = graph.rebuild(symbols, replace)
        return column([built[node] for node in graph.outputs[0]])


class RootDomain:
    """Tells which rates have a root with too negative an argument, at points of these `symbols`."""

    def __init__(self, roots: Roots, symbols: ca.SX, unknowns: ca.SX) -> None:
        self._roots, self._symbols, self._unknowns = roots, symbols, unknowns
        self._allowed = np.zeros(len(roots.exponents))

    @cached_property
    def _arguments(self) -> Buffered:
        return Buffered(self._symbols, [self._roots.arguments])

    @cached_property
    def _slopes(self) -> tuple[Buffered, np.ndarray, np.ndarray]:
        jacobian = ca.jacobian(self._roots.arguments, self._unknowns)
        return Buffered(self._symbols, [jacobian]), *triplets(jacobian)

    @cached_property
    def _strict_rates(self) -> Buffered:
        allowed = ca.SX.sym("allowed", len(self._allowed))
        rates = self._roots.rates(lambda k, u, exponent: continued(u, exponent, ca.sqrt(ca.fmin(u + allowed[k], 0))))
        return Buffered(column([self._symbols, allowed]), [rates])

    def allow(self, point: np.ndarray) -> None:
        """Accept the arguments of a point that another run has reached."""
        if len(self._allowed):
            self._allowed = np.fmax(self._allowed, -2 * self._arguments(point)[0])

    def undefined(self, point: np.ndarray, tolerances: Callable[[], np.ndarray]) -> np.ndarray:
        """The rows of those rates, given each unknown's tolerance. A root in an idle branch does no harm."""
        if len(self._allowed) and (self._arguments(point)[0] < -self._allowed).any():
            evaluate, rows, cols = self._slopes
            errors = np.nan_to_num(np.abs(evaluate(point)[0]), posinf=0) * tolerances()[cols]
            # What was allowed once stays so, since the argument may rest there.
            self._allowed = np.maximum(self._allowed, SLACK * np.bincount(rows, errors, len(self._allowed)))
            return np.flatnonzero(np.isnan(self._strict_rates(np.append(point, self._allowed))[0]))
        return np.zeros(0, dtype=int)
