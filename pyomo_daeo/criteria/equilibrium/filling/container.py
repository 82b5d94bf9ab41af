"""The contents of a criterion that may be empty, as its companion sees them."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.protocol import Criterion
from pyomo_daeo.numerics.peaks import Peaks

# Contents count as none once they are below this part of their largest total, and again as some at `REFILLED` times
# that. It is far below the tolerances, and leaves a difference of full-sized numbers five digits.
EMPTY, REFILLED = 1e-11, 10.0
# A path may end at the event itself, so its proof allows this factor beyond the threshold.
ROOM = 2.0
# The least amount (mol) that ends an empty spell, where nothing tells the size of the plant.
LEAST_AMOUNT = 1e-15


class Held(NamedTuple):
    """What stays fixed during an empty spell: T, a molar enthalpy, the total that ends it, and the fractions."""

    T: float
    enthalpy: float
    level: float
    x: np.ndarray

    @classmethod
    def of(cls, numbers: np.ndarray) -> "Held":
        """It takes symbols too."""
        return cls(numbers[0], numbers[1], numbers[2], numbers[3:])

    def numbers(self) -> np.ndarray:
        return np.array([*self[:3], *self.x])


@dataclass(eq=False)
class Stock:
    """In the symbols of the model. `held` ends the criterion's mode, and `empty` is 1 during an empty spell.

    The results that are proportional to the contents are then zero, and so determine neither T nor P. In the equations
    for those, the `stand_in_enthalpy` and the `stand_in_volume` take the place of the phases' own.
    """

    T: ca.SX
    P: ca.SX
    amounts: ca.SX
    empty: ca.SX
    held: ca.SX
    phases: tuple[str, ...]
    present: ca.SX
    phase_amounts: ca.SX
    fractions: ca.SX
    # The criterion's own unknowns for each phase: a row with its amount and its fractions of what does not react.
    holdings: ca.SX
    enthalpies: ca.SX
    volumes: ca.SX
    stand_in_enthalpy: ca.SX
    stand_in_volume: ca.SX
    # Whether the amounts are as fed to reactions, so that single ones may be negative.
    reacts: bool
    # Whether an equation for its volume determines its pressure.
    is_rigid: bool = False
    # Whether its T and P are known before its phases are.
    is_given: bool = False
    # Its totals, also in steps that an event may yet cut off.
    totals: Peaks = field(default_factory=Peaks, init=False)
    # The total that ends the present empty spell, or 0 if there is none.
    level: float = field(default=0.0, init=False)
    # If that was raised ahead of a sudden inflow: the time after which the proof holds it to a `negligible` one again.
    deadline: float = field(default=math.inf, init=False)
    negligible: float = field(default=0.0, init=False)
    # The error in its amounts that the rounding of its inflow may cause in the next steps, while that matters.
    blur: float = field(default=0.0, init=False)

    @property
    def peak(self) -> float:
        """The largest total in what the run has kept."""
        return self.totals.until(-math.inf).item()

    def raise_peak(self, total: float) -> None:
        """To a total that no event can undo."""
        self.totals.note(np.array([-math.inf]), np.array([[total]]))

    def expect_filling(self, deadline: float, negligible: float) -> None:
        self.deadline, self.negligible = deadline, negligible

    def held_in(self, view: np.ndarray) -> Held:
        return Held.of(view[-self.held.numel() :])


class Container(Criterion):
    """A criterion with a `stock`."""

    stock: Stock

    @abstractmethod
    def note_integrated(self, keys: set[int]) -> None:
        """Learn which symbols of the model have an integration error."""

    @abstractmethod
    def is_empty(self, view: np.ndarray) -> bool: ...

    @abstractmethod
    def total(self, view: np.ndarray) -> float: ...

    @property
    def least(self) -> float:
        """The total at which it counts as empty."""
        return EMPTY * self.stock.peak

    @abstractmethod
    def spell_margins(self, view: np.ndarray) -> np.ndarray:
        """The guards of an empty spell: on the total, on each amount, and two on the temperature."""

    @abstractmethod
    def to_hold(self, view: np.ndarray) -> Held:
        """What the view's contents would leave behind."""

    @abstractmethod
    def raised(self, view: np.ndarray, level: float) -> Held:
        """The numbers with which an empty view goes on at a higher level, with the same energy."""

    @abstractmethod
    def emptied(self, view: np.ndarray, held: Held) -> np.ndarray:
        """The view in an empty spell. Its unknowns are a guess."""

    @abstractmethod
    def filled(self, view: np.ndarray, free: np.ndarray) -> np.ndarray:
        """A settled view to end an empty spell with, whose `free` parameters may differ."""

    def is_due(self, view: np.ndarray) -> bool:
        """Whether an empty view has reached its level, as closely as an event is located."""
        return self.is_empty(view) and self.total(view) > self.stock.held_in(view).level / 2
