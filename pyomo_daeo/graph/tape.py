"""Expressions lowered to a flat list of instructions, for the compiled interpreters in `bounds`."""

import math
import sys
from typing import NamedTuple

import casadi as ca
import numpy as np

from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.nodes import OP_XLOGX, Graph

# SCALE is a product whose second argument is a constant. LE is the step in the derivative of FMIN and FMAX.
ADD, SUB, MUL, SCALE, DIV, NEG, SQ, INV, FMIN, FMAX, LE, SIGN, FABS, POW, XLOGX, SIN, COS, COSH = range(18)
# From ACOS on, each function is monotone wherever it is continuous: ACOS falls and the others rise.
ACOS, SQRT, EXP, LOG, LOG1P, EXPM1, TAN, ASIN, ATAN, SINH, TANH, ASINH, ACOSH, ATANH, ERF = range(18, 33)
# These have no bounds, so only a tape for floats may hold them.
LT, EQ, NE, NOT, AND, OR, IF_ELSE_ZERO, FLOOR, CEIL, FMOD, COPYSIGN, ATAN2, HYPOT = range(33, 46)

_CASADI_NAMES = {getattr(ca, name): name[3:] for name in dir(ca) if name.startswith("OP_")}
OPCODES = {op: globals()[name] for op, name in _CASADI_NAMES.items() if name in globals()}
OPCODES |= {ca.OP_TWICE: ADD, ca.OP_CONSTPOW: POW, OP_XLOGX: XLOGX}


class Tape(NamedTuple):
    """Instructions in single assignment over slots: fixed inputs, varying inputs, constants, then results.

    code: rows (op, out, a, b). A unary instruction has b = a.
    sections: [g, 0] is (start, stop) of the instructions that group g is the first to need and that depend on
        no varying input; [g, 1] is the same for those that do.
    outputs: for each group, the slot of each entry.
    values: rows (lo, hi) for each slot, with the constants filled in.
    """

    code: np.ndarray
    sections: np.ndarray
    outputs: list[np.ndarray]
    values: np.ndarray


def lower(fixed: ca.SX, varying: ca.SX, groups: list[ca.SX], unbounded: bool = False) -> Tape:
    """Return the tape of `groups`, which are matrices of expressions in the symbols `fixed` and `varying`.

    With `unbounded` it may hold operations that have no bounds. Their enclosure is the whole line.
    """
    inputs, *groups = (m if isinstance(m, ca.SX) else ca.SX(m) for m in (ca.vertcat(fixed, varying), *groups))
    function = ca.Function("tape", [inputs], groups, {"allow_free": True})
    if function.has_free():
        raise ModelError(f"No value is given for {', '.join(function.get_free())}: make each an input.")
    graph = Graph(function)
    zero = graph.constant(0.0)
    n_inputs = inputs.numel()
    members = _sections(graph, range(fixed.numel(), n_inputs))
    leaves = [*range(n_inputs), *graph.constants]
    order = [node for section in members for node in section]
    slots = np.zeros(len(graph.nodes), np.int32)
    slots[leaves + order] = np.arange(len(leaves) + len(order))

    code = np.array([_instruction(graph, node, unbounded) for node in order], np.int32).reshape(-1, 4)
    code[:, 1:] = slots[code[:, 1:]]
    edges = np.cumsum([0, *map(len, members)], dtype=np.int32)
    sections = np.column_stack([edges[:-1], edges[1:]]).reshape(-1, 2, 2)
    outputs = [np.full(group.shape, slots[zero], np.int32) for group in groups]
    for table, group, nodes in zip(outputs, groups, graph.outputs, strict=True):
        table.T.flat[group.sparsity().find()] = slots[nodes]
    values = np.full((len(leaves) + len(order), 2), (-np.inf, np.inf))
    values[n_inputs : len(leaves)] = [_constant_interval(value) for value in graph.constants.values()]
    return Tape(code, sections, outputs, values)


def _sections(graph: Graph, varying: range) -> list[list[int]]:
    """Return the operations of each section in order, without those that no group needs."""
    unused = len(graph.outputs)
    first_group = [unused] * len(graph.nodes)
    for group in reversed(range(unused)):
        for node in graph.outputs[group]:
            first_group[node] = group
    operations = [(node, a, b) for node, (_, a, b) in enumerate(graph.nodes) if a >= 0]
    for node, a, b in reversed(operations):
        group = first_group[node]
        if group < first_group[a]:
            first_group[a] = group
        if group < first_group[b]:
            first_group[b] = group
    varies = [node in varying for node in range(len(graph.nodes))]
    members: list[list[int]] = [[] for _ in range(2 * unused + 2)]
    for node, a, b in operations:
        varies[node] = varies[a] or varies[b]
        members[2 * first_group[node] + varies[node]].append(node)
    return members[:-2]


def _instruction(graph: Graph, node: int, unbounded: bool) -> tuple[int, int, int, int]:
    op, a, b = graph.nodes[node]
    if op not in OPCODES or (OPCODES[op] > ERF and not unbounded):
        raise ModelError(
            f"The operation '{_CASADI_NAMES[op].lower()}' cannot be bounded. "
            "Write the embedded problem with smooth functions."
        )
    if op == ca.OP_MUL:
        for factor, other in ((a, b), (b, a)):
            if factor in graph.constants and math.isfinite(graph.constants[factor]):
                return SCALE, node, other, factor
    return OPCODES[op], node, a, b


def _constant_interval(value: float) -> tuple[float, float]:
    if math.isnan(value):
        raise ModelError("An expression has a constant part that is not a number. Check its parameters.")
    # No interval starts at +inf or ends at -inf.
    return min(value, sys.float_info.max), max(value, -sys.float_info.max)
