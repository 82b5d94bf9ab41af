"""The cost of a negative fraction, against the tangent planes of NRTL and SRK, written out in NumPy."""

import numpy as np
import pytest

from dynamic_phase_cases import new_model
from pyomo_daeo import EquilibriumBlock, simulate
from pyomo_daeo.criteria.equilibrium.deficits import Deficits
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome
from pyomo_daeo.thermo import NRTL, SRK, Mixture

T, P, ALPHA = 300.0, 1e7, 0.3
TAU = np.array([[0, 0.9, -3.0], [0.9, 0, 4.0], [-4.0, 2.0, 0]])
TC, PC, OMEGA = np.array([370, 470, 190.0]), np.array([4.2e6, 3.4e6, 4.6e6]), np.array([0.15, 0.25, 0.01])


def nrtl(x):
    weights = np.exp(-ALPHA * TAU)
    sums = x @ weights
    means = x @ (TAU * weights) / sums
    return means + (weights * (TAU - means)) @ (x / sums)


def srk(x):
    """ln phi of the liquid."""
    slope = 0.480 + 1.574 * OMEGA - 0.176 * OMEGA**2
    roots = np.sqrt(0.42748 * P / PC) * TC / T * (1 + slope * (1 - np.sqrt(T / TC)))
    covolumes = 0.08664 * P / PC * TC / T
    A, B = (x @ roots) ** 2, x @ covolumes
    Z = min(z.real for z in np.roots([1, -1, A - B - B**2, -A * B]) if abs(z.imag) < 1e-9)
    attraction = A / B * (2 * roots / (x @ roots) - covolumes / B) * np.log(1 + B / Z)
    return covolumes / B * (Z - 1) - np.log(Z - B) - attraction


MODELS = {
    "NRTL": ({"liquid": NRTL(a=TAU.tolist(), alpha=ALPHA)}, nrtl),
    "SRK": ({"fluid": SRK(TC.tolist(), PC.tolist(), OMEGA.tolist())}, srk),
}


@pytest.fixture(params=MODELS)
def overdrawn(request, monkeypatch):
    """A vessel's `Deficits`, its ln gamma, and a view of one liquid, with a last fraction of -1e-6 and these places."""
    (model, log_gamma), seen, settle = MODELS[request.param], [], Deficits.settle
    monkeypatch.setattr(Deficits, "settle", lambda *given: seen.append(given) or settle(*given))
    m = new_model(1)
    m.eq = EquilibriumBlock(m.t, mixture=Mixture([*"abc"], **model), amounts=[1, 1, 0], temperature=T, pressure=P)
    simulate(m)
    deficits, view = seen[0][0], seen[0][1].coefficients[0, 0].copy()
    (slot,) = np.flatnonzero(view[deficits._vessel.flags])
    amount, places = deficits._vessel.amount_places[slot], deficits._vessel.fraction_places[slot]
    view[places], view[amount] = [0.5, 0.5 + 1e-6, -1e-6], -1e-12
    return deficits, log_gamma, view, places


def test_the_cost_covers_the_tilt_of_the_plane(overdrawn):
    deficits, log_gamma, view, places = overdrawn
    cost, widened = deficits.settle(Path.instant(view), 1.0)
    given, real = view[places], np.maximum(view[places], 0) / (1 + 1e-6)
    tilt = np.abs(np.log(real[:2] / given[:2]) + (log_gamma(real) - log_gamma(given))[:2]).max()
    assert 4 * tilt <= cost < 1e-2
    assert (np.abs(real - given) <= widened.radii[0, places]).all()


def test_a_dear_deficit_ends_the_mode_unless_the_radii_may_explain_it(overdrawn):
    deficits, _, view, _ = overdrawn
    assert deficits.settle(Path.instant(view), 1e-6).outcome is Outcome.LEFT_MODE
    assert deficits.settle(Path.around(view, np.full(len(view), 2e-6)), 1e-6).outcome is Outcome.BLURRED
