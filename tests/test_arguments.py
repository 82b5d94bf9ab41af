"""Odd but ordinary arguments are read rightly, or refused by name, by every public function."""

import csv
import datetime
import math
import sys
from decimal import Decimal
from fractions import Fraction

import matplotlib
import numpy as np
import pandas as pd
import pint
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

import two_wells
from pyomo_daeo import ModelError, find_minima, gradient, optimize, simulate, sweep
from pyomo_daeo.thermo import NRTL, UNIQUAC, Antoine, IdealSolution, Mixture, PengRobinson
from pyomo_models import close

matplotlib.use("Agg")
NAMES, SHUFFLED = ["a", "b", "c"], ["c", "a", "b"]
MATRIX = np.array([[0, 100, 250], [400, 0, 50], [-80, 170, 0.0]])


def tanks(names=("A",), state="n"):
    m = pyo.ConcreteModel()
    m.time = ContinuousSet(bounds=(0, 1))
    m.feed = pyo.Param(m.time, list(names), default=0.0, mutable=True)
    m.add_component(state, held := pyo.Var(m.time, list(names), initialize=0))
    m.rate = DerivativeVar(held, wrt=m.time)
    m.balance = pyo.Constraint(m.time, list(names), rule=lambda m, t, name: m.rate[t, name] == m.feed[t, name])
    return m


def water():
    return Mixture(["water"], liquid=IdealSolution(), vapor_pressure=[Antoine(10.11564, 1687.537, -42.98)])


CALLS = {
    "step": lambda value: simulate(tanks(), step=value),
    "max_steps": lambda value: simulate(tanks(), max_steps=value),
    "input 'feed": lambda value: simulate(tanks(), inputs={"feed": {0: value}}),
    "t ": lambda value: simulate(tanks()).value("n", [value]),
    "within": lambda value: find_minima(two_wells.build_model().inner[0], within=value),
    "max_iterations": lambda value: optimize(tanks(), [], max_iterations=value),
    "processes": lambda value: sweep(tanks, [{}], processes=value),
    "P ": lambda value: water().flash(T=350, P=value, n=[1]),
    "n ": lambda value: water().flash(T=350, P=1e5, n={"water": value}),
    "Pc": lambda value: PengRobinson([190], [value], [0]),
    "alpha": lambda value: NRTL(b=MATRIX, alpha=value),
    "heat_capacity": lambda value: Mixture(["a"], liquid=IdealSolution(), heat_capacity=[value]),
}


@pytest.mark.parametrize("name", CALLS)
def test_what_a_cast_would_misread_is_refused(name):
    units = [pint.Quantity(1, "bar"), pint.Quantity(np.ones(1), "min"), pyo.units.bar, 2 * pyo.units.bar]
    durations = [np.timedelta64(1, "ns"), pd.Timedelta(1), datetime.timedelta(1), np.datetime64(1, "ns")]
    for value in [*units, *durations, np.complex128(1 + 1j), np.ma.masked_array(1.0, mask=True), pd.NA, "one"]:
        with pytest.raises(ModelError, match=name):
            CALLS[name](value)


def test_numbers_as_the_csv_module_gives_them_and_a_budget_from_a_division():
    curve = Antoine("10.11564", "1687.537", "-42.98")
    state = Mixture(["water"], liquid=IdealSolution(), vapor_pressure=[curve]).flash(T="400", P="1e5", n=["2"])
    assert state.volume == close(2 * 8.3144626 * 4e-3)
    assert simulate(tanks(), max_steps=1000 / 3).t[-1] == 1


@pytest.mark.parametrize("kind", [np.float32, np.float16, np.longdouble, np.array, Fraction, Decimal])
def test_other_types_of_number_are_read_as_doubles(kind):
    step, half = kind(0.01), kind(0.5)
    result = simulate(two_wells.build_model(), step=step, rtol=kind(2**-20), events=np.True_, max_boxes=sys.maxsize)
    assert result.proved and result.events[0].time == close(math.log(2) / 3) and result.t[1] == float(step)
    assert simulate(tanks(), inputs={"feed": {0: np.True_, 0.5: half}}).value("n", half + half) == close(0.75)
    assert water().flash(T=kind(400), P=1e5, n=[half], max_boxes=sys.maxsize).volume == close(0.5 * 8.3144626 * 4e-3)


def test_durations_as_the_times_of_an_input():
    for times in np.array([0, 1], dtype="timedelta64[ns]"), pd.to_timedelta([0, 1]):
        with pytest.raises(ModelError, match="time of the input 'feed.*duration"):
            simulate(tanks(), inputs={"feed": dict(zip(times, [0, 1], strict=True))})


def shuffled(values):
    return pd.Series(values, NAMES)[SHUFFLED]


TABLE = pd.DataFrame(MATRIX, NAMES, NAMES)


@pytest.mark.parametrize(
    "vector, matrix",
    [
        (shuffled, TABLE.loc[SHUFFLED, NAMES[::-1]]),
        (lambda values: shuffled(values).to_dict(), TABLE.loc[SHUFFLED].to_dict("index")),
        (list, TABLE.loc[SHUFFLED, SHUFFLED].reset_index(drop=True)),
        (pd.Series, pd.DataFrame(MATRIX)),
    ],
    ids=["pandas", "dicts", "named columns", "no names"],
)
def test_labels_decide_the_order(vector, matrix):
    def properties(vector, matrix):
        curves = vector([Antoine(9 + k / 3, 1500, -45) for k in range(3)])
        liquids = [NRTL(b=matrix, alpha=0.3), UNIQUAC(vector([1, 2, 3]), vector([1.4, 2, 2.5]), None, matrix)]
        models = [{"liquid": liquid, "vapor_pressure": curves} for liquid in liquids]
        models += [{"fluid": PengRobinson(vector([400, 450, 500]), vector([4e6, 3e6, 2e6]), vector([0, 0.1, 0.2]))}]
        mixtures = [Mixture(NAMES, heat_capacity=vector([30, 50, 90]), **model) for model in models]
        return [mixture.flash(T=330, P=5e5, n=vector([1, 2, 4])).enthalpy for mixture in mixtures]

    assert properties(vector, matrix) == pytest.approx(properties(list, MATRIX), rel=1e-12)


def test_a_table_of_heat_capacities():
    table = pd.DataFrame({"c0": [10, 30], "c1": [0, 0.1]}, ["b", "a"])
    mixture = Mixture(["a", "b"], liquid=IdealSolution(), heat_capacity=table)
    assert mixture.flash(T=398.15, P=1e5, n={"a": 1}).enthalpy == close(100 * (30 + 0.1 * 348.15))


@pytest.mark.parametrize(
    "liquid, words",
    [
        (lambda: IdealSolution(pd.Series([1, 2, 3], ["A", "b", "c"])), r"molar_volume has no entry for \['a'\]"),
        (lambda: IdealSolution(pd.Series([1, 2, 3], ["a", "a", "c"])), "'a' twice"),
        (lambda: NRTL(b=dict(zip(NAMES, MATRIX, strict=True)), alpha=0.3), "columns need them"),
        (lambda: NRTL(b=[TABLE.loc[name] for name in NAMES], alpha=0.3), "rows need them"),
    ],
)
def test_labels_that_do_not_fit(liquid, words):
    with pytest.raises(ModelError, match=words):
        Mixture(NAMES, liquid=liquid())


def test_each_odd_name_means_one_series():
    names = ["A", "A'", "A''", '"A"', " A", "1", 1, "*", "CO*", ":", "...", "[bmim][PF6]", "a,b", "a\\b", "θ", "$x"]
    names.append('it\'s "x"')
    result = simulate(tanks(names), inputs={f"feed[:, {name!r}]": k for k, name in enumerate(names)})
    assert [result[f"n[:, {name!r}]"][-1] for name in names] == close(range(len(names)))
    assert [result[key][-1] for key in result if key.startswith("n[")] == close(range(len(names)))
    assert result["n[:, A']"][-1] == close(1) and result["n[:, *]"].shape[1] == len(names)
    assert [axis.get_ylabel() for axis in result.plot().axes] == ["n"]


def test_time_gives_way_to_a_variable_called_t(tmp_path):
    m = tanks()
    m.t = pyo.Expression(m.time, rule=lambda m, time: 20 + m.n[time, "A"])
    result = simulate(m, inputs={"feed": 5})
    result.to_csv(tmp_path / "run.csv", "t")
    *_, last = csv.DictReader((tmp_path / "run.csv").read_text().splitlines())
    assert {name: float(text) for name, text in last.items()} == close({"time": 1, "t": 25})
    assert list(result.to_dataframe("t").reset_index()) == ["time", "t"]


def test_a_comparison_is_refused_wherever_a_component_belongs():
    m = two_wells.build_model()
    result, relation = simulate(m, sensitivities=[m.x[0]]), m.x[1] >= 0.2
    for call in [
        lambda: gradient(m, relation, [m.x[0]]),
        lambda: gradient(m, m.x[1], [relation]),
        lambda: optimize(m, [relation]),
        lambda: find_minima(relation),
        lambda: simulate(relation),
        lambda: result[relation],
        lambda: result.sensitivity("x", relation),
    ]:
        with pytest.raises(ModelError):
            call()


@pytest.mark.parametrize(
    "kind", [np.array, pd.Index, lambda names: dict.fromkeys(names).keys(), lambda names: (name for name in names)]
)
def test_keys_in_other_collections(kind):
    result = simulate(tanks(), inputs={"feed": 2}, sensitivities=kind(["n[0, A]"]))
    assert result[kind(["n", "rate"])][-1] == close([2, 2]) and len(result.plot(kind(["n", "rate"])).axes) == 2
    assert result.sensitivity("n", kind(["n[0, A]"]))[-1] == close([1])
