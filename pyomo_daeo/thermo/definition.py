"""A mixture's checked parameters, and the states in which they hold."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyomo_daeo.errors import ModelError, warn
from pyomo_daeo.thermo import checks
from pyomo_daeo.thermo.chemistry.conservation import echelon
from pyomo_daeo.thermo.chemistry.network import Network
from pyomo_daeo.thermo.chemistry.reactions import stoichiometry
from pyomo_daeo.thermo.flash.split import Target
from pyomo_daeo.thermo.flash.targets import SearchRange
from pyomo_daeo.thermo.models.excess_gibbs import ExcessGibbs
from pyomo_daeo.thermo.models.kinds import KINDS
from pyomo_daeo.thermo.models.kinds.kind import PhaseKind, Substances
from pyomo_daeo.thermo.models.kinds.pure_solid import Solid
from pyomo_daeo.thermo.models.model import MODELS, GibbsModel
from pyomo_daeo.thermo.models.pure import Antoine, Formation, Henry, R, StandardState, heat_capacity_polynomial
from pyomo_daeo.thermo.results import NEEDS_HEAT_CAPACITY, Phase


class Arguments(NamedTuple):
    """The keywords of `Mixture`, as the user gave them."""

    liquid: Any = None
    fluid: Any = None
    vapor_pressure: Any = None
    heat_capacity: Any = None
    formation: Any = None
    reactions: Any = None
    solids: Any = None


class Definition:
    """The arguments of `Mixture` as `kinds` of fluid, from the lightest to the densest, and a `network`.

    The network holds the reactions and solids. A mixture with neither has None.
    """

    def __init__(self, components: Any, given: Arguments) -> None:
        self.components = checks.component_names(components)
        if given.liquid is not None and given.fluid is not None:
            raise ModelError("A Mixture needs either liquid= (an activity model) or fluid= (a cubic), not both.")
        self.has_enthalpy = given.heat_capacity is not None
        self.heat_capacity_ranges: list[tuple[float, float]] = []
        self.vapor_pressure = self._curves(given)
        self._highest_pole = self.lowest_temperature(np.ones(len(self.components), dtype=bool))
        self.solvents = self._solvents()
        self.is_liquid_only = given.liquid is not None and not self.vapor_pressure
        is_function = callable(given.liquid) and not isinstance(given.liquid, type)
        liquid = self._checked("liquid", ExcessGibbs(given.liquid) if is_function else given.liquid)
        fluid, formation = self._checked("fluid", given.fluid), self._formation(given.formation)
        self.model: GibbsModel | None = liquid or fluid
        standard = self._standard_states(given.heat_capacity, formation) if self.has_enthalpy else None
        substances = Substances(len(self.components), liquid, fluid, self.vapor_pressure, self.solvents, standard)
        self.kinds: list[PhaseKind] = [kind(substances) for kind in KINDS if kind.occurs_in(substances)]
        network = Network(self.components, self.kinds[-1], given.solids, given.reactions)
        self.network = network if network.solids or network.reactions else None
        self.fed, self.solids = network.fed, network.species[len(self.components) :]
        self._check_data(network, formation)
        stated = [*formation, *(solid._state.formation for solid in network.solids if isinstance(solid, Solid))]
        self.formation_enthalpies = {name: each and each.enthalpy for name, each in zip(self.fed, stated, strict=True)}

    def without_reactions(self) -> "Definition":
        twin, solids = copy.copy(self), self.network and self.network.solids
        twin.network = Network(self.components, self.kinds[-1], solids, None) if solids else None
        return twin

    def slow_reaction(self, reaction: Any, label: str) -> dict[str, float]:
        """Return the checked coefficients of a reaction that is to run at a given rate."""
        (row,) = stoichiometry([reaction], self.fed, {})
        coefficients = {name: float(value) for name, value in zip(self.fed, row, strict=True) if value}
        if lacking := [name for name in coefficients if self.formation_enthalpies[name] is None]:
            raise ModelError(
                f"The heat of {label} is unknown, since {lacking} have no data of formation. Give the Mixture "
                "formation=, or take it from the database with reactions= and use its without_reactions()."
            )
        network = self.network
        settled = [[each[place] for place in network.places] for each in network.reactions] if network else []
        if len(echelon([*settled, row])) == len(echelon(settled)):
            raise ModelError(
                f"The mixture keeps {label} at equilibrium, so its rate would have no effect. "
                "Pass mixture=mix.without_reactions()."
            )
        return coefficients

    def require_fluids_alone(self, what: str) -> None:
        if self.network is not None:
            raise ModelError(f"{what} covers neither reactions nor solids; give it a Mixture without them, or flash.")

    def require_enthalpy(self) -> None:
        if not self.has_enthalpy:
            raise ModelError(NEEDS_HEAT_CAPACITY)

    def lowest_temperature(self, present: np.ndarray) -> float:
        """Return the highest pole of the Antoine equations, below which they mean nothing, or 0."""
        return max([0.0, *(curve._pole for curve, used in zip(self.vapor_pressure, present, strict=False) if used)])

    def temperature(self, T: Any, present: np.ndarray) -> float:
        """Return T as a float, if the models hold there."""
        T = checks.number("T", T, positive=True)
        if self._highest_pole >= T and (pole := self.lowest_temperature(present)) >= T:
            name = self.components[[curve._pole for curve in self.vapor_pressure].index(pole)]
            raise ModelError(f"T = {T:g} K is below {pole:g} K, the pole of Antoine for {name!r}. T is in K.")
        return T

    def unknown(self, target: Target, given: float, present: np.ndarray, z: np.ndarray | None) -> SearchRange:
        """Return where to look for the T or P that meets the target, if there can be one. Reactions have no z."""
        if target.name == "H":
            self.require_enthalpy()
            lowest = self.lowest_temperature(present) + 5
            return SearchRange(max(300.0, 1.2 * lowest), 1.2, lowest, 5000.0)
        if self.is_liquid_only:
            raise ModelError("V cannot fix the pressure of incompressible liquids: give P, or add vapor_pressure.")
        volumes = None if self.model is None else self.model._least_volumes
        least = 0.0 if volumes is None or z is None else float(volumes[present] @ z)
        if target.value <= least:
            raise ModelError(
                f"V is {target.value:g} m³ per mole, but the mixture cannot be compressed below {least:g}; "
                "give a larger V or smaller amounts."
            )
        ideal = R * given / target.value
        return SearchRange(min(ideal, 1e6), 4.0, min(ideal, 1.0) * 1e-30, max(ideal, 1e12))

    def warn_outside_ranges(
        self, T: float, present: np.ndarray, with_enthalpy: bool = False, phases: Sequence[Phase] = ()
    ) -> None:
        if self._safe_range[0] <= T <= self._safe_range[1] and not self.solvents:
            return
        liquids = (phase.x for phase in phases if self.solvents and phase.name.startswith("liquid"))
        for message in filter(None, [self.outside_ranges(T, present, with_enthalpy), *map(self.beyond_henry, liquids)]):
            warn(message)

    @cached_property
    def _safe_range(self) -> tuple[float, float]:
        """The temperatures at which every correlation holds."""
        lowest, highest = zip(
            (0.0, np.inf), *(c._range for c in self.vapor_pressure), *self.heat_capacity_ranges, strict=True
        )
        return max(lowest), min(highest)

    def outside_ranges(self, T: float, present: np.ndarray, with_enthalpy: bool = False) -> str:
        """Return a warning if T is outside the range of a correlation that was used, and else nothing."""
        if self._safe_range[0] <= T <= self._safe_range[1]:
            return ""
        ranges = [[(curve._what, curve._range) for curve in self.vapor_pressure]]
        if with_enthalpy:
            ranges.append([("heat capacity", limits) for limits in self.heat_capacity_ranges])
        outside = [
            f"the {what} of {name!r} ({lowest:g} to {highest:g} K)"
            for limits in ranges
            for name, (what, (lowest, highest)), used in zip(self.components, limits, present, strict=False)
            if used and not lowest <= T <= highest
        ]
        listed = " and of ".join(outside)
        return listed and f"T = {T:g} K is outside the range of {listed}; extrapolating."

    def beyond_henry(self, x: np.ndarray) -> str:
        """Return a warning if a liquid has too much of the Henry gases, and else nothing."""
        if not self.kinds[-1].crowding @ x > 0:
            return ""
        names = [self.components[gas] for gas in self.solvents if x[gas]]
        return f"The gases {names} are not dilute in a liquid, so Henry's law does not hold; use a cubic fluid."

    def _curves(self, given: Arguments) -> list[Antoine | Henry]:
        if given.vapor_pressure is None:
            return []
        if given.fluid is not None:
            raise ModelError("A cubic fluid has its own vapour pressures; leave vapor_pressure out.")
        if given.liquid is None:
            raise ModelError("vapor_pressure needs a liquid: add liquid=IdealSolution() or another activity model.")
        curves = checks.per_component("vapor_pressure", given.vapor_pressure, self.components)
        for name, curve in zip(self.components, curves, strict=True):
            if not isinstance(curve, Antoine | Henry):
                raise ModelError(f"vapor_pressure of {name!r} must be Antoine(A, B, C) or Henry(A, B); got {curve!r}.")
        return curves

    def _solvents(self) -> dict[int, int]:
        gases = {i: curve for i, curve in enumerate(self.vapor_pressure) if isinstance(curve, Henry)}
        liquids = [name for i, name in enumerate(self.components) if i not in gases]
        for i, curve in gases.items():
            if not liquids or curve._solvent not in (None, *liquids):
                raise ModelError(
                    f"The Henry gas {self.components[i]!r} needs a solvent among the components with Antoine "
                    f"constants, which are {liquids}; it has solvent={curve._solvent!r}."
                )
        return {i: self.components.index(curve._solvent or liquids[0]) for i, curve in gases.items()}

    def _formation(self, given: Any) -> list[Formation | None]:
        """A component that is in no reaction may go without."""
        if given is None or isinstance(given, Mapping):
            given = dict.fromkeys(self.components) | dict(given or {})
        entries = checks.per_component("formation", given, self.components)
        for name, entry in zip(self.components, entries, strict=True):
            if not isinstance(entry, Formation | None):
                raise ModelError(f"formation of {name!r} must be Formation(enthalpy, gibbs); got {entry!r}.")
        return entries

    def _standard_states(self, heat_capacity: Any, formation: list[Formation | None]) -> list[StandardState]:
        rows = checks.per_component("heat_capacity", heat_capacity, self.components)
        return [
            StandardState(formed or Formation(0, 0), heat_capacity_polynomial(name, row))
            for name, formed, row in zip(self.components, formation, rows, strict=True)
        ]

    def _check_data(self, network: Network, formation: list[Formation | None]) -> None:
        reacting = [i for i in range(len(self.components)) if any(row[i] for row in network.reactions)]
        if missing := [self.components[i] for i in reacting if formation[i] is None]:
            raise ModelError(f"{missing} react, but have no formation data; give each a Formation in formation=.")
        if reacting and not self.has_enthalpy:
            names = [self.components[i] for i in reacting]
            raise ModelError(f"{names} react, which away from 298.15 K depends on heat_capacity=; pass it to Mixture.")

    def _checked(self, argument: str, model: Any) -> Any:
        if model is None:
            return None
        if not isinstance(model, GibbsModel) or model._argument != argument:
            names = ", ".join(f"{each.__name__}(...)" for each in MODELS if each._argument == argument)
            raise ModelError(
                f"{argument} must be one of {names}; got {model!r}. "
                "An activity model or a function of (T, x) goes in liquid=, and a cubic equation in fluid=."
            )
        return model._for_components(self.components, list(self.solvents))
