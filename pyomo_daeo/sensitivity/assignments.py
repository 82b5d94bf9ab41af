"""The derivative of a round of actions."""

from collections.abc import Iterator

import casadi as ca
import numpy as np

from pyomo_daeo.graph.symbols import column
from pyomo_daeo.integrate.history import Round
from pyomo_daeo.sensitivity.kinks import Kink, Scales
from pyomo_daeo.sensitivity.links import Assign, Linearisation

# A guard within this fraction of its terms is at its threshold. It covers a `When`'s hysteresis.
AT_THRESHOLD = 1e-9


def assignment(linearisation: Linearisation, actions: Round) -> Assign:
    values: dict[int, ca.SX] = {}
    for effect in actions.effects.values():
        values.update(zip(linearisation.system.places(column(effect.targets)).tolist(), effect.values, strict=True))
    gradients = [linearisation.gradient(value, actions.point)[1] for value in values.values()]
    return Assign(list(values), np.array(gradients).reshape(-1, linearisation.width))


def coincidences(scales: Scales, actions: Round, position: int, number: int) -> Iterator[Kink]:
    """A kink for each threshold that the actions are at. A parameter that moves one off it would part the events.

    The threshold that fixed the time of restart `number` is never felt, since the variation has slid onto it.
    """
    linearisation, system = scales.linearisation, scales.linearisation.system
    for index in actions.effects:
        criterion = system.criteria[index]
        for guard in ca.vertsplit(criterion.guards) if criterion.guards.numel() else ():
            value, normal = linearisation.gradient(guard, actions.point)
            if abs(value) <= AT_THRESHOLD * np.abs(normal) @ scales.sizes:
                reason = (
                    f"at t = {actions.point[0]:.9g} {criterion.name} reaches its threshold just as another event "
                    "happens, or as the run starts, so that their order matters"
                )
                taps = [(position, normal)], [(position + 1, scales.mixture(linearisation.states))]
                yield Kink(reason, *taps, {("restart", number)})
