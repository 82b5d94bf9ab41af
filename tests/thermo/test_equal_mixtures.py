"""Equal mixtures share what is derived from them, and no others do."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from dynamic_phase_cases import closed_vessel
from pyomo_daeo import simulate
from pyomo_daeo.criteria.equilibrium.vessel import slots_of
from pyomo_daeo.thermo import NRTL, SRK, Antoine, Formation, IdealSolution, Mixture, PengRobinson

WATER, ETHANOL = (10.11564, 1687.537, -42.98), (10.33675, 1648.22, -42.232)


def liquid(names="ab", a=1.0, b=20.0, alpha=0.3, volume=2e-5, A=WATER[0], cp=30.0):
    model = NRTL([[0, a], [1, 0]], [[0, b], [0, 0]], alpha, molar_volume=[volume, 6e-5])
    curves = [Antoine(A, *WATER[1:]), Antoine(*ETHANOL)]
    return Mixture(list(names), liquid=model, vapor_pressure=curves, heat_capacity=[cp, 60])


def fluid(model=PengRobinson, Tc=190.0, kij=0.01):
    return Mixture(["a", "b"], fluid=model([Tc, 370], [46e5, 42e5], [0.01, 0.15], [[0, kij], [kij, 0]]))


def own_function(strength=3.0):
    return Mixture(["a", "b"], liquid=lambda T, x: strength * x[0] * x[1])


def reacting(gibbs=-2000.0, coefficient=1):
    formation, reactions = [Formation(0, 0), Formation(0, gibbs)], [{"a": -1, "b": coefficient}]
    return Mixture(["a", "b"], heat_capacity=[30, 30], formation=formation, reactions=reactions)


def nudged(value):
    return math.nextafter(value, math.inf)


@pytest.mark.parametrize(
    ("build", "changes"),
    [
        (liquid, {"names": "ba", "a": nudged(1), "b": nudged(20), "alpha": nudged(0.3), "volume": nudged(2e-5)}),
        (liquid, {"A": nudged(WATER[0]), "cp": nudged(30)}),
        (fluid, {"model": SRK, "Tc": nudged(190), "kij": nudged(0.01)}),
        (own_function, {"strength": nudged(3)}),
        (reacting, {"gibbs": nudged(-2000), "coefficient": 2}),
    ],
)
def test_the_last_digit_of_a_parameter_tells_mixtures_apart(build, changes):
    first = build()
    assert slots_of(first) is slots_of(build())
    for name, value in changes.items():
        assert slots_of(first) is not slots_of(build(**{name: value})), name


def test_each_run_boils_at_the_temperature_of_its_own_constants():
    for A in (10.11564, 10.2, 10.11564):
        curves = [Antoine(A, *WATER[1:])] * 2
        mix = Mixture(["a", "b"], liquid=IdealSolution(), vapor_pressure=curves)
        result = simulate(closed_vessel(mix, (1, 1), 40, 350, 1.0, pressure=1e5))
        assert result.proved
        assert 350 + result.events[0].time == pytest.approx(WATER[1] / (A - 5) - WATER[2], abs=1e-6)


def test_an_array_that_is_changed_later_spoils_no_equal_mixture():
    def log_gamma(a):
        mix = Mixture(["a", "b"], liquid=NRTL(a, alpha=0.0))
        return np.log(mix.activity_coefficients(T=300, x=[1, 1]))

    a = np.array([[0, 0.375], [0.25, 0]])
    Mixture(["a", "b"], liquid=NRTL(a, alpha=0.0))._system()  # nothing is derived yet
    a[0, 1] = 0.75
    assert log_gamma(a) == pytest.approx([1 / 4] * 2)
    assert log_gamma(np.array([[0, 0.375], [0.25, 0]])) == pytest.approx([0.625 / 4] * 2)


def test_a_class_that_is_defined_again_is_another_model(monkeypatch):
    for strength in (1.0, 0.5):

        class Margules(IdealSolution):
            __qualname__, _is_ideal, factor = "Margules", False, strength

            def _mixing(self, n, T):
                return super()._mixing(n, T) + self.factor * n[0] * n[1] / (n[0] + n[1])

        monkeypatch.setitem(globals(), "Margules", Margules)  # as in a notebook, where it would pickle
        gamma = Mixture(["a", "b"], liquid=Margules()).activity_coefficients(T=300, x=[1, 1])
        assert np.log(gamma) == pytest.approx([strength / 4] * 2)


def test_switching_reactions_off_makes_another_mixture():
    mix, state = reacting(), {"T": 298.15, "P": 1e5, "n": [1, 0]}
    ratio = math.exp(2000 / (8.31446261815324 * 298.15))
    for each, share in ((mix, ratio / (1 + ratio)), (mix.without_reactions(), 0)):
        for copy in (each, pickle.loads(pickle.dumps(each))):
            assert copy.flash(**state).phases[0].x[1] == pytest.approx(share)


def test_threads_share_no_scratch_arrays():
    mix = liquid()
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(slots_of, mix).result() is not slots_of(mix)
