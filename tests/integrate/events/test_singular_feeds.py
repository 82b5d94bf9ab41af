"""What a criterion reads is bounded also where its equations are singular or badly conditioned."""

import math
from fractions import Fraction

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

from argmin_cases import wells
from pyomo_daeo import DaeoWarning, simulate
from pyomo_daeo.graph.symbols import entry_keys
from pyomo_daeo.integrate.events.feeds import Enclosure
from pyomo_daeo.integrate.events.implicit_part import ImplicitPart, Pieces
from pyomo_daeo.search.path import Path

CENTRE, WIDTH = 0.617, 1e-4


def solved_from(law, guess, end=1):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, end))
    m.z = pyo.Var(m.t, initialize=guess)
    m.x = pyo.Var(m.t, initialize=1)
    m.dx = DerivativeVar(m.x)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: law(m.z[t], m.x[t], t))
    return m


def with_switch(m, level):
    m.count = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == pyo.Expr_if(m.z[t] >= level, 1, 0))
    return m


def with_block(m, level, rate=lambda z: 0):
    m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == rate(m.z[t]))

    @m.ArgminBlock(m.t)
    def inner(b, t):
        b.y = pyo.Var(bounds=(-2, 2))
        b.h = pyo.Objective(expr=wells(b.y, m.z[t] - level))

    return m


@pytest.mark.filterwarnings("ignore::pyomo_daeo.DaeoWarning")
@pytest.mark.parametrize("reader", [with_switch, with_block])
def test_a_pulse_within_the_rounding_allowance_of_a_flat_equation_is_found(reader):
    def saturated(z, x, t):
        return pyo.tanh(z) == 1 - 1e-11 + 0.9e-11 * pyo.exp(-(((t - CENTRE) / WIDTH) ** 2))

    result = simulate(reader(solved_from(saturated, 13), 13.5))
    half = WIDTH * math.sqrt(-math.log((1e-11 - 2 / (math.exp(27) + 1)) / 0.9e-11))
    assert [event.time for event in result.events] == pytest.approx([CENTRE - half, CENTRE + half], abs=1e-7)


@pytest.mark.filterwarnings("ignore::pyomo_daeo.DaeoWarning")
@pytest.mark.parametrize("level", [13.48, 13.51, 13.52])
def test_a_step_does_not_leap_to_where_its_equation_is_flat(level):
    def saturated(z, x, t):
        return pyo.tanh(z) == 1 - 1e-11 + 0.9e-11 * pyo.exp(-(((t - CENTRE) / WIDTH) ** 2))

    result = simulate(with_switch(solved_from(saturated, 13), level))
    assert len(result.events) == 2 and result["z"].max() < math.atanh(1 - 1e-12) + 0.01


@pytest.mark.filterwarnings("ignore::pyomo_daeo.DaeoWarning")
@pytest.mark.parametrize(("offset", "is_proved"), [(1e5, True), (1e9, False)])
def test_a_gap_is_claimed_only_if_it_covers_the_rounding_of_the_equations(offset, is_proved):
    """The exact z passes the level at t = 0.327, but the computed one does so earlier or later."""
    result = simulate(with_block(solved_from(lambda z, x, t: z + z**3 + offset == offset + t, 0), 0.3))
    (event,) = result.events
    excess = 2 * abs(event.time - 0.327) / (1 + 3 * 0.3**2)
    assert result.proved == is_proved
    assert excess <= result.stats["gap"] or any(start <= event.time <= end for start, end in result.unproved)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("law", "time"),
    [(lambda z: z * abs(z), 1.4), (lambda z: pyo.Expr_if(z < 0, -z * z, z * z), 1.4), (lambda z: z**3, 1.365)],
    ids=["abs", "branches", "cube"],
)
def test_a_flow_that_comes_to_rest_stays_proved(law, time):
    result = simulate(with_block(solved_from(lambda z, x, t: law(z) == x, 1, end=4), 0.3, rate=lambda z: -z))
    assert result.proved and result.events[0].time == pytest.approx(time)
    assert result["z"][-1] == pytest.approx(0, abs=1e-8)


def pulse(t):
    return pyo.exp(-(((t - CENTRE) / WIDTH) ** 2))


@pytest.mark.parametrize(
    ("reader", "law", "guess"),
    [
        (with_block, lambda z, x, t: z**3 - 3 * z == 2 - 1e-13 + 1e-11 * pulse(t), -1.0001),
        (with_switch, lambda z, x, t: z**3 + 1e5 == 1e5 + 1e-6 * pulse(t), 0),
    ],
    ids=["the root vanishes", "the root passes the level"],
)
def test_a_faint_pulse_in_a_singular_equation_is_not_passed_over(reader, law, guess):
    with pytest.warns(DaeoWarning, match="could not be proved"):
        result = simulate(reader(solved_from(law, guess), 0.005))
    assert any(start <= CENTRE <= end for start, end in result.unproved)


def part_of(residual, symbols):
    place = {key: index for index, key in enumerate(entry_keys(symbols))}
    return ImplicitPart(residual, symbols[1:], place, len(place), {})


@pytest.mark.parametrize("needs_bounds", [True, False])
def test_a_singular_system_serves_a_condition_but_no_gap(needs_bounds):
    v = ca.SX.sym("v", 3)
    part = part_of(ca.vertcat(v[1] ** 3 + v[2] ** 3 + 1 - v[0], v[1] - v[2]), v)
    piece = np.array([[[1, 0, 0], [1 + 1e-15, 0, 0], [0, 0, 0], [0, 0, 0]]])
    path = Path(np.array([0.0, 1.0]), piece, np.zeros((1, 3)))
    part.enclose(Pieces(piece, path.radii, np.zeros(3)), part.inputs)
    enclosure = Enclosure([part], np.arange(3), path, np.zeros(3), needs_bounds)
    assert enclosure.radii.max() == 0 and enclosure.lacks_bounds(0).tolist() == [needs_bounds]


@pytest.mark.parametrize("drive", [1e-15, -1e-13, 1e-11])
def test_a_trap_holds_the_root_of_a_singular_equation(drive):
    v, radii = ca.SX.sym("v", 2), np.zeros((1, 2))
    part, piece = part_of(v[1] ** 3 + 1 - v[0], v), np.array([[[1, 0], [1 + drive, 0], [0, 0], [0, 0]]], dtype=float)
    part.enclose(Pieces(piece, radii, np.zeros(2)), part.inputs, needs_bounds=True)
    root = abs(piece[0, 1, 0] - 1) ** (1 / 3)
    assert root <= radii[0, 1] <= 10 * root


def test_an_equation_without_a_root_has_no_trap():
    v, radii = ca.SX.sym("v", 2), np.zeros((1, 2))
    part, piece = part_of(v[1] ** 2 + 1 - v[0], v), np.array([[[1, 0], [1 - 1e-13, 0], [0, 0], [0, 0]]])
    part.enclose(Pieces(piece, radii, np.zeros(2)), part.inputs, needs_bounds=True)
    assert radii[0, 1] == np.inf


@pytest.mark.parametrize("seed", range(5))
def test_the_radii_of_a_cut_piece_cover_the_rounding_of_its_states(seed):
    def exactly(path, piece, time):
        (start, end, a, b), (first, last) = map(Fraction, path.coefficients[piece, :, 0]), path.times[piece : piece + 2]
        s = (Fraction(time) - Fraction(first)) / (Fraction(last) - Fraction(first))
        return start + s * (end - start + (1 - s) * (a + s * b))

    random, v = np.random.default_rng(seed), ca.SX.sym("v", 2)
    cubic = random.normal(size=4) + np.array([1, 1, 0, 0]) * 100.0 * seed
    step = Path(np.array([0.3, 0.7]), np.tile(cubic[None, :, None], 2), np.zeros((1, 2)))
    enclosure = Enclosure([part_of(v[1] - v[0], v)], np.arange(2), step, np.zeros(2), True)
    for _ in range(6):
        enclosure.refit(
            1 % len(enclosure.radii), random.uniform(*enclosure.path.times[1 % len(enclosure.radii) :][:2], 1)
        )
    for piece, radius in enumerate(enclosure.radii[:, 0]):
        for time in np.linspace(*enclosure.path.times[piece : piece + 2], 7):
            assert abs(exactly(enclosure.path, piece, time) - exactly(step, 0, time)) <= radius
