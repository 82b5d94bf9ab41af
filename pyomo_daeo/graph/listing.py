"""The instructions of a CasADi function as arrays.

CasADi's Python objects wrap a handle, `this`, and finding it takes several times as long as a small call itself. So
loops over thousands of instructions or expressions, here and in `symbols`, hand it to the extension module directly.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import chain, repeat

import casadi as ca
import numpy as np
from casadi import _casadi

BINARY = frozenset(
    getattr(ca, f"OP_{name}")
    for names in (
        ("ADD", "SUB", "MUL", "DIV", "POW", "CONSTPOW", "FMIN", "FMAX", "FMOD", "REMAINDER", "COPYSIGN"),
        ("LT", "LE", "EQ", "NE", "AND", "OR", "IF_ELSE_ZERO", "ATAN2", "HYPOT", "PRINTME", "LIFT"),
    )
    for name in names
)

# By operation: how many numbers CasADi gives as its sources. An input has two, its argument and its entry.
_SOURCES = np.ones(256, dtype=int)
_SOURCES[[ca.OP_CONST, ca.OP_PARAMETER]], _SOURCES[[ca.OP_INPUT, *BINARY]] = 0, 2


class Listing:
    """The `operations` that give the nonzeros of `expressions`. Other symbols than these are an OP_PARAMETER."""

    def __init__(self, expressions: Sequence[ca.SX], symbols: Sequence[ca.SX] = ()) -> None:
        options = {"allow_free": True, "live_variables": False}
        self.function = ca.Function("listing", list(symbols), list(expressions), options)
        count = self.function.n_instructions()
        operations = map(_casadi.Function_instruction_id, repeat(self.function.this), range(count))
        self.operations = np.frombuffer(bytes(operations), np.uint8)

    def holds(self, *operations: int) -> bool:
        listed = self.operations.tobytes()
        return any(operation in listed for operation in operations)

    @cached_property
    def sources(self) -> np.ndarray:
        """For each instruction, its first and last operand, or an input's argument and entry.

        An operand is the number of the instruction that gave it, if the outputs are not counted.
        """
        counts = _SOURCES[self.operations]
        ends = counts.cumsum()
        listed = map(_casadi.Function_instruction_input, repeat(self.function.this), range(len(counts)))
        flat = np.fromiter(chain(chain.from_iterable(listed), [0]), np.int32)
        return np.array([flat[ends - counts], flat[ends - 1]])

    @cached_property
    def constants(self) -> np.ndarray:
        """The value of each OP_CONST, in order."""
        places = (self.operations == ca.OP_CONST).nonzero()[0].tolist()
        return np.fromiter(map(_casadi.Function_instruction_constant, repeat(self.function.this), places), float)
