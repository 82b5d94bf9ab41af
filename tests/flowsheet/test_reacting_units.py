"""The library's vessel as an equilibrium reactor and as a crystalliser."""

import numpy as np
import pytest
from pyomo.network import Arc

from phase_chemistry import dissociating, freezing, kiln, solubilities
from pyomo_daeo import ModelError, simulate, steady_state
from pyomo_daeo import flowsheet as fs
from pyomo_daeo.thermo import IdealSolution, Mixture

pytestmark = pytest.mark.filterwarnings("error::pyomo_daeo.errors.DaeoWarning")


@pytest.mark.parametrize("phase, charge", [("gas", {"A": 1}), ("all", None)])
def test_a_cold_feed_burns_to_its_adiabatic_temperature(phase, charge):
    mix, unreacted, feed = dissociating(), dissociating(reactions=None), {"A": 0.8, "B": 0.2}
    m = fs.Flowsheet(mix, horizon=30)
    m.feed = fs.Feed(composition=feed, flow_mol=1.0, temperature=300)
    m.burner = fs.Vessel(charge=charge, temperature=1000, outlets={"flue": (phase, 1.0)})
    m.pipe = Arc(source=m.feed.outlet, destination=m.burner.inlet)
    flame = mix.flash(H=unreacted.flash(T=300, P=101325, n=feed).enthalpy, P=101325, n=feed)
    result = simulate(m)
    assert result.proved and result.value(m.burner.temperature, 30) == pytest.approx(flame.T, rel=1e-5)
    flue = result.value(m.burner.flue.flow_mol_comp, 30)
    assert flue == pytest.approx(flame.phases[0].amount * flame.phases[0].x, abs=1e-5)
    assert fs.stream_table(result, m).loc[["temperature [K]", "mole_frac_comp A"], "pipe"].tolist() == pytest.approx(
        [300, 0.8]
    )


def test_a_kiln_keeps_its_solids():
    m = fs.Flowsheet(kiln(), horizon=100)
    m.kiln = fs.Vessel(charge={"stone": 1}, temperature=900, heat_duty=2500, inlets=(), outlets={"vent": ("gas", 0.1)})
    result = simulate(m)
    assert result.proved and [event.phase for event in result.events][-1] == "stone"
    assert result.value("kiln.eq.amount[lime]", 100) == pytest.approx(1)


def test_a_slurry_comes_to_rest_saturated():
    m = fs.Flowsheet(freezing(IdealSolution()), horizon=300)
    m.feed = fs.Feed(composition=[0.5, 0.5], flow_mol=0.1, temperature=340)
    m.tank = fs.Vessel(charge=[1, 0], temperature=340, heat_duty=-1000, outlets={"slurry": ("all", 0.1)})
    m.pipe = Arc(source=m.feed.outlet, destination=m.tank.inlet)
    result = steady_state(m)
    T, solid = (np.ravel(result[key])[0] for key in ("tank.temperature", "tank.eq.amount[solid_b]"))
    assert result.proved and solid == pytest.approx(1 - 0.5 / (1 - solubilities(T)[1]))
    assert 145 * (340 - T) + 2e4 * solid == pytest.approx(1e4)


JOINING = {"A": -1, "B": -1, "AB": 1}


def test_a_slow_reaction_releases_its_heat_of_formation():
    """The heat capacity stays 25 J/K for each mol of A and B that was charged."""
    m = fs.Flowsheet(dissociating().without_reactions(), horizon=20)
    kinetics = {"joining": (JOINING, lambda b, t: 0.1 * b.material_holdup[t, "A"])}
    m.batch = fs.Vessel(charge={"A": 1, "B": 19}, temperature=300, inlets=[], kinetics=kinetics)
    result = simulate(m.clone(), rtol=1e-8)
    extent = 1 - np.exp(-0.1 * result.t)
    assert result["batch.joining_rate"] == pytest.approx(0.1 * (1 - extent), rel=1e-5)
    assert result["batch.temperature"] == pytest.approx(300 + 3e5 * extent / 500, rel=1e-5)


@pytest.mark.parametrize(
    ("mixture", "kinetics", "message"),
    [
        (dissociating(), {"r": (JOINING, 1)}, "keeps 'r' in 'tank' at equilibrium"),
        (Mixture(["AB", "A", "B"], heat_capacity=[50, 25, 25]), {"r": (JOINING, 1)}, "heat of 'r' in 'tank' is unk"),
        (dissociating(None), {"r": ({"A": -1, "C": 1}, 1)}, "Unknown species 'C'"),
        (dissociating(None), {"r": JOINING}, "kinetics of 'tank' must"),
    ],
)
def test_kinetics_that_would_mislead_are_refused(mixture, kinetics, message):
    m = fs.Flowsheet(mixture, horizon=1)
    with pytest.raises(ModelError, match=message):
        m.tank = fs.Vessel(kinetics=kinetics)


def test_a_mixture_without_its_reactions_keeps_its_solids_and_enthalpies():
    mix, feed = kiln(), {"stone": 1, "gas": 1}
    unreacted = mix.without_reactions().flash(T=2000, P=1e5, n=feed)
    assert [phase.name for phase in unreacted.phases] == ["vapor", "stone"]
    assert unreacted.enthalpy == pytest.approx(-1.8e5 + (80 + 35) * (2000 - 298.15))
    assert [phase.name for phase in mix.flash(T=2000, P=1e5, n=feed).phases] == ["vapor", "lime"]


@pytest.mark.parametrize("charge", [None, {"A": 5}])
def test_a_flow_reactor_at_equilibrium_has_a_steady_state(charge):
    """Its balances have no reaction terms, so they never rest themselves."""
    mix, feed = dissociating(), {"A": 0.8, "B": 0.2}
    m = fs.Flowsheet(mix, horizon=30)
    m.feed, m.stack = fs.Feed(composition=feed, flow_mol=1.0, temperature=300), fs.Product(totals=True)
    m.burner = fs.Vessel(charge=charge, temperature=1000, outlets={"flue": ("gas", 0.5)})
    m.pipe = Arc(source=m.feed.outlet, destination=m.burner.inlet)
    m.duct = Arc(source=m.burner.flue, destination=m.stack.inlet)
    cold = mix.without_reactions().flash(T=300, P=101325, n=feed).enthalpy
    flame, hotter, cooler = (mix.flash(H=cold + duty, P=101325, n=feed) for duty in (0, 10, -10))
    rest = steady_state(m, sensitivities=[m.burner.heat_duty[0]])
    assert rest.proved and rest["burner.temperature"][0] == pytest.approx(flame.T)
    assert rest["burner.material_holdup"][0] == pytest.approx(2 * flame.phases[0].amount * flame.phases[0].x, abs=1e-9)
    slope = rest.sensitivity("burner.temperature", m.burner.heat_duty[0])[0]
    assert slope == pytest.approx((hotter.T - cooler.T) / 20, rel=1e-4)
    assert simulate(m, start="steady")["burner.temperature"] == pytest.approx(flame.T)
