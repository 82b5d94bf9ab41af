"""Rests that begin or end at a kink that is no event, as that of g + sqrt(g^2) does.

A step is halved until the price is positive throughout each part, or is analytic there and positive at one point. Then
its zeros are isolated. Interval bounds show both. The parts that are left may add up to an instant.
"""

import numpy as np

from pyomo_daeo.bounds.interval import EMPTY, SMOOTH, enclose
from pyomo_daeo.criteria.linear_program.drivers import Drivers, weighted_range
from pyomo_daeo.criteria.linear_program.tolerances import NOISE
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.graph.tape import lower
from pyomo_daeo.search.path import Path, interpolate

# The budget of parts for each step. A kink takes about a hundred.
MAX_PARTS = 4000
# Parts are halved down to this share of an instant, so that a few kinks fit into one.
FINEST = 1 / 64


class KinkCheck:
    """For prices that read these `used` drivers. Its paths are those of the parameters."""

    def __init__(self, drivers: Drivers, used: np.ndarray) -> None:
        self._drivers, self._used = drivers, used
        self._tape = lower(drivers.parameters, column([]), [drivers.expressions[used.tolist(), 0]])
        self._slots = self._tape.values.copy()

    def rough_pieces(self, path: Path, pieces: np.ndarray) -> list[int]:
        """Those of the pieces over which the drivers are not shown to be analytic."""
        boxes = np.stack(path.hulls(), axis=2)
        return [piece for piece in pieces.tolist() if self._status(boxes[piece]) != SMOOTH]

    def has_sign(self, price: np.ndarray, piece: Path, instant: float) -> bool:
        """Whether the price is positive in all but an `instant` of the piece."""
        spare = instant / max(piece.times[1] - piece.times[0], instant)
        parts, finest = [(0.5, 0.5)], FINEST * spare
        for _ in range(MAX_PARTS):
            if not parts or spare < 0:
                return spare >= 0
            middle, reach = parts.pop()
            is_positive, is_analytic = self._judge(price, piece, middle, reach)
            witnesses = (middle, middle - reach, middle + reach) if is_analytic else ()
            if is_positive or any(self._judge(price, piece, share, 0.0)[0] for share in witnesses):
                continue
            if is_analytic or reach < finest:
                spare -= 2 * reach
            else:
                parts += [(middle - reach / 2, reach / 2), (middle + reach / 2, reach / 2)]
        return False

    def _judge(self, price: np.ndarray, piece: Path, middle: float, reach: float) -> tuple[bool, bool]:
        """Whether it is above its residue, and whether it is analytic, within `reach` of a share of the piece."""
        start, end, a, b = piece.coefficients[0]
        centre, slope = interpolate(piece.coefficients[0], middle), np.abs(end - start) + np.abs(a) + np.abs(b)
        radii = reach * slope + (0.0 if piece.radii is None else piece.radii[0])
        radii += NOISE * (radii + slope + np.abs(start)) * (radii + slope > 0)
        if (status := self._status(np.c_[centre - radii, centre + radii])) == EMPTY:
            return False, False
        least = weighted_range(price[None, self._used], self._slots[self._tape.outputs[0].ravel()].T)[0, 0]
        return bool(least > np.abs(price) @ self._drivers.residue(centre)), status == SMOOTH

    def _status(self, box: np.ndarray) -> int:
        """Leaves the drivers' bounds in the slots."""
        self._slots[: len(box)] = box
        return enclose(self._tape.code, 0, len(self._tape.code), self._slots)
