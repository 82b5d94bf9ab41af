"""Intervals, relaxations and narrowing never lose a value that mpmath computes."""

import math

import numpy as np

from enclosure_oracle import cases, enclosed, mp, relaxed, samples
from pyomo_daeo.bounds.interval import EMPTY
from pyomo_daeo.bounds.propagate import narrow


def assert_proper(values):
    assert np.all((values[:, 0] <= values[:, 1]) & (values[:, 0] < np.inf) & (values[:, 1] > -np.inf))


def float_below(x):
    nearest = min(float(x), 1e308)
    return nearest if nearest <= x else math.nextafter(nearest, -math.inf)


def test_intervals_enclose(seed=1):
    checked = 0
    for rng, tree, tape, box in cases(seed, 25, 120, unbounded=True):
        status, values = enclosed(tape, box)
        assert_proper(values)
        lo, hi = values[tape.outputs[0].item()]
        for point, least, most in samples(rng, tree, box):
            assert status != EMPTY and lo <= most and least <= hi, (tree, box, point)
            checked += 1
    assert checked > 3000


def test_relaxations_enclose(seed=2):
    sloped = 0
    for rng, tree, tape, box in cases(seed, 25, 150):
        centre, values, affine = relaxed(tape, box)
        assert_proper(values)
        assert np.isfinite(affine[:, :, :3]).all() and not np.isnan(affine).any(), (tree, box)
        slot = tape.outputs[0].item()
        for point, least, most in samples(rng, tree, box):
            offset = [mp.mpf(x) - float(c) for x, c in zip(point, centre, strict=True)] + [1]
            under, over = (mp.fdot(row.tolist(), offset) for row in affine[slot])
            assert under <= most and least <= over, (tree, box, point)
            assert values[slot, 0] <= most and least <= values[slot, 1], (tree, box, point)
            sloped += affine[slot, :, :3].any()
    assert sloped > 2000


def test_narrowing_keeps_feasible_points(seed=3):
    shrunk = 0
    for rng, tree, tape, box in cases(seed, 15, 100, unbounded=True):
        start, slot = enclosed(tape, box)[1], tape.outputs[0].item()
        for point, least, most in samples(rng, tree, box):
            lo, hi = float_below(least), -float_below(-most)
            lo, hi = [(lo, hi), (lo, np.inf), (-np.inf, hi)][rng.integers(3)]
            values = start.copy()
            values[slot] = max(lo, values[slot, 0]), min(hi, values[slot, 1])
            assert narrow(tape.code, 0, len(tape.code), values), (tree, box, point)
            assert_proper(values)
            assert np.all((values[:3, 0] <= point) & (point <= values[:3, 1])), (tree, box, point)
            shrunk += np.any(values[:3] != box)
    assert shrunk > 700
