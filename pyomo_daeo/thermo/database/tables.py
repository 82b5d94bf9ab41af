"""What the Gibbs models take from the tables.

Binary parameters are ChemSep's, and so are UNIQUAC's r and q, since the binary parameters hold only with the
values that they were fitted with. A Henry gas needs none: without them it is neutral to its solvents.
"""

import math
from collections import Counter
from functools import cache
from importlib import resources
from itertools import permutations, product
from typing import Any
from xml.etree import ElementTree

import numpy as np

from pyomo_daeo.errors import ModelError, require, warn
from pyomo_daeo.thermo.database.compounds import Compound, chemicals, measured
from pyomo_daeo.thermo.database.volatility import ATMOSPHERE, BY_HAND, IPDB, thermo
from pyomo_daeo.thermo.models.pure import REFERENCE_TEMPERATURE

# In ln P at the boiling point, which is about 3% of it. Corresponding states are rough for polar compounds.
CRITICAL_TOLERANCE = 0.35
CONSENSUS = {"Tc": 0.02, "Pc": 0.1, "omega": 0.1}  # how far from the median of the sources a value is an outlier


class Tables:
    """The data of some `compounds`, of which those flagged `is_gas` obey Henry's law."""

    def __init__(self, compounds: list[Compound], is_gas: list[bool]) -> None:
        self._compounds, self._is_gas = compounds, is_gas

    def critical_constants(self) -> tuple[tuple[float, ...], ...]:
        """Return Tc, Pc and omega."""
        return tuple(zip(*map(_critical_constants, self._compounds), strict=True))

    def uniquac_sizes(self, key: str) -> list[float]:
        rows = zip(self._compounds, self._is_gas, strict=True)
        sizes = [_chemsep().get(each.cas, {}).get(f"Uniquac{key}", is_gas or None) for each, is_gas in rows]
        if None in sizes:
            raise ModelError(f"The database has no UNIQUAC r and q for {self._compounds[sizes.index(None)]}. {BY_HAND}")
        return [float(size) for size in sizes if size]

    def unifac_groups(self) -> list[dict[int, int] | None]:
        return [None if is_gas else _groups(each) for each, is_gas in zip(self._compounds, self._is_gas, strict=True)]

    def liquid_volumes(self) -> list | None:
        volumes = [_liquid_volume(each) for each in self._compounds]
        return None if None in volumes else volumes

    def pairs(self, model: str, key: str) -> np.ndarray:
        matrix, missing = self._matrix(f"ChemSep {model}", f"{key}ij")
        if missing:
            raise ModelError(f"The database has no {model} parameters for {missing}. {BY_HAND}")
        return matrix

    def kij(self, model: str, table: str) -> np.ndarray:
        matrix, missing = self._matrix(f"ChemSep {table}", "kij")
        if missing:
            warn(f"The database has no {model} kij for {missing}; using 0.")
        return matrix

    def _matrix(self, table: str, key: str) -> tuple[np.ndarray, str]:
        """Return the matrix, with zeros for the pairs that the table lacks, and the names of those."""
        compounds = self._compounds
        matrix, missing = np.zeros((len(compounds), len(compounds))), set()
        for i, j in permutations(range(len(compounds)), 2):
            pair = [compounds[i].cas, compounds[j].cas]
            if table in IPDB.tables and IPDB.has_ip_specific(table, pair, key):
                matrix[i, j] = IPDB.get_ip_specific(table, pair, key)
                compounds[i].sources["interactions"] = table
            elif not (self._is_gas[i] or self._is_gas[j]):
                missing.add((min(i, j), max(i, j)))
        return matrix, ", ".join(f"{compounds[i].name!r} with {compounds[j].name!r}" for i, j in sorted(missing))


def _critical_constants(compound: Compound) -> tuple[float, float, float]:
    """Return the first Tc, Pc and omega that together give a measured boiling point."""
    choices = [_ranked(key, compound, tolerance) for key, tolerance in CONSENSUS.items()]
    boiling = measured("Tb", compound.cas)
    triple_pressure = chemicals.Pt(compound.cas) or 0.0  # above an atmosphere, what is listed is a sublimation
    for (Tc, first), (Pc, second), (omega, third) in product(*choices):
        pressures = (chemicals.Lee_Kesler(Tb, Tc, Pc, omega) if Tb < Tc else math.inf for Tb, _ in boiling)
        agrees = any(abs(math.log(P / ATMOSPHERE + 1e-300)) < CRITICAL_TOLERANCE for P in pressures)
        if agrees or not boiling or triple_pressure > ATMOSPHERE:
            check = "they give the boiling point" if agrees else "unchecked"
            compound.sources["critical_constants"] = f"Tc from {first}, Pc from {second}, omega from {third}; {check}"
            return Tc, Pc, omega
    raise ModelError(
        f"The database's critical constants of {compound} contradict its boiling point, {boiling[0][0]:g} K. {BY_HAND}"
    )


def _ranked(key: str, compound: Compound, tolerance: float) -> list[tuple[float, str]]:
    """Return the measured values, first those that most sources support. An estimate serves only where none is."""
    values, methods = measured(key, compound.cas), getattr(chemicals, f"{key}_methods")(compound.cas)
    if not methods:
        raise ModelError(f"The database has no {key} for {compound}. {BY_HAND}")
    values = values or [(getattr(chemicals, key)(compound.cas), methods[0])]
    median = float(np.median([value for value, _ in values]))
    return sorted(values, key=lambda row: len(values) > 2 and abs(row[0] - median) > tolerance * max(1, median))


def _groups(compound: Compound) -> dict[int, int]:
    unifac = require("thermo.unifac", "database")
    groups, atoms = unifac.UNIFAC_group_assignment_DDBST(compound.cas, "UNIFAC"), Counter[str]()
    if not groups:
        raise ModelError(f"The database has no UNIFAC groups for {compound}. {BY_HAND}")
    for number, count in groups.items():
        atoms.update({symbol: count * each for symbol, each in (unifac.UFSG[number].atoms or {}).items()})
    if atoms != Counter(compound.atoms):
        raise ModelError(f"The database's UNIFAC groups of {compound}, {groups}, contradict its formula. {BY_HAND}")
    compound.sources["groups"] = f"{groups} from DDBST; they add up to the formula"
    return groups


@cache
def _chemsep() -> dict[str, dict[str, Any]]:
    """Return ChemSep's pure-component data by CAS number."""
    files = (resources.files("chemicals") / "Misc").iterdir()
    sources = (file for file in files if file.name.startswith("ChemSep") and file.name.endswith(".xml"))
    compounds = (compound for source in sources for compound in ElementTree.fromstring(source.read_bytes()))
    rows = ({field.tag: field.get("value", "") for field in compound} for compound in compounds)
    return {row["CAS"]: row for row in rows if "CAS" in row}


def _liquid_volume(compound: Compound) -> float | None:
    """Return the molar volume at 298.15 K, or at the normal boiling point if that is lower."""
    cas, boiling = compound.cas, chemicals.Tb(compound.cas)
    critical = {key: getattr(chemicals, key)(cas) for key in ("Tc", "Pc", "Vc", "Zc", "omega")}
    correlation = thermo.VolumeLiquid(CASRN=cas, MW=chemicals.MW(cas), Tb=boiling, **critical)
    if (volume := correlation.T_dependent_property(min(REFERENCE_TEMPERATURE, boiling or math.inf))) is not None:
        compound.sources["molar_volume"] = correlation.method
    return volume
