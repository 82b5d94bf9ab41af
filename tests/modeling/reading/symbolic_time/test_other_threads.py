"""Reading a model changes nothing that another thread sees."""

import logging
import math
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from pyomo_daeo import simulate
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
