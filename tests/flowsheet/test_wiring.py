"""Slips in joining units are refused in the user's terms, and mended models run."""

import gc

import pytest
from pyomo.network import Arc

from hand_column import SPIRIT
from phase_chemistry import dissociating
from plant_parts import AIR, join
from pyomo_daeo import ModelError, simulate, steady_state
from pyomo_daeo import flowsheet as fs
from pyomo_daeo.thermo import Antoine, IdealSolution, Mixture


def parts():
    m = fs.Flowsheet(AIR, 10)
    m.feed = fs.Feed(composition=[4, 1], flow_mol=2)
    m.tank = fs.Vessel(charge=[4, 1])
    return m


def left_open(m):
    pass


def two_feeds(m):
    m.more = fs.Feed(composition=[1, 0], flow_mol=1)
    join(m, a=(m.feed.outlet, m.tank.inlet), b=(m.more.outlet, m.tank.inlet))


def two_inlets(m):
    m.sink = fs.Product()
    join(m, a=(m.sink.inlet, m.tank.inlet))


def two_flows(m):
    m.valve = fs.Valve(Cv=1)
    join(m, a=(m.feed.outlet, m.valve.inlet), b=(m.valve.outlet, m.tank.inlet))


def other_species(m):
    m.wet = fs.Feed(mixture=SPIRIT, composition=[1, 0], flow_mol=1)
    join(m, a=(m.wet.outlet, m.tank.inlet))


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (left_open, "'tank' lacks a specification: see the port tank.inlet.\nThe model is underdetermined"),
        (two_feeds, "tank.inlet has two Arcs, 'a' and 'b'"),
        (two_inlets, "'a' joins two inlets"),
        (two_flows, "Both 'feed' and 'valve' set the flow in 'a'"),
        (other_species, "'a' joins 'wet' and 'tank', whose mixtures have the species"),
    ],
)
def test_a_slip_is_named(slip, message):
    slip(m := parts())
    with pytest.raises(ModelError, match=message):
        simulate(m)


def test_enthalpies_from_another_zero_are_refused():
    m = fs.Flowsheet(dissociating(), 10)
    plain = Mixture(["AB", "A", "B"], heat_capacity=[50, 25, 25])
    m.feed, m.reactor = fs.Feed(mixture=plain, composition={"AB": 1}, flow_mol=1), fs.Vessel()
    join(m, pipe=(m.feed.outlet, m.reactor.inlet))
    with pytest.raises(ModelError, match=r"'pipe' joins .* give \['AB'\] different enthalpies of formation"):
        simulate(m)


@pytest.mark.parametrize("is_kept", [False, True])
def test_an_arc_may_be_deleted_and_laid_again(is_kept):
    m = parts()
    join(m, a=(m.feed.outlet, m.tank.inlet))
    kept = [m.a] * is_kept
    m.del_component(m.a)
    gc.collect()
    m.b = Arc(source=m.feed.outlet, destination=m.tank.inlet)
    assert fs.degrees_of_freedom(m) == 0 and len(kept) == is_kept
    assert simulate(m)[m.tank.material_holdup][-1] == pytest.approx([20, 5])


def test_ports_survive_a_clone():
    m = parts()
    two_feeds(m)
    with pytest.raises(ModelError, match="two Arcs"):
        simulate(m.clone())


def test_a_charge_must_fit_its_vessel():
    liquid, curve = IdealSolution(molar_volume=[1.8e-5]), Antoine(10.11564, 1687.537, -42.98)
    m = fs.Flowsheet(Mixture(["water"], liquid=liquid, vapor_pressure=[curve], heat_capacity=[33.6]), 1)
    m.fits = fs.Vessel(volume=0.1, charge=[5000])
    with pytest.raises(ModelError, match=r"charge of 'drum' takes at least 0\.108 m³"):
        m.drum = fs.Vessel(volume=0.1, charge=[6000])


def test_empty_vessels_with_fixed_duties_have_their_steady_state():
    m = fs.Flowsheet(SPIRIT, 100)
    m.feed = fs.Feed(composition=[0.5, 0.5], flow_mol=1, temperature=340)
    m.effect = fs.Vessel([1, 2], heat_duty=1e4, outlets={"top": ("gas", 1), "bottom": ("liquid", fs.weir(10))})
    join(m, a=(m.feed.outlet, m.effect[1].inlet), b=(m.effect[1].bottom, m.effect[2].inlet))
    result, stream = steady_state(m), SPIRIT.flash(T=340, P=101325, n=[0.5, 0.5]).phases[0]
    for k in (1, 2):
        state = SPIRIT.flash(H=stream.enthalpy + 1e4, P=101325, n=stream.amount * stream.x)
        stream = state.phases[1]
        assert result[m.effect[k].temperature][0] == pytest.approx(state.T)
    assert result.proved
