"""Batch growth on cobrapy's networks, beside SciPy's LSODA calling HiGHS in its right-hand side. Needs cobra.

    python benchmarks/flux_balance.py [textbook] [iJO1366]

HiGHS is warm-started throughout. Our time includes reading the Pyomo model, and the proof. Each error is the
largest at eight times, as a fraction of the state's peak, against our run at rtol=1e-10; that the peer's error falls
with its tolerance confirms that reference. Each of the peer's runs is compared with our quickest that is as accurate.
"""

import resource
import sys

import cobra
import highspy
import numpy as np
import pyomo.environ as pyo
from measure import timed
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy.integrate import solve_ivp

from pyomo_daeo import ArgminBlock, simulate

# The growth reaction, the hours, and how often to repeat a run.
NETWORKS = {"textbook": ("Biomass_Ecoli_core", 8, 3), "iJO1366": ("BIOMASS_Ec_iJO1366_core_53p95M", 6, 1)}
FASTEST_UPTAKE, HALF_SATURATION = {"EX_glc__D_e": 10, "EX_ac_e": 4}, 0.5
START, TOLERANCES = [0.05, 20, 0], (1e-4, 1e-6)


def uptake(exchange, level):
    return FASTEST_UPTAKE[exchange] * level / (HALF_SATURATION + level)


class Culture:
    """The cells maximise growth, and then the glucose and the acetate that they leave in the broth."""

    def __init__(self, network):
        growth, self.hours, self.repeats = NETWORKS[network]
        cell = cobra.io.load_model(network)
        self.names, self.times = [growth, *FASTEST_UPTAKE], np.linspace(0, self.hours, 9)[1:]
        self.bounds = {reaction.id: reaction.bounds for reaction in cell.reactions}
        self.bounds |= {"ATPM": (0, 1000), "EX_o2_e": (-12, 1000)} | dict.fromkeys(FASTEST_UPTAKE, (-1000, 1000))
        self.matrix = cobra.util.create_stoichiometric_matrix(cell, "lil").tocsr()

    def model(self):
        m, reactions, rows = pyo.ConcreteModel(), list(self.bounds), self.matrix.tolil()
        m.t = ContinuousSet(bounds=(0, self.hours))
        m.c = pyo.Var(m.t, self.names)
        m.dc = DerivativeVar(m.c, wrt=m.t)
        for name, value in zip(self.names, START, strict=True):
            m.c[0, name].fix(value)

        def balance(b, row):
            return sum(a * b.v[reactions[j]] for j, a in zip(rows.rows[row], rows.data[row], strict=True)) == 0

        def fill(b, t):
            b.v = pyo.Var(reactions, bounds=self.bounds)
            b.steady = pyo.Constraint(range(rows.shape[0]), rule=balance)
            b.uptake = pyo.Constraint(list(FASTEST_UPTAKE), rule=lambda b, k: b.v[k] >= -uptake(k, m.c[t, k]))
            b.aims = pyo.Objective(self.names, rule=lambda b, k: b.v[k], sense=pyo.maximize)

        m.cell = ArgminBlock(m.t, rule=fill)
        growth = self.names[0]
        m.broth = pyo.Constraint(m.t, self.names, rule=lambda m, t, k: m.dc[t, k] == m.c[t, growth] * m.cell[t].v[k])
        return m

    def ours(self, m, rtol):
        seconds, result = timed(simulate, m, rtol=rtol, repeats=self.repeats)
        assert result.proved
        return seconds, np.array([result.value(m.c[:, name], self.times) for name in self.names])

    def solver(self):
        """One HiGHS for the whole run, so that each solve starts from the last basis."""
        highs, matrix, zeros = highspy.Highs(), self.matrix, np.zeros(self.matrix.shape[0])
        highs.setOptionValue("output_flag", False)
        highs.addVars(len(self.bounds), *np.array([*self.bounds.values()], float).T.copy())
        highs.addRows(len(zeros), zeros, zeros, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
        return highs

    def integrate(self, rtol):
        highs, places = self.solver(), [list(self.bounds).index(name) for name in self.names]

        def rates(_, c):
            floors = [0, *(-uptake(k, max(level, 0)) for k, level in zip(FASTEST_UPTAKE, c[1:], strict=True))]
            for place, floor in zip(places, floors, strict=True):
                highs.changeColBounds(place, floor, 1000)
            fluxes = []
            for place in places:
                highs.changeColCost(place, -1)
                highs.run()
                fluxes.append(-highs.getObjectiveValue())
                highs.changeColCost(place, 0)
                highs.changeColBounds(place, fluxes[-1] - 1e-9, 1000)
            return c[0] * np.array(fluxes)

        return solve_ivp(rates, (0, self.hours), START, "LSODA", self.times, rtol=rtol, atol=1e-2 * rtol).y


def compare(network):
    culture = Culture(network)
    m = culture.model()
    reference = culture.ours(m, 1e-10)[1]

    def with_error(seconds, values):
        return seconds, (np.abs(values - reference) / np.abs(reference).max(axis=1, keepdims=True)).max()

    runs = {rtol: with_error(*culture.ours(m, rtol)) for rtol in TOLERANCES}
    print(f"{network}: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB at most, with cobra")
    for rtol, (seconds, error) in runs.items():
        print(f"  simulate rtol={rtol:g}: {seconds:.3f} s, error {error:.1e}", flush=True)
    for rtol in TOLERANCES:
        seconds, error = with_error(*timed(culture.integrate, rtol, repeats=culture.repeats))
        ours = min((time for time, own in runs.values() if own <= error), default=np.nan)
        print(f"  LSODA rtol={rtol:g}: {seconds:.3f} s, error {error:.1e}; {seconds / ours:.1f} times ours", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or NETWORKS:
        compare(name)
