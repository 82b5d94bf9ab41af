"""Bounds on an expression along a path, against closed forms and dense samples."""

import casadi as ca
import numpy as np
import pytest

from pyomo_daeo.criteria.paths import PathRange
from pyomo_daeo.search.path import Path, basis

X = ca.SX.sym("x", 2)


def line(nodes, radius=0.0):
    """The second column runs straight through the nodes. The first is never read."""
    coefficients = np.full((len(nodes) - 1, 4, 2), np.nan)
    coefficients[:, :, 1] = [[start, end, 0, 0] for start, end in zip(nodes, nodes[1:], strict=False)]
    return Path(np.arange(len(nodes), dtype=float), coefficients, np.full((len(nodes) - 1, 2), radius))


@pytest.mark.parametrize("width", [1e-1, 1e-3, 1e-9])
@pytest.mark.parametrize("place", [0.0, 0.3, 0.5, 1.0, 1.9999, 2.0])
def test_a_dip_is_never_missed(place, width):
    dip = ca.exp(-(((X[1] - place) / width) ** 2))
    assert not PathRange(X, 1 - (1 + 1e-9) * dip).stays_above(line([0, 1, 2]), 0.0)
    assert PathRange(X, 1 - (1 - 1e-9) * dip).stays_above(line([0, 1, 2]), 0.0)


def test_halving_shows_a_sign_up_to_the_end_of_a_path():
    guard = PathRange(X, ca.exp(X[1]) * (1 - X[1]) - X[1] * ca.sin(1 - X[1]))
    assert guard.stays_above(line([0, 1]), -1e-9)
    assert not guard.stays_above(line([0, 1 + 1e-8]), -1e-9)
    assert not guard.stays_above(line([0, 1], radius=1e-8), -1e-9)


@pytest.mark.parametrize("path", [line([1, np.nan]), line([1, np.inf]), line([1, 2], np.inf), line([1, 2], np.nan)])
def test_nothing_is_shown_on_a_path_that_is_not_finite(path):
    assert not PathRange(X, X[1] ** 2).stays_above(path, 0.0)


def test_no_level_is_shown_above_a_sample():
    rng, s = np.random.default_rng(0), np.linspace(0, 1, 501)
    bounded = PathRange(X, ca.fmin(ca.sin(3 * X[0]) * X[1], X[0] / (2 + X[1] ** 2)))
    for _ in range(200):
        path = Path(np.arange(4.0), rng.uniform(-1, 1, (3, 4, 2)))
        x, y = np.moveaxis(basis(s) @ path.coefficients, 2, 0)
        values, ranges = np.minimum(np.sin(3 * x) * y, x / (2 + y**2)), bounded.along(path)
        assert (ranges[:, :1] <= values).all() and (values <= ranges[:, 1:]).all()
        assert not bounded.stays_above(path, values.min() + 1e-12)
        assert bounded.stays_above(path, values.min() - 0.1)
