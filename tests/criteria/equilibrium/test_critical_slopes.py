"""Sensitivities across the birth of a phase at or near a critical point, against closed forms and differences."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import DerivativeVar
from scipy.optimize import brentq

from dynamic_phase_cases import new_model, rigid_vessel
from pyomo_daeo import EquilibriumBlock, simulate
from pyomo_daeo.thermo import Mixture, PengRobinson

CONSOLUTE = Mixture(["a", "b"], liquid=lambda T, x: 600 / T * x[0] * x[1])  # its layers part below 300 K
CARBON_DIOXIDE = Mixture(["co2"], fluid=PengRobinson([304.1282], [7377300], [0.22394]), heat_capacity=[37])


def cooled(x):
    """The rate of `m.parted` is the product of the layers' amounts, which jumps when they part."""
    m = new_model(30, rate=1.0)
    m.T = pyo.Expression(m.t, rule=lambda m, t: 310 - m.rate * t)
    m.eq = EquilibriumBlock(m.t, mixture=CONSOLUTE, amounts=[x, 1 - x], temperature=m.T, pressure=1e5)
    m.parted = pyo.Var(m.t)
    m.dparted = DerivativeVar(m.parted)
    m.parted[0].fix(0)
    m.count = pyo.Constraint(
        m.t, rule=lambda m, t: m.dparted[t] == m.eq[t].amount["liquid1"] * m.eq[t].amount["liquid2"]
    )
    return m


@pytest.mark.parametrize("x", [0.5, 0.4999, 0.499])
def test_layers_that_part_near_a_consolute_point(x):
    def product(T):
        """Of the layers' amounts, by the lever rule on the binodal s = tanh(300 s / T)."""
        s = brentq(lambda s: s - np.tanh(300 * s / T), 1e-3, 1, xtol=1e-15)
        return (1 - ((2 * x - 1) / s) ** 2) / 4

    m = cooled(x)
    result = simulate(m, sensitivities=[m.rate], rtol=1e-8, proof="none")
    (event,) = result.events
    assert event.sensitivity(m.rate) == pytest.approx(-event.time, rel=1e-5)
    # parted = integral of product(T) dT / rate, down to T = 310 - 30 rate
    expected = 30 * product(280) - result["parted"][-1]
    assert result.sensitivity(m.parted, m.rate)[-1] == pytest.approx(expected, rel=1e-4)


def test_a_tank_that_cools_through_the_critical_point():
    def tank(duty):
        return rigid_vessel(CARBON_DIOXIDE, [1], 1.0536567e-4, 100, duty, temperature=320)

    m = tank(-30.0)
    result = simulate(m, sensitivities=[m.duty], proof="none")
    up, down = (simulate(tank(duty), proof="none", rtol=1e-9)["T"][-1] for duty in (-29.99, -30.01))
    assert result.sensitivity(m.T, m.duty)[-1] == pytest.approx((up - down) / 0.02, rel=1e-4)
    assert result.events[0].sensitivity(m.duty) == pytest.approx(result.events[0].time / 30, rel=1e-4)
