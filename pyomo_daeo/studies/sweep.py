"""Simulates a model for many cases."""

import contextlib
import functools
import math
import multiprocessing
import os
import pickle
import random
import threading
import traceback
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet

from pyomo_daeo import arguments
from pyomo_daeo.errors import DaeoError, ModelError, SimulationError, require
from pyomo_daeo.modeling.blocks import ArgminBlock
from pyomo_daeo.results.result import Result
from pyomo_daeo.studies import workers
from pyomo_daeo.studies.keywords import options_from
from pyomo_daeo.studies.progress import counter
from pyomo_daeo.studies.simulate import simulate

_STATUS = ("events", "proved", "error")
# Pyomo cannot build models in several threads at once, so the cases of one process take turns.
_LOCKS: dict[int, Any] = {}


class Study(list):
    """A `Result` or a `DaeoError` for each of the `cases`, in order."""

    def __init__(self, outcomes: Iterable = (), cases: Iterable[dict] = ()) -> None:
        super().__init__(outcomes)
        self.cases = list(cases)

    def to_dataframe(self, keys: Any = None) -> Any:
        """A pandas table with a row for each case.

        It has the case's arguments, the final values of `keys` or of everything, and the columns "events",
        "proved" and "error". An argument that shares its name with another column is called "case.name".
        """
        pandas = require("pandas", "tables")
        rows = [_summary(outcome, keys) for outcome in self]
        names = [name for name in dict.fromkeys(name for row in rows for name in row) if name not in _STATUS]
        table = pandas.DataFrame(rows, columns=[*names, *_STATUS])
        cases = pandas.DataFrame(self.cases).rename(columns=lambda name: f"case.{name}" if name in table else name)
        return pandas.concat([cases, table], axis=1)


def _summary(outcome: Result | DaeoError, keys: Any) -> dict[str, Any]:
    if not isinstance(outcome, Result):
        return {"events": math.nan, "proved": False, "error": str(outcome)}
    names, table = outcome._columns(keys)
    status = {"events": len(outcome.events), "proved": outcome.proved, "error": ""}
    return {f"{name}[:]" if name in _STATUS else name: v for name, v in zip(names, table[-1], strict=True)} | status


def sweep(
    build: Callable[..., Any],
    cases: Iterable[Mapping[str, Any]],
    executor: Any = None,
    *,
    processes: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Study:
    """`simulate(build(**case), **options)` for each case. One that fails gives its error instead.

    Args:
        cases: Dicts of arguments for `build`, or a pandas table with a row for each.
        executor: Any `concurrent.futures.Executor`, such as Dask's `Client(...).get_executor()`.
        processes: How many local processes to use without an executor. By default, one for each core.
        progress: Whether to show a progress bar. By default, long sweeps in a terminal do.
        options: As for `simulate`. `inputs` and `sensitivities` name their components by strings.

    Raises:
        KeyboardInterrupt: It holds the list so far as `partial`, with an error for each unfinished case.
    """
    options_from({name: value for name, value in options.items() if name not in ("inputs", "sensitivities")})
    listed = _checked(build, cases, executor)
    count = workers.available_cores() if processes is None else arguments.count("processes", processes)
    tasks = [_Case(build, case, options) for case in listed]
    study = Study([DaeoError("The sweep was interrupted before this case had finished.") for _ in listed], listed)
    try:
        finished = _outcomes(tasks, executor, count)
        with counter(progress, len(tasks), "cases") as advance, contextlib.closing(finished):  # type: ignore[type-var]
            failed = 0
            for index, outcome in finished:
                study[index], failed = outcome, failed + isinstance(outcome, DaeoError)
                advance(f"{failed} failed" if failed else "")
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["partial"] = study
        raise
    return study


def _outcomes(tasks: list["_Case"], executor: Any, count: int) -> workers.Outcomes:
    if executor is not None:
        return workers.on_executor(tasks, executor, count)
    if multiprocessing.current_process().daemon:  # which may have no children
        return ((index, task()) for index, task in enumerate(tasks))
    if tasks and workers.START_METHOD == "fork":
        _load_engine()
    return workers.in_processes(tasks, range(len(tasks)), count)


def _checked(build: Any, cases: Any, executor: Any) -> list[dict]:
    if not callable(build) or isinstance(build, pyo.Block):
        raise ModelError("sweep needs a function that builds a model from a case's arguments.")
    if executor is not None and not callable(getattr(executor, "submit", None)) or hasattr(executor, "get_executor"):
        raise ModelError("executor must be a concurrent.futures.Executor. For Dask, pass client.get_executor().")
    cases = cases.to_dict("records") if hasattr(cases, "columns") else cases
    listed = list(cases) if isinstance(cases, Iterable) else [cases]
    if not all(isinstance(case, Mapping) for case in listed):
        raise ModelError('cases must be a list of dicts of arguments for build, such as [{"p": 1}, {"p": 2}].')
    return [dict(case) for case in listed]


class _Case:
    """One simulation, as a task that never raises.

    Forked workers would all draw the same random numbers. So in another process a case seeds the global generators,
    with numbers that are drawn from the caller's.
    """

    def __init__(self, build: Callable[..., Any], case: dict, options: dict) -> None:
        self.parts = build, case, options
        self.caller = os.getpid()
        self.seeds = random.getrandbits(128), np.random.randint(2**31, size=4, dtype=np.int64)

    def __call__(self) -> Result | DaeoError:
        try:
            build, case, options = pickle.loads(self.parts) if isinstance(self.parts, bytes) else self.parts
            with _LOCKS.setdefault(os.getpid(), threading.RLock()):
                if os.getpid() != self.caller:
                    random.seed(self.seeds[0])
                    np.random.seed(self.seeds[1])
                return simulate(build(**case), progress=False, **options)
        except (Exception, SystemExit) as error:
            return _portable(error)

    def __getstate__(self) -> dict:
        """Plain pickle cannot send a lambda, or a function of a script or a notebook."""
        import cloudpickle

        return vars(self) | {"parts": self.parts if isinstance(self.parts, bytes) else cloudpickle.dumps(self.parts)}


def _portable(error: BaseException) -> DaeoError:
    """The error as one that is sure to pickle, and that holds on to no model."""
    if isinstance(error, SimulationError):
        return SimulationError(str(error), error.time, error.partial)
    if isinstance(error, DaeoError):
        return (ModelError if isinstance(error, ModelError) else DaeoError)(str(error))
    portable = DaeoError(f"{type(error).__name__}: {error}")
    portable.add_note("".join(traceback.format_exception(error)))
    return portable


@functools.cache
def _load_engine() -> None:
    """Import the integrator and load its compiled code once, for all forked workers to inherit."""

    def inner(block: Any, t: Any) -> None:
        block.y = pyo.Var(bounds=(-2, 2))
        block.h = pyo.Objective(expr=(1 - block.y**2) ** 2 + (t - 0.4) * block.y)

    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.inner = ArgminBlock(m.t, rule=inner)
    simulate(m, progress=False)
