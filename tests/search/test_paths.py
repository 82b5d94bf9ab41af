"""Proofs along a path of the parameters: they pass where the claim holds, and never beyond a dip."""

import copy
import math

import casadi as ca
import numpy as np
import pytest

from pyomo_daeo.search.limits import Limits
from pyomo_daeo.search.problem import Problem
from pyomo_daeo.search.proof import Outcome, Search
from search_problems import multimodal, path_of

Y, Z, T = (ca.SX.sym(name) for name in "yzt")


def search(problem, path, gap=1e-9, max_gap=1e-9, max_boxes=200_000):
    box = np.full(problem.size, -2.0), np.full(problem.size, 2.0)
    return Search(problem, path, box, Limits(gap, max_boxes, max_gap))


def follow(problem, columns, active=(), fidelity=1e-3):
    """Prove that the KKT point near `columns(t)`, with the `active` rows, is global at every t."""
    flags = np.isin(np.arange(problem.rows + 2 * problem.size), active)
    return search(problem, path_of(lambda t: [t, *columns(t)])).above_branch(flags, fidelity, 0.0, None)


def bump(x, centre, width):
    return ca.exp(-(((x - centre) / width) ** 2))


def assert_stops_by(verdict, time, outcome=Outcome.LOWER):
    assert verdict.outcome is outcome
    assert verdict.checked_until <= time


@pytest.mark.parametrize("seed", range(16))
def test_a_level_is_proved_only_if_dense_sampling_stays_above_it(seed):
    random, size = np.random.default_rng(seed), 1 + seed % 2
    objective, p = multimodal(seed, size + 1), ca.SX.sym("p")
    knots = random.uniform(-1.5, 1.5, 13)
    path = path_of(lambda t: [knots[round(12 * t)]])
    problem = Problem(ca.vertcat(Y, Z)[:size], p, objective([p, Y, Z][: size + 1]), timed=True)

    times = np.linspace(0, 1, 401)
    axes = [[path.at(t)[0] for t in times], *[np.linspace(-2, 2, 1001 if size == 1 else 41)] * size]
    values = objective(np.meshgrid(*axes, indexing="ij"), np).reshape(len(times), -1).min(axis=1)
    for level in (values.min() + 1e-8, np.median(values)):
        verdict = search(problem, path).above_level(level)
        assert_stops_by(verdict, times[values < level - 2e-9][0])
        assert objective([*path.at(verdict.time), *verdict.point], np) < level
    assert search(problem, path).above_level(values.min() - 5).outcome is Outcome.PROVED


@pytest.mark.parametrize("seed", range(24))
def test_a_thin_and_brief_dip_is_found_and_a_near_miss_is_passed(seed):
    random = np.random.default_rng(seed)
    when, where = random.uniform(0.1, 0.9), random.choice([-1, 1]) * 10 ** random.uniform(-1.5, 0)
    brief, thin = 10 ** random.uniform(-6, -2, 2) * [1, abs(where)]
    offset = Y - 0.8 * ca.sin(3 * T)
    bowl = offset**2 + (Z - T * Y) ** 2 + 5 * ca.sin(7 * T)
    dip = where**2 * bump(T, when, brief) * bump(offset, where, thin)

    def prove(depth):
        problem = Problem(ca.vertcat(Y, Z), T, bowl - depth * dip, timed=True)
        return follow(problem, lambda t: 0.8 * math.sin(3 * t) * np.array([1, t]))

    verdict = prove(1 + 1e-4)
    assert_stops_by(verdict, when)
    assert abs(verdict.time - when) < brief
    assert prove(0.9).outcome is Outcome.PROVED


@pytest.mark.parametrize("depth", [-1e-7, 1e-7])
@pytest.mark.parametrize("when", [0.123, 0.5, 0.77])
def test_a_rival_that_barely_overtakes(when, depth):
    tilt = (T - when) ** 2 - depth
    problem = Problem(Y, T, (1 - Y**2) ** 2 - tilt * ca.sin(math.pi * Y / 2), timed=True)
    verdict = follow(problem, lambda t: [1.0])
    if depth > 0:
        assert_stops_by(verdict, when - 0.9 * math.sqrt(depth))
    else:
        assert verdict.outcome is Outcome.PROVED


@pytest.mark.parametrize("when", [0.001, 0.999])
def test_a_dip_at_either_end_of_the_path_is_found(when):
    margin = T - when if when < 0.5 else when - T
    verdict = search(Problem(Y, T, Y * Y - 2 * Y + 1 + margin, timed=True), path_of(lambda t: [t])).above_level()
    assert_stops_by(verdict, 0.0 if when < 0.5 else when)


def guard_cases(excursion):
    """Problems whose mode holds while the excursion is below 1, each with its guess and its active rows."""
    return {
        "free decision": (Problem(Y, T, (Y - 2 * excursion) ** 2, timed=True), [0], []),
        "bound's multiplier": (Problem(Y, T, Y * (1 - excursion), timed=True), [-2], [0]),
        "slack": (Problem(Y, T, Y**2, inequalities=[Y + excursion - 1], timed=True), [0, 0], []),
        "multiplier": (Problem(Y, T, Y**2 + Y * (excursion - 1), inequalities=[Y], timed=True), [0, 1], [0]),
    }


@pytest.mark.parametrize("name", guard_cases(T))
@pytest.mark.parametrize("when, brief", [(0.3, 1e-2), (0.617, 1e-5)])
def test_a_briefly_violated_guard_is_found(name, when, brief):
    def prove(height):
        problem, guess, active = guard_cases(height * bump(T, when, brief))[name]
        return follow(problem, lambda t: guess, active, fidelity=math.inf)

    verdict = prove(1.001)
    assert verdict.outcome in (Outcome.LEFT_MODE, Outcome.LOWER)
    assert verdict.checked_until <= when
    assert abs(verdict.time - when) < brief
    assert prove(0.9).outcome is Outcome.PROVED


@pytest.mark.parametrize("root, bound, row", [(ca.sqrt(Y + 2), -2, 0), ((2 - Y) ** 0.6, 2, 1)])
def test_a_minimiser_on_a_bound_with_an_infinite_slope(root, bound, row):
    def prove(objective):
        return follow(Problem(Y, T, objective, timed=True), lambda t: [bound], [row])

    assert prove(root + 0.1 * T * Y).outcome is Outcome.PROVED
    for when in (0.5, 0.6):
        verdict = prove((when - T) * root)
        assert verdict.outcome in (Outcome.LEFT_MODE, Outcome.LOWER)
        assert verdict.checked_until <= when + 1e-12


def test_a_feasible_piece_that_opens_briefly_is_found():
    def prove(height):
        door = (Y - 1) ** 2 * ((Y + 1) ** 2 + 1 - height * bump(T, 0.4, 1e-4)) - 0.01
        problem = Problem(Y, T, Y**2 - 2 * Y - 10 * bump(Y, -1, 0.1), inequalities=[door], timed=True)
        return follow(problem, lambda t: [1, 0])

    assert_stops_by(prove(1.0), 0.4)
    assert prove(0.99).outcome is Outcome.PROVED


def test_a_guess_that_ends_on_another_kkt_point_is_refused():
    # On the unit circle y is least at -1, with the multiplier 1/2, and greatest at 1, with -1/2.
    problem = Problem(ca.vertcat(Y, Z), T, Y, [Y**2 + Z**2 - 1], timed=True)
    assert follow(problem, lambda t: [-1, 0, 0.5], [0]).outcome is Outcome.PROVED
    verdict = follow(problem, lambda t: [-1, 0, 0.5] if t < 0.8 else [1, 0, -0.5], [0])
    assert verdict.outcome is not Outcome.PROVED


@pytest.mark.parametrize("where", [0.01, 0.3, -1.2])
def test_an_anchor_covers_its_own_well_only(where):
    def prove(depth):
        offset = Y - 0.5 * T
        dip = depth * where**2 * bump(T, 0.6, 1e-3) * bump(offset, where, 1e-4)
        problem = Problem(Y, T, offset**2 - dip, timed=True, anchors=[0.5 * T])
        return search(problem, path_of(lambda t: [t])).above_level()

    assert_stops_by(prove(1.001), 0.6)
    assert prove(0.9).outcome is Outcome.PROVED


def sign_of(expression):
    """Search time alone, allowing whatever the rounding error is."""
    problem = Problem(ca.SX(0, 1), T, expression, timed=True)
    return search(problem, path_of(lambda t: [t]), gap=0.0, max_gap=math.inf).above_level()


def test_a_steep_rise_later_hides_no_dip():
    assert_stops_by(sign_of(1 + ca.exp(100 * (T - 0.2)) - 1.001 * bump(T, 0.05, 1e-3)), 0.05)


def test_a_long_search_does_not_grow_lenient():
    waves = 1.001 + ca.sin(20_000 * T) * ca.cos(7000 * T) + 0.1 * ca.sin(9000 * T) * (1 + ca.sin(9000 * T)) + 0.025
    assert sign_of(waves).outcome is Outcome.PROVED
    assert_stops_by(sign_of(waves - 3 * bump(T, 0.97, 1e-6)), 0.97)


def test_kinks_in_time_are_bounded():
    assert sign_of(ca.fmin(ca.fabs(T - 0.3) + 1e-6, 1 - T + 1e-6)).outcome is Outcome.PROVED
    assert_stops_by(sign_of(ca.fmin(ca.fabs(T - 0.3) - 1e-6, 1.1 - T)), 0.3)


def test_a_problem_without_rates_refuses_a_path():
    with pytest.raises(ValueError, match="timed"):
        search(Problem(Y, T, Y**2 + T), path_of(lambda t: [t])).above_level()


def test_a_copied_problem_owns_its_program():
    program = Problem(Y, T, Y**2 + T).program
    twin = copy.deepcopy(program)
    assert twin._table[0] == twin.code.ctypes.data != program.code.ctypes.data


P = ca.SX.sym("p")


def blurred(columns, radii):
    """A path of four pieces whose first column is known only to within each piece's radius."""
    path = path_of(columns)
    return path._replace(radii=np.outer(radii, np.eye(path.coefficients.shape[2])[0]))


def radius_cases():
    """Each holds while p > 0: a problem, its guess, and its active rows, or None for a proof of the level 0."""
    return {
        "sign": (Problem(ca.SX(0, 1), P, P, timed=True), [], None),
        "rival": (Problem(Y, P, (1 - Y**2) ** 2 - P * ca.sin(math.pi * Y / 2), timed=True), [1.0], []),
        "anchor": (Problem(Y, P, Y**2 * ((Y - 1) ** 2 + P), timed=True, anchors=[0 * P]), [], None),
        "free decision": (Problem(Y, P, (Y - 2 + P) ** 2, timed=True), [1.9], []),
        "bound's multiplier": (Problem(Y, P, P * Y, timed=True), [-2.0], [0]),
        "slack": (Problem(Y, P, Y**2, inequalities=[Y - P], timed=True), [0, 0], []),
        "multiplier": (Problem(Y, P, Y**2 - P * Y, inequalities=[Y], timed=True), [0, 0.1], [0]),
    }


@pytest.mark.parametrize("name", radius_cases())
def test_a_proof_covers_the_radii_or_blames_them_at_once(name):
    problem, guess, active = radius_cases()[name]

    def prove(radii, last=0.1):
        run = search(problem, blurred(lambda t: [0.1 + (last - 0.1) * t, *guess], radii), gap=0.0, max_gap=1e-3)
        flags = np.isin(np.arange(problem.rows + 2 * problem.size), active or [])
        return run.above_level() if active is None else run.above_branch(flags, math.inf, 0.0, None)

    verdict = prove([0.0, 1e-3, 1e-3, 0.0])
    assert verdict.outcome is Outcome.PROVED
    assert verdict.gap < 1e-12
    for radius, last in ((0.1001, 0.1), (0.11, 0.11), (1e-6, -0.1 * 0.4 / 0.6)):
        verdict = prove([0.0, 0.0, radius, 0.0], last)
        assert verdict.outcome is Outcome.BLURRED or (last < 0 and verdict.outcome is not Outcome.PROVED)
        assert verdict.checked_until <= (0.6 if last < 0 else 0.5) and verdict.time > 0.5
        assert verdict.boxes < 2000


def test_pieces_and_columns_keep_their_radii():
    part = blurred(lambda t: [t, 2 * t], [1.0, 2.0, 3.0, 4.0]).pieces(1, 3).columns([1, 0])
    assert part.times.tolist() == [0.25, 0.5, 0.75]
    assert part.radii.tolist() == [[0, 2], [0, 3]]
    assert part.at(0.6) == pytest.approx([1.2, 0.6])


def test_an_understated_slope_rules_nothing_out():
    # With 100 y added, it has the anchor at 2 and a lower well at 1. By itself it falls all the way to the anchor.
    problem = Problem(Y, P, (Y - 2) ** 2 * ((Y - 1) ** 2 - 1e-3) - P * Y, timed=True, anchors=[2 + 0 * P])
    run = Search(problem, path_of(lambda t: [100.0]), ([0.0], [2.0]), Limits(1e-9))
    run.understate([0])
    assert run.above_level().outcome is Outcome.LOWER


@pytest.mark.parametrize("depth", [-1e-7, 1e-7])
def test_a_well_that_moves_with_cancelling_rates(depth):
    # The rate vanishes along the floor of a second well, whose depth peaks briefly.
    rival = (Y**2 - 2 * Y * T + T**2) + 1e-6 - (1e-6 + depth) * bump(T, 0.37, 0.02)
    verdict = search(Problem(Y, T, rival, timed=True), path_of(lambda t: [t])).above_level()
    assert verdict.outcome is (Outcome.PROVED if depth < 0 else Outcome.LOWER)
    assert depth < 0 or verdict.checked_until < 0.37
