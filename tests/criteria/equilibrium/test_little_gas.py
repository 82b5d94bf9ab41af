"""A little gas over much solid in a rigid vessel, against the closed form of its pressure."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import brentq

from dynamic_phase_cases import new_model
from phase_chemistry import ZERO, log_constant
from pyomo_daeo import EquilibriumBlock, simulate
from pyomo_daeo.thermo import Formation, Mixture, Solid
from pyomo_daeo.thermo.models.pure import R

LITRE, TIMES = 1e-3, [0, 0.2, 0.45, 0.55, 1]
KILN = Mixture(
    ["gas", "air", "argon"],
    heat_capacity=[35, 30, 20],
    formation=[ZERO, None, None],
    solids=[Solid("stone", Formation(-1.8e5, -1.3e5), heat_capacity=80), Solid("lime", ZERO, heat_capacity=45)],
    reactions=[{"stone": -1, "lime": 1, "gas": 1}],
)


def saturated(T):
    """The moles of gas over both solids."""
    return 1e5 * math.exp(log_constant(T, 1.8e5, 1.3e5)) * LITRE / (R * T)


def checked_events(amounts, temperature):
    def charge(t):
        return dict.fromkeys(KILN.species, 0) | amounts(t)

    m = new_model(1)
    m.P = pyo.Var(m.t)
    m.T = pyo.Expression(m.t, rule=lambda m, t: temperature(t))
    m.n = pyo.Expression(m.t, KILN.species, rule=lambda m, t, name: charge(t)[name])
    m.eq = EquilibriumBlock(m.t, mixture=KILN, amounts=m.n, temperature=m.T, pressure=m.P)
    m.wall = pyo.Constraint(m.t, rule=lambda m, t: m.eq[t].volume == LITRE)
    result = simulate(m, rtol=1e-8)
    assert result.proved
    for t in TIMES:
        n, T = charge(t), temperature(t)
        moles = np.array([np.clip(saturated(T), n["gas"] - n["lime"], n["gas"] + n["stone"]), n["air"], n["argon"]])
        x = [result.value(m.eq[:].x["vapor", name], t) for name in KILN.components]
        assert result.value(m.P, t) == pytest.approx(moles.sum() * R * T / LITRE, rel=1e-5)
        assert x == pytest.approx(moles / moles.sum(), rel=1e-5, abs=1e-9)
    return [(event.kind, event.phase, event.time) for event in result.events]


@pytest.mark.parametrize("T", [500, 700])
@pytest.mark.parametrize("trace", [1e-11, 1e-8])
@pytest.mark.parametrize("inerts", [lambda t: (t, 0), lambda t: (1, 0.01)], ids=["leaking", "sealed"])
def test_a_trace_of_inert_gas_has_its_pressure(inerts, trace, T):
    def amounts(t):
        return {"stone": 100, "lime": 10, "air": trace * inerts(t)[0], "argon": trace * inerts(t)[1]}

    assert not checked_events(amounts, lambda t: T)


@pytest.mark.parametrize(("trace", "air"), [(1e-9, 0), (1e-8, 0), (1e-8, 1e-3)])
@pytest.mark.parametrize(("scarce", "ramp"), [("stone", 20), ("lime", -20)])
def test_a_trace_of_solid_is_used_up(scarce, ramp, trace, air):
    """The stone is all the carbon there is. The lime is only a difference between two elements that abound."""
    charge = {"stone": trace, "lime": 100} if scarce == "stone" else {"stone": 100, "gas": trace}
    turning = brentq(lambda T: saturated(T) - trace, 400, 900, xtol=1e-12)
    events = checked_events(lambda t: charge | {"air": air}, lambda t: turning + ramp * (t - 0.5))
    assert events == [("phase_vanishes", scarce, pytest.approx(0.5, abs=1e-4))]
