"""The example models: proved, conservative, and in agreement with a static flash."""

import runpy
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from dynamic_phase_cases import ATMOSPHERE, EVENTS, assert_events, assert_flashes_agree, vented_still
from pyomo_daeo import simulate

RTOL = 1e-7


@cache
def run(name):
    model = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[3] / "models" / f"{name}.py")))
    return model, simulate(model.build_model(), rtol=RTOL)


def integral(result, rate):
    """Gauss quadrature of a function of times over each step of the run."""
    nodes, weights = np.polynomial.legendre.leggauss(3)
    starts, lengths = result.t[:-1], np.diff(result.t)
    times = starts[:, None] + lengths[:, None] * (nodes + 1) / 2
    return (lengths[:, None] * weights / 2).ravel() @ rate(times.ravel())


def in_phases(result, block):
    """Each component's moles at the ends of the run, summed over the phases."""
    return result[f"{block}[:].n"][[0, -1]].reshape(2, 4, -1).sum(axis=1)


def assert_balanced(ends, inflow):
    assert ends[1] - ends[0] == pytest.approx(inflow, abs=10 * RTOL * np.abs(ends).max())


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("decanter", ["+liquid2", "-liquid2"] * 2),
        ("batch_still", ["+vapor", "-liquid1"]),
        ("coking_reformer", ["+graphite"]),
        ("crystalliser", ["+solid_naphthalene", "+solid_benzene", "-liquid1"]),
        ("reactive_still", ["+vapor"]),
        ("blowdown", ["+liquid1", "-liquid1"]),
        ("flowsheet", ["+vapor", "+liquid2"]),
    ],
)
def test_each_model_is_proved_and_does_what_it_says(name, changes):
    model, result = run(name)
    assert result.proved
    assert ["+-"[event.kind == "phase_vanishes"] + event.phase for event in result.events] == changes
    assert all(key in result for key in model.PLOT)


def test_vented_still_is_the_reference_case():
    assert_events(run("vented_still")[1], EVENTS[vented_still])


def test_decanter():
    model, result = run("decanter")
    fed = np.array([2400, 0.012 * 2400])
    assert_balanced(in_phases(result, "eq"), fed - result["drained"][-1] - result["skimmed"][-1])
    assert_flashes_agree(
        result, "eq", model.MIXTURE, lambda t: {"T": 323.15, "P": ATMOSPHERE, "n": result.value("n", t)}
    )


def test_batch_still():
    model, result = run("batch_still")
    vented = model.VENT * integral(result, lambda t: result.value("eq[:].n", t)[:, :2])
    assert_balanced(in_phases(result, "eq"), -vented)
    lost = model.VENT * integral(result, lambda t: result.value("eq[:].phase_enthalpy[vapor]", t))
    ends = [model.MIXTURE.flash(T=result["T"][row], P=ATMOSPHERE, n=result["n"][row]).enthalpy for row in (0, -1)]
    assert_balanced(ends, model.DUTY * result.t[-1] - lost)
    assert_flashes_agree(
        result,
        "eq",
        model.MIXTURE,
        lambda t: {"H": result.value("H", t), "P": ATMOSPHERE, "n": result.value("n", t)},
    )
    first, last = (event.time for event in result.events)
    assert np.ptp(result.value("T", np.linspace(first, last, 9))) < 1e-8


def test_blowdown():
    model, result = run("blowdown")

    def inflows(t):
        keys = [*(f"eq[:].n[vapor,{c}]" for c in model.CHARGE), "eq[:].phase_enthalpy[vapor]"]
        flows = -result.value("vent", t)[:, None] * np.column_stack([result.value(key, t) for key in keys])
        flows[:, -1] += model.WALL * (model.AMBIENT_T - result.value("T", t))
        return flows

    *moles, energy = integral(result, inflows)
    assert_balanced(in_phases(result, "eq"), moles)
    states = [model.MIXTURE.flash(T=result["T"][row], V=model.VOLUME, n=result["n"][row]) for row in (0, -1)]
    assert_balanced([state.enthalpy - state.P * model.VOLUME for state in states], energy)
    assert_flashes_agree(result, "eq", model.MIXTURE, lambda t: {key: result.value(key, t) for key in "TPn"})


def test_flowsheet():
    model, result = run("flowsheet")
    vessels, duration = ("tank", "still", "decanter"), result.t[-1]

    def total(keys):
        return integral(result, lambda t: sum(result.value(key, t) for key in keys))

    held = sum(in_phases(result, f"{vessel}.eq") for vessel in vessels)
    assert_balanced(
        held,
        duration * np.array(list(model.FEED.values())) - total(["still.bottom.flow", "decanter.water.flow"]),
    )
    heat, lost = (
        total(["still.heat", "decanter.heat"]),
        total(["still.bottom.enthalpy", "decanter.water.enthalpy"]),
    )
    stored = sum(result[f"{vessel}.eq[:].enthalpy"][[0, -1]] for vessel in vessels)
    assert_balanced(stored, duration * model.FEED_ENTHALPY + heat - lost)
    for vessel in vessels:
        assert_flashes_agree(
            result,
            f"{vessel}.eq",
            model.MIXTURE,
            lambda t, v=vessel: {
                "T": result.value(f"{v}.T", t),
                "P": ATMOSPHERE,
                "n": result.value(f"{v}.n", t),
            },
        )
    assert result["still.T"][-1] == pytest.approx(model.SETPOINT, abs=0.3)
    assert result["tank.recycle.flow"][-1].min() > 0
