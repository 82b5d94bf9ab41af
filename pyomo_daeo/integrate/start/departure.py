"""The consistent point from which the way to a steady state departs, and its derivatives."""

from collections.abc import Iterable

import numpy as np

from pyomo_daeo.criteria.protocol import NoSolution
from pyomo_daeo.errors import listing
from pyomo_daeo.graph.model import Relation
from pyomo_daeo.graph.symbols import column, keys_of, symbol_keys
from pyomo_daeo.integrate.square_system import SquareSystem
from pyomo_daeo.integrate.start.conservation import solved
from pyomo_daeo.integrate.start.plan import first_guess
from pyomo_daeo.integrate.start.stage import Stage
from pyomo_daeo.integrate.start.strategies import guessed_start
from pyomo_daeo.integrate.system import System


def stage_with(system: System, relations: list[Relation], states: Iterable[int]) -> Stage:
    """The relations and all criteria, for these states and all algebraic unknowns."""
    plain = [*(system.states[k] for k in states), *system.algebraics]
    return Stage(system, relations, list(range(len(system.criteria))), plain)


def initial_equations_outside(system: System, states: Iterable[int]) -> list[Relation]:
    """Those that hold neither these states nor any algebraic variable."""
    keys = set(keys_of(unknown.symbol for unknown in (*(system.states[k] for k in states), *system.algebraics)))
    return [relation for relation in system.initial_equations if keys.isdisjoint(symbol_keys(relation.residual))]


def departure(
    system: System, beginnings: list[tuple[list[Relation], float | None]], rates: dict[int, Relation]
) -> tuple[np.ndarray, list[Stage]]:
    """A consistent point and its stages, by the first pair of initial equations and a guess that gives one.

    The `rates`, by state, must be finite there.
    """
    evaluate, failures = SquareSystem(column([rate.residual for rate in rates.values()]), [], system.place), []
    for initial, value in beginnings:
        relations = [*system.equations, *initial]
        whole, point = stage_with(system, relations, range(system.differential)), first_guess(system)
        try:
            point[whole.places], stages = guessed_start(whole, relations, point[whole.places], value)
        except NoSolution as failure:
            failures.append(failure)
            continue
        if np.isfinite(evaluate.residual(point)).all():
            return point, stages
        names = listing(system.states[k].name for k in rates)
        failures.append(NoSolution(f"the rates of {names} are not finite at the initial values"))
    raise failures[0]


def initial_slopes(
    system: System, stages: list[Stage], point: np.ndarray, states: np.ndarray, varied: np.ndarray
) -> np.ndarray:
    """The derivatives of these states by the `varied` places, at a `point` that the `stages` found."""
    needed, used = set((1 + states).tolist()), []
    for stage in reversed(stages):
        if needed.intersection(stage.places[~stage.given].tolist()):
            needed.update(stage.places.tolist())
            used.append(stage)
    rows = [relation.residual for stage in used for relation in stage.relations]
    rows += [criterion.equations for stage in used for criterion in stage.criteria.values()]
    found = [place for stage in used for place in stage.places[~stage.given].tolist() if place <= system.size]
    jacobian = SquareSystem(column(rows), [], system.place).jacobian(point).tocsc()
    slopes = np.zeros((1 + system.size, len(varied)))
    slopes[found] = -solved(jacobian[:, found], jacobian[:, varied].toarray())
    return slopes[1 : 1 + system.differential]
