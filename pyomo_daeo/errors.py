"""The package's exceptions and warnings."""

import importlib
import sys
import warnings
from collections.abc import Iterable
from typing import Any

_PASSED_THROUGH = (__package__, "functools", "contextlib")


class DaeoError(Exception):
    """Base of the errors that this package raises."""


class ModelError(DaeoError, ValueError):
    """The model or an option cannot be used. The message names the component and the remedy."""


class SimulationError(DaeoError):
    """A run stopped early, at `time`. `partial` is the result up to there, or None if it never started."""

    def __init__(self, message: str, time: float = float("nan"), partial: Any = None) -> None:
        super().__init__(message)
        self.time = time
        self.partial = partial


class DaeoWarning(UserWarning):
    """An answer was returned, but it is unproved, not unique, or outside a correlation's range."""


def warn(message: str | Warning) -> None:
    """Issue a warning at the user's line that led here. Plain text makes a `DaeoWarning`."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _PASSED_THROUGH:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DaeoWarning, stacklevel=level)


def listing(names: Iterable[str], most: int = 8) -> str:
    """The distinct names, for a message."""
    unique = list(dict.fromkeys(names))
    return ", ".join(unique[:most]) + (f" and {len(unique) - most} more" if len(unique) > most else "")


def require(module: str, extra: str) -> Any:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(f"This needs {package}: install the extra, pyomo-daeo[{extra}].") from error
