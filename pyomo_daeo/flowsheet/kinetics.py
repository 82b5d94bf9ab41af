"""Reactions that run at a given rate in a vessel."""

from collections.abc import Mapping
from typing import Any

from pyomo_daeo import ModelError
from pyomo_daeo.flowsheet.unit import names_in, specify, time_of


def add_kinetics(b: Any, kinetics: Any) -> dict[str, dict[str, float]]:
    """Add the specification `<name>_rate` for each reaction, and return each one's coefficients by that name.

    The energy balance needs no term for them, since enthalpies include the heats of formation.
    """
    is_pairs = isinstance(kinetics, Mapping) and all(
        isinstance(entry, tuple | list) and len(entry) == 2 for entry in kinetics.values()
    )
    if not is_pairs:
        raise ModelError(
            f"kinetics of '{b.name}' must give each reaction's coefficients and rate, such as "
            "{'cracking': ({'A': -1, 'B': 2}, rule)}."
        )
    found = {}
    for name in names_in(b, "kinetics", kinetics):
        reaction, rate = kinetics[name]
        found[f"{name}_rate"] = b.mixture._definition.slow_reaction(reaction, f"'{name}' in '{b.name}'")
        specify(b, f"{name}_rate", rate, time_of(b))
    return found
