"""What every kind of problem offers to the audit, and what a run can turn out to be."""

from typing import NamedTuple, Protocol

RIGHT = "right"
DOUBTFUL = "doubtful"  # proved and not refuted, but with a useless gap, or with events that the other forms lack
UNPROVED = "unproved"
FAILED = "failed"  # refused, stopped or out of time
FALSE = "FALSE"
VERDICTS = [RIGHT, DOUBTFUL, UNPROVED, FAILED, FALSE]

GAP_CEILING = 1e-3
"""The problems' objectives are of order 1, so a wider gap says nothing, and excuses no lower point."""


class Finding(NamedTuple):
    verdict: str
    reason: str = ""


class Case(Protocol):
    """One random problem. `forms` names the equivalent ways in which it can be written."""

    forms: list[str]

    def build(self, form):
        """The Pyomo model in that form, and the options of its run."""

    def judge(self, results):
        """A `Finding` for each form of `results`, which holds the proved runs."""


def unrefuted(gap):
    return Finding(RIGHT) if gap <= GAP_CEILING else Finding(DOUBTFUL, f"the gap is {gap:.1e}")


def compare_counts(findings, counts):
    """Doubt the runs that list another number of events than most of the right ones do."""
    right = [count for form, count in counts.items() if findings[form].verdict == RIGHT]
    usual = max(right, key=right.count, default=0)
    for form, count in counts.items():
        if findings[form].verdict == RIGHT and count != usual:
            findings[form] = Finding(DOUBTFUL, f"{count} events, where most forms have {usual}")
    return findings
