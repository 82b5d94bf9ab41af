"""What the phase diagrams draw, against the reference answers."""

import io

import numpy as np
import pytest
from matplotlib.figure import Figure

from phase_cases import CASES, mixture
from pyomo_daeo.errors import DaeoWarning, ModelError
from pyomo_daeo.thermo import Antoine, IdealSolution, Mixture

FLASHES = {case["id"]: case for case in CASES["flash"]}


def drawn(ax, label):
    return np.vstack([line.get_xydata() for line in ax.lines if line.get_label() == label])


def test_the_tangent_touches_the_gibbs_curve_from_below():
    ax = Figure().subplots()
    mixture("h2s_methane_srk").plot_gibbs(T=190, P=4.053e6, n=[1, 1], ax=ax)
    curve, touching = drawn(ax, "fluid"), drawn(ax, "phases at equilibrium")
    assert (curve[:, 1] - np.interp(curve[:, 0], *drawn(ax, "tangent").T)).min() > -1e-9
    assert sorted(touching[:, 0]) == pytest.approx([phase["x"][0] for phase in FLASHES["srk_h2s_lle"]["phases"]])
    assert np.interp(touching[:, 0], *curve.T) == pytest.approx(touching[:, 1], abs=1e-4)


def test_txy_shows_the_heteroazeotrope():
    ax = Figure().subplots()
    mixture("water_butanol").plot_txy(P=101325, ax=ax)
    dew = drawn(ax, "vapor")
    assert dew[dew[:, 1].argmin()] == pytest.approx([0.7635, 366.1812], abs=1e-3)
    assert dew[:, 0].min() < 1e-3 and dew[:, 0].max() > 0.999
    assert "two liquids" in [text.get_text() for text in ax.get_legend().get_texts()]


def test_txy_of_close_boilers_warns_once_and_keeps_names_as_text():
    curves = [Antoine(9, 1200, -50, T_range=(200, 300)), Antoine(9, 1200.5, -50)]
    ax = Figure().subplots()
    with pytest.warns(DaeoWarning, match="outside the range") as caught:
        Mixture([r"$\oops$", "b"], liquid=IdealSolution(), vapor_pressure=curves).plot_txy(P=1e5, ax=ax)
    x, T = drawn(ax, "liquid").T
    assert len(caught) == 1 and np.ptp(x) > 0.95
    assert x * 10 ** (9 - 1200 / (T - 50)) + (1 - x) * 10 ** (9 - 1200.5 / (T - 50)) == pytest.approx(1e5)
    ax.figure.savefig(io.BytesIO())  # mathtext would refuse the name


def test_the_ternary_diagram_has_the_three_liquid_triangle():
    ax = Figure().subplots()
    mixture("glycol_dodecanol_nitromethane").plot_ternary(T=300, P=1e5, ax=ax)
    (triangle,) = ax.patches
    third = sorted(triangle.get_xy()[:3, 1] / (np.sqrt(3) / 2))
    assert third == pytest.approx(sorted(phase["x"][2] for phase in FLASHES["lll_uniquac"]["phases"]))
    assert len(drawn(ax, "two liquids")) > 20


def test_a_plot_says_what_it_needs():
    with pytest.raises(ModelError, match="3 components"):
        mixture("water_butanol").plot_ternary(T=300, P=1e5)
    with pytest.raises(ModelError, match="give T="):
        mixture("ccl4_perfluoro").plot_txy(P=1e5)
