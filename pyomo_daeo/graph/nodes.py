"""A CasADi expression as a plain list of nodes, in which equal subexpressions are one node."""

from collections.abc import Callable
from itertools import repeat

import casadi as ca
from casadi import _casadi

from pyomo_daeo.graph.listing import BINARY

OP_XLOGX = -1  # x log x as one operation, beside CasADi's own codes

_MUL, _LOG = ca.OP_MUL, ca.OP_LOG
_COMMUTING, _TRANSFERS = {ca.OP_ADD, ca.OP_MUL}, {ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT}


class Graph:
    """The nodes (op, a, b) of a function of one column, each after its arguments a and b.

    The inputs come first. A unary node has b = a. Inputs and constants are leaves, with a = b = -1.
    `outputs` has the node of each nonzero of each result.
    """

    def __init__(self, function: ca.Function) -> None:
        self.nodes: list[tuple[int, int, int]] = [(ca.OP_INPUT, -1, -1)] * function.nnz_in(0)
        self.constants: dict[int, float] = {}
        self.outputs = [[0] * function.nnz_out(i) for i in range(function.n_out())]
        self.numbers: dict[tuple[int, int, int] | float, int] = {}
        handles, count = repeat(function.this), range(function.n_instructions())
        fields = (
            _casadi.Function_instruction_id,
            _casadi.Function_instruction_input,
            _casadi.Function_instruction_output,
        )
        nodes, numbers, held = self.nodes, self.numbers, [0] * function.sz_w()  # the node in each of CasADi's registers
        for k, op, sources, targets in zip(count, *(map(field, handles, count) for field in fields), strict=True):
            if op not in _TRANSFERS:
                a, b = held[sources[0]], held[sources[-1]]
                if op == _MUL and (a == b or nodes[a][0] == _LOG or nodes[b][0] == _LOG):
                    node = self._product(a, b)
                else:  # `_node`, without the cost of a call
                    key = (op, b, a) if a > b and op in _COMMUTING else (op, a, b)
                    if (node := numbers.setdefault(key, len(nodes))) == len(nodes):
                        nodes.append(key)
                held[targets[0]] = node
            elif op == ca.OP_CONST:
                held[targets[0]] = self.constant(_casadi.Function_instruction_constant(function.this, k))
            elif op == ca.OP_INPUT:
                held[targets[0]] = sources[1]
            else:
                self.outputs[targets[0]][targets[1]] = held[sources[0]]

    def constant(self, value: float) -> int:
        """Return the node of a constant, which is added if it is new."""
        if value not in self.numbers:
            self.numbers[value] = len(self.nodes)
            self.constants[len(self.nodes)] = value
            self.nodes.append((ca.OP_CONST, -1, -1))
        return self.numbers[value]

    def rebuild(self, inputs: ca.SX, replace: Callable[[int, list[ca.SX]], ca.SX | None]) -> list[ca.SX]:
        """Return an expression for each node: `replace(node, those so far)`, or its own if that is None."""
        built = [inputs.nz[i] for i in range(inputs.nnz())]
        for node in range(len(built), len(self.nodes)):
            op, a, b = self.nodes[node]
            if op == ca.OP_CONST:
                built.append(ca.SX(self.constants[node]))
            elif (replacement := replace(node, built)) is not None:
                built.append(replacement)
            elif op == OP_XLOGX:
                built.append(built[a] * ca.log(built[a]))
            else:
                built.append(ca.SX.binary(op, built[a], built[b]) if op in BINARY else ca.SX.unary(op, built[a]))
        return built

    def _product(self, a: int, b: int) -> int:
        for factor, other in ((a, b), (b, a)):
            kind, argument, _ = self.nodes[other]
            if kind == ca.OP_LOG and argument == factor:
                return self._node(OP_XLOGX, factor, factor)
            # CasADi pulls the sign out of (-x) log(-x).
            if kind == ca.OP_LOG and self.nodes[argument] == (ca.OP_NEG, factor, factor):
                entropy = self._node(OP_XLOGX, argument, argument)
                return self._node(ca.OP_NEG, entropy, entropy)
        return self._node(ca.OP_SQ if a == b else ca.OP_MUL, min(a, b), max(a, b))

    def _node(self, op: int, a: int, b: int) -> int:
        node = self.numbers.setdefault((op, a, b), len(self.nodes))
        if node == len(self.nodes):
            self.nodes.append((op, a, b))
        return node
