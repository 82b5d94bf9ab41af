"""Which implicit equations feed each criterion, and enclosures of their solution over whole steps.

A step's polynomial meets those equations at its nodes only. So a criterion is handed the polynomial together with
radii, within which the exact solution lies at every time.
"""

from functools import cached_property
from itertools import pairwise

import casadi as ca
import networkx as nx
import numpy as np

from pyomo_daeo.bounds.rounding import EPSILON
from pyomo_daeo.graph.symbols import column, entry_keys, symbol_keys
from pyomo_daeo.integrate.events.implicit_part import ImplicitPart, Pieces
from pyomo_daeo.integrate.structure.matching import Node, order_parts
from pyomo_daeo.integrate.system import System
from pyomo_daeo.search.path import Path, basis

THIRDS = np.array([1 / 3, 2 / 3])
# A cubic's last two coefficients, from its values at its ends and thirds.
BULGE = np.linalg.inv(basis(np.array([0, 1, *THIRDS])))[2:]
# A span of no more roundings of the time is an instant.
FEWEST_ROUNDINGS = 256


def can_cut(start: float, end: float) -> bool:
    return bool(end - start > FEWEST_ROUNDINGS * np.spacing(max(-start, end)))


class Feeds:
    """The block-triangular order of the algebraic equations, with the modes fixed."""

    def __init__(self, system: System) -> None:
        self.system, self._criteria = system, [c for c in system.criteria if c.unknowns.numel()]
        self._parts: dict[int, ImplicitPart] = {}
        self._feeds: dict[int, list[ImplicitPart]] = {}
        self._scratch: dict = {}

    @cached_property
    def _order(self) -> tuple[list, dict[int, int], nx.DiGraph]:
        """The parts, the number of the one that finds each place, and the edges from each to those that it uses."""
        system = self.system
        nodes = [Node(relation.name, symbol_keys(relation.residual)) for relation in system.equations]
        nodes += [Node(c.name, entry_keys(c.parameters), entry_keys(c.unknowns)) for c in self._criteria]
        keys = entry_keys(system.unknowns)[system.differential :]
        parts = order_parts(nodes, dict(zip(keys, system.names[system.differential :], strict=True)), {}, "The model")
        finder = {system.place[key]: number for number, part in enumerate(parts) for key in part.unknowns}
        uses = nx.DiGraph()
        for number, part in enumerate(parts):
            places = (system.place[key] for index in part.nodes for key in (*nodes[index].uses, *nodes[index].owns))
            uses.add_edges_from((number, finder[place]) for place in places if place in finder)
        return parts, finder, uses

    @cached_property
    def _conditions(self) -> dict[int, ca.SX]:
        return {c.mode.element_hash(): c.sign_of for c in self.system.criteria if c.sign_of is not None}

    def _part(self, number: int) -> ImplicitPart:
        if number not in self._parts:
            system, part, count = self.system, self._order[0][number], len(self.system.equations)
            rows = [
                system.equations[index].residual if index < count else self._criteria[index - count].enclosed_equations
                for index in part.nodes
            ]
            unknowns = system.symbols[[system.place[key] for key in part.unknowns]]
            self._parts[number] = ImplicitPart(column(rows), unknowns, system.place, system.moving.stop, self._scratch)
            self._parts[number].is_tracked = max(part.nodes) >= count
            self._parts[number].conditions = self._conditions
        return self._parts[number]

    def of(self, index: int) -> list[ImplicitPart]:
        """The parts whose unknowns criterion `index` needs enclosed, with those before them, in order."""
        if index not in self._feeds:
            system, criterion = self.system, self.system.criteria[index]
            places = system.views[index][: (criterion.own if criterion.wants_own_radii else criterion.given).stop]
            is_implicit = (places > system.differential) & (places < system.moving.stop)
            wanted = [] if criterion.is_sampled else places[is_implicit].tolist()
            numbers = {self._order[1][place] for place in wanted}
            numbers = numbers.union(*(nx.descendants(self._order[2], number) for number in numbers))
            self._feeds[index] = [self._part(number) for number in sorted(numbers)]
        return self._feeds[index]


class Enclosure:
    """The columns of a path of points that one criterion depends on, on pieces that can be cut finer.

    A radius is inf where the test failed, and negative where the polynomial itself counts as the solution.
    `floor` has a least size for each place of a point. With `needs_bounds`, only tracked parts may count as computed.
    """

    def __init__(
        self, parts: list[ImplicitPart], view: np.ndarray, points: Path, floor: np.ndarray, needs_bounds: bool
    ) -> None:
        assert points.radii is not None
        self.places = np.bincount(np.concatenate([view, *(part.inputs for part in parts)])).nonzero()[0]
        self.view = self.places.searchsorted(view)
        self.path = self._steps = points.columns(self.places)
        self._parts, self._floor, self.needs_bounds = parts, floor[self.places], needs_bounds
        for piece in self.lacks_bounds(0).nonzero()[0].tolist() if self.radii.min() < 0 else ():
            self._enclose(self.path.coefficients[piece : piece + 1], self.radii[piece : piece + 1])

    @cached_property
    def _given(self) -> np.ndarray:
        """The columns that no part finds: time, the states and the constants."""
        is_given = np.ones(len(self.places), dtype=bool)
        is_given[self.places.searchsorted(np.concatenate([part.found for part in self._parts]))] = False
        return is_given

    @cached_property
    def _columns(self) -> list[np.ndarray]:
        return [self.places.searchsorted(part.inputs) for part in self._parts]

    @property
    def radii(self) -> np.ndarray:
        assert self.path.radii is not None
        return self.path.radii

    def _enclose(self, coefficients: np.ndarray, radii: np.ndarray) -> None:
        for part, columns in zip(self._parts, self._columns, strict=True):
            part.enclose(Pieces(coefficients, radii, self._floor), columns, self.needs_bounds)

    def lacks_bounds(self, first: int) -> np.ndarray:
        """For each piece from the `first`, whether a solution that needs bounds is merely computed."""
        is_marked = (self.radii[first:] < 0) & self.needs_bounds
        if is_marked.any():
            for part in (part for part in self._parts if part.is_tracked):
                is_marked[:, self.places.searchsorted(part.found)] = False
        return np.asarray(is_marked.any(axis=1))

    def take_as_computed(self, piece: int) -> bool:
        """Drop a piece's radii where allowed, if its polynomials satisfy the equations. Whether that is new."""
        coefficients, radii = self.path.coefficients[piece : piece + 1], self.radii[piece : piece + 1].copy()
        start, end = self.path.times[piece : piece + 2]
        is_instant = start < end and not can_cut(start, end)
        for part, columns in zip(self._parts, self._columns, strict=True):
            if part.is_tracked or not self.needs_bounds:
                part.take_as_computed(Pieces(coefficients, radii, self._floor), columns, is_instant)
            else:
                part.enclose(Pieces(coefficients, radii, self._floor), columns, needs_bounds=True)
        has_failed, is_dropped = self.radii[piece] == np.inf, (radii[0] < 0) & (self.radii[piece] > 0)
        if is_new := bool(radii.max() < np.inf and (has_failed | is_dropped).any()):
            self.radii[piece] = radii[0]
        return is_new

    def is_beyond_help(self) -> bool:
        """Whether a part's equations cannot be bounded at all, however fine the pieces."""
        values = self.path.coefficients[0, 0]
        return not all(
            part.can_bound(values, columns) for part, columns in zip(self._parts, self._columns, strict=True)
        )

    def refit(self, piece: int, cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Cut a piece at these times, and solve for its unknowns at the new nodes. Returns those before and after."""
        path = self.path
        times = np.array([path.times[piece], *cuts, path.times[piece + 1]])
        inner = [start + THIRDS * (end - start) for start, end in pairwise(times)]
        fractions = (np.concatenate([times, *inner]) - times[0]) / (times[-1] - times[0])
        start, end, a, b = path.coefficients[piece]
        s = fractions[:, None]
        rough = np.where(s == 1, end, start + s * (end - start + (1 - s) * (a + s * b)))
        nodes = rough.copy()
        for part, columns in zip(self._parts, self._columns, strict=True):
            part.solve(nodes, columns)
        ends, thirds = nodes[: len(times)], nodes[len(times) :].reshape(-1, 2, len(self.places))
        values = np.concatenate([ends[:-1, None], ends[1:, None], thirds], axis=1)
        # Taking differences keeps a constant exactly constant.
        pieces = np.concatenate([values[:, :2], BULGE @ (values - values[:, :1])], axis=1)
        radii = np.zeros(pieces[:, 0].shape)
        pieces[:, :, self._given], radii[:, self._given] = _restricted(self._steps, self._given, times)
        self._replace(piece, times, pieces, radii)
        return rough, nodes

    def _replace(self, piece: int, times: np.ndarray, pieces: np.ndarray, radii: np.ndarray) -> None:
        """The neighbours take over the new ends, so that the path stays continuous."""
        path, count = self.path, len(pieces)
        coefficients = np.concatenate([path.coefficients[:piece], pieces, path.coefficients[piece + 1 :]])
        first, last = max(piece - 1, 0), min(piece + count + 1, len(coefficients))
        coefficients[first:piece, 1], coefficients[piece + count : last, 0] = pieces[0, 0], pieces[-1, 1]
        radii = np.concatenate([self.radii[:piece], radii, self.radii[piece + 1 :]])
        self._enclose(coefficients[first:last], radii[first:last])
        self.path = Path(np.concatenate([path.times[:piece], times, path.times[piece + 2 :]]), coefficients, radii)


def _restricted(steps: Path, columns: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pieces of one step's cubics between these times, and radii that cover their rounding."""
    step = steps.piece_at(times[-1])
    (start, end, a, b), (first, last) = steps.coefficients[step][:, columns], steps.times[step : step + 2]
    s, widths = (times[:, None] - first) / (last - first), np.diff(times)[:, None] / (last - first)
    ends, size = np.where(s == 1, end, start + s * (end - start + (1 - s) * (a + s * b))), np.abs([end - start, a, b])
    cubic = b * widths**3
    pieces = np.stack([ends[:-1], ends[1:], cubic - widths**2 * (b - a - 3 * b * s[:-1]), cubic], axis=1)
    return pieces, EPSILON * (np.abs(pieces[:, :2]).max(axis=1) + 20 * size.sum(axis=0)) * size.any(axis=0)
