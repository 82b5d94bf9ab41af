"""Lowering to tapes, and what it assumes of CasADi."""

import math

import casadi as ca
import numpy as np
import pytest

from enclosure_oracle import OPERATIONS, X, enclosed, single, symbolic, tape_of
from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph import tape as ops
from pyomo_daeo.graph.tape import lower

x, y, z = ca.vertsplit(X)


def assert_matches_casadi(tape, groups, point):
    values = enclosed(tape, np.column_stack([point, point]))[1]
    for slots, expected in zip(tape.outputs, ca.Function("f", [X], groups).call([point]), strict=True):
        assert slots.shape == expected.shape and slots.dtype == np.int32 and slots.flags.c_contiguous
        for end in (0, 1):
            assert values[slots, end] == pytest.approx(expected.full(), rel=1e-9)


@pytest.mark.parametrize("name", OPERATIONS)
def test_operations_lower_with_two_derivatives(name):
    expr = symbolic(single(name))
    groups = [expr, *reversed(ca.hessian(expr, X))]
    assert_matches_casadi(lower(ca.SX(0, 1), X, groups), groups, [1.3 if name == "acosh" else 0.3, 0.8, 2])


def test_sections_hold_what_each_group_first_needs():
    sparse = ca.SX(2, 3)
    sparse[0, 2], sparse[1, 0], sparse[1, 1] = ca.exp(x) * y, z, 5
    groups = [ca.sin(x) * y, ca.SX(0, 1), sparse, ca.sin(x) * y]
    tape = lower(x, X[1:], groups)
    found = [[tape.code[start:stop, 0].tolist() for start, stop in group] for group in tape.sections]
    assert found == [[[ops.SIN], [ops.MUL]], [[], []], [[ops.EXP], [ops.MUL]], [[], []]]
    assert tape.code[:, 1].tolist() == list(range(len(tape.values) - 4, len(tape.values)))
    assert_matches_casadi(tape, groups, [0.3, 0.8, 2])


def test_equal_subexpressions_are_computed_once():
    assert tape_of(ca.exp(x * y) * ca.exp(y * x)).code[:, 0].tolist() == [ops.MUL, ops.EXP, ops.SQ]


def test_entropy_is_one_instruction():
    assert tape_of(ca.log(1 - x) * (1 - x)).code[:, 0].tolist() == [ops.SUB, ops.XLOGX]
    assert tape_of(-x * ca.log(-x)).code[:, 0].tolist().count(ops.XLOGX) == 1


def test_a_deep_expression_needs_no_recursion():
    expr = x
    for _ in range(17_000):
        expr = ca.sin(expr) * y + z
    tape = tape_of(expr)
    assert len(tape.code) == 51_000
    assert_matches_casadi(tape, [expr], [0.3, 0.5, 0.2])


@pytest.mark.parametrize(
    "expr, message",
    [
        (ca.floor(x), "floor"),
        (ca.if_else(x < 0, y, z), "cannot be bounded"),
        (x + ca.SX.sym("stray"), "stray"),
        (x + math.nan, "not a number"),
    ],
)
def test_what_cannot_be_bounded_is_refused(expr, message):
    with pytest.raises(ModelError, match=message):
        tape_of(expr)


def test_casadi_keeps_the_forms_that_we_look_for():
    assert (x * x).op() == ca.OP_SQ
    entropy = x * ca.log(x)
    assert entropy.op() == ca.OP_MUL and ca.is_equal((3 * entropy).dep(1), entropy)
    assert "log(" in ca.Function("f", [], [entropy], {"allow_free": True}).str(True)


def test_casadi_folds_constant_factors_but_not_terms():
    # So a proof is about CasADi's graph, whose coefficients can be a rounding away from those written.
    assert float((0.1 * (0.3 * x)).dep(0)) == 0.1 * 0.3
    assert len(tape_of((y + 0.1) + 0.3).code) == 2
