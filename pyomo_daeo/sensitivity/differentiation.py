"""Turning a run's history into a `Chain`.

At a located event the step's end time is free, and the event function e fixes it: the variation slides along
the solution by -(de . variation)/(de . rate). The states carry on from that shifted time in the new mode.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.protocol import NoSolution
from pyomo_daeo.errors import SimulationError, listing
from pyomo_daeo.integrate.driver import Run
from pyomo_daeo.integrate.history import Restart
from pyomo_daeo.integrate.steps.collocation import TABLEAUS, Collocation, Step
from pyomo_daeo.sensitivity.assignments import assignment, coincidences
from pyomo_daeo.sensitivity.chain import Chain, Row
from pyomo_daeo.sensitivity.edges import edge_normal
from pyomo_daeo.sensitivity.kinks import NEGLIGIBLE, SOLVED, Kink, Scales
from pyomo_daeo.sensitivity.links import Forget, Linearisation, Link, Recomputed, Settle, Slide, Stages
from pyomo_daeo.sensitivity.near_switches import REMEDY, NearSwitches
from pyomo_daeo.sensitivity.slides import returns_to_ties
from pyomo_daeo.sensitivity.step_control import Refiner

Location = tuple[int, int]
"""The index of a parameter, and of one of its pieces."""

# Once the steps' matrices would have this many entries, later ones are built again on each sweep.
KEPT_ENTRIES = 2e7
# Events this close, as a fraction of the time span, coincide.
INSTANT = 1e-10
# An event function's curvature is a difference of slopes, over this fraction of the sizes.
PROBE = 1e-7
# An entry that a restart changes by less than this fraction was only solved again.
UNCHANGED = 1e-9


def differentiate(run: Run, locations: Sequence[Location], kinks: bool = True) -> Chain:
    """The chain of a finished run. Without `kinks`, a derivative that does not exist is that of one side."""
    builder = _Builder(run, locations)
    with np.errstate(all="ignore"):
        try:
            builder.build()
        except NoSolution as failure:
            raise SimulationError(f"The sensitivities cannot be computed: {failure}.", builder.time) from None
        chain = builder.chain
        if not kinks:
            chain.kinks.clear()
        elif run.options.events:
            chain.kinks += NearSwitches(chain.scales, builder.history, builder.positions).find()
    return chain


class _Surface(NamedTuple):
    """Where a restart happened: the gradient of its event function, and the states whose rates jumped."""

    number: int
    restart: Restart
    normal: np.ndarray
    jump: np.ndarray


class _Builder:
    def __init__(self, run: Run, locations: Sequence[Location]) -> None:
        assert run.history is not None
        self.system, self.history, self.options = run.system, run.history, run.options
        collocation = run.stepper.collocation if run.stepper else Collocation(run.system, TABLEAUS["radau"])
        parameters = self.system.parameters
        alike = {n: [k for k, p in enumerate(parameters) if p.follows(parameters[n])] for n in dict(locations)}
        varied = sorted({parameter for numbers in alike.values() for parameter in numbers})
        self.linearisation = linearisation = Linearisation(collocation, varied)
        self._beginning, self._varied = run.beginning, linearisation.places[linearisation.outer[1:]]
        adaptive = self.options.step is None
        self.scales = Scales(linearisation, self.history, self.options.rtol if adaptive else SOLVED)
        self.chain = Chain(self.scales, len(locations))
        self.refiner = Refiner(linearisation, self.options.rtol) if adaptive and varied else None
        self.time = float(self.history.start[0])
        self.positions: list[tuple[int, int]] = []
        # By time: the variation's entry, the piece and its columns, for each piece that begins then.
        self.pieces: dict[float, list[tuple[int, int, list[int]]]] = defaultdict(list)
        columns = defaultdict(list)
        for index, (number, piece) in enumerate(locations):
            for parameter in alike[number]:
                columns[parameter, piece].append(index)
        for parameter, entry in zip(varied, linearisation.outer[1:].tolist(), strict=True):
            for piece, time in enumerate(self.system.parameters[parameter].times):
                self.pieces[time].append((entry, piece, columns[parameter, piece]))
        self._changes = {time for parameter in self.system.parameters for time in parameter.times}
        self._recent: list[_Surface] = []
        self._steep: dict[int, Kink] = {}
        self._singular = Kink("", [], [])
        self._kept = 0

    @property
    def position(self) -> int:
        return len(self.chain.links)

    def build(self) -> None:
        chain, history = self.chain, self.history
        self._begin_pieces()
        self._settle(self.linearisation.start(history.start, self._beginning.equations(self.system, self._varied)))
        restarts = defaultdict(list)
        for number, restart in enumerate(history.restarts):
            restarts[restart.steps].append(number)
        for count, step in enumerate([None, *history.steps]):
            last = self._step(step) if step else None
            before, shifted = Row(self.position), False
            for number in restarts.get(count, ()):
                shifted = self._restart(number, last, shifted)
                last = None
            rate = self.linearisation.rate(history.restarts[restarts[count][-1]].after) if shifted else None
            chain.rows.append((before, Row(self.position, rate)))
            may_be_off = step is None or count in restarts or self.linearisation.has_stage_at_start
            if count < len(history.steps) and may_be_off:
                for link in returns_to_ties(self.linearisation, history.steps[count].start):
                    self._add(link)
        if self.refiner and self.refiner.exhausted:
            chain.caveats.append("The sensitivities vary too fast to be resolved to rtol. Give a small step=.")

    def _add(self, link: Link) -> None:
        self.chain.links.append(link)
        if self.refiner:
            self.refiner.follow(link)

    def _begin_pieces(self) -> None:
        pieces = self.pieces.pop(self.time, [])
        if pieces:
            self._add(Forget([entry for entry, _, _ in pieces]))
        for entry, piece, columns in pieces:
            for index in columns:
                self.chain.sources[index].append((self.position, np.eye(1, self.linearisation.width, entry)[0]))
            if columns and self.refiner:
                self.refiner.excite(entry, piece, self.scales.sizes[entry])

    def _settle(self, link: Settle) -> None:
        self._add(link)
        if link.factors is None:
            self._kink_at_singular(link.unknowns, self.position)

    def _kink_at_singular(self, unknowns: slice, position: int) -> None:
        if not self._singular.feel:
            self._singular.reason = f"the algebraic equations are singular at t = {self.time:.9g}"
            self.chain.kinks.append(self._singular)
        self._singular.feel.append((position, self.scales.sensor(slice(None))))
        self._singular.reach.append((position, self.scales.mixture(unknowns)))

    def _step(self, step: Step) -> Stages:
        """Add a step's links, and return the last."""
        start, whole = self.position, Stages(self.linearisation, step)
        if whole.singular:
            self._kink_at_singular(self.system.moving, start + 1)
        for part in self.refiner.parts(whole) if self.refiner else [whole]:
            self._kept += step.stages.size * (step.stages.size + len(self.linearisation.outer))
            self.chain.links.append(part if self._kept < KEPT_ENTRIES else Recomputed(self.linearisation, part.step))
        self.positions.append((start, self.position))
        self.time = float(step.end[0])
        for entry in np.flatnonzero(whole.steep).tolist():
            self._kink_at_slope(entry, start, step)
        return part

    def _kink_at_slope(self, entry: int, start: int, step: Step) -> None:
        linearisation, row = self.linearisation, self.linearisation.rows[entry]
        if entry not in self._steep:
            reason = f"at t = {step.start[0]:.9g} an equation has an infinite slope, as a square root has at zero"
            self._steep[entry] = Kink(reason, [], [])
            self.chain.kinks.append(self._steep[entry])
        feel = self.scales.sensor(linearisation.cols[entry : entry + 1])
        self._steep[entry].feel.append((start if linearisation.has_stage_at_start else self.position, feel))
        reached = np.array([1 + row]) if row < self.system.differential else self.system.moving
        self._steep[entry].reach.append((self.position, self.scales.mixture(reached)))

    def _restart(self, number: int, last: Stages | None, shifted: bool) -> bool:
        """Add a restart, after the step `last` or another restart. Returns whether time is shifted."""
        restart, linearisation = self.history.restarts[number], self.linearisation
        self._recent = [s for s in self._recent if self.time - s.restart.before[0] <= INSTANT * self.scales.span]
        if restart.cause is not None and restart.cause[1].passive and not restart.rounds:
            self.chain.shifts.append(self.position)
            return shifted
        if restart.cause is not None:
            shifted |= self._event(number, last)
        elif restart.silent and self.options.events and not self._changes_a_mode(restart):
            pass  # only a companion has reviewed its wards
        elif restart.silent:
            self.chain.caveats.append(
                "With events=False the derivatives leave out that a switch moves in time, so they do "
                "not converge to the true ones. Use events=True."
            )
        elif restart.steps and self.time in self._changes:
            self._cross(number, linearisation.clock, linearisation.rate(restart.before) if shifted else None)
            self._begin_pieces()
            shifted = False
        elif last is not None and (normal := edge_normal(self.scales, restart)) is not None:
            self._cross(number, normal, last.rate)
            self._kink_at_point()
            shifted = True
        elif restart.steps:
            self._bifurcation(number)
        for actions in restart.rounds:
            self._settle(linearisation.settle(actions.point))
            self.chain.kinks += coincidences(self.scales, actions, self.position, number)
            self._add(assignment(linearisation, actions))
        self._settle(linearisation.settle(restart.after))
        self.chain.shifts.append(self.position)
        return shifted

    def _changes_a_mode(self, restart: Restart) -> bool:
        views = zip(self.system.criteria, self.system.views, strict=True)
        wards = {ward for companion in self.system.companions for ward in companion.wards}
        return any(c.changes(restart.before[v], restart.after[v]) for c, v in views if c not in wards)

    def _event(self, number: int, last: Stages | None) -> bool:
        restart, linearisation, scales = self.history.restarts[number], self.linearisation, self.scales
        assert restart.cause is not None
        (index, crossing), point = restart.cause, restart.before
        criterion, view = self.system.criteria[index], self.system.views[index]
        if (function := crossing.function(point[view])) is None:
            self._bifurcation(number)
            return False
        (value, normal), rate = linearisation.gradient(function, point), linearisation.rate(point)
        slope, jump = normal @ rate, scales.jump_between(point, restart.after)
        blur = scales.blur(normal, point) + 1e-6 * criterion.widest_gap * jump.any()
        if last is None and abs(value) > NEGLIGIBLE * scales.span * abs(slope) + 10 * blur:
            return False  # the restart before has thrown the margin below zero, and so has fixed the time
        if self._grazes(function, point, rate, slope, blur + abs(value) * (last is not None)):
            reason = f"the event of {criterion.name} at t = {self.time:.9g} is grazing. {REMEDY}"
            taps = [(self.position, normal)], [(self.position, jump)]
            self.chain.kinks.append(Kink(reason, *taps, {("restart", number)}))
            return False
        self._cross(number, normal, rate if last is None else last.rate)
        self._kink_at_point()
        return True

    def _grazes(self, function: ca.SX, point: np.ndarray, rate: np.ndarray, slope: float, blur: float) -> bool:
        """Whether the event function might turn back within its own error: e'^2 is not above 2 |e''| blur."""
        linearisation, earlier = self.linearisation, point.copy()
        travel = (np.abs(rate) / np.where(self.scales.sizes > 0, self.scales.sizes, np.inf)).max()
        earlier[linearisation.places] -= PROBE / travel * rate
        bend = (slope - linearisation.gradient(function, earlier)[1] @ linearisation.rate(earlier)) * travel / PROBE
        terms = np.abs(linearisation.gradient(function, point)[1] * rate).sum()
        return not abs(slope) > SOLVED * terms or bool(slope**2 <= 2 * abs(bend) * blur)

    def _bifurcation(self, number: int) -> None:
        restart, names, places = self.history.restarts[number], [], []
        for index, (criterion, view) in enumerate(zip(self.system.criteria, self.system.views, strict=True)):
            is_cause = restart.cause is not None and restart.cause[0] == index
            if is_cause or criterion.changes(restart.before[view], restart.after[view]):
                names.append(criterion.name)
                places += view.tolist()
        reason = f"at t = {self.time:.9g} the solution of {listing(names)} bifurcates, ends or is born"
        feel = self.scales.sensor(np.isin(self.linearisation.places, places))
        reach = self.scales.mixture(self.system.moving)
        self.chain.kinks.append(Kink(reason, [(self.position, feel)], [(self.position, reach)], {("restart", number)}))

    def _kink_at_point(self) -> None:
        """A value at a point of the time set has a kink or a jump if an event moves across that point."""
        points = np.array(self.system.points)
        nearest = float(points[np.abs(points - self.time).argmin()])
        if abs(nearest - self.time) <= INSTANT * self.scales.span:
            reason = f"an event falls exactly on t = {nearest:g}, where a value is taken. {REMEDY}"
            feel = [(self.position, self.linearisation.clock)]
            self.chain.kinks.append(Kink(reason, feel, [], {("point", nearest)}))

    def _cross(self, number: int, normal: np.ndarray, rate: np.ndarray | None) -> None:
        """Slide onto a restart's surface. Without a `rate`, the variation is on it already."""
        restart = self.history.restarts[number]
        surface = _Surface(number, restart, normal, self.scales.jump_between(restart.before, restart.after))
        if self._recent:
            self._kink_at_order(surface)
        self._recent.append(surface)
        if rate is not None:
            self._add(Slide(rate, normal))

    def _kink_at_order(self, new: _Surface) -> None:
        """Events that coincide come in either order once a parameter moves. That must make no difference."""
        linearisation, scales = self.linearisation, self.scales
        origin, (before, after) = self._recent[0].restart.before, new.restart[1:3]
        alone = linearisation.consistent(np.where(np.isclose(before, after, UNCHANGED, 0), origin, after))
        rates = [linearisation.rate(point) for point in (origin, before, alone, after)]
        reach = scales.jump(*((a + b)[linearisation.states] for a, b in (rates[::3], rates[1:3])))
        tags: set = set()
        for surface, other in ((new, rates[1]), *((old, rates[2]) for old in self._recent)):
            terms = np.abs(surface.normal) @ (np.abs(rates[0]) + np.abs(other))
            if not abs(surface.normal @ (other - rates[0])) <= NEGLIGIBLE * terms:
                reach = reach + surface.jump
                tags.add(("restart", surface.number))
        if reach.any() or tags:
            reason = f"at t = {self.time:.9g} events coincide that affect each other, so that their order matters"
            # Each surface has the variation on it once it is crossed; this reads how far the new one is off.
            self.chain.kinks.append(Kink(reason, [(self.position, new.normal)], [(self.position, reach)], tags))
