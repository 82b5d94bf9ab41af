"""Starting where an earlier run ended. Everything is matched by name."""

from collections import defaultdict, deque
from collections.abc import Collection

import numpy as np

from pyomo_daeo.criteria.protocol import Criterion
from pyomo_daeo.errors import ModelError, listing
from pyomo_daeo.integrate.start.plan import Plan, first_guess
from pyomo_daeo.integrate.start.strategies import solve
from pyomo_daeo.integrate.system import System
from pyomo_daeo.integrate.trajectory import CriterionState, LastPoint


def carried_over(system: System, last: LastPoint, restarted: Collection[str] = ()) -> np.ndarray:
    """A consistent point at the first time, with the earlier states. Those that are `restarted` begin at zero.

    The parameters are the system's own, so the rest is solved again, as after a step in an input.
    """
    point, carried = copied(system, last._replace(values=last.values | dict.fromkeys(restarted, 0.0)))
    for stage in Plan(system).stages:
        has_past = carried.issuperset(stage.criteria) and all(unknown.name in last.values for unknown in stage.plain)
        point[stage.places] = solve(stage, point[stage.places], not has_past, None)
    return point


def copied(system: System, last: LastPoint) -> tuple[np.ndarray, set[int]]:
    """A point with the earlier values as they are, and the criteria that had any."""
    values = last.values
    if missing := [f"'{s.name}'" for s in system.states if not np.isfinite(values.get(s.name, np.nan))]:
        raise ModelError(
            f"The result in start= has no value for {listing(missing)}. Give a result of a model with the same names."
        )
    for name in (state.name for state in system.states if state.is_flag and values[state.name] not in (0, 1)):
        raise ModelError(f"The result in start= has '{name}' = {values[name]:g}, but it is Binary. Widen its domain.")
    point, plain = first_guess(system), [*system.states, *system.algebraics]
    known = [unknown.name in values for unknown in plain]
    point[1 + np.flatnonzero(known)] = [values[unknown.name] for unknown in plain if unknown.name in values]
    return point, _carry_criteria(system, last, point)


def _carry_criteria(system: System, last: LastPoint, point: np.ndarray) -> set[int]:
    """Write the criteria's earlier unknowns and modes into the point. Returns the criteria that had any."""
    # A block's independent groups, and a constraint's switches, share a name. They are taken in order.
    earlier: dict[str, deque[CriterionState]] = defaultdict(deque)
    for state in last.criteria:
        earlier[state.name].append(state)
    carried = set()
    for index, (criterion, view) in enumerate(zip(system.criteria, system.views, strict=True)):
        if earlier[criterion.name] and _fits(criterion, state := earlier[criterion.name].popleft()):
            point[view[criterion.own]], point[view[criterion.discrete]] = state.unknowns, state.mode
            criterion.relabel(point[view], None)  # only for it to take its scales, as at any start
            carried.add(index)
    return carried


def _fits(criterion: Criterion, state: CriterionState) -> bool:
    names = [[symbol.name() for symbol in part.nonzeros()] for part in (criterion.unknowns, criterion.mode)]
    return names == [state.unknown_names, state.mode_names]
