"""The enclosure of implicit unknowns holds their exact values, and lets no pulse past a criterion."""

import math
from decimal import Decimal, localcontext
from types import SimpleNamespace

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy.optimize import brentq

from argmin_cases import wells
from pyomo_daeo import ArgminBlock, DaeoWarning, EquilibriumBlock, simulate
from pyomo_daeo.criteria.equilibrium.convexity import is_convex
from pyomo_daeo.criteria.equilibrium.vessel import slots_of
from pyomo_daeo.graph.symbols import entry_keys
from pyomo_daeo.integrate.events.between_nodes import _Proof
from pyomo_daeo.integrate.events.feeds import Enclosure
from pyomo_daeo.integrate.events.implicit_part import ImplicitPart, Pieces
from pyomo_daeo.search.path import Path, basis
from pyomo_daeo.search.proof import Outcome, Verdict
from pyomo_daeo.thermo import Antoine, IdealSolution, Mixture

A, B, C = 10.11564, 1687.537, -42.98
WATER = Mixture(["water"], liquid=IdealSolution(), vapor_pressure=[Antoine(A, B, C)], heat_capacity=[33.6])
BOILS = B / (A - 5) - C
CENTRE, WIDTH = 0.617, 2e-4
STEPS = [{}, {"method": "trapezoid", "step": 0.05}]


def cubic(function, start, end):
    fractions = np.array([0, 1, 0.3, 0.7])
    return np.linalg.solve(basis(fractions), np.array([function(start + s * (end - start)) for s in fractions]))


def radii_of(residuals, symbols, piece):
    """The first symbol is given, and the others are solved for."""
    place = {key: index for index, key in enumerate(entry_keys(symbols))}
    part, radii = ImplicitPart(residuals, symbols[1:], place, len(place), {}), np.zeros((1, len(place)))
    part.enclose(Pieces(np.ascontiguousarray(piece[None]), radii, np.zeros(len(place))), part.inputs)
    return radii[0]


@pytest.mark.parametrize("seed", range(12))
def test_the_radii_hold_the_exact_solution_and_little_more(seed):
    rng, v = np.random.default_rng(seed), ca.SX.sym("v", 4)
    mixing, speed = np.eye(3) + 0.3 * rng.normal(size=(3, 3)), rng.uniform(1, 4)
    forward = ca.vertcat(ca.sinh(v[1]) - ca.sin(speed * v[0]), ca.exp(v[2]) - 2 - v[1], v[3] ** 3 - 2 - v[2] * v[0])

    def exact(t):
        first = math.asinh(math.sin(speed * t))
        return np.array([t, first, math.log(2 + first), np.cbrt(2 + math.log(2 + first) * t)])

    start, length = rng.uniform(0, 1), 10 ** rng.uniform(-2.3, -0.9)
    piece = cubic(exact, start, start + length)
    errors = np.array([np.abs(basis(s) @ piece - exact(start + s * length)) for s in np.linspace(0, 1, 101)]).max(0)
    radii = radii_of(mixing @ forward, v, piece)
    assert (errors[1:] <= radii[1:]).all() and radii.max() < 50 * errors.max()


@pytest.mark.parametrize("offset", [1e-3, 1e-2, 3e-2])
def test_the_radii_exceed_a_newton_step_that_falls_short(offset):
    v = ca.SX.sym("v", 2)
    piece = cubic(lambda t: np.array([t, math.log(t) + offset]), 1.0, 1.0001)
    assert offset < radii_of(ca.exp(v[1]) - v[0], v, piece)[1] < 2 * offset


def test_there_are_no_radii_across_a_fold():
    v = ca.SX.sym("v", 2)
    assert radii_of(v[1] ** 2 - v[0], v, np.array([[1, 1], [-1e-3, 0], [0, 0.8], [0, 0]]))[1] == math.inf


def test_a_cut_that_gains_nothing_at_the_end_leaves_the_start_free_to_be_cut():
    v, times = ca.SX.sym("v", 2), np.array([1.0, 1.5, 1.5 + 1e-7])
    part = ImplicitPart(ca.exp(v[1]) - v[0], v[1], {key: k for k, key in enumerate(entry_keys(v))}, 2, {})
    pieces = np.array([cubic(lambda t: np.array([t, math.log(t)]), *times[k : k + 2]) for k in range(2)])
    pieces[:, 2:, 0], path = 0.0, Path(times, pieces, np.zeros((2, 2)))
    part.enclose(Pieces(pieces, path.radii, np.zeros(2)), part.inputs)

    def prove(path, leniency):
        """It needs leniency at the end, where only rounding is left, and then small radii throughout."""
        wide = path.times[1:][path.radii[:, 1] > 1e-6] - 1e-9 if leniency else path.times[-1:]
        outcome = Outcome.BLURRED if len(wide) else Outcome.PROVED
        return Verdict(outcome, wide[0] if len(wide) else path.times[-1], np.zeros(0), path.times[0])

    reader = SimpleNamespace(given=slice(2), own=slice(2, 2), wants_own_radii=False)
    enclosure = Enclosure([part], np.arange(2), path, np.zeros(2), True)
    check = SimpleNamespace(is_far=lambda *_: np.zeros(1, dtype=bool))
    assert path.radii[0, 1] > 1e-6
    assert _Proof(check, reader, enclosure, 0, prove).run().outcome is Outcome.PROVED


def pulsed(clock="time"):
    """z passes 1 for a moment. It follows from two equations that are solved together, behind a third."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x, m.u, m.w, m.z = (pyo.Var(m.t, initialize=0) for _ in range(4))
    m.dx = DerivativeVar(m.x)
    m.ramp = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == 1)

    @m.Constraint(m.t)
    def source(m, t):
        return pyo.sinh(m.u[t]) == 20 * pyo.exp(-((((t if clock == "time" else m.x[t]) - CENTRE) / WIDTH) ** 2))

    m.first = pyo.Constraint(m.t, rule=lambda m, t: m.z[t] + m.w[t] ** 3 == m.u[t])
    m.second = pyo.Constraint(m.t, rule=lambda m, t: 2 * m.w[t] + m.w[t] ** 3 == 2 * m.z[t] + m.z[t] ** 3)
    return m


def switch(m):
    m.count = pyo.Var(m.t, initialize=0)
    m.rate = DerivativeVar(m.count)
    m.counting = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == pyo.Expr_if(m.z[t] >= 1, 1, 0))


def block(m):
    def fill(b, t):
        b.y = pyo.Var(bounds=(-2, 2))
        b.h = pyo.Objective(expr=wells(b.y, (m.z[t] - 1) / 2))

    m.inner = ArgminBlock(m.t, rule=fill)


def temperature(m):
    m.T = pyo.Expression(m.t, rule=lambda m, t: BOILS + 30 * pyo.tanh(2 * (m.z[t] - 1)))
    m.eq = EquilibriumBlock(m.t, mixture=WATER, amounts=[1.0], temperature=m.T, pressure=1e5)


def enthalpy(m):
    saturated = WATER.flash(T=BOILS - 1e-9, P=1e5, n=[1]).enthalpy
    m.T = pyo.Var(m.t)
    m.eq = EquilibriumBlock(m.t, mixture=WATER, amounts=[1.0], temperature=m.T, pressure=1e5)
    m.heat = pyo.Constraint(m.t, rule=lambda m, t: m.eq[t].enthalpy == saturated + 1000 * (m.z[t] - 1))


@pytest.mark.parametrize("options", STEPS, ids=["adaptive", "fixed"])
@pytest.mark.parametrize("clock", ["time", "state"])
@pytest.mark.parametrize("reader", [switch, block, temperature, enthalpy])
def test_a_pulse_reaches_whatever_reads_it(reader, clock, options):
    reader(m := pulsed(clock))
    result, half = simulate(m, **options), WIDTH * math.sqrt(math.log(20 / math.sinh(2)))
    assert np.unique([event.time for event in result.events]) == pytest.approx([CENTRE - half, CENTRE + half], abs=1e-8)
    assert result.proved and result.stats["gap"] <= 1e-7


def test_a_rule_that_branches_on_time_feeds_a_vessel():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 9))
    m.T = pyo.Var(m.t)
    m.plan = pyo.Constraint(m.t, rule=lambda m, t: m.T[t] == (340 + 10 * t if t < 5 else 390 - 12 * pyo.log(t - 4)))
    m.eq = EquilibriumBlock(m.t, mixture=WATER, amounts=[1.0], temperature=m.T, pressure=1e5)
    result = simulate(m)
    times = [event.time for event in result.events if event.phase == "vapor"]
    assert result.proved and times == pytest.approx([(BOILS - 340) / 10, 4 + math.exp((390 - BOILS) / 12)], rel=1e-9)


def test_what_cannot_be_enclosed_is_unproved(monkeypatch):
    monkeypatch.setattr("pyomo_daeo.integrate.events.implicit_part.MAX_UNKNOWNS", 0)
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.z = pyo.Var(m.t)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.z[t] + 0.123 * m.z[t] ** 5 == 2.246 * t)
    block(m)
    with pytest.warns(DaeoWarning, match="inner could not be proved"):
        result = simulate(m)
    assert result.unproved == [(0, 1)] and result.events[0].time == pytest.approx(0.5)


def test_convexity_is_certified_only_where_it_holds():
    # A Margules liquid with g^E/RT = a x1 x2 splits where a > 2, here below 321 K.
    smooth = slots_of(Mixture(["a", "b"], liquid=lambda T, x: 642 / T * x[0] * x[1]))
    assert is_convex(smooth, 340, 400) and not is_convex(smooth, 320.5, 330)
    kinked = slots_of(Mixture(["a", "b"], liquid=lambda T, x: 0.1 * (0.5 - ca.fabs(x[0] - 0.5))))
    assert not is_convex(kinked, 340, 350)


def test_kept_proofs_hide_no_event():
    """Units that share nothing. Each jumps when its level is passed, also on a way back of uneven speed."""
    m, levels = pyo.ConcreteModel(), np.linspace(0.05, 0.995, 24)
    m.t, m.k = ContinuousSet(bounds=(0, 3)), pyo.RangeSet(0, len(levels) - 1)
    m.x, m.v = pyo.Var(m.t, initialize=0), pyo.Var(m.t, initialize=1)
    m.dx, m.dv = DerivativeVar(m.x), DerivativeVar(m.v)
    m.speed = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.v[t])
    m.force = pyo.Constraint(m.t, rule=lambda m, t: m.dv[t] == -m.x[t])

    @m.ArgminBlock(m.t, m.k)
    def unit(b, t, k):
        b.y = pyo.Var(bounds=(-2, 2))
        b.h = pyo.Objective(expr=wells(b.y, m.x[t] - levels[k]))

    result = simulate(m, rtol=1e-8)
    rising = [brentq(lambda t, level=level: math.sin(t) - level, 0, math.pi / 2) for level in levels]
    expected = sorted(time for time in (*rising, *(math.pi - time for time in rising)) if time < 3)
    assert result.proved and [event.time for event in result.events] == pytest.approx(expected, abs=1e-6)
    assert result.stats["searches"] < len(levels) * len(expected), "some units were not proved after each event"


@pytest.mark.parametrize("weight", [1e-3, 1e-6])
def test_the_gap_of_an_instant_covers_the_doubt_in_what_it_reads(weight):
    """Rounding leaves z = 1 open by eps / weight, and with it which well is the deeper."""
    m = pyo.ConcreteModel()
    m.z = pyo.Var(initialize=1)
    m.law = pyo.Constraint(expr=pyo.exp(weight * m.z) + weight * m.z == math.exp(weight) + weight)

    @m.ArgminBlock()
    def inner(b):
        b.y = pyo.Var(bounds=(-2, 2))
        b.h = pyo.Objective(expr=(b.y**2 - 1) ** 2 + (m.z - 1) * b.y)

    with localcontext(prec=50):
        w, right = Decimal(weight), Decimal(math.exp(weight) + weight)
        tilt = float((right - w.exp() - w) / (w * w.exp() + w))
    result = simulate(m)
    assert result.proved and 2 * tilt * result["inner.y"][0] <= result.stats["gap"]
