"""The inequalities of the outer problem that hold over spans of time, and not just at single points."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Any

from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.model import PathLimit
from pyomo_daeo.modeling.reading.algebra import as_sx
from pyomo_daeo.modeling.reading.formula import NOW, Formula
from pyomo_daeo.modeling.reading.translator import Translator


def read_path_limits(translator: Translator, inequalities: list[tuple[str, Formula]]) -> list[PathLimit]:
    """`inequalities` has each member's formula, after its family's name. The sides become outputs of the model."""
    by_name: dict[str, dict[Any, Formula]] = defaultdict(dict)
    for name, formula in inequalities:
        if times := [time for leaf, time in formula.leaves if time is not None and _is_computed(translator, leaf)]:
            by_name[name][max(times)] = formula
    limits: list[PathLimit] = []
    for name, formula, spans in _laws(translator, by_name):
        with suppress(ModelError):  # it joins several times, as a limit on a change does
            terms = translator.translate(name, [(translator.points[0], _sides(formula))])
            for pair in zip(terms[::2], terms[1::2], strict=True):
                low, high = (f"side {side} of limit {len(limits)}" for side in (1, 2))
                translator.extra_outputs.update(zip((low, high), (as_sx(t.selected) for t in pair), strict=True))
                limits.append(PathLimit(name, low, high, spans))
    return limits


def _is_computed(translator: Translator, name: str) -> bool:
    family = translator.families.get(name)
    return family is not None and (family.kind == "expression" or not translator.is_given(family))


def _laws(translator: Translator, by_name: dict[str, dict[Any, Formula]]) -> Iterator[tuple[str, Formula, list]]:
    """A rule says what holds between the points. Without one, a formula holds between two points that have it."""
    copies: dict[Formula, dict[Any, str]] = defaultdict(dict)
    for name, members in by_name.items():
        if name in translator.families and (spans := translator.between_points.spans(translator.families[name])):
            yield from ((name, formula, where) for formula, where in spans.items())
        else:
            for time, formula in members.items():
                copies[formula.retimed(time, NOW)][time] = name
    for formula, names in copies.items():
        if pairs := [pair for pair in pairwise(translator.points) if names.keys() >= set(pair)]:
            yield names[pairs[0][0]], formula, pairs


def _sides(formula: Formula) -> Formula:
    return formula._replace(roots=tuple(side for root in formula.roots for side in formula.steps[root][2]))
