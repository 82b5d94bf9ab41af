"""Models that tempt the search to discard the global minimum, against dense grids and enumeration."""

import numpy as np
import pyomo.environ as pyo
import pytest

from argmin_cases import daeo
from pyomo_daeo import simulate


def resting(t, x, y):
    return [0] * len(x)


@pytest.mark.parametrize("states", [(40.0, 0.034), (5.9, 0.083), (56.4, 0.083)])
def test_a_hessian_that_shares_terms_with_the_rate_is_right_while_the_states_rest(states):
    def cost(x, y, library):
        return library.sin(y * x[0]) * (x[1] * x[0]) + 0.01 * (y - 1.65) ** 2

    result = simulate(daeo(resting, lambda t, x, y: cost(x, y[0], pyo), [(-30, 30)], states, 1))
    assert result.proved
    found = cost(states, result["inner[:].y[0]"], np)
    assert found.max() <= cost(states, np.linspace(0, 3, 300_001), np).min() + 1e-12
