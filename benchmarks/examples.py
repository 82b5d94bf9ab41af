"""The two example DAEOs beside `solve_ivp` with MAiNGO in its right-hand side, and the cost of the proof.

python benchmarks/examples.py
"""

import contextlib
import math
import statistics
import tempfile

import maingopy
from measure import forget, timed
from scipy.integrate import solve_ivp

import griewank
import two_wells
from pyomo_daeo import simulate

RTOL = 1e-8


class Embedded(maingopy.MAiNGOmodel):
    def __init__(self, objective, reach, x):
        super().__init__()
        self.objective, self.reach, self.x = objective, reach, x

    def get_variables(self):
        return [maingopy.OptimizationVariable(maingopy.Bounds(-self.reach, self.reach), maingopy.VT_CONTINUOUS)]

    def evaluate(self, y):
        result = maingopy.EvaluationContainer()
        result.objective = self.objective(self.x, y[0])
        return result


def with_maingo(rate, objective, reach, end):
    """What a user would write today. MAiNGO's gap is 1e-9, so that it can tell the wells apart near a jump."""

    def rhs(t, x):
        model = Embedded(objective, reach, float(x[0]))
        solver = maingopy.MAiNGO(model)
        for option, value in {
            "epsilonA": 1e-9,
            "epsilonR": 1e-9,
            "loggingDestination": 0,
            "writeResultFile": 0,
        }.items():
            solver.set_option(option, value)
        solver.solve()
        return [rate(x[0], solver.get_solution_point()[0])]

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return solve_ivp(rhs, (0, end), [1.0], rtol=RTOL, atol=1e-10).y[0, -1]


# Each has its model, x at the end, and the arguments of `with_maingo`.
EXAMPLES = {
    "two_wells": (
        two_wells.build_model,
        2 ** (-2 / 3) / math.e,
        lambda x, y: -(2 + y) * x,
        lambda x, y: maingopy.sqr(1 - maingopy.sqr(y)) - (x - 0.5) * maingopy.sin(y * math.pi / 2),
        2,
        1,
    ),
    "griewank": (
        griewank.build_model,
        6.584424699180,
        lambda x, y: y,
        lambda x, y: maingopy.sqr(y - x) + maingopy.sin(5 * y),
        10,
        2,
    ),
}


def as_if_new(model):
    """Without the tapes and derivatives that earlier runs have left for equations of the same form."""
    forget()
    return simulate(model, rtol=RTOL)


def beside_maingo():
    print("At rtol 1e-8, proved, ms   new   again   error | solve_ivp with MAiNGO   error | ratio: new   again")
    ratios = []
    for name, (build, exact, *peer) in EXAMPLES.items():
        new = timed(as_if_new, build(), repeats=15)[0]
        again, result = timed(simulate, build(), rtol=RTOL, repeats=15)
        theirs, end = timed(with_maingo, *peer, repeats=1)
        assert result.proved
        ratios.append((theirs / new, theirs / again))
        print(
            f"{name:22}{1e3 * new:8.1f}{1e3 * again:8.1f}{abs(result['x'][-1] - exact):8.0e} |"
            f"{1e3 * theirs:22.0f}{abs(end - exact):8.0e} |{ratios[-1][0]:11.0f}{ratios[-1][1]:8.0f}"
        )
    new, again = map(statistics.geometric_mean, zip(*ratios, strict=True))
    print(f"Geometric mean: {new:.0f} times as fast for a new model, and {again:.0f} times when it is run again\n")


def beside_steps():
    print("two_wells, trapezoidal at step 2.5e-4      ms   error")
    build, exact, *_ = EXAMPLES["two_wells"]
    seconds = {}
    for proof in ("continuous", "steps"):
        seconds[proof], result = timed(simulate, build(), method="trapezoid", step=2.5e-4, proof=proof, repeats=2)
        print(f"proof={proof!r:31}{1e3 * seconds[proof]:8.0f}{abs(result['x'][-1] - exact):8.0e}")
    print(f"The continuous proof is {seconds['steps'] / seconds['continuous']:.1f} times as fast\n")


def main():
    beside_maingo()
    beside_steps()


if __name__ == "__main__":
    main()
