"""`SolverFactory("daeo")`."""

import inspect
import time
from importlib import metadata
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.opt import (
    Solution,
    SolutionStatus,
    SolverFactory,
    SolverResults,
    SolverStatus,
    TerminationCondition,
)

from pyomo_daeo.errors import ModelError
from pyomo_daeo.results.result import Result
from pyomo_daeo.results.summary import proof_status, summary
from pyomo_daeo.studies.simulate import simulate

_OPTIONS = list(inspect.signature(simulate).parameters)[1:]
# Scripts pass these to every solver. They concern the files of an external program, and there are none.
_ABOUT_FILES = ("keepfiles", "symbolic_solver_labels")


@SolverFactory.register("daeo", doc="Simulates a model whose embedded problems stay at their global minimum")
class DaeoSolver:
    """Runs `simulate`, and loads the values at the points of the time set. Its options are `simulate`'s."""

    name = "daeo"

    def __init__(self, options: dict | None = None, **keywords: Any) -> None:
        self.options = Bunch(**{**(options or {}), **keywords})

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in metadata.version("pyomo-daeo").split(".")[:3] if part.isdigit())

    def __enter__(self) -> "DaeoSolver":
        return self

    def __exit__(self, *exception: Any) -> None:
        """There is nothing to release."""

    def solve(
        self,
        model: Any,
        tee: bool = False,
        load_solutions: bool = True,
        options: dict | None = None,
        **keywords: Any,
    ) -> SolverResults:
        """The termination condition is `optimal` if the result is proved, and `feasible` if not."""
        given = {**self.options, **(options or {}), **keywords}
        given = {name: value for name, value in given.items() if name not in _ABOUT_FILES}
        for name in given.keys() - set(_OPTIONS):
            raise ModelError(f"The solver 'daeo' has no option '{name}'. It has {', '.join(_OPTIONS)}.")
        started = time.perf_counter()
        result = simulate(model, **given)
        if tee:
            print(summary(result))
        results = _results(model, result, time.perf_counter() - started)
        if load_solutions:
            result.load_into(model)
        else:
            results.solution.insert(_solution(model, result))
        return results


def _results(model: Any, result: Result, seconds: float) -> SolverResults:
    results = SolverResults()
    results.problem.name = model.name
    results.solver.name = DaeoSolver.name
    results.solver.status = SolverStatus.ok
    results.solver.termination_condition = (
        TerminationCondition.optimal if result.proved else TerminationCondition.feasible
    )
    results.solver.message = results.solver.termination_message = proof_status(result)
    results.solver.wallclock_time = seconds
    return results


def _solution(model: Any, result: Result) -> Solution:
    """The values by name, for `model.solutions.load_from`."""
    solution = Solution()
    solution.status = SolutionStatus.optimal if result.proved else SolutionStatus.feasible
    solution._cuid = False
    for var, value in result._values_for(model):
        solution.variable[var.name] = {"Value": value}
    return solution
