"""The column of hand_column.py written with the library, and the checks of the heteroazeotropic one.

Every stage starts with warm liquid just over its weir, and the feed gets richer at half time.
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import DerivativeVar
from pyomo.network import Arc

import heteroazeotropic_column
from hand_column import ATMOSPHERE, CONDUCTANCE, HOLDUPS, HORIZON, LEAN, REFLUX, SPIRIT, VOLUME, WARM, feed
from pyomo_daeo import flowsheet as fs
from pyomo_daeo import simulate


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
