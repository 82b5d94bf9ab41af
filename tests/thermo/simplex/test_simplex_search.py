"""The bounds of the simplex search, run as plain Python, against the models' own potentials and the general search."""

import casadi as ca
import mpmath
import numpy as np
import pytest
from scipy.optimize import linprog

from phase_cases import gas_condensate, random_liquid
from pyomo_daeo.search.limits import Limits
from pyomo_daeo.thermo import NRTL, SRK, UNIFAC, UNIQUAC, Mixture, PengRobinson, Wilson
from pyomo_daeo.thermo.flash.stability import Plane
from pyomo_daeo.thermo.simplex import surface as data
from pyomo_daeo.thermo.simplex.bound import lower_bound
from pyomo_daeo.thermo.simplex.descent import descend
from pyomo_daeo.thermo.simplex.expansion import SHAPE_ERROR, entropy_shape, weight_range
from random_potentials import T, random_search

pytestmark = pytest.mark.filterwarnings("error::pyomo_daeo.errors.DaeoWarning")

P = 3e6
each_model = pytest.mark.parametrize("model", [NRTL, UNIQUAC, Wilson, UNIFAC, PengRobinson, SRK])


def objective(search):
    """Of (n, packing, mu), from the potential that the local solvers and the general search use."""
    n, packing, mu = ca.SX.sym("n", search.kind.size), ca.SX.sym("packing"), ca.SX.sym("mu", search.kind.size)
    value = search.kind.potential(n, packing, ca.SX(T), ca.SX(P), mu) + ca.dot(n, ca.log(n))
    function = ca.Function("objective", [n, packing, mu], [value])
    return lambda *arguments: function(*arguments).full().ravel()


def loaded(search, mu):
    search._simplex.prove(mu, T, P, 0.0, 1)
    return search._simplex._surface


def minorant(surface, box, steps):
    """The quadratic that the last bound took to be below the change of the objective."""
    size = box.shape[1]
    lower, point = np.tril(surface.matrices[data.CURVATURE, :size, :size]), surface.vectors[data.POINT, :size]
    entropy = [2 * entropy_shape(high / amount) / amount for high, amount in zip(box[1], point, strict=True)]
    curvature = lower + np.tril(lower, -1).T + np.diag(entropy)
    return steps @ surface.vectors[data.SLOPE, :size] + ((steps @ curvature) * steps).sum(axis=1) / 2


@each_model
@pytest.mark.filterwarnings("ignore:divide by zero")
def test_no_bound_is_above_the_potential_in_its_box(model):
    """Boxes of all widths, with the plane moved so that the lowest sample is just above or just below it."""
    random, granted = np.random.default_rng(1), 0
    for size in (2, 3, 4, 5):
        search = random_search(model, size, random)
        value, sizes = objective(search), loaded(search, np.zeros(size)).vectors[data.SIZES, :size]
        for _ in range(20):
            share, packing = 10 ** random.uniform(-1.5, 0), random.uniform(-3, 2) * search.kind.has_packing
            centre = random.dirichlet(np.full(size, 0.7)) + 1e-12
            n = ((1 - share) * centre + share * random.dirichlet(np.full(size, 0.3), 300)).T / sizes[:, None] + 1e-30
            mu = np.linalg.lstsq(n.T, value(n, packing, np.zeros(size)), rcond=None)[0]
            height = share**2 * random.choice([-0.001, 0.1, 1, 3, 10])
            mu += (value(n, packing, mu).min() - height) * sizes
            surface, box = loaded(search, mu), np.array([n.min(axis=1), n.max(axis=1)])
            assert data.load_packing(surface, packing, 0.0)
            point = n[:, random.integers(300)].copy()
            found = descend(surface, box, point)
            assert found == pytest.approx(value(point, packing, mu)[0], abs=1e-10)
            bound = max(lower_bound(surface, box, found, kept) for kept in (0.0, 0.5, 0.9, 0.99))
            assert bound <= height + 1e-11
            assert (value(n, packing, mu) >= found + minorant(surface, box, n.T - point) - 1e-10).all()
            granted += bound >= 0
    assert granted > 20


@pytest.mark.parametrize("model", [PengRobinson, SRK])
def test_the_bend_bounds_second_differences_in_the_packing(model):
    random = np.random.default_rng(2)
    search, mu = random_search(model, 3, random), np.zeros(3)
    surface, value = loaded(search, mu), objective(search)
    n = (random.dirichlet(np.full(3, 0.2), 200).T + 1e-30) / surface.vectors[data.SIZES, :3, None]
    for packing in np.linspace(-4, 3, 15):
        second = (value(n, packing - 0.01, mu) + value(n, packing + 0.01, mu) - 2 * value(n, packing, mu)) / 1e-4
        assert second.max() <= data.packing_bend(surface, packing - 0.01, packing + 0.01) < second.max() + 10


def test_the_range_of_a_linear_form_is_that_of_a_linear_program():
    random = np.random.default_rng(4)
    surface = loaded(random_search(UNIQUAC, 4, random), np.zeros(4))
    sizes = surface.vectors[data.SIZES, :4]
    for term in [*surface.terms] * 3:
        corners = random.dirichlet(np.full(4, 0.5), 3) / sizes
        box = np.array([corners.min(axis=0), corners.max(axis=0)])
        exact = [s * linprog(s * term[data.WEIGHTS], A_eq=[sizes], b_eq=[1], bounds=box.T).fun for s in (1, -1)]
        low, high = weight_range(surface, term, box)
        assert low < exact[0] < exact[1] < high and [low, high] == pytest.approx(exact, rel=1e-11)


def test_weights_out_of_range_go_to_the_general_search():
    mix = Mixture(["a", "b"], liquid=UNIQUAC(r=[1, 3], q=[1.4, 2.5], a=[[0, -200], [-1, 0]]))
    assert mix.flash(T=T, P=P, n=[1, 1]).proved


def test_the_shape_of_the_entropy_is_within_its_stated_error():
    offsets = np.geomspace(1e-15, 0.9, 300)
    with mpmath.workprec(300):
        for y in [*(1 + offsets), *(1 - offsets), *np.geomspace(1e-100, 1e100, 50)]:
            exact = ((x := mpmath.mpf(y)) * mpmath.log(x) - x + 1) / (x - 1) ** 2
            assert abs(entropy_shape(y) / exact - 1) < SHAPE_ERROR / 10


@each_model
def test_both_searches_agree_on_the_lowest_distance(model):
    random = np.random.default_rng(3)
    for size in (2, 3, 3):
        search = random_search(model, size, random)
        plane = Plane(np.log(random.dirichlet(np.ones(size))), T, P)
        plane = plane._replace(mu=plane.mu + search.multistart(plane)[0].distance)
        for offset in (-1e-7, 1e-7):
            moved = plane._replace(mu=plane.mu + offset)
            assert search.prove(moved, Limits(1e-9, 10**6))[0] == (offset < 0)
            assert search._search_charts(moved, 1e-9, 10**6)[0] == (offset < 0)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_plane_that_is_no_number_is_not_proved(bad):
    search = random_liquid(2)._system().searches[-1]
    for plane in (Plane(np.array([bad, -9.0]), T, P), Plane(np.array([-9.0, -9.0]), bad, P)):
        assert search.prove(plane, Limits(1e-9, 1000))[:2] == (False, None)


def test_large_mixtures_are_proved_in_the_default_budget():
    assert random_liquid(10).flash(T=300, P=1e5, n=[10] + [1] * 9).proved
    mix, n = gas_condensate(15)
    state = mix.flash(T=320, P=5e6, n=n)
    assert state.proved and len(state.phases) == 2
