"""DAEOs with known answers, inside and outside the assumptions of the theory."""

import math
import warnings

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

from argmin_cases import CASES, LN2, daeo, final, follow, scalar, times, two_wells, wells
from pyomo_daeo import DaeoWarning, ModelError, SimulationError, simulate

pytestmark = pytest.mark.filterwarnings("error")


def assert_matches(result, case, tolerance=1e-6):
    assert result.proved
    assert times(result, "jump") == pytest.approx(case.jumps, abs=tolerance)
    assert times(result, "bound") == pytest.approx(list(case.bounds), abs=tolerance)
    assert final(result, len(case.end)) == pytest.approx(case.end, abs=tolerance)


@pytest.mark.parametrize("name", CASES)
def test_known_answer(name):
    assert_matches(simulate(CASES[name].build(), rtol=1e-9), CASES[name])


@pytest.mark.parametrize("name", ["there_and_back", "brief_well"])
def test_jumps_inside_one_long_step(name):
    assert_matches(simulate(CASES[name].build(), method="trapezoid", step=0.3), CASES[name])


def test_searching_at_the_steps_alone_misses_them_and_claims_no_proof():
    result = simulate(CASES["there_and_back"].build(), method="trapezoid", step=0.3, proof="steps")
    assert (result.events, result.proved, result.unproved) == ([], False, [(0, 1)])


@pytest.mark.parametrize("proof", ["steps", "none"])
@pytest.mark.parametrize("name", ["griewank", "clamp", "diet", "dead_band"])
def test_cheaper_modes_find_lasting_events(name, proof):
    result, case = simulate(CASES[name].build(), proof=proof), CASES[name]
    assert times(result, "jump") + times(result, "bound") == pytest.approx([*case.jumps, *case.bounds], abs=1e-6)
    assert not result.proved


def test_same_input_same_output():
    first, second = (simulate(CASES["himmelblau"].build()) for _ in range(2))
    assert np.array_equal(first.t, second.t)
    assert np.array_equal(first["inner[:].y[0]"], second["inner[:].y[0]"])


@pytest.mark.parametrize("k", [1e-6, 1e6])
@pytest.mark.parametrize("what", ["time", "state", "decision", "objective"])
@pytest.mark.parametrize("name", ["griewank", "dead_band"])
def test_units_change_no_event(name, what, k):
    kt, kx, ky, kh = (k if what == scaled else 1 for scaled in ("time", "state", "decision", "objective"))
    drift, ripple, reach, x0, end = (0, 1, 10, 1, 2) if name == "griewank" else (-2, 0, 5, 1.5, 2.1)
    model = scalar(
        lambda t, x, y: (y / ky + drift) * kx / kt,
        lambda t, x, y: kh * ((y / ky - x / kx) ** 2 + ripple * pyo.sin(5 * y / ky)),
        (-reach * ky, reach * ky),
        x0 * kx,
        end * kt,
        lambda t, x, y: [] if ripple else [y**2 >= ky**2],
    )
    result, case = simulate(model, rtol=1e-9), CASES[name]
    assert result.proved
    assert [event.time / kt for event in result.events] == pytest.approx(sorted([*case.jumps, *case.bounds]), abs=1e-8)
    assert final(result)[0] / kx == pytest.approx(case.end[0], abs=1e-8)


@pytest.mark.parametrize(
    "spoil", [lambda t, h: h + 1e5, lambda t, h: (h + 1e5) * (1 + t), lambda t, h: pyo.sqrt(h + 1e5)]
)
def test_an_offset_changes_no_event(spoil):
    model = scalar(follow, lambda t, x, y: spoil(t, wells(y, (t - 0.5) ** 2 - 1e-6)), (-2, 2), 0, 1)
    assert_matches(simulate(model), CASES["there_and_back"])


@pytest.mark.parametrize("reach", [2, 1e2, 1e4, 1e6])
def test_default_gap_sees_a_shallow_dip_however_wide_the_bounds(reach):
    result = simulate(scalar(follow, lambda t, x, y: wells(y, (t - 0.5) ** 2 - 1e-8), (-reach, reach), 0, 1))
    assert result.proved
    assert times(result, "jump") == pytest.approx([0.4999, 0.5001], abs=1e-9)


def pulse(t):
    return pyo.exp(-(((t - 0.513) / 0.001) ** 2))


def mixing(y, a):
    return y * pyo.log(y) + (1 - y) * pyo.log(1 - y) + a * y * (1 - y)


def binodal(a):
    """The lower of the two minimisers of `mixing`, a fixed point of y = 1 / (1 + exp(a (1 - 2 y)))."""
    y = 0.0
    for _ in range(200):
        y = 1 / (1 + math.exp(a * (1 - 2 * y)))
    return y


# x' = y from x = 0 over [0, 1]: the objective, the bounds, the constraints, the jumps and x(1).
QUADRATURES = {
    "brief excursion of a convex problem": (
        lambda t, y: (y - pulse(t)) ** 2,
        (-2, 2),
        None,
        [],
        1e-3 * math.pi**0.5,
    ),
    "brief flip of a linear cost": (
        lambda t, y: y * (1 - 2 * pulse(t)),
        (0, 1),
        None,
        [0.513 - 1e-3 * LN2**0.5, 0.513 + 1e-3 * LN2**0.5],
        2e-3 * LN2**0.5,
    ),
    "three wells tie at once": (
        lambda t, y: (y * (y * y - 1)) ** 2 + (t - 0.5) * pyo.sin(y * math.pi / 2),
        (-2, 2),
        None,
        [0.5],
        0,
    ),
    "a tie at the end": (lambda t, y: wells(y, 1 - t), (-2, 2), None, [], 1),
    "many jumps": (
        lambda t, y: wells(y, pyo.cos(10 * math.pi * t)),
        (-2, 2),
        None,
        list(np.arange(0.05, 1, 0.1)),
        0,
    ),
    "entropy with traces": (lambda t, y: mixing(y, 20) + (t - 0.4) * y, (0, 1), None, [0.4], 0.4),
    "a logarithm that is undefined in part": (lambda t, y: y - (1 + t) * pyo.log(y), (-1, 4), None, [], 1.5),
    "a concave cost with an infinite slope": (lambda t, y: pyo.sqrt(y) - t * y, (0, 4), None, [0.5], 2),
    "a root of time": (lambda t, y: pyo.cosh(y - pyo.sqrt(t)), (-1, 4), None, [], 2 / 3),
    "a minimiser that moves infinitely fast": (
        lambda t, y: y**4 / 4 - (t - 0.4) * y,
        (-2, 2),
        None,
        [],
        0.75 * (0.6 ** (4 / 3) - 0.4 ** (4 / 3)),
    ),
    "infinite curvature at the start": (lambda t, y: y**1.5 - t * y, (0, 2), None, [], 4 / 27),
    "whole numbers, the last on a bound": (
        lambda t, y: (y - 3 * t) ** 2,
        (0, 3),
        lambda t, y: [pyo.sin(math.pi * y) == 0],
        [1 / 6, 1 / 2, 5 / 6],
        1.5,
    ),
    "a piece is born at a vertex": (
        lambda t, y: y,
        (-5, 5),
        lambda t, y: [y * y >= 1, y >= -4 * t],
        [0.25],
        -1.625,
    ),
    "a piece dies at a vertex": (
        lambda t, y: y,
        (-3, 3),
        lambda t, y: [y * y >= 1, y >= 2 * t - 2],
        [0.5],
        -0.25,
    ),
}


@pytest.mark.parametrize("name", QUADRATURES)
def test_awkward_problem(name):
    objective, bounds, constraints, jumps, end = QUADRATURES[name]
    limits = (lambda t, x, y: constraints(t, y)) if constraints else (lambda t, x, y: [])
    result = simulate(scalar(follow, lambda t, x, y: objective(t, y), bounds, 0, 1, limits), rtol=1e-8)
    assert result.proved
    assert times(result, "jump") == pytest.approx(jumps, abs=1e-8)
    assert final(result)[0] == pytest.approx(end, abs=1e-8)


@pytest.mark.parametrize("a", [3, 20])
def test_jump_between_the_ends_of_a_tie_line(a):
    (event,) = simulate(scalar(follow, lambda t, x, y: mixing(y, a) + (t - 0.4) * y, (0, 1), 0, 1)).events
    assert 1 - event.before["inner[:].y[0]"] == pytest.approx(binodal(a), rel=1e-6)
    assert event.after["inner[:].y[0]"] == pytest.approx(binodal(a), rel=1e-6)


@pytest.mark.parametrize("scale", [lambda t, x, h: h, lambda t, x, h: (2 + t) * h / (100 + x[0])])
def test_independent_decisions_are_searched_apart(scale):
    def objective(t, x, y):
        return scale(t, x, sum(wells(value, 0.05 + 0.1 * (i // 2) - t) for i, value in enumerate(y)))

    result = simulate(daeo(lambda t, x, y: [sum(y)], objective, [(-2, 2)] * 20, [0], 1))
    assert result.proved
    assert times(result, "jump") == pytest.approx(np.arange(0.05, 1, 0.1))
    assert result.stats["boxes"] < 2**20 / 100  # there are 2^20 local minima


def turning_cost(t, x, y):
    return -pyo.cos(t) * y[0] - pyo.sin(t) * y[1]


def test_linear_program_with_degenerate_vertices():
    def limits(t, x, y):
        return [y[0] + y[1] <= 2, y[0] - y[1] <= 1, 2 * y[0] + y[1] <= 3]

    result = simulate(daeo(lambda t, x, y: [y[0]], turning_cost, [(0, 1)] * 2, [0], 6, limits))
    assert result.proved
    assert [event.time for event in result.events] == pytest.approx(math.pi * np.array([0.5, 1, 1.5]))
    assert final(result)[0] == pytest.approx(6 - math.pi)


def test_bounds_that_only_a_linear_program_reveals():
    def limits(t, x, y):
        return [a * y[0] + b * y[1] <= 1 + t for a in (-1, 1) for b in (-1, 1)]

    result = simulate(daeo(lambda t, x, y: [y[0]], turning_cost, [(None, None)] * 2, [0], 2, limits))
    assert result.proved
    assert times(result, "jump") == pytest.approx([math.pi / 4])
    assert final(result)[0] == pytest.approx(math.pi / 4 + math.pi**2 / 32)


def test_repeated_constraints():
    def limits(t, x, y):
        return [y[0] <= 1 / (1 + x[0]), 2 * y[0] <= 2 / (1 + x[0]), y[0] == y[1], 3 * y[0] == 3 * y[1]]

    result = simulate(daeo(lambda t, x, y: [y[0]], lambda t, x, y: -y[0] - y[1], [(0, None)] * 2, [0], 1.5, limits))
    assert result.proved
    assert final(result)[0] == pytest.approx(1)


def test_substrate_that_runs_out_leaves_the_problem_feasible():
    def limits(t, x, y):
        return [y[0] <= 10 * x[0] / (1e-3 + x[0]), y[1] == 0.1 * y[0]]

    model = daeo(
        lambda t, x, y: [-y[0] * x[1], y[1] * x[1]],
        lambda t, x, y: -y[1],
        [(0, 1000)] * 2,
        [10, 0.01],
        30,
        limits,
    )
    result = simulate(model)
    assert result.proved
    assert final(result, 2) == pytest.approx([0, 1.01], abs=1e-6)


def test_branches_of_a_hyperbola():
    def objective(t, x, y):
        return (y[0] - pyo.cos(t)) ** 2 + (y[1] - 0.5) ** 2

    result = simulate(
        daeo(lambda t, x, y: [y[0]], objective, [(-3, 3)] * 2, [0], 3, lambda t, x, y: [y[0] * y[1] == 1])
    )
    assert result.proved
    assert times(result, "jump") == pytest.approx([2 * math.pi / 3])  # where the target crosses y0 + y1 = 0


def test_sliding():
    result = simulate(scalar(lambda t, x, y: -y, lambda t, x, y: wells(y, x), (-2, 2), 1, 2))
    assert result.proved
    assert times(result, "slide_begins") == pytest.approx([1])
    assert final(result) == pytest.approx([0], abs=1e-12)


@pytest.mark.parametrize(("options", "tolerance"), [({}, 1e-6), ({"method": "trapezoid", "step": 0.05}, 2e-3)])
def test_pitchfork(options, tolerance):
    ends = []
    for _ in range(2):
        with pytest.warns(DaeoWarning, match="not unique"):
            result = simulate(scalar(follow, lambda t, x, y: y**4 - (t - 0.5) * y**2, (-2, 2), 0, 1), **options)
        ends += final(result)
    assert ends[0] == ends[1]
    assert abs(ends[0]) == pytest.approx(1 / 6, abs=tolerance)
    assert result.proved and not result.events


def test_linear_program_with_a_level_edge_warns():
    model = daeo(
        lambda t, x, y: [y[0] + y[1]],
        lambda t, x, y: -y[0] - y[1],
        [(0, 1)] * 2,
        [0],
        1,
        lambda t, x, y: [y[0] + y[1] <= 0.5 + t],
    )
    with pytest.warns(DaeoWarning, match="not unique"):
        assert final(simulate(model))[0] == pytest.approx(1)


@pytest.mark.parametrize("mirror", [1, -1])
def test_tie_at_the_start(mirror):
    result = simulate(
        scalar(lambda t, x, y: -(2 + mirror * y) * x, lambda t, x, y: wells(mirror * y, x - 0.5), (-2, 2), 0.5, 1)
    )
    assert result.proved and not result.events
    assert final(result)[0] == pytest.approx(1 / (2 * math.e))


def test_blow_up():
    with pytest.raises(SimulationError, match="blow up") as caught:
        simulate(scalar(lambda t, x, y: x**2, lambda t, x, y: y**2, (-1, 1), 1, 2))
    assert caught.value.time == pytest.approx(1, abs=1e-5)
    assert caught.value.partial.value("x[:,0]", 0.5) == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize("limit", [lambda t, x, y: [y >= t], lambda t, x, y: [(y - 0.5) ** 2 <= 1 - t]])
def test_infeasible(limit):
    with pytest.raises(SimulationError, match="inner is infeasible") as caught:
        simulate(scalar(follow, follow, (0, 1), 0, 2, limit))
    assert caught.value.time == pytest.approx(1, abs=1e-6)


def test_infeasible_from_the_start():
    with pytest.raises(SimulationError, match="inner is infeasible") as caught:
        simulate(scalar(follow, follow, (0, 1), 0, 1, lambda t, x, y: [y * y >= 2]))
    assert caught.value.time == 0


@pytest.mark.parametrize("limit", [lambda t, x, y: [], lambda t, x, y: [y >= x]])
def test_no_bounds(limit):
    with pytest.raises(ModelError, match=r"inner\[:\].y\[0\] has no finite bounds"):
        simulate(scalar(follow, lambda t, x, y: pyo.exp(-y), (None, None), 0, 1, limit))


def test_budget_runs_out():
    case = CASES["himmelblau"]
    with pytest.warns(DaeoWarning, match="inner could not be proved") as caught:
        result = simulate(case.build(), max_boxes=20)
    assert len(caught) == 1
    assert not result.proved and result.unproved
    assert times(result, "jump") == pytest.approx(case.jumps, abs=1e-5)


def test_too_many_steps():
    with pytest.raises(SimulationError, match="max_steps") as caught:
        simulate(two_wells(), method="trapezoid", step=1e-3, max_steps=100)
    assert 0.1 <= caught.value.partial.t[-1] < 0.2


@pytest.mark.parametrize(("seed", "size"), [(0, 8), (1, 8), (4, 8), (8, 8), (0, 30), (1, 60)])
def test_random_degenerate_linear_program_agrees_with_highs(seed, size):
    warnings.filterwarnings("ignore", "The global minimiser of inner is not unique")
    random = np.random.default_rng(seed)

    def sparse(count, least):
        rows = random.integers(least, 3, (count, size)) * (random.random((count, size)) < 4 / size)
        return rows[rows.any(axis=1)]

    def dot(row, y):
        return sum(float(entry) * value for entry, value in zip(row, y, strict=True) if entry)

    balances, capacities = sparse(size // 2, -2), sparse(size // 2, 0)
    cost, drift, rates = random.integers(-3, 3, size), sparse(9, -2)[0], random.uniform(1, 3, len(capacities))

    def supplies(t, x):
        return [(1.1 + pyo.sin(rate * t)) * x / (1 + x) for rate in rates]

    def limits(t, x, y):
        held = [dot(row, y) <= supply for row, supply in zip(capacities, supplies(t, x[0]), strict=True)]
        return [dot(row, y) == 0 for row in balances] + held

    def objective(t, x, y):
        return dot(cost, y) + t * dot(drift, y)

    result = simulate(daeo(lambda t, x, y: [y[0] / 1000 - x[0] / 5], objective, [(0, 10)] * size, [1], 3, limits))
    assert result.proved
    for t in np.linspace(0, 3, 12):
        supply, zeros = supplies(t, result.value("x[:,0]", t)), np.zeros(len(balances))
        peer = linprog(cost + t * drift, capacities, supply, balances, zeros, bounds=(0, 10))
        assert result.value("inner[:].h", t) == pytest.approx(peer.fun, abs=1e-7)


def test_decisions_that_only_the_constraints_determine():
    def limits(t, x, y):
        return [y[1] + y[2] == 1 + t, y[1] == 2 * y[2]]

    result = simulate(daeo(lambda t, x, y: [y[2]], lambda t, x, y: (y[0] - t) ** 2, [(0, 5)] * 3, [0], 1, limits))
    assert result.proved
    assert final(result)[0] == pytest.approx(0.5)


def test_implied_bounds_follow_a_constraint_that_loosens():
    """y0 <= 10^(2 t) lets y1 reach a deep well near 50. Only a linear program bounds y1 and y2."""

    def limits(t, x, y):
        return [y[0] ** 2 <= 1e4**t, *(a * y[1] + b * y[2] <= y[0] for a in (1, -1) for b in (1, -1))]

    def objective(t, x, y):
        return 0.1 * y[1] ** 2 - 300 * pyo.exp(-((y[1] - 50) ** 2)) + y[2] ** 2 + 1e-3 * (y[0] - 99) ** 2

    result = simulate(daeo(lambda t, x, y: [1], objective, [(None, None)] * 3, [0], 1, limits))
    assert result.proved
    assert result["inner[:].y[1]"][[0, -1]] == pytest.approx([0, 49.98], abs=0.01)


@pytest.mark.parametrize("limit", [lambda t, x, y: [y[0] * y[1] <= 0], lambda t, x, y: [y[0] * y[1] == 0]])
def test_complementarity(limit):
    def objective(t, x, y):
        return (y[0] - t) ** 2 + (y[1] - 0.5) ** 2

    result = simulate(daeo(lambda t, x, y: [y[0]], objective, [(0, 2)] * 2, [0], 1, limit))
    assert result.proved
    assert times(result, "jump") == pytest.approx([0.5])
    assert final(result)[0] == pytest.approx(0.375)


@pytest.mark.parametrize("end", [1.3, 7.3])
def test_gap_stays_small_while_the_feasible_set_shrinks_to_a_point(end):
    with pytest.raises(SimulationError, match="inner is infeasible") as caught:
        simulate(scalar(follow, follow, (0, 1), 0, 2 * end, lambda t, x, y: [(y - 0.5) ** 2 <= 1 - t / end]))
    assert caught.value.partial.proved and caught.value.partial.stats["gap"] < 1e-6
