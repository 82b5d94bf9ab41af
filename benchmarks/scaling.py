"""How time and memory grow with the number of units, and with the horizon.

python benchmarks/scaling.py
"""

import math

import numpy as np
import pyomo.environ as pyo
from measure import peak_bytes, timed
from pyomo.dae import ContinuousSet, DerivativeVar

from argmin_cases import scalar, wells
from pyomo_daeo import simulate


def chain(units):
    """Tanks that pass a tenth of their outflow on. Each has a block, which changes its rate at a time of its own."""
    m = pyo.ConcreteModel()
    levels = 0.25 + 0.7 * (0.618034 * np.arange(1, units + 1) % 1)
    m.t = ContinuousSet(bounds=(0, 2))
    m.units = pyo.RangeSet(0, units - 1)
    m.x = pyo.Var(m.t, m.units, initialize=1.0)
    m.dx = DerivativeVar(m.x, wrt=m.t)

    @m.ArgminBlock(m.t, m.units)
    def valve(b, t, k):
        b.y = pyo.Var(bounds=(-2, 2))
        b.h = pyo.Objective(expr=wells(b.y, m.x[t, k] - levels[k]))

    def outflow(t, k):
        return (2 + m.valve[t, k].y) * m.x[t, k] if k >= 0 else 0

    @m.Constraint(m.t, m.units)
    def balance(m, t, k):
        return m.dx[t, k] == 0.1 * outflow(t, k - 1) - outflow(t, k)

    return m


def oscillator(periods):
    """A lag that follows a minimiser which jumps twice in each period."""
    return scalar(
        lambda t, x, y: y - x,
        lambda t, x, y: wells(y, pyo.cos(2 * math.pi * t) - x / 5),
        (-2, 2),
        0.5,
        periods,
    )


def compare(title, build, size):
    print(f"{title:22}    s      MB  steps  events")
    costs = []
    for count in (size, 10 * size):
        model = build(count)
        seconds, result = timed(simulate, model, repeats=3)
        assert result.proved
        costs.append((seconds, peak_bytes(simulate, model)))
        print(f"{count:<19}{seconds:8.2f}{costs[-1][1] / 1e6:8.2f}{result.stats['steps']:7}{len(result.events):8}")
    small, large = costs
    print(f"Ten times as many take {large[0] / small[0]:.1f} times the time, {large[1] / small[1]:.1f} the memory\n")


def main():
    compare("Units in a chain", chain, 10)
    compare("Periods", oscillator, 10)


if __name__ == "__main__":
    main()
