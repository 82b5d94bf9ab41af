"""What a run tells of itself: its warnings, and what its proofs have cost and granted."""

from collections import Counter
from collections.abc import Sequence

from pyomo_daeo.criteria.protocol import Criterion
from pyomo_daeo.errors import listing
from pyomo_daeo.integrate.history import History
from pyomo_daeo.integrate.system import System


def warnings_of(system: System, history: History) -> list[str]:
    messages = [criterion.caveat for criterion in system.criteria if criterion.caveat]
    return messages + [text for each in system.companions for text in each.warnings(system, history.steps)]


def failed_proofs(history: History) -> list[str]:
    """One warning for all of them, or none."""
    if not (failed := [span for span in history.unproved_spans if span.block]):
        return []
    return [
        f"Global optimality of {listing(str(span.block) for span in failed)} could not be proved, first at "
        f"t = {min(failed).start:g}. The run went on with the best solution known; see result.unproved. If the "
        "search ran out of its budget, tighten the bounds, or raise max_boxes or gap. Over a very short span, "
        "the cause is more likely an equation that is singular there."
    ]


def proof_stats(criteria: Sequence[Criterion]) -> dict[str, float]:
    counts: Counter[str] = Counter()
    gaps: dict[str, float] = {}
    for criterion in criteria:
        counts.update(criterion.counts)
        # A block's independent groups of decisions share its name, and their objectives add up.
        gaps[criterion.name] = gaps.get(criterion.name, 0.0) + criterion.widest_gap + sum(criterion.added_gaps.values())
    gap = max(gaps.values(), default=0.0)
    return {**{name: counts[name] for name in ("searches", "boxes", "relaxations")}, "gap": gap}
