"""Pure solids. Each is one potential, with no composition to search."""

from collections.abc import Sequence
from typing import Any

import casadi as ca

from pyomo_daeo.errors import ModelError
from pyomo_daeo.thermo import checks
from pyomo_daeo.thermo.models.kinds.kind import PhaseKind
from pyomo_daeo.thermo.models.pure import Formation, R, StandardState, heat_capacity_polynomial


class PureSolid:
    """A phase of one species. If it is a form of a component, `_of` names that."""

    _of: str | None = None

    def __init__(self, name: str) -> None:
        if not isinstance(name, str) or not name:
            raise ModelError(f"A solid's name must be a string, such as 'ice'; got {name!r}.")
        self.name = name

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r}, ...)"

    def _potential(self, components: Sequence[str], densest: PhaseKind, T: ca.SX, P: ca.SX) -> ca.SX:
        """Return its Gibbs energy over RT, on the scale of the fluids' `standard_potentials`."""
        raise NotImplementedError


class Solid(PureSolid):
    """A species that exists only as a pure solid, without volume.

    `heat_capacity` is in J/(mol K): a constant, or [c0, c1, ...] for c0 + c1 T + ...
    """

    def __init__(self, name: str, formation: Formation | None = None, heat_capacity: Any = None) -> None:
        super().__init__(name)
        if not isinstance(formation, Formation):
            raise ModelError(f"The solid {name!r} needs its Formation(enthalpy, gibbs); got {formation!r}.")
        if heat_capacity is None:
            raise ModelError(f"The solid {name!r} needs heat_capacity=, in J/(mol K).")
        self._state = StandardState(formation, heat_capacity_polynomial(name, heat_capacity))

    def _potential(self, components: Sequence[str], densest: PhaseKind, T: ca.SX, P: ca.SX) -> ca.SX:
        return self._state.potential(T)


class Frozen(PureSolid):
    """The pure solid of the component `of`: g = g(pure liquid) - heat_of_fusion (1 - T/melting_point)."""

    _of: str

    def __init__(self, name: str, of: str, melting_point: float, heat_of_fusion: float) -> None:
        super().__init__(name)
        self._of = str(of)
        self._melting_point = checks.number(f"melting_point of {name!r}", melting_point, positive=True)
        self._heat_of_fusion = checks.number(f"heat_of_fusion of {name!r}", heat_of_fusion, positive=True)

    def _potential(self, components: Sequence[str], densest: PhaseKind, T: ca.SX, P: ca.SX) -> ca.SX:
        if self._of not in components:
            raise ModelError(f"{self.name!r} is Frozen of {self._of!r}, but the components are {list(components)}.")
        if (liquid := densest.pure_liquid(components.index(self._of), T, P)) is None:
            raise ModelError(
                f"{self.name!r} is counted from pure liquid {self._of!r}, which this mixture does not have. Frozen "
                "needs an activity model in liquid=, and no Henry constant; else make it a Solid with a reaction."
            )
        return liquid - self._heat_of_fusion / R * (1 / T - 1 / self._melting_point)
