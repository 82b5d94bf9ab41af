"""Finding a consistent point: at the start, where nothing is known, and after an event."""

import numpy as np

from pyomo_daeo.criteria.protocol import NoSolution
from pyomo_daeo.graph.buffered import Buffered, entry_keys, symbol_keys
from pyomo_daeo.integrate.start.stage import Stage
from pyomo_daeo.integrate.start.strategies import GUESSES, solve, starting_value
from pyomo_daeo.integrate.structure.matching import Node, Part, order_parts
from pyomo_daeo.integrate.system import System

# The length of the instant for which an empty vessel is fed, as a fraction of the time span.
PRIMING = 1e-12


class Plan:
    """The order in which a point's unknowns are found. The `initial` plan finds the states too."""

    def __init__(self, system: System, initial: bool) -> None:
        self.system = system
        relations = [*system.equations, *(system.initial_equations if initial else ())]
        self.plain = [*(system.states if initial else ()), *system.algebraics]
        by_key = {unknown.symbol.element_hash(): unknown for unknown in self.plain}
        names = {key: unknown.name for key, unknown in by_key.items()}
        nodes = [Node(relation.name, symbol_keys(relation.residual)) for relation in relations]
        for criterion in system.criteria:
            invertible = criterion.unknowns.numel() > 0
            owns = entry_keys(criterion.unknowns if invertible else criterion.mode)
            nodes.append(Node(criterion.name, entry_keys(criterion.parameters), owns, invertible))
            names.update(dict.fromkeys(owns, criterion.name))

        def stage(part: Part) -> Stage:
            criteria = [index - len(relations) for index in part.nodes if index >= len(relations)]
            return Stage(
                system,
                [relations[index] for index in part.nodes if index < len(relations)],
                criteria,
                [by_key[key] for key in part.unknowns if key in by_key],
                [system.place[key] for index in part.nodes for key in nodes[index].uses],
            )

        subject = "With its initial conditions, the model" if initial else "The model"
        self.stages = [stage(part) for part in order_parts(nodes, names, {}, subject)]

    def initialise(self) -> np.ndarray:
        system = self.system
        point = np.zeros(system.symbols.numel())
        point[0] = system.points[0]
        guesses = [starting_value(u, GUESSES[0]) if u.guess is None else u.guess for u in self.plain]
        point[1 : 1 + len(guesses)] = guesses
        point, waiting = self._solve_afresh(system.with_inputs(point))
        return self._primed(point, waiting) if waiting else point

    def _solve_afresh(self, point: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """Solve every stage but those with a void criterion, whose names are returned."""
        waiting = []
        for stage in self.stages:
            moved = point.copy()
            moved[stage.plain_places] += 1  # parameters that are unknowns of this stage have only been guessed
            views = ((self.system.criteria[index], self.system.views[index]) for index in stage.criteria)
            void = [c.name for c, view in views if c.is_void(point[view]) and c.is_void(moved[view])]
            waiting += void
            point = point if void else solve(stage, point, True, None)
        return point, waiting

    def _primed(self, point: np.ndarray, waiting: list[str]) -> np.ndarray:
        """An empty vessel has no composition, so it starts with what flows into it in an instant."""
        system, plan = self.system, Plan(self.system, initial=False)
        rates = Buffered(system.symbols, [system.rhs[: system.differential]])
        states, instant = slice(1, 1 + system.differential), PRIMING * (system.points[-1] - system.points[0])
        # One vessel may be filled from another, which must then be primed first.
        for _ in range(len(waiting) if system.differential else 0):
            point[states] += np.where(point[states] == 0, instant * np.nan_to_num(rates(point)[0]), 0.0)
            point, waiting = plan._solve_afresh(point)
            if not waiting:
                return point
        raise NoSolution(f"{waiting[0]} is empty, and nothing flows into it yet. Start with a little, such as 1e-6 mol")

    def restore(
        self, before: np.ndarray, point: np.ndarray, held: int | None = None, everything: bool = False
    ) -> np.ndarray:
        """Solve again the parts that feel the difference from `before`, a consistent point.

        A change at the level of rounding does not count, or it would undo a switch made at the same time.
        """
        for stage in self.stages:
            old, new = before[stage.uses], point[stage.uses]
            if everything or held in stage.criteria or (np.abs(new - old) > 1e-10 * np.abs(old)).any():
                point = solve(stage, point, False, held)
        return point
