"""Models with a sign u(e) in them, which is 1 where e > 0 and -1 where e < 0, written in several ways."""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from argmin_cases import wells
from pyomo_daeo import ArgminBlock


def _block(objective, bound):
    def sign(m, name, excess):
        def rule(b, t):
            b.y = pyo.Var(bounds=(-bound, bound))
            b.cost = pyo.Objective(expr=objective(b.y, excess(t)))

        m.add_component(f"{name}_block", block := ArgminBlock(m.t, rule=rule))
        return lambda t: block[t].y

    return sign


SIGNS = {
    "branch": lambda m, name, e: lambda t: pyo.Expr_if(e(t) > 0, 1, -1),
    "three_branches": lambda m, name, e: lambda t: pyo.Expr_if(e(t) > 0, 1, pyo.Expr_if(e(t) < 0, -1, 0)),
    "wells": _block(wells, 2),
    "corners": _block(lambda y, e: -(y**2) - e * y, 1),
    "linear": _block(lambda y, e: -e * y, 1),
}


def switched(form, end, start, signs, equations, algebraics="", points=(), **parameters):
    """`signs` maps a name to e(m, t), and `equations(m, t)` lists the other relations. `start` names the states."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(initialize=[0, *points, end])
    for name, value in parameters.items():
        m.add_component(name, pyo.Param(initialize=value, mutable=True))
    for name, value in start.items():
        m.add_component(name, state := pyo.Var(m.t))
        m.add_component(f"d{name}", DerivativeVar(state))
        if value is not None:
            state[0].fix(value)
    for name in [*signs, *algebraics]:
        m.add_component(name, pyo.Var(m.t))
    for name, excess in signs.items():
        sign = SIGNS[form](m, name, lambda t, excess=excess: excess(m, t))
        m.add_component(f"{name}_rule", pyo.Constraint(m.t, rule=_equal(m.component(name), sign)))
    for k in range(len(equations(m, 0))):
        m.add_component(f"law{k}", pyo.Constraint(m.t, rule=_relation(equations, k)))
    return m


def _equal(variable, value):
    return lambda m, t: variable[t] == value(t)


def _relation(equations, k):
    return lambda m, t: equations(m, t)[k]


def orbit(form, end, radius=1.0, push=0.25):
    """r' = r (u + push t) and angle' = 2 + u, with u the sign of radius - r, from r = 1/2 on the x axis."""

    def equations(m, t):
        growth, turning = m.u[t] + m.push * t, 2 + m.u[t]
        return [m.dx[t] == growth * m.x[t] - turning * m.y[t], m.dy[t] == growth * m.y[t] + turning * m.x[t]]

    signs = {"u": lambda m, t: m.radius**2 - m.x[t] ** 2 - m.y[t] ** 2}
    return switched(form, end, {"x": 0.5, "y": 0}, signs, equations, radius=radius, push=push)


def story(result):
    return [event.kind for event in result.events], [event.time for event in result.events]
