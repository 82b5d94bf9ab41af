"""Problems of one form share their tapes and functions, and no other problems do."""

import math
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

from pyomo_daeo import ArgminBlock, simulate
from pyomo_daeo.graph import forms
from pyomo_daeo.search.problem import Problem


def problem_of(objective=lambda y, w, p: (y - p) ** 2 + 2 * w, rows=lambda y, w, p: ([], [y - w]), **options):
    y, w, p = map(ca.SX.sym, options.pop("names", "ywp"))
    decisions, parameters = options.pop("roles", lambda y, w, p: (ca.vertcat(y, w), p))(y, w, p)
    anchors = options.pop("anchors", lambda p: [])(p)
    return Problem(decisions, parameters, objective(y, w, p), *rows(y, w, p), anchors=anchors, **options)


def test_the_names_of_the_symbols_do_not_matter():
    assert problem_of().program is problem_of(names="abc").program


@pytest.mark.parametrize(
    "change",
    [
        {"objective": lambda y, w, p: (y - p) ** 2 + math.nextafter(2, 3) * w},
        {"objective": lambda y, w, p: (y + p) ** 2 + 2 * w},
        {"objective": lambda y, w, p: (w - p) ** 2 + 2 * y},
        {"rows": lambda y, w, p: ([], [w - y])},
        {"rows": lambda y, w, p: ([y - w], [])},
        {"rows": lambda y, w, p: ([], [y - w, ca.SX(1, 1)])},
        {"roles": lambda y, w, p: (w, ca.vertcat(p, y))},
        {"roles": lambda y, w, p: (ca.vertcat(y, w), ca.vertcat(p, ca.SX.sym("idle")))},
        {"anchors": lambda p: [ca.vertcat(p, p)]},
        {"integer": [False, True]},
        {"timed": True},
    ],
)
def test_any_other_difference_does(change):
    assert problem_of().program is not problem_of(**change).program


def test_only_the_forms_that_were_used_last_are_kept_and_none_that_is_too_large(monkeypatch):
    monkeypatch.setattr(forms, "CAPACITY", 3 * forms.LEAST_SIZE)
    first, second = problem_of().program, problem_of(timed=True).program
    for weight in range(3):
        problem_of(lambda y, w, p, weight=weight: y * w + weight)
        assert problem_of().program is first
    assert problem_of(timed=True).program is not second
    monkeypatch.setattr(forms, "CAPACITY", 10)
    assert problem_of().program is not problem_of().program


def drift(target=1.0, upper=5.0, sign=1):
    """x' = y = argmin (y - sign target)^2 + x y, from 0. The target is a mutable Param."""
    m = pyo.ConcreteModel()
    m.t, m.target = ContinuousSet(bounds=(0, 1)), pyo.Param(initialize=target, mutable=True)
    m.x = pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.x[0].fix(0)

    def inner(b, t):
        b.y = pyo.Var(bounds=(-5, upper))
        b.h = pyo.Objective(expr=(b.y - sign * m.target) ** 2 + m.x[t] * b.y)

    m.inner = ArgminBlock(m.t, rule=inner)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.inner[t].y)
    return m


def end_of(m):
    result = simulate(m, rtol=1e-9)
    assert result.proved
    return result["x"][-1]


FREE_END = 2 * (1 - math.exp(-0.5))


def test_a_changed_constant_bound_or_rule_is_noticed():
    m = drift()
    assert end_of(m) == pytest.approx(FREE_END)
    m.target = 3.0
    assert end_of(m) == pytest.approx(3 * FREE_END)
    assert end_of(drift(upper=0.25)) == pytest.approx(0.25)
    assert end_of(drift(sign=-1)) == pytest.approx(-FREE_END)


def test_a_run_is_the_same_after_others_of_its_form_and_beside_them():
    forms._stores.clear()
    first = end_of(drift())
    with ThreadPoolExecutor(3) as pool:
        ends = list(pool.map(end_of, [drift(upper=upper) for upper in (5.0, 0.25) * 3]))
    assert ends[::2] == [first] * 3
    assert ends[1::2] == pytest.approx([0.25] * 3)
