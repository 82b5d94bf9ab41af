"""All local minima of a problem without parameters."""

import itertools
import math

import casadi as ca
import numpy as np

from pyomo_daeo.errors import ModelError, warn
from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.graph.entropy import finite_at_zero, regroup_entropy
from pyomo_daeo.graph.model import Argmin
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.search.local.descent import KktPoint
from pyomo_daeo.search.minimiser import Minimiser
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.presolve.substitution import Substitute, presolve
from pyomo_daeo.search.proof import Outcome, PointSizes, Search
from pyomo_daeo.search.tolerances import ROUNDING
from pyomo_daeo.search.workspace import TINY

MAX_DESCENTS = 20_000
# Candidates in a row that yield nothing new; one that needs a descent counts more.
MAX_FRUITLESS, DESCENT_COST = 100_000, 50
MAX_MINIMA = 1_000_000
NO_PARAMETERS = np.zeros(0)


def local_minima(block: Argmin, within: float | None) -> list[tuple[float, np.ndarray]]:
    """Each local minimum's value and point, best first; with `within`, those at most that far above the best."""
    within = math.inf if within is None else within
    groups, definitions, unclamped, formulas = presolve(block)
    minimisers = [Minimiser(group, timed=False) for group in groups]
    for minimiser in minimisers:
        minimiser.answer_for(formulas)
    solved, complete = list(map(_solved, minimisers)), _completion(block, groups, definitions)
    lowest = np.concatenate([best.point for best, _ in solved])
    # Where a cost variable rests on its bound, the groups' objectives are lower than the block's, by the lift.
    least = complete(lowest)[0].item(0)
    is_clamped = not all(ca.is_equal(a.value, b.value) for a, b in zip(definitions, unclamped, strict=True))
    lift = max(0.0, least - _completion(block, groups, unclamped)(lowest)[0].item(0)) if is_clamped else 0.0
    margin, ties = within + lift, 0.0
    # Each entry is (excess over the best, one minimum from each group so far).
    combined: list[tuple[float, tuple[KktPoint, ...]]] = [(0.0, ())]
    for minimiser, (best, is_proved) in zip(minimisers, solved, strict=True):
        minima, tie = _group_minima(minimiser, best, is_proved, margin)
        ties += tie
        pairs = (
            (excess + max(minimum.value - minima[0].value - tie, 0.0), (*chosen, minimum))
            for excess, chosen in combined
            for minimum in minima
        )
        combined = list(itertools.islice((pair for pair in pairs if pair[0] <= margin), MAX_MINIMA + 1))
        if len(combined) > MAX_MINIMA:
            raise ModelError(f"{block.name} has over {MAX_MINIMA:,} local minima. Ask for fewer, with within=.")
    rows = sorted(complete(np.concatenate([m.point for m in chosen]))[0].tolist() for _, chosen in combined)
    highest = rows[0][0] + within + ties + ROUNDING * abs(rows[0][0])
    return [(row[0], np.array(row[1:])) for row in rows if not lift or row[0] <= highest]


def _completion(block: Argmin, groups: list[Argmin], definitions: list[Substitute]) -> Buffered:
    """From the groups' decisions, the block's objective and all its decisions."""
    symbols, values = column([d.symbol for d in definitions]), column([d.value for d in definitions])
    results = ca.substitute(column([block.objective, *block.results()]), symbols, values)
    kept = column([symbol for group in groups for symbol in group.results()])
    return Buffered(kept, [ca.densify(finite_at_zero(regroup_entropy(results)))])


def _solved(minimiser: Minimiser) -> tuple[KktPoint, bool]:
    """The best minimum, and whether it is proved."""
    best, verdicts = minimiser.solve(NO_PARAMETERS)
    if best is None:
        raise ModelError(f"No feasible point of {minimiser.name} was found. Check its constraints and bounds.")
    return best, verdicts[-1].outcome is Outcome.PROVED


def _group_minima(minimiser: Minimiser, best: KktPoint, is_proved: bool, within: float) -> tuple[list[KktPoint], float]:
    """The minima, best first, and the difference in value below which two of them tie."""
    tie, sizes = minimiser.tie(best.value), minimiser.sizes
    level = best.value + within + 2 * tie + TINY
    box = minimiser.box(NO_PARAMETERS, level)
    if box is None:  # the minimum is feasible only within rounding
        return [best], tie
    search = Search(
        minimiser.problem, Path.instant(NO_PARAMETERS), box, minimiser.limits, PointSizes(sizes, sizes, math.inf)
    )
    minima, fruitless, spent = [best], 0, not is_proved
    visited: set[bytes] = set()
    for point in search.candidates(level):
        cell = np.round((point - best.point) / (sizes + TINY) * 1e7).tobytes()
        fruitless += 1 if cell in visited else DESCENT_COST
        if fruitless > MAX_FRUITLESS or len(visited) > MAX_DESCENTS:
            spent = True
            break
        if cell not in visited:
            visited.add(cell)
            minimum = minimiser.descend(NO_PARAMETERS, point)
            if minimum is not None and _is_new(minimiser, minimum, minima, tie):
                minima.append(minimum)
                fruitless = 0
    if search.exhausted or spent:
        minimiser.require_bounds(NO_PARAMETERS, level)
        warn(
            f"The search of {minimiser.name} ran out of its budget, so the list of minima may be incomplete. "
            "They may not be isolated. Tighten the bounds, or ask for fewer with within=.",
        )
    return sorted(minima, key=lambda minimum: minimum.value), tie


def _is_new(minimiser: Minimiser, minimum: KktPoint, known: list[KktPoint], tie: float) -> bool:
    """A flat minimum is found only roughly, so two close points count as one unless a ridge parts them."""
    face = minimiser.stand(np.concatenate([minimum.point, minimum.multipliers]), minimum.active)[0]
    distances = np.abs((np.array([other.point for other in known]) - minimum.point) / face.width).max(axis=1)
    nearest = known[distances.argmin()]
    if distances.min() > 1e-3:
        return True
    between = face.sample(0.5 * (nearest.point + minimum.point)).value
    flat = abs(between - minimum.value) <= 1e-2 * tie and abs(between - nearest.value) <= 1e-2 * tie
    return not flat and minimiser.is_apart(face.values, nearest.point, minimum.point)
