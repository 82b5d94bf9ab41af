"""Matplotlib figures of a mixture's Gibbs energy and phase diagrams."""

from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_daeo.errors import ModelError, require
from pyomo_daeo.thermo import checks, diagrams
from pyomo_daeo.thermo.calculator import Calculator
from pyomo_daeo.thermo.results import Phase

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_COLORS = {
    "liquid": "C0",
    "vapor": "C1",
    "two liquids": "C2",
    "vapor and liquid": "0.45",
    "three phases": "C3",
}
_TRIANGLE = np.array([[0, 0], [1, 0], [0.5, np.sqrt(3) / 2]])


def plot_gibbs(mixture: Calculator, T: float, P: float, n: Any, ax: Any) -> "Figure":
    """Draw g/RT above the line between the stable pure components."""
    _require_size(mixture, 2, "plot_gibbs")
    state = mixture.flash(T=T, P=P, n=n)
    if not state.phases[0].x.all():
        raise ModelError("plot_gibbs needs both components in n; at a pure one the tangent is vertical.")
    ax, grid = _axes(ax), diagrams.BINARY_GRID
    pure = diagrams.gibbs_curves(mixture, T, P, np.eye(2)).min(axis=1)
    curves = diagrams.gibbs_curves(mixture, T, P, grid) - (grid @ pure)[:, None]
    if len(mixture._definition.kinds) == 2:
        ax.plot(grid[:, 0], curves[:, 0], color=_COLORS["vapor"], label="vapor")
        ax.plot(grid[:, 0], curves[:, 1], color=_COLORS["liquid"], label="liquid")
    else:
        ax.plot(grid[:, 0], curves.min(axis=1), label="liquid" if mixture._definition.is_liquid_only else "fluid")
    mu = np.log(state.phases[0].x) + mixture._one_phase(T, P, state.phases[0].x, None).log_phi - pure
    x = np.array([phase.x for phase in state.phases])
    ax.plot([0, 1], mu[::-1], color="0.3", linestyle="--", linewidth=1, label="tangent")
    ax.plot(x[:, 0], x @ mu, "o", color="0.1", label="phases at equilibrium")
    bottom, top = curves.min(), curves.min(axis=1).max()
    ax.set_ylim(bottom - 0.25 * (top - bottom), top + 0.5 * (top - bottom))
    ax.set_ylabel("Gibbs energy of mixing / RT")
    _label_binary(ax, mixture)
    return _finish(ax, f"{state.T:g} K, {state.P:.8g} Pa")


def plot_txy(mixture: Calculator, P: float, T: tuple[float, float] | None, ax: Any) -> "Figure":
    """Draw each run of like tie lines as a shaded region between two curves."""
    _require_size(mixture, 2, "plot_txy")
    P = checks.number("P", P, positive=True)
    with diagrams.one_warning():
        levels = diagrams.txy_levels(mixture, P, T)
    ax = _axes(ax)
    for _, run in groupby(levels, key=diagrams.topology):
        temperatures, ties = zip(*run, strict=True)
        for region in zip(*ties, strict=True):
            x = np.array([[phase.x[0] for phase in tie] for tie in region]).T
            ax.fill_betweenx(temperatures, *x, alpha=0.2, linewidth=0, **_style(_region_name(region[0])))
            for side, phase in zip(x, region[0], strict=True):
                ax.plot(side, temperatures, **_style(phase.name.rstrip("0123456789")))
    ax.set(ylim=(levels[0][0], levels[-1][0]), ylabel="T / K")
    _label_binary(ax, mixture)
    return _finish(ax, f"{P:.8g} Pa")


def plot_ternary(mixture: Calculator, T: float, P: float, ax: Any) -> "Figure":
    """Draw the composition triangle, with the first component at the left and the third at the top."""
    _require_size(mixture, 3, "plot_ternary")
    T, P = mixture._conditions(T, P, np.ones(3, dtype=bool))
    with diagrams.one_warning():
        splits = diagrams.ternary_splits(mixture, T, P)
    ax = _axes(ax)
    _draw_triangle(ax, mixture.components)
    for phases in splits:
        corners = np.array([phase.x for phase in phases]) @ _TRIANGLE
        if len(phases) == 3:
            ax.fill(*corners.T, alpha=0.3, **_style("three phases"))
        else:
            ax.plot(*corners.T, linewidth=0.7, **_style(_region_name(phases)))
        for corner, phase in zip(corners, phases, strict=True):
            ax.plot(*corner, "o", markersize=2.5, **_style(phase.name.rstrip("0123456789")))
    return _finish(ax, f"{T:g} K, {P:.8g} Pa")


def _draw_triangle(ax: Any, components: tuple[str, ...]) -> None:
    for k, name in enumerate(components):
        corner, *others = np.roll(_TRIANGLE, -k, axis=0)
        for fraction in np.arange(10) / 10:
            line = fraction * corner + (1 - fraction) * np.array(others)
            ax.plot(*line.T, color="0.9" if fraction else "0.1", linewidth=0.7, zorder=0 if fraction else 1)
        ax.text(*(corner + (0, 0.03 if k == 2 else -0.04)), name, ha="center", va="center", parse_math=False)
    ax.set(aspect="equal", xlim=(-0.1, 1.1), ylim=(-0.08, 0.95))
    ax.set_axis_off()


def _require_size(mixture: Calculator, size: int, plot: str) -> None:
    mixture._definition.require_fluids_alone(plot)
    if len(mixture.components) != size:
        raise ModelError(f"{plot} needs a mixture of {size} components; this has {list(mixture.components)}.")


def _region_name(phases: list[Phase]) -> str:
    return "vapor and liquid" if any(phase.name == "vapor" for phase in phases) else "two liquids"


def _style(label: str) -> dict[str, str]:
    return {"label": label, "color": _COLORS[label]}


def _axes(ax: Any) -> Any:
    return require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1] if ax is None else ax


def _label_binary(ax: Any, mixture: Calculator) -> None:
    ax.set_xlim(0, 1)
    ax.set_xlabel("mole fraction of {} in {}".format(*mixture.components), parse_math=False)


def _finish(ax: Any, title: str) -> "Figure":
    handles, labels = ax.get_legend_handles_labels()
    if distinct := dict(zip(labels, handles, strict=True)):
        ax.legend(distinct.values(), distinct.keys(), fontsize="small")
    ax.set_title(title)
    return ax.figure
