"""Roots in a model, such as the flow k sqrt(u) through an orifice, which brings u to zero in a finite time.

A step misses that zero by its error. So a root counts as zero below it, and its argument may be negative by as much
as the tolerances allow, but no more.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import casadi as ca
import numpy as np

from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.graph.listing import Listing
from pyomo_daeo.graph.model import Model, with_residuals
from pyomo_daeo.graph.nodes import Graph
from pyomo_daeo.graph.symbols import column, symbol_keys, triplets
from pyomo_daeo.integrate.structure.reduction import Reduced

# How many times its tolerance an argument may be below zero.
SLACK = 10.0
POWERS = (ca.OP_SQRT, ca.OP_POW, ca.OP_CONSTPOW)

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


def _beneath(graph: Graph, results: list[int]) -> set[int]:
    nodes = set(results)
    for node in reversed(range(len(graph.nodes))):
        nodes.update(graph.nodes[node][1:] if node in nodes else ())
    return nodes


def _power(argument: ca.SX, exponent: float) -> ca.SX:
    return ca.sqrt(argument) if exponent == 0.5 else argument**exponent


def continued(argument: ca.SX, exponent: float, below: ca.SX | float = 0.0) -> ca.SX:
    return ca.if_else(argument < 0, below, _power(argument, exponent))


class Roots:
    """The roots in a model's `rates`, and those in its equations whose arguments none of them is solved for.

    A root of time and the parameters alone is left as it is, since no integration error reaches it.
    """

    def __init__(self, reduced: Reduced, may_have_any: bool) -> None:
        self.exponents = np.zeros(0)
        if may_have_any:
            self._find(reduced.model, reduced.rates)

    def _find(self, model: Model, rates: ca.SX) -> None:
        self._given = set(symbol_keys(column([model.time, *(parameter.symbol for parameter in model.parameters)])))
        conditions = [e for block in model.blocks for e in block.conditions()]
        self._sought = set(symbol_keys(column([u.symbol for u in model.algebraics])))
        self._sought -= set(symbol_keys(column(conditions)))
        self._count, self._derived = rates.size1(), (column([]), column([]))
        self._rows = column([rates, *(relation.residual for relation in model.equations)])
        found: list[tuple[ca.SX, float]] = []

        def note(_: int, argument: ca.SX, exponent: float) -> ca.SX:
            found.append((argument, exponent))
            return continued(argument, exponent)

        graph = _graph(self._rows)[0] if Listing([self._rows]).holds(*POWERS) else None
        if graph and any(_exponent(graph, node) for node in range(len(graph.nodes))):
            self._replaced(note, column([]))
        self.exponents = np.array([exponent for _, exponent in found])
        self._arguments = column([argument for argument, _ in found])

    def apply(self, reduced: Reduced) -> Reduced:
        """The model with these roots zero below zero. An argmin's problem stays as it is written."""
        if not len(self.exponents):
            return reduced
        model, initial = reduced.model, [relation.residual for relation in reduced.model.initial_equations]
        branched = self._replaced(lambda _, u, exponent: continued(u, exponent), column([*initial, reduced.outputs]))
        edges = [0, self._count, self._rows.size1(), self._rows.size1() + len(initial), branched.size1()]
        rates, _, rest, outputs = ca.vertsplit(branched, edges)
        # What a proof encloses has no branch on a moving condition.
        items = [item for item in (*model.switches, *model.blocks) if not item.is_verbatim]
        read = column([expression for item in items for expression in item.expressions()])
        bounded = self._replaced(lambda _, u, exponent: _power(ca.fmax(u, 0), exponent), read)
        new = iter(ca.vertsplit(bounded)[self._count :])
        model = replace(
            model,
            initial_equations=with_residuals(model.initial_equations, iter(ca.vertsplit(rest))),
            equations=with_residuals(model.equations, new),
            switches=[switch.with_expressions(new) for switch in model.switches],
            blocks=[block if block.is_verbatim else block.with_expressions(new) for block in model.blocks],
        )
        return Reduced(model, rates, outputs)

    def write_out(self, derived: Sequence[tuple[ca.SX, ca.SX]]) -> None:
        """Give the values of the criteria's derived symbols, which `arguments` and `rows` then do not hold."""
        if len(self.exponents):
            self._derived = column([symbol for symbol, _ in derived]), column([value for _, value in derived])

    @cached_property
    def arguments(self) -> ca.SX:
        return ca.densify(ca.substitute(self._arguments, *self._derived))

    def rows(self, replacement: Replacement) -> dict[int, ca.SX]:
        """By their row in (f, g): the rates and equations that hold these roots, with replacements for them."""
        marker = ca.SX.sym("marker")
        holds = ca.which_depends(self._replaced(lambda _, u, __: u + marker, column([])), marker, 1, True)
        rows = ca.vertsplit(ca.densify(ca.substitute(self._replaced(replacement, column([])), *self._derived)))
        return {row: expression for row, expression in enumerate(rows) if holds[row]}

    def _replaced(self, replacement: Replacement, others: ca.SX) -> ca.SX:
        (graph, symbols), count = _graph(column([self._rows, others])), 0
        in_rates, in_rows = (_beneath(graph, graph.outputs[0][:end]) for end in (self._count, self._rows.numel()))

        def replace_node(node: int, built: list[ca.SX]) -> ca.SX | None:
            nonlocal count
            if node not in in_rows or (exponent := _exponent(graph, node)) is None:
                return None
            argument = graph.nodes[node][1]
            keys = set(symbol_keys(built[argument]))
            if keys <= self._given or (node not in in_rates and keys & self._sought):
                return None
            count += 1
            return replacement(count - 1, built[argument], exponent)

        built = graph.rebuild(symbols, replace_node)
        return column([built[node] for node in graph.outputs[0]])


class RootDomain:
    """Tells which rows of (f, g) have a root with too negative an argument, at points of these `symbols`."""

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
    def _strict(self) -> tuple[np.ndarray, Buffered]:
        allowed = ca.SX.sym("allowed", len(self._allowed))
        rows = self._roots.rows(lambda k, u, exponent: continued(u, exponent, ca.sqrt(ca.fmin(u + allowed[k], 0))))
        return np.array(list(rows)), Buffered(column([self._symbols, allowed]), [column(list(rows.values()))])

    def allow(self, point: np.ndarray) -> None:
        """Accept the arguments of a point that another run has reached."""
        if len(self._allowed):
            self._allowed = np.fmax(self._allowed, -2 * self._arguments(point)[0])

    def undefined(self, point: np.ndarray, tolerances: Callable[[], np.ndarray]) -> np.ndarray:
        """Those rows, given each unknown's tolerance. A root in an idle branch does no harm."""
        if len(self._allowed) and (self._arguments(point)[0] < -self._allowed).any():
            evaluate, rows, cols = self._slopes
            errors = np.nan_to_num(np.abs(evaluate(point)[0]), posinf=0) * tolerances()[cols]
            # What was allowed once stays so, since the argument may rest there.
            self._allowed = np.maximum(self._allowed, SLACK * np.bincount(rows, errors, len(self._allowed)))
            numbers, strict = self._strict
            return numbers[np.isnan(strict(np.append(point, self._allowed))[0])]
        return np.zeros(0, dtype=int)
