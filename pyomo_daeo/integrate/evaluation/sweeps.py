"""Compiled passes over an `EquationTape`, for up to four points at once.

Most results have one use, so the instructions form trees, whose *roots* are the outputs and the shared results. A pass
backwards gives each root's *slope* by each of its leaves. The chain rule among the roots is then a list of products.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from pyomo_daeo.bounds.floats import compute
from pyomo_daeo.bounds.interval import decode
from pyomo_daeo.bounds.machine import Pair, lane, load_row, pair, pick, store_row
from pyomo_daeo.compiled import inlined, kernel, routine
from pyomo_daeo.compiled.bundle import Bundle, FloatMatrix, Floats, bundle_type
from pyomo_daeo.graph import tape

LANES = 4
# The rows of `slopes` that hold 1, and that take what nobody needs.
UNIT, UNUSED = 0, 1

Places = Annotated[np.ndarray, np.int32, 1]
Table = Annotated[np.ndarray, np.int32, 2]


@dataclass(frozen=True, eq=False)
class EquationTape(Bundle):
    """`code` has the rows (op, out, a, b) of a tape. Its last rows subtract 0 from the `outputs`, to be their roots.

    values: each slot's LANES numbers in turn. The entries of a point come first.
    links: for each instruction, the rows of `slopes` for its result, for a, and for b.
    products: rows (target, slope, source), for derivatives[target] += slopes[slope] * derivatives[source].
    entries: the rows of `derivatives` with the Jacobian's nonzeros. Those before any target hold 1.
    """

    code: Table
    outputs: Places
    values: Floats
    lane_code: Table
    links: Table
    slopes: FloatMatrix
    products: Table
    derivatives: FloatMatrix
    entries: Places


_TAPE, _MATRIX = bundle_type(EquationTape), types.float64[:, ::1]


@intrinsic
def _address(typing: Any, field: Any) -> Any:
    """A pointer to the elements of a bundle's field."""
    return types.CPointer(field.dtype)(field), lambda _, builder, __, values: builder.extract_value(values[0], 0)


@routine(types.int64(_TAPE, _MATRIX, _MATRIX))
def evaluate(equations: EquationTape, points: np.ndarray, results: np.ndarray) -> int:
    """Write the outputs at each of the `points` into its row of the `results`."""
    code, values, count, single = _address(equations.code), _address(equations.values), len(points), equations.lane_code
    for k in range(points.shape[1]):
        for i in range(count):
            values[LANES * k + i] = points[i, k]
    for index in range(len(equations.code) - len(equations.outputs)):
        op, out, a, b = decode(code, index)
        x, u = load_row(values, 2 * a), load_row(values, 2 * a + 1)
        y, v = load_row(values, 2 * b), load_row(values, 2 * b + 1)
        if (op == tape.MUL) | (op == tape.SQ):
            x, u = x * y, u * v
        elif op == tape.ADD:
            x, u = x + y, u + v
        elif op == tape.SUB:
            x, u = x - y, u - v
        elif op == tape.DIV:
            x, u = x / y, u / v
        elif op == tape.NEG:
            x, u = -x, -u
        elif op == tape.IF_ELSE_ZERO:
            x, u = pick(x == 0.0, 0.0, y), pick(u == 0.0, 0.0, v)
        else:
            for i in range(count):
                single[i, 0], single[i, 1], single[i, 2], single[i, 3] = (
                    op,
                    LANES * out + i,
                    LANES * a + i,
                    LANES * b + i,
                )
            compute(single, 0, count, equations.values)
            continue
        store_row(values, 2 * out, x)
        store_row(values, 2 * out + 1, u)
    for k in range(len(equations.outputs)):
        for i in range(count):
            results[i, k] = values[LANES * equations.outputs[k] + i]
    return count


@kernel
def _partials(op: int, a: float, b: float, result: float) -> tuple[float, float]:
    """The derivatives of a result by a and b, as CasADi defines them."""
    if (op == tape.EXP) | (op == tape.EXPM1):
        return result if op == tape.EXP else math.exp(a), 0.0
    if (op == tape.LOG) | (op == tape.LOG1P):
        return 1 / (a if op == tape.LOG else 1 + a), 0.0
    if op == tape.SQRT:
        return 0.5 / result, 0.0
    if op == tape.INV:
        return -result * result, 0.0
    if op == tape.IF_ELSE_ZERO:
        return 0.0, 0.0 if a == 0 else 1.0
    if op == tape.POW:
        return b * math.pow(a, b - 1), math.log(a) * result
    if (op == tape.FMIN) | (op == tape.FMAX):
        share = 0.5 if a == b else 1.0 if result == a else 0.0
        return share, 1 - share
    if (op == tape.FABS) | (op == tape.COPYSIGN):
        return 0.0 if a == 0 else result / a, 0.0
    if (op == tape.SIN) | (op == tape.COS):
        return math.cos(a) if op == tape.SIN else -math.sin(a), 0.0
    if (op == tape.TAN) | (op == tape.TANH):
        return 1 + (result if op == tape.TAN else -result) * result, 0.0
    if (op == tape.ASIN) | (op == tape.ACOS):
        return (1.0 if op == tape.ASIN else -1.0) / math.sqrt(1 - a * a), 0.0
    if (op == tape.ATAN) | (op == tape.ATANH):
        return 1 / (1 + (a if op == tape.ATAN else -a) * a), 0.0
    if (op == tape.SINH) | (op == tape.COSH):
        return math.cosh(a) if op == tape.SINH else math.sinh(a), 0.0
    if (op == tape.ASINH) | (op == tape.ACOSH):
        return 1 / math.sqrt(a * a + (1.0 if op == tape.ASINH else -1.0)), 0.0
    if op == tape.ERF:
        return 2 / math.sqrt(math.pi) * math.exp(-a * a), 0.0
    if op == tape.ATAN2:
        return b / (a * a + b * b), -a / (a * a + b * b)
    if op == tape.HYPOT:
        return a / result, b / result
    return 1.0, (result - a) / b  # of FMOD


@inlined
def _times(a: Pair, b: Pair) -> Pair:
    """A product that is zero if either factor is, so that an idle branch may be undefined."""
    return pick((a == 0.0) | (b == 0.0), 0.0, a * b)


@kernel
def _find_slopes(equations: EquationTape, half: int) -> None:
    code, values, slopes, links = (
        _address(equations.code),
        _address(equations.values),
        _address(equations.slopes),
        equations.links,
    )
    for index in range(len(links) - 1, -1, -1):
        if links[index, 0] == UNUSED:
            continue
        op, out, a, b = decode(code, index)
        by_a = by_b = slope = load_row(slopes, links[index, 0])
        if op == tape.SUB:
            by_b = -slope
        elif op == tape.NEG:
            by_a = -slope
        elif op != tape.ADD:
            x, y = load_row(values, 2 * a + half), load_row(values, 2 * b + half)
            if op == tape.MUL:
                by_a, by_b = y, x
            elif op == tape.SQ:
                by_a = x + x
            elif op == tape.DIV:
                by_a, by_b = 1.0 / y, -load_row(values, 2 * out + half) / y
            else:
                z = load_row(values, 2 * out + half)
                first, second = _partials(op, lane(x, 0), lane(y, 0), lane(z, 0))
                third, fourth = _partials(op, lane(x, 1), lane(y, 1), lane(z, 1))
                by_a, by_b = pair(first, third), pair(second, fourth)
            by_a, by_b = _times(slope, by_a), _times(slope, by_b)
        store_row(slopes, links[index, 1], by_a)
        store_row(slopes, links[index, 2], by_b)


@routine(types.int64(_TAPE, _MATRIX, types.int64))
def differentiate(equations: EquationTape, jacobians: np.ndarray, count: int) -> int:
    """Write the Jacobian's nonzeros at the first `count` of the points that were evaluated last, into their rows."""
    slopes, derivatives, products = _address(equations.slopes), _address(equations.derivatives), equations.products
    for half in range((count + 1) // 2 if len(products) else 0):
        _find_slopes(equations, half)
        for k in range(products[0, 0], len(equations.derivatives)):
            store_row(derivatives, k, 0.0)
        for k in range(len(products)):
            term = _times(load_row(slopes, products[k, 1]), load_row(derivatives, products[k, 2]))
            store_row(derivatives, products[k, 0], load_row(derivatives, products[k, 0]) + term)
        for i in range(2 * half, min(2 * half + 2, count)):
            for k in range(len(equations.entries)):
                jacobians[i, k] = derivatives[2 * equations.entries[k] + i - 2 * half]
    return count
