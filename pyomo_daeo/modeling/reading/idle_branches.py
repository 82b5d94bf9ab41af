"""Keeping a branch that is not taken from restricting a block's decisions, or leaving a condition undefined.

Where a function is undefined, a point is infeasible. In the blend s a + (1 - s) b, that would hold of a even while
s = 0. So while its branch is idle, a function with a domain gets a harmless argument.
"""

from dataclasses import replace

import casadi as ca

from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.entropy import regroup_entropy
from pyomo_daeo.graph.model import Argmin, Switch
from pyomo_daeo.graph.nodes import OP_XLOGX, Graph
from pyomo_daeo.graph.symbols import column, entry_keys
from pyomo_daeo.modeling.reading.algebra import Algebra, symbols_in

# For each operation with a domain, a number within it. It stands for a power's base, and a quotient's divisor.
HARMLESS = (
    dict.fromkeys((ca.OP_LOG, OP_XLOGX, ca.OP_SQRT, ca.OP_POW, ca.OP_CONSTPOW, ca.OP_DIV, ca.OP_INV), 1.0)
    | dict.fromkeys((ca.OP_ASIN, ca.OP_ACOS, ca.OP_ATANH, ca.OP_TAN), 0.0)
    | {ca.OP_ACOSH: 2.0}
)


def with_idle_branches_defined(
    block: Argmin, parts: list[ca.SX], selected: dict[int, ca.SX], algebra: Algebra
) -> tuple[Argmin, list[Switch], list[ca.SX]]:
    """The block, and the switches and its `parts` as it is to see them. A condition on its decisions belongs to it.

    `selected` has, by key, the form with if_else of each of the block's expressions that has branches. The branches
    of a condition on the decisions are left as they are.
    """
    varying, forms = symbols_in(block.results()), dict(selected)
    for switch in algebra.switches:
        if not varying.isdisjoint(symbols_in([switch.condition])):
            varying.add(switch.symbol.element_hash())
            if (key := switch.condition.element_hash()) in algebra.selected:
                forms[key] = algebra.selected[key]
    kinks = [switch for switch in algebra.switches if switch.symbol.element_hash() in varying]
    _refuse_undefined_conditions(block, kinks, forms)
    blends = {key: blend for key, form in forms.items() if (blend := _defined_blend(form, varying)) is not None}
    if not blends:
        return block, algebra.switches, parts
    switches = [replace(s, condition=blends.get(s.condition.element_hash(), s.condition)) for s in algebra.switches]
    block = block.with_expressions(blends.get(old.element_hash(), old) for old in block.expressions())
    return block, switches, [blends.get(old.element_hash(), old) for old in parts]


def with_defined_condition(switch: Switch, algebra: Algebra) -> Switch:
    """The same for a switch of the model, whose condition may have branches of its own."""
    form = algebra.selected.get(switch.condition.element_hash())
    blend = None if form is None else _defined_blend(form, set())
    return switch if blend is None else replace(switch, condition=blend)


def _refuse_undefined_conditions(block: Argmin, kinks: list[Switch], forms: dict[int, ca.SX]) -> None:
    """A condition on the decisions may become a constraint, which holds even while its branch is idle."""
    if not kinks:
        return
    from pyomo_daeo.search.presolve.ranges import is_defined  # loads Numba, which is slow

    def always_used(blend: ca.SX) -> set[int]:
        graph, symbols = _graph(forms.get(blend.element_hash(), blend))
        in_use = _in_use(graph, symbols, [False] * len(graph.nodes))
        return {key for key, share in zip(entry_keys(symbols), in_use, strict=False) if share.is_one()}

    used, always = symbols_in(block.expressions()), set[int]().union(*map(always_used, block.expressions()))
    for kink in reversed(kinks):
        if (key := kink.symbol.element_hash()) in used:
            used |= symbols_in([kink.condition])
            if key in always:
                always |= always_used(kink.condition)
            elif not is_defined(kink.condition, block.decisions):
                raise ModelError(
                    f"'{kink.name}' applies abs or Expr_if to a decision inside a branch, and to something that may be "
                    "undefined within the decisions' bounds. Tighten the bounds, or write it so that it is defined."
                )


def _graph(selected: ca.SX) -> tuple[Graph, ca.SX]:
    symbols = column(ca.symvar(selected))
    return Graph(ca.Function("branches", [symbols], [ca.densify(regroup_entropy(selected))])), symbols


def _defined_blend(selected: ca.SX, varying: set[int]) -> ca.SX | None:
    """A blend that is defined wherever the branches that are taken are. None if the plain one is."""
    graph, symbols = _graph(selected)
    varies = [key in varying for key in entry_keys(symbols)]
    for _, a, b in graph.nodes[len(varies) :]:
        varies.append(a >= 0 and (varies[a] or varies[b]))
    in_use = _in_use(graph, symbols, varies)
    restricted = {
        node
        for node, (op, a, b) in enumerate(graph.nodes)
        if op in HARMLESS and (b if op == ca.OP_DIV else a) not in graph.constants and not in_use[node].is_constant()
    }

    def rewrite(node: int, built: list[ca.SX]) -> ca.SX | None:
        if node not in restricted:
            return _blend(graph, node, built)
        op, a, b = graph.nodes[node]
        argument = in_use[node] * built[b if op == ca.OP_DIV else a] + (1 - in_use[node]) * HARMLESS[op]
        if op in (ca.OP_DIV, ca.OP_POW, ca.OP_CONSTPOW):
            return built[a] / argument if op == ca.OP_DIV else argument ** built[b]
        return argument * ca.log(argument) if op == OP_XLOGX else ca.SX.unary(op, argument)

    return graph.rebuild(symbols, rewrite)[graph.outputs[0][0]] if restricted else None


def _blend(graph: Graph, node: int, built: list[ca.SX]) -> ca.SX | None:
    op, a, b = graph.nodes[node]
    return built[a] * built[b] if op == ca.OP_IF_ELSE_ZERO else 1 - built[a] if op == ca.OP_NOT else None


def _in_use(graph: Graph, symbols: ca.SX, varies: list[bool]) -> list[ca.SX]:
    """For each node, an expression of the switches that is 1 while the result depends on it, and else 0."""
    built = graph.rebuild(symbols, lambda node, built: _blend(graph, node, built))
    in_use = [ca.SX(0)] * len(graph.nodes)
    in_use[graph.outputs[0][0]] = ca.SX(1)
    for node, (op, a, b) in reversed(list(enumerate(graph.nodes))):
        is_branch = op == ca.OP_IF_ELSE_ZERO and not varies[a]
        for argument, share in ((a, in_use[node]), (b, in_use[node] * built[a] if is_branch else in_use[node])):
            if argument >= 0:
                in_use[argument] = _either(in_use[argument], share)
    return in_use


def _either(first: ca.SX, second: ca.SX) -> ca.SX:
    if first.is_zero() or second.is_one() or ca.is_equal(first, second):
        return second
    return first if second.is_zero() or first.is_one() else 1 - (1 - first) * (1 - second)
