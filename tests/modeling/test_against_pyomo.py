"""Random models in random forms. The answer must satisfy Pyomo's own evaluation of every constraint and bound.

Time is collocated finely, before the run or after it, so Pyomo's equations for the derivatives are checked too.
"""

import random

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

from pyomo_daeo import simulate

pytestmark = pytest.mark.filterwarnings("error::pyomo_daeo.DaeoWarning")
ELEMENTS = 8


def collocate(m):
    pyo.TransformationFactory("dae.collocation").apply_to(m, wrt=m.t, nfe=ELEMENTS, ncp=5)


def add_feed(m, rng, listed):
    a, b = rng.uniform(0.5, 2), rng.uniform(1, 3)
    shape = rng.choice([lambda t: a + t * (1 - t), lambda t: a + 0.4 * pyo.sin(b * t), lambda t: a + max(0, t - 0.5)])
    kind = "listed" if listed else rng.choice(["Param", "Expression", "Var", "plain"])
    if kind == "plain":
        return shape
    if kind == "listed":
        m.u = pyo.Var(m.t)
        return (lambda t: m.u[t]) if rng.random() < 0.7 else lambda t: 0.5 * m.u[t] + 0.3 * m.u[0]
    m.u = getattr(pyo, kind)(m.t, initialize=lambda m, t: shape(t))
    if kind == "Var":
        m.feeds = pyo.Constraint(m.t, rule=lambda m, t: m.u[t] == shape(t))
    return lambda t: m.u[t]


def add_tank(m, rng, name, inflow):
    """A level with an outflow whose law has two roots, and an initial condition in one of many forms."""
    m.add_component(name, b := pyo.Block())
    sign, k, first = rng.choice([1, -1]), rng.uniform(0.5, 1.5), rng.uniform(1, 2)
    b.h = pyo.Var(m.t, initialize=rng.uniform(3, 9), bounds=(0, None))
    b.F = pyo.Var(m.t, bounds=(0, None) if sign > 0 else (None, 0), initialize=rng.choice([None, sign * 7]))
    b.dh = DerivativeVar(b.h)
    form = rng.choice(["fixed", "bounds", "constraint", "flow", "rate", "steady rule", "flow rule"])

    def valve(b, t):
        return b.F[t] == sign * first if form == "flow rule" and t == 0 else b.F[t] ** 2 == k * b.h[t]

    def balance(b, t):
        net = inflow(t) - sign * b.F[t]
        return net == 0 if form == "steady rule" and t == 0 else (1 + area) * b.dh[t] == net - joined(t)

    area, joined = rng.uniform(0, 1), lambda t: 0
    if form in ("fixed", "bounds", "constraint") and rng.random() < 0.6:
        b.twin, b.q, power = pyo.Var(m.t, initialize=1), pyo.Var(m.t), rng.choice([1, 3])
        b.dtwin, joined = DerivativeVar(b.twin), lambda t: b.q[t]
        b.level = pyo.Constraint(m.t, rule=lambda b, t: b.twin[t] ** power == b.h[t])
        b.fills = pyo.Constraint(m.t, rule=lambda b, t: b.dtwin[t] == b.q[t])
    b.valve, b.balance = pyo.Constraint(m.t, rule=valve), pyo.Constraint(m.t, rule=balance)
    if form == "bounds":
        b.h[0].bounds = first, first
    elif form == "constraint":
        b.first = pyo.Constraint(expr=b.h[0] + sign * b.F[0] == 2 * first)
    elif form in ("fixed", "flow", "rate"):
        member, value = {"fixed": (b.h, first), "flow": (b.F, sign * first), "rate": (b.dh, -0.1 * first)}[form]
        member[0].fix(value)
    return lambda t: sign * b.F[t]


def add_tube(m, inflow):
    m.z = ContinuousSet(bounds=(0, 1))
    m.c = pyo.Var(m.z, m.t)
    m.dc, m.slope = DerivativeVar(m.c, wrt=m.t), DerivativeVar(m.c, wrt=m.z)
    m.tube = pyo.Constraint(
        m.z, m.t, rule=lambda m, z, t: m.c[z, t] == inflow(t) if z == 0 else m.dc[z, t] == -m.slope[z, t]
    )
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, wrt=m.z, nfe=2)
    m.c[0.5, 0].fix(0.2)
    m.c[1, 0].fix(0.1)


@pytest.mark.parametrize("seed", range(24))
def test_the_answer_satisfies_the_model(seed):
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.t, listed = ContinuousSet(bounds=(0, 1)), seed % 3 == 0
    outflow = add_tank(m, rng, "lower", add_tank(m, rng, "upper", add_feed(m, rng, listed)))
    if seed % 4 == 0:
        add_tube(m, outflow)
    if listed:
        collocate(m)
        levels = {end: rng.uniform(0.5, 2) for end in m.t.get_finite_elements()}
        levels[1 / ELEMENTS] = levels[0]
        for t in m.t:
            m.u[t].fix(levels[m.t.get_upper_element_boundary(t)])
    result = simulate(m, rtol=1e-8)
    if not listed:
        collocate(m)
    result.load_into(m)
    for constraint in m.component_data_objects(pyo.Constraint, active=True):
        if constraint.name.startswith("dc_disc_eq[0,"):
            continue  # the inlet has no balance, so nothing uses this derivative
        tolerance = 1e-4 if "_disc_eq" in constraint.name else 1e-8
        assert pyo.value(constraint.body) == pytest.approx(constraint.ub, abs=tolerance), constraint.name
    for var in m.component_data_objects(pyo.Var):
        low, high = var.bounds
        assert (low is None or var.value >= low - 1e-9) and (high is None or var.value <= high + 1e-9), var.name
