"""Writing a function of decisions as l(y) + g(z(y)), with l and the *forms* z affine."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from pyomo_daeo.graph.folding import fold
from pyomo_daeo.graph.model import Unknown
from pyomo_daeo.graph.symbols import column, entry_keys, symbol_keys
from pyomo_daeo.search.presolve.ranges import is_defined, range_of

# The least eigenvalue, beside a diagonal of ones, that rounding cannot have made positive.
DEFINITE = 1e-10


class _Parts(NamedTuple):
    """A node is `affine` + `curved`, where None stands for no term. It `varies` if it holds a decision."""

    affine: ca.SX | None
    curved: ca.SX | None
    varies: bool


class Convexity(NamedTuple):
    """In the `box` of the forms, the Hessian is at least diag(`curvatures`), which are at least the numbers `least`."""

    box: list[Unknown]
    curvatures: ca.SX
    least: np.ndarray


class AffineSplit:
    """The expression is `affine` + `curved`. The latter holds the decisions only as `symbols` for the `forms`.

    With `residuals`, whatever is squared is one form, though it may not be affine. The `weights` are the factors
    without decisions, other than numbers, by which terms with decisions are multiplied.
    """

    def __init__(self, expression: ca.SX, decisions: list[Unknown], residuals: bool = False) -> None:
        self._residuals, self.weights = residuals, list[ca.SX]()
        self._decisions, self._named = decisions, dict[int, tuple[ca.SX, ca.SX]]()
        own = column([decision.symbol for decision in decisions])
        known = {key: _Parts(symbol, None, True) for key, symbol in zip(entry_keys(own), own.nonzeros(), strict=True)}
        parts = fold([ca.densify(expression)], known, self._combine)[0]
        self.affine, self.curved = _or_zero(parts.affine), _or_zero(parts.curved)
        # `affine`, or that less a combination of the forms.
        self.beyond_forms = self.affine
        used = set(symbol_keys(self.curved))
        named = [pair for pair in self._named.values() if pair[0].element_hash() in used]
        self.symbols, self.forms = ([pair[side] for pair in named] for side in (0, 1))

    def _combine(self, node: ca.SX, operands: list[_Parts]) -> _Parts:
        op, varying = node.op(), [each.varies for each in operands]
        if not any(varying):
            return _Parts(node, None, False)
        if op == ca.OP_SQ and self._residuals:
            operands = [_Parts(node.dep(0), None, True)]
        if not all(varying) and (op == ca.OP_MUL or (op == ca.OP_DIV and varying[1])):
            self.weights += [] if (factor := node.dep(varying.index(False))).is_constant() else [factor]
        is_sum = op in (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE)
        if not (is_sum or (op == ca.OP_MUL and not all(varying)) or (op == ca.OP_DIV and not varying[1])):
            return _Parts(None, _apply(op, [self._in_symbols(each) for each in operands]), True)
        if all(each.curved is None for each in operands):
            return _Parts(node, None, True)
        affine, curved = (
            _apply(op, [_or_zero(each[side] if is_sum or each.varies else each.affine) for each in operands])
            for side in (0, 1)
        )
        return _Parts(affine, curved, True)

    def _in_symbols(self, parts: _Parts) -> ca.SX:
        affine = _or_zero(parts.affine)
        if parts.varies and ca.depends_on(affine, column([decision.symbol for decision in self._decisions])):
            affine = self._named.setdefault(affine.element_hash(), (ca.SX.sym("form"), affine))[0]
        return affine + _or_zero(parts.curved)

    def convexity(self) -> Convexity | None:
        """None unless `curved` is strictly convex in affine forms, within the bounds and at any parameters."""
        if self._residuals or not self.forms:
            return None
        pairs = zip(self.symbols, self.forms, strict=True)
        box = [Unknown("form", symbol, None, *range_of(form, self._decisions)) for symbol, form in pairs]
        if not is_defined(self.curved, box):  # a Hessian does not show a kink, such as that of sqrt(z^2)
            return None
        hessian = ca.hessian(self.curved, column(self.symbols))[0]
        low, high = np.zeros((2, *hessian.shape))
        for row, col in zip(*hessian.sparsity().get_triplet(), strict=True):
            low[row, col], high[row, col] = range_of(hessian[row, col], box)
        np.fill_diagonal(high, low.diagonal())
        if not (np.isfinite([low, high]).all() and (low.diagonal() > 0).all()):
            return None
        least = low.diagonal()
        low, high = np.array([low, high]) / np.sqrt(np.outer(least, least))
        share = float(np.linalg.eigvalsh(0.5 * (low + high))[0] - 0.5 * (high - low).sum(axis=1).max() - DEFINITE)
        return Convexity(box, share * ca.diag(hessian), share * least) if share > 0 else None


def difference(expression: ca.SX, own: ca.SX, other: ca.SX) -> ca.SX:
    """The expression less its value at the `other` decisions. If it is affine, what the two share cancels exactly."""
    slopes = ca.gradient(expression, own)
    if ca.depends_on(slopes, own):
        return expression - ca.substitute(expression, own, other)
    return ca.densify(ca.dot(slopes, own - other))


def _apply(op: int, operands: list[ca.SX]) -> ca.SX:
    return (ca.SX.unary if len(operands) == 1 else ca.SX.binary)(op, *operands)


def _or_zero(term: ca.SX | None) -> ca.SX:
    return ca.SX(0) if term is None else term
