"""The problem of a first objective, in a form whose minimisers can be followed though it leaves decisions free."""

import math
from dataclasses import replace
from itertools import compress

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.lexicographic.dependence import independent_rows, spanned
from pyomo_daeo.criteria.lexicographic.forms import AffineSplit
from pyomo_daeo.criteria.linear_program.prices import prices_of, split_drivers, split_with_sizes, without_noise
from pyomo_daeo.graph.entropy import additive_terms
from pyomo_daeo.graph.model import Argmin, Relation, Unknown
from pyomo_daeo.graph.symbols import column, entry_keys, symbol_keys
from pyomo_daeo.search.presolve.domains import with_domains_of
from pyomo_daeo.search.tolerances import DECIMAL_ROUNDING

# Elimination may spread a coefficient over several entries, so one of this many roundings may be lost in them.
FAINT = 100.0
# The square c (r'y)^2 / 2, as the place at which r is 1 and all later rows are 0, then c, then r.
Pivot = tuple[int, float, np.ndarray]


def incidence_of(expressions: list[ca.SX], decisions: list[Unknown]) -> tuple[np.ndarray, np.ndarray]:
    """By expression and decision: whether it holds that, and the coefficient, which is NaN unless it is a number."""
    jacobian = ca.jacobian(ca.densify(column(expressions)), column([decision.symbol for decision in decisions]))
    coefficients = np.zeros(jacobian.shape)
    entries = [float(entry) if entry.is_constant() else math.nan for entry in jacobian.nonzeros()]
    coefficients[tuple(np.array(each, int) for each in jacobian.sparsity().get_triplet())] = entries
    return coefficients != 0, coefficients


def determined_by(forms: list[ca.SX], decisions: list[Unknown]) -> np.ndarray:
    """Flags the decisions that the values of the forms leave no freedom."""
    return spanned(np.eye(len(decisions)), incidence_of(forms, decisions)[1])


def split_of(block: Argmin) -> tuple[Argmin, AffineSplit]:
    """The objective in as few forms as are evident, since they are to be the same for all its minimisers."""
    plain, squares = (AffineSplit(block.objective, block.decisions, residuals) for residuals in (False, True))
    count = independent_rows(incidence_of(plain.forms, block.decisions)[1]).sum()
    if len(squares.forms) < count:
        return block, squares
    own = column(block.results())
    hessian, gradient = ca.hessian(block.objective, own)
    pivots = _squares(ca.DM(hessian).full()) if hessian.is_constant() else []
    # A square or a term as written is no rounding error, however small it is beside the others.
    if 0 < len(pivots) < count and plain.convexity() is None and not _hides_a_term(block, ca.DM(hessian).full()):
        slopes = ca.substitute(gradient, own, ca.SX.zeros(own.numel()))
        terms = (0.5 * curvature * ca.dot(ca.SX(row), own) ** 2 for _, curvature, row in pivots)
        block = replace(block, objective=sum(terms, ca.dot(slopes, own)))
        split = AffineSplit(block.objective, block.decisions)
        split.beyond_forms = ca.dot(_slopes_beyond(pivots, plain, own), own)
        return block, split
    return block, plain


def _slopes_beyond(pivots: list[Pivot], plain: AffineSplit, own: ca.SX) -> ca.SX:
    """The slopes at zero, less their part along the squares' rows, and less what only rounding leaves of them.

    The linear terms as written are reduced on their own, so that the rounding of large products cannot hide them.
    """
    curved = ca.substitute(plain.curved, column(plain.symbols), column(plain.forms))
    terms, outer, outer_sizes = split_with_sizes(column([prices_of(part, own) for part in (plain.affine, curved)]))
    drivers, inner, inner_sizes = split_with_sizes(ca.densify(ca.substitute(terms, own, ca.SX.zeros(own.numel()))))
    slopes, sizes = (each.reshape(2, own.numel(), -1) for each in (outer @ inner, outer_sizes @ inner_sizes))
    for k, _, row in pivots:
        slopes, sizes = slopes - row[:, None] * slopes[:, [k]], sizes + np.abs(row[:, None]) * sizes[:, [k]]
    slopes = without_noise(slopes, sizes)
    return ca.mtimes(ca.SX(without_noise(slopes.sum(axis=0), (sizes * (slopes != 0)).sum(axis=0))), drivers)


def _noise_of(hessian: np.ndarray) -> np.ndarray:
    roots = np.sqrt(np.abs(hessian.diagonal()))
    return DECIMAL_ROUNDING * len(hessian) * np.outer(roots, roots)


def _hides_a_term(block: Argmin, hessian: np.ndarray) -> bool:
    """Whether a term of the quadratic objective is so small that the rounding of the others could stand for it."""
    own, faint = column(block.results()), FAINT * _noise_of(hessian)
    parts = (ca.hessian(weight * term, own)[0] for weight, term in additive_terms(block.objective))
    sizes = (np.abs(ca.DM(part).full()) for part in parts if part.is_constant())
    return any(each.any() and (each <= faint).all() for each in sizes)


def _squares(hessian: np.ndarray) -> list[Pivot]:
    """Squares that add up to y'Hy / 2, by elimination. None if more than rounding is left over."""
    terms, rest, scales = [], hessian, np.abs(hessian.diagonal())
    noise = _noise_of(hessian)
    for _ in range(len(hessian)):
        k = (rest.diagonal() / np.where(scales > 0, scales, 1.0)).argmax()  # this pivot keeps the errors from growing
        if not rest[k, k] > noise[k, k]:
            break
        row = np.where(np.abs(rest[k]) > noise[k], rest[k], 0.0) / rest[k, k]
        terms.append((int(k), rest[k, k], row))
        rest = rest - rest[k, k] * np.outer(row, row)
    return terms if (np.abs(rest) <= noise).all() else []


def kept_by(split: AffineSplit, block: Argmin) -> tuple[list[ca.SX], ca.SX]:
    """Forms and a level. A point with the same forms as a minimiser, and no higher a level, is one too.

    A sum of integers whose price varies is a form, or else the two sides of a slide would be each other's rivals.
    What is curved in integers alone, and never varies, is part of the level.
    """
    own, is_whole = column(block.results()), np.array([decision.integer for decision in block.decisions])
    drivers, weights = split_drivers(prices_of(split.affine, own))
    priced = [ca.dot(ca.SX(row), own) for row in weights.T[1:] * is_whole if row.any()]
    curved = ca.substitute(split.curved, column(split.symbols), column(split.forms))
    is_lattice = set(symbol_keys(curved)) <= set(compress(entry_keys(own), is_whole))
    forms, level = (priced, curved) if is_lattice else (split.forms + priced, ca.SX(0))
    if not is_lattice:
        drivers, weights = split_drivers(prices_of(split.beyond_forms, own))
    are_kept = spanned(weights.T, incidence_of(forms, block.decisions)[1])
    for driver, row, is_kept in zip(drivers.nonzeros(), weights.T, are_kept, strict=True):
        level += 0 if is_kept else driver * ca.dot(ca.SX(row), own)
    return forms, level


def with_forms_as_decisions(block: Argmin, split: AffineSplit, is_determined: np.ndarray) -> Argmin:
    """Where a form leaves decisions free, the Hessian is singular, and only its rows of zeros are exactly so."""
    is_continuous = np.array([not decision.integer for decision in block.decisions])
    is_lifted = incidence_of(split.forms, block.decisions)[0] @ (is_continuous & ~is_determined)
    if not is_lifted.any():
        return block
    pairs = list(zip(split.symbols, split.forms, is_lifted, strict=True))
    values = column([symbol if lifted else form for symbol, form, lifted in pairs])
    return replace(
        block,
        decisions=block.decisions + [Unknown(block.name, z, auxiliary=True) for z, _, lifted in pairs if lifted],
        objective=split.affine + ca.substitute(split.curved, column(split.symbols), values),
        equalities=block.equalities + [Relation(block.name, z - form) for z, form, lifted in pairs if lifted],
    )


def as_decisions(forms: list[ca.SX], split: AffineSplit, lifted: Argmin) -> list[ca.SX]:
    """The forms, with the decision of the `lifted` block in place of each that has one."""
    keys = set(entry_keys(column(lifted.results())))
    pairs = zip(split.forms, split.symbols, strict=True)
    symbols = {form.element_hash(): symbol for form, symbol in pairs if symbol.element_hash() in keys}
    return [symbols.get(form.element_hash(), form) for form in forms]


def without_escapes(block: Argmin) -> Argmin:
    """Leave out each decision that costs nothing and can grow without end to satisfy its constraints, and those."""
    for _ in range(len(block.decisions)):
        rows = [block.objective, *(row.residual for row in block.equalities + block.inequalities)]
        binding, slopes = np.split(incidence_of(rows, block.decisions)[1], [1 + len(block.equalities)])
        lower, upper = np.array([(decision.lower, decision.upper) for decision in block.decisions]).T
        escapes = (np.isinf(upper) & (slopes <= 0).all(axis=0)) | (np.isinf(lower) & (slopes >= 0).all(axis=0))
        if not (escapes := escapes & ~binding.any(axis=0)).any():
            break
        block = replace(
            block,
            decisions=[decision for decision, leaves in zip(block.decisions, escapes, strict=True) if not leaves],
            inequalities=[row for row, own in zip(block.inequalities, slopes, strict=True) if not own[escapes].any()],
        )
        block = with_domains_of(rows, block)
    return block


def without_lines(block: Argmin) -> Argmin:
    """Hold at zero each unbounded decision whose every effect other unbounded ones can have. Else no vertex exists."""
    is_free = [math.isinf(d.lower) and math.isinf(d.upper) and not d.integer for d in block.decisions]
    coefficients = incidence_of(block.expressions(), block.decisions)[1].T
    candidates = np.flatnonzero(is_free & ~np.isnan(coefficients).any(axis=1))
    spare = candidates[~independent_rows(coefficients[candidates])].tolist()
    decisions = [replace(d, lower=0.0, upper=0.0) if i in spare else d for i, d in enumerate(block.decisions)]
    return replace(block, decisions=decisions)
