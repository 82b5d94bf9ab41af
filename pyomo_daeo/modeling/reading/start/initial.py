"""Reduces a model's index, and gives it one initial equation for each state that is left.

Conditions go first, and then the plain values of the states that they leave open.
"""

import casadi as ca
import numpy as np

from pyomo_daeo.errors import warn
from pyomo_daeo.graph.model import Check, Model, Unknown
from pyomo_daeo.graph.symbols import column, symbol_keys
from pyomo_daeo.integrate.structure.incidence import block_rows, by_row, cheapest, pattern, sparse
from pyomo_daeo.integrate.structure.index import has_index_one, reduce_index, reveal_constraints
from pyomo_daeo.modeling.reading.equations import Equations
from pyomo_daeo.modeling.reading.start.conditions import Condition, Rank, gather, key_of, set_to, unknowns_of
from pyomo_daeo.modeling.reading.start.first_instant import sort_conditions
from pyomo_daeo.modeling.reading.start.independent import exchange_implied
from pyomo_daeo.modeling.reading.translator import Translator
from pyomo_daeo.modeling.time_set import scheme_of

# What it costs the matching to use each kind of row. A condition's rank is added, and 0 is an equation's.
TIER = 10**5
LOOSE, VARIED_GUESS, GUESS, UNSET = 2 * TIER, 3 * TIER, 4 * TIER, 6 * TIER
# Likewise to solve an equation by a slope that is 0: at the plain values, and at the fixed ones.
FLAT_AT_GUESS, FLAT = 100, 5 * TIER


def complete_start(translator: Translator, model: Model, equations: Equations) -> None:
    conditions, values = gather(translator, model, equations)
    states = [state.unknown for state in model.states]
    if states:
        reveal_constraints(model)
    is_regular = not states or has_index_one(model)
    is_plain = len(conditions) == len(values.keys() & set(map(key_of, states)))
    if not is_plain and (equations.absent_first or not is_regular):
        sort_conditions(model, conditions, equations.absent_first)
    levels = states + model.algebraics
    if not is_regular:
        reduce_index(model)
    used, free = conditions, [unknown for unknown in states if key_of(unknown) not in values]
    if not (is_plain and is_regular):
        used, free = _choose(translator, model, conditions, free, None if is_regular else values) or (used, free)
        taken = set(used)
        if used and (spare := [c for c in conditions if not (c in taken or c.loose or c.quiet)]):
            point = _at_rest(model, levels) | values
            used = exchange_implied(model, used, [unknown.symbol for unknown in free], spare, point)
    model.unset = [unknown.name for unknown in free if unknown.guess is None]
    model.initial_equations += [condition.relation for condition in used]
    model.initial_equations += [set_to(translator, u, u.guess) for u in free if u.guess is not None]
    taken = set(used)
    _check_rest(translator, model, [condition for condition in conditions if condition not in taken], free)


def _choose(
    translator: Translator, model: Model, conditions: list[Condition], free: list[Unknown], values: dict | None
) -> tuple[list[Condition], list[Unknown]] | None:
    """The conditions and plain values that determine the states. None if the equations themselves are singular."""
    conditions = [condition for condition in conditions if not (condition.idle and condition.loose)]
    rows = [relation.residual for relation in model.equations + model.initial_equations]
    rows += [row for block in model.blocks for row in block_rows(block)]
    symbols = [u.symbol for u in unknowns_of(model)] + [symbol for block in model.blocks for symbol in block.results()]
    costs = [1] * len(rows) + [(LOOSE if condition.loose else TIER) + condition.rank for condition in conditions]
    costs += [
        (UNSET if u.guess is None else VARIED_GUESS if u.name in translator.symbolic else GUESS) + min(k, 99)
        for k, u in enumerate(free)
    ]
    offered = [condition.relation.residual for condition in conditions] + [unknown.symbol for unknown in free]
    matrix = by_row(pattern(rows + offered, symbols), np.array(costs))
    if values is not None:
        guesses = {key_of(unknown): unknown.guess for unknown in free if unknown.guess is not None}
        for known, cost in ((values, FLAT), (values | guesses, FLAT_AT_GUESS)):
            row, col = _flat_slopes([relation.residual for relation in model.equations], symbols, known)
            matrix = matrix + sparse(np.full(len(row), float(cost)), row, col, matrix.shape)
    taken = (cheapest(matrix) >= 0).tolist()
    if not all(taken[: len(rows)]) or sum(taken) < len(symbols):
        return None
    flags = iter(taken[len(rows) :])
    return [condition for condition in conditions if next(flags)], [unknown for unknown in free if next(flags)]


def _at_rest(model: Model, levels: list[Unknown]) -> dict[int, float]:
    """By key, 0 for every rate, and for the `levels` a value near the guess that is equal to no other."""
    near = {key_of(u): (u.guess or 1.0) * (1 + 0.01 * np.sin(k)) for k, u in enumerate(levels)}
    return dict.fromkeys(map(key_of, unknowns_of(model)), 0.0) | near


def _flat_slopes(rows: list[ca.SX], symbols: list[ca.SX], known: dict[int, float]) -> tuple[np.ndarray, np.ndarray]:
    """The slopes that the known values make 0, as that of x² + y² by y on the axis."""
    jacobian = ca.jacobian(column(rows), column(symbols))
    slopes = column(jacobian.nonzeros())
    arguments = [known.get(key, 1 + 0.5 * np.sin(k)) for k, key in enumerate(symbol_keys(slopes))]
    is_flat = ca.Function("slopes", [column(ca.symvar(slopes))], [slopes])(arguments).full().ravel() == 0
    row, col = np.array(jacobian.sparsity().get_triplet(), dtype=int)[:, is_flat]
    return row, col


def _check_rest(translator: Translator, model: Model, rest: list[Condition], free: list[Unknown]) -> None:
    """A discretised model needs values at the first time that the true one does not, so those only warn."""
    time_set = translator.inventory.time_set
    is_discretised = time_set is not None and bool(scheme_of(time_set))
    for condition in rest:
        name, residual = condition.relation.name, condition.relation.residual
        if not condition.quiet:
            model.checks.append(Check(name, residual, "expected" if condition.loose and is_discretised else "required"))
        elif condition.rank is Rank.VARIANT and (guessed := _guessed_in(residual, free, model)):
            warn(
                f"'{name}' differs at the first time, which is ignored, and {guessed} starts from its plain value. "
                "If that is meant as an initial condition, declare it as a Constraint of its own.",
            )


def _guessed_in(residual: ca.SX, free: list[Unknown], model: Model) -> str:
    """A state with a plain value that an algebraic equation holds."""
    keys = set(symbol_keys(residual))
    if any(key_of(state.derivative) in keys for state in model.states):
        return ""
    return next((f"'{unknown.name}'" for unknown in free if key_of(unknown) in keys), "")
