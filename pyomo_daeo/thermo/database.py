"""Parameters from the tables of the chemicals and thermo packages.

Antoine constants and heat capacities are those of Poling et al., and otherwise Landolt-Börnstein's and a
fit to thermo's best correlation. Binary parameters are ChemSep's, and so are UNIQUAC's r and q, since
the binary parameters hold only with the values that they were fitted with.
"""

import math
import warnings
from functools import cache
from importlib import resources
from itertools import permutations
from typing import Any
from xml.etree import ElementTree

import numpy as np

from pyomo_daeo.errors import DaeoWarning, ModelError, require
from pyomo_daeo.thermo.models.model import MODELS
from pyomo_daeo.thermo.models.pure import REFERENCE_TEMPERATURE, Antoine, R

chemicals, thermo = require("chemicals", "database"), require("thermo", "database")
IPDB = require("thermo.interaction_parameters", "database").IPDB
_BY_HAND = "Pass your own values to Mixture(...), or choose another model."


def look_up(components: tuple[str, ...], model: Any) -> tuple[dict[str, Any], list[tuple[float, float]]]:
    """Return the keyword arguments of `Mixture`, and the ranges in which the heat capacities hold."""
    name = model.__name__ if isinstance(model, type) else str(model)
    key, known = "".join(filter(str.isalpha, name.lower())), [each for each in MODELS if each._is_tabulated]
    chosen = next((each for each in known if key and key in (each.__name__.lower(), each._nickname.lower())), None)
    if chosen is None:
        raise ModelError(f"Unknown model {model!r}; choose one of {[each.__name__ for each in known]}.")
    species = _identify(components)
    arguments: dict[str, Any] = {}
    if chosen._argument == "liquid":
        arguments["vapor_pressure"] = [_antoine(cas, name) for cas, name in species.items()]
    arguments[chosen._argument] = chosen._from_tables(Tables(species))
    capacities = [found for cas in species if (found := _heat_capacity(cas))]
    if len(capacities) < len(species):
        return arguments, []
    return {**arguments, "heat_capacity": [each[0] for each in capacities]}, [each[1] for each in capacities]


def _identify(components: tuple[str, ...]) -> dict[str, str]:
    """Return the user's names by CAS number."""
    species: dict[str, str] = {}
    for name in components:
        try:
            cas = chemicals.CAS_from_any(name) if name.strip() else None
        except ValueError:
            cas = None
        if cas is None:
            raise ModelError(f"Unknown component {name!r}; check its spelling, or give its CAS number.")
        if cas in species:
            raise ModelError(f"{species[cas]!r} and {name!r} are the same compound ({cas}); list it once.")
        species[cas] = name
    return species


class Tables:
    """What a model may ask about the `species`, which are the user's names by CAS number."""

    def __init__(self, species: dict[str, str]) -> None:
        self.species = species

    def constants(self, key: str) -> list[float]:
        return self._complete(key, [getattr(chemicals, key)(cas) for cas in self.species])

    def chemsep(self, key: str) -> list[float]:
        return [float(v) for v in self._complete(key, [_chemsep().get(cas, {}).get(key) for cas in self.species])]

    def liquid_volumes(self) -> list | None:
        volumes = [_liquid_volume(cas) for cas in self.species]
        return None if None in volumes else volumes

    def pairs(self, model: str, key: str) -> np.ndarray:
        matrix, missing = self._matrix(f"ChemSep {model}", f"{key}ij")
        if missing:
            raise ModelError(f"The database has no {model} parameters for {missing}. {_BY_HAND}")
        return matrix

    def kij(self, model: str, table: str) -> np.ndarray:
        matrix, missing = self._matrix(f"ChemSep {table}", "kij")
        if missing:
            warnings.warn(f"The database has no {model} kij for {missing}; using 0.", DaeoWarning, stacklevel=5)
        return matrix

    def _complete(self, what: str, values: list) -> list:
        if None in values:
            name = list(self.species.values())[values.index(None)]
            raise ModelError(f"The database has no {what} for {name!r}. {_BY_HAND}")
        return values

    def _matrix(self, table: str, key: str) -> tuple[np.ndarray, str]:
        """Return the matrix, with zeros for the pairs that the table lacks, and the names of those."""
        numbers, names = list(self.species), list(self.species.values())
        matrix, missing = np.zeros((len(names), len(names))), set()
        for i, j in permutations(range(len(names)), 2):
            if table in IPDB.tables and IPDB.has_ip_specific(table, [numbers[i], numbers[j]], key):
                matrix[i, j] = IPDB.get_ip_specific(table, [numbers[i], numbers[j]], key)
            else:
                missing.add((min(i, j), max(i, j)))
        return matrix, ", ".join(f"{names[i]!r} with {names[j]!r}" for i, j in sorted(missing))


@cache
def _chemsep() -> dict[str, dict[str, str]]:
    """Return ChemSep's pure-component data by CAS number."""
    files = (resources.files("chemicals") / "Misc").iterdir()
    sources = (file for file in files if file.name.startswith("ChemSep") and file.name.endswith(".xml"))
    compounds = (compound for source in sources for compound in ElementTree.fromstring(source.read_bytes()))
    rows = ({field.tag: field.get("value", "") for field in compound} for compound in compounds)
    return {row["CAS"]: row for row in rows if "CAS" in row}


def _antoine(cas: str, name: str) -> Antoine:
    tables = chemicals.vapor_pressure
    for table, base in ((tables.Psat_data_AntoinePoling, 10), (tables.Psat_data_Landolt_Antoine, math.e)):
        if cas in table.index:
            row, scale = table.loc[cas], math.log10(base)
            return Antoine(row["A"] * scale, row["B"] * scale, row["C"], (row["Tmin"], row["Tmax"]))
    raise ModelError(f"The database has no Antoine constants for {name!r}. {_BY_HAND}")


def _heat_capacity(cas: str) -> tuple[np.ndarray, tuple[float, float]] | None:
    table = chemicals.heat_capacity.Cp_data_Poling
    if cas in table.index:
        row = table.loc[cas, ["Tmin", "Tmax", "a0", "a1", "a2", "a3", "a4"]].to_numpy(dtype=float)
        if np.isfinite(row).all():
            return R * row[2:], (row[0], row[1])
    correlation = thermo.HeatCapacityGas(CASRN=cas)
    if correlation.method is None:
        return None
    lowest, highest = np.clip(correlation.T_limits[correlation.method], 200, 1000)
    if not lowest < highest:
        return None
    temperatures = np.linspace(lowest, highest, 30)
    fit = np.polynomial.Polynomial.fit(temperatures, [correlation(T) for T in temperatures], 5)
    return fit.convert().coef, (lowest, highest)


def _liquid_volume(cas: str) -> float | None:
    """Return the molar volume at 298.15 K, or at the normal boiling point if that is lower."""
    boiling = chemicals.Tb(cas)
    critical = {key: getattr(chemicals, key)(cas) for key in ("Tc", "Pc", "Vc", "Zc", "omega")}
    correlation = thermo.VolumeLiquid(CASRN=cas, MW=chemicals.MW(cas), Tb=boiling, **critical)
    return correlation.T_dependent_property(min(REFERENCE_TEMPERATURE, boiling or math.inf))
