"""Embedded linear programs, against closed forms and against HiGHS."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from linear_cases import RandomProgram, ramp, two_suppliers
from pyomo_daeo import DaeoWarning, SimulationError, simulate
from pyomo_daeo.criteria.linear_program import basis

pytestmark = pytest.mark.filterwarnings("error")


def times(result):
    return [event.time for event in result.events]


def kinds(result):
    return [event.kind for event in result.events]


@pytest.mark.parametrize("form", ["plain", "wide", "free", "scaled"])
@pytest.mark.parametrize(("seed", "size"), [(1, 6), (2, 12), (3, 30)])
def test_random_lexicographic_program_agrees_with_highs(seed, size, form):
    program = RandomProgram(seed, size)
    result = simulate(program.model(form))
    assert result.proved and result.stats["boxes"] == 0 and result.stats["gap"] < 1e-6
    edges = np.unique([0, *times(result), 3])
    for t in [*np.linspace(0.1, 2.9, 4), *(0.6 * edges[1:] + 0.4 * edges[:-1])[np.diff(edges) > 1e-3]]:
        assert [result.value(f"lp[:].aims[{k}]", t) for k in (1, 2, 3)] == approx(program.values(t), abs=1e-6)


def test_a_machine_without_extended_precision_proves_as_much(monkeypatch):
    monkeypatch.setattr(np, "longdouble", np.float64)
    monkeypatch.setattr(basis, "PRECISE_EPS", np.finfo(float).eps)
    program = RandomProgram(3, 30)
    result = simulate(program.model("scaled"))
    assert result.proved and result.value("lp[:].aims[3]", 2.5) == approx(program.values(2.5)[2], abs=1e-6)


def test_a_solution_that_misses_its_constraints_is_not_proved(monkeypatch):
    solve = basis.Basis._solve
    monkeypatch.setattr(basis.Basis, "_solve", lambda *given: (1.000001 * solve(*given)[0], solve(*given)[1]))
    with pytest.warns(DaeoWarning, match="could not be proved"):
        assert not simulate(ramp(two_suppliers(lambda x, m: 0.5, lambda x, m: 0.5 * x))).proved


@pytest.mark.parametrize("most", [1, 1e12, None])
def test_wide_bounds_move_neither_the_event_nor_the_gap(most):
    result = simulate(ramp(two_suppliers(lambda x, m: 0.5 + x, most=most), lambda b: b.first))
    assert result.proved and kinds(result) == ["jump"] and result.stats["gap"] < 1e-11
    assert [*times(result), result["q"][-1]] == approx([0.5, 0.5], abs=1e-12)


@pytest.mark.parametrize("offset", [1e8, 1e12, 1e16])
def test_the_gap_covers_what_a_large_common_price_hides(offset):
    def fill(b, x, m):
        b.first, b.second = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
        b.demand = pyo.Constraint(expr=b.first + b.second == 1)
        b.cost = pyo.Objective(expr=(offset + 8 * x) * b.first + (offset + 4) * b.second)

    result = simulate(ramp(fill, lambda b: b.first))
    excess = 8 * result["x"] - 4
    assert (excess * result["lp[:].first"] - np.minimum(excess, 0)).max() <= result.stats["gap"] <= 1e-14 * offset


def test_a_gap_that_rounding_forbids_is_not_claimed():
    with pytest.warns(DaeoWarning, match="could not be proved"):
        assert not simulate(ramp(two_suppliers(lambda x, m: 0.5 + x)), gap=1e-20).proved


def test_a_tiny_flow_counts_beside_a_large_one():
    def fill(b, x, m):
        b.bulk, b.trace = pyo.Var(bounds=(0, 1e3)), pyo.Var(bounds=(0, 1e3))
        b.limits = pyo.ConstraintList(rule=[b.trace <= 1e-20 * x, b.trace <= 1e-23 * b.bulk * 0.3])
        b.gain = pyo.Objective(expr=b.bulk + 1e-15 * b.trace, sense=pyo.maximize)

    result = simulate(ramp(fill, lambda b: 1e20 * b.trace))
    assert result.proved and times(result) == approx([0.3]) and result["q"][-1] == approx(0.045 + 0.21)


def pulse(x):
    return pyo.exp(-(((x - 0.513) / 1e-4) ** 2))


@pytest.mark.parametrize("options", [{}, {"method": "trapezoid", "step": 0.3}], ids=["radau", "long steps"])
def test_a_brief_change_of_price_is_not_missed(options):
    result = simulate(ramp(two_suppliers(lambda x, m: 1.5 - pulse(x)), lambda b: b.first), **options)
    half = 1e-4 * math.log(2) ** 0.5
    assert result.proved and times(result) == approx([0.513 - half, 0.513 + half], abs=1e-10)


def test_a_brief_demand_that_changes_no_basis_reaches_the_states():
    result = simulate(ramp(two_suppliers(lambda x, m: 0.5, lambda x, m: 0.1 + pulse(x), 2), lambda b: b.first))
    assert result.proved and not result.events
    assert result["q"][-1] - 0.1 == approx(1e-4 * math.pi**0.5, rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"method": "trapezoid", "step": 0.3}, {"proof": "none"}], ids=str)
def test_an_infeasible_problem_ends_the_run_at_that_time(options):
    with pytest.raises(SimulationError, match="lp is infeasible") as caught:
        simulate(ramp(two_suppliers(lambda x, m: 0.5, lambda x, m: 3 * x, 1), lambda b: b.second), **options)
    partial = caught.value.partial
    assert caught.value.time == approx(2 / 3, abs=1e-12) and times(partial) == approx([1 / 3])
    assert [partial["q"][-1], partial["lp[:].first"][-1]] == approx([1 / 6, 1])


def test_a_brief_spell_of_infeasibility_is_not_missed():
    with pytest.raises(SimulationError, match="lp is infeasible") as caught:
        simulate(ramp(two_suppliers(lambda x, m: 0.5, lambda x, m: 1.5 + pulse(x))))
    assert caught.value.time == approx(0.513 - 1e-4 * math.log(2) ** 0.5, abs=1e-10)


@pytest.mark.parametrize(
    ("fill", "phrase", "time"),
    [
        (two_suppliers(lambda x, m: 0.5, lambda x, m: 3 + x), "lp is infeasible", 0),
        (two_suppliers(lambda x, m: -1 - x, most=None), "lp is unbounded", 0),
        (two_suppliers(lambda x, m: 0.7 - x, most=None), "lp is unbounded", 0.7),
        (two_suppliers(lambda x, m: pyo.log(x - 1)), "not a finite number", 0),
        (two_suppliers(lambda x, m: pyo.sqrt(0.6 - x)), "domain", 0.6),
    ],
)
def test_a_problem_without_a_solution_says_why(fill, phrase, time):
    with pytest.raises(SimulationError, match=phrase) as caught:
        simulate(ramp(fill, lambda b: b.first))
    assert caught.value.time == approx(time, abs=1e-9)


def parallel_routes(b, x, m):
    b.left, b.right, b.both = (pyo.Var(bounds=(0, 5)) for _ in range(3))
    b.join = pyo.Constraint(expr=b.both == b.left + b.right)
    b.supply = pyo.Constraint(expr=b.both <= 1 + x)
    b.gain = pyo.Objective(expr=b.both, sense=pyo.maximize)


def test_only_a_used_decision_must_be_unique():
    result = simulate(ramp(parallel_routes, lambda b: b.both))
    assert result["lp[:].left"] + result["lp[:].right"] == approx(1 + result.t)
    with pytest.warns(DaeoWarning, match=r"not unique.*lp\[:\].left"):
        assert simulate(ramp(parallel_routes, lambda b: b.left)).proved


def test_a_tie_that_the_constraints_block_is_no_cause_for_a_warning():
    def fill(b, x, m):
        parallel_routes(b, x, m)
        b.closed = pyo.ConstraintList(rule=[b.right <= b.both - b.left - b.right, b.left >= b.both])

    assert simulate(ramp(fill, lambda b: b.right + b.left))["q"][-1] == approx(1.5)


@pytest.mark.parametrize("order", [1, -1])
def test_objectives_count_in_the_order_of_declaration(order):
    def fill(b, x, m):
        parallel_routes(b, x, m)
        b.part = pyo.Block()
        b.part.spare = pyo.Objective(expr=order * b.left)
        b.another = pyo.Objective(expr=order * b.right)

    assert simulate(ramp(fill, lambda b: b.left))["q"][-1] == approx(0 if order > 0 else 1.5)


@pytest.mark.parametrize(
    ("premium", "total"),
    [
        (lambda x: pyo.Expr_if(x <= 0.3, 1, pyo.Expr_if(x <= 0.8, 0, 1)), 0.5),
        (lambda x: x**2, 0),
        (lambda x: 2 * x / (2 + 2 * x) - x / (1 + x), 1),
    ],
    ids=["for a while", "for an instant", "in disguise"],
)
def test_a_later_objective_decides_while_an_earlier_one_ties(premium, total):
    def fill(b, x, m):
        two_suppliers(lambda x, m: 1 + premium(x))(b, x, m)
        b.loyalty = pyo.Objective(expr=b.second)

    result = simulate(ramp(fill, lambda b: b.first))
    assert result.proved and result["q"][-1] == approx(total, abs=1e-9)


def test_prices_that_tie_as_decimals_leave_the_choice_to_the_next_objective():
    def fill(b, x, m, sign):
        b.one, b.two, b.direct = (pyo.Var(bounds=(0, 1)) for _ in range(3))
        b.rows = pyo.ConstraintList(rule=[b.one == b.two, b.two + b.direct == x])
        b.cost = pyo.Objective(expr=0.1 * b.one + 0.2 * b.two + 0.3 * b.direct)
        b.then = pyo.Objective(expr=sign * b.direct)

    for sign, total in ((1, 0), (-1, 0.5)):
        assert simulate(ramp(lambda *a, s=sign: fill(*a, s), lambda b: b.direct))["q"][-1] == approx(total)
