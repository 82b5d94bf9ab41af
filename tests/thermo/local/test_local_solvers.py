"""The compiled solvers and checks, against high precision and against states that are spoilt on purpose."""

import casadi as ca
import mpmath
import numpy as np
import pytest

from phase_cases import CASES, conditions, mixture
from pyomo_daeo.errors import DaeoWarning
from pyomo_daeo.thermo import Antoine, IdealSolution, Mixture
from pyomo_daeo.thermo.flash import split as solvers
from pyomo_daeo.thermo.flash.split import NO_TARGET

pytestmark = pytest.mark.filterwarnings("error::pyomo_daeo.errors.DaeoWarning")


def each_flash(*names):
    return pytest.mark.parametrize("case", [c for c in CASES["flash"] if c["id"] in names], ids=lambda c: c["id"])


def solved(case):
    feed = mixture(case["system"])._feed(np.array(case["z"]))
    return feed, feed.flash(*conditions(case).values(), None).split


def vapor_share(z, ratios):
    """By bisection."""
    low, high = mpmath.mpf(0), mpmath.mpf(1)
    for _ in range(400):
        share = (low + high) / 2
        is_short = sum(n * (K - 1) / (1 - share + share * K) for n, K in zip(z, ratios, strict=True)) > 0
        low, high = (share, high) if is_short else (low, share)
    return share


@pytest.mark.parametrize(
    "z, log_ratios",
    [
        ([0.3, 0.3, 0.4], [0.5, 0.0, -0.6]),
        ([0.5, 0.5], [1.0, -1.0]),
        ([1e-20, 1.0], [25.0, -1.0]),
        ([1e-20, 1.0], [-25.0, 1.0]),
        ([0.2, 1e-200, 0.8], [40.0, 3.0, -60.0]),
        ([0.7, 0.3], [2.0, -200.0]),
    ],
)
def test_an_ideal_flash_keeps_the_relative_accuracy_of_each_amount(z, log_ratios):
    curves = [Antoine(5 + each, 0, 0) for each in log_ratios]
    state = Mixture(list("abc"[: len(z)]), liquid=IdealSolution(), vapor_pressure=curves).flash(T=300, P=1e5, n=z)
    with mpmath.workprec(500):
        ratios = [mpmath.mpf(10) ** each for each in log_ratios]
        share = vapor_share(z, ratios)
        amounts, x = [share, 1 - share], [n / (1 - share + share * K) for n, K in zip(z, ratios, strict=True)]
    assert state.proved
    assert [phase.amount for phase in state.phases] == pytest.approx(list(map(float, amounts)), rel=1e-11, abs=0)
    assert state.phases[1].x == pytest.approx(list(map(float, x)), rel=1e-11, abs=0)


@each_flash("lll_uniquac", "vlle_ternary", "pr_five", "trace_lle")
def test_the_descent_alone_returns_to_the_equilibrium(case):
    feed, split = solved(case)
    start = split.rows + np.random.default_rng(0).uniform(-0.1, 0.1, split.rows.shape)
    start[:, -1] = split.rows[:, -1]
    start[:, -2] *= feed.system.kinds[-1].has_packing
    found = solvers.descend(feed.system.local, split._replace(rows=start), feed.log_z)
    assert found.rows == pytest.approx(split.rows, abs=1e-8)


@each_flash("ideal_vle", "vlle_ternary", "pr_ternary")
def test_every_spoilt_entry_fails_the_check(case):
    feed, split = solved(case)
    assert feed.holds(split, NO_TARGET, 1e-11) and not feed.holds(split, NO_TARGET, 1e-16)
    for error in (1e-7, -1e-7, np.nan, np.inf):
        for place in np.ndindex(split.rows.shape):
            rows = split.rows.copy()
            rows[place] += error
            assert not feed.holds(split._replace(rows=rows), NO_TARGET, 1e-9)
        for entry in np.eye(len(split.mu), dtype=bool):
            assert not feed.holds(split._replace(mu=np.where(entry, split.mu + error, split.mu)), NO_TARGET, 1e-9)
        assert not feed.holds(split._replace(T=split.T * (1 + error)), NO_TARGET, 1e-9)


def test_a_function_without_bounds_still_has_local_answers():
    mix = Mixture(["a", "b"], liquid=lambda T, x: ca.if_else(T < 350, 3, 1) * x[0] * x[1])
    assert mix.activity_coefficients(T=400, x=[0, 1]) == pytest.approx([np.e, 1])
    with pytest.warns(DaeoWarning, match="not proved"):
        assert len(mix.flash(T=300, P=1e5, n=[1, 1], max_boxes=0).phases) == 2
