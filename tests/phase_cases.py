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
