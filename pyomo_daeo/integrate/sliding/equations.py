"""The unknowns and equations that let one criterion slide.

With the rates f and f' of its two sides, x' = f + (weight + correction) (f' - f). All that depends on the criterion's
results has a twin on the second side. The weight keeps the tie's excess e constant: with the total derivatives e_t and
e_x, it solves e_t + e_x (f + weight (f' - f)) = 0.
"""

import casadi as ca
import networkx as nx
import numpy as np

from pyomo_daeo.criteria.protocol import Criterion, NoSolution
from pyomo_daeo.criteria.registry import switching_with
from pyomo_daeo.criteria.sliding.relay import view_symbols
from pyomo_daeo.criteria.sliding.shadow import Shadow
from pyomo_daeo.criteria.sliding.slider import Slider, when
from pyomo_daeo.graph import entropy
from pyomo_daeo.graph.model import Relation, Unknown
from pyomo_daeo.graph.symbols import column, second_side
from pyomo_daeo.integrate.start.ordering import stages_of
from pyomo_daeo.integrate.start.stage import Stage
from pyomo_daeo.integrate.system import System


class SlideEquations:
    """`members` are the criteria of the `plain` system, by index, that the `slider` replaces.

    The symbols `originals` have the `twins`. The `algebraics`, `equations` and `shadows` join the system.
    """

    def __init__(
        self, plain: System, members: list[int], base: Criterion, feeding: list[Stage], fed: list[Stage]
    ) -> None:
        tie = base.tie()
        assert tie is not None
        self.members, self.slider = members, Slider(base, tie, plain.settings, plain.points[-1] - plain.points[0])
        self.readers = {index: criterion for stage in fed for index, criterion in stage.criteria.items()}
        self.algebraics = [self._unknown(symbol) for symbol in (self.slider.weight, self.slider.pull)]
        self.equations: list[Relation] = []
        self.originals, self.twins = column([base.unknowns, base.mode]), column([tie.unknowns, tie.mode])
        self._add_twins(fed)
        slopes = self._total_derivatives(tie.excess, plain.symbols[: 1 + plain.differential, :], feeding)
        self._drift, self.normal = slopes[0], slopes[1:, :]

    def _unknown(self, symbol: ca.SX) -> Unknown:
        return Unknown(symbol.name(), symbol, 0.0)

    def _add(self, symbols: ca.SX, residuals: ca.SX) -> None:
        """More unknowns, which are 0 unless it slides."""
        self.algebraics += [self._unknown(symbol) for symbol in symbols.nonzeros()]
        self.equations += [
            Relation(self.slider.name, row) for row in when(self.slider.flag, ca.densify(residuals), symbols).nonzeros()
        ]

    def _add_twins(self, fed: list[Stage]) -> None:
        plain = column([unknown.symbol for stage in fed for unknown in stage.plain])
        owned = column([symbols for reader in self.readers.values() for symbols in (reader.unknowns, reader.mode)])
        twins = second_side(plain)
        self.originals, self.twins = (
            column([self.originals, plain, owned]),
            column([self.twins, twins, second_side(owned)]),
        )
        self._add(twins, self.mirrored(column([relation.residual for stage in fed for relation in stage.relations])))
        flag = self.slider.flag
        self.shadows = [Shadow(reader, self.mirrored(view_symbols(reader)), flag) for reader in self.readers.values()]

    def _total_derivatives(self, excess: ca.SX, by: ca.SX, feeding: list[Stage]) -> ca.SX:
        """The excess may read unknowns z with equations g = 0. Multipliers l make e - l g stationary in z."""
        criteria = [criterion for stage in feeding for criterion in stage.criteria.values()]
        found = column([*(u.symbol for stage in feeding for u in stage.plain), *(c.unknowns for c in criteria)])
        rows = column([*(r.residual for stage in feeding for r in stage.relations), *(c.equations for c in criteria)])
        multipliers, symbols = ca.SX.sym(f"{self.slider.name} multiplier", found.numel()), column([by, found])
        jacobian = entropy.jacobian(entropy.regroup_entropy(column([excess, rows])), symbols)
        slopes = jacobian.T @ column([1, -multipliers])
        self._add(multipliers, slopes[by.numel() :, :])
        return slopes[: by.numel(), :]

    def mirrored(self, expressions: ca.SX) -> ca.SX:
        return ca.substitute(expressions, self.originals, self.twins)

    def leap(self, expressions: ca.SX) -> ca.SX:
        """By how much the expressions are larger on the second side; 0 unless it slides."""
        leaps = ca.SX.zeros(expressions.numel())
        rows = np.flatnonzero(ca.which_depends(expressions, self.originals, 1, True)).tolist() if leaps.numel() else []
        if rows:
            leaps[rows] = ca.if_else(self.slider.flag, self.mirrored(expressions[rows]) - expressions[rows], 0)
        return leaps

    def shares(self, rates: ca.SX, own_leap: ca.SX, others: ca.SX) -> list[Relation]:
        """The equations of the weight and the pull, given the first side's rates and what `others` add to them."""
        slider, normal = self.slider, self.normal
        drift = self._drift + ca.dot(normal, rates + others)
        pairs = (
            (drift + slider.weight * slider.pull, slider.weight),
            (slider.pull - ca.dot(normal, own_leap), slider.pull),
        )
        return [Relation(slider.name, ca.densify(ca.if_else(slider.flag, *pair))) for pair in pairs]


def slide_of(plain: System, index: int) -> SlideEquations | None:
    """The slide of a criterion. None if its parameters depend on its results."""
    stages = stages_of(plain, plain.equations, list(range(len(plain.criteria))), plain.algebraics)
    finder = {place: number for number, stage in enumerate(stages) for place in stage.places[~stage.given].tolist()}
    graph = nx.DiGraph()
    graph.add_nodes_from(range(len(stages)))
    for number, stage in enumerate(stages):
        graph.add_edges_from((finder[place], number) for place in stage.places[stage.given].tolist() if place in finder)
    members, base = switching_with(plain.criteria, index)
    own = [next(number for number, stage in enumerate(stages) if member in stage.criteria) for member in members]
    if any(stages[number].plain or len(stages[number].criteria) > 1 for number in own):
        return None
    fed = [stages[k] for k in sorted(set().union(*(nx.descendants(graph, number) for number in own)))]
    for reader in (criterion for stage in fed for criterion in stage.criteria.values()):
        if reader.tie() is None:
            raise NoSolution(
                f"both sides of {plain.criteria[index].name} push the state back onto the switch between them, so it "
                f"would switch infinitely fast, and {reader.name} cannot follow that. Let {reader.name} read a state "
                "that lags behind the switched value, or give the switch hysteresis"
            )
    # Other criteria's modes are constants, so what decides them has no part in the derivatives.
    feeding, due = set[int](), own[:1]
    while due:
        stage = stages[due.pop()]
        new = {finder[p] for p in stage.places[stage.given].tolist() if p in finder and p <= plain.size} - feeding
        feeding |= new
        due += new
    return SlideEquations(plain, members, base, [stages[number] for number in sorted(feeding)], fed)
