"""A CasADi function as plain arrays. CasADi's own serialisation changes between versions, and trusts its input."""

import casadi as ca
import numpy as np

from pyomo_daeo.graph.nodes import OP_XLOGX, Graph
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.results.archive import Archive, check

# A file gives each operation's position here, so the list may only grow at its end.
OPERATIONS = (
    *("const", "xlogx", "add", "sub", "mul", "div", "neg", "sq", "twice", "inv", "sqrt", "pow", "constpow", "hypot"),
    *("exp", "expm1", "log", "log1p", "sin", "cos", "tan", "asin", "acos", "atan", "atan2"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erf", "erfinv"),
    *("fabs", "sign", "copysign", "floor", "ceil", "fmod", "remainder", "fmin", "fmax"),
    *("lt", "le", "eq", "ne", "not", "and", "or", "if_else_zero"),
)
_CODES = [OP_XLOGX if name == "xlogx" else getattr(ca, f"OP_{name.upper()}") for name in OPERATIONS]
_POSITIONS = {code: position for position, code in enumerate(_CODES)}
_CONSTANT = OPERATIONS.index("const")


def graph_arrays(name: str, function: ca.Function) -> dict[str, np.ndarray]:
    """For a function from one column to one dense column. The inputs are the first nodes, and are not listed."""
    graph = Graph(function)
    nodes = [(_POSITIONS[op], a, b) for op, a, b in graph.nodes[function.nnz_in(0) :]]
    return {
        f"{name}_nodes": np.array(nodes, dtype=np.int64).reshape(-1, 3),
        f"{name}_constants": np.array(list(graph.constants.values()), dtype=float),
        f"{name}_results": np.array(graph.outputs[0], dtype=np.int64),
    }


def read_graph(archive: Archive, name: str, inputs: int, outputs: int) -> ca.Function:
    nodes = archive.array(f"{name}_nodes", np.int64, None, 3)
    numbers, is_constant = inputs + np.arange(len(nodes)), nodes[:, 0] == _CONSTANT
    constants = archive.array(f"{name}_constants", float, int(is_constant.sum()))
    results = archive.array(f"{name}_results", np.int64, outputs)
    check(_within(nodes[:, 0], len(OPERATIONS)), f"{name}_nodes")
    check(_within(nodes[~is_constant, 1:], numbers[~is_constant, None]), f"{name}_nodes")
    check(_within(results, inputs + len(nodes)), f"{name}_results")

    point = ca.SX.sym("point", inputs)
    graph = Graph(ca.Function("inputs", [point], []))
    graph.nodes += [(_CODES[position], a, b) for position, a, b in nodes.tolist()]
    graph.constants = dict(zip(numbers[is_constant].tolist(), constants.tolist(), strict=True))
    built = graph.rebuild(point, lambda *_: None)
    return ca.Function(name, [point], [ca.densify(column([built[node] for node in results.tolist()]))])


def _within(indices: np.ndarray, stop: int | np.ndarray) -> bool:
    return bool(((indices >= 0) & (indices < stop)).all())
