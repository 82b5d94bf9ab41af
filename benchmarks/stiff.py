"""Plain stiff models, without a block, beside SciPy's Radau and CasADi's CVODES at equal error.

python benchmarks/stiff.py
"""

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from measure import timed
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy.integrate import solve_ivp
from scipy.sparse import diags_array

from pyomo_daeo import Result, simulate
from pyomo_daeo.modeling.reading.reader import read
from pyomo_daeo.studies.keywords import options_from
from pyomo_daeo.studies.simulate import complete

NODES = 2000
DIFFUSION = 1e-3 * NODES**2
# The rival gets the loosest of these tolerances at which it is as accurate as we are.
RIVAL_TOLERANCES = np.logspace(-3, -13, 21)


def as_model(rate_of, start, end):
    """The model y' = rate_of(y, k), where y(j) is entry j."""
    m = pyo.ConcreteModel()
    m.t, m.k = ContinuousSet(bounds=(0, end)), pyo.RangeSet(0, len(start) - 1)
    m.y = pyo.Var(m.t, m.k, initialize=lambda m, t, k: start[k])
    m.dy = DerivativeVar(m.y, wrt=m.t)
    m.ode = pyo.Constraint(m.t, m.k, rule=lambda m, t, k: m.dy[t, k] == rate_of(lambda j: m.y[t, j], k))
    return m


def rival_at(error, solve, distance):
    for rtol in RIVAL_TOLERANCES:
        if distance(solve(rtol)) <= error:
            break
    seconds, final = timed(solve, rtol)
    return seconds, distance(final)


def report(title, ours, final, solve, floor):
    exact = solve(1e-13)

    def distance(y):
        return np.max(np.abs(y - exact) / np.maximum(np.abs(exact), floor))

    theirs, their_error = rival_at(distance(final), solve, distance)
    print(f"{title:48}{ours:8.3f}{distance(final):9.0e}{theirs:8.3f}{their_error:9.0e}{theirs / ours:7.2f}")


def front():
    """Fisher's equation on equal cells with closed ends. Our time leaves out the reading of the model."""
    start = np.exp(-100 * ((np.arange(NODES) + 0.5) / NODES) ** 2)
    centre = np.concatenate([[-1.0], np.full(NODES - 2, -2.0), [-1.0]])
    spread = DIFFUSION * diags_array([1.0, centre, 1.0], offsets=[-1, 0, 1], shape=(NODES, NODES), format="csc")

    def rate_of(u, k):
        return DIFFUSION * (u(max(k - 1, 0)) + u(min(k + 1, NODES - 1)) - 2 * u(k)) + u(k) * (1 - u(k))

    def radau(rtol):
        options = {"jac": lambda _, u: spread + diags_array(1 - 2 * u), "rtol": rtol, "atol": rtol}
        return solve_ivp(lambda _, u: spread @ u + u - u * u, (0, 10), start, "Radau", **options).y[:, -1]

    def after_reading():
        """The span of stats["seconds"], in CPU time like the rival's."""
        reading = read(as_model(rate_of, start, 10), None, [])
        seconds, (_, trajectory) = timed(complete, reading, options_from({"atol": 1e-6}), False, repeats=1)
        return seconds, Result(trajectory, reading)["y"][-1]

    # Runs share nothing but the compiled kernels, which the first one loads.
    seconds, (final, *_) = zip(*(after_reading() for _ in range(5)), strict=True)
    report(f"A front of {NODES} nodes, beside Radau", min(seconds), final, radau, 1.0)
    report("The same, in the first large run of the process", seconds[0], final, radau, 1.0)


def robertson():
    """Robertson's kinetics. Both times include the set-up."""
    start, end = [1.0, 0.0, 0.0], 4e5

    def rate_of(y, k):
        first, second = 0.04 * y(0) - 1e4 * y(1) * y(2), 3e7 * y(1) ** 2
        return (-first, first - second, second)[k]

    def cvodes(rtol):
        y = ca.SX.sym("y", 3)
        problem = {"x": y, "ode": ca.vcat([rate_of(y.__getitem__, k) for k in range(3)])}
        options = {"reltol": rtol, "abstol": 1e-6 * rtol, "max_num_steps": 10**6}
        return ca.integrator("robertson", "cvodes", problem, 0, end, options)(x0=start)["xf"].full().ravel()

    seconds, result = timed(simulate, as_model(rate_of, start, end))
    report("Robertson's problem, beside CVODES", seconds, result["y"][-1], cvodes, 1e-6)


def main():
    print(f"{'':48}{'ours, s':>8}{'error':>9}{'theirs':>8}{'error':>9}{'ratio':>7}")
    robertson()
    front()
    print()


if __name__ == "__main__":
    main()
