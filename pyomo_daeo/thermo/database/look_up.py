"""The arguments of a `Mixture`, from its components' names."""

from typing import Any, NamedTuple

from pyomo_daeo.errors import ModelError
from pyomo_daeo.thermo.chemistry.reactions import stoichiometry
from pyomo_daeo.thermo.database import caloric, volatility
from pyomo_daeo.thermo.database.compounds import Compound, identify
from pyomo_daeo.thermo.database.tables import Tables
from pyomo_daeo.thermo.models.model import MODELS, GibbsModel
from pyomo_daeo.thermo.models.pure import Henry

GAS_ALONE = "IdealGas"


class Found(NamedTuple):
    arguments: dict[str, Any]
    heat_capacity_ranges: list[tuple[float, float]]
    sources: dict[str, dict[str, str]]


def look_up(components: tuple[str, ...], model: Any, reactions: Any, solids: Any) -> Found:
    chosen, compounds = _model(model), identify(components)
    reactions = list(reactions) if hasattr(reactions, "__next__") else reactions
    arguments: dict[str, Any] = {"reactions": reactions, "solids": solids}
    if reactions is not None:
        arguments["formation"] = _formation(compounds, reactions, solids)
    if chosen is not None:
        is_gas = [False] * len(compounds)
        if chosen._argument == "liquid":
            arguments["vapor_pressure"] = curves = volatility.curves(compounds)
            is_gas = [isinstance(curve, Henry) for curve in curves]
        arguments[chosen._argument] = chosen._from_tables(Tables(compounds, is_gas))
    capacities = [caloric.heat_capacity(each, reactions is not None) for each in compounds]
    ranges = []
    if complete := all(capacities) and [each for each in capacities if each]:
        arguments["heat_capacity"], ranges = map(list, zip(*complete, strict=True))
    elif reactions is not None:
        lacking = next(each for each, found in zip(compounds, capacities, strict=True) if not found)
        raise ModelError(f"The database has no sound heat capacity for {lacking}. {volatility.BY_HAND}")
    return Found(arguments, ranges, {each.name: each.sources for each in compounds})


def _model(model: Any) -> type[GibbsModel] | None:
    key = "".join(filter(str.isalpha, model.__name__ if isinstance(model, type) else str(model))).lower()
    known = [each for each in MODELS if each._is_tabulated]
    chosen = next((each for each in known if key and key in (each.__name__.lower(), each._nickname.lower())), None)
    if chosen is None and key != GAS_ALONE.lower():
        raise ModelError(f"Unknown model {model!r}; choose one of {[*(each.__name__ for each in known), GAS_ALONE]}.")
    return chosen


def _formation(compounds: list[Compound], reactions: Any, solids: Any) -> list:
    """Check the reactions against the formulas. A component that is in none needs no data."""
    others = [getattr(solid, "name", "") for solid in solids] if isinstance(solids, list | tuple) else []
    rows = stoichiometry(reactions, [*(c.name for c in compounds), *others], {c.name: c.atoms for c in compounds})
    return [caloric.formation(each) if any(row[i] for row in rows) else None for i, each in enumerate(compounds)]
