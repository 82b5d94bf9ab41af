"""Random Gibbs models of every built-in kind."""

import numpy as np

from phase_cases import CONDENSATE
from pyomo_daeo.thermo import NRTL, SRK, UNIFAC, UNIQUAC, Mixture, PengRobinson, Wilson

T = 290.0
GROUPS = [{16: 1}, {1: 1, 2: 1, 14: 1}, {9: 6}, {1: 1, 18: 1}, {1: 2, 2: 4}, {40: 1}]


def random_search(model, size, random):
    """With strong interactions of both signs."""
    pairs, names = random.uniform(-1, 1, (size, size)) * (1 - np.eye(size)), list("abcdef"[:size])
    if model in (PengRobinson, SRK):
        _, Tc, Pc, omega, _ = zip(*(CONDENSATE[i] for i in random.choice(15, size, replace=False)), strict=True)
        return Mixture(names, fluid=model(Tc, Pc, omega, 0.2 * (pairs + pairs.T)))._system().searches[-1]
    arguments = {
        NRTL: {"b": T * (3 * pairs + 2 * abs(pairs)), "alpha": random.uniform(0.1, 0.5, (size, size))},
        UNIQUAC: {"r": random.uniform(1, 8, size), "q": random.uniform(1, 7, size), "a": 1.5 * pairs - abs(pairs)},
        Wilson: {"a": 3 * pairs},
        UNIFAC: {"groups": list(random.choice(GROUPS, size, replace=False))},
    }
    return Mixture(names, liquid=model(**arguments[model]))._system().searches[-1]
