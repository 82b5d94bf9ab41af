"""Which `ContinuousSet` is time, and when the value at each of its points acts."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from pyomo.dae import ContinuousSet

from pyomo_daeo.errors import ModelError

TIME_NAMES = ("t", "time")
INSTANT = 1e-12
"""For how long a value acts that its scheme applies at one point only, as a fraction of the time span."""


def scheme_of(domain: Any) -> str:
    """How a `ContinuousSet` was discretised. Empty if it was not."""
    return str(domain.get_discretization_info().get("scheme", ""))


def time_set_of(block: Any) -> Any:
    """None for a steady model. Any other `ContinuousSet` must be discretised, and is then an ordinary index.

    Where several blocks each have a time of their own, as experiments do, it is that in `block`.
    """
    model = block.model()
    domains = list(model.component_objects(ContinuousSet))
    if sum(map(_is_named_time, domains)) > 1:
        domains = list(block.component_objects(ContinuousSet)) or domains
    if len(domains) < 2:
        return domains[0] if domains else None
    named = list(filter(_is_named_time, domains))
    continuous = [domain for domain in domains if not scheme_of(domain)]
    candidates = named if len(named) == 1 else continuous
    if len(candidates) == 1 and all(domain is candidates[0] for domain in continuous):
        return candidates[0]
    # A steady IDAES flowsheet keeps its one time in an ordinary Set.
    if not (named or continuous) and any(block.component("_time") is not None for block in model.block_data_objects()):
        return None
    if len(named) > 1:
        remedy = f"A simulation follows one time: pass one block, such as '{named[0].parent_block().name}'."
    elif continuous:
        remedy = "Discretise all but time. Stages that follow one another need one time, with Expr_if."
    else:
        remedy = "If one of them is time, name it 't' or 'time'. A simulation follows one, from its first point on."
    raise ModelError(f"The model has several ContinuousSets: {', '.join(repr(d.name) for d in domains)}. {remedy}")


def is_time(domain: Any) -> bool:
    """Whether a `ContinuousSet` is time, for the whole model or for its own block."""
    if not scheme_of(domain) or _is_named_time(domain):
        return True
    others = domain.model().component_objects(ContinuousSet)
    return not any(map(_is_named_time, others)) and domain is time_set_of(domain.model())


def _is_named_time(domain: Any) -> bool:
    return domain.local_name.lstrip("_").lower() in TIME_NAMES


class Timetable(NamedTuple):
    """A listed value acts from its point's entry in `starts` to the next one. Each point lies in its own span.

    A discretised model's own equations integrate the values at the `acting` points alone.
    """

    starts: dict[Any, float]
    acting: list
    instant: float


def timetable_of(time_set: Any) -> Timetable:
    points = [0.0] if time_set is None else list(time_set)
    scheme = "" if time_set is None else scheme_of(time_set)
    instant = INSTANT * (points[-1] - points[0]) + 64 * math.ulp(max(abs(points[0]), abs(points[-1])))
    if scheme.startswith("LAGRANGE"):
        return _collocated(time_set, instant)
    starts, acting = points[1:], points[:-1]
    if scheme.startswith("BACKWARD"):
        starts, acting = [point + instant for point in points[:-1]], points[1:]
    elif scheme.startswith("CENTRAL"):
        starts, acting = [(low + high) / 2 for low, high in pairwise(points)], points[1:-1]
    return Timetable(dict(zip(points, [points[0], *starts], strict=True)), acting, instant)


def _collocated(time_set: Any, instant: float) -> Timetable:
    """Each collocation point acts for its weight in the element's quadrature, so that an integral is the model's."""
    nodes = np.array(time_set.get_discretization_info()["tau_points"][1:], dtype=float)
    moments = np.eye(len(nodes))[0]  # of the Legendre polynomials on the element
    weights = np.linalg.solve(np.polynomial.legendre.legvander(2 * nodes - 1, len(nodes) - 1).T, moments)
    points, acting = list(time_set), []
    starts = {point: point for point in points}
    for low, high in pairwise(time_set.get_finite_elements()):
        first = time_set.ord(low)
        acting += (inside := points[first : first + len(nodes)])
        starts |= zip(inside, [low + instant, *(low + (high - low) * weights.cumsum()[:-1]).tolist()], strict=True)
    return Timetable(starts, acting, instant)
