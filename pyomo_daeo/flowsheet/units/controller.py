"""A PI controller with limits."""

from typing import Any

import pyomo.environ as pyo
from pyomo.dae import DerivativeVar

from pyomo_daeo import ModelError
from pyomo_daeo.flowsheet.unit import checked, define, specify, unit


@unit
def PIController(
    b: Any,
    time: Any,
    *,
    process_var: Any,
    manipulated_var: Any,
    setpoint: Any,
    gain: Any,
    integral_time: Any,
    limits: tuple[float | None, float | None] = (None, None),
    bias: float = 0.0,
) -> None:
    """Unfixes `manipulated_var`, and sets it to u = gain (setpoint - process_var) + reset, within the `limits`.

    The `reset` starts at `bias`, and lags behind u by `integral_time` [s]. Between the limits that is integral action.
    At a limit it approaches that limit, so it cannot wind up.
    """
    low, high = (None if limit is None else checked(b, "limits", limit) for limit in limits)
    if low is not None and high is not None and low >= high:
        raise ModelError(f"The limits of '{b.name}' are {low:g} and {high:g}. Give the lower one first.")
    specify(b, "setpoint", setpoint, time)
    specify(b, "gain", gain)
    specify(b, "integral_time", integral_time, low=1e-300)
    b.process_var, b.reset = pyo.Var(time), pyo.Var(time)
    b.reset_rate = DerivativeVar(b.reset, wrt=time)
    b.reset[time.first()].fix(checked(b, "bias", bias))
    b.manipulated_var = pyo.Reference(manipulated_var)
    if b.manipulated_var.ctype is not pyo.Var or b.manipulated_var.dim() != 1:
        raise ModelError(f"'{b.name}' can only manipulate a Var, or a slice of one, whose one index is time.")
    b.manipulated_var.unfix()

    def output(b: Any, t: Any) -> Any:
        limited = wanted = b.gain * (b.setpoint[t] - b.process_var[t]) + b.reset[t]
        limited = limited if low is None else pyo.Expr_if(wanted >= low, limited, low)
        return limited if high is None else pyo.Expr_if(wanted <= high, limited, high)

    define(
        b,
        process_var=process_var,
        manipulated_var=output,
        reset_rate=lambda b, t: (b.manipulated_var[t] - b.reset[t]) / b.integral_time,
    )
