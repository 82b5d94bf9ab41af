"""`Mixture`: components with their models, and the calls that users make on them."""

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from pyomo_daeo.thermo import checks, plots
from pyomo_daeo.thermo.calculator import Calculator

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Mixture(Calculator):
    """Named components, with a `liquid` activity model, a cubic `fluid`, or as an ideal gas. Units are SI.

    With `vapor_pressure`, one `Antoine` or `Henry` per component, the liquid has an ideal-gas vapour.
    `heat_capacity` is the ideal gases', in J/(mol K): per component a constant, or [c0, c1, ...]
    for c0 + c1 T + ... `reactions` lists dicts of coefficients, negative for reactants, and needs a
    `Formation` per component in `formation`. `solids` lists `Solid` and `Frozen`.
    """

    _sources: dict[str, dict[str, str]] | None = None
    _unreacted: "Mixture | None" = None

    @classmethod
    def from_database(
        cls, components: Sequence[str], model: str = "NRTL", *, reactions: Any = None, solids: Any = None
    ) -> "Mixture":
        """Look the components up, by name, formula or CAS number, in the chemicals and thermo packages.

        `model` is "NRTL", "UNIQUAC", "Wilson", "UNIFAC", "IdealSolution", "PengRobinson", "SRK" or "IdealGas".
        With `reactions`, the data of formation are looked up too. See `sources` for what was taken.
        """
        from pyomo_daeo.thermo.database.look_up import look_up  # needs the extra, and is slow

        names = checks.component_names(components)
        found = look_up(names, model, reactions, solids)
        mixture = cls(names, **found.arguments)
        mixture._definition.heat_capacity_ranges, mixture._sources = found.heat_capacity_ranges, found.sources
        return mixture

    @property
    def sources(self) -> dict[str, dict[str, str]]:
        """For each component from the database: the compound that was taken, and its data's sources and checks."""
        return {name: dict(row) for name, row in (self._sources or {}).items()}

    def without_reactions(self) -> "Mixture":
        """The same species, models and data of formation, with no reaction at equilibrium. Liquids still freeze."""
        if self.reacts and self._unreacted is None:
            twin = copy.copy(self)
            twin._definition = self._definition.without_reactions()
            self._unreacted = twin
        return self._unreacted or self

    def plot_gibbs(self, *, T: float, P: float, n: Any, ax: Any = None) -> "Figure":
        """Draw a binary's Gibbs energy of mixing, and the tangent at the equilibrium of the feed `n`."""
        return plots.plot_gibbs(self, T, P, n, ax)

    def plot_txy(self, *, P: float, T: tuple[float, float] | None = None, ax: Any = None) -> "Figure":
        """Draw a binary's T-x-y diagram between the temperatures `T`, by default around its boiling range."""
        return plots.plot_txy(self, P, T, ax)

    def plot_ternary(self, *, T: float, P: float, ax: Any = None) -> "Figure":
        """Draw a ternary's tie lines and three-phase triangles."""
        return plots.plot_ternary(self, T, P, ax)
