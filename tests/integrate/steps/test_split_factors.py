"""The split and the small factors of a step, against LAPACK on the whole matrix."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

from pyomo_daeo import simulate
from pyomo_daeo.compiled import entry
from pyomo_daeo.integrate.steps.collocation import TABLEAUS
from pyomo_daeo.integrate.steps.split_factors import Eigenbasis
from pyomo_daeo.integrate.steps.step_matrix import StepMatrix, shifted_matrix
from pyomo_daeo.numerics.small_factors import eliminate, substitute

SIZE, WEIGHTS = 120, TABLEAUS["radau"].matrix
ELIMINATE, SUBSTITUTE = entry(eliminate), entry(substitute)


@pytest.mark.parametrize("states", [SIZE, 80])
@pytest.mark.parametrize("unit", [1.0, 1e-12])
def test_split_factors_solve_the_whole_matrix_if_the_stages_share_their_jacobian(states, unit):
    random, length, basis = np.random.default_rng(states), 0.7, Eigenbasis(WEIGHTS)
    is_entry = (random.random((SIZE, SIZE)) < 0.02) | np.eye(SIZE, dtype=bool)
    is_entry[0, 1:] = False  # unknown 0 is zero, and nothing feeds it
    (rows, cols), is_state = is_entry.nonzero(), np.arange(SIZE) < states
    matrix, unknowns, units = (
        shifted_matrix(rows, cols, SIZE, states),
        np.arange(SIZE) * 1.0,
        np.where(is_state, 1, unit),
    )
    for _ in range(3):
        jacobian, rhs = is_entry * random.normal(size=(SIZE, SIZE)) * 2, random.normal(size=(3, SIZE))
        rhs[:, 0] = 0.0
        split, real = matrix.split((units[:, None] * jacobian)[rows, cols], basis, length, unknowns)
        rates, constraints = jacobian * is_state[:, None], jacobian * ~is_state[:, None]
        whole = np.kron(np.eye(3), np.diag(is_state) + constraints) - length * np.kron(WEIGHTS, rates)
        solution = split.solve((units * rhs).ravel())
        assert solution == pytest.approx(np.linalg.solve(whole, rhs.ravel()), rel=1e-7, abs=1e-10)
        assert not solution[::SIZE].any()
        expected = np.linalg.solve(np.diag(is_state) * basis.real / length - jacobian, rhs[0])
        assert real.solve(units * rhs[0]) == pytest.approx(expected, rel=1e-7, abs=1e-10)


@pytest.mark.parametrize("size", [1, 2, 9, 48])
def test_small_factors_search_for_their_pivots(size):
    random = np.random.default_rng(size)
    matrix, rhs = random.normal(size=(size, size)) * (1 - np.eye(size) * (size > 1)), random.normal(size=size)
    data, pivots, solution = matrix.ravel("F").copy(), np.zeros(size, np.int64), rhs.copy()
    ELIMINATE(data, pivots, pivots.copy())
    SUBSTITUTE(data, pivots, solution)
    assert solution == pytest.approx(np.linalg.solve(matrix, rhs), rel=1e-9)


def test_a_large_dae_is_solved_by_split_factors(monkeypatch):
    """x' = -z with z + z^3 = r x^2 + (r x^2)^3, so that x = 1 / (1 + r t)."""
    sizes, factor = [], StepMatrix.factor
    monkeypatch.setattr(StepMatrix, "factor", lambda own, *rest: sizes.append(own.pattern.size) or factor(own, *rest))
    rates, m = np.linspace(0.5, 2, 60), pyo.ConcreteModel()
    m.t, m.k = ContinuousSet(bounds=(0, 1)), pyo.RangeSet(0, len(rates) - 1)
    m.x, m.z = pyo.Var(m.t, m.k, initialize=1), pyo.Var(m.t, m.k, initialize=1)
    m.dx = DerivativeVar(m.x, wrt=m.t)
    m.flow = pyo.Expression(m.t, m.k, rule=lambda m, t, k: rates[k] * m.x[t, k] ** 2)
    m.balance = pyo.Constraint(m.t, m.k, rule=lambda m, t, k: m.dx[t, k] == -m.z[t, k])
    m.law = pyo.Constraint(
        m.t, m.k, rule=lambda m, t, k: m.z[t, k] + m.z[t, k] ** 3 == m.flow[t, k] + m.flow[t, k] ** 3
    )
    result = simulate(m, rtol=1e-8)
    exact = 1 / (1 + np.outer(result.t, rates))
    assert result["x"] == pytest.approx(exact, rel=1e-9)
    assert result["z"] == pytest.approx(rates * exact**2, rel=1e-9)
    assert sizes.count(3 * SIZE) < 0.2 * result.stats["steps"]
