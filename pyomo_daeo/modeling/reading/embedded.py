"""Reads `ArgminBlock`s and `EquilibriumBlock`s."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.model import Argmin, Embedded, Equilibrium, Relation, Unknown
from pyomo_daeo.modeling.blocks import ArgminBlockData, EquilibriumBlockData
from pyomo_daeo.modeling.reading.actions.when import read_when
from pyomo_daeo.modeling.reading.algebra import Term, as_sx
from pyomo_daeo.modeling.reading.formula import flatten
from pyomo_daeo.modeling.reading.idle_branches import with_idle_branches_defined
from pyomo_daeo.modeling.reading.inventory import Family
from pyomo_daeo.modeling.reading.symbolic_time.block_contents import bound_name, bound_of
from pyomo_daeo.modeling.reading.translator import Translator
from pyomo_daeo.modeling.when import WhenData


def read_blocks(translator: Translator) -> list[Embedded]:
    parts: dict[Family | None, list[Family]] = defaultdict(list)
    for family in translator.families.values():
        parts[family.owner].append(family)
    blocks = []
    for family in translator.inventory.of_kind("block"):
        for read in (read for kind, read in READERS.items() if family.active and isinstance(family.first, kind)):
            for time in translator.points[1:] if family.timed else ():
                if time not in family.active:
                    raise ModelError(f"'{family.name}' is not active at t = {time:g}. Use it at all times or none.")
            blocks.append(read(translator, family, parts[family]))
    return [block for block in blocks if block.results()]


def objectives_of(block: Family, parts: list[Family]) -> list[tuple[Family, float]]:
    """The block's objectives in the order of declaration, each with the sign that makes it a minimisation."""
    objectives = [family for family in parts if family.kind == "objective" and family.active]
    if not objectives:
        raise ModelError(f"The ArgminBlock '{block.name}' needs an active Objective, but has none.")
    signed = []
    for objective in sorted(objectives, key=lambda family: _declared_at(family.first)):
        senses = {member.sense for member in objective.active.values()}
        if len(senses) > 1 or objective.active.keys() != block.active.keys():
            raise ModelError(f"'{objective.name}' must be active, with the same sense, at every time.")
        signed.append((objective, -1.0 if senses.pop() == pyo.maximize else 1.0))
    return signed


def _declared_at(member: Any) -> list[int]:
    """Where a member and the blocks round it come in their parents, up to the ArgminBlock."""
    component, parent = member.parent_component(), member.parent_block()
    place = [list(parent.component_map()).index(component.local_name), list(component).index(member.index())]
    return place if isinstance(parent, ArgminBlockData) else _declared_at(parent) + place


def read_argmin(translator: Translator, block: Family, parts: list[Family]) -> Argmin:
    for family in parts:
        if family.timed and not block.timed and family.kind != "param":
            raise ModelError(
                f"'{family.name}' is indexed by time inside the ArgminBlock '{block.name}', which is not. "
                "Index the block by time instead: its problem is solved at each instant."
            )
    objectives = objectives_of(block, parts)
    if not any(family.kind == "var" for family in parts):
        raise ModelError(
            f"The ArgminBlock '{block.name}' has no decision. Declare the Vars that it chooses inside it: "
            "whatever is declared outside is a parameter of its problem."
        )
    selected: dict[int, ca.SX] = {}
    terms = [translator.term(objective.name) for objective, _ in objectives]
    first, *later = (_blend(term, selected, sign) for term, (_, sign) in zip(terms, objectives, strict=True))
    problem = Argmin(block.name, [], first, tie_breakers=later)
    for family in parts:
        if family.kind == "constraint":
            terms += _add_constraint(translator, problem, family, selected)
    for family in parts:
        if family.kind == "var" and not translator.is_given(family):
            problem.decisions.append(_decision(translator, problem, family))
    has_integers = any(decision.integer for decision in problem.decisions)
    functions = [_blend(term, selected) for term in translator.algebra.functions_with_domains(terms, has_integers)]
    problem, switches, functions = with_idle_branches_defined(problem, functions, selected, translator.algebra)
    if functions:
        from pyomo_daeo.search.presolve.domains import with_domains_of  # loads Numba, which is slow

        problem = with_domains_of(functions, problem)
    if not switches:
        return problem
    from pyomo_daeo.search.presolve.kinks import without_kinks  # loads Numba, which is slow

    return without_kinks(problem, switches, translator.algebra.choices, translator.algebra.hidden_switch)


def _blend(term: Term, selected: dict[int, ca.SX], sign: float = 1) -> ca.SX:
    """The term's blended form, with a sign. If it has branches, the other form is noted in `selected`."""
    blend = as_sx(term.blended) if sign == 1 else sign * as_sx(term.blended)
    if term.selected is not term.blended and not blend.is_constant():
        selected[blend.element_hash()] = sign * as_sx(term.selected)
    return blend


def _add_constraint(translator: Translator, problem: Argmin, family: Family, selected: dict[int, ca.SX]) -> list[Term]:
    """Returns the terms of its rows."""
    if not family.active:
        return []
    pieces = translator.pieces(family, family.active)
    if not pieces:
        raise ModelError(f"'{family.name}' holds only at single instants. Declare it for every time.")
    is_equation = pieces[0][1].sense == "=="
    terms = translator.translate(family.name, pieces)
    for term in terms:
        residual = _blend(term, selected)
        if not residual.is_constant():
            (problem.equalities if is_equation else problem.inequalities).append(Relation(family.name, residual))
        elif not (float(residual) == 0 if is_equation else float(residual) <= 0):
            raise ModelError(f"'{family.name}' can never hold, so '{problem.name}' is infeasible.")
    return terms


def _decision(translator: Translator, problem: Argmin, family: Family) -> Unknown:
    decision = determined(translator, family, problem.name)
    lower, upper = family.first.domain.bounds()
    decision.lower = -math.inf if lower is None else float(lower)
    decision.upper = math.inf if upper is None else float(upper)
    if any(member.domain.bounds() != (lower, upper) for member in family.members.values()):
        raise ModelError(f"The domain of '{family.name}' differs between times. Use bounds for that.")
    for side in ("lower", "upper"):
        name, naming = bound_name(family.name, side), translator.inventory.naming
        members = {time: flatten(bound_of(member, side), naming) for time, member in family.members.items()}
        pieces = translator.between_points.pieces(name, family, members)
        (bound,) = translator.translate(name, pieces)
        if bound.is_number and side == "lower":
            decision.lower = max(decision.lower, bound.blended)
        elif bound.is_number:
            decision.upper = min(decision.upper, bound.blended)
        elif any(math.isinf(number) for _, formula in pieces for number in formula.numbers):
            raise ModelError(f"The {name} is missing for part of the time span. Give it a finite value there.")
        else:
            excess = decision.symbol - bound.blended
            problem.inequalities.append(Relation(name, -excess if side == "lower" else excess))
    if family.first.is_integer():
        decision.integer, decision.lower, decision.upper = True, np.ceil(decision.lower), np.floor(decision.upper)
    if not decision.lower <= decision.upper:
        raise ModelError(f"The bounds of '{family.name}' cross: [{decision.lower:g}, {decision.upper:g}].")
    return decision


def determined(translator: Translator, family: Family, block: str) -> Unknown:
    """A variable that `block` determines at every time."""
    if translator.is_given(family) or family.first.fixed:
        raise ModelError(f"'{family.name}' is determined by '{block}', also at the first time. Unfix it.")
    translator.term(family.name)
    return translator.unknowns[family.name]


def _read_equilibrium(translator: Translator, block: Family, _: list[Family]) -> Equilibrium:
    vessel, naming = block.first, translator.inventory.naming
    mixture = block.component._vessel.mixture
    if any(member.parent_component()._vessel.mixture is not mixture for member in block.members.values()):
        raise ModelError(f"'{block.name}' has another Mixture at each time. Create one, outside the rule.")

    def condition(member: Any) -> ca.SX:
        return as_sx(translator.term(naming.of(member)[0]).blended)

    def result(member: Any) -> ca.SX:
        return determined(translator, translator.families[naming.of(member)[0]], block.name).symbol

    phases, species = tuple(vessel.amount), list(vessel._amounts)
    return Equilibrium(
        name=block.name,
        mixture=mixture,
        phases=phases,
        amounts=[condition(vessel._amounts[name]) for name in species],
        temperature=condition(vessel._temperature),
        pressure=condition(vessel._pressure),
        phase_amount=[result(vessel.amount[phase]) for phase in phases],
        fractions=[[result(vessel.x[phase, name]) for name in species] for phase in phases],
        phase_enthalpy=[result(vessel.phase_enthalpy[phase]) for phase in phases],
        phase_volume=[result(vessel.phase_volume[phase]) for phase in phases],
        roles=[result(each) for each in (*vessel._present.values(), *vessel._gas_margin.values())],
    )


# How each kind of block is read, given its family and those inside it.
READERS: dict[type, Callable[[Translator, Family, list[Family]], Embedded]] = {
    ArgminBlockData: read_argmin,
    EquilibriumBlockData: _read_equilibrium,
    WhenData: read_when,
}
