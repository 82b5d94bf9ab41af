"""Where a function is undefined the point is infeasible, also if the presolve has no further use for that function."""

import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_daeo import SimulationError, simulate
from ranked_models import ranked, samples


@pytest.mark.parametrize(
    "row",
    [
        lambda x, y: y[1] >= pyo.sqrt(1 - x) + (y[0] - 1) ** 2,
        lambda x, y: y[1] == pyo.log(1 - x) + (y[0] - 1) ** 2,
        lambda x, y: y[1] >= pyo.sqrt((x - 1.0001) ** 2 - 1e-8) + (y[0] - x) ** 2,
    ],
)
def test_a_cost_variable_s_term_in_the_states_alone(row):
    with pytest.raises(SimulationError, match="infeasible") as failure:
        simulate(ranked(lambda x, y: [y[1]], [(-3, 3), (None, None)], lambda x, y: [row(x, y)], end=2))
    assert failure.value.time == approx(1)


@pytest.mark.parametrize(
    "second, rows",
    [
        (lambda y: (y[1] - 1) ** 2 + y[2] ** 2 + pyo.sqrt(1 - y[0]), lambda x, y: []),
        (lambda y: y[2], lambda x, y: [y[2] >= pyo.sqrt(1 - y[0]) + (y[1] - 1) ** 2]),
    ],
)
def test_a_later_objective_s_domain_limits_the_first(second, rows):
    result = simulate(ranked(lambda x, y: [(y[0] - x) ** 2, second(y)], [(-3, 3), (-3, 3), (None, None)], rows, end=2))
    assert result.proved
    for x, y in samples(result):
        assert y[:2] == approx([min(x, 1), 1])


def test_a_root_that_a_substitution_cancels():
    def objective(x, y):
        return [(y[1] - y[0]) * pyo.sqrt(y[0]) + (y[0] + x) ** 2]

    result = simulate(ranked(objective, [(-3, 3), (None, None)], lambda x, y: [y[1] == y[0]], start=0.5))
    assert result.proved
    assert result["inner[:].y[0]"] == approx(0, abs=1e-12)
