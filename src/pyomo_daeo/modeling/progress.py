"""The progress bar of a simulation."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pyomo_daeo.errors import ModelError

QUIET_SECONDS = 1.0
_LAYOUT = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]"


@contextmanager
def progress_bar(progress: bool | None, start: float, end: float) -> Iterator[Callable[[float], None] | None]:
    """Yield what to call with the time reached. With None, a bar shows only on long runs in a terminal."""
    if progress not in (None, True, False):
        raise ModelError(f"progress must be True, False or None, not {progress!r}.")
    in_terminal = getattr(sys.stderr, "isatty", bool)()
    if not (in_terminal if progress is None else progress) or end <= start:
        yield None
        return
    from tqdm import tqdm

    with tqdm(
        total=1.0, bar_format=_LAYOUT, delay=0 if progress else QUIET_SECONDS, leave=bool(progress)
    ) as bar:

        def advance(time: float) -> None:
            bar.set_description_str(f"t = {time:.6g}", refresh=False)
            bar.update(min((time - start) / (end - start), 1.0) - bar.n)

        yield advance
