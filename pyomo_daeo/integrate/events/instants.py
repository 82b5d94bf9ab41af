"""Proving a point at which no step begins: a run's last, or one that an action reads and then leaves."""

from collections.abc import Iterator

import numpy as np

from pyomo_daeo.criteria.protocol import MAX_LENIENCY
from pyomo_daeo.integrate.events.between_nodes import BetweenNodes
from pyomo_daeo.integrate.events.feeds import Feeds
from pyomo_daeo.integrate.history import History, UnprovedSpan
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome


def unproved_at(
    point: np.ndarray, history: History, feeds: Feeds, only_if_moved: bool = False
) -> Iterator[UnprovedSpan]:
    """Prove a point at the history's time, for each criterion that no step has brought there.

    With `only_if_moved`, one that has changed its own mode and solution, at the same parameters, is left out too.
    """
    system, time, reached = feeds.system, point[0], history.steps[-1].end if history.steps else None
    check = BetweenNodes(feeds, Path.instant(point, time))
    for index, (criterion, view) in enumerate(zip(system.criteria, system.views, strict=True)):
        if reached is not None and (reached == point)[view[criterion.given] if only_if_moved else view].all():
            continue
        if not any(check.prove(index, 0, level).outcome is Outcome.PROVED for level in (0, MAX_LENIENCY)):
            yield UnprovedSpan(time, time, criterion.name)
