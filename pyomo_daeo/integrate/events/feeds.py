"""Which implicit equations feed each criterion, and enclosures of their solution over whole steps.

A step's polynomial meets those equations at its nodes only. So a criterion is handed the polynomial together with
radii, within which the exact solution lies at every time.
"""

from functools import cached_property
from itertools import pairwise

import networkx as nx
import numpy as np

from pyomo_daeo.graph.buffered import column, entry_keys, symbol_keys
from pyomo_daeo.integrate.events.implicit_part import ImplicitPart
from pyomo_daeo.integrate.events.krawczyk import FINEST
from pyomo_daeo.integrate.structure.matching import Node, order_parts
from pyomo_daeo.integrate.system import System
from pyomo_daeo.search.path import Path, basis

THIRDS = np.array([1 / 3, 2 / 3])
# A cubic's last two coefficients, from its values at its ends and thirds.
BULGE = np.linalg.inv(basis(np.array([0, 1, *THIRDS])))[2:]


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

    def _part(self, number: int) -> ImplicitPart:
        if number not in self._parts:
            system, part, count = self.system, self._order[0][number], len(self.system.equations)
            rows = [
                system.equations[index].residual if index < count else self._criteria[index - count].enclosed_equations
                for index in part.nodes
            ]
            unknowns = system.symbols[[system.place[key] for key in part.unknowns]]
            self._parts[number] = ImplicitPart(column(rows), unknowns, system.place, system.moving.stop, self._scratch)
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
    """

    def __init__(self, parts: list[ImplicitPart], view: np.ndarray, points: Path) -> None:
        assert points.radii is not None
        self.places = np.unique(np.concatenate([view, *(part.inputs for part in parts)]))
        self.view = self.places.searchsorted(view)
        self.path, self._parts = points.columns(self.places), parts

    @cached_property
    def _columns(self) -> list[np.ndarray]:
        return [self.places.searchsorted(part.inputs) for part in self._parts]

    @property
    def radii(self) -> np.ndarray:
        assert self.path.radii is not None
        return self.path.radii

    def _enclose(self, coefficients: np.ndarray, finest: float = FINEST) -> np.ndarray:
        radii = np.zeros(coefficients[:, 0].shape)
        for part, columns in zip(self._parts, self._columns, strict=True):
            part.enclose(coefficients, radii, columns, finest)
        return radii

    def take_as_computed(self, piece: int) -> bool:
        """Drop a piece's radii, if its polynomials satisfy the equations but for rounding. Whether that is new."""
        radii = self._enclose(self.path.coefficients[piece : piece + 1], finest=2.0)[0]
        if is_new := bool(radii.max() <= 0 < self.radii[piece].max()):
            self.radii[piece] = radii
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
        self._replace(piece, times, pieces)
        return rough, nodes

    def _replace(self, piece: int, times: np.ndarray, pieces: np.ndarray) -> None:
        """The neighbours take over the new ends, so that the path stays continuous."""
        path, count = self.path, len(pieces)
        coefficients = np.concatenate([path.coefficients[:piece], pieces, path.coefficients[piece + 1 :]])
        first, last = max(piece - 1, 0), min(piece + count + 1, len(coefficients))
        coefficients[first:piece, 1], coefficients[piece + count : last, 0] = pieces[0, 0], pieces[-1, 1]
        radii = np.concatenate([self.radii[:first], self._enclose(coefficients[first:last]), self.radii[piece + 2 :]])
        self.path = Path(np.concatenate([path.times[:piece], times, path.times[piece + 2 :]]), coefficients, radii)
