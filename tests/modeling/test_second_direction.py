"""A second ContinuousSet is an ordinary index once it is discretised."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

from pyomo_models import close, refused, run


def rod(time="t"):
    m = pyo.ConcreteModel()
    m.z = ContinuousSet(bounds=(0, 1))
    m.add_component(time, t := ContinuousSet(bounds=(0, 0.1)))
    m.T = pyo.Var(m.z, t, initialize=lambda m, z, t: math.sin(math.pi * z))
    m.dT, m.bend = DerivativeVar(m.T, wrt=t), DerivativeVar(m.T, wrt=(m.z, m.z))
    m.heat = pyo.Constraint(m.z, t, rule=lambda m, z, t: m.T[z, t] == 0 if z in (0, 1) else m.dT[z, t] == m.bend[z, t])
    m.mean = Integral(m.z, t, wrt=m.z, rule=lambda m, z, t: m.T[z, t])
    return m, t


@pytest.mark.parametrize("time, time_too", [("t", False), ("t", True), ("s", False)])
def test_central_differences_in_space(time, time_too):
    m, t = rod(time)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, wrt=m.z, nfe=8, scheme="CENTRAL")
    if time_too:
        pyo.TransformationFactory("dae.collocation").apply_to(m, wrt=t, nfe=2, ncp=2)
    result, decay = run(m), math.exp(-25.6 * math.sin(math.pi / 16) ** 2)
    assert result.value(m.T[0.5, :], 0.1) == close(decay)
    assert result.value(m.mean, 0.1) == close(decay * np.sin(np.pi * np.arange(8) / 8).mean())


def test_collocation_in_space_approaches_the_exact_solution():
    m, _ = rod()
    pyo.TransformationFactory("dae.collocation").apply_to(m, wrt=m.z, nfe=1, ncp=9)
    middle = m.z.at(6)
    exact = math.sin(math.pi * middle) * math.exp(-0.1 * math.pi**2)
    assert run(m).value(m.T[middle, :], 0.1) == pytest.approx(exact, rel=1e-5)


def test_a_direction_is_never_taken_for_time_by_chance():
    m, t = rod()
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, wrt=t, nfe=2)
    refused(m, "'z'", "Discretise all but time")
    m, _ = rod("s")
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=2)
    refused(m, "name it 't'")


@pytest.mark.parametrize("is_discretised", [False, True])
def test_experiments_that_each_have_their_own_time(is_discretised):
    m = pyo.ConcreteModel()
    m.k = pyo.Var(initialize=0.5)
    m.k.fix()

    @m.Block([1, 3])
    def trial(b, end):
        b.time = ContinuousSet(bounds=(end - 1, 2 * end))
        b.x = pyo.Var(b.time, initialize=end)
        b.dx = DerivativeVar(b.x)
        b.feed = pyo.Param(b.time, initialize=lambda b, t: 0 * t)
        b.square = pyo.Expression(b.time, rule=lambda b, t: b.x[t] ** 2)
        b.ode = pyo.Constraint(b.time, rule=lambda b, t: b.dx[t] == b.feed[t] - m.k * b.x[t])

    if is_discretised:
        pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=2, ncp=2)
    refused(m, "one time", "'trial[1]'")
    for end, b in m.trial.items():
        result = run(b)
        assert result.value(b.x, 2 * end) == close(end * math.exp(-0.5 * (end + 1)))
        assert m.trial[4 - end].feed not in result
        result.load_into(b)
        assert b.x[2 * end].value == close(result[b.x][-1])
