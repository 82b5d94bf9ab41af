"""Adjustments to Pyomo, made when the package is imported."""

import importlib
import weakref

from pyomo.common import dependencies
from pyomo.core.base.var import IndexedVar
from pyomo.core.expr.boolean_value import BooleanConstant
from pyomo.dae import DerivativeVar


def import_scipy_unseen() -> None:
    """Pyomo watches for the first import of SciPy and then imports `scipy.stats`, which takes over a second.

    If SciPy arrives unseen, Pyomo does that only when it first needs SciPy itself.
    """
    finder = getattr(dependencies, "DeferredImportCallbackFinder", None)
    callbacks = getattr(finder, "_callbacks", {})
    waiting = callbacks.pop("scipy", None)
    try:
        importlib.import_module("scipy")
    finally:
        if waiting is not None:
            callbacks["scipy"] = waiting


def let_constants_absorb() -> None:
    """`land` fails once an argument is False and another follows, and so does `lor` after True. `t >= 1` is such."""
    if not hasattr(BooleanConstant, "add"):
        BooleanConstant.add = lambda constant, _: constant


def make_derivatives_picklable() -> None:
    """A `Var` refers to its `DerivativeVar`s weakly, which stops `pickle` on any dynamic model."""
    for kind in (IndexedVar, DerivativeVar):
        kind.__auto_slots__.field_mappers.setdefault("_derivative", _map_derivatives)


def _map_derivatives(encode: bool, derivatives: dict) -> dict:
    if encode:
        return {key: link() for key, link in derivatives.items() if link() is not None}
    return {key: weakref.ref(var) for key, var in derivatives.items()}
