"""What proofs do with paths: add columns to them, and bound an expression along them."""

import casadi as ca
import numpy as np

from pyomo_daeo.bounds.cubics import enclose_along
from pyomo_daeo.bounds.taylor_models import models_of
from pyomo_daeo.graph.symbols import column, entry_keys
from pyomo_daeo.graph.tape import lower
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict

# On a quarter of a step, the Taylor models add little to the error of its polynomial.
PART = 1 / 4
# What ties or closes at an event does so for an instant, which is this share of the time so far.
INSTANT = 1e-9


class PathRange:
    """Taylor models show it to be small where its terms are not. The path has a column for each of the `symbols`."""

    def __init__(self, symbols: ca.SX, expression: ca.SX) -> None:
        used, place = column(ca.symvar(expression)), {key: k for k, key in enumerate(entry_keys(symbols))}
        tape = lower(column([]), used, [ca.densify(expression)])
        self._columns = np.array([place[key] for key in entry_keys(used)], dtype=np.int64)
        self._width = self._columns.max(initial=-1).item() + 1
        self._models, self._slot = models_of(tape), int(tape.outputs[0][0, 0])

    def along(self, path: Path) -> np.ndarray:
        """Rows (lo, hi)."""
        ranges = np.empty((len(path.coefficients), 2))
        self._enclose(path, PART, -np.inf, ranges)
        return ranges

    def stays_above(self, path: Path, level: float) -> bool:
        """Whether it is shown to be at least `level` throughout."""
        return self._enclose(path, 1.0, level, np.empty((len(path.coefficients), 2)))

    def _enclose(self, path: Path, widest: float, level: float, ranges: np.ndarray) -> bool:
        coefficients = np.ascontiguousarray(path.coefficients, float)
        if coefficients.shape[2] < self._width:
            raise ValueError("The path lacks a column that the expression reads.")
        radii = np.zeros(coefficients.shape[::2]) if path.radii is None else np.ascontiguousarray(path.radii, float)
        return enclose_along(self._models, self._slot, self._columns, coefficients, radii, widest, level, ranges)


class Interior:
    """Leaves an instant out at each end of a path."""

    _start = np.inf

    def added_to(self, path: Path) -> Path:
        """Two more columns, which are negative only in the first instant and in the last."""
        if (times := path.times)[0] == times[-1]:
            return path.with_constants([1.0, 1.0])
        self._start = min(self._start, times[0])
        instant = INSTANT * (times[-1] - self._start) + 64 * np.spacing(np.abs(times).max())
        return with_columns(path, np.column_stack([times - times[0], times[-1] - times]) - instant)


def with_columns(path: Path, at_nodes: np.ndarray) -> Path:
    """The path with further columns, which are exact and run straight from node to node."""
    more = np.zeros((len(path.coefficients), 4, at_nodes.shape[1]))
    more[:, 0], more[:, 1] = at_nodes[:-1], at_nodes[1:]
    radii = None if path.radii is None else np.hstack([path.radii, more[:, 2]])
    return Path(path.times, np.concatenate([path.coefficients, more], axis=2), radii)


def with_steps(path: Path, by_piece: np.ndarray) -> Path:
    """The path with further columns that are constant in each piece. They leap, so no search may read them."""
    longer = path.with_constants([0.0] * by_piece.shape[1])
    longer.coefficients[:, :2, path.coefficients.shape[2] :] = by_piece[:, None]
    return longer


def nodes_of(path: Path) -> np.ndarray:
    return np.vstack([path.coefficients[:1, 0], path.coefficients[:, 1]])


def whole_pieces(path: Path, verdict: Verdict) -> int:
    """How many pieces were checked to their ends."""
    if verdict.outcome in (Outcome.PROVED, Outcome.EXHAUSTED):
        return len(path.coefficients)
    return min(int(path.times[1:].searchsorted(verdict.checked_until, "right")), len(path.coefficients) - 1)


def unproved_before(verdict: Verdict, path: Path) -> Verdict:
    """The verdict, with nothing proved of all that it has checked."""
    return verdict.with_unproved(float(path.times[0]), verdict.checked_until)


def as_computed(path: Path) -> Path:
    """An infinite radius stands for a block's singular equations, whose computed solution counts."""
    return path if path.radii is None else path._replace(radii=np.where(path.radii < np.inf, path.radii, 0.0))


def side_by_side(first: Path, second: Path) -> Path:
    """The columns of both, `as_computed`."""
    radii = np.hstack([0 * each.coefficients[:, 0] if each.radii is None else each.radii for each in (first, second)])
    coefficients = np.concatenate([first.coefficients, second.coefficients], axis=2)
    return as_computed(Path(first.times, coefficients, radii))
