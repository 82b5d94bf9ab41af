"""x log x is found however it is written, and rewriting it changes no value."""

import math

import casadi as ca
import numpy as np
import pytest

from enclosure_oracle import X, enclosed, tape_of
from pyomo_daeo.bounds.interval import EDGE
from pyomo_daeo.graph.entropy import additive_terms, finite_at_zero, jacobian, regroup_entropy, split_entropy

x, y, z = ca.vertsplit(X)
log = ca.log


def at(expr, point):
    return ca.Function("f", [X], [expr])(point).full()


@pytest.mark.parametrize(
    "expr",
    [
        3 * x * log(x),
        log(x) * y * x / z,
        -x * log(x) * 2,
        x * x * log(x),
        x * ca.log10(x),
        x * log(x / y),
        x * log(y / x),
        x * log(0.3 * x),
        x * log(x / (x + y)),
        x * log(x * ca.exp(y)),
        y * x * log(x * y),
        z * (1 - (1 - x)) * log(1 - (1 - x)),
        (y - (x + y)) * log((x + y) - y),
        x * (y + 2.5 * log(x) - log(z)),
        z * x * (y - z * (1 + log(x))),
        ca.exp(y * x * log(x)),
    ],
    ids=str,
)
def test_entropy_is_finite_at_zero(expr):
    regrouped = regroup_entropy(expr)
    assert at(finite_at_zero(regrouped), [0, 2, 3]) == pytest.approx(at(expr, [1e-13, 2, 3]), abs=1e-9)
    status, values = enclosed(tape := tape_of(regrouped), [(0, 0.5), (2, 2), (3, 3)])
    assert status == EDGE and np.isfinite(values[tape.outputs[0]]).all()


def random_product(rng, depth):
    if depth == 0:
        return [x, x, y, z, 1 - x, x - 1, x + y, ca.SX(0.3), ca.SX(-2)][rng.integers(9)]
    a, b = random_product(rng, depth - 1), random_product(rng, rng.integers(depth))
    return [a * b, a / b, b * log(a), log(b) * a, -a, a + b, a * (b - log(a)), b * log(b / a)][rng.integers(8)]


def test_rewriting_keeps_values_and_derivatives_for_either_sign():
    rng, compared = np.random.default_rng(0), 0
    for _ in range(250):
        expr = random_product(rng, 3)
        regrouped = regroup_entropy(expr)
        weights, rest = split_entropy(expr, X)
        whole = rest + sum(weight * X[i] * log(X[i]) for i, weight in enumerate(weights) if weight)
        terms = sum(weight * term for weight, term in additive_terms(expr))
        ours = ca.horzcat(regrouped, finite_at_zero(regrouped), whole, terms, jacobian(regrouped, X))
        function = ca.Function("f", [X], [ca.horzcat(*[expr] * 4, ca.jacobian(expr, X)), ours])
        for point in rng.uniform(-1.5, 2, (8, 3)):
            expected, found = (result.full() for result in function(point))
            if np.isfinite(expected).all():
                assert found == pytest.approx(expected, rel=1e-8, abs=1e-8), (expr, point)
                compared += 1
    assert compared > 500


def test_derivatives_have_no_quotient_of_zeros():
    gradient = jacobian(regroup_entropy(3 * x * log(x) + y * log(y)), X)
    assert at(gradient, [0, 1, 1]).tolist() == [[-math.inf, 1, 0]]
    values = enclosed(tape := tape_of(gradient[0]), [(0, 1)])[1]
    assert values[tape.outputs[0].item()].tolist() == [-math.inf, 3]
    assert at(jacobian(gradient.T, X), [0.5, 0.25, 1]) == pytest.approx(np.diag([6, 4, 0]))


def test_nested_entropy_is_differentiated():
    inner = 2 + x * log(x)
    expr, point = y * (inner * log(inner)), [0.3, 2, 1]
    assert at(jacobian(expr, X), point) == pytest.approx(at(ca.jacobian(expr, X), point))


def test_an_expression_without_entropy_is_left_alone():
    for expr in (ca.sin(x) * y, log(x) / x, y * log(x)):
        assert regroup_entropy(expr) is expr


def test_split_takes_only_constant_positive_weights():
    weights, rest = split_entropy(2 * (x * log(3 * x) - y * log(y)) + x * log(x) + y * z * log(z), X)
    assert weights.tolist() == [3, 0, 0]
    assert at(rest, [0.5, 2, 3]) == pytest.approx(math.log(3) - 4 * math.log(2) + 6 * math.log(3))


def test_terms_of_sums():
    terms = additive_terms(3 * (x - (y * z - 5)) - ca.sin(x) / 4)
    assert [(c, str(term)) for c, term in terms] == [
        (3, "x_0"),
        (-3, "(x_1*x_2)"),
        (3, "5"),
        (-0.25, "sin(x_0)"),
    ]


def test_terms_of_a_deep_shared_sum():
    expr = x
    for _ in range(2000):
        expr = expr + 0.001 * expr
    terms = additive_terms(expr)
    assert at(sum(c * term for c, term in terms), [1, 0, 0]) == pytest.approx(1.001**2000)
