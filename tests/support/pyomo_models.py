"""Small Pyomo models, and shorthand for the tests of the Pyomo layer."""

import io
from types import SimpleNamespace

import casadi as ca
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

from pyomo_daeo import ModelError, simulate
from pyomo_daeo.modeling.reading.reader import read

# An EquilibriumBlock asks a mixture only for its components until it is simulated.
NAMES_ONLY = SimpleNamespace(components=("water", "butanol"))


def state(x0=0.0, points=(0, 1)):
    """A model with one state and no equation yet."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(initialize=points)
    m.x = pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    if x0 is not None:
        m.x[points[0]].fix(x0)
    return m


def with_rate(m, rate):
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == rate(m, t))
    return m


def ode(rate, x0=0.0, points=(0, 1)):
    return with_rate(state(x0, points), rate)


def decay(x0=1.0, points=(0, 1)):
    return ode(lambda m, t: -m.x[t], x0, points)


def discretise(m, scheme="LAGRANGE-RADAU", nfe=3):
    if scheme.startswith("LAGRANGE"):
        pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=nfe, ncp=2, scheme=scheme)
    else:
        pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=nfe, scheme=scheme)
    return m


def printed(m):
    stream = io.StringIO()
    m.pprint(ostream=stream)
    return stream.getvalue()


def run(m, **options):
    """Simulate accurately, and check that the model is left as it was."""
    before = printed(m)
    result = simulate(m, **{"rtol": 1e-9, **options})
    assert printed(m) == before
    return result


def read_model(m, inputs=None, symbolic=()):
    return read(m, inputs, symbolic).model


def final(m, key="x", **options):
    return run(m, **options)[key][-1]


def close(value):
    return pytest.approx(value, rel=1e-6, abs=1e-8)


def refused(m, *phrases, **options):
    before = printed(m)
    with pytest.raises(ModelError) as caught:
        simulate(m, **options)
    assert printed(m) == before
    for phrase in phrases:
        assert phrase in str(caught.value)


def evaluate(expression, values):
    """The value of a CasADi expression, given its symbols' values by name."""
    symbols = ca.symvar(expression)
    return float(ca.Function("f", symbols, [expression]).call([values[s.name()] for s in symbols])[0])
