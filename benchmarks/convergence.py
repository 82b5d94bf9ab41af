"""Redraw the convergence figure of Deussen, Hüser and Naumann (2024) for two_wells, with Radau IIA added.

python benchmarks/convergence.py [FIGURE.png]
"""

import math
import sys

import measure  # noqa: F401 (makes the models importable)
import numpy as np
from matplotlib.figure import Figure

from pyomo_daeo import simulate
from two_wells import build_model

JUMP = math.log(2) / 3
SCHEMES = {
    "trapezoidal, no event location": ({"method": "trapezoid", "events": False}, np.geomspace(0.1, 5e-4, 24)),
    "trapezoidal": ({"method": "trapezoid"}, np.geomspace(0.1, 5e-4, 12)),
    "Radau IIA": ({"method": "radau"}, np.geomspace(0.1, 4e-3, 8)),
}


def exact(t):
    return np.where(t < JUMP, np.exp(-3 * t), 0.5 * np.exp(JUMP - t))


def main(path="convergence.png"):
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    solution, convergence = figure.subplots(1, 2)
    grid = np.linspace(0, 1, 400)
    solution.plot(grid, exact(grid), color="0.4", label="exact")
    for (label, (options, steps)), marker in zip(SCHEMES.items(), "+x.", strict=True):
        runs = [simulate(build_model(), step=step, **options) for step in steps]
        errors = [step * np.abs(run["x"] - exact(run.t)).sum() for step, run in zip(steps, runs, strict=True)]
        order = np.polyfit(np.log(steps), np.log(errors), 1)[0]
        print(f"{label:32} fitted order {order:.2f}")
        convergence.loglog(steps, errors, marker=marker, linewidth=0.7, label=f"{label}: order {order:.1f}")
        if options["method"] == "trapezoid":
            coarse = simulate(build_model(), step=0.02, **options)
            solution.plot(coarse.t[::2], coarse["x"][::2], marker, label=label)
    solution.axvline(JUMP, color="0.8", zorder=0)
    solution.set(xlabel="t", ylabel="x", title="Step 0.02")
    convergence.set(xlabel="step", ylabel="step × sum of errors in x", title="Convergence")
    solution.legend()
    convergence.set_ylim(bottom=1e-19)
    convergence.legend(fontsize="small", loc="lower left")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
