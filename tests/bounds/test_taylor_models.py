"""Taylor coefficients and Taylor models never lose a value that mpmath computes, and are as tight as they claim."""

import casadi as ca
import numpy as np
import pytest

from enclosure_oracle import LIBM, OPERATIONS, UNARY, X, mp, random_tree, samples, single, symbolic
from pyomo_daeo.bounds.series import expand
from pyomo_daeo.bounds.taylor_models import REST, evaluate, models_of, reconcile
from pyomo_daeo.compiled import entry
from pyomo_daeo.graph import tape

SMOOTH = [name for name in LIBM.split() if name not in ("fabs", "sign")]


@entry
def run(models):
    for slot in range(3):
        reconcile(models, slot)
    return evaluate(models, 0, len(models.code))


def model_of(expression, lines):
    """The expression's model where input i is lines[i, 0] + lines[i, 1] s."""
    lowered = tape.lower(ca.SX(0, 1), X, [expression])
    models = models_of(lowered)
    models.terms[:3] = np.column_stack([lines, np.zeros((3, REST - 1))])
    models.ranges[:3] = lines[:, :1] + np.outer(np.abs(lines[:, 1]), [-1, 1])
    run(models)
    return models.terms[lowered.outputs[0][0, 0]]


@pytest.mark.parametrize("name", [*SMOOTH, "xlogx", "inv", "pow"])
def test_taylor_coefficients(name):
    special = {"xlogx": lambda x: x * mp.log(x), "inv": lambda x: 1 / x, "pow": lambda x: x ** mp.mpf(0.3)}
    function, series = special.get(name) or getattr(mp, name), np.zeros((REST + 1, 2))
    lo = 1.3 if name == "acosh" else 0.3
    for hi in (lo, lo + 0.2):
        assert expand(getattr(tape, name.upper()), lo, hi, 0.3, series)
        for x in np.linspace(lo, hi, 3):
            with mp.workprec(120):
                exact = mp.taylor(function, mp.mpf(x), REST)
            assert all(least <= value <= most for (least, most), value in zip(series, exact, strict=True))
        assert hi > lo or series[:, 0] == pytest.approx(series[:, 1], rel=1e-11)


def test_models_enclose():
    rng, bounded = np.random.default_rng(0), 0
    for tree in [*map(single, list(OPERATIONS) * 4), *(random_tree(rng, 3) for _ in range(250))]:
        # Whole multiples of a power of two, so that each point is exact.
        lines = rng.integers(-64, 96, (3, 2)) / [32, 64 * 4 ** rng.integers(8)]
        if (expression := symbolic(tree)).is_constant() or "nan" in str(expression):
            continue
        terms = model_of(expression, lines)
        bounded += terms[REST] < 1e-3
        for s in (-1.0, -0.375, 0.0, 0.75, 1.0):
            point = lines @ [1, s]
            for _, least, most in samples(rng, tree, np.column_stack([point, point]), count=1):
                polynomial = mp.polyval([mp.mpf(c) for c in terms[REST - 1 :: -1]], s)
                assert least - terms[REST] <= polynomial <= most + terms[REST], tree
    assert bounded > 150


@pytest.mark.parametrize("name", SMOOTH)
def test_the_remainder_is_of_sixth_order(name):
    expression = UNARY[name][0](X[0]) / X[1] ** X[2]
    centres = [1.5 if name == "acosh" else 0.5, 2.0, 0.7]
    wide, narrow = (model_of(expression, np.column_stack([centres, [h] * 3]))[REST] for h in (2.0**-5, 2.0**-6))
    assert wide / narrow > 50 and narrow < 1e-7
