"""Parameters from the tables of the chemicals and thermo packages.

Antoine constants and heat capacities are those of Poling et al., and otherwise Landolt-Börnstein's and a
fit to thermo's best correlation. Binary parameters are ChemSep's, and so are UNIQUAC's r and q, since
the binary parameters hold only with the values that they were fitted with.
"""

import math
import warnings
from functools import cache
from importlib import resources
from itertools import combinations, permutations
from typing import Any
from xml.etree import ElementTree

import numpy as np

from pyomo_daeo.errors import DaeoWarning, ModelError
from pyomo_daeo.thermo.models.activity import NRTL, UNIQUAC, ActivityModel, IdealSolution, Wilson
from pyomo_daeo.thermo.models.cubic import SRK, CubicEquation, PengRobinson
from pyomo_daeo.thermo.models.pure import REFERENCE_TEMPERATURE, Antoine, R

try:
    import chemicals
    import thermo
    from thermo.interaction_parameters import IPDB
except ImportError as error:
    raise ImportError("from_database needs chemicals and thermo: install pyomo-daeo[database].") from error

_MODELS: dict[str, type] = {
    "nrtl": NRTL,
    "uniquac": UNIQUAC,
    "wilson": Wilson,
    "idealsolution": IdealSolution,
    "ideal": IdealSolution,
    "pengrobinson": PengRobinson,
    "pr": PengRobinson,
    "srk": SRK,
}
_BY_HAND = "Pass your own values to Mixture(...), or choose another model."


def look_up(components: tuple[str, ...], model: Any) -> tuple[dict[str, Any], list[tuple[float, float]]]:
    """Return the keyword arguments of `Mixture`, and the ranges in which the heat capacities hold."""
    name = model.__name__ if isinstance(model, type) else str(model)
    chosen = _MODELS.get("".join(filter(str.isalpha, name.lower())))
    if chosen is None:
        names = list(dict.fromkeys(each.__name__ for each in _MODELS.values()))
        raise ModelError(f"Unknown model {model!r}; choose one of {names}.")
    species = _identify(components)
    arguments: dict[str, Any]
    if issubclass(chosen, CubicEquation):
        arguments = {"fluid": _cubic(chosen, species)}
    else:
        curves = [_antoine(cas, name) for cas, name in species.items()]
        arguments = {"liquid": _activity(chosen, species), "vapor_pressure": curves}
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


def _cubic(equation: type[CubicEquation], species: dict[str, str]) -> CubicEquation:
    constants = {}
    for key in ("Tc", "Pc", "omega"):
        constants[key] = [getattr(chemicals, key)(cas) for cas in species]
        if None in constants[key]:
            name = list(species.values())[constants[key].index(None)]
            raise ModelError(f"The database has no {key} for {name!r}. {_BY_HAND}")
    kij = None
    if equation is PengRobinson:
        kij, missing = _binary_matrix("ChemSep PR", "kij", species)
    else:  # those of Peng-Robinson do not carry over
        missing = _listed(list(combinations(species.values(), 2)))
    if missing:
        message = f"The database has no {equation.__name__} kij for {missing}; using 0."
        warnings.warn(message, DaeoWarning, stacklevel=4)
    return equation(kij=kij, **constants)


def _activity(model: type, species: dict[str, str]) -> ActivityModel:
    keys = {NRTL: ("b", "alpha"), Wilson: ("a", "b"), UNIQUAC: ("b",)}.get(model, ())
    arguments: dict[str, Any] = {}
    for key in keys:
        arguments[key], missing = _binary_matrix(f"ChemSep {model.__name__}", f"{key}ij", species)
        if missing:
            raise ModelError(f"The database has no {model.__name__} parameters for {missing}. {_BY_HAND}")
    if model is UNIQUAC:
        sizes = _uniquac_sizes()
        if unknown := [name for cas, name in species.items() if cas not in sizes]:
            raise ModelError(f"The database has no UNIQUAC r and q for {unknown}. {_BY_HAND}")
        arguments["r"], arguments["q"] = zip(*(sizes[cas] for cas in species), strict=True)
    volumes = [_liquid_volume(cas) for cas in species]
    return model(molar_volume=None if None in volumes else volumes, **arguments)


def _binary_matrix(table: str, key: str, species: dict[str, str]) -> tuple[np.ndarray, str]:
    """Return the matrix, with zeros for the pairs that the table lacks, and the names of those."""
    numbers, names = list(species), list(species.values())
    matrix, missing = np.zeros((len(species), len(species))), set()
    for i, j in permutations(range(len(species)), 2):
        if IPDB.has_ip_specific(table, [numbers[i], numbers[j]], key):
            matrix[i, j] = IPDB.get_ip_specific(table, [numbers[i], numbers[j]], key)
        else:
            missing.add((min(i, j), max(i, j)))
    return matrix, _listed([(names[i], names[j]) for i, j in sorted(missing)])


def _listed(pairs: list[tuple[str, str]]) -> str:
    return ", ".join(f"{first!r} with {second!r}" for first, second in pairs)


@cache
def _uniquac_sizes() -> dict[str, tuple[float, float]]:
    files = (resources.files("chemicals") / "Misc").iterdir()
    sizes = {}
    for source in (file for file in files if file.name.startswith("ChemSep") and file.name.endswith(".xml")):
        for compound in ElementTree.fromstring(source.read_bytes()):
            values = {field.tag: field.get("value", "") for field in compound}
            if {"CAS", "UniquacR", "UniquacQ"} <= values.keys():
                sizes[values["CAS"]] = (float(values["UniquacR"]), float(values["UniquacQ"]))
    return sizes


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
