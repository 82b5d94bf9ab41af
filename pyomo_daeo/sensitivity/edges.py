"""Events at which a piece of a feasible set is born or dies at a vertex, as when a unit reaches its least load.

There one more limit is tight than the decisions can meet, and its slack is the event function.
"""

import numpy as np

from pyomo_daeo.integrate.events.location import blur
from pyomo_daeo.integrate.history import Restart
from pyomo_daeo.sensitivity.kinks import NEGLIGIBLE, Scales

# A slack belongs to the event if it is zero within so many times the event's own length. Feasibility is
# decided to a tolerance, which moves the event by more than that length.
REACH = 1e3


def edge_normal(scales: Scales, restart: Restart) -> np.ndarray | None:
    """The gradient of the event function, if every criterion that changes here does so at one and the same edge."""
    linearisation, point = scales.linearisation, restart.before
    system, rate, normals = linearisation.system, linearisation.rate(point), []
    reach = REACH * blur(system, point[0])
    for criterion, view in zip(system.criteria, system.views, strict=True):
        if not criterion.changes(point[view], restart.after[view]):
            continue
        slacks = [*criterion.tight_slacks(point[view]), *criterion.tight_slacks(restart.after[view])]
        gradients = [linearisation.gradient(slack, point) for slack in slacks]
        crossed = [normal / (normal @ rate) for value, normal in gradients if abs(value) < reach * abs(normal @ rate)]
        if not crossed:
            return None
        normals += crossed
    is_one = all(np.abs(normal - normals[0]) @ scales.sizes <= NEGLIGIBLE * scales.span for normal in normals)
    return normals[0] if normals and is_one else None
