"""Turning a block with several objectives into criteria: one for the first, and a block of the others on its face."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import compress

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.argmin.criterion import argmin_criteria
from pyomo_daeo.criteria.lexicographic import first_problem
from pyomo_daeo.criteria.lexicographic.dependence import independent_rows
from pyomo_daeo.criteria.lexicographic.first_problem import determined_by, incidence_of
from pyomo_daeo.criteria.lexicographic.follower import Follower
from pyomo_daeo.criteria.lexicographic.forms import AffineSplit, difference
from pyomo_daeo.criteria.lexicographic.leader import Leader
from pyomo_daeo.criteria.lexicographic.linear_face import FaceCriterion, lock_unit
from pyomo_daeo.criteria.lexicographic.rivals import RivalSearch
from pyomo_daeo.criteria.lexicographic.sharpness import Sharpness
from pyomo_daeo.criteria.linear_program.program import linear_program_of
from pyomo_daeo.criteria.protocol import Criterion, Settings
from pyomo_daeo.graph.model import Argmin, Relation, Unknown
from pyomo_daeo.graph.symbols import column, entry_keys
from pyomo_daeo.search.presolve.domains import with_domains_of
from pyomo_daeo.search.presolve.independent_groups import holds, independent_groups, ranked_groups


def lexicographic_criteria(block: Argmin, settings: Settings) -> list[Criterion]:
    if settings.limits.gap is not None:  # each criterion adds its own gap, its rise, and the later objectives' margins
        count = len(block.decisions) * (1 + len(block.tie_breakers)) * (2 + len(block.tie_breakers))
        settings = settings._replace(limits=settings.limits._replace(gap=settings.limits.gap / count))
    # What a later objective is undefined at is infeasible for the first one too.
    limited = with_domains_of(block.tie_breakers, replace(block, tie_breakers=[]))
    criteria = list(_chain(replace(block, inequalities=limited.inequalities), settings))
    earlier = {_level_name(each): each for each in criteria if isinstance(each, Leader | FaceCriterion)}
    for criterion in criteria:
        if isinstance(criterion, Follower):
            criterion.keep(earlier)
    return criteria


def _level_name(criterion: Criterion) -> str:
    """Names the row that keeps its objective down, in whichever later problem that ends up."""
    return f"{criterion.name} (level {criterion.mode[-1].element_hash()})"


def _chain(block: Argmin, settings: Settings) -> Iterator[Criterion]:
    for group in ranked_groups(block):
        if not group.tie_breakers:
            yield from argmin_criteria(group, settings, Follower)
            continue
        leaders, rest = _first_step(group, settings)
        yield from leaders
        if rest.decisions:
            yield from _chain(rest, settings)


def _first_step(block: Argmin, settings: Settings) -> tuple[list[Criterion], Argmin]:
    """The criteria of the leading objectives, and the block that is left."""
    for count in reversed(range(len(block.tie_breakers))):
        if linear_program_of(leading := replace(block, tie_breakers=block.tie_breakers[:count])):
            face, rest = _on_linear_face(leading, _after(block, count + 1), settings)
            return [face], rest
    parts = [part for part in independent_groups(replace(block, tie_breakers=[])) if not part.objective.is_zero()]
    leaders, rest, others = list[Criterion](), _after(block, 1), Argmin(block.name, [], ca.SX(0))
    for part in parts:
        if linear_program_of(part):
            face, rest = _on_linear_face(part, rest, settings)
            leaders.append(face)
        else:
            others.decisions += part.decisions
            others.objective += part.objective
            others.equalities += part.equalities
            others.inequalities += part.inequalities
    if others.decisions:
        leader, rest = _among_minimisers(first_problem.without_escapes(others), rest, settings)
        leaders.append(leader)
    return leaders, rest


def _after(block: Argmin, count: int) -> Argmin:
    return replace(block, objective=block.tie_breakers[count - 1], tie_breakers=block.tie_breakers[count:])


def _with_copies(block: Argmin, is_copied: np.ndarray) -> Argmin:
    """The block with other symbols for these decisions."""
    pairs = zip(block.decisions, is_copied, strict=True)
    decisions = [replace(old, symbol=ca.SX.sym(f"{old.name} (earlier)")) if copied else old for old, copied in pairs]
    old, new = column(block.results()), column([decision.symbol for decision in decisions])
    block = block.with_expressions(iter(ca.substitute(ca.densify(column(block.expressions())), old, new).nonzeros()))
    rows = [
        replace(row, strict_for=row.strict_for and (ca.substitute(row.strict_for[0], old, new), row.strict_for[1]))
        for row in block.inequalities
    ]
    return replace(block, decisions=decisions, inequalities=rows)


def _on_linear_face(first: Argmin, rest: Argmin, settings: Settings) -> tuple[Criterion, Argmin]:
    """A locked inequality becomes an equation, and is itself moved out of the way. One row holds all locked bounds."""
    copy = _with_copies(first, np.ones(len(first.decisions), dtype=bool))
    program = linear_program_of(copy)
    assert program is not None
    face = FaceCriterion(replace(copy, unused=frozenset(entry_keys(column(copy.results())))), program, settings)
    tight = {id(row): flag for row, flag in zip(first.inequalities, face.tight.nonzeros(), strict=True)}
    held = [Relation(row.name, tight[id(row)] * row.residual) for row in first.inequalities]
    loose = [
        replace(row, residual=(1 - tight[id(row)]) * row.residual - tight[id(row)]) if id(row) in tight else row
        for row in rest.inequalities
    ]
    distance = sum(map(_distance_from_lock, first.decisions, face.sides.nonzeros()), ca.SX(0))
    # A network's conserved moieties make some balances follow from the others. Each would be a guard that rests at 0.
    rows = np.hstack([program.matrix[:, : program.size].toarray(), program.supply])[: len(first.equalities)]
    implied = {id(row) for row in compress(first.equalities, ~independent_rows(rows))}
    equalities = [row for row in rest.equalities if id(row) not in implied]
    return face, replace(
        rest, equalities=equalities + held, inequalities=[*loose, Relation(_level_name(face), distance)]
    )


def _distance_from_lock(decision: Unknown, side: ca.SX) -> ca.SX:
    bounds = [bound if math.isfinite(bound) else 0.0 for bound in (decision.lower, decision.upper)]
    sizes = lock_unit(decision)
    bound, size = (0.5 * (1 + side) * lower + 0.5 * (1 - side) * upper for lower, upper in (bounds, sizes))
    return side / size * (decision.symbol - bound)


def _among_minimisers(first: Argmin, rest: Argmin, settings: Settings) -> tuple[Criterion, Argmin]:
    """The decisions that the forms determine are the leader's alone. Of the others it has a copy."""
    (first, split), decisions = first_problem.split_of(first), first.decisions
    forms, level = first_problem.kept_by(split, first)
    is_determined = determined_by(forms, decisions)
    # The binary of a kink stays with the constraint on its side.
    is_shown = is_determined & [not (decision.auxiliary and decision.integer) for decision in decisions]
    later, others = [rest.objective, *rest.tie_breakers], _but(rest.decisions, compress(decisions, is_determined))
    readable = next((count for count, objective in enumerate(later) if holds(objective, others)), len(later))
    lifted = first_problem.with_forms_as_decisions(replace(first, tie_breakers=later[:readable]), split, is_determined)
    is_copied = np.append(~is_shown, np.zeros(len(lifted.decisions) - len(decisions), dtype=bool))
    block = first_problem.without_lines(_with_copies(lifted, is_copied))
    leader, shown = Leader(block, settings), list(compress(decisions, is_shown))
    links = _Links(first, block, leader)

    tracked = links.tracked([*forms, *(form for form, _ in links.bent)])
    gates = column([1] * len(forms) + [gate for _, gate in links.bent])
    convexity = None if links.bent or any(d.integer for d in decisions) else split.convexity()
    search: RivalSearch | Sharpness | None = None
    if convexity:
        search = Sharpness(leader, links.tracked(split.forms), convexity)
    elif tracked.numel():
        plain = first_problem.as_decisions([*forms, *(form for form, _ in links.bent)], split, lifted)
        search = RivalSearch(leader, block, tracked, links.tracked(plain), gates, readable == len(later))
    leader.watch(column([gates * tracked, links.tracked([level])]), column([d.symbol for d in shown]), search)
    return leader, links.applied_to(rest, forms, level, shown)


class _Links:
    """What holds the decisions of the `first` problem to the point of its `leader`, which solves it as a `block`.

    A curved constraint with a multiplier acts as a part of the objective. So while its gate is 1, its forms are kept
    too, and only its affine part is left to hold. `bent` pairs those forms with their gates.
    """

    def __init__(self, first: Argmin, block: Argmin, leader: Leader) -> None:
        self._leader, self._own = leader, column(first.results())
        self._copies = column(block.results()[: len(first.decisions)])
        numbers = [*range(len(first.equalities)), *range(len(block.equalities), leader.m)]
        self.bent, self._rows = list[tuple[ca.SX, ca.SX]](), dict[int, Relation]()
        for number, row in zip(numbers, first.equalities + first.inequalities, strict=True):
            split, gate = AffineSplit(row.residual, first.decisions), leader.gates[number]
            self.bent += [(form, gate) for form in split.forms]
            if split.forms:
                residual = gate * self._change(split.affine) + (1 - gate) * row.residual
                self._rows[id(row)] = replace(row, residual=residual)

    def tracked(self, expressions: list[ca.SX]) -> ca.SX:
        return ca.substitute(column(expressions), self._own, self._copies)

    def _change(self, expression: ca.SX) -> ca.SX:
        return difference(expression, self._own, self._copies)

    def applied_to(self, rest: Argmin, forms: list[ca.SX], level: ca.SX, shown: list[Unknown]) -> Argmin:
        """The block without the decisions `shown`, at the same `forms`, and at no higher `level`."""
        left, kept = _but(rest.decisions, shown), [self._change(form) for form in forms]
        kept = list(compress(kept, independent_rows(incidence_of(kept, left)[1])))
        kept += [gate * self._change(form) for form, gate in self.bent]

        def binding(rows: list[Relation], new: list[ca.SX], name: str) -> list[Relation]:
            old = (row for row in rows if holds(row.residual, left) or not holds(row.residual, shown))
            added = (Relation(name, row) for row in new if holds(row, left))
            return [*(self._rows.get(id(row), row) for row in old), *added]

        equalities = binding(rest.equalities, kept, rest.name)
        inequalities = binding(rest.inequalities, [self._change(level)], _level_name(self._leader))
        rest = replace(rest, decisions=left, equalities=equalities, inequalities=inequalities)
        return rest.with_expressions(iter(self._leader.with_whole(ca.densify(column(rest.expressions()))).nonzeros()))


def _but(decisions: list[Unknown], others: Iterable[Unknown]) -> list[Unknown]:
    keys = {other.symbol.element_hash() for other in others}
    return [decision for decision in decisions if decision.symbol.element_hash() not in keys]
