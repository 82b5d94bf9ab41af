"""Equivalent ways of writing an embedded problem. Each is a function of (problem, rng), so they can be stacked."""

from dataclasses import replace

import numpy as np

from audit.problems import dot

FREE = (None, None)


def power_of_ten(rng, low, high):
    return 10.0 ** int(rng.integers(low, high + 1))


def _substituted(problem, old_of, new_of, **changes):
    """The problem in other decisions. `old_of(v)` gives the old ones, and `new_of(old, p)` the best new ones."""

    def composed(formula):
        return lambda v, p, f: formula(old_of(v), p, f)

    return replace(
        problem,
        cost=composed(problem.cost),
        inequalities=tuple(map(composed, problem.inequalities)),
        equations=tuple(map(composed, problem.equations)),
        original=lambda v: problem.original(old_of(v)),
        complete=lambda y, p: new_of(problem.complete(y, p), p),
        **changes,
    )


def _extended(problem, bounds, best):
    """The problem with one more decision, the last, whose optimal value is `best(old, p)`."""
    return _substituted(problem, lambda v: v[:-1], lambda v, p: [*v, best(v, p)], bounds=[*problem.bounds, bounds])


def _plus(problem, term):
    return replace(problem, cost=lambda v, p, f: problem.cost(v, p, f) + term(v))


def _subject_to(problem, formula, equation):
    if equation:
        return replace(problem, equations=(*problem.equations, formula))
    return replace(problem, inequalities=(*problem.inequalities, formula))


def _cost_variable(problem, bounds, equation):
    wider = _extended(problem, bounds, lambda v, p: problem.cost(v, p, np))
    linked = _subject_to(wider, lambda v, p, f: wider.cost(v, p, f) - v[-1], equation)
    return replace(linked, cost=lambda v, p, f: v[-1])


def _cost_range(rng):
    limit = power_of_ten(rng, 3, 9)
    return -limit, limit


def cost_equation(problem, rng):
    return _cost_variable(problem, _cost_range(rng), equation=True)


def cost_inequality(problem, rng):
    return _cost_variable(problem, _cost_range(rng), equation=False)


def free_cost(problem, rng):
    return _cost_variable(problem, FREE, equation=rng.random() < 0.5)


def _limits_as_constraints(problem, bounds, quadratic=False):
    limits = []
    for i, (low, high) in enumerate(problem.bounds):
        if quadratic:
            limits.append(lambda v, p, f, i=i, low=low, high=high: (v[i] - low) * (v[i] - high))
        else:
            limits += [lambda v, p, f, i=i, low=low: low - v[i], lambda v, p, f, i=i, high=high: v[i] - high]
    return replace(problem, bounds=[bounds] * len(problem.bounds), inequalities=(*problem.inequalities, *limits))


def _wide(rng):
    limit = power_of_ten(rng, 3, 12)
    return -limit, limit


def wide_linear(problem, rng):
    return _limits_as_constraints(problem, _wide(rng))


def wide_quadratic(problem, rng):
    return _limits_as_constraints(problem, _wide(rng), quadratic=True)


def wide_coercive(problem, rng):
    return replace(problem, bounds=[_wide(rng)] * len(problem.bounds), keeps_bounds=False)


def wide_one_side(problem, rng):
    return replace(problem, bounds=[(low, _wide(rng)[1]) for low, _ in problem.bounds], keeps_bounds=False)


def free_linear(problem, rng):
    return _limits_as_constraints(problem, FREE)


def free_coercive(problem, rng):
    return replace(problem, bounds=[FREE] * len(problem.bounds), keeps_bounds=False)


def penalty(problem, rng):
    weight = power_of_ten(rng, 3, 8)
    return _plus(_extended(problem, (-4, 4), lambda v, p: v[0]), lambda v: weight * (v[-1] - v[0]) ** 2)


def priced_slack(problem, rng):
    """The first decision may pass a limit that it never reaches, at a huge price."""
    price, wider = power_of_ten(rng, 6, 12), _extended(problem, (0, 1), lambda v, p: 0.0)
    return _subject_to(_plus(wider, lambda v: price * v[-1]), lambda v, p, f: v[0] - v[-1] - 5, equation=False)


def idle(problem, rng):
    weight = power_of_ten(rng, 0, 8)
    return _plus(_extended(problem, (-1, 1), lambda v, p: 0.25), lambda v: weight * (v[-1] - 0.25) ** 2)


def offset(problem, rng):
    constant = power_of_ten(rng, 2, 8) * float(rng.choice([-1, 1]))
    return _plus(problem, lambda v: constant)


def scaled_cost(problem, rng):
    factor = power_of_ten(rng, 3, 9) ** float(rng.choice([-1, 1]))
    return replace(problem, cost=lambda v, p, f: factor * problem.cost(v, p, f), scale=problem.scale * factor)


def scaled_constraints(problem, rng):
    def scaled(formula):
        factor = power_of_ten(rng, 3, 9) ** float(rng.choice([-1, 1]))
        return lambda v, p, f: factor * formula(v, p, f)

    return replace(problem, inequalities=tuple(map(scaled, problem.inequalities)))


def slack_variable(problem, rng):
    """The first inequality becomes an equation."""
    wider = _extended(problem, (0, _wide(rng)[1]), lambda v, p: -problem.inequalities[0](v, p, np))
    first, *others = wider.inequalities
    return _subject_to(replace(wider, inequalities=tuple(others)), lambda v, p, f: first(v, p, f) + v[-1], True)


def redundant(problem, rng):
    """A constraint that is far from binding."""
    weights, limit = rng.normal(size=len(problem.bounds)), power_of_ten(rng, 6, 12)
    return _subject_to(problem, lambda v, p, f: dot(weights, v) - limit, equation=False)


def maximised(problem, rng):
    return replace(problem, maximise=True)


def reversed_order(problem, rng):
    turned = _substituted(problem, lambda v: v[::-1], lambda v, p: v[::-1], bounds=problem.bounds[::-1])
    return replace(turned, inequalities=turned.inequalities[::-1])


def _affine(problem, factors, shift):
    def new_of(v, p=None):
        return [factor * value + shift for factor, value in zip(factors, v, strict=True)]

    def old_of(v):
        return [(value - shift) / factor for factor, value in zip(factors, v, strict=True)]

    ends = [new_of(side) for side in zip(*problem.bounds, strict=True)]
    bounds = [tuple(sorted(pair)) for pair in zip(*ends, strict=True)]
    return _substituted(problem, old_of, new_of, bounds=bounds, magnitude=problem.magnitude + abs(shift))


def shifted(problem, rng):
    return _affine(problem, [1.0] * len(problem.bounds), power_of_ten(rng, 1, 3))


def rescaled(problem, rng):
    return _affine(problem, [power_of_ten(rng, -6, 6) * float(rng.choice([-1, 1])) for _ in problem.bounds], 0.0)


def far_away(problem, rng):
    """Its limits are constraints, so that no bound tells how small the problem is beside its distance from zero."""
    shift = power_of_ten(rng, 2, 5)
    return _limits_as_constraints(_affine(problem, [1.0] * len(problem.bounds), shift), (0, 2 * shift))


def narrow(problem, rng):
    return _limits_as_constraints(_affine(problem, [power_of_ten(rng, -5, -2)] * len(problem.bounds), 0.0), (-1, 1))


def _through_copy(problem, bounds, link):
    """The cost reads a copy of the first decision, which an equation ties to it."""
    wider = _extended(problem, bounds, lambda v, p: v[0])
    copied = replace(wider, cost=lambda v, p, f: problem.cost([v[-1], *v[1:-1]], p, f))
    return _subject_to(copied, lambda v, p, f: link(v[-1]) - link(v[0]), equation=True)


def explicit_copy(problem, rng):
    return _through_copy(problem, _wide(rng) if rng.random() < 0.5 else FREE, lambda value: value)


def implicit_copy(problem, rng):
    return _through_copy(problem, (-4, 4), lambda value: value + 0.1 * value**3)


def stacked(problem, rng):
    """One way from each row, in an order in which each leaves the next valid."""
    rows = [[wide_linear, idle, penalty, reversed_order], [cost_equation, cost_inequality], [scaled_cost, maximised]]
    for row in rows:
        problem = row[rng.integers(len(row))](problem, rng)
    return problem


def plain(problem, rng):
    return problem


ALWAYS = [plain, cost_equation, cost_inequality, free_cost, wide_linear, wide_quadratic, free_linear, penalty]
ALWAYS += [priced_slack, idle, offset, scaled_cost, redundant, maximised, reversed_order, shifted, rescaled]
ALWAYS += [explicit_copy, implicit_copy, stacked, far_away, narrow]


def rewritings(problem):
    """The ways that apply to a drawn problem, by name."""
    ways = ALWAYS + [wide_coercive, wide_one_side, free_coercive] * problem.coercive
    ways += [scaled_constraints, slack_variable] * bool(problem.inequalities)
    return {way.__name__: way for way in ways}
