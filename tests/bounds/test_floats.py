"""The tape in plain floats, against CasADi's own evaluation."""

import casadi as ca
import numpy as np
import pytest

from pyomo_daeo.bounds.floats import compute
from pyomo_daeo.bounds.interval import enclose
from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph import tape
from pyomo_daeo.graph.listing import BINARY

X = ca.SX.sym("x", 2)
ARGUMENTS = [-2.5, -1.0, -0.3, 0.0, 0.3, 1.0, 2.0, 7.25]
OPERATIONS = {name: op for op, name in tape._CASADI_NAMES.items() if op in tape.OPCODES}


def applied(name):
    op = OPERATIONS[name]
    return ca.SX.binary(op, X[0], X[1]) if op in BINARY else ca.SX.unary(op, X[0])


@pytest.mark.parametrize("name", OPERATIONS)
def test_each_operation_gives_casadis_value(name):
    expressions = ca.vertcat(applied(name), 3 * X[1])
    lowered, function = tape.lower(ca.SX(0, 1), X, [expressions], unbounded=True), ca.Function("f", [X], [expressions])
    points = np.array([(a, b) for a in ARGUMENTS for b in ARGUMENTS])
    for point, expected in zip(points, function(points.T).full().T, strict=True):
        numbers = np.append(point, lowered.values[2:, 0])
        compute(lowered.code, 0, len(lowered.code), numbers)
        np.testing.assert_allclose(numbers[lowered.outputs[0][:, 0]], expected, rtol=1e-14)


@pytest.mark.parametrize("name", [name for name, op in OPERATIONS.items() if tape.OPCODES[op] > tape.ERF])
def test_an_operation_without_bounds_is_refused_or_encloses_everything(name):
    with pytest.raises(ModelError, match="cannot be bounded"):
        tape.lower(ca.SX(0, 1), X, [applied(name)])
    lowered = tape.lower(ca.SX(0, 1), X, [applied(name)], unbounded=True)
    lowered.values[:2] = [[0.5, 0.5], [2.0, 2.0]]
    enclose(lowered.code, 0, len(lowered.code), lowered.values)
    assert lowered.values[lowered.outputs[0][0, 0]].tolist() == [-np.inf, np.inf]
