"""A fluid reaches the plane of solids alone. If that plane is free, it may only be in the wrong place."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.optimize import minimize

from pyomo_daeo.criteria.equilibrium.crossings import Appearing
from pyomo_daeo.criteria.equilibrium.equations import Contents
from pyomo_daeo.criteria.equilibrium.reacting.modes import FLOOR
from pyomo_daeo.criteria.equilibrium.reacting.slots import ReactingSlots

CLEAR = 1e-10  # a fluid that can be this far above the plane, in RT, does not form yet
REACH = 10.0  # the longest move of the plane, in ln of an activity
TOUCHING = 1e-8


class FirstFluid(Appearing):
    """The plane moves as far below the fluid as the solids allow. The fluid appears only if it still touches."""

    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        moved = self._moved(view)
        distance, self.rival = self.finder.descend(moved, self.rival)
        view, self.silent = self.vessel.pack(view, moved), distance > CLEAR
        if self.silent:
            yield view
        self.silent = False
        yield from super().successors(view, ahead)

    def _moved(self, view: np.ndarray) -> Contents:
        slots, contents = self.vessel.slots, self.vessel.unpack(view)
        assert isinstance(slots, ReactingSlots)
        shown, size = slots.shown(view[self.vessel.flags.start :]), slots.size
        real = contents._replace(phases={k: phase for k, phase in contents.phases.items() if shown[k]})
        free = slots.free_directions(real)
        if not len(free):
            return contents
        room = -np.log(np.clip(contents.activities[size:], FLOOR**2, 1.0))

        def at(move: np.ndarray) -> Contents:
            return real._replace(activities=contents.activities * np.exp(move @ free))

        def depth(move: np.ndarray) -> tuple[float, np.ndarray]:
            distance, phase = self.finder.descend(at(move), self.rival)
            return -distance, free[:, :size] @ phase.x

        below = {"type": "ineq", "fun": lambda move: room - move @ free[:, size:], "jac": lambda _: -free[:, size:].T}
        limits = {"constraints": below, "bounds": [(-REACH, REACH)] * len(free), "options": {"ftol": 1e-15}}
        move = minimize(depth, np.zeros(len(free)), jac=True, method="SLSQP", **limits).x
        # Those solids that stop the plane stay on it, as far as they are independent.
        touching: list[int] = []
        for k in np.flatnonzero(room - move @ free[:, size:] < TOUCHING).tolist():
            touching += [k] * int(np.linalg.matrix_rank(free[:, size:][:, [*touching, k]]) > len(touching))
        joined = {slots.fluids + k: slots.absent(slots.fluids + k, contents.n) for k in touching}
        return at(move)._replace(phases=joined | real.phases)
