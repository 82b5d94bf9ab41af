"""One methanol/water column, written by hand and with the library, and the checks of the heteroazeotropic one.

Every stage starts with warm liquid just over its weir, and the feed gets richer at half time.
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.network import Arc

import heteroazeotropic_column
from plant_parts import SPIRIT
from pyomo_daeo import EquilibriumBlock, simulate
from pyomo_daeo import flowsheet as fs

HORIZON, ATMOSPHERE, WARM = 3000, 101325.0, 330.0
LEAN, RICH = {"methanol": 0.4, "water": 0.6}, {"methanol": 0.5, "water": 0.5}
HOLDUPS = {"condenser": 30, "tray": 10, "reboiler": 50}
REFLUX, VOLUME, CONDUCTANCE = 0.6, 0.03, 2e-3


def feed(t):
    return LEAN if t < HORIZON / 2 else RICH


def from_library(trays, rigid=False):
    m = fs.Flowsheet(SPIRIT, HORIZON)
    m.feed = fs.Feed(composition=lambda b, t, c: feed(t)[c], flow_mol=1, temperature=WARM)
    m.column = fs.Column(
        trays=trays,
        feed_tray=trays // 2 + 1,
        overflow={role: fs.weir(holdup, weeping=0.002) for role, holdup in HOLDUPS.items()},
        reflux_share=REFLUX,
        condenser_duty=fs.jacket(2000, 300),
        reboiler_duty=fs.jacket(1400, 400, "liquid", half_wetted=10),
        charge={role: {c: x * (holdup + 2) for c, x in LEAN.items()} for role, holdup in HOLDUPS.items()},
        temperature=WARM,
        **({"volume": VOLUME, "venting": CONDUCTANCE} if rigid else {}),
    )
    m.charging = Arc(source=m.feed.outlet, destination=m.column.inlet)
    return m


def by_hand(trays, rigid=False):
    last, holdups = trays + 1, [HOLDUPS["condenser"], *[HOLDUPS["tray"]] * trays, HOLDUPS["reboiler"]]
    heats = {id(x): SPIRIT.flash(T=WARM, P=ATMOSPHERE, n=x).enthalpy for x in (LEAN, RICH)}
    m = pyo.ConcreteModel()
    m.t, m.k, m.c = ContinuousSet(bounds=(0, HORIZON)), pyo.RangeSet(0, last), pyo.Set(initialize=list(LEAN))
    m.n, m.E, m.T, m.P = pyo.Var(m.t, m.k, m.c), pyo.Var(m.t, m.k), pyo.Var(m.t, m.k), pyo.Var(m.t, m.k)
    m.dn, m.dE = DerivativeVar(m.n, wrt=m.t), DerivativeVar(m.E, wrt=m.t)
    m.eq = EquilibriumBlock(
        m.t, m.k, mixture=SPIRIT, amounts=m.n, temperature=m.T, pressure=m.P if rigid else ATMOSPHERE
    )
    m.T[0, :].fix(WARM)
    for k, c in m.k * m.c:
        m.n[0, k, c].fix(LEAN[c] * (holdups[k] + 2))

    @m.Expression(m.t, m.k, ["liquid1", "vapor"])
    def share(m, t, k, phase):
        amount = m.eq[t, k].amount[phase]
        if phase == "liquid1":
            return 0.002 + pyo.Expr_if(amount >= holdups[k], 0.25 * (amount - holdups[k]) ** 1.5 / amount, 0)
        drop = m.P[t, k] - (m.P[t, k - 1] if k else ATMOSPHERE)
        return CONDUCTANCE * pyo.Expr_if(drop >= 0, drop, 0) / amount if rigid else 1

    def gain(t, k, part):
        routes = [
            (k - 1, "liquid1", REFLUX if k == 1 else 1),
            (k + 1, "vapor", 1),
            (k, "liquid1", -1),
            (k, "vapor", -1),
        ]
        return sum(sign * m.share[t, j, p] * part(m.eq[t, j], p) for j, p, sign in routes if 0 <= j <= last)

    @m.Constraint(m.t, m.k, m.c)
    def moles(m, t, k, c):
        return m.dn[t, k, c] == (k == trays // 2 + 1) * feed(t)[c] + gain(t, k, lambda eq, p: eq.n[p, c])

    @m.Constraint(m.t, m.k)
    def energy(m, t, k):
        total, liquid, heat = sum(m.n[t, k, c] for c in m.c), m.eq[t, k].amount["liquid1"], 0
        if k == 0:
            heat = 2000 * (300 - m.T[t, k]) * total**2 / (total**2 + 1)
        elif k == last:
            heat = 1400 * (400 - m.T[t, k]) * liquid**2 / (liquid**2 + 100)
        fed = (k == trays // 2 + 1) * heats[id(feed(t))]
        return m.dE[t, k] == heat + fed + gain(t, k, lambda eq, p: eq.phase_enthalpy[p])

    work = VOLUME if rigid else 0
    m.content = pyo.Constraint(m.t, m.k, rule=lambda m, t, k: m.E[t, k] == m.eq[t, k].enthalpy - work * m.P[t, k])
    if rigid:
        m.rigid = pyo.Constraint(m.t, m.k, rule=lambda m, t, k: m.eq[t, k].volume == VOLUME)
    return m


def stages(result, name, times):
    """A variable of the library's column, by time and then from the top."""
    return result.value([f"column.{stage}.{name}" for stage in ("condenser", "tray[:]", "reboiler")], times)


def differences(library, hand):
    """The largest, over time, in the temperatures (K) and the holdups (mol)."""
    times = np.linspace(0, HORIZON, 31) ** 2 / HORIZON
    pairs = [("temperature", "T"), ("material_holdup", "n")]
    return [np.abs(stages(library, ours, times) - hand.value(theirs, times)).max() for ours, theirs in pairs]


def start_up(trays):
    """The example's start-up, with a count of the heat that has entered."""
    m = heteroazeotropic_column.build_model(trays)
    m.heat = pyo.Var(m.t, initialize=0)
    m.duty = DerivativeVar(m.heat)
    ends = m.column.condenser, m.column.reboiler
    m.heating = pyo.Constraint(m.t, rule=lambda m, t: m.duty[t] == sum(end.heat_duty[t] for end in ends))
    return simulate(m)


def imbalances(result):
    """The largest loss of moles and of energy, as fractions of what was fed. Both are summed over the phases."""
    t, products = result.t, ("water", "butanol", "air")
    held = stages(result, "eq.n", t).reshape(len(t), -1, 2).sum(axis=1)
    moles = result.value("feed.total_mol_comp", t) - held
    moles -= sum(result.value(f"{name}.total_mol_comp", t) for name in products)
    energy = result.value("feed.total_enth", t) + result.value("heat", t) - stages(result, "eq.enthalpy", t).sum(axis=1)
    energy -= sum(result.value(f"{name}.total_enth", t) for name in products)
    return np.abs(moles).max() / result["feed.total_mol_comp"].max(), np.abs(energy).max() / -result[
        "feed.total_enth"
    ].min()


def flash_errors(result, times):
    """The largest differences from static flashes, in T (K) and in a phase's share, and the kinds of state met."""
    errors, kinds = [], set()
    for time in times:
        held = zip(
            stages(result, "material_holdup", time).reshape(-1, 2),
            stages(result, "energy_holdup", time),
            stages(result, "temperature", time),
            stages(result, "eq.amount", time).reshape(-1, 4),
            strict=True,
        )
        for n, H, T, amounts in (each for each in held if each[3].any()):
            state = heteroazeotropic_column.MIXTURE.flash(H=H, P=ATMOSPHERE, n=n)
            expected = sorted([0, 0, 0, *(phase.amount for phase in state.phases)])[-4:]
            errors.append([abs(state.T - T), np.abs(np.sort(amounts) - expected).max() / n.sum()])
            kinds.add(tuple(phase.name for phase in state.phases))
    return *np.max(errors, axis=0), kinds
