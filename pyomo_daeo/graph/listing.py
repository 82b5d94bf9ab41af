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
_IS_LEAF = np.isin(np.arange(256), [ca.OP_CONST, ca.OP_PARAMETER, ca.OP_INPUT])
_NO_SYMBOLS = ca.SX(0, 1)


class Listing:
    """The `operations` that give the nonzeros of `expressions`, in turn. Other symbols are an OP_PARAMETER."""

    def __init__(self, expressions: Sequence[ca.SX], symbols: ca.SX = _NO_SYMBOLS) -> None:
        options = {"allow_free": True, "live_variables": False}
        self.function = ca.Function("listing", [symbols], list(expressions), options)
        self._symbols, count = symbols, self.function.n_instructions()
        operations = map(_casadi.Function_instruction_id, repeat(self.function.this), range(count))
        self.operations = np.frombuffer(bytes(operations), np.uint8)

    def holds(self, *operations: int) -> bool:
        listed = self.operations.tobytes()
        return any(operation in listed for operation in operations)

    def where(self, operation: int) -> np.ndarray:
        return (self.operations == operation).nonzero()[0]

    @cached_property
    def _sources(self) -> np.ndarray:
        """The first and last source of each instruction. They number the results, among which outputs do not count."""
        counts = _SOURCES[self.operations]
        ends = counts.cumsum()
        listed = map(_casadi.Function_instruction_input, repeat(self.function.this), range(len(counts)))
        flat = np.fromiter(chain(chain.from_iterable(listed), [0]), np.intp)
        return flat[np.array([ends - counts, ends - 1])]

    @cached_property
    def operands(self) -> np.ndarray:
        """Two rows, with the instructions that give each one's first and last operand. A leaf has -1."""
        results = np.append((self.operations != ca.OP_OUTPUT).nonzero()[0], -1)
        return results[np.where(_IS_LEAF[self.operations], -1, self._sources)]

    @cached_property
    def entries(self) -> np.ndarray:
        """For each instruction, the entry of the symbols that it reads, or -1."""
        return np.where(self.operations == ca.OP_INPUT, self._sources[1], -1)

    @cached_property
    def numbers(self) -> np.ndarray:
        """For each instruction, its constant, or NaN."""
        numbers, places = np.full(len(self.operations), np.nan), self.where(ca.OP_CONST)
        numbers[places] = [*map(_casadi.Function_instruction_constant, repeat(self.function.this), places.tolist())]
        return numbers

    @cached_property
    def results(self) -> np.ndarray:
        """The instruction that gives each nonzero of the expressions."""
        return self.operands[0, self.where(ca.OP_OUTPUT)]

    def uses(self) -> np.ndarray:
        """How often each instruction is an operand."""
        first, last = self.operands
        twice = last[_SOURCES[self.operations] == 2]
        return np.bincount(np.concatenate([first, twice]) + 1, minlength=1 + len(self.operations))[1:]

    def sides(self, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For these instructions, those of a and b, and the sign, in a = sign b. The sign is 0 for a = 0."""
        operations = self.operations[residuals]
        signs = (operations == ca.OP_SUB) * 1.0 - (operations == ca.OP_ADD)
        lefts, rights = np.where(signs, self.operands[:, residuals], residuals)
        return lefts, rights, signs

    def expressions(self, instructions: np.ndarray) -> ca.SX:
        """The results of these instructions. CasADi's own list has none for an input."""
        expressions, entries = self.function.instructions_sx()[instructions.tolist(), :], self.entries[instructions]
        if len(inputs := (entries >= 0).nonzero()[0]):
            expressions[inputs.tolist()] = self._symbols[entries[inputs].tolist()]
        return expressions
