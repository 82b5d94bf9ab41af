"""Independent judges of a flash: the thermo package's models and flash, and a grid's convex hull."""

import itertools
from functools import cache

import numpy as np
import thermo
from scipy.optimize import linprog

from phase_cases import CASES, SYSTEMS, conditions, heat_capacities, mixture


def is_cubic(name):
    return SYSTEMS[name]["model"] in ("pr", "srk")


def peer_activity(name, T, x):
    data, zeros = SYSTEMS[name], np.zeros((len(x), len(x))).tolist()
    if data["model"] == "nrtl":
        b = data.get("tau_b", zeros)
        return thermo.NRTL(T=T, xs=list(x), tau_as=data["tau_a"], tau_bs=b, alpha_cs=data["alpha"])
    if data["model"] == "uniquac":
        return thermo.UNIQUAC(T=T, xs=list(x), rs=data["r"], qs=data["q"], tau_as=np.log(data["tau"]).tolist())
    return thermo.IdealSolution(T=T, xs=list(x))


@cache
def peer_phases(name):
    """thermo's (gas, liquid). A system without a vapour gets vapour pressures of 1 Pa."""
    data, size = SYSTEMS[name], len(SYSTEMS[name]["components"])
    state = {"T": 300.0, "P": 1e5, "zs": [1 / size] * size}
    state["HeatCapacityGases"] = [thermo.HeatCapacityGas(poly_fit=(1, 5000, [c])) for c in heat_capacities(name)]
    if is_cubic(name):
        equation = thermo.PRMIX if data["model"] == "pr" else thermo.SRKMIX
        constants = {"Tcs": data["Tc"], "Pcs": data["Pc"], "omegas": data["acentric"], "kijs": data["kij"]}
        return thermo.CEOSGas(equation, constants, **state), thermo.CEOSLiquid(equation, constants, **state)
    curves = [
        thermo.VaporPressure(Antoine_parameters={"fit": {"A": A, "B": B, "C": C, "Tmin": 100.0, "Tmax": 900.0}})
        for A, B, C in data.get("antoine", [(0.0, 0.0, 0.0)] * size)
    ]
    model = peer_activity(name, 300.0, state["zs"])
    # The volumes only tell liquid from gas; without them thermo silently drops its liquid-liquid answers.
    volumes = [thermo.VolumeLiquid(poly_fit=(1, 5000, [5e-5]))] * size
    liquid = thermo.GibbsExcessLiquid(curves, VolumeLiquids=volumes, GibbsExcessModel=model, **state)
    return thermo.IdealGas(**state), liquid


@cache
def peer_flasher(name, liquids):
    """thermo's flash for a vapour and so many liquids."""
    data, size = SYSTEMS[name], len(SYSTEMS[name]["components"])
    found = thermo.ChemicalConstantsPackage.constants_from_IDs(data["components"])
    guides = {"Tcs": found.Tcs, "Pcs": found.Pcs, "omegas": found.omegas}  # for its initial guesses
    if None in itertools.chain(*guides.values()):
        guides = {"Tcs": [500.0] * size, "Pcs": [4e6] * size, "omegas": [0.3] * size}
    constants = thermo.ChemicalConstantsPackage(MWs=found.MWs, CASs=found.CASs, **guides)
    correlations = thermo.PropertyCorrelationsPackage(constants, skip_missing=True)
    gas, liquid = peer_phases(name)
    if liquids == 1:
        return thermo.FlashVL(constants, correlations, gas=gas, liquid=liquid)
    return thermo.FlashVLN(constants, correlations, gas=gas, liquids=[liquid] * liquids)


def peer_potentials(name, T, P, x):
    """ln x + ln phi by thermo's models, in whichever state has the lower Gibbs energy."""
    x = np.asarray(x)
    log_phi = min((np.array(phase.to(T=T, P=P, zs=x.tolist()).lnphis()) for phase in peer_phases(name)), key=x.dot)
    return log_phi + np.log(x, where=x > 0, out=np.zeros(len(x)))


def peer_gibbs(name, T, P, amounts, compositions):
    return sum(b * np.dot(x, peer_potentials(name, T, P, x)) for b, x in zip(amounts, compositions, strict=True))


def peer_flash_gibbs(name, T, P, z):
    """The Gibbs energy of thermo's answer, or infinity if it has none."""
    try:
        state = peer_flasher(name, 2).flash(T=T, P=P, zs=list(z))
    except Exception:
        return np.inf
    amounts = np.array(state.betas)[:, None] * [phase.zs for phase in state.phases]
    if not amounts.min() >= 0:
        return np.inf
    amounts *= z / amounts.sum(axis=0)  # its balances are loose, which could put it below the minimum
    return peer_gibbs(name, T, P, amounts.sum(axis=1), amounts / amounts.sum(axis=1, keepdims=True))


@cache
def grid_energies(name, T, P):
    size = len(SYSTEMS[name]["components"])
    steps = {2: 400, 3: 36, 4: 14, 5: 9}[size]
    counts = [c for c in itertools.product(range(steps + 1), repeat=size - 1) if sum(c) <= steps]
    grid = np.maximum(np.array([(*c, steps - sum(c)) for c in counts]) / steps, 1e-13)
    grid /= grid.sum(axis=1, keepdims=True)
    return grid, np.array([peer_gibbs(name, T, P, [1], [x]) for x in grid])


def hull_gibbs(name, T, P, z):
    """The lowest Gibbs energy of any blend of the grid's points that makes up the feed."""
    grid, energies = grid_energies(name, T, P)
    return linprog(energies, A_eq=grid.T, b_eq=z).fun


def seeded_feeds(count):
    """Yield (system, T, P, z), in turn at the conditions of each reference case."""
    cases = CASES["flash"] + CASES["stability"]
    states = list(dict.fromkeys((case["system"], *conditions(case).values()) for case in cases))
    random = np.random.default_rng(2024)
    for name, T, P in itertools.islice(itertools.cycle(states), count):
        z = random.dirichlet(np.full(len(SYSTEMS[name]["components"]), random.choice([0.5, 2.0]))) + 1e-6
        yield name, T, P, z / z.sum()


def audit(name, T, P, z):
    """Flash, and measure the errors. Gibbs energies are over RT, and ours minus the judge's."""
    state = mixture(name).flash(T=T, P=P, n=z)
    amounts, x = np.array([phase.amount for phase in state.phases]), [phase.x for phase in state.phases]
    gibbs = peer_gibbs(name, T, P, amounts, x)
    return {
        "unproved": not state.proved,
        "balance": np.abs(amounts @ x / z - 1).max(),
        "potentials": np.ptp([peer_potentials(name, T, P, row) for row in x], axis=0).max(),
        "above thermo": gibbs - peer_flash_gibbs(name, T, P, z),
        "above hull": gibbs - hull_gibbs(name, T, P, z),
    }
