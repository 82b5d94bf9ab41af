"""Showing that no step passes over a pulse in an implicit equation that feeds an embedded problem.

The problem's own proof sees such an equation's variable only as a polynomial through the nodes.
"""

import casadi as ca
import networkx as nx
import numpy as np

from pyomo_daeo.criteria.protocol import Settings, TooCoarse
from pyomo_daeo.criteria.sign_check import SignCheck
from pyomo_daeo.graph.buffered import Buffered, column, entry_keys, symbol_keys
from pyomo_daeo.graph.entropy import finite_at_zero, regroup_entropy
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict

# The residual allowed between the nodes, as a fraction of the equation's terms, with adaptive and fixed steps.
ADAPTIVE_MISFIT, FIXED_MISFIT = 1e-3, 0.1


class ForcingFit:
    """Bounds the `residuals`. `place` maps their symbols' keys to the places in a point."""

    def __init__(self, residuals: ca.SX, place: dict[int, int], settings: Settings) -> None:
        symbols = column(ca.symvar(residuals))
        self._places = np.array([place[key] for key in entry_keys(symbols)])
        self._misfit = max(ADAPTIVE_MISFIT, 100 * settings.rtol) if settings.adaptive else FIXED_MISFIT
        # Time, at place 0, is left out: on a pulse's flank its term would dwarf the pulse.
        terms = ca.fabs(ca.jacobian(residuals, symbols)) @ (ca.fabs(symbols) * ca.DM(1.0 * (self._places > 0)))
        self._terms = Buffered(symbols, [ca.densify(finite_at_zero(regroup_entropy(terms)))])
        self._sizes = np.zeros(residuals.numel())
        weights = ca.SX.sym("weight", residuals.numel())
        self._sign = SignCheck(ca.vertcat(symbols, weights), 1 - ca.sumsqr(weights * residuals))

    def check(self, path: Path, factor: float) -> Verdict | None:
        """A verdict unless the residuals stay within `factor` times their allowance along a path of points."""
        path = path.columns(self._places)
        for point in (path.coefficients[0, 0], *path.coefficients[:, 1]):
            terms = self._terms(point)[0]
            self._sizes = np.maximum(self._sizes, np.where(np.isfinite(terms), terms, 0.0))
        weights = np.zeros((len(path.coefficients), 4, len(self._sizes)))
        weights[:, :2] = 1 / (factor * self._misfit * self._sizes + 1e-100)
        verdict = self._sign.nonnegative(Path(path.times, np.concatenate([path.coefficients, weights], axis=2)))
        if verdict.outcome is Outcome.LOWER:
            return TooCoarse(Outcome.LOWER, verdict.time, verdict.point, float(path.times[0]))
        return None if verdict.outcome is Outcome.PROVED else verdict


def forced_residuals(
    residuals: list[ca.SX], algebraics: ca.SX, time: ca.SX, modes: ca.SX, readers: list[ca.SX]
) -> list[list[ca.SX]]:
    """For each reader's symbols, the residuals that use time and are tied to them through the algebraics.

    A residual that holds a switch is left out, since its idle branch cannot be bounded.
    """
    links, branches = set(entry_keys(algebraics)), set(entry_keys(modes))
    graph, forced = nx.Graph(), set()
    for row, residual in enumerate(residuals):
        keys = set(symbol_keys(residual))
        graph.add_edges_from((("row", row), key) for key in keys & links)
        if time.element_hash() in keys and not keys & branches:
            forced.add(("row", row))
    rows_of: dict[int, set[tuple[str, int]]] = {}
    for component in nx.connected_components(graph):
        rows_of |= dict.fromkeys(component & links, component & forced)
    reached = (set().union(*(rows_of.get(key, ()) for key in entry_keys(symbols))) for symbols in readers)
    return [[residuals[row] for _, row in sorted(rows)] for rows in reached]
