"""The example models that hold an `ArgminBlock`, and interrupting a run."""

import _thread
import signal
import threading

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import diauxie
import griewank
import two_wells
from argmin_cases import CASES, daeo, times
from pyomo_daeo import simulate
from pyomo_daeo.integrate.events.switching import Switcher


@pytest.mark.parametrize("example", [two_wells, griewank], ids=lambda module: module.__name__)
def test_examples_of_the_paper(example):
    result, case = simulate(example.build_model()), CASES[example.__name__]
    assert result.proved
    assert times(result, "jump") == pytest.approx(case.jumps, abs=1e-6)
    assert result["x"][-1] == pytest.approx(case.end[0], abs=1e-6)


@pytest.fixture(scope="module")
def culture():
    return simulate(diauxie.build_model(), rtol=1e-8)


def test_culture_makes_acetate_and_then_lives_on_it(culture):
    switch, saturation = culture.events
    assert culture.proved
    assert culture.value("cell[:].flux[overflow]", switch.time / 2) > 1
    assert switch.after["cell[:].flux[overflow]"] == switch.before["cell[:].flux[scavenging]"] == 0
    acetate = saturation.after["c[:,acetate]"]
    assert saturation.before["cell[:].flux[scavenging]"] == pytest.approx(8 * acetate / (1 + acetate))
    assert culture["c[:,acetate]"][-1] == pytest.approx(0, abs=1e-6)


def test_culture_conserves_carbon(culture):
    atoms = {"glucose": 6, "acetate": 2, "carbon_dioxide": 1, "biomass": 40}
    assert sum(count * culture[f"c[:,{name}]"] for name, count in atoms.items()) == pytest.approx(92, rel=1e-8)


@pytest.mark.parametrize("time", [1, 5, 5.25, 5.4, 6, 7])
def test_culture_grows_as_fast_as_highs_says(culture, time):
    def row(species):
        return [table.get(species, 0) for table in diauxie.REACTIONS.values()]

    bounds = dict.fromkeys(diauxie.REACTIONS, (0, 50))
    for reaction, (species, fastest, half) in diauxie.UPTAKE.items():
        level = max(culture.value(f"c[:,{species}]", time), 0)
        bounds[reaction] = (0, fastest * level / (half + level))
    oxygen, steady = [-np.array(row("oxygen"))], [row("acetyl"), row("atp")]
    peer = linprog(-np.array(row("biomass")), oxygen, [diauxie.OXYGEN_LIMIT], steady, [0, 0], list(bounds.values()))
    assert culture.value("cell[:].flux[growth]", time) == pytest.approx(-peer.fun, abs=1e-7)


@pytest.fixture
def ctrl_c():
    """A shell's background jobs ignore it."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def test_ctrl_c_stops_a_search_that_would_never_end(ctrl_c, monkeypatch):
    """The objective is easy until t = 1/2, and then so rugged in 14 decisions that no search could finish."""

    def objective(t, x, y):
        ripples = sum(pyo.sin(9 * a * b) for a, b in zip(y, y[1:], strict=False))
        return sum((value - 0.3) ** 2 for value in y) + pyo.Expr_if(t < 0.5, 0, 1) * ripples

    change_inputs = Switcher.change_inputs

    def interrupt_soon(switcher):
        threading.Timer(0.5, _thread.interrupt_main).start()
        change_inputs(switcher)

    monkeypatch.setattr(Switcher, "change_inputs", interrupt_soon)
    with pytest.raises(KeyboardInterrupt) as caught:
        simulate(daeo(lambda t, x, y: [y[0]], objective, [(-2, 2)] * 14, [0], 1), max_boxes=10**12)
    assert caught.value.partial.t[-1] == 0.5
    assert caught.value.partial["x[:,0]"][-1] == pytest.approx(0.15)
