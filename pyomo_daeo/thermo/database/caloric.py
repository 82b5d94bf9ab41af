"""Heat capacities and data of formation, each checked against data from elsewhere."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pyomo_daeo.errors import ModelError, require
from pyomo_daeo.thermo.database.compounds import Compound, measured
from pyomo_daeo.thermo.models.pure import REFERENCE_TEMPERATURE, Formation, R

chemicals, thermo = require("chemicals", "database"), require("thermo", "database")

Polynomial = tuple[np.ndarray, tuple[float, float]]  # and the range in which it holds

_CURVES = ("TRCIG", "WEBBOOK_SHOMATE", "JANAF", "HEOS_FIT", "POLING_POLY", "JOBACK")  # the widest ranges first
_AT_ROOM_TEMPERATURE = ("CRCSTD", "POLING_CONST")
CAPACITY_TOLERANCE = 0.05  # relative; a group estimate gets four times as much
ENTHALPY_TOLERANCE, ENTROPY_TOLERANCE = 5e3, 10.0  # J/mol and J/(mol K); sound sources differ by less


def heat_capacity(compound: Compound, is_reacting: bool) -> Polynomial | None:
    """Return the first that another source confirms, or that stands alone. Reactions get a range for flames."""
    correlation = thermo.HeatCapacityGas(CASRN=compound.cas)
    methods = [each for each in (*_CURVES, *_AT_ROOM_TEMPERATURE) if each in correlation.all_methods]
    for (coefficients, ends), method in _capacities(compound.cas, correlation, methods, is_reacting):
        verdicts = {other: _agrees((coefficients, ends), method, correlation, other) for other in methods}
        verdicts = {other: verdict for other, verdict in verdicts.items() if verdict is not None and other != method}
        if len(verdicts) > 1 or (method != "JOBACK" and not any(verdicts.values())):
            verdicts.pop("JOBACK", None)  # an estimate neither outvotes nor refutes data
        if not verdicts or any(verdicts.values()):
            check = next((f"agrees with {other}" for other, agrees in verdicts.items() if agrees), "unchecked")
            compound.sources["heat_capacity"] = f"{method}; {check}"
            return coefficients, ends
    return None


def _capacities(cas: str, correlation: Any, methods: list[str], is_reacting: bool) -> Iterator[tuple[Polynomial, str]]:
    curves = [method for method in methods if method in _CURVES]
    for method in (
        curves if is_reacting else sorted(curves, key=lambda method: (method != "POLING_POLY", method != "HEOS_FIT"))
    ):
        if method == "POLING_POLY":
            row = chemicals.heat_capacity.Cp_data_Poling.loc[cas, ["Tmin", "Tmax", "a0", "a1", "a2", "a3", "a4"]]
            if np.isfinite(row := row.to_numpy(dtype=float)).all():
                yield (R * row[2:], (row[0], row[1])), method
            elif np.isfinite(row[2:]).all() and not row[3:].any():  # a noble gas
                yield (R * row[2:3], (0.0, np.inf)), method
            continue
        lowest, highest = np.clip(correlation.T_limits[method], 200, 3000 if is_reacting else 1000)
        if lowest < highest:
            T = np.geomspace(lowest, highest, 60)
            values = [correlation.calculate(each, method) for each in T.tolist()]
            yield (
                (np.polynomial.Polynomial.fit(T, values, 7 if highest > 1000 else 5).convert().coef, (lowest, highest)),
                method,
            )


def _agrees(polynomial: Polynomial, source: str, correlation: Any, method: str) -> bool | None:
    """Compare between 298 and 600 K. None if the two have no temperature in common."""
    (coefficients, ends), (lowest, highest) = polynomial, correlation.T_limits[method]
    temperatures = (REFERENCE_TEMPERATURE,) if method in _AT_ROOM_TEMPERATURE else (300.0, 450.0, 600.0)
    common = [T for T in temperatures if max(lowest, ends[0]) <= T <= min(highest, ends[1])]
    ratios = [np.polynomial.polynomial.polyval(T, coefficients) / correlation.calculate(T, method) for T in common]
    tolerance = CAPACITY_TOLERANCE * (4 if "JOBACK" in (source, method) else 1)
    return all(abs(ratio - 1) < tolerance for ratio in ratios) if ratios else None


def formation(compound: Compound) -> Formation:
    """From the ideal gas's enthalpy of formation, and its entropy less that of the elements."""
    enthalpy, first = _confirmed("Hfg", compound, "enthalpy of formation", ENTHALPY_TOLERANCE)
    entropy, second = _confirmed("S0g", compound, "entropy", ENTROPY_TOLERANCE)
    for symbol, count in compound.atoms.items():
        if symbol not in chemicals.periodic_table or (element := chemicals.periodic_table[symbol]).S0 is None:
            raise ModelError(f"The database has no entropy of {symbol}, which {compound} needs for its reactions.")
        entropy -= count * element.S0 / (1 if element.CAS_standard == element.CAS else 2)  # of H2, not of H
    compound.sources["formation"] = f"enthalpy from {first}; entropy from {second}"
    return Formation(enthalpy, enthalpy - REFERENCE_TEMPERATURE * entropy)


def _confirmed(key: str, compound: Compound, what: str, tolerance: float) -> tuple[float, str]:
    """Return the first value that a second source confirms, or the only one."""
    values = measured(key, compound.cas)
    for value, method in values:
        if others := [other for near, other in values if other != method and abs(near - value) <= tolerance]:
            return value, f"{method}, which agrees with {others[0]}"
    if len(values) == 1:
        return values[0][0], f"{values[0][1]}, unchecked"
    found = f", only the conflicting {values}" if values else ""
    raise ModelError(f"The database has no sound {what} for {compound}{found}. Pass formation= to Mixture(...).")
