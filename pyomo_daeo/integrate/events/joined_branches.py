"""One equation on both branches of its switches at once. On either alone, z |z| = p has no change of sign."""

from collections.abc import Mapping

import casadi as ca

from pyomo_daeo.graph.symbols import symbol_keys

# Each switch triples the formula.
MAX_JOINED = 3


def with_branches_joined(residual: ca.SX, unknown: ca.SX, conditions: Mapping[int, ca.SX]) -> ca.SX:
    """Remove switches that flip at one value r of the unknown z, where their branches g+ and g- evidently meet.

    The residual is then g+(max(z, r)) + g-(min(z, r)) - g(r), which takes no branch beyond its side.
    """
    keys, joined = set(symbol_keys(residual)), 0
    for switch in ca.symvar(residual):
        condition = conditions.get(switch.element_hash())
        if condition is None or joined == MAX_JOINED or not keys.issuperset(symbol_keys(condition)):
            continue
        slope = ca.jacobian(condition, unknown)
        if not slope.is_constant() or slope.is_zero() or conditions.keys() & symbol_keys(condition):
            continue
        root, rises = -ca.substitute(condition, unknown, ca.SX(0)) / slope, float(slope) > 0
        above, below = (ca.substitute(residual, switch, ca.SX(float(value))) for value in (rises, not rises))
        shared = ca.substitute(above, unknown, root)
        if ca.is_equal(*ca.cse([shared, ca.substitute(below, unknown, root)])):
            above = ca.substitute(above, unknown, ca.fmax(unknown, root))
            residual, joined = above + (ca.substitute(below, unknown, ca.fmin(unknown, root)) - shared), joined + 1
    return residual
