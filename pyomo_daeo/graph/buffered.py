"""CasADi functions called in place, for loops where a normal call would cost more than the arithmetic."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np


class Buffered:
    """A function of one vector, evaluated at `repeat` points at once.

    Write into `argument`, call, and read `results`, which hold each output's nonzeros and are
    overwritten by the next call. With `repeat`, both have one row for each point.
    """

    def __init__(self, argument: ca.SX, outputs: Sequence[ca.SX], repeat: int | None = None) -> None:
        self.__setstate__((ca.Function("f", [argument], list(outputs)), repeat))

    def __getstate__(self) -> tuple[ca.Function, int | None]:
        return self.function, self._repeat

    def __setstate__(self, state: Any) -> None:
        self.function, self._repeat = function, repeat = state
        rows = () if repeat is None else (repeat,)
        self.argument = np.zeros((*rows, function.nnz_in(0)))
        self.results = [np.zeros((*rows, function.nnz_out(index))) for index in range(function.n_out())]
        self._mapped = function if repeat is None else function.map(repeat)
        self._buffer, self._evaluate = self._mapped.buffer()
        if self.argument.size:
            self._buffer.set_arg(0, self.argument.reshape(-1).data)
        for index, result in enumerate(self.results):
            if result.size:
                self._buffer.set_res(index, result.reshape(-1).data)

    def repeated(self, repeat: int) -> "Buffered":
        """The same function, with buffers of its own for `repeat` points."""
        return self.of(self.function, repeat)

    @classmethod
    def of(cls, function: ca.Function, repeat: int | None = None) -> "Buffered":
        buffered = cls.__new__(cls)
        buffered.__setstate__((function, repeat))
        return buffered

    def __call__(self, argument: np.ndarray | None = None) -> list[np.ndarray]:
        if argument is not None:
            self.argument[...] = argument
        self._evaluate()
        return self.results


class Kernel:
    """A `Buffered` function of several vectors, whose results are dense and keep their shapes.

    The next call overwrites the results. With `repeat`, each has one row for each repetition.
    """

    def __init__(self, inputs: Sequence[ca.SX], outputs: Sequence[ca.SX], repeat: int | None = None) -> None:
        self._evaluate = Buffered(ca.vertcat(*inputs), ca.cse([ca.densify(each) for each in outputs]), repeat)
        self._arguments = np.split(self._evaluate.argument, np.cumsum([x.numel() for x in inputs[:-1]]), axis=-1)
        self._results = [
            flat if output.is_column() else flat.reshape(output.shape, order="F")
            for flat, output in zip(self._evaluate.results, outputs, strict=True)
        ]

    def __call__(self, *arguments: Any) -> list[np.ndarray]:
        """Evaluate. Arguments left out at the end keep their last values."""
        for stored, argument in zip(self._arguments, arguments, strict=False):
            stored[...] = argument
        self._evaluate()
        return self._results
