"""The search along a path, against the models' own potentials. Its bounds run as plain Python."""

import casadi as ca
import numpy as np
import pytest

from pyomo_daeo.search.path import Path
from pyomo_daeo.thermo import NRTL, UNIFAC, UNIQUAC, Wilson
from pyomo_daeo.thermo.models.terms import ProductTerm, Terms
from pyomo_daeo.thermo.simplex import anchors
from pyomo_daeo.thermo.simplex import surface as data
from pyomo_daeo.thermo.simplex.expansion import expand
from pyomo_daeo.thermo.simplex.loop import LOWER, PROVED
from pyomo_daeo.thermo.simplex.moving import MovingSearch, moving_tape
from pyomo_daeo.thermo.simplex.span import BLURRED
from random_potentials import T, random_search

each_model = pytest.mark.parametrize("model", [NRTL, UNIQUAC, Wilson, UNIFAC])


class Liquid:
    """Its temperature is a curved function of the path's first column."""

    def __init__(self, model, size, random):
        kind, state, n = random_search(model, size, random).kind, ca.SX.sym("state"), ca.SX.sym("n", size)
        temperature = T + 40 * ca.sin(state)
        terms = kind.scaled_terms(temperature)
        self.sizes, self.search = terms.sizes, MovingSearch(terms, moving_tape(terms, state))
        gibbs = kind.scaled_potential(n, ca.SX(0), temperature, ca.SX(1e5), kind) + ca.dot(n, ca.log(n))
        self._function = ca.Function("gibbs", [n, state], [gibbs, ca.gradient(gibbs, n)])

    def gibbs(self, n, state):
        return self._function(n, state)[0].full().ravel()

    def potentials(self, n, state):
        return self._function(n, state)[1].full().ravel()


def wavy_path(start, moves, random, radii=0.0):
    """Two pieces of unequal length."""
    nodes, bulges = start + moves * random.uniform(-1, 1, (3, len(start))), random.uniform(-1, 1, (2, 2, len(start)))
    coefficients = np.concatenate([np.stack([nodes[:-1], nodes[1:]], axis=1), moves * bulges], axis=1)
    return Path(np.array([1.0, 2.0, 4.0]), coefficients, np.tile(radii * moves, (2, 1)))


def straight_path(start, moves, random):
    ends = start + np.outer([-1, 1], moves * random.uniform(-1, 1, len(start)))
    return Path(np.array([1.0, 4.0]), np.vstack([ends, 0 * ends])[None], np.zeros((1, len(start))))


def within_radii(path, time, random):
    return path.at(time) + path.radii[0] * random.choice([-1, 1], path.radii.shape[1])


def lower_value(surface, n):
    surface.vectors[data.POINT, :-1] = n
    return expand(surface) - surface.vectors[data.SLACK, :-1] @ n


@each_model
def test_the_chord_between_the_sides_is_below_the_distance(model):
    random = np.random.default_rng(0)
    for size in (2, 3, 4):
        liquid = Liquid(model, size, random)
        for case in range(12):
            start = np.append(random.uniform(-1, 1), 10 ** random.uniform(-3, 0, size))
            moves = 10 ** random.uniform(-2, -0.7) * np.append(1, start[1:] * (case % 4 > 1))
            path = wavy_path(start, moves, random, 0.1) if case % 2 else straight_path(start, moves, random)
            liquid.search.prove(path, 0, 0.0, 1)
            for n in (random.dirichlet(np.full(size, 0.5), 4) + 1e-30) / liquid.sizes:
                early, late = (lower_value(surface, n) for surface in liquid.search._sides)
                for share in np.linspace(0, 1, 7):
                    state, *activities = within_radii(path, 1 + 3 * share, random)
                    distance = liquid.gibbs(n, state)[0] - n @ np.log(activities)
                    assert distance - 1 < (1 - share) * early + share * late <= distance + 1e-13


@pytest.mark.parametrize("is_mean", [False, True])
def test_the_chord_allows_for_the_curvature_of_terms_whose_data_are_straight(is_mean):
    random, state = np.random.default_rng(3), ca.SX.sym("state")
    for _ in range(10):
        factors, (weights, values) = random.uniform(-1, 1, 2), (2 + state * random.uniform(-1, 1, 2) for _ in range(2))
        terms = Terms(np.ones(2), ca.SX.zeros(2), [ProductTerm(factors, weights, values if is_mean else None)])
        search, n = MovingSearch(terms, moving_tape(terms, state)), random.dirichlet([3, 3])
        search.prove(straight_path(np.array([0.0, 1, 1]), np.array([1, 0, 0]), random), 0, 0.0, 1)
        at_middle = n @ np.log(n) + factors @ n * (2 if is_mean else np.log(2))
        assert at_middle - 1 < np.mean([lower_value(surface, n) for surface in search._sides]) <= at_middle


@each_model
def test_an_anchors_quadratic_is_below_its_remainder(model, monkeypatch):
    random, matrices = np.random.default_rng(1), []
    monkeypatch.setattr(anchors, "is_semidefinite", lambda matrix, size: matrices.append(matrix[:size, :size].copy()))
    for size in (2, 3, 4):
        liquid = Liquid(model, size, random)
        for _ in range(12):
            x, reach = 0.02 / size + 0.98 * random.dirichlet(np.full(size, 0.7)), 10 ** random.uniform(-3, -1)
            path = wavy_path(np.array([0.0, *np.ones(size), *x]), reach * np.array([1, *0 * x, *x]), random)
            path.coefficients[:, :, -size + x.argmax()] += [1, 1, 0, 0] - path.coefficients[:, :, -size:].sum(axis=2)
            liquid.search.prove(path, 1, 0.0, 1)
            share, centre = 10 ** random.uniform(-3, 0), random.dirichlet(np.ones(size))
            n = ((1 - share) * centre + share * random.dirichlet(np.full(size, 0.3), 100) + 1e-30) / liquid.sizes
            box = np.array([n.min(axis=0), n.max(axis=0)])
            anchors.is_held(liquid.search._sides[0], liquid.search._anchors, 0, box, 1.0)
            entropy = liquid.search._sides[0].vectors[data.ENTROPY, :size]
            matrix = np.tril(matrices[-1]) + np.tril(matrices[-1], -1).T - np.diag(entropy)
            for view in map(path.at, np.linspace(1, 4, 7)):
                anchor = view[-size:] / (view[-size:] @ liquid.sizes)
                remainder, steps = liquid.gibbs(n.T, view[0]) - n @ liquid.potentials(anchor, view[0]), n - anchor
                of_entropy = n * np.log(n / anchor) - steps
                assert (entropy * steps**2 / 2 <= of_entropy + 1e-14).all()
                assert (((steps @ matrix) * steps).sum(axis=1) / 2 <= remainder - of_entropy.sum(axis=1) + 1e-8).all()


@pytest.mark.parametrize(("change", "is_held"), [(0.1, True), (0.51, False)])
def test_an_anchor_holds_only_while_it_is_stable(change, is_held):
    """In F = sum n ln n + A n1 n2, equal parts are a minimum up to A = 2. Here A passes through 1.5."""
    state = ca.SX.sym("A")
    terms = Terms(np.ones(2), ca.SX.zeros(2), [ProductTerm(np.eye(2)[0], ca.SX.ones(2), ca.vertcat(0, state))])
    search, ends = MovingSearch(terms, moving_tape(terms, state)), np.array([[1.5, 1, 1, 0.5, 0.5]] * 2)
    ends[:, 0] += [-change, change]
    search.prove(Path(np.array([0.0, 1.0]), np.vstack([ends, 0 * ends])[None]), 1, 0.0, 1)
    box = np.array([[0.499, 0.499], [0.501, 0.501]])
    assert anchors.is_held(search._sides[0], search._anchors, 0, box, 1.0) == is_held


@each_model
def test_a_plane_is_proved_only_if_it_never_rises_above_the_liquid(model):
    random, shares = np.random.default_rng(2), 1 / (1 + np.exp(np.linspace(-25, 25, 2001)))
    n, times = np.array([shares, shares[::-1]]), np.linspace(1, 4, 61)
    for _ in range(3):
        liquid = Liquid(model, 2, random)
        path = wavy_path(np.array([0.0, 0.5, 0.5]), np.array([0.3, 0.1, 0.1]), random)
        depths = [(liquid.gibbs(n, view[0]) - np.log(view[1:]) @ n).min() for view in map(path.at, times)]

        def reach(height, radius=0.0, path=path, depths=depths, liquid=liquid):
            scale = np.append(1, np.full(2, np.exp(min(depths) - height)))
            moved = Path(path.times, path.coefficients * scale, np.tile(radius * scale, (2, 1)))
            return liquid.search.prove(moved, 0, 1e-9, 100_000)

        assert reach(2e-3).outcome == PROVED
        assert reach(2e-3, radius=2e-3).outcome == BLURRED
        assert reach(-1e-6).outcome == LOWER and reach(-1e-6).until <= times[np.argmin(depths)]
