"""Expressions as an `EquationTape`, and its evaluation in place."""

import casadi as ca
import numpy as np

from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph import tape
from pyomo_daeo.graph.listing import Listing
from pyomo_daeo.integrate.evaluation.chain_rule import chain_rule
from pyomo_daeo.integrate.evaluation.sweeps import LANES, EquationTape, differentiate, evaluate

_OPCODES = np.full(256, -1)
_OPCODES[[op for op in tape.OPCODES if op >= 0]] = [code for op, code in tape.OPCODES.items() if op >= 0]


def tape_of(
    listing: Listing, results: np.ndarray, width: int, unknowns: int
) -> tuple[EquationTape, np.ndarray, np.ndarray]:
    """The tape of some `results`, and the rows and columns of their Jacobian.

    They use the first `width` of the listing's symbols, a point, which has the `unknowns` from entry 1 on.
    """
    code, outputs, values = _lowered(listing, results, width)
    rule = chain_rule(code, len(values), unknowns, len(outputs))
    lane_code = np.zeros((LANES, 4), np.int32)
    tables = rule.links, np.ones((rule.slopes, 2)), rule.products, np.ones((rule.derivatives, 2)), rule.entries
    return EquationTape(code, outputs, values.repeat(LANES), lane_code, *tables), rule.rows, rule.cols


def _lowered(listing: Listing, results: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The code, the slots of the results, and a value for each slot. The constants and a 0 follow the point."""
    stop = results.max(initial=-1) + 1
    ops, operands = listing.operations[:stop], listing.operands[:, :stop]
    is_used = np.zeros(stop + 1, dtype=bool)
    is_used[results] = is_used[np.where(ops == ca.OP_OUTPUT, -1, operands)] = True
    computed, constants = (is_used[:-1] & (operands[0] >= 0)).nonzero()[0], (ops == ca.OP_CONST).nonzero()[0]
    zero, count = width + len(constants), len(computed)
    values, code = np.zeros(zero + 1 + count + len(results)), np.empty((count + len(results), 4), np.int32)
    slots = np.where(listing.entries[:stop] < width, listing.entries[:stop], -1)
    code[:, 1], values[width:zero] = np.arange(zero + 1, len(values)), listing.numbers[constants]
    slots[constants], slots[computed] = np.arange(width, zero), code[:count, 1]
    code[:count, 0], code[:count, 2:] = _OPCODES[ops[computed]], slots[operands.take(computed, axis=1)].T
    code[count:, 0], code[count:, 2], code[count:, 3] = tape.SUB, slots[results], zero
    if code.min(initial=0) < 0:
        raise ModelError("The equations hold a symbol or an operation that the integrator does not know.")
    return code, code[count:, 2].copy(), values


class Batch:
    """A tape at `count` points. Write into `argument`, call, and read `results`, which the next call overwrites.

    They are the outputs and, if it `is_linearised`, the Jacobian's nonzeros, with a row for each point.
    """

    def __init__(self, equations: EquationTape, width: int, count: int, is_linearised: bool = False) -> None:
        assert count <= LANES
        self.tape, self.argument = equations, np.zeros((count, width))
        self.results = [
            np.zeros((count, len(each))) for each in (equations.outputs, equations.entries)[: 1 + is_linearised]
        ]

    def repeated(self, count: int) -> "Batch":
        """The same, with buffers of its own for `count` points."""
        return Batch(self.tape, self.argument.shape[1], count, len(self.results) > 1)

    def __call__(self, argument: np.ndarray | None = None) -> list[np.ndarray]:
        if argument is not None:
            self.argument[...] = argument
        evaluate(self.tape, self.argument, self.results[0])
        if len(self.results) > 1:
            differentiate(self.tape, self.results[1], len(self.argument))
        return self.results
