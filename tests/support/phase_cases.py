"""The reference systems of data/phases.json, as our mixtures and as the thermo package's phases."""

import json
from functools import cache
from pathlib import Path

import numpy as np

from pyomo_daeo.thermo import NRTL, SRK, UNIQUAC, Antoine, IdealSolution, Mixture, PengRobinson

CASES = json.loads((Path(__file__).parent / "data" / "phases.json").read_text())
SYSTEMS = CASES["systems"]


def conditions(case):
    """A case's T and P; any will do for a system that does not depend on them."""
    return {"T": case["T"] or 300.0, "P": case["P"] or 1e5}


def heat_capacities(name):
    """Made-up constants: the reference systems have none."""
    return [33.6 + 40 * i for i in range(len(SYSTEMS[name]["components"]))]


@cache
def mixture(name):
    data = SYSTEMS[name]
    arguments = {"heat_capacity": heat_capacities(name)}
    if data["model"] in ("pr", "srk"):
        equation = PengRobinson if data["model"] == "pr" else SRK
        arguments["fluid"] = equation(Tc=data["Tc"], Pc=data["Pc"], omega=data["acentric"], kij=data["kij"])
    elif data["model"] == "nrtl":
        arguments["liquid"] = NRTL(a=data["tau_a"], b=data.get("tau_b"), alpha=data["alpha"])
    elif data["model"] == "uniquac":
        arguments["liquid"] = UNIQUAC(r=data["r"], q=data["q"], a=np.log(data["tau"]))
    else:
        arguments["liquid"] = IdealSolution()
    if "antoine" in data:
        arguments["vapor_pressure"] = [Antoine(*row) for row in data["antoine"]]
    return Mixture(data["components"], **arguments)


def random_liquid(size):
    """An NRTL mixture with seeded parameters, in which the first component repels the others."""
    tau = np.random.default_rng(size).uniform(-0.3, 1.2, (size, size))
    tau[0] += 2.5
    np.fill_diagonal(tau, 0)
    return Mixture([f"c{i}" for i in range(size)], liquid=NRTL(a=tau, alpha=0.3))


# Name, Tc, Pc, acentric factor (from chemicals 1.5.2), and a made-up amount.
CONDENSATE = [
    ("methane", 190.564, 4599200.0, 0.01142, 50),
    ("decane", 617.7, 2103000.0, 0.4884, 3),
    ("propane", 369.89, 4251200.0, 0.1521, 6),
    ("nitrogen", 126.192, 3395800.0, 0.0372, 2),
    ("carbon dioxide", 304.1282, 7377300.0, 0.22394, 4),
    ("ethane", 305.322, 4872200.0, 0.0995, 9),
    ("butane", 425.125, 3796000.0, 0.201, 3),
    ("hexane", 507.82, 3044100.0, 0.3, 2),
    ("hydrogen sulfide", 373.1, 9000000.0, 0.1005, 1),
    ("pentane", 469.7, 3367500.0, 0.251, 2),
    ("heptane", 540.2, 2735730.0, 0.349, 2),
    ("octane", 568.74, 2483590.0, 0.398, 2),
    ("isobutane", 407.81, 3629000.0, 0.184, 1),
    ("nonane", 594.55, 2281000.0, 0.4433, 1),
    ("dodecane", 658.1, 1817000.0, 0.574, 1),
]


def gas_condensate(size):
    """A Peng-Robinson mixture of up to 15 components, with made-up kij, and its feed."""
    names, Tc, Pc, omega, amounts = zip(*CONDENSATE[:size], strict=True)
    polar = np.isin(names, ["nitrogen", "carbon dioxide", "hydrogen sulfide"])
    kij = 0.1 * (polar[:, None] != polar)
    return Mixture(names, fluid=PengRobinson(Tc=Tc, Pc=Pc, omega=omega, kij=kij)), amounts
