"""Material of a given composition, temperature and pressure, outside the plant."""

from typing import Any

import pyomo.environ as pyo

from pyomo_daeo import EquilibriumBlock
from pyomo_daeo.flowsheet.unit import SPECIFICATION, components_of, specify, time_of
from pyomo_daeo.thermo.checks import amounts


def add_supply(b: Any, composition: Any, temperature: Any) -> None:
    """Add `composition`, its `mole_frac_comp`, `temperature`, and `eq`: one mol of it at the block's `pressure`.

    It has not reacted yet, so the heat of any reaction shows in the vessel that it enters.
    """
    time, components = time_of(b), components_of(b)
    if callable(composition):
        specify(b, "composition", composition, time, components)
    else:
        b.composition = pyo.Var(time, components, doc=SPECIFICATION)
        for c, part in zip(components, amounts(f"composition of '{b.name}'", composition, components), strict=True):
            b.composition[:, c].fix(float(part))

    @b.Expression(time, components)
    def mole_frac_comp(b: Any, t: Any, c: str) -> Any:
        return b.composition[t, c] / sum(b.composition[t, k] for k in components)

    specify(b, "temperature", temperature, time, low=0)
    unreacted = b.mixture.without_reactions()
    b.eq = EquilibriumBlock(
        time, mixture=unreacted, amounts=b.mole_frac_comp, temperature=b.temperature, pressure=b.pressure
    )
