"""A warning points at the user's call, however deep its cause lies."""

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

from pyomo_daeo import ArgminBlock, DaeoWarning, simulate, steady_state


def tied_wells():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(m.t, initialize=1, bounds=(0.9, None))
    m.rate = DerivativeVar(m.x)
    m.decay = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == 0.5 - m.x[t])

    def wells(b, t):
        b.y = pyo.Var(bounds=(-2, 2))
        b.cost = pyo.Objective(expr=(b.y**2 - m.x[t]) ** 2)

    m.wells = ArgminBlock(m.t, rule=wells)
    return m


@pytest.mark.parametrize("study", [simulate, steady_state])
def test_warnings_name_the_calling_file(study):
    with pytest.warns(DaeoWarning) as caught:
        study(tied_wells())
    assert {each.filename for each in caught} == {__file__}
