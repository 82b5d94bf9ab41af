"""Proofs that outlast a window: boxes of views in which a criterion's mode is right.

In a plant, most windows end at the event of one unit. The others would each be proved again after every such event,
at a cost that grows with the square of the plant. Instead each proves a box round its view once, and is then only
checked to stay inside.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_daeo.criteria.protocol import Criterion

# A first box is meant to last this many windows. The next lasts twice as long if it is proved, and else a quarter.
FIRST_REACH = 4.0
# A box allows for a change of course, by this part of the median relative motion of its entries.
VEER = 0.25


@dataclass
class SafeBox:
    """One criterion's last box, and for how many windows to make the next one, or to `wait` before that."""

    criterion: Criterion
    low: np.ndarray | None = None
    high: np.ndarray | None = None
    reach: float = FIRST_REACH
    wait: int = 0
    failures: int = 0

    def covers(self, low: np.ndarray, high: np.ndarray) -> bool:
        return self.low is not None and bool((self.low <= low).all() and (high <= self.high).all())

    def renew(self, view: np.ndarray, low: np.ndarray, high: np.ndarray) -> bool:
        """Try to prove a box round a window's last `view` that covers its range. Failures make attempts rarer."""
        self.wait -= 1
        if self.wait >= 0 or not np.isfinite(high - low).all():
            return False
        motion, sizes = np.maximum(view - low, high - view), np.abs(view)
        shares = np.sort(motion[motion > 0] / np.maximum(sizes, motion)[motion > 0])
        relative = shares[len(shares) // 2] if len(shares) else 0.0
        radii = (1 + self.reach) * np.where(motion > 0, motion + VEER * relative * sizes, 0.0)
        if not self.criterion.prove_around(view, radii):
            self.reach, self.failures = max(self.reach / 4, 1.0), self.failures + (self.reach == 1)
            self.wait = 2**self.failures - 1
            return False
        inner = (1 - 1e-9) * radii - np.spacing(sizes) * (radii > 0)  # rounded inward
        self.low, self.high, self.reach, self.failures = view - inner, view + inner, 2 * self.reach, 0
        return self.covers(low, high)
