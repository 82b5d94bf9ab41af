"""Which unknowns keep their guesses where a relaxation begins."""

import pyomo.environ as pyo
import pytest

from pyomo_daeo.integrate.driver import Run
from pyomo_daeo.integrate.options import Options
from pyomo_daeo.integrate.start.ordering import best_to_guess
from pyomo_models import read_model, state, with_rate


@pytest.mark.parametrize("holdup, temperature, kept", [(1, 300, "T"), (327, 300, "x"), (1, 1, "x"), (0, None, "x")])
def test_a_real_guess_goes_before_a_placeholder(holdup, temperature, kept):
    m = state(None)
    m.x[0].set_value(holdup)
    m.T = pyo.Var(m.t, initialize=temperature)
    m.holdup = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] == m.T[t] + 1e-6 * m.T[t] ** 3)
    system = Run(read_model(with_rate(m, lambda m, t: 400 - m.T[t])), Options()).system
    guessed = best_to_guess(system, system.equations, [], system.states + system.algebraics, by_guesses=True)
    assert [unknown.name for unknown in guessed] == [kept]
