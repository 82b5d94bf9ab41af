"""When an input acts: by the scheme of a discretised model, through its ties, and after a dead time."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import DerivativeVar

from pyomo_daeo import DaeoWarning, gradient
from pyomo_models import close, decay, discretise, final, refused, run, state, with_rate

SCHEMES = ["BACKWARD", "FORWARD", "LAGRANGE-RADAU", "LAGRANGE-LEGENDRE"]


def filling(scheme, carrier="Var", seed=0):
    """x' = u with random values at the points, and the solution of the model's own linear equations."""
    m = discretise(state(points=(0, 1, 3)), scheme, nfe=4)
    table = dict(zip(m.t, np.random.default_rng(seed).uniform(-1, 1, len(m.t)).tolist(), strict=True))
    if carrier == "Var":
        m.u = pyo.Var(m.t, initialize=table)
        m.u.fix()
    else:
        m.u = pyo.Param(m.t, initialize=table if carrier == "Param" else lambda m, t: table[t], mutable=True)
    with_rate(m, (lambda m, t: table[t]) if carrier == "table" else lambda m, t: m.u[t])
    unknowns = [var for var in (*m.x.values(), *m.dx.values()) if not var.fixed]
    equations = list(m.component_data_objects(pyo.Constraint))

    def residuals(values):
        for var, value in zip(unknowns, values, strict=True):
            var.set_value(float(value))
        return np.array([pyo.value(equation.body - equation.upper) for equation in equations])

    offset = residuals(np.zeros(len(unknowns)))
    matrix = np.array([residuals(row) - offset for row in np.eye(len(unknowns))]).T
    residuals(np.linalg.solve(matrix, -offset))
    return m, {t: m.x[t].value for t in m.t.get_finite_elements()}


@pytest.mark.parametrize("carrier", ["Var", "Param", "rule", "table"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_an_input_acts_as_in_the_models_own_equations(scheme, carrier):
    m, own = filling(scheme, carrier)
    result = run(m)
    assert result.value(m.x, list(own)) == close(list(own.values()))
    assert result.value(m.dx, list(m.t)[:-1]) == close([pyo.value(m.u[t]) for t in m.t][:-1])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_gradient_of_a_linear_model_gives_its_value(scheme):
    m, own = filling(scheme)
    assert gradient(m, m.x[3], [m.u]) @ [var.value for var in m.u.values()] == close(own[3])


def test_a_steady_start_takes_the_first_value_which_backward_differences_never_integrate():
    m = discretise(state(x0=None), "BACKWARD")
    m.u = pyo.Var(m.t, initialize=1)
    m.u.fix()
    m.u[0].fix(5)
    m.dx[0].fix(0)
    assert final(with_rate(m, lambda m, t: m.u[t] - m.x[t])) == close(1 + 4 / math.e)


def test_ties_give_the_members_that_are_not_fixed():
    m = state(points=(0, 1, 2))
    m.u = pyo.Var(m.t, initialize=99)
    with_rate(m, lambda m, t: m.u[t])
    collocation = pyo.TransformationFactory("dae.collocation")
    collocation.apply_to(m, nfe=2, ncp=3)
    collocation.reduce_collocation_points(m, var=m.u, ncp=1, contset=m.t)
    m.u[1].fix(0.3)
    m.u[2].fix(5)
    result = run(m)
    assert result.value(m.x, [1, 2]) == close([0.3, 5.3])
    assert [event.time for event in result.events] == close([1])
    m.u.fix()
    with pytest.warns(DaeoWarning, match="violate 'u_interpolation"):
        run(m)


def test_move_blocking():
    m = discretise(state(points=(0, 4)), "BACKWARD", nfe=4)
    m.u = pyo.Var(m.t)
    m.held = pyo.Constraint(m.t, rule=lambda m, t: m.u[t] == m.u[t - 1] if t in (2, 4) else pyo.Constraint.Skip)
    m.u[1].fix(1)
    m.u[3].fix(10)
    assert final(with_rate(m, lambda m, t: m.u[t])) == close(22)


def late(declare):
    m = state(points=(0, 1, 2, 3))
    m.u = declare(m)
    return with_rate(m, lambda m, t: m.u[t - 1] if t >= 1 else 0)


def test_dead_time():
    assert final(late(lambda m: pyo.Param(m.t, initialize={0: 1, 1: 10, 2: 100, 3: 1000}))) == close(11)
    assert final(late(lambda m: pyo.Param(m.t, initialize=lambda m, t: t**2))) == close(8 / 3)
    assert final(late(lambda m: pyo.Var(m.t)), inputs={"u": {0: 1, 0.25: 2, 2.5: 9}}) == close(3.75)
    m = late(lambda m: pyo.Var(m.t, initialize=1))
    assert gradient(m, m.x[3] + 5 * m.x[2], [m.u]) == close([6, 1, 0, 0])


@pytest.mark.parametrize(
    "earlier, exact",
    [
        (lambda m, t: m.u[round(t - 0.1, 9)] if round(t - 0.1, 9) >= 0 else 0, 0.7),
        (lambda m, t: m.u[round(t - 0.1, 9)] if round(t - 0.1, 9) in m.t else 0, 0.7),
        (lambda m, t: m.u[max(round(t - 0.1, 9), 0)], 1.2),
    ],
)
def test_spellings_of_a_dead_time(earlier, exact):
    m = state(points=(0, 0.1, 0.2, 0.3, 0.4))
    m.u = pyo.Param(m.t, initialize={0: 5}, default=1)
    assert final(with_rate(m, earlier)) == close(exact)


def test_a_rounded_time_is_no_number():
    refused(with_rate(state(), lambda m, t: 2 * round(2 * t)), "'ode'")


def test_dead_time_on_a_state_and_a_look_ahead_are_refused():
    m = state(points=(0, 1, 2))
    refused(with_rate(m, lambda m, t: m.x[t - 1] if t >= 1 else 0), "'ode'", "Only an input")
    m = decay(points=(0, 1, 2))
    m.u, m.z = pyo.Param(m.t, initialize=1), pyo.Var(m.t)
    m.ahead = pyo.Constraint(m.t, rule=lambda m, t: m.z[t] == (m.u[t + 1] if t <= 1 else 0))
    refused(m, "'ahead'", "dead time")


@pytest.mark.parametrize("scheme", ["BACKWARD", "FORWARD", "LAGRANGE-RADAU"])
def test_the_derivative_of_a_listed_input_adds_up_to_its_change(scheme):
    m = state()
    m.u = pyo.Var(m.t)
    m.du = DerivativeVar(m.u)
    discretise(with_rate(m, lambda m, t: m.du[t]), scheme, nfe=4)
    for t in m.t:
        m.u[t].fix(t**2 + (3 if t > 0.6 else 0))
    ends = m.t.get_finite_elements()
    assert run(m).value(m.x, ends) == close([m.u[t].value for t in ends])
    refused(m, "'du'", "not defined", inputs={m.u: {0: 0, 0.5: 1}})
