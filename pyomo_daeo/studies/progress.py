"""The progress bars of simulations, optimisations and sweeps, and a run's time limit."""

import sys
import time as clock
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

from pyomo_daeo.arguments import choice

QUIET_SECONDS = 1.0
_LAYOUT = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]"
_DEADLINE: ContextVar[float] = ContextVar("deadline", default=float("inf"))


class TimeLimitReached(KeyboardInterrupt):
    """Ends a run as Ctrl-C does, with the result so far."""


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Runs within it stop at their first report of progress after so much wall time."""
    token = _DEADLINE.set(clock.monotonic() + seconds)
    try:
        yield
    finally:
        _DEADLINE.reset(token)


@contextmanager
def progress_bar(progress: bool | None, start: float, end: float) -> Iterator[Callable[[float], None]]:
    """Yield what to call with the time reached. With None, a bar shows only on long runs in a terminal."""
    is_shown = _is_shown(progress) and start < end
    with _bar(progress, total=1.0, bar_format=_LAYOUT) if is_shown else nullcontext() as bar:

        def advance(time: float) -> None:
            if bar is not None:
                bar.set_description_str(f"t = {time:.6g}", refresh=False)
                bar.update(min((time - start) / (end - start), 1.0) - bar.n)
            if time < end and clock.monotonic() > _DEADLINE.get():
                raise TimeLimitReached(f"The time limit was reached at t = {time:.9g}.")

        yield advance


@contextmanager
def counter(progress: bool | None, total: int | None, unit: str) -> Iterator[Callable[[str], None]]:
    """Yield what to call, with a remark, each time that one more is done."""
    if not _is_shown(progress):
        yield lambda _: None
        return
    with _bar(progress, total=total, unit=f" {unit}") as bar:

        def advance(remark: str) -> None:
            bar.set_postfix_str(remark, refresh=False)
            bar.update()

        yield advance


def _is_shown(progress: bool | None) -> bool:
    progress = choice("progress", progress, (None, True, False))
    return bool(getattr(sys.stderr, "isatty", bool)() if progress is None else progress)


def _bar(progress: bool | None, **layout: Any) -> Any:
    from tqdm import tqdm

    return tqdm(delay=0 if progress else QUIET_SECONDS, leave=bool(progress), **layout)
