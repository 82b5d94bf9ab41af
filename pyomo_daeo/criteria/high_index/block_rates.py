"""The derivatives in time of a block's results, from those of its equations in the present mode."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.protocol import Change, Criterion
from pyomo_daeo.graph.buffered import Kernel
from pyomo_daeo.graph.high_index import BlockRates
from pyomo_daeo.graph.model import Embedded
from pyomo_daeo.graph.symbols import column, entry_keys
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict


def rate_criteria(blocks: Sequence[Embedded], criteria: list[Criterion]) -> list[Criterion]:
    """One for each of the `BlockRates`, which differentiates the block's own criteria or the one before."""
    found: list[RateCriterion] = []
    for block in (block for block in blocks if isinstance(block, BlockRates)):
        lower = [criterion for criterion in found if criterion.name == block.name][-1:]
        own = [criterion for criterion in criteria if criterion.name == block.name]
        found.append(RateCriterion(block, lower or own, lower[0].rates if lower else {}))
    return list(found)


class RateCriterion(Criterion):
    """Its equations are linear in its unknowns, and it has no mode. `rates` pairs symbols with theirs, by key."""

    always_checked, is_sampled, chatter = True, True, ""

    def __init__(self, block: BlockRates, lower: Sequence[Criterion], rates: dict[int, tuple[ca.SX, ca.SX]]) -> None:
        pairs = zip(block.symbols, block.rates, strict=True)
        self.rates = rates | {symbol.element_hash(): (symbol, rate) for symbol, rate in pairs if symbol.is_symbolic()}
        inner = column([criterion.unknowns for criterion in lower])
        for symbol in inner.nonzeros():
            self.rates.setdefault(symbol.element_hash(), (symbol, ca.SX.sym(f"{symbol.name()}'")))
        unknowns = column([self.rates[key][1] for key in entry_keys(inner)])
        symbols, directions = map(column, zip(*self.rates.values(), strict=True))
        derived = [pair for criterion in lower for pair in criterion.derived if pair[0].element_hash() in self.rates]
        equations = column([criterion.equations for criterion in lower])
        both = ca.densify(ca.jtimes(column([equations, *(value for _, value in derived)]), symbols, directions))
        own = set(entry_keys(unknowns))
        used = column([symbol for symbol in ca.symvar(both) if symbol.element_hash() not in own])
        super().__init__(block.name, used, unknowns, column([]))
        self.equations, values = both[: equations.numel(), :], both[equations.numel() :, :].nonzeros()
        self.derived = [
            (self.rates[pair[0].element_hash()][1], value) for pair, value in zip(derived, values, strict=True)
        ]
        self.typical = np.concatenate([criterion.typical for criterion in lower])
        self.controlled[:] = False
        self._linear = Kernel([used, unknowns], [self.equations, ca.jacobian(self.equations, unknowns)])

    def settle(self, view: np.ndarray, fresh: bool) -> np.ndarray:
        offset, matrix = map(np.nan_to_num, self._linear(view[self.given], 0.0))
        return np.append(view[self.given], np.linalg.lstsq(matrix.reshape(len(offset), -1), -offset, rcond=0)[0])

    def prove(self, path: Path, leniency: int) -> Verdict:
        return Verdict(Outcome.PROVED, path.times[-1], np.zeros(0), path.times[-1])

    def crossing(self, view: np.ndarray, verdict: Verdict) -> None:
        return None

    def changes(self, before: np.ndarray, after: np.ndarray) -> list[Change]:
        return []
