"""Mixtures from the database, against measured facts."""

import numpy as np
import pytest
from scipy.optimize import brentq

from phase_cases import mixture
from pyomo_daeo.errors import DaeoWarning, ModelError
from pyomo_daeo.thermo import Mixture

pytestmark = pytest.mark.filterwarnings("error::pyomo_daeo.errors.DaeoWarning")


@pytest.mark.parametrize("model", ["NRTL", "UNIQUAC", "Wilson"])
def test_ethanol_and_water_form_their_azeotrope(model):
    """It is measured at 351.3 K and a mole fraction of 0.89 of ethanol."""
    mix = Mixture.from_database(["ethanol", "water"], model=model)

    def volatility(x):
        return np.subtract(*mix.fugacity_coefficients(T=351.3, P=101325, x=[x, 1 - x], phase="liquid"))

    x = brentq(volatility, 0.5, 0.99)
    assert x == pytest.approx(0.89, abs=0.03)
    assert [mix.flash(T=T, P=101325, n=[x, 1 - x]).phases[0].name for T in (351, 351.6)] == [
        "liquid1",
        "vapor",
    ]


def test_water_has_its_density_and_latent_heat():
    mix = Mixture.from_database(["water"])
    liquid, vapor = (mix.flash(T=T, P=101325, n=[1]) for T in (373.0, 373.4))
    assert [liquid.volume, vapor.enthalpy - liquid.enthalpy] == pytest.approx([18.07e-6, 40660], rel=0.02)


def test_the_binary_parameters_are_the_right_way_round():
    state = {"T": 330, "x": [0.9, 0.1]}
    found = Mixture.from_database(["water", "1-butanol"]).activity_coefficients(**state)
    assert found == pytest.approx(mixture("water_butanol").activity_coefficients(**state), rel=1e-9)


def test_compounds_outside_the_main_tables_get_the_fallbacks():
    """Acetonitrile boils at 354.8 K, with a latent heat of 29.8 kJ/mol."""
    mix = Mixture.from_database(["acetonitrile"], model="IdealSolution")
    with pytest.warns(DaeoWarning, match="outside the range"):
        mix.flash(T=900, P=1e5, n=[1])
    liquid, vapor = (mix._rough_flash(T, 101325, [1]) for T in (354, 356))
    assert [liquid.phases[0].name, vapor.phases[0].name] == ["liquid1", "vapor"]
    assert vapor.enthalpy - liquid.enthalpy == pytest.approx(29.8e3, rel=0.12)  # Clausius-Clapeyron is rough


def test_a_cubic_names_the_pairs_that_it_sets_to_zero():
    propane = Mixture.from_database(["methane", "propane"], model="PengRobinson")
    assert pytest.approx(9.98e5, rel=0.01) == propane.flash(T=300, V=1e-3, n={"propane": 1}).P
    with pytest.warns(DaeoWarning, match="'methane' with 'propane'"):
        Mixture.from_database(["methane", "propane"], model="SRK")


@pytest.mark.parametrize(
    "components, model, message",
    [
        (["water", "ethanol", "decane"], "NRTL", "no NRTL parameters for 'water' with 'decane'"),
        (["water", "unobtainium"], "NRTL", "Unknown component 'unobtainium'"),
        (["water", ""], "NRTL", "Unknown component ''"),
        (["water", "7732-18-5"], "NRTL", "same compound"),
        (["water"], "COSMO", "Unknown model 'COSMO'"),
        (["water", "hydrazine"], "UNIFAC", "no UNIFAC groups for 'hydrazine'"),
        (["C1"], "PR", "'C1' could be methane .* carbon"),
        (["C4H10"], "PR", "isobutane"),
        (["CH3OCH3"], "PR", "could be .*dimethyl ether"),
        (["xylene"], "PR", "could be .*p-xylene"),
        (["OH"], "PR", "'OH' would be the ion"),
        (["1"], "PR", "Unknown component '1'"),
        (["helium", "1-dodecanol"], "ideal", "'helium' .* no Henry constant"),
    ],
)
def test_what_is_missing_is_named(components, model, message):
    with pytest.raises(ModelError, match=message):
        Mixture.from_database(components, model=model)


def test_sources_show_the_compounds_that_were_taken():
    names = {"C2H5OH": "64-17-5", "CO": "630-08-0", "H2": "1333-74-0", "butanol": "71-36-3", "C3": "74-98-6"}
    sources = Mixture.from_database(list(names), model="IdealGas").sources
    assert {name: row["CAS"] for name, row in sources.items()} == names
    assert sources["C2H5OH"]["compound"] == "ethanol" and "agrees with" in sources["CO"]["heat_capacity"]


@pytest.mark.parametrize(
    "name, model, boils",
    [("isobutyraldehyde", "ideal", 337.3), ("methylcyclopentane", "PR", 345.0), ("phenanthrene", "PR", 613.0)],
)
def test_a_faulty_row_gives_way_to_a_sound_one(name, model, boils):
    """The first Antoine row of the aldehyde, and the first critical temperatures of the others, are wrong."""
    mix = Mixture.from_database([name], model=model)
    assert [mix._rough_flash(boils + k, 101325, [1]).phases[0].name for k in (-6, 6)] == ["liquid1", "vapor"]


def test_a_faulty_heat_capacity_gives_way_to_a_sound_one():
    """Isomers differ by a few per cent, and the polynomial of 3-methylpentane by a factor of 4."""
    mix = Mixture.from_database(["hexane", "3-methylpentane"], model="IdealGas")
    hexane, isomer = (mix.flash(T=400, P=1e5, n=n).enthalpy for n in np.eye(2))
    assert isomer == pytest.approx(hexane, rel=0.03)


@pytest.mark.parametrize("model", ["NRTL", "UNIQUAC", "Wilson", "UNIFAC", "IdealSolution"])
def test_water_holds_little_oxygen(model):
    """2.29e-5 at 298.15 K under 1 atm of it (CRC Handbook)."""
    vapor, liquid = Mixture.from_database(["oxygen", "water"], model=model).flash(T=298.15, P=101325, n=[1, 1]).phases
    assert liquid.x[0] / vapor.x[0] == pytest.approx(2.29e-5, rel=0.05)


def test_gases_among_themselves_still_condense():
    air = Mixture.from_database(["nitrogen", "oxygen"], model="IdealSolution")
    assert [phase.name for phase in air._rough_flash(80, 101325, [0.79, 0.21]).phases] == ["vapor", "liquid1"]


def test_a_henry_constant_for_two_solvents_warns():
    with pytest.warns(DaeoWarning, match="'nitrogen' in 'water' serves for every liquid"):
        Mixture.from_database(["ethanol", "nitrogen", "water"])


def test_reactions_bring_their_data_of_formation():
    """Hydrogen in air burns at about 2400 K, or at 2520 K without dissociation. The shift has K = 1 near 1090 K."""
    names = ["hydrogen", "oxygen", "water", "nitrogen"]
    flame = Mixture.from_database(names, "IdealGas", reactions=[{"hydrogen": -2, "oxygen": -1, "water": 2}])
    assert 2400 < flame.flash(H=0, P=101325, n=[2, 1, 0, 3.76]).T < 2520
    shift = Mixture.from_database(
        ["CO", "H2O", "CO2", "H2"], "IdealGas", reactions=[{"CO": -1, "H2O": -1, "CO2": 1, "H2": 1}]
    )
    assert shift.flash(T=1090, P=1e5, n=[1, 1, 0, 0]).phases[0].x == pytest.approx([0.25] * 4, abs=0.005)
    with pytest.raises(ModelError, match="'oxygen'.* loses 1 O"):
        Mixture.from_database(names, "IdealGas", reactions=[{"hydrogen": -1, "oxygen": -1, "water": 1}])
