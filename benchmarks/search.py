"""The branch and bound alone: its growth with the number of decisions, and what each bounding rule saves.

python benchmarks/search.py
"""

import statistics

import casadi as ca
import measure
import numpy as np

from phase_cases import CASES, conditions, mixture
from pyomo_daeo.search import proof, workspace
from pyomo_daeo.search.limits import Limits
from pyomo_daeo.search.minimiser import Minimiser
from pyomo_daeo.search.path import Path
from pyomo_daeo.thermo.flash.isothermal import flash
from search_problems import argmin, coupled_wells, linear_program, random_constrained, random_multimodal

NOTHING = np.zeros(0)
MAX_BOXES = 50_000


def solver(block, max_boxes=MAX_BOXES):
    """Return a function that proves the global minimum anew, and gives its boxes and whether it closed."""
    minimiser = Minimiser(block, timed=False)
    best, _ = minimiser.solve(NOTHING)
    minimiser.limits = Limits(max_boxes=max_boxes)
    path = Path.instant(np.concatenate([best.point, best.multipliers]))

    def run():
        verdict = minimiser.prove(path, best.active, np.inf, 0)
        return verdict.boxes, verdict.outcome is proof.Outcome.PROVED

    return run


def lister(block):
    """The same for the boxes that may hold a local minimum."""
    minimiser = Minimiser(block, timed=False)

    def run():
        box = minimiser.box(NOTHING)
        search = proof.Search(minimiser.problem, Path.instant(NOTHING), box, Limits(0.0, MAX_BOXES // 5))
        for _ in search.candidates(np.inf):
            pass
        return int(search.state["boxes"]), not search.exhausted

    return run


def flasher(name):
    """The same for the tangent plane of a flash, by the general search that vessels use."""
    case = next(case for case in CASES["flash"] if case["id"] == name)

    system = mixture(case["system"])._system()
    plane = flash(system, np.log(case["z"]), limits=Limits(1e-9), **conditions(case)).split.plane

    def run():
        proved, _, boxes = system.searches[-1]._search_charts(plane, 1e-9, MAX_BOXES)
        return boxes, proved

    run()
    return run


def camel(y):
    return (4 - 2.1 * y[0] ** 2 + y[0] ** 4 / 3) * y[0] ** 2 + y[0] * y[1] + 4 * (y[1] ** 2 - 1) * y[1] ** 2


def goldstein_price(y):
    a, b = y[0], y[1]
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2)
    return first * (30 + (2 * a - 3 * b) ** 2 * (18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2))


def kinetic_fit(y):
    """Least squares for the amplitude and the two rates of a consecutive reaction."""
    times = np.array([0.2, 0.5, 1.0, 2.0, 4.0, 8.0])
    data = np.exp(-0.4 * times) - np.exp(-2 * times) + 0.02 * np.sin(7 * times)
    return ca.sumsqr(y[0] * (ca.exp(-y[1] * times) - ca.exp(-y[2] * times)) - data)


def suite():
    return {
        "camel": solver(argmin(camel, [(-5, 5)] * 2)),
        "Goldstein-Price": solver(argmin(goldstein_price, [(-2, 2)] * 2)),
        "kinetic fit": solver(argmin(kinetic_fit, [(0, 5)] * 3)),
        "coupled wells": solver(coupled_wells(6)),
        **{f"multimodal {size}": solver(random_multimodal(size, size)) for size in (3, 4)},
        **{f"constrained {seed}": solver(random_constrained(seed, 4)) for seed in (0, 1, 3)},
        "all minima": lister(coupled_wells(3)),
        "all minima, constrained": lister(random_constrained(3, 2)),
        **{name: flasher(name) for name in ("lll_uniquac", "pr_five")},
    }


def sizes():
    print(f"{'Proof of the global minimum':30}{'ms':>9}{'boxes':>9}")
    blocks = {f"{size} coupled decisions": coupled_wells(size) for size in range(1, 9)}
    for name, block in {**blocks, "LP with 50 variables": linear_program(50)}.items():
        seconds, (boxes, proved) = measure.timed(solver(block, 1_000_000), repeats=3)
        print(f"{name:30}{1e3 * seconds:9.2f}{boxes:9}{'' if proved else '  UNPROVED'}")


def costs(run, choices):
    """Seconds, boxes and whether it closed, for each set of rules. They take turns, to share any load."""
    every_rule, table = proof.rules, np.full((len(choices), 3), np.inf)
    try:
        for _ in range(3):
            for row, choice in zip(table, choices, strict=True):
                proof.rules = choice
                seconds, row[1:] = measure.timed(run, repeats=1)
                row[0] = min(row[0], seconds)
    finally:
        proof.rules = every_rule
    return table


def rules():
    runs = suite()
    choices = [proof.rules, *(proof.rules & ~(1 << bit) for bit in range(len(workspace.RULES)))]
    default, *others = np.stack([costs(run, choices) for run in runs.values()], axis=1)
    seconds, boxes, proved = default.sum(axis=0)
    print(f"\nEvery rule: {proved:.0f} of {len(runs)} proved, in {1e3 * seconds:.0f} ms and {boxes:.0f} boxes")
    print("Cost without a rule over the cost with it: the geometric mean, and where it saves most time")
    print(f"{'':14}{'time':>7}{'boxes':>7} |{'time':>7}{'boxes':>7}")
    for name, without in zip(workspace.RULES, others, strict=True):
        ratios = without[:, :2] / default[:, :2]
        best = ratios[:, 0].argmax()
        rows = map(statistics.geometric_mean, ratios.T), ratios[best]
        mean, most = ("".join(f"{ratio:7.2f}" for ratio in row) for row in rows)
        unproved = "" if without[:, 2].all() else "; the budget ran out"
        print(f"{name:14}{mean} |{most}  {list(runs)[best]}{unproved}")


def main():
    sizes()
    rules()


if __name__ == "__main__":
    main()
