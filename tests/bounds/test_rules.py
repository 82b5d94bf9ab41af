"""Rounding, statuses, tightness and narrowing on cases with known answers."""

import math
import operator
from fractions import Fraction

import casadi as ca
import numpy as np
import pytest

from enclosure_oracle import OPERATIONS, X, enclosed, random_interval, relaxed, single, symbolic, tape_of
from pyomo_daeo.bounds import rounding
from pyomo_daeo.bounds.interval import BROKEN, EDGE, EMPTY, SMOOTH, enclose
from pyomo_daeo.bounds.mccormick import relax
from pyomo_daeo.bounds.propagate import narrow
from pyomo_daeo.compiled import entry
from pyomo_daeo.graph.tape import lower

INF = math.inf
x, y, z = ca.vertsplit(X)


@entry
def neighbours(value):
    return rounding.down(value), rounding.up(value)


@entry
def arithmetic(a, b, c, d):
    return (
        rounding.add(a, b, c, d),
        rounding.sub(a, b, c, d),
        rounding.mul(a, b, c, d),
        rounding.div(a, b, c, d),
    )


def test_down_and_up_move_outward():
    powers = [2.0**k for k in range(-1074, 1024, 7)]
    sizes = [0.0, INF, rounding.HUGE, *powers, *np.nextafter(powers, 0), *np.nextafter(powers, INF)]
    for value in sizes + [-size for size in sizes]:
        below, above = neighbours(value)
        assert below <= math.nextafter(value, -INF) and math.nextafter(value, INF) <= above
    assert neighbours(math.nan) == (-INF, INF)


def test_arithmetic_gives_the_nearest_floats_outside():
    rng = np.random.default_rng(0)
    for _ in range(1500):
        a, b = (tuple(map(float, random_interval(rng, unbounded=False))) for _ in range(2))
        for name, (lo, hi) in zip(("add", "sub", "mul", "truediv"), arithmetic(*a, *b), strict=True):
            if name != "truediv" or not b[0] <= 0 <= b[1]:
                exact = [getattr(operator, name)(Fraction(u), Fraction(v)) for u in a for v in b]
                assert lo <= min(exact) < math.nextafter(lo, INF), (name, a, b)
                assert math.nextafter(hi, -INF) < max(exact) <= hi, (name, a, b)


def test_nan_means_unknown():
    assert set(arithmetic(math.nan, math.nan, 1.0, 2.0)) == {(-INF, INF)}
    assert set(arithmetic(1.0, 2.0, math.nan, math.nan)) == {(-INF, INF)}


@pytest.mark.parametrize(
    "expr, box, status, expected",
    [
        (1 - x, [(0, 1)], SMOOTH, (0, 1)),
        (x * y, [(0, 0), (-INF, INF)], SMOOTH, (0, 0)),
        (x * y, [(0, 2), (0, INF)], SMOOTH, (0, INF)),
        (1 / x, [(0, 4)], BROKEN, (0.25, INF)),
        (1 / x, [(-4, 0)], BROKEN, (-INF, -0.25)),
        (x / y, [(0, 1), (0, 1)], BROKEN, (0, INF)),
        (1 / x, [(-1, 1)], BROKEN, (-INF, INF)),
        (x / y, [(0, 0), (0, 0)], EMPTY, (-INF, INF)),
        (ca.log(x), [(0, 1)], BROKEN, (-INF, 0)),
        (ca.log(x), [(-1, 0)], EMPTY, (-INF, INF)),
        (ca.log1p(x), [(-1, 0)], BROKEN, (-INF, 0)),
        (ca.sqrt(x), [(1, INF)], SMOOTH, (1, INF)),
        (ca.sqrt(1 - x * x), [(-1, 1)], EDGE, (0, 1)),
        (ca.sqrt(1 - x / 3), [(0, 3)], EDGE, (0, 1)),
        (ca.sqrt(x), [(-1, 4)], BROKEN, (0, 2)),
        (ca.sqrt(x), [(-1, 0)], BROKEN, (0, 0)),
        (ca.sqrt(x) + 1, [(-2, -1)], EMPTY, (-INF, INF)),
        (x * ca.log(x), [(0, 1)], EDGE, (-1 / math.e, 0)),
        (x * ca.log(x), [(-1, 1)], BROKEN, (-1 / math.e, 0)),
        (x**1.5, [(0, 4)], EDGE, (0, 8)),
        (x**1.5, [(-2, -1)], EMPTY, (-INF, INF)),
        (x**-0.5, [(0, 4)], BROKEN, (0.5, INF)),
        (x**y, [(-2, 1), (3, 3)], SMOOTH, (-8, 1)),
        (ca.gradient(x**y, x), [(-2, 1), (3, 3)], SMOOTH, (0, 12)),
        (x**y, [(-2, 1), (-2, -2)], BROKEN, (0.25, INF)),
        (x**y, [(-2, -1), (2, 3)], BROKEN, (-8, 8)),
        (x**y, [(0.5, 2), (-1, 2)], SMOOTH, (0.25, 4)),
        (ca.asin(x), [(0, 1)], EDGE, (0, math.pi / 2)),
        (ca.acos(x), [(0, 2)], BROKEN, (0, math.pi / 2)),
        (ca.acosh(x), [(1, 1)], EDGE, (0, 0)),
        (ca.atanh(x), [(0, 1)], BROKEN, (0, INF)),
        (ca.atanh(x), [(1, 2)], EMPTY, (-INF, INF)),
        (ca.tan(x), [(1, 2)], BROKEN, (-INF, INF)),
        (ca.tan(x), [(2, 4)], SMOOTH, (math.tan(2), math.tan(4))),
        (ca.sin(x), [(0, 2)], SMOOTH, (0, 1)),
        (ca.cos(x), [(2, 4)], SMOOTH, (-1, math.cos(2))),
        (ca.fabs(x), [(0, 2)], BROKEN, (0, 2)),
        (ca.fabs(x), [(-2, -1)], SMOOTH, (1, 2)),
        (ca.sign(x), [(-2, 0)], BROKEN, (-1, 0)),
        (ca.fmin(x, y), [(0, 1), (2, 3)], SMOOTH, (0, 1)),
        (ca.fmax(x, y), [(0, 2), (2, 3)], BROKEN, (2, 3)),
        (ca.gradient(ca.fmin(x, y), x), [(0, 1), (2, 3)], SMOOTH, (1, 1)),
    ],
    ids=str,
)
def test_status_and_range(expr, box, status, expected):
    tape = tape_of(expr)
    found, values = enclosed(tape, box)
    assert found == status
    assert tuple(values[tape.outputs[0].item()]) == pytest.approx(expected, rel=1e-14, abs=0)


def widest_gap(tape, centre, radius):
    """Return the greatest distance between the two affine bounds over the box."""
    under, over = relaxed(tape, np.add.outer(centre, [-radius, radius]))[2][tape.outputs[0].item()]
    return (over - under) @ [0, 0, 0, 1] + radius * np.abs(over - under)[:3].sum()


@pytest.mark.parametrize("name", sorted(set(OPERATIONS) - {"sign", "pow101", "pow102", "pow-101"}))
def test_gaps_shrink_quadratically(name):
    # The argument is nonlinear, and passes through each inflection at 0.
    tape = tape_of(ca.substitute(symbolic(single(name)), x, x + (y - 0.9) * z) * ca.exp(z))
    smooth = 0
    for centre in ([value, 0.9, 0.4] for value in (-1.7, -0.6, 0.0, 0.6, 1.7)):
        if enclosed(tape, np.add.outer(centre, [-0.02, 0.02]))[0] == SMOOTH:
            smooth += 1
            assert 0 < widest_gap(tape, centre, 1e-4) < 1.3e-2 * widest_gap(tape, centre, 1e-3)
    assert smooth


@pytest.mark.parametrize(
    "expr, convex, concave",
    [
        (ca.exp(x), math.exp(2), (math.e + math.exp(3)) / 2),
        (x * y, 5, 7),
        (ca.log(x * y), 3 / 10 * math.log(6) + math.log(2), math.log(7)),
        (1 / x, 1 / 2, 2 / 3),
        (x * ca.log(x), 2 * math.log(2), 1.5 * math.log(3)),
    ],
    ids=str,
)
def test_values_at_the_centre_are_mccormicks(expr, convex, concave):
    tape = tape_of(expr)
    affine = relaxed(tape, np.array([(1.0, 3.0), (2.0, 4.0), (0.0, 0.0)]))[2]
    assert affine[tape.outputs[0].item(), :, 3] == pytest.approx([convex, concave], rel=1e-10)


def test_relaxation_tightens_intervals():
    tape, box = tape_of(x * (1 - x)), np.full((3, 2), (0.49, 0.51))
    slot = tape.outputs[0].item()
    assert np.ptp(enclosed(tape, box)[1][slot]) == pytest.approx(0.02)
    assert relaxed(tape, box)[1][slot] == pytest.approx([0.2499, 0.2501])


def test_hoisted_relaxations_serve_every_box():
    # Axis 0 is time, on which the fixed input z is only known to within 0.01.
    tape = lower(z, x, [ca.sin(z) * x + ca.exp(z) / x])
    values, affine = tape.values.copy(), np.zeros((len(tape.values), 2, 3))
    values[0], affine[0] = (0.89, 1.11), [(1, 0, 0.99), (1, 0, 1.01)]
    enclose(tape.code, *tape.sections[0, 0], values)
    relax(tape.code, *tape.sections[0, 0], values, affine, np.array([0.1, 0.0]))
    rng = np.random.default_rng(0)
    for centre, radius in ((2.0, 1.0), (-3.0, 0.125)):
        values[1], affine[1] = (centre - radius, centre + radius), (0, 1, centre)
        enclose(tape.code, *tape.sections[0, 1], values)
        relax(tape.code, *tape.sections[0, 1], values, affine, np.array([0.1, radius]))
        time, offset, noise = rng.uniform(-1, 1, (3, 500)) * [[0.1], [radius], [0.01]]
        exact = np.sin(1 + time + noise) * (centre + offset) + np.exp(1 + time + noise) / (centre + offset)
        under, over = affine[tape.outputs[0].item()] @ [time, offset, np.ones(500)]
        assert np.all((under <= exact) & (exact <= over) & (over - under < 1.5 * radius))


@pytest.mark.parametrize(
    "expr, allowed, box, expected",
    [
        (x + y, (-INF, 1), [(0, INF), (0, INF)], [(0, 1), (0, 1)]),
        (x**2 + y**2, (1, 1), [(-INF, INF), (-INF, INF)], [(-1, 1), (-1, 1)]),
        (x**2, (1, INF), [(0, 5)], [(1, 5)]),
        (x * y, (1, INF), [(-0.1, 5), (-1, 2)], [(0.5, 5), (0.2, 2)]),
        (x / y, (2, 3), [(0, 6), (1, INF)], [(2, 6), (1, 3)]),
        (ca.exp(2 * x), (-INF, 1), [(-INF, INF)], [(-INF, 0)]),
        (ca.sqrt(x), (-INF, 3), [(-INF, INF)], [(0, 9)]),
        (x**3, (-8, 27), [(-INF, INF)], [(-2, 3)]),
        (x**y, (-32, 1), [(-INF, INF), (5, 5)], [(-2, 1), (5, 5)]),
        (x**2, (1, INF), [(-0.5, 0.5)], None),
        (x * x - x, (-INF, -0.9), [(0, 1)], None),
    ],
    ids=str,
)
def test_narrowing(expr, allowed, box, expected):
    tape = tape_of(expr)
    values, slot = enclosed(tape, box)[1], tape.outputs[0].item()
    values[slot] = max(allowed[0], values[slot, 0]), min(allowed[1], values[slot, 1])
    assert narrow(tape.code, 0, len(tape.code), values) == (expected is not None)
    if expected:
        assert values[: len(box)] == pytest.approx(np.array(expected), rel=1e-14)
