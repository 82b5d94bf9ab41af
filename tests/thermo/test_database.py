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
        (["water"], "UNIFAC", "Unknown model 'UNIFAC'"),
    ],
)
def test_what_is_missing_is_named(components, model, message):
    with pytest.raises(ModelError, match=message):
        Mixture.from_database(components, model=model)
