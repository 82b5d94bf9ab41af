"""Antoine and Henry constants, each checked against data from elsewhere."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pyomo_daeo.errors import ModelError, require, warn
from pyomo_daeo.thermo.database.compounds import Compound, measured
from pyomo_daeo.thermo.models.pure import REFERENCE_TEMPERATURE, Antoine, Henry

chemicals, thermo = require("chemicals", "database"), require("thermo", "database")
IPDB = require("thermo.interaction_parameters", "database").IPDB

BY_HAND = "Pass your own values to Mixture(...), or choose another model."
ATMOSPHERE = 101325.0
# Fits to evaluated data over the whole liquid range, the best first.
_REFERENCES = ("IAPWS_PSAT", "HEOS_FIT", "WAGNER_MCGARRY", "WAGNER_POLING", "DIPPR_PERRY_8E", "VDI_PPDS")
PRESSURE_TOLERANCE = 0.2  # in ln P, which is about 5 K at a boiling point; sound sources differ by less
EXTRAPOLATION_TOLERANCE = 0.005  # more, for each K beyond a row's range
LEAST_RANGE = 10.0  # K; some rows give one temperature alone
HOTTEST_GAS = 310.0  # K; what has a lower critical point is a gas at room temperature, or within a few K of it
WATER = "7732-18-5"
MEASURED_RANGE = (273.15, 353.15)  # K; above it the solubility of most gases in water turns to rise


def curves(compounds: list[Compound]) -> list[Antoine | Henry]:
    """A gas obeys Henry's law if it is supercritical where another component boils."""
    hottest = min(HOTTEST_GAS, max(chemicals.Tb(each.cas) or 0.0 for each in compounds))
    solvents = [each for each in compounds if (chemicals.Tc(each.cas) or math.inf) >= hottest]
    found = [antoine(each) if each in solvents else henry(each, solvents) for each in compounds]
    gases = [
        f"{each.name!r} in {c._solvent!r}" for each, c in zip(compounds, found, strict=True) if isinstance(c, Henry)
    ]
    if gases and len(solvents) > 1:
        message = f"The Henry constant of {', and of '.join(gases)} serves for every liquid, so it is rough in others."
        warn(message)
    return found


def antoine(compound: Compound) -> Antoine:
    """Return the first row of the tables that passes its check, or else a fit to a reference curve."""
    correlation, faults = thermo.VaporPressure(CASRN=compound.cas), []
    references = [method for method in _REFERENCES if method in correlation.all_methods]
    for curve, source, others in _candidates(compound.cas, correlation, references):
        checks = list(_comparisons(curve, compound.cas, correlation, others))
        if agreeing := [what for what, agrees in checks if agrees]:
            compound.sources["vapor_pressure"] = f"{source}; agrees with {agreeing[0]}"
            return curve
        if not checks:
            compound.sources["vapor_pressure"] = f"{source}; unchecked"
            message = f"The database has nothing to check the vapour pressure of {compound} against."
            warn(message)
            return curve
        faults.append(f"those from {source} contradict {checks[0][0]}")
    reason = f": {', and '.join(faults)}" if faults else ""
    raise ModelError(f"The database has no sound Antoine constants for {compound}{reason}. {BY_HAND}")


def _candidates(cas: str, correlation: Any, references: list[str]) -> Iterator[tuple[Antoine, str, list[str]]]:
    """Yield curves with their sources, and the reference curves that are independent of them."""
    tables = chemicals.vapor_pressure
    for table, scale, source in (
        (tables.Psat_data_AntoinePoling, 1.0, "Poling et al."),
        (tables.Psat_data_Landolt_Antoine, math.log10(math.e), "Landolt-Börnstein"),
    ):
        if cas in table.index:
            A, B, C, *ends = table.loc[cas, ["A", "B", "C", "Tmin", "Tmax"]].to_numpy(dtype=float).tolist()
            margin = max(0.0, LEAST_RANGE - abs(ends[1] - ends[0])) / 2
            if np.isfinite([A, B, C, *ends]).all() and B > 0 and min(ends) - margin > max(0, -C):
                yield Antoine(A * scale, B * scale, C, (min(ends) - margin, max(ends) + margin)), source, references
    for method in references:
        lowest, highest = correlation.T_limits[method]
        T = np.linspace(lowest, highest, 200)
        log_P = np.log10([max(correlation.calculate(each, method), 1e-300) for each in T.tolist()])
        if (usual := (log_P > 3) & (log_P < 6)).sum() > 10:
            T, log_P = T[usual], log_P[usual]
            # (log P)(T + C) = A T + A C - B is linear in A, C and A C - B.
            A, C, rest = np.linalg.lstsq(np.column_stack([T, -log_P, np.ones(len(T))]), T * log_P, rcond=None)[0]
            others = [each for each in references if each != method]
            yield Antoine(A, A * C - rest, C, (T[0], T[-1])), f"a fit to {method}", others


def _comparisons(curve: Antoine, cas: str, correlation: Any, references: list[str]) -> Iterator[tuple[str, bool]]:
    """Compare with each reference curve where both hold. Only without one, compare with boiling points."""
    lowest, highest = curve._range
    is_compared = False
    for method in references:
        T = np.linspace(max(lowest, correlation.T_limits[method][0]), min(highest, correlation.T_limits[method][1]), 7)
        pressures = [(each, correlation.calculate(each, method)) for each in T.tolist()] if T[0] < T[-1] else []
        if misfits := [abs(curve._log_pressure(each) - math.log(P)) for each, P in pressures if P > 1e3]:
            is_compared = True
            yield method, max(misfits) < PRESSURE_TOLERANCE
    for boiling, method in () if is_compared else measured("Tb", cas):
        allowed = PRESSURE_TOLERANCE + EXTRAPOLATION_TOLERANCE * max(0, lowest - boiling, boiling - highest)
        agrees = boiling > curve._pole and abs(curve._log_pressure(boiling) - math.log(ATMOSPHERE)) < allowed
        yield f"the boiling point of {boiling:.1f} K ({method})", agrees


def henry(gas: Compound, solvents: list[Compound]) -> Henry:
    """Take Sander's constants in water, and else the tangent to a curve predicted by Peng-Robinson."""
    tables = {"Sander T dep": "Sander's compilation", "PRTranslated Henry Best": "a prediction by Peng-Robinson"}
    for table, source in tables.items():
        for solvent in sorted(solvents, key=lambda each: each.cas != WATER):
            if row := IPDB.tables[table].get(f"{gas.cas} {solvent.cas}"):
                gas.sources["vapor_pressure"] = f"Henry constant in {solvent.name}, from {source}"
                if table == "Sander T dep":
                    return _checked_in_water(gas, Henry(row["A"], row["B"], MEASURED_RANGE, solvent.name))
                T = min(REFERENCE_TEMPERATURE, chemicals.Tb(solvent.cas) or math.inf)
                value = row["A"] + row["B"] / T + row["C"] * math.log(T) + row["D"] * T + row["E"] / T**2
                B = row["B"] - row["C"] * T - row["D"] * T**2 + 2 * row["E"] / T
                return Henry(value - B / T, B, (0.85 * T, 1.15 * T), solvent.name)
    names = [each.name for each in solvents]
    raise ModelError(
        f"{gas} is a supercritical gas, and the database has no Henry constant for it in any of {names}. "
        "Pass your own Henry(A, B) to Mixture(...), or choose a cubic equation."
    )


def _checked_in_water(gas: Compound, curve: Henry) -> Henry:
    """Sander lists constants at 298.15 K apart from those with a slope. Measurements scatter by a factor of 2."""
    if row := IPDB.tables["Sander Const"].get(f"{gas.cas} {WATER}"):
        if not abs(curve._log_pressure(REFERENCE_TEMPERATURE) - row["A"]) < math.log(2):
            raise ModelError(f"The database's Henry constants for {gas} contradict each other. {BY_HAND}")
        gas.sources["vapor_pressure"] += "; agrees with its values at 298.15 K"
    return curve
