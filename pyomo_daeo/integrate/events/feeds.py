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
            wanted = places[(places > system.differential) & (places < system.moving.stop)].tolist()
            numbers = {self._order[1][place] for place in wanted}
            numbers = numbers.union(*(nx.descendants(self._order[2], number) for number in numbers))
            self._feeds[index] = [self._part(number) for number in sorted(numbers)]
        return self._feeds[index]


class Enclosure:
    """The columns of a path of points that one criterion depends on, on pieces that can be cut finer.

    A radius is inf where the test failed.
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

    def _enclose(self, coefficients: np.ndarray, moving: bool = True) -> np.ndarray:
        radii = np.zeros(coefficients[:, 0].shape)
        for part, columns in zip(self._parts, self._columns, strict=True):
            part.enclose(coefficients, radii, columns, moving)
        return radii

    def is_singular(self, piece: int) -> bool:
        """Whether the test fails at both ends of a piece, where no cut could help."""
        ends = np.zeros((2, 4, len(self.places)))
        ends[:, :2] = self.path.coefficients[piece, :2, None]
        return bool(np.isinf(self._enclose(ends, moving=False)).any(axis=1).all())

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
        path, radii = self.path, self.radii.copy()
        coefficients = path.coefficients.copy()
        # The neighbours take over the new ends, which moves them by no more than that anywhere.
        for neighbour, side, end in ((piece - 1, 1, pieces[0, 0]), (piece + 1, 0, pieces[-1, 1])):
            if 0 <= neighbour < len(radii):
                shift = np.abs(end - coefficients[neighbour, side])
                radii[neighbour] = np.where(
                    shift == 0, radii[neighbour], np.nextafter(radii[neighbour] + 2 * shift, np.inf)
                )
                coefficients[neighbour, side] = end
        new = (times[1:], pieces, self._enclose(pieces))
        old = (path.times[1:], coefficients, radii)
        ends, *rest = (
            np.concatenate([kept[:piece], cut, kept[piece + 1 :]]) for kept, cut in zip(old, new, strict=True)
        )
        self.path = Path(np.append(path.times[0], ends), *rest)
