"""A model's equations are listed once, and anew after any change."""

from dataclasses import replace

import casadi as ca
import pytest

from pyomo_daeo.graph.model import Model, Parameter, Relation, State, Unknown
from pyomo_daeo.integrate.structure.index import has_index_one

T, X, Y, DX, DY, Z, P = map(ca.SX.sym, ["t", "x", "y", "dx", "dy", "z", "p"])


def model_of(*residuals):
    states = [State(Unknown("x", X), Unknown("dx", DX)), State(Unknown("y", Y), Unknown("dy", DY))]
    equations = [Relation(f"row {k}", residual) for k, residual in enumerate(residuals)]
    return Model(T, [0.0, 1.0], states, [Unknown("z", Z)] * (len(residuals) - 2), equations=equations)


def test_only_a_derivative_that_stands_alone_once_is_lone():
    lone = model_of(X * DX - Y, X * Y + DY).listed_equations().lone
    assert (lone.rows.tolist(), lone.states.tolist(), lone.signs.tolist()) == ([1], [1], [-1])
    assert model_of(DX - DY, DY - X).listed_equations().lone.states.tolist() == [0]


def test_a_copy_shares_the_listing_until_an_equation_or_a_symbol_changes():
    model = model_of(DX - Y, DY + P * X)
    listed = model.listed_equations()
    assert replace(model, points=[0.0, 2.0]).listed_equations() is listed
    assert replace(model, time=ca.SX.sym("s")).listed_equations() is not listed
    assert replace(model, states=model.states[::-1]).listed_equations().lone.states.tolist() == [1, 0]
    model.parameters.append(Parameter("p", P, [0.0], [1.0]))
    assert model.listed_equations().point.numel() == 4
    model.equations[0] = Relation("another", DX * DX - Y)
    assert model.listed_equations().lone.rows.tolist() == [1]


@pytest.mark.parametrize(
    ("residuals", "is_regular"),
    [
        ((DX - Z, X * DY - Y, Z * Z - X), True),
        ((DX - Z, DY - Z, X - Y), False),
        ((DX - DY, X - Y), False),
        ((DX + DY - X, DX - DY), True),
    ],
)
def test_index_one_is_told_from_the_listing_or_by_a_matching(residuals, is_regular):
    assert has_index_one(model_of(*residuals)) == is_regular
