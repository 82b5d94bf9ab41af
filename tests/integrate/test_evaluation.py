"""A tape's values and Jacobian, against CasADi's."""

import casadi as ca
import numpy as np
import pytest

from pyomo_daeo.graph.listing import Listing
from pyomo_daeo.integrate.evaluation.equations import Batch, tape_of

UNARY = ["exp", "expm1", "log", "log1p", "sqrt", "fabs", "sign", "floor", "ceil", "erf", "sin", "cos", "tan"]
UNARY += ["asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "atanh"]
BINARY = ["plus", "minus", "times", "rdivide", "power", "fmin", "fmax", "fmod", "copysign", "atan2", "hypot"]
BINARY += ["lt", "le", "eq", "ne", "logic_and", "logic_or"]


def compared(point, rows, unknowns, points):
    """The tape, whose results at the points are CasADi's."""
    rows = ca.densify(ca.vertcat(*rows))
    listing = Listing([rows], point)
    tape, at_rows, at_cols = tape_of(listing, listing.results, point.numel(), unknowns)
    reference = ca.Function("f", [point], [rows, ca.jacobian(rows, point[1 : 1 + unknowns])])
    batch = Batch(tape, point.numel(), len(points), is_linearised=True)
    for each, values, entries in zip(points, *batch(points), strict=True):
        expected, slopes = reference(each)
        jacobian = np.zeros(slopes.shape)
        jacobian[at_rows, at_cols] = entries
        np.testing.assert_allclose(values, expected.full().ravel(), rtol=1e-14, equal_nan=False)
        np.testing.assert_allclose(jacobian, slopes.full(), rtol=1e-11, atol=1e-14, equal_nan=False)
    return tape


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_every_operation(count):
    point = ca.SX.sym("v", 4)
    t, x, y, p = ca.vertsplit(point)
    rows = [getattr(ca, name)(x * y) for name in UNARY] + [getattr(ca, name)(x, y * y) for name in BINARY]
    rows += [ca.acosh(1 + x), 1 / x, 2 * y, -x, x**2.5, p**y, ca.fabs(-x - y), ca.copysign(x, -y), ca.logic_not(x)]
    rows += [x, x, t * p, 3.0, 0.0]
    compared(point, rows, 2, np.random.default_rng(count).uniform(0.1, 0.9, (count, 4)))


@pytest.mark.parametrize("seed", range(5))
def test_random_expressions_with_shared_parts(seed):
    random, point = np.random.default_rng(seed), ca.SX.sym("v", 9)
    nodes, operations = ca.vertsplit(point), [ca.plus, ca.minus, ca.times, lambda a, b: ca.sin(a) / (2 + ca.cos(b))]
    for _ in range(150):
        nodes.append(operations[random.integers(4)](*(nodes[k] for k in random.integers(len(nodes), size=2))))
    compared(point, [nodes[k] for k in random.integers(len(nodes), size=20)], 6, random.uniform(-1, 1, (3, 9)))


def test_an_idle_branch_may_be_undefined():
    point = ca.SX.sym("v", 3)
    root = ca.sqrt(point[1])
    rows = [point[2] + ca.if_else(point[1] > 0, root * ca.log(root) * point[2], -point[1])]
    compared(point, rows, 2, np.array([[0.0, -1.0, 2.0], [0.0, 0.0, 2.0], [0.0, 4.0, 2.0]]))


@pytest.mark.parametrize("is_row", [True, False])
def test_a_dense_row_or_column_costs_no_more_than_its_entries(is_row):
    size = 300
    point = ca.SX.sym("v", 1 + size)
    shares = point[1:] / ca.sum1(point[1:])
    rows = [ca.dot(shares, ca.log(shares))] if is_row else [point[1:] * ca.exp(point[1])]
    tape = compared(point, rows, size, np.random.default_rng(0).uniform(1, 2, (2, 1 + size)))
    assert len(tape.products) < 10 * size
