"""What a flash and a stability test return."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pyomo_daeo.errors import ModelError

NEEDS_HEAT_CAPACITY = (
    "Enthalpy needs the ideal gases' heat capacities: pass heat_capacity=[...], in J/(mol K), to Mixture."
)


@dataclass(frozen=True, eq=False, init=False)
class Phase:
    """One phase: its `amount` in mol, its mole fractions `x`, and its `volume` in m³."""

    name: str
    amount: float
    x: np.ndarray
    volume: float
    _enthalpy: float = field(repr=False)

    def __init__(self, name: str, amount: float, x: np.ndarray, volume: float, _enthalpy: float) -> None:
        # The generated one is three times as slow, which a quick flash feels.
        self.__dict__.update(name=name, amount=amount, x=x, volume=volume, _enthalpy=_enthalpy)

    @property
    def enthalpy(self) -> float:
        """The enthalpy of the whole phase, in J."""
        if np.isnan(self._enthalpy):
            raise ModelError(NEEDS_HEAT_CAPACITY)
        return self._enthalpy


@dataclass(frozen=True, eq=False, repr=False)
class FlashResult:
    """The phases at equilibrium, the vapour first and solids last. `proved` says that no state has a lower G."""

    components: tuple[str, ...]
    T: float
    P: float
    phases: list[Phase]
    proved: bool
    _boxes: int

    @property
    def enthalpy(self) -> float:
        """The enthalpy of all phases, in J."""
        return sum(phase.enthalpy for phase in self.phases)

    @property
    def volume(self) -> float:
        """The volume of all phases, in m³."""
        return sum(phase.volume for phase in self.phases)

    def __repr__(self) -> str:
        rows = {"amount / mol": [phase.amount for phase in self.phases]}
        for i, component in enumerate(self.components):
            rows[f"x {component}"] = [phase.x[i] for phase in self.phases]
        if any(phase.volume for phase in self.phases):
            rows["volume / m3"] = [phase.volume for phase in self.phases]
        if not np.isnan(self.phases[0]._enthalpy):
            rows["enthalpy / J"] = [phase.enthalpy for phase in self.phases]
        title = f"Equilibrium at {self.T:.8g} K and {self.P:.8g} Pa ({_status(self.proved)})"
        return _table(title, [phase.name for phase in self.phases], rows)


@dataclass(frozen=True, eq=False, repr=False)
class StabilityResult:
    """The lowest tangent-plane `distance`, over RT, and the composition `x` that has it.

    For a stable feed these are 0 and the feed. `proved` says that no distance is lower by the gap.
    """

    components: tuple[str, ...]
    stable: bool
    distance: float
    x: np.ndarray
    proved: bool
    _boxes: int

    def __repr__(self) -> str:
        verdict = "Stable" if self.stable else "Unstable"
        title = f"{verdict}: the lowest tangent-plane distance is {self.distance:.6g} ({_status(self.proved)})"
        return _table(title, ["x"], {name: [x] for name, x in zip(self.components, self.x, strict=True)})


def _status(proved: bool) -> str:
    return "proved" if proved else "not proved"


def _table(title: str, columns: Sequence[str], rows: dict[str, list[float]]) -> str:
    width = max(map(len, rows))
    lines = [title, " " * width + "".join(f"{column:>14}" for column in columns)]
    lines += [label.ljust(width) + "".join(f"{value:14.6g}" for value in row) for label, row in rows.items()]
    return "\n".join(lines)
