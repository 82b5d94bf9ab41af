"""What every registered Gibbs model must satisfy, in every kind of phase that it gives a mixture."""

import pickle
from functools import cache

import casadi as ca
import numpy as np
import pytest

from pyomo_daeo.search.limits import Limits
from pyomo_daeo.thermo import Antoine, ExcessGibbs, Mixture
from pyomo_daeo.thermo.flash.stability import Plane
from pyomo_daeo.thermo.models.kinds import KINDS
from pyomo_daeo.thermo.models.model import MODELS
from pyomo_daeo.thermo.models.pure import R

pytestmark = [
    pytest.mark.filterwarnings("ignore:The database has no .* kij"),
    pytest.mark.filterwarnings("ignore:.*outside the range"),
]
each_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: model.__name__)

NAMES = ["water", "ethanol", "acetone"]
T, P, PACKING = 330.0, 2e5, 1.7
COMPOSITIONS = np.random.default_rng(0).dirichlet(np.ones(3), 4)
# A model that the database has no parameters for needs an example here.
EXAMPLES = {ExcessGibbs: ExcessGibbs(lambda T, x: 700 / T * x[0] * x[1] * (1 + x[2]), [2e-5, 6e-5, 7e-5])}


@cache
def example(model):
    if model._is_tabulated:
        return Mixture.from_database(NAMES, model=model)
    curves = [Antoine(10, 1700 - 100 * i, -43) for i in range(3)]
    return Mixture(NAMES, liquid=EXAMPLES[model], vapor_pressure=curves, heat_capacity=[30, 60, 70])


def functions(kind):
    """G/RT, with its terms n ln n, and the properties, each of (n, packing, T, P)."""
    symbols = [ca.SX.sym("n", kind.size), *map(ca.SX.sym, ("packing", "T", "P"))]
    n = symbols[0]
    gibbs = kind.potential(*symbols) + ca.dot(n, ca.log(n + 1e-300))
    return ca.Function("gibbs", symbols, [gibbs]), ca.Function("properties", symbols, list(kind.properties(*symbols)))


def states(model):
    for kind in example(model)._definition.kinds:
        gibbs, properties = functions(kind)
        yield from ((kind, gibbs, properties, x) for x in COMPOSITIONS)


def slope(function, step):
    return float(8 * (function(step) - function(-step)) - function(2 * step) + function(-2 * step)) / (12 * step)


def test_the_examples_cover_every_kind():
    assert {type(kind) for model in MODELS for kind in example(model)._definition.kinds} == set(KINDS)


@each_model
def test_the_gibbs_energy_is_extensive(model):
    for _, gibbs, properties, x in states(model):
        assert float(gibbs(7 * x, PACKING, T, P)) == pytest.approx(7 * float(gibbs(x, PACKING, T, P)), abs=1e-11)
        log_phi = properties(x, PACKING, T, P)[0].full().ravel()
        assert x @ (log_phi + np.log(x)) == pytest.approx(float(gibbs(x, PACKING, T, P)), abs=1e-12)


@each_model
def test_a_vessel_sees_the_same_fugacities(model):
    densest = example(model)._definition.kinds[-1]
    symbols = [ca.SX.sym("n", 3), *map(ca.SX.sym, ("packing", "T", "P"))]
    log_scale = densest.log_scale(*symbols[2:])
    for kind, _, properties, x in states(model):
        log_gamma, slope_in_packing = kind.scaled_slopes(*symbols, log_scale)
        seen = ca.Function("seen", symbols, [log_gamma + log_scale, slope_in_packing])(1.1 * x, PACKING, T, P)
        log_phi, pressure_residual, *_ = properties(x, PACKING, T, P)
        assert seen[0].full() == pytest.approx(log_phi.full(), abs=1e-12)
        assert float(seen[1]) == pytest.approx(1.1 * float(pressure_residual) * kind.has_packing, abs=1e-12)


@each_model
def test_gibbs_duhem(model):
    for _, _, properties, x in states(model):
        for direction in np.eye(3):
            change = slope(lambda h: ca.dot(x, properties(x + h * direction, PACKING, T, P)[0]), 1e-4)  # noqa: B023
            assert change == pytest.approx(0, abs=1e-8)


@each_model
def test_properties_are_the_slopes_of_the_gibbs_energy(model):
    for kind, gibbs, properties, x in states(model):
        point = np.append(x, [PACKING, T, P])

        def along(axis, gibbs=gibbs, point=point):
            moved = lambda h: point + h * np.eye(6)[axis]  # noqa: E731
            return slope(lambda h: gibbs(moved(h)[:3], *moved(h)[3:]), 1e-3 * point[axis])

        log_phi, residual, enthalpy, volume = (each.full().ravel() for each in properties(x, PACKING, T, P))
        assert log_phi + np.log(x) == pytest.approx([along(i) for i in range(3)], abs=1e-7)
        assert residual[0] == pytest.approx(along(3) if kind.has_packing else PACKING, abs=1e-8)
        assert enthalpy[0] == pytest.approx(-R * T**2 * along(4), abs=1e-4)
        assert volume[0] == pytest.approx(R * T * (along(5) + 1 / P), abs=1e-10)


@each_model
def test_an_absent_component_changes_nothing_and_has_a_finite_potential(model):
    for kind in example(model)._definition.kinds:
        for present in ([0], [1], [2], [0, 2]):
            x = np.zeros(3)
            x[present] = 1 / len(present)
            whole = functions(kind)[1](x, PACKING, T, P)[0].full().ravel()
            part = functions(kind.restricted(present))[1](x[present], PACKING, T, P)[0].full().ravel()
            assert np.isfinite(whole).all() and whole[present] == pytest.approx(part, abs=1e-12)


@each_model
def test_a_pure_component_is_its_own_reference(model):
    for kind in example(model)._definition.kinds:
        for pure in np.eye(3) if not kind.has_packing else ():
            assert float(ca.evalf(kind._mixing(ca.SX(pure), ca.SX(0), ca.SX(T)))) == pytest.approx(0, abs=1e-13)
    if model._argument == "fluid":
        assert example(model).fugacity_coefficients(T=T, P=1e-3, x=[1, 1, 1]) == pytest.approx(1, abs=1e-8)


@each_model
def test_the_scaled_potential_differs_by_the_scale_alone(model):
    densest, state = example(model)._definition.kinds[-1], [ca.SX(value) for value in (PACKING, T, P)]
    for kind, _, _, x in states(model):
        shifted = kind.potential(ca.SX(x), *state) - ca.dot(x, densest.log_scale(*state[1:]))
        scaled = kind.scaled_potential(ca.SX(x), *state, densest)
        assert float(ca.evalf(scaled - shifted)) == pytest.approx(0, abs=1e-12)


@each_model
def test_the_terms_add_up_to_the_potential(model):
    state = [ca.SX(value) for value in (PACKING, T, P)]
    for whole, _, _, x in states(model):
        for present in ([0, 1, 2], [0, 2], [1]):
            kind = whole.restricted(present)
            if (terms := kind.terms(*state)) is None:
                assert kind.is_ideal or model is ExcessGibbs
                continue
            n = ca.SX(x[present] / (terms.sizes @ x[present]))
            total = ca.dot(terms.linear, n) + (0 if terms.quadratic is None else ca.bilin(terms.quadratic, n, n) / 2)
            for factors, weights, values in terms.others:
                weight = ca.dot(weights, n)
                total += ca.dot(factors, n) * (
                    ca.log(weight) if values is None else ca.dot(weights * values, n) / weight
                )
            assert float(ca.evalf(total - kind.potential(n, *state))) == pytest.approx(0, abs=1e-13)


@each_model
def test_the_search_encloses_the_lowest_distance(model):
    """A plane just below the best of a multistart is proved, and one just above it is refuted."""
    plane = Plane(np.log([0.05, 0.1, 0.2]), T, P)
    for search in example(model)._system().searches:
        depth = search.multistart(plane)[0].distance
        for offset in (-1e-8, 1e-8):
            proved = search.prove(plane._replace(mu=plane.mu + depth + offset), Limits(1e-9, 10**6))[0]
            assert proved == (offset < 0)


@each_model
def test_a_pickled_mixture_flashes_alike(model):
    state = {"T": 340, "P": 1e5, "n": [1, 1, 1]}
    first = example(model).flash(**state)
    assert first.proved and str(pickle.loads(pickle.dumps(example(model))).flash(**state)) == str(first)
