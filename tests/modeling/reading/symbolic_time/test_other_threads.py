"""Neither importing the package nor reading a model changes what other code or another thread sees."""

import gc
import logging
import math
import traceback
import types
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet

from pyomo_daeo import simulate
from pyomo_daeo.modeling.captured_values import MAX_ENTRIES, MAX_VALUES
from pyomo_models import close, ode


def test_libraries_and_logs_stay_as_they_are():
    def look():
        record = logging.makeLogRecord({})
        logger = logging.getLogger("pyomo.core")
        return np.exp, np.interp, math.sin, math.pow, not logger.disabled and bool(logger.filter(record))

    def rate(m, t):
        with ThreadPoolExecutor(1) as pool:
            seen.add(pool.submit(look).result())
        return math.sin(t) + np.exp(t)

    before, seen = look(), set()
    assert simulate(ode(rate, x0=0))["x"][-1] == close(math.e - math.cos(1))
    assert seen == {before} == {look()} and type(math) is type(np) is types.ModuleType


def test_reading_leaves_pyomos_classes_as_they_were():
    kinds = ContinuousSet, pyo.Param, type(pyo.Block([1])), type(pyo.Var() <= 1)
    m = ode(lambda m, t: math.sin(t))
    simulate(m)
    assert "__bool__" not in vars(kinds[-1]) and "__contains__" not in vars(ContinuousSet)
    before = [dict(vars(kind)) for kind in kinds]
    simulate(m)
    assert [dict(vars(kind)) for kind in kinds] == before


def test_declaring_a_rule_runs_none_of_our_code_around_it_and_keeps_nothing_alive():
    table, callers = {"row": np.ones(3)}, []
    row = weakref.ref(table["row"])
    m = ode(lambda m, t: callers.extend(traceback.extract_stack()) or table["row"][0] * t)
    assert not any("pyomo_daeo" in caller.filename.split("/") for caller in callers)
    table.clear()
    gc.collect()
    assert row() is None and m.ode._captured_values["table['row'][0]"] == "1.0"


def test_notes_are_taken_only_of_rules_of_time_and_within_a_budget():
    table, gain = [[[1.0] * 100] * 100] * 100, 2
    m = ode(lambda m, t: table[0][0][0] * gain)
    m.limit = pyo.Constraint([0, 1], rule=lambda m, k: m.x[k] <= gain)
    assert "_captured_values" not in vars(m.limit)
    assert "gain" in m.ode._captured_values and len(m.ode._captured_values) <= MAX_VALUES + MAX_ENTRIES
