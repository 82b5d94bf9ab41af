"""Vessels whose phases come and go, with answers computed independently of this package.

Each builder's keywords become mutable `Param`s of the same name, and `m.eq` is the vessel.
"""

from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

from phase_cases import SYSTEMS, mixture
from pyomo_daeo import EquilibriumBlock
from pyomo_daeo.thermo import Antoine, IdealSolution, Mixture

ATMOSPHERE = 101325.0
TERNARY_CHARGE = (0.35, 0.2, 0.45)


def new_model(end, **parameters):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, end))
    for name, value in parameters.items():
        m.add_component(name, pyo.Param(initialize=value, mutable=True))
    return m


def add_holdups(m, mix, charge):
    """States `m.n[t, component]` that start at `charge`, and their rates `m.dn`."""
    m.c = pyo.Set(initialize=mix.components)
    m.n = pyo.Var(m.t, m.c)
    m.dn = DerivativeVar(m.n, wrt=m.t)
    for name, amount in zip(m.c, charge, strict=True):
        m.n[0, name].fix(amount)


def closed_vessel(mix, charge, end, start, ramp, pressure=ATMOSPHERE):
    m = new_model(end, start=start, ramp=ramp)
    m.T = pyo.Expression(m.t, rule=lambda m, t: m.start + m.ramp * t)
    m.eq = EquilibriumBlock(m.t, mixture=mix, amounts=list(charge), temperature=m.T, pressure=pressure)
    return m


def fed_decanter(feed=0.01, charge=(1, 0.001)):
    m, mix = new_model(100, feed=feed), mixture("water_butanol")
    add_holdups(m, mix, charge)
    m.eq = EquilibriumBlock(m.t, mixture=mix, amounts=m.n, temperature=323.15, pressure=ATMOSPHERE)
    m.balance = pyo.Constraint(m.t, m.c, rule=lambda m, t, c: m.dn[t, c] == (0 if c == "water" else m.feed))
    return m


def heated_ternary(start=330.0, ramp=0.1):
    return closed_vessel(mixture("water_ethanol_benzene"), TERNARY_CHARGE, 250, start, ramp)


def vented_still(vent=0.02, ramp=0.01, charge=TERNARY_CHARGE):
    m, mix = new_model(200, vent=vent, ramp=ramp), mixture("water_ethanol_benzene")
    add_holdups(m, mix, charge)
    m.T = pyo.Expression(m.t, rule=lambda m, t: 337.5 + m.ramp * t)
    m.eq = EquilibriumBlock(m.t, mixture=mix, amounts=m.n, temperature=m.T, pressure=ATMOSPHERE)
    m.balance = pyo.Constraint(m.t, m.c, rule=lambda m, t, c: m.dn[t, c] == -m.vent * m.eq[t].n["vapor", c])
    return m


def unifac_still(size):
    """Two liquids of up to six components, which start to boil."""
    names = ["water", "ethanol", "benzene", "hexane", "toluene", "heptane"][:size]
    m, mix = new_model(200), Mixture.from_database(names, "UNIFAC")
    add_holdups(m, mix, (0.35, 0.25, 0.2, 0.15, 0.05, 0.05)[:size])
    m.T = pyo.Expression(m.t, rule=lambda m, t: 325 + 0.13 * t)
    m.eq = EquilibriumBlock(m.t, mixture=mix, amounts=m.n, temperature=m.T, pressure=ATMOSPHERE)
    m.balance = pyo.Constraint(m.t, m.c, rule=lambda m, t, c: m.dn[t, c] == -0.005 * m.eq[t].n["vapor", c])
    return m, mix


def heteroazeotrope(start=365.0, ramp=0.1):
    return closed_vessel(mixture("water_butanol"), (0.7, 0.3), 13, start, ramp)


@cache
def water():
    curve = Antoine(*SYSTEMS["water_butanol"]["antoine"][0])
    return Mixture(["water"], liquid=IdealSolution(), vapor_pressure=[curve], heat_capacity=[33.6])


def heated_vessel(mix, charge, end, duty, enthalpy, guess=None, pressure=ATMOSPHERE):
    """A closed vessel at a given pressure, whose enthalpy `m.H` is the state."""
    m = new_model(end, duty=duty)
    m.P = pyo.Param(m.t, default=pressure, mutable=True)
    m.H, m.T = pyo.Var(m.t), pyo.Var(m.t, initialize=guess)
    m.dH = DerivativeVar(m.H)
    m.H[0].fix(enthalpy)
    m.eq = EquilibriumBlock(m.t, mixture=mix, amounts=list(charge), temperature=m.T, pressure=m.P)
    m.heating = pyo.Constraint(m.t, rule=lambda m, t: m.dH[t] == m.duty)
    m.energy = pyo.Constraint(m.t, rule=lambda m, t: m.H[t] == m.eq[t].enthalpy)
    return m


def kettle(duty=1000.0, enthalpy=-43953.969258607, guess=None):
    return heated_vessel(water(), [1.0], 48, duty, enthalpy, guess)


def fed_vessel(mix, charge, feed, temperature, end, drain=0, pressure=ATMOSPHERE):
    """An isothermal vessel with a constant feed, of whose liquids the share `drain` leaves in a second."""
    m, feeds = new_model(end), dict(zip(mix.components, feed, strict=True))
    add_holdups(m, mix, charge)
    m.eq = EquilibriumBlock(m.t, mixture=mix, amounts=m.n, temperature=temperature, pressure=pressure)

    @m.Constraint(m.t, m.c)
    def balance(m, t, c):
        return m.dn[t, c] == feeds[c] - drain * (m.eq[t].n["liquid1", c] + m.eq[t].n["liquid2", c])

    return m


def rigid_vessel(mix, charge, volume, end, duty, temperature=None, energy=None):
    """A closed tank whose internal energy `m.U` is the state. It starts at a `temperature` or an `energy`."""
    m = new_model(end, duty=duty)
    m.U, m.T, m.P = pyo.Var(m.t), pyo.Var(m.t), pyo.Var(m.t)
    m.dU = DerivativeVar(m.U)
    (m.T if energy is None else m.U)[0].fix(temperature or energy)
    m.eq = EquilibriumBlock(m.t, mixture=mix, amounts=list(charge), temperature=m.T, pressure=m.P)
    m.heating = pyo.Constraint(m.t, rule=lambda m, t: m.dU[t] == m.duty)
    m.energy = pyo.Constraint(m.t, rule=lambda m, t: m.U[t] == m.eq[t].enthalpy - m.P[t] * volume)
    m.rigid = pyo.Constraint(m.t, rule=lambda m, t: m.eq[t].volume == volume)
    return m


def assert_events(result, expected, rel=1e-6, proved=True):
    found = [(event.time, event.kind, event.phase) for event in result.events]
    assert found == [(pytest.approx(time, rel=rel), kind, phase) for time, kind, phase in expected]
    assert result.proved == proved


def assert_flashes_agree(result, block, mix, conditions):
    """Twice between any two events, a static flash at `conditions(t)` must give the run's phases."""
    edges = np.unique([result.t[0], *(event.time for event in result.events), result.t[-1]])
    for time in (edges[:-1] + np.outer([0.1, 0.8], np.diff(edges))).flat:
        amounts = result.value(f"{block}[:].amount[:]", time)
        moles = result.value(f"{block}[:].n", time).reshape(4, -1)[amounts != 0]
        expected = [phase.amount * phase.x for phase in mix.flash(**conditions(time)).phases]
        assert np.array(sorted(moles, key=sum)) == pytest.approx(
            np.array(sorted(expected, key=sum)), rel=1e-6, abs=1e-9
        )


# Each case's events as (time, kind, phase). At the start, liquid1 is the liquid that is richer in water.
EVENTS = {
    fed_decanter: [(0.795730056, "phase_appears", "liquid2"), (69.544027773, "phase_vanishes", "liquid1")],
    heated_ternary: [
        (80.204848192, "phase_appears", "vapor"),
        (82.407217195, "phase_vanishes", "liquid2"),
        (174.972880432, "phase_vanishes", "liquid1"),
    ],
    vented_still: [(52.048481922, "phase_appears", "vapor"), (76.003984968, "phase_vanishes", "liquid2")],
    heteroazeotrope: [(11.812450418, "phase_appears", "vapor"), (11.812450418, "phase_vanishes", "liquid1")],
    kettle: [(5.212539213, "phase_appears", "vapor"), (46.476557320, "phase_vanishes", "liquid1")],
}
STILL_RESIDUE = (0.181406682, 0.040012863, 0.031128223)
KETTLE_BOILS, KETTLE_ENDS = 373.227025640, 418.567581589
