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


def program_of(listing: Listing, unknowns: int) -> tuple[EquationTape, np.ndarray, np.ndarray]:
    """For one dense column, of a point with the `unknowns` from entry 1 on. Also its Jacobian's rows and columns."""
    code, outputs, values = _lowered(listing)
    rule = chain_rule(code, len(values), unknowns, len(outputs))
    lane_code, slopes, derivatives = (
        np.zeros((LANES, 4), np.int32),
        np.ones((rule.slopes, 2)),
        np.ones((rule.derivatives, 2)),
    )
    tables = rule.links, slopes, rule.products, derivatives, rule.entries
    return EquationTape(code, outputs, values.repeat(LANES), lane_code, *tables), rule.rows, rule.cols


def _lowered(listing: Listing) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The code, the slots of the outputs, and a value for each slot. The constants and a 0 follow the point."""
    ops, sources, width = listing.operations, listing.sources, listing.function.nnz_in(0)
    is_input, is_constant, is_output = ops == ca.OP_INPUT, ops == ca.OP_CONST, ops == ca.OP_OUTPUT
    computed, copies = (~(is_input | is_constant | is_output)).nonzero()[0], is_output.nonzero()[0]
    order, zero = np.concatenate([computed, copies]), width + len(listing.constants)
    slots, values = sources[1].copy(), np.zeros(zero + 1 + len(order))
    slots[is_constant], slots[order] = np.arange(width, zero), np.arange(zero + 1, len(values))
    values[width:zero] = listing.constants
    code = np.empty((len(order), 4), np.int32)
    code[:, 0], code[:, 1] = _OPCODES[ops[order]], slots[order]
    code[:, 2:] = slots[~is_output][sources.take(order, axis=1)].T
    code[len(computed) :, 0], code[len(computed) :, 3] = tape.SUB, zero
    if listing.function.has_free() or code[:, 0].min(initial=0) < 0:
        raise ModelError("The equations hold a symbol or an operation that the integrator does not know.")
    return code, code[len(computed) :, 2].copy(), values


class Batch:
    """A program at `count` points. Write into `argument`, call, and read `results`, which the next call overwrites.

    They are the outputs and, if it `is_linearised`, the Jacobian's nonzeros, with a row for each point.
    """

    def __init__(self, program: EquationTape, width: int, count: int, is_linearised: bool = False) -> None:
        assert count <= LANES
        self.program, self.argument = program, np.zeros((count, width))
        self.results = [
            np.zeros((count, len(each))) for each in (program.outputs, program.entries)[: 1 + is_linearised]
        ]

    def repeated(self, count: int) -> "Batch":
        """The same, with buffers of its own for `count` points."""
        return Batch(self.program, self.argument.shape[1], count, len(self.results) > 1)

    def __call__(self, argument: np.ndarray | None = None) -> list[np.ndarray]:
        if argument is not None:
            self.argument[...] = argument
        evaluate(self.program, self.argument, self.results[0])
        if len(self.results) > 1:
            differentiate(self.program, self.results[1], len(self.argument))
        return self.results
