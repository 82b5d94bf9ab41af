"""Steady states of vessels: with time, without it, and from derivatives that are fixed at zero."""

from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import DerivativeVar

from dynamic_phase_cases import ATMOSPHERE, add_holdups, new_model
from plants import FEED, alkanes, column, vapor_of, volatilities
from pyomo_daeo import EquilibriumBlock, SimulationError, gradient, simulate, steady_state

FED = np.array(list(FEED.values()))


@cache
def after_a_long_run():
    result = simulate(column(2, "filled", end=2e4), rtol=1e-9, proof="none")
    return result["T"][-1], result["n"][-1]


@pytest.mark.parametrize(
    ("study", "form", "options"),
    [
        (steady_state, "filled", {}),
        (steady_state, "bare", {"streams": True}),
        (steady_state, "resting", {}),
        (simulate, "timeless", {}),
        (simulate, "timeless", {"streams": True}),
        (simulate, "timeless", {"energy_unit": 1e4}),
    ],
)
def test_a_column_rests_where_a_long_run_ends(study, form, options):
    result, (T, n) = study(column(2, form, **options)), after_a_long_run()
    assert result.t.tolist() == [0] and result.proved
    assert result["T"][0] == pytest.approx(T, rel=1e-8)
    assert result["n"][0] == pytest.approx(n, rel=1e-7)


def test_a_taller_column_obeys_raoults_law_and_its_balances():
    result = steady_state(column(12, "bare"))
    T, flow = result["T"][0], result["flow"][0].reshape(14, 2, 3)[:, :, :2]
    for stage in range(1, 14):
        vapor, liquid = flow[stage] / flow[stage].sum(axis=1, keepdims=True)
        assert vapor == pytest.approx(volatilities(T[stage]) * liquid, rel=1e-9)
    assert flow[0, 0] + 0.4 * flow[0, 1] + flow[-1, 1] == pytest.approx(FED, rel=1e-10)
    assert result.proved


@pytest.mark.parametrize(("form", "start"), [("filled", "steady"), ("resting", None)])
def test_a_run_from_the_steady_state_stays_there_and_counts_on(form, start):
    result = simulate(column(2, form, end=100), start=start)
    assert result["T"] == pytest.approx(np.tile(after_a_long_run()[0], (len(result.t), 1)), rel=1e-8)
    assert result["made"] == pytest.approx(3 + 0.4 * result["flow[:,0,liquid1,light]"][0] * result.t)
    assert result.proved and not result.events


def test_a_columns_steady_state_has_its_derivatives():
    m = column(2, "filled", end=50)
    result = steady_state(m, sensitivities=[m.duty])
    above, below = (steady_state(column(2, "bare", duty=14e3 + change))["T"][0] for change in (1, -1))
    assert result.sensitivity("T", m.duty)[0] == pytest.approx((above - below) / 2, rel=1e-5)
    slope = gradient(m, m.T[50, 3], [m.duty], start="steady", proof="none")
    assert slope == pytest.approx([(above - below)[3] / 2], rel=1e-5)


@pytest.mark.parametrize("fractions", [False, True])
@pytest.mark.parametrize(
    ("hot", "cold", "returned"), [(350, 335, 1.0), (352, 330, 0.9), (345, 340, 1.0), (310, 300, 1.0)]
)
def test_a_recycle_agrees_with_successive_substitution(hot, cold, returned, fractions):
    m = pyo.ConcreteModel()
    m.back, m.overhead = pyo.Var(FEED), pyo.Var(FEED)
    mixed = {c: FEED[c] + m.back[c] for c in FEED}
    if fractions:
        m.total, m.z = pyo.Var(), pyo.Var(FEED)
        m.mixer = pyo.Constraint(FEED, rule=lambda m, c: m.total * m.z[c] == FEED[c] + m.back[c])
        m.whole = pyo.Constraint(expr=sum(m.z.values()) == 1)
        mixed = {c: m.total * m.z[c] for c in FEED}
    m.hot = EquilibriumBlock(mixture=alkanes(), amounts=mixed, temperature=hot, pressure=ATMOSPHERE)
    m.cold = EquilibriumBlock(mixture=alkanes(), amounts=m.overhead, temperature=cold, pressure=ATMOSPHERE)
    m.line = pyo.Constraint(FEED, rule=lambda m, c: m.hot.n["vapor", c] == m.overhead[c])
    m.pump = pyo.Constraint(FEED, rule=lambda m, c: m.back[c] == returned * m.cold.n["liquid1", c])
    back = np.zeros(2)
    for _ in range(1000):
        overhead = vapor_of(FED + back, hot)
        back = returned * (overhead - vapor_of(overhead, cold))
    result = simulate(m)
    assert [result[m.back[c]][0] for c in FEED] == pytest.approx(back, rel=1e-8, abs=1e-14)
    assert result.proved


def drums(T, drain=0.1, resting=False):
    """The first drum is fed at T, and its vapour feeds the second."""
    m, heat = new_model(10, share=1), alkanes().flash(T=T, P=ATMOSPHERE, n=FEED).enthalpy
    m.s, m.c = pyo.RangeSet(0, 1), pyo.Set(initialize=list(FEED))
    m.n, m.H, m.T = pyo.Var(m.t, m.s, m.c), pyo.Var(m.t, m.s), pyo.Var(m.t, m.s)
    m.dn, m.dH = DerivativeVar(m.n, wrt=m.t), DerivativeVar(m.H, wrt=m.t)
    m.eq = EquilibriumBlock(m.t, m.s, mixture=alkanes(), amounts=m.n, temperature=m.T, pressure=ATMOSPHERE)

    def net(t, s, fed, held):
        inflow = held(m.eq[t, 0], "vapor") if s else m.share * fed
        return inflow - held(m.eq[t, s], "vapor") - drain * held(m.eq[t, s], "liquid1")

    @m.Constraint(m.t, m.s, m.c)
    def moles(m, t, s, c):
        return m.dn[t, s, c] == net(t, s, FEED[c], lambda block, phase: block.n[phase, c])

    @m.Constraint(m.t, m.s)
    def energy(m, t, s):
        return m.dH[t, s] == net(t, s, heat, lambda block, phase: block.phase_enthalpy[phase])

    m.content = pyo.Constraint(m.t, m.s, rule=lambda m, t, s: m.H[t, s] == m.eq[t, s].enthalpy)
    if resting:
        m.dn[0, :, :].fix(0)
        m.dH[0, :].fix(0)
    return m


@pytest.mark.parametrize("resting", [False, True])
def test_a_drum_without_inflow_ends_empty_and_can_be_filled_later(resting):
    rest = simulate(drums(300, resting=resting), start=None if resting else "steady")
    assert rest["n"][-1] == pytest.approx([*FED / 0.1, 0, 0], abs=1e-10)
    assert not rest["eq[:,1].amount[:]"].any()
    later = simulate(drums(345), start=rest)
    assert later["T"][-1, 1] == pytest.approx(later["T"][-1, 0], abs=2) and later["n"][-1, 2:].sum() > 0.1
    assert rest.proved and later.proved


def test_an_empty_drum_spoils_no_derivative():
    m = drums(300)
    assert steady_state(m, sensitivities=[m.share]).sensitivity("n", m.share)[0] == pytest.approx([*FED / 0.1, 0, 0])


def test_a_drum_without_an_outlet_is_named():
    with pytest.raises(SimulationError, match=r"no steady state: under moles\[.*n\[.*0,.* in eq\[.*0\]") as failure:
        steady_state(drums(300, drain=0))
    partial = failure.value.partial
    assert partial["n"][0, 0] > 1e6 and not partial.proved


def test_a_drum_that_is_pumped_dry_is_named():
    m = new_model(10)
    add_holdups(m, alkanes(), (1, 1))
    m.eq = EquilibriumBlock(m.t, mixture=alkanes(), amounts=m.n, temperature=300, pressure=ATMOSPHERE)
    m.moles = pyo.Constraint(m.t, m.c, rule=lambda m, t, c: m.dn[t, c] == (-1 if c == "light" else 0))
    with pytest.raises(SimulationError, match="no steady state.*eq has no light left"):
        steady_state(m)


def test_contradictory_specifications_name_the_vessel_and_the_equation():
    m = pyo.ConcreteModel()
    m.T = pyo.Var()
    m.drum = EquilibriumBlock(mixture=alkanes(), amounts=FEED, temperature=m.T, pressure=ATMOSPHERE)
    m.boil_up = pyo.Constraint(expr=m.drum.amount["vapor"] == 2)
    with pytest.raises(SimulationError, match="boil_up, drum could not be solved for T"):
        simulate(m)


def test_closed_vessels_keep_their_moles_and_their_enthalpy():
    """Two vessels exchange heat. The enthalpies come from the initial temperatures, and so do the derivatives."""
    m, mix = new_model(10), alkanes()
    m.H, m.T = pyo.Var(m.t, [0, 1]), pyo.Var(m.t, [0, 1])
    m.dH = DerivativeVar(m.H, wrt=m.t)
    m.eq = EquilibriumBlock(m.t, [0, 1], mixture=mix, amounts=FEED, temperature=m.T, pressure=ATMOSPHERE)
    m.content = pyo.Constraint(m.t, [0, 1], rule=lambda m, t, s: m.H[t, s] == m.eq[t, s].enthalpy)
    m.heat = pyo.Constraint(m.t, [0, 1], rule=lambda m, t, s: m.dH[t, s] == 5 * (m.T[t, 1 - s] - m.T[t, s]))
    m.T[0, 0].fix(300)
    m.T[0, 1].fix(400)

    def common(first):
        mean = sum(mix.flash(T=T, P=ATMOSPHERE, n=FEED).enthalpy for T in (first, 400)) / 2
        return mix.flash(H=mean, P=ATMOSPHERE, n=FEED).T

    result = steady_state(m, sensitivities=[m.T[0, 0]])
    assert result["T"][0] == pytest.approx([common(300)] * 2, rel=1e-9)
    assert result.sensitivity("T", m.T[0, 0])[0] == pytest.approx([(common(300.01) - common(299.99)) / 0.02] * 2, 1e-5)
    assert result.proved
