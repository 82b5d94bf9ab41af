"""IDAES's own control volumes with the properties of a Mixture."""

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.network import Arc
from pytest import approx

pytest.importorskip("idaes")

from idaes.core import FlowsheetBlock
from idaes.models.unit_models import Heater

import idaes_heater as example
from pyomo_daeo import EquilibriumBlock, ModelError, simulate
from pyomo_daeo.idaes import MixtureProperties
from pyomo_daeo.thermo import Antoine, IdealSolution, Mixture


def vessel_by_hand():
    m, names = pyo.ConcreteModel(), list(example.FRACTIONS)
    feed = example.MIXTURE.flash(T=example.COLD, P=example.PRESSURE, n=example.FRACTIONS)
    m.t = ContinuousSet(bounds=(0, example.END))
    m.n, m.H, m.T, m.spill = pyo.Var(m.t, names, initialize=10), pyo.Var(m.t), pyo.Var(m.t), pyo.Var(m.t)
    m.dn, m.dH = DerivativeVar(m.n, wrt=m.t), DerivativeVar(m.H)
    m.eq = EquilibriumBlock(m.t, mixture=example.MIXTURE, amounts=m.n, temperature=m.T, pressure=example.PRESSURE)
    m.full = pyo.Constraint(m.t, rule=lambda m, t: m.eq[t].volume == example.VOLUME)
    m.content = pyo.Constraint(m.t, rule=lambda m, t: m.H[t] == m.eq[t].enthalpy)
    m.heat = pyo.Constraint(
        m.t, rule=lambda m, t: m.dH[t] == example.DUTY + example.FEED * feed.enthalpy - m.spill[t] * m.H[t]
    )
    m.moles = pyo.Constraint(
        m.t, names, rule=lambda m, t, c: m.dn[t, c] == example.FEED * example.FRACTIONS[c] - m.spill[t] * m.n[t, c]
    )
    m.T[0].fix(example.COLD)
    m.n[0, "butanol"].fix(example.FRACTIONS["butanol"] * example.VOLUME / feed.volume)
    return m, feed


def test_a_heater_passes_from_two_liquids_to_vapour():
    result, (m, feed) = simulate(example.build_model()), vessel_by_hand()
    plain, times = simulate(m), [100, 350, 385, 391, example.END]
    assert result.proved and plain.proved
    assert [(e.kind, e.phase) for e in result.events] == [(e.kind, e.phase) for e in plain.events]
    assert [e.phase for e in result.events] == ["vapor", "liquid2", "liquid1"]
    assert [e.time for e in result.events] == approx([e.time for e in plain.events], rel=1e-5)
    temperatures = result.value(f"{example.INSIDE}.temperature", times)
    assert temperatures == approx(plain.value(m.T, times), rel=1e-5)
    steady = example.MIXTURE.flash(T=temperatures[-1], P=example.PRESSURE, n=example.FRACTIONS)
    assert steady.enthalpy - feed.enthalpy == approx(example.DUTY / example.FEED, rel=1e-6)


def test_boiling_water_passes_an_arc_by_its_enthalpy():
    curve = Antoine(10.11564, 1687.537, -42.98)
    water = Mixture(["water"], liquid=IdealSolution(), vapor_pressure=[curve], heat_capacity=[34])
    liquid, vapor = (water.flash(T=T, P=1e5, n=[1]).enthalpy for T in (350, 400))
    m = pyo.ConcreteModel()
    m.fs = fs = FlowsheetBlock(dynamic=False)
    fs.water = MixtureProperties(mixture=water, state="FPhx")
    fs.first, fs.second = (Heater(property_package=fs.water) for _ in range(2))
    fs.pipe = Arc(source=fs.first.outlet, destination=fs.second.inlet)
    for name, value in {"flow_mol": 2, "mole_frac_comp": 1, "enth_mol": liquid, "pressure": 1e5}.items():
        getattr(fs.first.inlet, name).fix(value)
    fs.first.heat_duty.fix(vapor - liquid)
    fs.second.heat_duty.fix(vapor - liquid)
    result = simulate(m)
    middle, end = (unit.control_volume.properties_out[0] for unit in (fs.first, fs.second))
    assert result.proved and result[[middle.temperature, end.temperature]][0] == approx([372.8589, 400], abs=1e-3)
    assert 0.4 < result[middle.eq.amount["vapor"]][0] < 0.6


def test_a_package_needs_a_mixture():
    with pytest.raises(ModelError, match="mixture="):
        pyo.ConcreteModel().fluid = MixtureProperties()
