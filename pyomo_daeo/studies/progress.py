"""The progress bars of simulations, optimisations and sweeps."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from pyomo_daeo.errors import ModelError

QUIET_SECONDS = 1.0
_LAYOUT = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]"


@contextmanager
def progress_bar(progress: bool | None, start: float, end: float) -> Iterator[Callable[[float], None] | None]:
    """Yield what to call with the time reached. With None, a bar shows only on long runs in a terminal."""
    if not _is_shown(progress) or end <= start:
        yield None
        return
    with _bar(progress, total=1.0, bar_format=_LAYOUT) as bar:

        def advance(time: float) -> None:
            bar.set_description_str(f"t = {time:.6g}", refresh=False)
            bar.update(min((time - start) / (end - start), 1.0) - bar.n)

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
    if progress not in (None, True, False):
        raise ModelError(f"progress must be True, False or None, not {progress!r}.")
    return bool(getattr(sys.stderr, "isatty", bool)() if progress is None else progress)


def _bar(progress: bool | None, **layout: Any) -> Any:
    from tqdm import tqdm

    return tqdm(delay=0 if progress else QUIET_SECONDS, leave=bool(progress), **layout)
