"""All local minima of one `ArgminBlock`."""

from typing import Any

import numpy as np

from pyomo_daeo.arguments import real_array
from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.model import Argmin
from pyomo_daeo.modeling.blocks import ArgminBlockData
from pyomo_daeo.modeling.naming import Naming
from pyomo_daeo.modeling.reading.algebra import symbols_in
from pyomo_daeo.modeling.reading.embedded import objectives_of, read_argmin
from pyomo_daeo.modeling.reading.inventory import Inventory
from pyomo_daeo.modeling.reading.translator import Translator
from pyomo_daeo.modeling.spelling import Spellings
from pyomo_daeo.results.keys import NotInResult


class Minimum:
    """A local optimum. `value` is in the objective's own sense, and `minimum[b.y]` is a decision's value."""

    def __init__(self, value: float, block: str, decisions: dict[str, float]) -> None:
        self.value = value
        self._prefix = block + "."
        self._decisions = decisions

    def __getitem__(self, key: Any) -> Any:
        """The value of a decision, or of each member of an indexed one. A name may leave out the block's."""
        if isinstance(key, str):
            spellings = Spellings(self._decisions)
            names = spellings.matching(key) or spellings.matching(self._prefix + key) or [key]
        else:
            names = Naming(timed=False).names(key)
        for name in names:
            if name not in self._decisions:
                raise NotInResult(f"'{name}' is not among the decisions, {', '.join(self._decisions)}.")
        values = [self._decisions[name] for name in names]
        return values[0] if len(values) == 1 else np.array(values)

    def __repr__(self) -> str:
        point = ", ".join(f"{name.removeprefix(self._prefix)} = {y:.9g}" for name, y in self._decisions.items())
        return f"<Minimum {self.value:.9g} at {point}>"


def find_minima(block: Any, within: float | None = None) -> list[Minimum]:
    """All local minima of one block, such as `m.inner[0]`, or those within `within` of the best. Best first.

    Whatever is declared outside the block keeps its current value. A maximisation gives its local maxima.
    """
    from pyomo_daeo.search.all_minima import local_minima

    margin = real_array("within", np.inf if within is None else within)
    if margin.ndim or not margin >= 0:
        raise ModelError(f"within must be None or a number that is not negative, not {within!r}.")
    problem, sign = read_alone(block)
    # The auxiliary decisions come last, so the names end before a point does.
    names = [decision.name for decision in problem.decisions if not decision.auxiliary]
    return [
        Minimum(sign * float(value), problem.name, dict(zip(names, map(float, point), strict=False)))
        for value, point in local_minima(problem, None if within is None else float(margin))
    ]


class _AtCurrentValues(Translator):
    """Every variable outside the one active block is a number."""

    def is_given(self, family: Any) -> bool:
        return family.owner is None or super().is_given(family)

    def given(self, family: Any) -> Any:
        if family.kind == "var" and family.first.value is None:
            raise ModelError(
                f"'{family.name}' has no value, and the block is solved at the current values. Give it one."
            )
        return super().given(family)


def read_alone(block: Any) -> tuple[Argmin, float]:
    """The block's problem with no symbols but its decisions, and the sign that made it a minimisation."""
    if not isinstance(block, ArgminBlockData):
        raise ModelError(f"find_minima takes one member of an ArgminBlock, such as m.inner[0], not '{block}'.")
    inventory = Inventory(block, timed=False)
    family = inventory.families.get(inventory.naming.of(block)[0])
    if family is None or not family.active:
        raise ModelError(f"'{block.name}' must be an active part of a model.")
    parts = [part for part in inventory.families.values() if part.owner is family]
    translator = _AtCurrentValues(inventory, {}, [])
    problem = read_argmin(translator, family, parts)
    for decision in (decision for decision in problem.decisions if decision.auxiliary and decision.integer):
        raise ModelError(
            f"find_minima cannot tell the local minima at the kink in '{decision.name}'. It takes abs and max where "
            "they raise the cost or tighten a constraint. Use simulate for the global minimum."
        )
    used = symbols_in(problem.expressions())
    problem.decisions = [decision for decision in problem.decisions if decision.symbol.element_hash() in used]
    if not problem.decisions:
        raise ModelError(f"'{block.name}' has no decision. Declare an unfixed Var in it, and use it.")
    if problem.tie_breakers:
        raise ModelError(f"find_minima takes one objective, but '{block.name}' has several. Deactivate the others.")
    return problem, objectives_of(family, parts)[0][1]
