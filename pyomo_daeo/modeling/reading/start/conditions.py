"""Gathers what a model says of its first time."""

from dataclasses import dataclass
from enum import IntEnum

import casadi as ca

from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.model import Model, Relation, Unknown
from pyomo_daeo.modeling.reading.algebra import as_sx, symbols_in
from pyomo_daeo.modeling.reading.equations import Equations
from pyomo_daeo.modeling.reading.inputs import finite
from pyomo_daeo.modeling.reading.inventory import pinned_value
from pyomo_daeo.modeling.reading.translator import Translator


class Rank(IntEnum):
    """Where there are more conditions than needed, the lower ranks are solved for, and the others checked."""

    VARIED = 1  # a value that sensitivities are taken by
    STATE_VALUE = 2
    OTHER_VALUE = 3
    CONSTRAINT = 4
    VARIANT = 5  # what a rule gives at the first time, in place of its usual equation


@dataclass(eq=False)
class Condition:
    """It is `loose` if, in the model as Pyomo has it, it does not bear on the states.

    If it is not needed, a `quiet` one is not checked either, and an `idle` one is not used even where it could be.
    """

    relation: Relation
    rank: Rank
    loose: bool = False
    quiet: bool = False
    idle: bool = False


def key_of(unknown: Unknown) -> int:
    return unknown.symbol.element_hash()


def unknowns_of(model: Model) -> list[Unknown]:
    """The states first."""
    return [*(s.unknown for s in model.states), *model.algebraics, *(s.derivative for s in model.states)]


def gather(translator: Translator, model: Model, equations: Equations) -> tuple[list[Condition], dict[int, float]]:
    """The conditions, and by key the values that some of them give outright."""
    states = {key_of(state.unknown) for state in model.states}
    unknowns = {key_of(unknown): unknown for unknown in unknowns_of(model)}
    values = {key: value for key, u in unknowns.items() if (value := _fixed_value(translator, u)) is not None}
    conditions = []
    for relation in equations.initial:
        key, *others = symbols_in([relation.residual]) or {0}
        value = _root(relation.residual, unknowns[key].symbol) if key in states and not others else None
        if value is None or values.setdefault(key, value) != value:
            conditions.append(Condition(relation, Rank.CONSTRAINT))
    # Where an equation skips the first time, people fix the variable that this leaves dangling.
    dangling = symbols_in([relation.residual for relation in equations.absent_first]) - states
    for key, value in values.items():
        rank = Rank.STATE_VALUE if key in states else Rank.OTHER_VALUE
        rank = Rank.VARIED if unknowns[key].name in translator.symbolic else rank
        conditions.append(Condition(set_to(translator, unknowns[key], value), rank, quiet=key in dangling))
    rates = {key_of(state.derivative) for state in model.states}
    for variant, usual in equations.variants:
        new, old = (symbols_in([relation.residual]) & unknowns.keys() for relation in (variant, usual))
        # The same law with another number, or a balance with a term less, says nothing of the states.
        idle = new == old or (bool(new & rates) and new & rates == old & rates and len(new) > 1)
        conditions.append(Condition(variant, Rank.VARIANT, quiet=True, idle=idle))
    return conditions, values


def _fixed_value(translator: Translator, unknown: Unknown) -> float | None:
    family = translator.families.get(unknown.name)
    if family is None or family.kind != "var" or translator.is_given(family):
        return None
    if family.first.fixed and family.first.value is None:
        raise ModelError(f"'{unknown.name}' is fixed at the first time, but has no value. Give it one.")
    if family.first.fixed:
        return finite(family.first.value, f"The initial value of '{unknown.name}'")
    return pinned_value(family.first)


def _root(residual: ca.SX, symbol: ca.SX) -> float | None:
    """The zero of a linear residual."""
    slope = ca.jacobian(residual, symbol)
    if not slope.is_constant() or slope.is_zero():
        return None
    return -float(ca.evalf(ca.substitute(residual, symbol, ca.SX(0)))) / float(slope)


def set_to(translator: Translator, unknown: Unknown, value: float) -> Relation:
    unknown.guess = value
    step = [(translator.points[0], value)]
    term = translator.schedule(unknown.name, step, keep=unknown.name in translator.symbolic)
    residual = ca.SX.binary(ca.OP_SUB, unknown.symbol, as_sx(term.selected))
    setting = None if unknown.name in translator.symbolic else (unknown.symbol, value)
    return Relation(f"initial value of {unknown.name}", residual, setting=setting)
