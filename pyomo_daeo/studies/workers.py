"""Running tasks side by side, so that a task that kills its worker loses no other.

The standard library's process pool gives up all of its tasks when one worker dies.
"""

import contextlib
import multiprocessing
import os
import signal
import sys
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from multiprocessing.connection import wait
from queue import SimpleQueue
from typing import Any

from pyomo_daeo.errors import DaeoError

Task = Callable[[], Any]
Outcomes = Iterator[tuple[int, Any]]
"""Each task's index with what it returned, or with a `DaeoError` if it was lost, as they finish."""

# A forked worker starts with the imports and the compiled code of its parent. Elsewhere forking is not safe.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _serve(pipe: Any, inherited: Sequence[Task], others: list) -> None:
    """Run the tasks that arrive. A number stands for an inherited task, which then need not pickle."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for end in others:  # or the workers would keep each other alive after their parent has died
        end.close()
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            task = pipe.recv()
            pipe.send((inherited[task] if isinstance(task, int) else task)())


class _Worker:
    def __init__(self, tasks: Sequence[Task], others: Iterable["_Worker"]) -> None:
        context: Any = multiprocessing.get_context(START_METHOD)
        self.tasks, self.forked, self.index = tasks, START_METHOD == "fork", -1
        self.pipe, far_end = context.Pipe()
        inherited = (tasks, [self.pipe, *(other.pipe for other in others)]) if self.forked else ((), [])
        self.process = context.Process(target=_serve, args=(far_end, *inherited))
        self.process.start()
        far_end.close()

    def begin(self, index: int) -> None:
        self.index = index
        self.pipe.send(index if self.forked else self.tasks[index])

    def stop(self, patience: float) -> int | None:
        self.pipe.close()
        self.process.join(patience)
        self.process.kill()
        self.process.join()
        return self.process.exitcode


def in_processes(tasks: Sequence[Task], indices: Iterable[int], count: int) -> Outcomes:
    waiting, workers = deque(indices), list[_Worker]()
    idle: list[_Worker] = []
    try:
        while waiting or len(idle) < len(workers):
            while waiting and (idle or len(workers) < count):
                if not idle:
                    workers.append(_Worker(tasks, workers))
                    idle.append(workers[-1])
                index = waiting.popleft()
                try:
                    idle[-1].begin(index)
                except ConnectionError:
                    pass  # the worker's death shows below
                except Exception as error:
                    yield index, DaeoError(f"The case cannot be sent to a worker: {error}")
                    continue
                idle.pop()
            busy = {worker.pipe: worker for worker in workers if worker not in idle}
            for worker in map(busy.__getitem__, wait(list(busy)) if busy else ()):
                try:
                    outcome = worker.pipe.recv()
                    idle.append(worker)
                except (EOFError, OSError):
                    workers.remove(worker)
                    outcome = DaeoError(f"The worker died during this case, with exit code {worker.stop(1.0)}.")
                yield worker.index, outcome
    finally:
        for worker in workers:
            worker.pipe.close()
        for worker in workers:
            worker.stop(1.0 if worker in idle else 0.0)


def on_executor(tasks: Sequence[Task], executor: Executor, count: int) -> Outcomes:
    """A dying worker may take bystanders with it, so each task that is lost, not cancelled, gets a second try.

    If the executor has broken down, that happens in `count` local processes.
    """
    lost = []
    for index, future in _finished(tasks, range(len(tasks)), executor):
        if future.cancelled():
            yield index, DaeoError("The case was cancelled.")
        elif future.exception() is None:
            yield index, future.result()
        else:
            lost.append((index, future))
    stranded = []
    for index, first in sorted(lost, key=lambda pair: pair[0]):
        future = first if isinstance(_failure(first), BrokenExecutor) else next(_finished(tasks, [index], executor))[1]
        if (failure := _failure(future)) is None:
            yield index, future.result()
        elif isinstance(failure, BrokenExecutor):
            stranded.append(index)
        else:
            yield index, DaeoError(f"The executor lost this case. {type(failure).__name__}: {failure}")
    yield from in_processes(tasks, stranded, count)


def _failure(future: Future) -> BaseException | None:
    return DaeoError("It was cancelled.") if future.cancelled() else future.exception()


def _finished(tasks: Sequence[Task], indices: Iterable[int], executor: Executor) -> Iterator[tuple[int, Future]]:
    """A callback hears of a future that is cancelled in the executor's queue, which `as_completed` does not."""
    futures: dict[Future, int] = {}
    done: SimpleQueue[Future] = SimpleQueue()
    try:
        for index in indices:
            try:
                future = executor.submit(_call, tasks[index], uuid.uuid4().hex)
            except Exception as error:
                future = Future()
                future.set_exception(error)
            futures[future] = index
            future.add_done_callback(done.put)
        for future in (done.get() for _ in futures):
            yield futures[future], future
    finally:
        for future in futures:
            future.cancel()


def _call(task: Task, ticket: str) -> Any:
    """Without the `ticket`, Dask would answer a second try with the stored failure of the first."""
    return task()
