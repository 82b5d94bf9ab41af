"""Random expressions and boxes, and their values, which mpmath computes without any graph or tape."""

import math
import operator

import casadi as ca
import mpmath
import numpy as np

from pyomo_daeo.bounds.interval import enclose
from pyomo_daeo.bounds.mccormick import relax
from pyomo_daeo.graph.tape import lower

mp = mpmath.mp.clone()
mp.prec = 20_000  # sums and products of a few floats are exact
X = ca.SX.sym("x", 3)

LIBM = "sqrt exp log log1p expm1 sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf fabs sign"


def _real_function(name):
    def function(x):
        if name in ("exp", "expm1", "sinh", "cosh", "tanh", "erf") and abs(x) > 1e4:
            raise OverflowError
        if name in ("sin", "cos", "tan") and abs(x) > 1e308:
            raise OverflowError
        with mp.workprec(mp.prec if name == "fabs" else 200):
            return getattr(mp, name)(x)

    return function


def _power(x, p):
    if abs(p) > 1e4:
        raise OverflowError
    with mp.workprec(200):
        return x**p


def _quotient(a, b):
    return mp.fdiv(a, b, prec=200)


def _entropy(x):
    return x * _real_function("log")(x) if x else x


# For each operation, how to write it in CasADi and how to evaluate it in mpmath.
UNARY = {name: (getattr(ca, name), _real_function(name)) for name in LIBM.split()}
UNARY |= {
    "neg": (operator.neg,) * 2,
    "sq": (lambda x: x * x,) * 2,
    "inv": (lambda x: 1 / x, lambda x: _quotient(1, x)),
    "twice": (lambda x: 2 * x,) * 2,
    "scale": (lambda x: -0.3 * x,) * 2,
    "third": (lambda x: x / 3, lambda x: _quotient(x, 3)),
    "shift": (lambda x: 0.7 - x,) * 2,
    "xlogx": (lambda x: x * ca.log(x), _entropy),
}
# CasADi expands a constant integer power into products, unless it is as large as 101.
UNARY |= {
    f"pow{p}": (lambda x, p=p: x**p, lambda x, p=p: _power(x, mp.mpf(p)))
    for p in (3, 4, 101, 102, -101, -2, -3, 0.3, 1.5, -0.7)
}
BINARY = {name: (getattr(operator, name),) * 2 for name in ("add", "sub", "mul")}
BINARY |= {"truediv": (operator.truediv, _quotient)}
BINARY |= {"pow": (operator.pow, _power), "fmin": (ca.fmin, min), "fmax": (ca.fmax, max)}
OPERATIONS = UNARY | BINARY
EXACT = {"add", "sub", "mul", "neg", "sq", "twice", "scale", "shift", "fabs", "sign", "fmin", "fmax"}
LANDMARKS = (0.0, 1.0, -1.0, 2.0, 3.0, -2.0, 0.5, 1 / math.e, math.pi / 2, math.pi, -math.pi / 2)


def single(name):
    """Return the tree of one operation on the first inputs."""
    return (name, 0) if name in UNARY else (name, 0, 1)


def random_tree(rng, depth):
    """Return an input's index, or a tuple of an operation's name and trees."""
    if depth == 0:
        return int(rng.integers(3))
    if rng.random() < 0.45:
        return str(rng.choice(list(UNARY))), random_tree(rng, depth - 1)
    name = str(rng.choice(list(BINARY), p=(0.22, 0.22, 0.3, 0.14, 0.06, 0.03, 0.03)))
    return name, random_tree(rng, depth - 1), random_tree(rng, int(rng.integers(depth)))


def symbolic(tree):
    return X[tree] if isinstance(tree, int) else OPERATIONS[tree[0]][0](*map(symbolic, tree[1:]))


def _evaluate(tree, point, jitter):
    if isinstance(tree, int):
        return mp.mpf(point[tree])
    value = OPERATIONS[tree[0]][1](*(_evaluate(branch, point, jitter) for branch in tree[1:]))
    if not isinstance(value, mp.mpf) or not mp.isfinite(value):
        raise ZeroDivisionError
    return value if tree[0] in EXACT else value + mp.ldexp(value * jitter(), -160)


def _bracket(rng, tree, point):
    """Return two close numbers around the value. Jitter shows what mpmath's own rounding can do to it."""
    values = [_evaluate(tree, point, jitter) for jitter in (float, rng.random, lambda: -rng.random())]
    spread = max(values) - min(values)
    if spread > mp.ldexp(abs(values[0]), -100):
        raise OverflowError
    return values[0] - spread, values[0] + spread


def samples(rng, tree, box, count=4):
    """Yield (point, least, most) at corners, landmarks and random points where the tree is defined."""
    ends = np.clip(box, -1e308, 1e308)
    for k in range(count):
        point = []
        for lo, hi in ends:
            share = rng.random()
            inside = [min(max(lo * (1 - share) + hi * share, lo), hi)]
            marks = [mark for mark in LANDMARKS if lo <= mark <= hi]
            choices = ([lo, hi], [lo, hi], inside, inside + marks)[k % 4]
            point.append(float(choices[rng.integers(len(choices))]))
        try:
            yield point, *_bracket(rng, tree, point)
        except (ZeroDivisionError, OverflowError):
            continue


def random_interval(rng, unbounded):
    kind = rng.integers(8)
    centre = float(rng.normal() * rng.choice([0.4, 1.0, 4.0]))
    if kind < 2:
        return centre, centre + rng.exponential()
    if kind == 2:  # a point, or a few ulp
        return centre, centre + math.ulp(centre) * rng.integers(3)
    if kind == 3:
        return centre, centre + 10.0 ** rng.uniform(-14, -1)
    if kind == 4:  # from the edge of a domain, a pole or an extremum
        edge = LANDMARKS[rng.integers(len(LANDMARKS))]
        return sorted((edge, edge + rng.choice([-1, 0, 1]) * 10.0 ** rng.uniform(-17, 1)))
    if kind == 5:
        return sorted(rng.choice(LANDMARKS, 2))
    if kind == 6:  # huge or tiny
        return sorted(rng.choice([-1, 1], 2) * 10.0 ** np.minimum(rng.uniform(-324, 307) + rng.normal(size=2), 307))
    reach = math.inf if unbounded else 10.0 ** rng.uniform(1, 300)
    return [(-reach, centre), (centre, reach), (0.0, reach), (-reach, reach)][rng.integers(4)]


def random_box(rng, unbounded=False):
    return np.array([random_interval(rng, unbounded) for _ in range(3)], float)


def cases(seed, boxes_per_operation, n_trees, unbounded=False):
    """Yield (rng, tree, tape, box): each operation alone, and then random expressions."""
    rng = np.random.default_rng(seed)
    trees = [(single(name), boxes_per_operation) for name in OPERATIONS]
    trees += [(random_tree(rng, int(rng.integers(2, 5))), 5) for _ in range(n_trees)]
    for tree, n_boxes in trees:
        expr = symbolic(tree)
        # CasADi folds constants in floating point, which gives another function than the tree's.
        if _constants(expr) <= {0.0, 1.0, 2.0, 3.0, 101.0, 102.0, 0.3, 0.7, 1.5}:
            tape = tape_of(expr)
            yield from ((rng, tree, tape, random_box(rng, unbounded)) for _ in range(n_boxes))


def _constants(expr):
    if expr.is_constant():
        return {abs(float(expr))}
    return set().union(*(_constants(expr.dep(i)) for i in range(expr.n_dep())))


def tape_of(*expressions):
    return lower(ca.SX(0, 1), X, [ca.vertcat(*expressions)])


def enclosed(tape, box):
    """Return the status and all intervals. Inputs that the box leaves out are unbounded."""
    values = tape.values.copy()
    values[: len(box)] = box
    return enclose(tape.code, 0, len(tape.code), values), values


def relaxed(tape, box):
    """Return the centre, the tightened intervals and the affine bounds."""
    values = enclosed(tape, box)[1]
    centre = 0.5 * box[:, 0] + 0.5 * box[:, 1]
    radius = np.nextafter(np.maximum(box[:, 1] - centre, centre - box[:, 0]), np.inf) * (box[:, 0] < box[:, 1])
    affine = np.zeros((len(values), 2, 4))
    affine[:, :, 3] = values
    affine[:3] = np.column_stack([np.eye(3), centre])[:, None]
    relax(tape.code, 0, len(tape.code), values, affine, radius)
    return centre, values, affine
