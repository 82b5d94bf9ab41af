"""Seeded problems for the search. They take any module with sin, cos and exp, so peers can read them."""

import casadi as ca
import numpy as np

from pyomo_daeo.graph.model import Argmin, Relation, Unknown
from pyomo_daeo.search.path import Path


def argmin(objective, bounds, equalities=(), inequalities=()):
    """A block from functions of the list of decisions. The constraints are held at zero, or below it."""
    y = [ca.SX.sym(f"y{i}") for i in range(len(bounds))]
    decisions = [Unknown(str(symbol), symbol, None, *ends) for symbol, ends in zip(y, bounds, strict=True)]
    relations = ([Relation("row", row(y)) for row in rows] for rows in (equalities, inequalities))
    return Argmin("block", decisions, objective(y), *relations)


def dot(row, y):
    return sum(float(entry) * value for entry, value in zip(row, y, strict=True))


def multimodal(seed, size):
    """Return f(y, library): a bowl with waves, a product, a quotient and a narrow well."""
    random = np.random.default_rng([seed, size])
    waves, phases = random.normal(0, 2.2, (3, size)), random.uniform(0, 6, 3).tolist()
    centre, well = random.uniform(-1.5, 1.5, (2, size)).tolist()
    bowl, twist, depth = random.uniform([-0.1, -0.5, 0.5], [0.4, 0.5, 4]).tolist()
    sharpness = float(10 ** random.uniform(0, 3))

    def objective(y, library=ca):
        first, second, third = (dot(wave, y) + phase for wave, phase in zip(waves, phases, strict=True))
        off_centre, off_well = (sum((a - b) ** 2 for a, b in zip(y, at, strict=True)) for at in (centre, well))
        total = library.sin(first) + library.cos(second) * y[-1] * 0.5 + library.sin(third) / (1 + y[0] ** 2)
        return total + bowl * off_centre + twist * y[0] * y[-1] - depth * library.exp(-sharpness * off_well)

    return objective


def constraints(seed, size):
    """Return equalities and inequalities, linear and not, that a hidden point satisfies."""
    random = np.random.default_rng([seed, size, 1])
    inside, rows = random.uniform(-1.5, 1.5, size).tolist(), random.normal(size=(4, size))
    shapes = [
        lambda y: dot(rows[0], y),
        lambda y: -dot(np.abs(rows[1]), [value**2 for value in y]),
        lambda y: dot(rows[2], [value**2 for value in y]) + y[0] * y[-1],
        lambda y: dot(rows[3], y) + 0.5 * y[0] ** 3,
    ]

    def through(shape, margin):
        return lambda y: shape(y) - (shape(inside) + margin)

    first, *others = (shapes[(seed + k) % 4] for k in range(3))
    inequalities = [through(shape, 0.2) for shape in others]
    return ([through(first, 0.0)] if seed % 3 else []), inequalities


def random_multimodal(seed, size):
    return argmin(multimodal(seed, size), [(-2.0, 2.0)] * size)


def random_constrained(seed, size):
    return argmin(multimodal(seed, size), [(-2.0, 2.0)] * size, *constraints(seed, size))


def coupled_wells(size):
    """A chain of tilted double wells, with up to 2^size local minima."""

    def objective(y):
        wells = sum((1 - value**2) ** 2 + 0.3 * np.cos(2.0 * i + 1) * value for i, value in enumerate(y))
        return wells + sum(0.3 * ca.sin(a * b + 0.5) for a, b in zip(y, y[1:], strict=False)) + 0.05 * sum(y) ** 2

    return argmin(objective, [(-2.0, 2.0)] * size)


def linear_program(size):
    random = np.random.default_rng(size)
    cost, rows = random.normal(size=size), random.uniform(0, 1, (size // 2, size))
    limits = [lambda y, row=row: dot(row, y) - size / 8 for row in rows]
    return argmin(lambda y: dot(cost, y), [(0.0, 1.0)] * size, inequalities=limits)


def path_of(columns, pieces=4):
    """The piecewise cubic on [0, 1] through the values of `columns(t)` at four points of each piece."""
    times = np.linspace(0, 1, pieces + 1)
    coefficients = []
    for first, last in zip(times, times[1:], strict=False):
        start, left, right, end = (np.array(columns(t), dtype=float) for t in np.linspace(first, last, 4))
        early, late = 4.5 * (left - start - (end - start) / 3), 4.5 * (right - start - (end - start) * 2 / 3)
        coefficients.append([start, end, 2 * early - late, 3 * (late - early)])
    return Path(times, np.array(coefficients))
