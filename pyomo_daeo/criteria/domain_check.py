"""Proving that expressions stay defined along a path. A search takes no notice of times at which they are not."""

from dataclasses import replace
from functools import cached_property

import casadi as ca

from pyomo_daeo.criteria.paths import Interior, PathRange, whole_pieces
from pyomo_daeo.criteria.protocol import Settings
from pyomo_daeo.criteria.sign_check import ConditionCheck
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.numerics.peaks import Peaks
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.presolve.domains import domain_margins
from pyomo_daeo.search.proof import Outcome, Verdict


class DomainCheck:
    """An argument may leave its domain by rounding, or in the instant of an event. Paths have the columns `symbols`."""

    def __init__(self, symbols: ca.SX, expressions: ca.SX, settings: Settings) -> None:
        self._symbols, self._margins, self._settings = symbols, domain_margins(expressions), settings
        self._interior, self.peaks = Interior(), [Peaks() for _ in self._margins]

    @cached_property
    def _least(self) -> PathRange:
        return PathRange(self._symbols, ca.mmin(column(self._margins)))

    @cached_property
    def _checks(self) -> list[ConditionCheck]:
        room = ca.SX.sym("room", 2)
        symbols, guards = column([self._symbols, room]), [ca.fmax(each, -ca.mmin(room)) for each in self._margins]
        triples = zip(self._margins, guards, self.peaks, strict=True)
        return [
            ConditionCheck(symbols, margin, guard, self._settings, peaks, may_run_off=False)
            for margin, guard, peaks in triples
        ]

    def is_evident(self, path: Path) -> bool:
        return not self._margins or bool((self._least.along(path)[:, 0] >= 0).all())

    def qualify(self, verdict: Verdict, path: Path) -> Verdict:
        """The verdict, with nothing proved from where an expression may be undefined."""
        if self.is_evident(path):
            return verdict
        count = whole_pieces(path, verdict)
        verdict = replace(verdict, checked_until=(end := float(path.times[count])))
        for check in self._checks if count else ():
            found = check.prove(self._interior.added_to(path.pieces(0, count)), leniency=1)
            if found.outcome is Outcome.BLURRED:
                return replace(found, checked_until=float(path.times[0]), unproved=None)
            if found.outcome is not Outcome.PROVED:
                verdict = verdict.with_unproved(found.checked_until, end, *(found.unproved or ()))
        return verdict
