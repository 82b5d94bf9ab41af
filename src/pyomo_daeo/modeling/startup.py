"""Keeps `scipy.stats` out of the start-up path.

Pyomo watches for the first import of SciPy and then imports `scipy.stats`, which takes over a second. If SciPy
arrives unseen, Pyomo does that only when it first needs SciPy itself.
"""

import importlib

from pyomo.common import dependencies


def import_scipy_unseen() -> None:
    finder = getattr(dependencies, "DeferredImportCallbackFinder", None)
    callbacks = getattr(finder, "_callbacks", {})
    waiting = callbacks.pop("scipy", None)
    try:
        importlib.import_module("scipy")
    finally:
        if waiting is not None:
            callbacks["scipy"] = waiting
