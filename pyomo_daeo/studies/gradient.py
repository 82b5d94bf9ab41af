"""The gradient of an expression of a run."""

import numbers
from typing import Any

import numpy as np
from pyomo.core.expr.numvalue import NumericValue

from pyomo_daeo.errors import ModelError
from pyomo_daeo.modeling.reading.formula import flatten
from pyomo_daeo.modeling.reading.outer.functionals import read_functional
from pyomo_daeo.results.sensitivities import warn_of
from pyomo_daeo.studies.keywords import members_of, options_from
from pyomo_daeo.studies.simulate import complete


def gradient(m: Any, expr: Any, wrt: Any, **options: Any) -> np.ndarray:
    """d expr / d wrt, by one simulation and its discrete adjoint. `m` stays as is.

    Args:
        expr: An expression of values at points of the time set (`m.x[1]**2`), `Integral`s and parameters.
        wrt: Mutable `Param`s, fixed `Var`s and initial values (`m.x[0]`). An indexed component stands for
            its members, in order. A member at a point of the time set holds until the next point.
        options: As for `simulate`.

    Returns:
        One entry for each member of `wrt`. Where the derivative does not exist it is NaN, with a warning.
    """
    from pyomo_daeo.sensitivity.differentiation import differentiate
    from pyomo_daeo.sensitivity.functionals import Evaluator

    inputs, progress = options.pop("inputs", None), options.pop("progress", None)
    settings, members = options_from(options), members_of(wrt, m)
    if not isinstance(expr, (NumericValue, numbers.Real)) or getattr(expr, "is_indexed", bool)():
        raise ModelError(f"Cannot differentiate '{expr}'. Give one Pyomo expression with a value, as m.x[1]**2.")
    reading, functional = read_functional(
        m,
        inputs,
        members,
        lambda translator: [("The expression", flatten(expr, translator.inventory.naming))],
    )
    run, trajectory = complete(reading, settings, progress)
    chain = differentiate(run, reading.locations)
    evaluator = Evaluator(functional, reading.model, reading.locations)
    if not np.isfinite(evaluator.values(reading.model, trajectory)).all():
        raise ModelError("The expression is not a finite number on this run. Check the domains of its functions.")
    values, reasons = evaluator.jacobian(reading.model, trajectory, chain, forwards=False)
    warn_of(reasons, chain.caveats)
    return values[0]
