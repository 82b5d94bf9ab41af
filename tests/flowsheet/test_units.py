"""Each unit against a closed form or a balance."""

import gc
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.integrate import quad

from hand_column import SPIRIT
from plant_parts import AIR, CP, WET_BUTANOL, R, join
from pyomo_daeo import ModelError, simulate
from pyomo_daeo import flowsheet as fs


def test_a_feed_washes_out_a_vessel():
    m = fs.Flowsheet(SPIRIT, 20)
    m.feed = fs.Feed(composition={"methanol": 3}, flow_mol=2, temperature=310, totals=True)
    m.tank = fs.Vessel(charge={"water": 20}, outlets={"outlet": ("liquid", 0.1)})
    m.product = fs.Product(totals=True)
    join(m, a=(m.feed.outlet, m.tank.inlet), b=(m.tank.outlet, m.product.inlet))
    result, left = simulate(m, rtol=1e-8), 20 * math.exp(-2)
    assert result[m.tank.material_holdup][-1] == pytest.approx([20 - left, left]) and result.proved
    assert result[m.product.total_mol_comp][-1] == pytest.approx([20 + left, 20 - left])
    assert result[m.feed.total_enth][-1] == pytest.approx(SPIRIT.flash(T=310, P=101325, n=[40, 0]).enthalpy)
    gained = result[m.feed.total_enth] - result[m.product.total_enth]
    assert result[m.tank.energy_holdup] - result[m.tank.energy_holdup][0] == pytest.approx(gained, abs=1e-4)


@pytest.mark.parametrize(("option", "capacity"), [({"volume": 0.1}, CP - R), ({"pressure": 2e5}, CP)])
def test_a_duty_heats_a_gas_by_its_heat_capacity(option, capacity):
    m = fs.Flowsheet(AIR, 10)
    m.gas = fs.Vessel(charge=[4, 1], temperature=300, heat_duty=lambda b, t: 20 * t, inlets=[], **option)
    result, T = simulate(m), 300 + 1000 / (5 * capacity)
    assert result[m.gas.temperature][-1] == pytest.approx(T)
    assert result[m.gas.pressure][-1] * result[m.gas.eq[:].volume][-1] == pytest.approx(5 * R * T)


def test_a_tray_overflows_its_weir_and_vents():
    """d(n - 10)/dt = -0.25 (n - 10)^1.5, while the duty boils a little off."""
    m = fs.Flowsheet(SPIRIT, 12)
    m.tray = fs.Tray([0, 1], overflow=fs.weir(10, 0.25), charge={"water": 14}, temperature=373.2, inlets=[])
    m.tray[1].heat_duty.fix(400)
    result = simulate(m, rtol=1e-8)
    assert result[m.tray[0].liquid_holdup] == pytest.approx(10 + (0.5 + 0.125 * result.t) ** -2)
    vapor, liquid = (SPIRIT.flash(T=T, P=101325, n=[0, 1]).enthalpy for T in (373.2271, 373.2269))
    assert result.value(m.tray[1].vapor_outlet.flow_mol_comp, 12) == pytest.approx(
        [0, 400 / (vapor - liquid)], rel=1e-4
    )


def bottle(valve, outside, horizon=400):
    m = fs.Flowsheet(AIR, horizon)
    m.bottle = fs.Vessel(
        volume=1, charge={"nitrogen": 5e5 / (300 * R)}, temperature=300, inlets=[], outlets={"top": "gas"}
    )
    m.valve, m.air = valve, fs.Product(pressure=outside, composition=[0, 1], temperature=300, totals=True)
    join(m, a=(m.bottle.top, m.valve.inlet), b=(m.valve.outlet, m.air.inlet))
    return m


def test_a_valve_blows_a_gas_down_along_its_isentrope():
    m = bottle(fs.Valve(Cv=0.004, valve_opening=0.5), 1e5, horizon=60)
    result, start, exponent = simulate(m, rtol=1e-8), 5e5 / (300 * R), CP / (CP - R)
    left = result[m.bottle.material_holdup][-1, 0]
    assert result[m.bottle.pressure][-1] == pytest.approx(5e5 * (left / start) ** exponent)
    assert quad(lambda n: (5e5 * (n / start) ** exponent - 1e5) ** -0.5 / 0.002, left, start)[0] == pytest.approx(60)


@pytest.mark.parametrize(("valve", "flow"), [(fs.Valve, -0.001 * 1e5**0.5), (fs.CheckValve, 0)])
def test_only_a_plain_valve_lets_the_outside_in(valve, flow):
    m = bottle(valve(Cv=0.001), 6e5, horizon=1)
    result = simulate(m)
    assert result[m.valve.inlet.flow_mol_comp][0] == pytest.approx([0, flow])
    assert result[m.valve.inlet.flow_enth][0] == pytest.approx(flow * CP * (300 - 298.15))


def test_a_relief_valve_keeps_the_pressure_between_its_two_settings():
    m = bottle(fs.ReliefValve(Cv=0.01, set_pressure=6e5, reseat_pressure=5.5e5), 1e5, horizon=100)
    m.bottle.heat_duty.fix(5000)
    result = simulate(m)
    lifts, reseats = result.events[::2], result.events[1::2]
    assert lifts[0].time == pytest.approx(1e5 * (CP - R) / R / 5000) and len(reseats) >= 2 and result.proved
    assert [event.before[m.bottle.pressure] for event in lifts] == pytest.approx([6e5] * len(lifts))
    assert [event.before[m.bottle.pressure] for event in reseats] == pytest.approx([5.5e5] * len(reseats))
    assert not result[m.air.total_mol_comp][result.t <= lifts[0].time].any()


def test_a_pump_on_its_curve_adds_its_work():
    m = fs.Flowsheet(SPIRIT, 10)
    m.sump, m.pump = fs.Feed(composition={"water": 1}, pressure=1e5), fs.Pump(efficiency=0.5)
    m.header = fs.Product(pressure=11e5)
    m.curve = pyo.Constraint(m.t, rule=lambda m, t: m.pump.deltaP[t] == 16e5 - 2e5 * m.pump.flow_mol[t])
    join(m, a=(m.sump.outlet, m.pump.inlet), b=(m.pump.outlet, m.header.inlet))
    result = simulate(m)
    assert result[m.header.inlet.flow_mol_comp][-1] == pytest.approx([0, 3])
    work = result[m.header.inlet.flow_enth] - result[m.sump.outlet.flow_enth]
    assert work == pytest.approx(3 * 1.81e-5 * 10e5 / 0.5)


def test_a_pump_stops_drawing_a_phase_that_has_run_out():
    m = fs.Flowsheet(SPIRIT, 100)
    m.drum = fs.Vessel(volume=1, charge={"water": 30}, temperature=350, inlets=[], outlets={"bottom": "liquid"})
    m.pump, m.away = fs.Pump(flow_mol=0.5), fs.Product(totals=True)
    join(m, a=(m.drum.bottom, m.pump.inlet), b=(m.pump.outlet, m.away.inlet))
    result = simulate(m)
    assert result.value(m.away.total_mol_comp, 20) == pytest.approx([0, 10])
    assert result[m.drum.liquid_holdup][-1] == pytest.approx(0, abs=1e-6) and result[m.drum.material_holdup][-1, 1] > 10


def test_an_exchanger_brings_two_vessels_to_one_temperature():
    m = fs.Flowsheet(AIR, 10)
    m.hot = fs.Vessel(charge=[1, 0], temperature=400, inlets=[], walls=["coil"])
    m.cold = fs.Vessel(charge=[0, 3], temperature=300, inlets=[], walls="shell")
    m.wall = fs.HeatExchanger(conductance=3)
    join(m, a=(m.hot.coil, m.wall.hot_side), b=(m.wall.cold_side, m.cold.shell))
    result = simulate(m, rtol=1e-8)
    decay = np.exp(-4 * result.t / CP)
    assert result[[m.hot.temperature, m.cold.temperature]] == pytest.approx(325 + np.outer(decay, [75, -25]))


def mixing_and_splitting():
    m = fs.Flowsheet(AIR, 1)
    m.nitrogen = fs.Feed(composition=[1, 0], flow_mol=3, temperature=400)
    m.oxygen = fs.Feed(composition=[0, 1], flow_mol=1, temperature=300)
    m.mixer, m.fork = fs.Mixer(), fs.Splitter(outlets={"purge": 0.1, "rest": None})
    m.flare, m.user = fs.Product(), fs.Product()
    join(m, a=(m.nitrogen.outlet, m.mixer.inlet_1), b=(m.oxygen.outlet, m.mixer.inlet_2))
    join(
        m, mixed=(m.mixer.outlet, m.fork.inlet), purged=(m.fork.purge, m.flare.inlet), used=(m.fork.rest, m.user.inlet)
    )
    return m


@pytest.mark.parametrize("expanded", [False, True])
def test_a_mixer_and_a_splitter_in_the_stream_table(expanded):
    m = mixing_and_splitting()
    if expanded:
        pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    table = fs.stream_table(simulate(m), m, 0.5)
    assert list(table) == ["a", "b", "mixed", "purged", "used"]
    assert list(table["used"]) == pytest.approx([3.6, 2.7, 0.9, 0.75, 0.25, 3.6 * CP * (375 - 298.15), 375, 101325, 1])
    assert list(table.loc["flow_mol [mol/s]"]) == pytest.approx([3, 1, 4, 0.4, 3.6])


def controlled(limits, setpoint):
    m = fs.Flowsheet(AIR, 300)
    m.gas = fs.Vessel(charge=[100 / CP, 0], temperature=300, inlets=[])
    m.control = fs.PIController(
        process_var=m.gas.temperature,
        manipulated_var=m.gas.heat_duty,
        setpoint=setpoint,
        gain=20,
        integral_time=20,
        limits=limits,
    )
    return m


def test_a_controller_is_critically_damped():
    """100 e'' + 20 e' + e = 0. A clone does without its original."""
    m = controlled((None, None), 310).clone()
    gc.collect()
    result = simulate(m, rtol=1e-9)
    assert 310 - result[m.gas.temperature] == pytest.approx((10 - result.t) * np.exp(-result.t / 10), abs=1e-5)


def test_a_controller_does_not_wind_up():
    m = controlled((-50, 10), lambda b, t: 400 if t < 200 else 319)
    result = simulate(m, rtol=1e-8)
    assert result.value(m.gas.temperature, 200) == pytest.approx(320)
    assert result.value(m.gas.heat_duty, [199, 200]) == pytest.approx([10, 10 * (1 - math.exp(-10)) - 20])


def test_a_plant_conserves_moles_and_energy_while_a_flow_reverses():
    """Two drums take turns in being heated, so the line between them flows both ways."""
    m = fs.Flowsheet(SPIRIT, 400)
    m.left = fs.Vessel(
        volume=0.1,
        charge=[80, 20],
        temperature=345,
        heat_duty=lambda b, t: 900 * pyo.cos(t / 50),
        outlets={"top": "gas"},
    )
    m.right = fs.Vessel(
        volume=0.1, charge=[10, 40], temperature=345, inlets={"inlet": "gas"}, outlets={"bottom": ("liquid", 1e-3)}
    )
    m.valve, m.fork = fs.Valve(Cv=1e-4), fs.Splitter(outlets={"back": 0.5, "out": None})
    m.away = fs.Product(totals=True)
    join(m, a=(m.left.top, m.valve.inlet), b=(m.valve.outlet, m.right.inlet), c=(m.right.bottom, m.fork.inlet))
    join(m, d=(m.fork.back, m.left.inlet), e=(m.fork.out, m.away.inlet))
    result = simulate(m, rtol=1e-8)
    assert result[m.valve.flow_mol].min() < -1e-3 and result[m.valve.flow_mol].max() > 1e-3 and result.proved
    moles = result[m.left.material_holdup] + result[m.right.material_holdup] + result[m.away.total_mol_comp]
    assert moles == pytest.approx(np.tile([90, 60], (len(moles), 1)), rel=1e-10)
    energy = result[[m.left.energy_holdup, m.right.energy_holdup, m.away.total_enth]].sum(axis=1)
    assert energy - energy[0] == pytest.approx(45000 * np.sin(result.t / 50), abs=0.01)
    time = result.t[result[m.valve.flow_mol].argmin()]
    back = fs.stream_table(result, m, time)["b"]
    assert back["temperature [K]"] == pytest.approx(result.value(m.right.temperature, time))
    assert back.iloc[1:3].to_numpy() / back.iloc[0] == pytest.approx(result.value("right.eq.x[vapor,:]", time))


def test_a_decanter_draws_the_two_layers_of_a_flash():
    m = fs.Flowsheet(WET_BUTANOL, 300)
    m.feed = fs.Feed(composition=[0.8, 0.2], flow_mol=1, temperature=320)
    m.decanter = fs.Decanter(light="butanol", heavy="water", law=0.1, charge={"butanol": 5}, temperature=320)
    join(m, a=(m.feed.outlet, m.decanter.inlet))
    result = simulate(m, rtol=1e-8)
    for port, layer in zip(
        (m.decanter.heavy_outlet, m.decanter.light_outlet),
        WET_BUTANOL.flash(T=320, P=101325, n=[0.8, 0.2]).phases,
        strict=True,
    ):
        assert result[port.flow_mol_comp][-1] == pytest.approx(layer.amount * layer.x)


def test_degrees_of_freedom_name_the_unit():
    assert repr(fs.degrees_of_freedom(mixing_and_splitting())) == "0 degrees of freedom."
    m = bottle(fs.ReliefValve(Cv=0.01, set_pressure=6e5, reseat_pressure=5e5), 1e5)
    assert fs.degrees_of_freedom(m) == 0
    m.bottle.heat_duty.unfix()
    freedom = fs.degrees_of_freedom(m)
    assert (freedom, freedom.missing, freedom.surplus) == (1, {"bottle": ["bottle.heat_duty"]}, {})
    m.twice = pyo.Constraint(m.t, rule=lambda m, t: m.air.pressure[t] == 2e5)
    freedom = fs.degrees_of_freedom(m)
    assert (freedom, freedom.surplus) == (0, {"air": ["twice", "air.pressure"]})
    assert "'bottle' lacks a specification: see bottle.heat_duty" in str(freedom)


def test_degrees_of_freedom_name_a_line_whose_flow_is_set_never_or_twice():
    m = mixing_and_splitting()
    m.b.deactivate()
    assert fs.degrees_of_freedom(m).missing == {"mixer": ["the port mixer.inlet_2"]}
    m.valve = fs.Valve(Cv=1)
    join(m, d=(m.oxygen.outlet, m.valve.inlet), c=(m.valve.outlet, m.mixer.inlet_2))
    freedom = fs.degrees_of_freedom(m)
    assert (
        freedom == -3 and {"oxygen", "valve"} <= set(freedom.surplus) and "oxygen.flow_mol" in freedom.surplus["oxygen"]
    )
    m = fs.Flowsheet(AIR, 1)
    m.main, m.user = fs.Feed(composition=[1, 0]), fs.Product()
    join(m, a=(m.main.outlet, m.user.inlet))
    assert fs.degrees_of_freedom(m).missing == {"main": ["the port main.outlet"], "user": ["the port user.inlet"]}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fs.Vessel(pressure=1e5, volume=1), "'unit' has both a pressure and a volume"),
        (lambda: fs.Vessel(volume=-1), "volume of 'unit' must lie"),
        (lambda: fs.Vessel(duty=1), "Vessel: .*'duty'. Its options are pressure, volume"),
        (lambda: fs.Vessel(charge={"argon": 1}), "'argon' in charge of 'unit'"),
        (lambda: fs.Vessel(outlets={"top": "steam"}), "'unit' cannot draw 'steam'"),
        (lambda: fs.Vessel(outlets=["top"]), "outlets of 'unit' must"),
        (lambda: fs.Tray(overflow=1, duty=1), "'duty'"),
        (lambda: fs.Feed(composition=[1, 0], flow_mol=math.nan), "flow_mol of 'unit' must be finite"),
        (lambda: fs.Valve(), "Valve: missing .*'Cv'"),
        (lambda: fs.ReliefValve(Cv=1, set_pressure=1e5, reseat_pressure=2e5), "'unit' would never shut"),
        (lambda: fs.Splitter(outlets={"a": 0.7, "b": 0.7, "c": None}), "fractions of 'unit' add up to 1.4"),
        (lambda: fs.Splitter(outlets={"a": 0.7, "b": 0.2}), "fractions of 'unit' add up to 0.9"),
        (lambda: fs.Column(trays=3, feed_tray=9, overflow=1, condenser_duty=0, reboiler_duty=0), "feed_tray of 'unit'"),
    ],
)
def test_bad_options_are_named(make, message):
    m = fs.Flowsheet(AIR, 1)
    with pytest.raises(ModelError, match=message):
        m.unit = make()
