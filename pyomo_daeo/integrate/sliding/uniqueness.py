"""Where a tie leaves the solution open: it repels, or a third minimiser or another block shares it."""

from collections import Counter

import numpy as np

from pyomo_daeo.criteria.sliding.slider import Slider
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.integrate.history import History
from pyomo_daeo.integrate.sliding.coupling import DISTINCT, ROUNDING
from pyomo_daeo.integrate.sliding.equations import SlideEquations
from pyomo_daeo.integrate.sliding.pushes import Gauge
from pyomo_daeo.integrate.sliding.widened import WidenedSystem
from pyomo_daeo.integrate.steps.collocation import Step

# Another tie is the same one if it is as near as the pull carries the state in this fraction of the time span.
NEAR = 1e-9
# A step of this fraction of the time span is more than an instant.
LASTING = 1e-6


class UniquenessWatch:
    """It warns, through a criterion's `caveat`, where the run follows one of several solutions."""

    def __init__(self, gauge: Gauge) -> None:
        self.gauge, self.system = gauge, gauge.system
        self._span = self.system.points[-1] - self.system.points[0]
        self._has_begun, self._restarts_seen = False, -1

    def review(self, history: History) -> None:
        """After a window of steps."""
        if (step := history.last_step) is None:
            return
        if not self._has_begun and not isinstance(self.system, WidenedSystem):
            self._look_for_repulsion(history.steps[0].start)
        self._has_begun = True
        if step.length > LASTING * self._span:
            is_new, self._restarts_seen = self._restarts_seen < len(history.restarts), len(history.restarts)
            hosts = Counter(self._host(slide) for slide in self._under_way(step.end))
            for slider in (host for host, count in hosts.items() if count == 1):
                self._look_for_third(slider, step)
                if is_new:
                    self._look_for_sharing(slider, step)

    def _host(self, slide: SlideEquations) -> Slider:
        assert isinstance(self.system, WidenedSystem)
        return self.system.hosts[slide]

    def _under_way(self, point: np.ndarray) -> list[SlideEquations]:
        return self.system.under_way(point) if isinstance(self.system, WidenedSystem) else []

    def _look_for_repulsion(self, start: np.ndarray) -> None:
        """No solution arrives at a repelling tie, so only a run's start can lie on one."""
        system, gauge = self.system, self.gauge
        for index, criterion in enumerate(system.criteria):
            view = system.views[index]
            is_driven = ((view > 0) & (view <= system.size))[criterion.given].any()
            tie = gauge.tie(index) if is_driven else None
            for rival in tie.rivals(start[view]) if tie else ():
                pushes = gauge.across(index, start, other := gauge.solved(system.with_view(start, index, rival)))
                repels = pushes is not None and min(pushes.first, -pushes.second) > pushes.noise
                if repels and gauge.is_leap(index, start, other):
                    criterion.caveat = (
                        f"The solution is not unique: it starts on a tie of {criterion.name}, and both sides lead "
                        "away from that. The run follows one of them. Move the initial state off the tie to choose."
                    )

    def _look_for_third(self, slider: Slider, step: Step) -> None:
        tie, view = slider.sides_tie, self.system.views[self.system.criteria.index(slider)]
        sides = [(slider.side(point[view]), slider.side(point[view], 1)) for point in (step.start, step.end)]
        if not slider.caveat and all(any(tie.parts(two, other) for other in tie.rivals(one)) for one, two in sides):
            slider.caveat = (
                f"The solution is not unique: three minimisers of {slider.name} tie at t = {step.end[0]:g}, which "
                "leaves their weights open. The run mixes two of them. Add a term to the objective to prefer those."
            )

    def _look_for_sharing(self, slider: Slider, step: Step) -> None:
        system, own = self.system, self.system.criteria.index(slider)
        for index in sorted(self._tied_with(own, step.start) & self._tied_with(own, step.end)):
            slider.caveat = (
                f"The solution is not unique: {slider.name} slides at t = {step.end[0]:g} along a tie that is "
                f"also one of {system.criteria[index].name}. The run keeps the latter on one side. Let one block or "
                "one condition decide for both."
            )

    def _tied_with(self, own: int, point: np.ndarray) -> set[int]:
        """The other criteria that would leap, and change the rates, just off the tie of a sliding one."""
        system, gauge, found = self.system, self.gauge, set()
        rates, leap = gauge.rates(point), gauge.leap(own, point)
        shares = system.places(column([slide.slider.weight for slide in self._under_way(point)]))
        shift = NEAR * self._span * leap + np.sign(leap) * ROUNDING * np.abs(point)
        for moved in (gauge.solved(point + shift, point), gauge.solved(point - shift, point)):
            for index, (criterion, view) in enumerate(zip(system.criteria, system.views, strict=True)):
                is_moved = (moved[view] != point[view])[criterion.given].any()
                if not is_moved or gauge.tie(index) is None or gauge.slides(index, point):
                    continue
                for other in criterion.revisions(moved[view], False):
                    # The weight would make up for a change across the tie, and hide it.
                    rival = gauge.solved(system.with_view(point, index, other))
                    rival[shares] = point[shares]
                    if not (
                        np.abs(gauge.rates(rival) - rates) <= DISTINCT * (np.abs(rates) + np.abs(leap).max())
                    ).all():
                        found.add(index)
        return found
