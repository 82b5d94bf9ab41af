"""`SolverFactory("daeo")`."""

import ast
import inspect
import math
import os
import sys
import time
from importlib import metadata
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.core import SymbolMap, Var
from pyomo.opt import (
    Solution,
    SolutionStatus,
    SolverFactory,
    SolverResults,
    SolverStatus,
    TerminationCondition,
)

from pyomo_daeo.arguments import number
from pyomo_daeo.errors import ModelError
from pyomo_daeo.results.result import Result
from pyomo_daeo.results.summary import proof_status, summary
from pyomo_daeo.studies.progress import TimeLimitReached, time_limit
from pyomo_daeo.studies.simulate import simulate

_OPTIONS = list(inspect.signature(simulate).parameters)[1:]
# Scripts pass these to every solver. They concern an external program and its files, or change nothing here.
_WITHOUT_EFFECT = {
    *("keepfiles", "solnfile", "symbolic_solver_labels", "file_determinism", "io_options", "solver_io"),
    *("skip_trivial_constraints", "output_fixed_variable_bounds", "use_signal_handling", "validate", "available"),
    *("warmstart", "select", "default_variable_value"),
}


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

    def warm_start_capable(self) -> bool:
        """The variables' values always serve as guesses."""
        return True

    def set_options(self, text: str) -> None:
        self.options.update(_parsed(text))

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
        """The termination condition is `optimal` if the result is proved, and `feasible` if not.

        After `timelimit` seconds it is `maxTimeLimit`, and the model keeps its values.
        """
        given = {**self.options, **(options or {}), **keywords}
        given |= _parsed(given.pop("options_string", None) or "")
        seconds, logfile = given.pop("timelimit", None), given.pop("logfile", None)
        limit = math.inf if seconds in (None, 0, math.inf) else number("timelimit", seconds, positive=True)
        report_timing, started = given.pop("report_timing", False), time.perf_counter()
        run_options = _run_options(given)
        with open(logfile or os.devnull, "w", encoding="utf-8") as log:
            result, stop = _simulate(model, run_options, limit)
            results = _results(model, result, stop, time.perf_counter() - started)
            for stream in [log] * bool(logfile) + [sys.stdout] * bool(tee):
                print("\n".join(filter(None, [summary(result), stop])), file=stream)
        if report_timing:
            print(f"{results.solver.wallclock_time:14.2f} seconds required for solver")
        if not stop and load_solutions:
            result.load_into(model)
        elif not stop:
            _attach_solution(results, model, result)
        return results


def _parsed(text: str) -> dict[str, Any]:
    """Options as Pyomo's solvers take them in one string: "rtol=1e-8 proof=steps"."""
    options: dict[str, Any] = {}
    for word in text.split():
        name, _, value = word.partition("=")
        try:
            options[name] = ast.literal_eval(value)
        except (ValueError, SyntaxError):
            options[name] = value
    return options


def _run_options(given: dict[str, Any]) -> dict[str, Any]:
    if suffixes := given.pop("suffixes", None):
        raise ModelError(f"The solver 'daeo' gives no suffixes, such as {suffixes}. Use simulate(sensitivities=...).")
    for name in given.keys() - _WITHOUT_EFFECT - set(_OPTIONS):
        raise ModelError(f"The solver 'daeo' has no option '{name}'. It has timelimit, {', '.join(_OPTIONS)}.")
    return {name: value for name, value in given.items() if name in _OPTIONS}


def _simulate(model: Any, options: dict[str, Any], seconds: float) -> tuple[Result, str]:
    """The result, and why it ends early if it does."""
    try:
        with time_limit(seconds):
            return simulate(model, **options), ""
    except TimeLimitReached as stop:
        return vars(stop)["partial"], str(stop)


def _results(model: Any, result: Result, stop: str, seconds: float) -> SolverResults:
    results = SolverResults()
    results.problem.name = model.name
    results.solver.name = DaeoSolver.name
    results.solver.status = SolverStatus.aborted if stop else SolverStatus.ok
    finished = TerminationCondition.optimal if result.proved else TerminationCondition.feasible
    results.solver.termination_condition = TerminationCondition.maxTimeLimit if stop else finished
    results.solver.message = results.solver.termination_message = stop or proof_status(result)
    results.solver.wallclock_time = results.solver.time = seconds
    return results


def _attach_solution(results: SolverResults, model: Any, result: Result) -> None:
    """Add the values, for `model.solutions.load_from`."""
    solution, values = Solution(), result._values_for(model)
    solution.status = SolutionStatus.optimal if result.proved else SolutionStatus.feasible
    solution._cuid = False
    for var, value in values:
        solution.variable[var.name] = {"Value": value}
    results.solution.insert(solution)
    if any(var.ctype is not Var for var, _ in values):  # Pyomo finds no DerivativeVar by name
        results._smap = SymbolMap()
        results._smap.addSymbols((var, var.name) for var, _ in values)
