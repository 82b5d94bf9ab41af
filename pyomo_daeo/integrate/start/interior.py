"""A guess for a root within the unknowns' bounds, from an interior-point method that never leaves them."""

import casadi as ca
import numpy as np

from pyomo_daeo.graph.symbols import column
from pyomo_daeo.integrate.start.stage import Stage

MAX_ITERATIONS = 300
_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
    "ipopt": {"print_level": 0, "sb": "yes", "option_file_name": "", "max_iter": MAX_ITERATIONS, "tol": 1e-10},
}


def interior_guess(stage: Stage, point: np.ndarray) -> np.ndarray:
    """Where Ipopt ends on the stage's relations, with the criteria as they are."""
    others, point = np.setdiff1d(np.arange(len(point)), stage.plain_places), point.copy()
    problem = {
        "x": stage.symbols[stage.plain_places.tolist()],
        "p": column([stage.symbols[place] for place in others.tolist()]),
        "g": ca.densify(column([relation.residual for relation in stage.relations])),
    }
    lower, upper = zip(*((unknown.lower, unknown.upper) for unknown in stage.plain), strict=True)
    solver = ca.nlpsol("root", "ipopt", problem, _OPTIONS)
    found = solver(x0=point[stage.plain_places], p=point[others], lbx=lower, ubx=upper, lbg=0, ubg=0)
    point[stage.plain_places] = found["x"].full().ravel()
    return point
