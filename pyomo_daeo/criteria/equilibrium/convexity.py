"""Certificates that a mixture's liquid cannot split, each for a band of temperatures.

A convex Gibbs energy lies above its tangent planes, so a vessel that holds the liquid needs no search. With H the
Hessian of the excess Gibbs energy in the amounts u, it is convex where I + diag(u) H has positive eigenvalues.
These are real, and are 1 for a pure component. So a positive determinant at every composition is enough.
"""

import math
from functools import cached_property
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from pyomo_daeo.bounds.interval import SMOOTH, enclose
from pyomo_daeo.criteria.equilibrium.equations import Slots
from pyomo_daeo.graph.buffered import Kernel
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.graph.tape import Tape, lower
from pyomo_daeo.search.limits import Limits
from pyomo_daeo.search.local.starting_points import spread_points
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.problem import Problem
from pyomo_daeo.search.proof import Outcome, Search
from pyomo_daeo.thermo.flash.stability import charts

# The width (K) of a certificate, and the most of them that one path may ask for.
BAND, MAX_BANDS = 16.0, 32
# For more components, the determinant's tape costs more than the searches that it would save.
MAX_COMPONENTS = 4
# The determinant is shown to be above this, less a gap of half as much.
MARGIN = 1e-3
LIMITS = Limits(MARGIN / 2, 20_000)
MAX_SMOOTH_BOXES = 200


class Certificates:
    def __init__(self, slots: Slots) -> None:
        u = ca.SX.sym("u", slots.size)
        self._decisions, total = column([u, slots.T]), ca.sum1(u)
        self._potential = slots.potential(-1, u, ca.SX(0), slots.T, slots.P)
        hessian = ca.hessian(self._potential + total * ca.log(total), u)[0]
        self._determinant = ca.cse(ca.det(ca.densify(ca.SX.eye(slots.size) + ca.diag(u) @ hessian)))
        self._charts = list(charts(np.ones(slots.size, dtype=bool)))
        self._applies = not ca.depends_on(self._determinant, slots.P)

    def holds(self, band: int) -> bool:
        boxes = [np.column_stack([chart, BAND * np.array([band, band + 1])]) for chart in self._charts]
        tests = (self._is_plausible, self._is_smooth, self._is_positive)
        return self._applies and all(test(box) for test in tests for box in boxes)

    def _is_plausible(self, box: np.ndarray) -> bool:
        """Samples cannot grant a certificate, but refuse most of them before a tape is built."""
        points = box[0] + spread_points(64, box.shape[1]) * (box[1] - box[0])
        return bool((self._sample(points)[0] > MARGIN).all())

    def _is_smooth(self, box: np.ndarray) -> bool:
        """A Hessian says nothing of a kink, or of a hole in the domain."""
        tape, pending = self._tape, [box]
        for _ in range(MAX_SMOOTH_BOXES):
            if not pending:
                return True
            box, slots = pending.pop(), tape.values.copy()
            slots[: box.shape[1]] = box.T
            if enclose(tape.code, 0, len(tape.code), slots) != SMOOTH:
                axis = np.argmax((box[1] - box[0]) / np.maximum(box[1], 1))
                pending += [box.copy(), box]
                pending[-1][0, axis] = pending[-2][1, axis] = box[:, axis].mean()
        return False

    def _is_positive(self, box: np.ndarray) -> bool:
        return (
            Search(self._problem, Path.instant(np.zeros(0)), box, LIMITS).above_level(MARGIN).outcome is Outcome.PROVED
        )

    @cached_property
    def _sample(self) -> Kernel:
        return Kernel([self._decisions], [self._determinant], repeat=64)

    @cached_property
    def _tape(self) -> Tape:
        pressure = [symbol for symbol in ca.symvar(self._potential) if not ca.depends_on(self._decisions, symbol)]
        return lower(self._decisions, column(pressure), [self._potential, self._determinant])

    @cached_property
    def _problem(self) -> Problem:
        return Problem(self._decisions, column([]), self._determinant)


_CERTIFICATES: WeakKeyDictionary[Slots, Certificates] = WeakKeyDictionary()
_BANDS: WeakKeyDictionary[Slots, dict[int, bool]] = WeakKeyDictionary()


def note_split(slots: Slots, T: float) -> None:
    """Spare the attempt at a certificate for a temperature at which two liquids have been seen."""
    if 0 < T < math.inf:
        _BANDS.setdefault(slots, {}).setdefault(math.floor(T / BAND), False)


def is_convex(slots: Slots, coldest: float, hottest: float) -> bool:
    """Whether the last kind of phase is shown to be convex at these temperatures. Vessels and runs share it."""
    if slots.is_cubic or slots.size > MAX_COMPONENTS or not 0 < coldest <= hottest < coldest + MAX_BANDS * BAND:
        return False
    return all(_holds(slots, band) for band in range(math.floor(coldest / BAND), math.floor(hottest / BAND) + 1))


def _holds(slots: Slots, band: int) -> bool:
    if band not in (known := _BANDS.setdefault(slots, {})):
        if slots not in _CERTIFICATES:
            _CERTIFICATES[slots] = Certificates(slots)
        known[band] = _CERTIFICATES[slots].holds(band)
    return known[band]
