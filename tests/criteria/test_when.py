"""When a `When` fires, what it does, and how it fails."""

import math
import operator
from contextlib import nullcontext

import pyomo.environ as pyo
import pytest

from action_models import ball, ball_exactly, counting, firings, plant, ramp
from pyomo_daeo import ArgminBlock, DaeoWarning, EquilibriumBlock, ModelError, Result, SimulationError, When, simulate
from pyomo_daeo.thermo import Antoine, IdealSolution, Mixture
from pyomo_models import ode


def setting(m, condition, **values):
    return When(m.t, condition=condition, assign=lambda m, t: [(m.component(k)[t], v) for k, v in values.items()])


CONDITIONS = {
    "closed": (lambda m, t: m.x[t] >= 1, [1]),
    "strict": (lambda m, t: m.x[t] > 1, [1]),
    "equal": (lambda m, t: m.x[t] ** 3 == 2, [2 ** (1 / 3)]),
    "unequal": (lambda m, t: pyo.lnot(m.x[t] == 1), [0, 1]),
    "window": (lambda m, t: pyo.inequality(1, m.x[t], 1 + 1e-7), [1]),
    "or": (lambda m, t: pyo.lor(m.x[t] <= 0.5, m.x[t] >= 2), [0, 2]),
    "and": (lambda m, t: pyo.land(m.x[t] >= 0.5, pyo.sin(5 * m.x[t]) >= 0), [0.5, 0.4 * math.pi, 0.8 * math.pi]),
    "abs": (lambda m, t: abs(m.x[t] - 1.5) >= 1, [0, 2.5]),
    "time": (lambda m, t: t >= 1.25, [1.25]),
    "span of time": (lambda m, t: 1 <= t <= 2, [1]),
    "time by a Param": (lambda m, t: t >= 2 * m.speed, [2]),
    "timer": (lambda m, t: t >= 0.8 * (m.count[t] + 1), [0.8, 1.6, 2.4]),
    "at the start": (lambda m, t: m.x[t] >= 0, [0]),
    "just after the start": (lambda m, t: m.x[t] > 0, [0]),
    "always": (lambda m, t: True, [0]),
    "never": (lambda m, t: m.x[t] < 0, []),
    "saturation": (lambda m, t: pyo.Expr_if(m.x[t] <= 1, m.x[t], 1) >= 1, [1]),
    "brief pulse": (lambda m, t: pyo.exp(-(((m.x[t] - 1.234) / 1e-5) ** 2)) >= math.exp(-1), [1.234 - 1e-5]),
}


@pytest.mark.parametrize("name", CONDITIONS)
def test_it_fires_each_time_its_condition_turns_true(name):
    condition, times = CONDITIONS[name]
    m = ramp()
    m.tally = counting(m, condition)
    result = simulate(m)
    assert firings(result) == pytest.approx(times, abs=1e-9) and result.proved
    assert result["count"][-1] == len(times)
    assert [e.kind for e in result.events if e.kind != "when"] == ["switch"] * (name in ("abs", "saturation"))
    assert all(
        e.block == m.tally and e.after["count"] == e.before["count"] + 1 for e in result.events if e.kind == "when"
    )
    assert set(result) == {"x", "dx", "count"}


@pytest.mark.parametrize("options", [{}, {"step": 0.11}, {"method": "trapezoid", "step": 0.07}, {"proof": "none"}])
def test_a_ball_bounces_on_time(options):
    result, (times, height) = simulate(ball(8.5), **options), ball_exactly(8.5)
    assert firings(result) == pytest.approx(times, abs=1e-9) and len(times) == 13
    assert result["h"][-1] == pytest.approx(height, abs=1e-9) and result.proved


def test_without_event_location_it_fires_at_the_ends_of_steps():
    m = ramp()
    m.saw = When(m.t, condition=lambda m, t: m.x[t] >= 0.9, assign=lambda m, t: [(m.x[t], 0), (m.count[t], t)])
    late = simulate(m, step=0.25, events=False)
    assert late.value("count", [1.1, 2.1]) == pytest.approx([1, 2]) and not late.proved


def test_values_are_taken_before_the_event_and_a_chain_goes_round_by_round():
    m = ramp(held=("a", "b", "c"))
    m.a[0].fix(1)
    m.second = When(m.t, condition=lambda m, t: m.b[t] == 1, assign=lambda m, t: [(m.c[t], m.b[t] + m.x[t])])
    m.first = When(m.t, condition=lambda m, t: m.x[t] >= 2, assign=lambda m, t: [(m.a[t], m.b[t]), (m.b[t], m.a[t])])
    result = simulate(m)
    assert [(event.block, event.time) for event in result.events] == [
        ("first", pytest.approx(2)),
        ("second", pytest.approx(2)),
    ]
    assert [result[name][-1] for name in "abc"] == pytest.approx([0, 1, 3])


@pytest.mark.parametrize("other", [lambda x: x >= 0.7, lambda x: x > 0.7, lambda x: pyo.exp(3 * x) >= math.exp(2.1)])
@pytest.mark.parametrize("reset_first", [True, False])
def test_an_action_does_not_hide_the_same_threshold_from_another(other, reset_first):
    m = ramp()
    whens = [("reset", setting(m, lambda m, t: m.x[t] > 0.7, x=0)), ("tally", counting(m, lambda m, t: other(m.x[t])))]
    for name, when in whens if reset_first else whens[::-1]:
        m.add_component(name, when)
    assert simulate(m)["count"][-1] == 4


def test_resting_on_the_threshold_does_not_fire_it_again():
    """(z^3 + z) w = x w has only rounding left to move it, once x has stopped."""
    states = {"x": (0, lambda m, t: pyo.Expr_if(m.count[t] >= 1, 0, 1)), "w": (1, lambda m, t: pyo.sin(t))}
    m = plant(60, states, ["count"])
    m.z = pyo.Var(m.t)
    m.root = pyo.Constraint(m.t, rule=lambda m, t: (m.z[t] ** 3 + m.z[t]) * m.w[t] == m.x[t] * m.w[t])
    m.full = counting(m, lambda m, t: m.z[t] >= 1.1)
    assert firings(simulate(m)) == pytest.approx([1.1**3 + 1.1])


def test_a_sequence_of_stages_in_an_integer_variable():
    m = plant(10, {"x": (0, lambda m, t: 0)})
    m.stage = pyo.Var(m.t, within=pyo.Integers, initialize=1)
    m.del_component(m.rate_x)
    m.fill = pyo.Constraint(
        m.t, rule=lambda m, t: m.dx[t] == pyo.Expr_if(m.stage[t] == 1, 1e5 * (2 - m.x[t] / 1e5), -1e5)
    )
    m.full = setting(m, lambda m, t: pyo.land(m.stage[t] == 1, m.x[t] >= 1e5), stage=2)
    m.done = When(m.t, condition=lambda m, t: pyo.land(m.stage[t] == 2, m.x[t] <= 0), stop=True)
    result = simulate(m, rtol=1e-9)
    assert firings(result) == pytest.approx([math.log(2), math.log(2) + 1]) and set(result["stage"]) == {1, 2}


def test_further_indices_blocks_clones_and_discretised_models():
    m = ramp()
    m.unit = pyo.Block()
    m.unit.seen = pyo.Var(m.t, [1, 2], initialize=0)
    m.unit.note = When(
        m.t, [1, 2], condition=lambda b, t, k: b.model().x[t] >= k, assign=lambda b, t, k: [(b.seen[t, k], t)]
    )
    twin = m.clone()
    pyo.TransformationFactory("dae.finite_difference").apply_to(twin, nfe=4)
    for model in (m, twin):
        assert simulate(model)["unit.seen"][-1] == pytest.approx([1, 2])


def test_an_input_step_and_an_argmin_set_it_off():
    m = ramp(held=("count", "jumps"))
    m.u = pyo.Var(m.t)

    def problem(b, t):
        b.y = pyo.Var(bounds=(0, 1))
        b.cost = pyo.Objective(expr=b.y * (1 - b.y) + (2 - m.x[t]) * b.y)

    m.best = ArgminBlock(m.t, rule=problem)
    m.tally = counting(m, lambda m, t: m.u[t] >= 1)
    m.note = counting(m, lambda m, t: m.best[t].y >= 0.5, "jumps")
    result = simulate(m, inputs={m.u: {0: 0, 0.5: 1, 1: 0, 1.5: 3}})
    assert firings(result) == pytest.approx([0.5, 1.5, 2]) and result.proved


def test_it_stops_when_a_phase_is_gone():
    water = Mixture(["water"], liquid=IdealSolution(), vapor_pressure=[Antoine(10.11564, 1687.537, -42.98)])
    m = plant(10, {"V": (0.5, lambda m, t: 0.5)})
    m.P = pyo.Var(m.t)
    m.eq = EquilibriumBlock(m.t, mixture=water, amounts={"water": 100.0}, temperature=373.0, pressure=m.P)
    m.piston = pyo.Constraint(m.t, rule=lambda m, t: m.eq[t].volume == m.V[t])
    m.dry = When(m.t, condition=lambda m, t: m.eq[t].amount["liquid1"] <= 0, stop=True)
    result = simulate(m)
    vapor_volume = 100 * 8.31446261815324 * 373 / 10 ** (10.11564 - 1687.537 / (373 - 42.98))
    assert result.t[-1] == pytest.approx(2 * vapor_volume - 1) and result.events[-1].kind == "when" and result.proved


@pytest.mark.parametrize("level", [0, 1.5])
def test_a_stop_gives_an_ordinary_result(level, tmp_path):
    m = ramp([0, 1, 2, 3])
    m.done = When(m.t, condition=lambda m, t: m.x[t] >= level, assign=lambda m, t: [(m.count[t], 7)], stop=True)
    simulate(m, inputs={"speed": {2: 5}}).save(tmp_path / "run.daeo")
    result = Result.load(tmp_path / "run.daeo")
    assert result.t[-1] == pytest.approx(level) and result["count"][-1] == 7 and result.proved
    assert [event.kind for event in result.events] == ["when"]
    result.load_into(m)
    assert m.x[3].value == pytest.approx(level)


@pytest.mark.parametrize(("restitution", "floor"), [(0.9, 0), (0.5, 10), (0.1, 1), (0.02, 0)])
def test_events_that_pile_up_end_the_run(restitution, floor):
    with pytest.raises(SimulationError, match="events of bounce .* pile up") as caught:
        simulate(ball(1e4, restitution, floor))
    assert caught.value.time == pytest.approx((1 + restitution) / (1 - restitution), rel=1e-3)
    assert caught.value.partial["h"].min() > floor - 1e-9


def test_two_actions_may_pile_up_together():
    """One hose cannot keep two leaking tanks from running dry."""
    m = plant(9, {"a": (1, lambda m, t: 0.5 - 1.5 * m.hose[t]), "b": (1, lambda m, t: 1.5 * m.hose[t] - 1)}, ["hose"])
    m.to_a, m.to_b = setting(m, lambda m, t: m.a[t] <= 0, hose=0), setting(m, lambda m, t: m.b[t] <= 0, hose=1)
    with pytest.raises(SimulationError, match="to_a.*to_b|to_b.*to_a") as caught:
        simulate(m)
    assert caught.value.time == pytest.approx(4, rel=1e-3)


@pytest.mark.parametrize(
    ("target", "speed", "below"), [(0, 1, operator.lt), (0, 1e5, operator.le), (300, 0.1, operator.le)]
)
def test_a_thermostat_without_hysteresis_is_refused(target, speed, below):
    m = plant(3, {"T": (target + speed, lambda m, t: speed * (2 * m.on[t] - 1))}, ["on"])
    m.cold = setting(m, lambda m, t: below(m.T[t], target), on=1)
    m.warm = setting(m, lambda m, t: below(target, m.T[t]), on=0)
    with pytest.raises(SimulationError, match="(cold, warm|warm, cold).*hysteresis") as caught:
        simulate(m, max_steps=5000)
    assert caught.value.partial.t[-1] == pytest.approx(1, abs=0.01)


def test_an_endless_chain_is_refused():
    m = ramp(held=["on"])
    m.up = setting(m, lambda m, t: pyo.land(m.x[t] >= 1, m.on[t] == 0), on=1)
    m.down = setting(m, lambda m, t: m.on[t] == 1, on=0)
    with pytest.raises(SimulationError, match="up, down fire again and again") as caught:
        simulate(m)
    assert caught.value.partial["x"][-1] == pytest.approx(1)


@pytest.mark.parametrize("second", [lambda m, t: m.x[t] >= 1, lambda m, t: t >= 1, lambda m, t: t >= m.speed])
def test_actions_at_one_instant_must_agree(second):
    m = ramp()
    m.one, m.same = setting(m, lambda m, t: m.x[t] >= 1, count=1), setting(m, second, count=1)
    assert firings(simulate(m)) == pytest.approx([1, 1])
    m.same.deactivate()
    m.two = setting(m, second, count=2)
    with pytest.raises(SimulationError, match="one and two fire at once, and assign 1 and 2 to count") as caught:
        simulate(m)
    assert caught.value.partial.t[-1] == pytest.approx(1)


def test_a_value_that_is_no_number_is_refused():
    m = ramp()
    m.bad = When(m.t, condition=lambda m, t: m.x[t] >= 1, assign=lambda m, t: [(m.count[t], pyo.log(-m.x[t]))])
    with pytest.raises(SimulationError, match="bad assigns nan to count"):
        simulate(m)


@pytest.mark.parametrize(
    ("assign", "message"),
    [
        (lambda m, t: [(m.y[t], 1)], "'bad' assigns 'y', which 'double' already determines"),
        (lambda m, t: [(m.dx[t], 1)], "'bad' assigns 'dx', which an equation"),
        (lambda m, t: [(m.u[t], 1)], "'bad' assigns 'u', which is fixed"),
        (lambda m, t: [(m.x[0], 1)], "'bad' must assign 'x' at its own time"),
        (lambda m, t: [(m.scalar, 1)], "'bad' must assign 'scalar' at its own time"),
        (lambda m, t: [(m.x[t], 1), (m.x[t], 2)], "'bad' assigns 'x' twice"),
        (lambda m, t: [(m.x[t] if 1 < t < 2 else m.count[t], 1)], "'bad' assigns other variables"),
        (lambda m, t: [(m.unset[t], 1)], "No initial value for 'unset'"),
        (lambda m, t: [(m.speed, 1)], "'bad': it assigns 'speed', which is not one member of a Var"),
        (lambda m, t: [(m.x, 1)], "'bad': it assigns 'x', which is not one member of a Var"),
        (lambda m, t: [(m.x[t], "1")], "'bad': it assigns '1'"),
        (lambda m, t: (m.x[t], 1), "'bad': assign must return pairs"),
        (lambda m, t: None, "'bad': assign must return pairs"),
    ],
)
def test_bad_assignments_are_named(assign, message):
    m = ramp()
    m.y, m.u, m.unset, m.scalar = pyo.Var(m.t), pyo.Var(m.t), pyo.Var(m.t), pyo.Var()
    m.u.fix(0)
    m.double = pyo.Constraint(m.t, rule=lambda m, t: m.y[t] == 2 * m.x[t] + m.count[t])
    m.tally = counting(m, lambda m, t: m.x[t] >= 2)
    with pytest.raises(ModelError, match=message):
        m.bad = When(m.t, condition=lambda m, t: m.x[t] >= 1, assign=assign)
        simulate(m)


def test_bad_declarations_are_named():
    m = ramp()
    with pytest.raises(ModelError, match="condition must be a rule"):
        When(m.t, condition=m.x[0] >= 1, stop=True)
    with pytest.raises(ModelError, match="'silent': its condition gives None"):
        m.silent = When(m.t, condition=lambda m, t: None, stop=True)
    m = ramp()
    m.once = When(condition=lambda m: m.x[0] >= 1, stop=True)
    with pytest.raises(ModelError, match="'once' is not indexed by time"):
        simulate(m)


@pytest.mark.parametrize("max_boxes", [100, 1_000_000])
def test_a_block_is_proved_after_an_action_that_ends_the_run(max_boxes):
    """The action makes a convex objective rugged, and no step follows."""
    m = ode(lambda m, t: 0.0)

    @m.ArgminBlock(m.t)
    def inner(b, t):
        b.y = pyo.Var(range(3), bounds=(-20, 20))
        ripples = math.prod(pyo.sin((3 + k) * b.y[k]) for k in range(3))
        b.h = pyo.Objective(expr=sum((b.y[k] - 7.3) ** 2 for k in range(3)) / 5 + m.x[t] * ripples)

    m.end = When(m.t, condition=lambda m, t: t >= 0.5, assign=lambda m, t: [(m.x[t], 1)], stop=True)
    with nullcontext() if max_boxes > 100 else pytest.warns(DaeoWarning, match="inner could not be proved"):
        result = simulate(m, max_boxes=max_boxes)
    assert result["x"][-1] == 1 and result.unproved == ([] if max_boxes > 100 else [pytest.approx((0.5, 0.5))])
