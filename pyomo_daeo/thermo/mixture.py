"""`Mixture`: components with their models, and the calls that users make on them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from pyomo_daeo.thermo import checks, plots
from pyomo_daeo.thermo.calculator import _LOCK, DEFAULT_GAP, Calculator

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["DEFAULT_GAP", "_LOCK", "Mixture"]


class Mixture(Calculator):
    """Named components, with either a `liquid` activity model or a cubic `fluid`. Units are SI.

    With `vapor_pressure`, one `Antoine` per component, the liquid has an ideal-gas vapour.
    `heat_capacity` is the ideal gases', in J/(mol K): per component a constant, or [c0, c1, ...]
    for c0 + c1 T + ...
    """

    @classmethod
    def from_database(cls, components: Sequence[str], model: str = "NRTL") -> "Mixture":
        """Look the components up, by name or CAS number, in the chemicals and thermo packages.

        `model` is "NRTL", "UNIQUAC", "Wilson", "IdealSolution", "PengRobinson" or "SRK".
        """
        from pyomo_daeo.thermo.database import look_up

        names = checks.component_names(components)
        arguments, heat_capacity_ranges = look_up(names, model)
        mixture = cls(names, **arguments)
        mixture._definition.heat_capacity_ranges = heat_capacity_ranges
        return mixture

    def plot_gibbs(self, *, T: float, P: float, n: Any, ax: Any = None) -> "Figure":
        """Draw a binary's Gibbs energy of mixing, and the tangent at the equilibrium of the feed `n`."""
        return plots.plot_gibbs(self, T, P, n, ax)

    def plot_txy(self, *, P: float, T: tuple[float, float] | None = None, ax: Any = None) -> "Figure":
        """Draw a binary's T-x-y diagram between the temperatures `T`, by default around its boiling range."""
        return plots.plot_txy(self, P, T, ax)

    def plot_ternary(self, *, T: float, P: float, ax: Any = None) -> "Figure":
        """Draw a ternary's tie lines and three-phase triangles."""
        return plots.plot_ternary(self, T, P, ax)
