"""A CasADi expression as a plain list of nodes, in which equal subexpressions are one node."""

from collections.abc import Callable
from functools import partial

import casadi as ca
from casadi import _casadi

from pyomo_daeo.graph.listing import BINARY

OP_XLOGX = -1  # x log x as one operation, beside CasADi's own codes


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
        held = [0] * function.sz_w()  # the node in each of CasADi's registers
        op_of = partial(_casadi.Function_instruction_id, function.this)
        sources_of = partial(_casadi.Function_instruction_input, function.this)
        targets_of = partial(_casadi.Function_instruction_output, function.this)
        for k in range(function.n_instructions()):
            op, targets = op_of(k), targets_of(k)
            if op == ca.OP_CONST:
                held[targets[0]] = self.constant(_casadi.Function_instruction_constant(function.this, k))
            elif op == ca.OP_INPUT:
                held[targets[0]] = sources_of(k)[1]
            elif op == ca.OP_OUTPUT:
                self.outputs[targets[0]][targets[1]] = held[sources_of(k)[0]]
            else:
                sources = sources_of(k)
                held[targets[0]] = self._operation(op, held[sources[0]], held[sources[-1]])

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

    def _operation(self, op: int, a: int, b: int) -> int:
        if op == ca.OP_MUL:
            for factor, other in ((a, b), (b, a)):
                kind, argument, _ = self.nodes[other]
                if kind == ca.OP_LOG and argument == factor:
                    return self._operation(OP_XLOGX, factor, factor)
                # CasADi pulls the sign out of (-x) log(-x).
                if kind == ca.OP_LOG and self.nodes[argument] == (ca.OP_NEG, factor, factor):
                    entropy = self._operation(OP_XLOGX, argument, argument)
                    return self._operation(ca.OP_NEG, entropy, entropy)
            if a == b:
                op = ca.OP_SQ
        key = (op, b, a) if a > b and op in (ca.OP_ADD, ca.OP_MUL) else (op, a, b)
        node = self.numbers.setdefault(key, len(self.nodes))
        if node == len(self.nodes):
            self.nodes.append(key)
        return node
