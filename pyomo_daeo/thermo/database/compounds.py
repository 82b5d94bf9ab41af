"""The compound that a name means. A name that could mean several is refused, with the candidates."""

import re
from typing import Any, NamedTuple

from pyomo_daeo.errors import ModelError, require

chemicals = require("chemicals", "database")

_ESTIMATES = {"JOBACK", "WILSON_JASPERSON", "FEDORS", "ACENTRIC_DEFINITION"}
_LOCANTS = ("1-", "2-", "3-", "4-", "o-", "m-", "p-", "1,1-", "1,2-", "1,3-", "1,4-", "cis-", "trans-")
_FORMULA = re.compile(r"([A-Z][a-z]?\d*|\(|\)\d*)+")
_MAX_LISTED = 8


class Compound(NamedTuple):
    """`name` is the user's. `sources` collects where each of its data came from."""

    name: str
    cas: str
    atoms: dict[str, float]
    sources: dict[str, str]

    def __str__(self) -> str:
        return f"{self.name!r} ({self.sources['compound']}, CAS {self.cas})"


def measured(key: str, cas: str) -> list[tuple[float, str]]:
    """Return the values of a constant of `chemicals`, such as Tb, with their sources. Estimates are left out."""
    methods = [method for method in getattr(chemicals, f"{key}_methods")(cas) if method not in _ESTIMATES]
    return [(getattr(chemicals, key)(cas, method=method), method) for method in methods]


def identify(names: tuple[str, ...]) -> list[Compound]:
    compounds: dict[str, Compound] = {}
    for name in names:
        found = _only_reading(name)
        if found.CASs in compounds:
            other = compounds[found.CASs].name
            raise ModelError(f"{other!r} and {name!r} are the same compound ({found.CASs}); list it once.")
        sources = {"compound": found.common_name, "CAS": found.CASs, "formula": found.formula}
        compounds[found.CASs] = Compound(name, found.CASs, chemicals.simple_formula_parser(found.formula), sources)
    return list(compounds.values())


def _only_reading(name: str) -> Any:
    readings = list({each.CASs: each for each in _readings(name.strip()) if each}.values())
    if not readings:
        raise ModelError(f"Unknown component {name!r}; check its spelling, or give its CAS number.")
    if readings[0].charge:
        raise ModelError(
            f"{name!r} would be the ion {readings[0].formula}; give a neutral compound's name or CAS number."
        )
    if len(readings) > 1:
        readings.sort(key=lambda each: -len(measured("Tc", each.CASs)))  # the best known first
        listed = ", ".join(f"{each.common_name} ({each.CASs})" for each in readings[:_MAX_LISTED])
        more = f" or {len(readings) - _MAX_LISTED} more" * (len(readings) > _MAX_LISTED)
        raise ModelError(f"{name!r} could be {listed}{more}; give the full name or the CAS number.")
    return readings[0]


def _readings(text: str) -> list:
    if not text or text.isdigit():  # chemicals would take it for an atomic number
        return []
    if _FORMULA.fullmatch(text) and (readings := _formula_readings(text)):
        return readings
    try:
        found = chemicals.search_chemical(text)
    except ValueError:
        return []
    if found.common_name.lower() == text.lower():
        return [found]
    # By custom "butanol" is 1-butanol, but "xylene" is none of the three.
    places = {each: _index().search_name(each + text.lower(), autoload=False) for each in _LOCANTS}
    isomers = [each for each in places.values() if each and each.formula == found.formula]
    return [found] if places["1-"] and found.CASs == places["1-"].CASs else [found, *isomers]


def _formula_readings(text: str) -> list:
    try:
        atoms = chemicals.nested_formula_parser(text)
    except ValueError:
        return []
    index, formula = _index(), chemicals.atoms_to_Hill(atoms)
    index.finish_loading()
    isomers = [each for each in index.CAS_index.values() if each.formula == formula and not each.charge]
    named, symbols = index.search_name(text.lower()), re.findall(r"[A-Z][a-z]?", text)
    is_structural = len(set(symbols)) < len(symbols) or "(" in text
    if is_structural and named and named.formula == formula:
        return [named]  # C2H5OH, if the tables know it so
    if len(isomers) > 1 and sum(atoms.values()) <= 3:  # H2 is not orthohydrogen, nor HCN the fleeting HNC
        isomers = [each for each in isomers if measured("Tc", each.CASs)] or isomers
    return isomers and [*isomers, named, is_structural and index.search_smiles(text)]


def _index() -> Any:
    return chemicals.identifiers.get_pubchem_db()
