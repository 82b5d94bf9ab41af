"""Tangents and adjoints through sliding modes."""

import numpy as np
import pytest
from pytest import approx

from pyomo_daeo import gradient, simulate
from sliding_models import orbit, switched

pytestmark = pytest.mark.filterwarnings("error::pyomo_daeo.DaeoWarning")


def differences(model, parameter, read, **options):
    ends, middle = [], parameter.value
    for shift in (1e-5, -1e-5):
        parameter.value = middle + shift
        ends.append(np.array(read(simulate(model, proof="none", **options))))
    parameter.value = middle
    return (ends[0] - ends[1]) / 2e-5


@pytest.mark.parametrize(
    ("form", "options"),
    [("branch", {"rtol": 1e-9}), ("wells", {"step": 0.1}), ("linear", {"method": "trapezoid", "step": 0.13})],
)
def test_tangents_agree_with_differences(form, options):
    m = orbit(form, 4.9, push=0.26)
    result = simulate(m, sensitivities=[m.radius, m.push], **options)
    for parameter in (m.radius, m.push):
        found = [result.sensitivity(state, parameter)[-1] for state in (m.x, m.y)]
        found += [event.sensitivity(parameter) for event in result.events]
        wanted = differences(m, parameter, lambda r: [r["x"][-1], r["y"][-1], *(e.time for e in r.events)], **options)
        assert found == approx(wanted, abs=2e-5)


@pytest.mark.parametrize("options", [{}, {"method": "trapezoid", "step": 0.07}])
@pytest.mark.parametrize("start", [0.2, 0.5])
def test_mean_and_adjoint_of_two_coupled_slides(start, options):
    """While x = p and y = 0, u = 2 p / 3 and v = u / 2."""

    def equations(m, t):
        return [m.dx[t] == m.u[t] + m.v[t] - m.p, m.dy[t] == m.v[t] - m.u[t] / 2, m.dq[t] == m.u[t]]

    signs = {"u": lambda m, t: m.p - m.x[t], "v": lambda m, t: -m.y[t]}
    m = switched("branch", 3, {"x": start, "y": 0.4 * (0.5 - start), "q": 0}, signs, equations, p=0.5)
    result = simulate(m, sensitivities=[m.p, m.x[0]], **options)
    # x' - y' = 3 u / 2 - p, so q = 2 (p - x(0) + y(0) + p t) / 3.
    assert [result.sensitivity(each, m.p)[-1] for each in (m.x, m.u, m.v, m.q)] == approx([1, 2 / 3, 1 / 3, 8 / 3])
    assert result.sensitivity(m.q, m.x[0])[-1] == approx(-2 / 3)
    assert gradient(m, m.q[3], [m.p, m.x[0]], **options) == approx([8 / 3, -2 / 3])
