"""The gap within which a strictly convex objective's tracked point has the forms of its exact minimiser.

Let the Hessian in the forms be at least diag(c) within r of the tracked ones. If a form of the minimiser is further
away, the objective falls by the least c[i] r[i]^2 / 2 on the way there. So a smaller gap rules that out.
"""

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.argmin.kkt import KktCriterion
from pyomo_daeo.criteria.lexicographic.forms import Convexity
from pyomo_daeo.criteria.paths import PathRange, as_computed
from pyomo_daeo.graph.buffered import Kernel
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.search.path import Path

# The radii r, in the forms' sizes. `NearMinimisers` tells the forms of other objectives apart as closely.
SAME_FORMS = 3e-5


class Sharpness:
    """For the `criterion` of the objective, in whose symbols the `forms` are given."""

    def __init__(self, criterion: KktCriterion, forms: ca.SX, convexity: Convexity) -> None:
        self._criterion, self._least, box = criterion, convexity.least, convexity.box
        view = column([criterion.parameters, criterion.unknowns, criterion.mode])
        self._slopes = Kernel([view], [ca.fabs(ca.jacobian(forms, criterion.unknowns[: criterion.n]))])
        radii, offsets = (ca.SX.sym(name, len(box)) for name in ("radius", "offset"))
        nearby = ca.fmin(ca.fmax(forms + offsets, [each.lower for each in box]), [each.upper for each in box])
        curvatures = ca.substitute(convexity.curvatures, column([each.symbol for each in box]), nearby)
        falls = PathRange(column([view, radii, offsets]), ca.mmin(0.5 * curvatures * radii**2))
        self._falls = None if curvatures.is_constant() else falls

    @property
    def is_local(self) -> bool:
        """Whether the curvature depends on where the tracked point is."""
        return self._falls is not None

    def most_gap(self, path: Path) -> float:
        """Along a path of views with their radii."""
        sizes = np.maximum(*map(self._sizes, path.coefficients[[0, -1], [0, 1]]))
        radii = SAME_FORMS * np.where(sizes > 0, sizes, 1.0)
        anywhere = float((0.5 * self._least * radii**2).min())
        if self._falls is None:
            return anywhere
        path = as_computed(path).with_constants([*radii, *(0 * radii)])
        spreads = np.zeros(path.coefficients.shape[::2]) if path.radii is None else path.radii
        spreads[:, -len(radii) :] = radii
        return float(np.fmax(anywhere, self._falls.along(path._replace(radii=spreads))[:, 0].min()))

    def _sizes(self, view: np.ndarray) -> np.ndarray:
        return self._slopes(view)[0].reshape(-1, self._criterion.n) @ self._criterion.stand(view)[0].width
