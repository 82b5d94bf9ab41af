"""The cost of a gradient over many inputs, and the speed-up of a sweep. Run it on two idle cores."""

import math
import time

import pyomo.environ as pyo
from measure import timed
from pyomo.dae import ContinuousSet, DerivativeVar

from pyomo_daeo import Result, gradient, simulate, sweep

INPUTS = CASES = 200


def steered_griewank(periods=1, amplitude=0.0, start=1.0):
    """x' = y + u with y = argmin (y - x)² + sin 5y, and an input u that is constant in each period."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(initialize=[2 * k / periods for k in range(periods + 1)])
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.x[0].fix(start)
    for t in m.t:
        m.u[t].fix(amplitude * math.sin(7 * t))

    @m.ArgminBlock(m.t)
    def inner(b, t):
        b.y = pyo.Var(bounds=(-20, 20))
        b.h = pyo.Objective(expr=(b.y - m.x[t]) ** 2 + pyo.sin(5 * b.y))

    m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.inner[t].y + m.u[t])
    return m


def gradient_cost(label, amplitude, **options):
    m = steered_griewank(INPUTS, amplitude)
    once, _ = timed(simulate, m, progress=False, **options)
    inputs = list(m.u.values())[:INPUTS]
    adjoint, _ = timed(gradient, m, m.x[2] ** 2, inputs, progress=False, **options)
    print(f"| {label} | {once:.3f} s | {adjoint:.3f} s | {adjoint / once:.2f} |")


def sweep_seconds(processes, count=CASES):
    cases = [{"start": 0.5 + k / count} for k in range(count)]
    began = time.perf_counter()
    results = sweep(steered_griewank, cases, processes=processes, progress=False)
    seconds = time.perf_counter() - began
    assert all(isinstance(result, Result) and result.proved for result in results)
    return seconds


def main():
    print(f"| Gradient over {INPUTS} inputs | Simulation | Gradient | Ratio |\n|---|---|---|---|")
    gradient_cost("inputs all different", 0.3)
    gradient_cost("inputs all zero", 0.0)
    gradient_cost("trapezoid, step 0.01", 0.3, method="trapezoid", step=0.01)
    sweep_seconds(1, count=1)  # loads the compiled code
    one, two = sweep_seconds(1), sweep_seconds(2)
    print(f"\n{CASES} cases: {one:.1f} s on one process and {two:.1f} s on two, a speed-up of {one / two:.2f}")


if __name__ == "__main__":
    main()
