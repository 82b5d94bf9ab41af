"""A system with the equations of its slides, and a run's history carried over into it."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import compress

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.protocol import Criterion
from pyomo_daeo.criteria.sliding.junction import Junction
from pyomo_daeo.criteria.sliding.relay import Relayed, Role
from pyomo_daeo.criteria.sliding.slider import Slider
from pyomo_daeo.graph.buffered import Kernel
from pyomo_daeo.graph.model import Unknown
from pyomo_daeo.graph.symbols import column, entry_keys
from pyomo_daeo.integrate.history import History, Restart, Round
from pyomo_daeo.integrate.sliding.coupling import Coupling
from pyomo_daeo.integrate.sliding.equations import SlideEquations
from pyomo_daeo.integrate.steps.collocation import Step
from pyomo_daeo.integrate.steps.stepper import Stepper
from pyomo_daeo.integrate.system import System


class WidenedSystem(System):
    """The `former` system with one more slide. It keeps every symbol, and the new ones are 0 until that begins."""

    def __init__(self, former: System, slide: SlideEquations) -> None:
        self.plain: System = former.plain if isinstance(former, WidenedSystem) else former
        self.slides: list[SlideEquations] = [*(former.slides if isinstance(former, WidenedSystem) else ()), slide]
        plain, slides = self.plain, self.slides
        is_cached = {name for name, value in vars(System).items() if isinstance(value, cached_property)}
        vars(self).update({name: value for name, value in vars(plain).items() if name not in is_cached})
        replaced: dict[int, Slider] = {}
        for each in slides:  # a criterion's second slide is to a third side
            host, known = each.slider, replaced.get(each.members[0])
            if known is not None and known.base is host.base:
                host = self._junction(former, known, host)
            replaced |= dict.fromkeys(each.members, host)
        # The criterion that holds each slide.
        self.hosts = {each: replaced[each.members[0]] for each in slides}
        kept = dict.fromkeys(replaced.get(index, criterion) for index, criterion in enumerate(plain.criteria))
        self.criteria = [*kept, *(shadow for each in slides for shadow in each.shadows)]
        self.algebraics = [*plain.algebraics, *_told_apart(unknown for each in slides for unknown in each.algebraics)]
        self.equations = [*plain.equations, *(relation for each in slides for relation in each.equations)]
        rates = column(plain.rates)
        leaps = [each.leap(rates) for each in slides]
        for each, own in zip(slides, leaps, strict=True):
            others = (
                other.slider.weight * leap for other, leap in zip(slides, leaps, strict=True) if other is not each
            )
            self.equations += each.shares(rates, own, sum(others, ca.SX.zeros(rates.numel())))
        if len(slides) > 1:
            constants = column([*(each.symbol for each in self.parameters), *(c.mode for c in self.criteria)])
            mode = former.criteria[-1].mode if len(slides) > 2 else ca.SX.sym("coupling")
            self.criteria.append(Coupling(plain, slides, leaps, constants, mode))
        self._lay_out(plain.symbols[0], plain.checks.checks, plain.checks.residuals)
        self._flags = self.places(column([each.slider.flag for each in slides]))
        self._corrections = self.places(column([each.slider.correction for each in slides]))

    @staticmethod
    def _junction(former: System, slider: Slider, third: Slider) -> Slider:
        kept = (each for each in former.criteria if isinstance(each, Junction) and each.base is slider.base)
        return next(kept, None) or Junction(slider, third)

    def mixed(self, rates: ca.SX) -> ca.SX:
        return sum(((s.slider.weight + s.slider.correction) * s.leap(rates) for s in self.slides), rates)

    def completed(self, outputs: ca.SX) -> ca.SX:
        outputs = super().completed(outputs)
        return sum((each.slider.weight * each.leap(outputs) for each in self.slides), outputs)

    @cached_property
    def _directions(self) -> Kernel:
        """For each slide: its tie's normal, the leap of the rates, and the excess that its correction stands for."""
        normals = ca.horzcat(*(each.normal for each in self.slides))
        leaps = ca.horzcat(*(each.leap(column(self.rates)) for each in self.slides))
        return Kernel([self.symbols], [normals, leaps, column([each.slider.offset for each in self.slides])])

    def clear_corrections(self, point: np.ndarray) -> None:
        if (sliding := point[self._flags] != 0).any():
            *matrices, offsets = self._directions(point)
            normals, leaps = (matrix.reshape(self.differential, -1)[:, sliding] for matrix in matrices)
            if np.isfinite(pulls := normals.T @ leaps).all():
                point[1 : 1 + self.differential] += leaps @ np.linalg.lstsq(pulls, offsets[sliding])[0]
                point[self._corrections] = 0

    def pulls(self, point: np.ndarray, slides: list[SlideEquations]) -> np.ndarray:
        """How fast each of these slides' ties is crossed, for a unit of each one's weight."""
        chosen = [self.slides.index(slide) for slide in slides]
        normals, leaps = (matrix.reshape(self.differential, -1)[:, chosen] for matrix in self._directions(point)[:2])
        return normals.T @ leaps

    def slides_of(self, host: Criterion) -> list[SlideEquations]:
        return [slide for slide in self.slides if self.hosts[slide] is host]

    def under_way(self, point: np.ndarray) -> list[SlideEquations]:
        return list(compress(self.slides, point[self._flags]))


def _told_apart(unknowns: Iterable[Unknown]) -> Iterator[Unknown]:
    """Slides may share a name, and another run takes over values by name."""
    seen = Counter[str]()
    for unknown in unknowns:
        seen[unknown.name] += 1
        yield unknown if seen[unknown.name] == 1 else replace(unknown, name=f"{unknown.name} {seen[unknown.name]}")


def resumed(stepper: Stepper, history: History, slide: SlideEquations) -> Stepper:
    """A stepper to go on with, in a system that has the slide. The history is rewritten for that system."""
    system = WidenedSystem(stepper.system, slide)
    last = history.restarts[-1] if history.restarts and history.last_step is None else None
    if last and last.cause and not last.rounds and stepper.system.criteria[last.cause[0]] not in system.criteria:
        history.point = history.restarts.pop().before  # the switch that was pushed back never takes place
    _Transfer(stepper.system, system).rewrite(history)
    system.domain.allow(history.point)
    new = Stepper(system, stepper.options, history.start)
    for step in history.steps:
        new.accuracy.accept(step.stages[-1])
    new.length, new.limit, new.rejections = stepper.length, stepper.limit, stepper.rejections
    new.collocation.iterations = stepper.collocation.iterations
    return new


class _Transfer:
    """Puts what a run has done in the `former` system in the terms of the `widened` one."""

    def __init__(self, former: System, widened: System) -> None:
        self.former, self.widened, self._places = former, widened, widened.places(former.symbols)
        host = {key: index for index, criterion in enumerate(widened.criteria) for key in entry_keys(criterion.mode)}
        hosts = (next(iter(entry_keys(criterion.mode)), None) for criterion in former.criteria)
        self._indices = [
            widened.criteria.index(criterion) if key is None else host[key]
            for criterion, key in zip(former.criteria, hosts, strict=True)
        ]

    def points(self, points: np.ndarray) -> np.ndarray:
        widened = np.zeros((*points.shape[:-1], self.widened.symbols.numel()))
        widened[..., self._places] = points
        return widened

    def unknowns(self, unknowns: np.ndarray) -> np.ndarray:
        widened = np.zeros((*unknowns.shape[:-1], self.widened.size))
        widened[..., self._places[self.former.moving] - 1] = unknowns
        return widened

    def rewrite(self, history: History) -> None:
        history.start, history.point = self.points(history.start), self.points(history.point)
        history.waiting_from = None if history.waiting_from is None else self.points(history.waiting_from)
        history.steps = [Step(self.points(step.coefficients), self.unknowns(step.stages)) for step in history.steps]
        history.restarts = [self._restart(restart) for restart in history.restarts]

    def _restart(self, restart: Restart) -> Restart:
        if (cause := restart.cause) is not None:
            old, new = self.former.criteria[cause[0]], self.widened.criteria[index := self._indices[cause[0]]]
            cause = index, cause[1] if new is old else Relayed(cause[1], Role(old, new))
        rounds = [
            Round(self.points(each.point), {self._indices[index]: effect for index, effect in each.effects.items()})
            for each in restart.rounds
        ]
        return restart._replace(
            before=self.points(restart.before), after=self.points(restart.after), cause=cause, rounds=rounds
        )
