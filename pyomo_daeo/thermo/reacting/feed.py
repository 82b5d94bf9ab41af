"""The flash of a feed that reacts or freezes.

Each round holds the fugacity coefficients of some candidate fluids fixed, which leaves the convex problem of
`ideal_phases`. It moves towards that solution while the true Gibbs energy falls, splits the fluid by the
ordinary flash, and finishes by Newton's method. A phase below the plane is then one more candidate.
"""

import math
from operator import mul

import numpy as np

from pyomo_daeo.errors import ModelError
from pyomo_daeo.search.limits import Limits
from pyomo_daeo.thermo.chemistry.conservation import Conserved, as_integers
from pyomo_daeo.thermo.flash.certificate import sums_match
from pyomo_daeo.thermo.flash.feed import Feed
from pyomo_daeo.thermo.flash.isothermal import MAX_ROUNDS, StableSplit, flash, tidied, with_phase
from pyomo_daeo.thermo.flash.split import NO_TARGET, Split, Target, blended
from pyomo_daeo.thermo.flash.stability import Trial
from pyomo_daeo.thermo.flash.tolerances import DISTINCT
from pyomo_daeo.thermo.reacting.equations import GONE, ReactingEquations
from pyomo_daeo.thermo.reacting.system import ReactingSystem
from pyomo_daeo.thermo.results import Phase

SHARES = [4.0**-k for k in range(7)]  # of the way to the ideal solution
MAX_TRIALS = 4  # phases once found below the plane, that stay candidates
SOLID = -1  # the kind of a trial that is a solid
LEAST_LOG = -400.0  # the ordinary flash sees no smaller ln z
_NO_FEED = np.zeros(0)  # its balances are not those of the components

Candidate = tuple[int, np.ndarray]  # a kind and a point


class ReactingFeed(Feed):
    """`amounts` holds all of the network's species. Only what the reactions conserve of them matters."""

    def __init__(self, reacting: ReactingSystem, amounts: np.ndarray) -> None:
        self.reacting, self.system, self.present, self.z = reacting, reacting.fluids, reacting.present, None
        self._amounts = amounts.take(reacting.order)
        self._exact = as_integers(listed := self._amounts.tolist())
        self.total = sum(map(abs, listed))
        self._totals: dict[Conserved, list[float]] = {}
        self._last_heights: tuple[np.ndarray | None, tuple[list[float], float]] = (None, ([], 0.0))
        self._basis = reacting.basis.on_majors(self._amounts[: reacting.basis.size])

    def totals(self, basis: Conserved) -> list[float]:
        """Return the conserved quantities per mole of feed."""
        if basis not in self._totals:
            self._totals[basis] = [total / self.total for total in basis.totals(*self._exact)]
        return self._totals[basis]

    def flash(self, T: float, P: float, limits: Limits | None) -> StableSplit:
        kinds = self.system.kinds
        if len(kinds) == 1 and kinds[0].has_closed_form and not self.reacting.solids:
            split, proved, boxes = self._one_ideal_phase(T, P), False, 0
            if split and limits:
                proved, _, boxes = self.system.prove(split.plane, limits)
        else:
            split, proved, boxes = self._search(T, P, limits)
        if split is None:
            raise ModelError(
                f"No equilibrium was found at T = {T:g} K and P = {P:g} Pa; check the units (K, Pa, J/mol) and the "
                "mixture's parameters."
            )
        return StableSplit(split, proved, boxes)

    def _one_ideal_phase(self, T: float, P: float) -> Split | None:
        """Then the convex problem is the whole problem."""
        reacting = self.reacting
        if (found := reacting.ideal(1).solve(self._basis, self.totals, reacting.costs[0](0.0, T, P)[0])) is None:
            return None
        log_n = found.log_amounts.tolist()
        log_total = math.log(total := sum(map(math.exp, log_n)))
        rows = np.array([[*(each - log_total for each in log_n), 0.0, total]])
        return self._with_plane(Split((0,), rows, T, P, levels=found.levels))

    def _search(self, T: float, P: float, limits: Limits | None) -> tuple[Split | None, bool, int]:
        best = solved = None
        proved, boxes, trials = False, 0, self._first_trials(T, P)
        for _ in range(MAX_ROUNDS):
            rough = self._ideal(self._candidates(best, trials), T, P)
            if rough is None or (better := self._towards(rough, best, solved, trials)) is None:
                break
            best = better
            if best.mu is None:
                continue
            solved, proved, trial = best, False, self.screen(best)
            if trial is None and limits is not None:
                proved, trial, used = self.system.prove(best.plane, limits)
                boxes += used
            if trial is None:
                break
            if trial.kind != SOLID:
                trial = self.system.searches[trial.kind].minimize(best.plane, trial.point)
                trials = [trial, *(each for each in trials if each.distance < 0)][:MAX_TRIALS]
        return solved, proved, boxes

    def _first_trials(self, T: float, P: float) -> list[Trial]:
        if not (size := self.system.size):
            return []
        x = np.maximum(self._amounts[:size] / self.total, 0) + 0.01
        phases = self.system.homogeneous(x / x.sum(), T, P)
        phase = min((each for each in phases if each.kind == phases[1].kind), key=lambda each: each.gibbs)
        return [Trial(np.inf, phase.kind, np.append(np.log(x / x.sum()), phase.packing))]

    def _candidates(self, best: Split | None, trials: list[Trial]) -> list[Candidate]:
        """Each kind of closed form once, and the other kinds' phases that are present or were below the plane."""
        kinds, anywhere = self.system.kinds, np.zeros(self.system.size + 1)
        found = [(trial.kind, trial.point) for trial in trials if best is None or trial.distance < 0]
        found += [] if best is None else [(kind, row[:-1]) for kind, row in zip(best.kinds, best.rows, strict=True)]
        fixed = [(k, anywhere) for k, kind in enumerate(kinds) if kind.has_closed_form]
        searched = [each for each in found if not kinds[each[0]].has_closed_form]
        # With no fluid so far there must still be one to hold the components.
        return sorted(fixed + searched or [(trial.kind, trial.point) for trial in trials], key=lambda each: each[0])

    def _ideal(self, candidates: list[Candidate], T: float, P: float) -> Split | None:
        """Return the equilibrium at the candidates' fugacity coefficients."""
        reacting, size, count = self.reacting, self.system.size, len(candidates)
        costs = [reacting.costs[kind](point, T, P)[0].copy() for kind, point in candidates]
        costs += [reacting.standard(T, P)[0][size:]] if reacting.solids else []
        if (found := reacting.ideal(count).solve(self._basis, self.totals, np.concatenate(costs))) is None:
            return None
        kinds, rows, log_solids = [], [], found.log_amounts[count * size :].tolist()
        for k, (kind, point) in enumerate(candidates):
            log_n = found.log_amounts[k * size : (k + 1) * size]
            if (log_total := np.logaddexp.reduce(log_n)) > GONE:
                kinds.append(kind)
                rows += [*(log_n - log_total).tolist(), point[-1], math.exp(log_total)]
        solids = np.array([math.exp(each) if each > GONE else 0.0 for each in log_solids])
        return Split(tuple(kinds), np.array(rows).reshape(-1, size + 2), T, P, np.inf, None, solids, found.levels)

    def _towards(self, rough: Split, best: Split | None, solved: Split | None, trials: list[Trial]) -> Split | None:
        """Return a state that is no worse than the best: a new equilibrium if possible, else one that is lower."""
        for share in SHARES:
            moved = self._flashed(
                rough if best is None or share == 1 else blended(best, rough, (1 - share, share)), trials
            )
            found = self.solve(moved, NO_TARGET)
            if found is not None and (best is None or not found.is_above(best)) and _is_new(found, solved):
                return found
            if best is None or best.is_above(moved):
                return moved
        return None

    def _flashed(self, state: Split, trials: list[Trial]) -> Split:
        """Split the fluid of a state anew, without reactions, and give it its true Gibbs energy."""
        system, T, P = self.system, state.T, state.P
        standard = self.reacting.standard(T, P)[0].copy()
        gibbs = float(state.solids @ standard[system.size :])
        if not state.kinds:
            return state._replace(gibbs=gibbs)
        log_n = np.logaddexp.reduce(state.rows[:, :-2] + np.log(state.rows[:, -1:]))
        log_total = np.logaddexp.reduce(log_n)
        log_z = np.maximum(log_n - log_total, LEAST_LOG)
        split = flash(system, log_z, T, P, None).split
        for trial in trials[:1]:
            near = system.searches[trial.kind].minimize(split.plane, trial.point) if trial.distance < 0 else trial
            split = (near.distance < -DISTINCT and with_phase(system, split, near, log_z)) or split
        gibbs += math.exp(log_total) * (split.gibbs + np.exp(log_z) @ standard[: system.size])
        rows = np.column_stack([split.rows[:, :-1], split.rows[:, -1] * math.exp(log_total)])
        return state._replace(kinds=split.kinds, rows=rows, gibbs=gibbs)

    def solve(self, split: Split, target: Target) -> Split | None:
        split = tidied(split)
        while split.kinds or split.solids.any():  # each round has a phase less
            if (found := ReactingEquations(self.reacting, self.totals, split, target).solve()) is None:
                break
            split = tidied(found[0])
            if found[1] and split is found[0]:
                return self._with_plane(split)
        return None

    def _with_plane(self, split: Split) -> Split:
        """The fluids' plane is rounded upwards, so that what is proved of it holds for the exact one."""
        heights = self.reacting.heights(split.levels, split.T, split.P)
        self._last_heights = (split.levels, heights)
        gibbs = sum(map(mul, split.levels.take(self._basis.species).tolist(), self.totals(self._basis)))
        return Split(*split[:4], gibbs, np.array(heights[0][: self.system.size]), *split[6:])

    def screen(self, split: Split) -> Trial | None:
        size = self.system.size
        distances = self.reacting.standard(split.T, split.P)[0][size:] - split.levels[size:]
        if (lowest := distances.min(initial=0.0)) < -DISTINCT:
            return Trial(lowest, SOLID, np.zeros(0))
        return super().screen(split)

    def extensive(self, split: Split) -> np.ndarray:
        return super().extensive(split) + split.solids @ self._solid_properties(split)

    def holds(self, split: Split, target: Target, gap: float) -> bool:
        """Also whether no solid is below the plane. The balances are those of the major species."""
        levels, known = self._last_heights
        heights, width = known if levels is split.levels else self.reacting.heights(split.levels, split.T, split.P)
        for height, amount in zip(heights[self.system.size :], split.solids.tolist(), strict=True):
            if not (height <= gap and (amount == 0 or (amount > 0 and height >= width - gap))):
                return False
        moles = np.concatenate([split.rows[:, -1] @ np.exp(split.rows[:, :-2]), split.solids])
        basis = self._basis.on_majors(moles)
        balanced = sums_match(basis.matrix * moles, self.totals(basis), gap)
        return balanced and self.system.holds(split, _NO_FEED, gap - width) and self._meets(split, target, gap)

    def phases(self, split: Split) -> list[Phase]:
        """The solids come last, in the order in which they were given."""
        phases = super().phases(split)
        if self.reacting.solids:
            rows = zip(
                self.reacting.solids,
                (self.total * split.solids).tolist(),
                self._solid_properties(split).tolist(),
                strict=True,
            )
            fractions = self.reacting.network.fractions
            phases += [Phase(solid.name, n, fractions(solid), n * v, n * h) for solid, n, (h, v) in rows if n]
        return phases

    def _solid_properties(self, split: Split) -> np.ndarray:
        return self.reacting.solid_table(split.T, split.P)[0][:, 1:] if self.reacting.solids else np.zeros((0, 2))

    def _extensive_terms(self, split: Split, which: int) -> list[np.ndarray]:
        solids = self.reacting.extensive_bounds(split.T, split.P, which) if self.reacting.solids else np.zeros((0, 2))
        return [*super()._extensive_terms(split, which), *(split.solids[:, None] * solids)]


def _is_new(found: Split, solved: Split | None) -> bool:
    return solved is None or np.abs(found.levels - solved.levels).max() > DISTINCT / 10
