"""Expressions lowered to a flat list of instructions, for the compiled interpreters in `bounds`."""

import math
import sys
from itertools import chain
from typing import NamedTuple

import casadi as ca
import numpy as np

from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.nodes import OP_XLOGX, Graph
from pyomo_daeo.graph.symbols import column

# SCALE is a product whose second argument is a constant. LE is the step in the derivative of FMIN and FMAX.
ADD, SUB, MUL, SCALE, DIV, NEG, SQ, INV, FMIN, FMAX, LE, SIGN, FABS, POW, XLOGX, SIN, COS, COSH = range(18)
# From ACOS on, each function is monotone wherever it is continuous: ACOS falls and the others rise.
ACOS, SQRT, EXP, LOG, LOG1P, EXPM1, TAN, ASIN, ATAN, SINH, TANH, ASINH, ACOSH, ATANH, ERF = range(18, 33)
# These have no bounds, so only a tape for floats may hold them.
LT, EQ, NE, NOT, AND, OR, IF_ELSE_ZERO, FLOOR, CEIL, FMOD, COPYSIGN, ATAN2, HYPOT = range(33, 46)

_CASADI_NAMES = {getattr(ca, name): name[3:] for name in dir(ca) if name.startswith("OP_")}
OPCODES = {op: globals()[name] for op, name in _CASADI_NAMES.items() if name in globals()}
OPCODES |= {ca.OP_TWICE: ADD, ca.OP_CONSTPOW: POW, OP_XLOGX: XLOGX}
_OPCODE_TABLE = np.full(256, HYPOT + 1)
_OPCODE_TABLE[list(OPCODES)] = list(OPCODES.values())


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
    inputs, *groups = (m if isinstance(m, ca.SX) else ca.SX(m) for m in (column([fixed, varying]), *groups))
    function = ca.Function("tape", [inputs], groups, {"allow_free": True})
    if function.has_free():
        raise ModelError(f"No value is given for {', '.join(function.get_free())}: make each an input.")
    graph = Graph(function)
    zero, n_inputs = graph.constant(0.0), inputs.numel()
    leaves, section = [*range(n_inputs), *graph.constants], _sections(graph, fixed.numel(), n_inputs)
    section[leaves] = -1
    ranked = section.argsort(kind="stable")
    slots = np.empty(len(ranked), np.int32)
    slots[ranked] = np.arange(len(ranked))
    edges = section[ranked].searchsorted(np.arange(2 * len(groups) + 1))
    code = _instructions(graph, ranked[edges[0] : edges[-1]], unbounded)
    code[:, 1:] = slots[code[:, 1:]]
    sections = np.array([edges[:-1], edges[1:]]).T.reshape(-1, 2, 2) - edges[0]
    outputs = [_table(group, slots[nodes], slots[zero]) for group, nodes in zip(groups, graph.outputs, strict=True)]
    values = np.full((edges[-1], 2), (-np.inf, np.inf))
    values[n_inputs : len(leaves)] = [_constant_interval(value) for value in graph.constants.values()]
    return Tape(code, np.ascontiguousarray(sections, np.int32), outputs, values)


def _sections(graph: Graph, first_varying: int, n_inputs: int) -> np.ndarray:
    """Return for each node twice the first group that needs it, plus 1 if it varies. No group comes last."""
    nodes, unused = graph.nodes, len(graph.outputs)
    first_group = [unused] * (len(nodes) + 1)  # a leaf's arguments are -1
    for group in reversed(range(unused)):
        for node in graph.outputs[group]:
            first_group[node] = group
    for node in reversed(range(n_inputs, len(nodes))):
        group, (_, a, b) = first_group[node], nodes[node]
        if group < first_group[a]:
            first_group[a] = group
        if group < first_group[b]:
            first_group[b] = group
    varies = [0] * first_varying + [1] * (n_inputs - first_varying)
    for _, a, b in nodes[n_inputs:]:
        varies.append(a >= 0 and (varies[a] or varies[b]))
    return 2 * np.array(first_group[:-1]) + varies


def _instructions(graph: Graph, order: np.ndarray, unbounded: bool) -> np.ndarray:
    """Return a row (op, node, a, b) for each of these nodes."""
    nodes = np.fromiter(chain.from_iterable(graph.nodes), np.int32, 3 * len(graph.nodes)).reshape(-1, 3)
    code = nodes[order].take([0, 0, 1, 2], axis=1)
    code[:, 0], code[:, 1] = _OPCODE_TABLE[code[:, 0]], order
    for node in order[code[:, 0] > (HYPOT if unbounded else ERF)][:1].tolist():
        raise ModelError(
            f"The operation '{_CASADI_NAMES[graph.nodes[node][0]].lower()}' cannot be bounded. "
            "Write the embedded problem with smooth functions."
        )
    is_factor = np.zeros(len(nodes), dtype=bool)
    is_factor[[node for node, value in graph.constants.items() if math.isfinite(value)]] = True
    is_product = code[:, 0] == MUL
    is_swapped = is_product & is_factor[code[:, 2]]
    code[is_swapped, 2:] = code[is_swapped, :1:-1]
    code[is_product & is_factor[code[:, 3]], 0] = SCALE
    return code


def _table(group: ca.SX, slots: np.ndarray, zero: int) -> np.ndarray:
    """Return the slot of each entry, given those of the nonzeros."""
    table = np.full(group.shape, zero, np.int32)
    table.T.flat[slice(None) if len(slots) == table.size else group.sparsity().find()] = slots
    return table


def _constant_interval(value: float) -> tuple[float, float]:
    if math.isnan(value):
        raise ModelError("An expression has a constant part that is not a number. Check its parameters.")
    # No interval starts at +inf or ends at -inf.
    return min(value, sys.float_info.max), max(value, -sys.float_info.max)
