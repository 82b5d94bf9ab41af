"""Random embedded problems in a parameter p between 0 and 1.

A formula is a function of (y, p, f). `f` supplies sin and exp: NumPy for the oracle, Pyomo for the model.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Problem:
    """Minimise `cost` within `bounds`, subject to inequalities <= 0 and equations == 0.

    The fields from `original` on tie a rewritten problem to the one that was drawn.
    """

    bounds: list
    cost: Callable
    inequalities: tuple = ()
    equations: tuple = ()
    coercive: bool = False  # the cost grows in every direction, and the bounds are meant to be idle
    maximise: bool = False  # the model maximises -cost
    original: Callable = list  # decisions -> those of the drawn problem
    complete: Callable = lambda y, p: list(y)  # the drawn problem's decisions -> the best ones that stand for them
    scale: float = 1.0  # of the cost
    magnitude: float = 1.0  # how much a shift has enlarged the decisions, and with them the integration error
    keeps_bounds: bool = True


def dot(weights, y):
    return sum(float(weight) * value for weight, value in zip(weights, y, strict=True))


def distance_squared(y, centre):
    return sum((value - float(middle)) ** 2 for value, middle in zip(y, centre, strict=True))


def wells(rng, n):
    """A chain of double wells, whose tilts change sign. Some tilts are slight, so that the wells nearly tie."""
    depth, coupling = rng.uniform(0.5, 2, n).tolist(), rng.uniform(-0.3, 0.3, n).tolist()
    strength = 10 ** rng.uniform(-2, 0)
    tilt, level = (strength * rng.uniform(0.5, 1.5, n)).tolist(), rng.uniform(0.1, 0.9, n).tolist()
    offset = rng.uniform(-3, 3)

    def cost(y, p, f):
        own = sum(depth[i] * (1 - y[i] ** 2) ** 2 - tilt[i] * (p - level[i]) * y[i] for i in range(n))
        return own + sum(strength * coupling[i] * y[i - 1] * y[i] for i in range(1, n)) + offset

    return cost, True


def dents(rng, n):
    """A bowl with Gaussian dents, broad and narrow, whose depths change."""
    count = rng.integers(2, 4)
    centres, sharpness = rng.uniform(-1.5, 1.5, (count, n)), (10 ** rng.uniform(0.3, 2, count)).tolist()
    first, last = rng.uniform(0.5, 2, (2, count)).tolist()

    def cost(y, p, f):
        return 0.1 * distance_squared(y, np.zeros(n)) - sum(
            (a + (b - a) * p) * f.exp(-k * distance_squared(y, centre))
            for a, b, k, centre in zip(first, last, sharpness, centres, strict=True)
        )

    return cost, True


def waves(rng, n):
    """A bowl with travelling waves."""
    count = 2 if n < 3 else 1
    directions = rng.uniform(1.5, 4, (count, n)) * rng.choice([-1, 1], (count, n)) / np.sqrt(n)
    heights, phases, speeds = rng.uniform([[0.3], [0], [-5]], [[0.8], [6], [5]], (3, count)).tolist()
    centre = rng.uniform(-0.3, 0.3, n)

    def cost(y, p, f):
        return 0.4 * distance_squared(y, centre) + sum(
            height * f.sin(dot(direction, y) + phase + speed * p)
            for height, direction, phase, speed in zip(heights, directions, phases, speeds, strict=True)
        )

    return cost, True


def prices(rng, n):
    """A linear cost whose coefficients drift."""
    first, last = rng.normal(size=(2, n))
    return (lambda y, p, f: dot(first, y) + p * dot(last - first, y)), False


def saddle(rng, n):
    """An indefinite quadratic, whose minima lie on the boundary."""
    matrix, (linear, _) = np.triu(rng.uniform(-0.5, 0.5, (n, n))), prices(rng, n)
    matrix[0, 0] = -abs(matrix[0, 0])
    return (lambda y, p, f: sum(y[i] * dot(matrix[i, i:], y[i:]) for i in range(n)) + linear(y, p, f)), False


def half_space(rng, anchor):
    normal, (first, last) = rng.normal(size=len(anchor)), rng.uniform(0.2, 1.2, 2).tolist()
    normal /= np.linalg.norm(normal)
    return lambda y, p, f: dot(normal, y) - float(normal @ anchor) - first - (last - first) * p


def ball(rng, anchor):
    centre, (first, last) = anchor + rng.uniform(-0.3, 0.3, len(anchor)), rng.uniform(0.8, 3, 2).tolist()
    return lambda y, p, f: distance_squared(y, centre) - first - (last - first) * p


def hole(rng, anchor):
    direction, radius = rng.normal(size=len(anchor)), rng.uniform(0.3, 0.8)
    centre = anchor + direction / np.linalg.norm(direction) * (radius + rng.uniform(0.2, 0.6))
    return lambda y, p, f: radius**2 - distance_squared(y, centre)


def hyperbola(rng, anchor):
    sign = float(rng.choice([-1, 1]))
    limit = float(max(sign * anchor[0] * anchor[-1], 0) + rng.uniform(0.2, 0.8))
    return lambda y, p, f: sign * y[0] * y[-1] - limit - 0.2 * p


COSTS = [wells, wells, dents, dents, waves, waves, saddle, prices]
CONSTRAINTS = [half_space, ball, hole, hyperbola]


def draw_problem(rng, sizes=(0.35, 0.35, 0.2, 0.1)):
    """`sizes` are the chances of 1, 2, ... decisions. An anchor point is strictly feasible for every p."""
    n = 1 + int(rng.choice(len(sizes), p=sizes))
    cost, coercive = COSTS[rng.integers(len(COSTS))](rng, n)
    coercive = coercive and rng.random() < 0.75
    reach = rng.uniform(2.5, 3, (n, 2)) if coercive else rng.uniform(0.8, 2, (n, 2))
    anchor = rng.uniform(-0.5, 0.5, n)
    chosen = rng.choice(len(CONSTRAINTS), rng.choice([0, 0, 1, 2]), replace=False)
    constraints = tuple(CONSTRAINTS[i](rng, anchor) for i in chosen)
    return Problem([(-low, high) for low, high in reach.tolist()], cost, constraints, coercive=coercive)
