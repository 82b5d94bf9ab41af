"""Phase equilibrium beside MAiNGO and the thermo package.

python benchmarks/phases.py [stability] [flash] [size] [audit]
"""

import contextlib
import statistics
import sys
import tempfile
import warnings
from functools import partial

import maingopy
import numpy as np
from measure import timed

import phase_peers
from phase_cases import CASES, SYSTEMS, conditions, gas_condensate, mixture, random_liquid
from pyomo_daeo.errors import DaeoWarning


class TangentPlaneModel(maingopy.MAiNGOmodel):
    """The distance of an NRTL liquid from the tangent plane at z, with MAiNGO's own x log x."""

    def __init__(self, name, z):
        super().__init__()
        self.tau = np.array(SYSTEMS[name]["tau_a"])
        self.weights = np.exp(-np.array(SYSTEMS[name]["alpha"]) * self.tau)
        self.mu = np.log(np.array(z) * phase_peers.peer_activity(name, 300.0, z).gammas())

    def get_variables(self):
        return [maingopy.OptimizationVariable(maingopy.Bounds(1e-12, 1), maingopy.VT_CONTINUOUS) for _ in self.mu]

    def evaluate(self, x):
        def dot(row):
            return sum(float(entry) * fraction for entry, fraction in zip(row, x, strict=True))

        distance = -dot(self.mu)
        for i, fraction in enumerate(x):
            local = dot(self.tau[:, i] * self.weights[:, i]) / dot(self.weights[:, i])
            distance += maingopy.xlog(fraction) + fraction * local
        result = maingopy.EvaluationContainer()
        result.objective, result.eq = distance, [sum(x) - 1]
        return result


def maingo_distance(name, z, gap):
    model = TangentPlaneModel(name, z)
    solver = maingopy.MAiNGO(model)
    options = {
        "epsilonA": gap,
        "epsilonR": 1e-9,
        "deltaEq": 1e-9,
        "loggingDestination": 0,
        "writeResultFile": 0,
    }
    for option, value in options.items():
        solver.set_option(option, value)
    solver.solve()
    return solver.get_objective_value()


def stability():
    print("Stability at a gap of 1e-8       ms   boxes   error | MAiNGO ms   error | ratio")
    ratios = []
    for case in CASES["stability"]:
        if case["id"].startswith(("tessier1", "tessier2")):
            ours, test = timed(mixture(case["system"]).stability, x=case["z"], gap=1e-8, **conditions(case))
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                theirs, distance = timed(maingo_distance, case["system"], case["z"], 1e-8, repeats=1)
            ratios.append(theirs / ours)
            print(
                f"{case['id']:15}{status(test):12}{1e3 * ours:8.2f}{test._boxes:8}"
                f"{abs(test.distance - case['tpd_min']):8.0e} |{1e3 * theirs:10.0f}"
                f"{abs(distance - case['tpd_min']):8.0e} |{ratios[-1]:6.0f}"
            )
    print(f"Geometric mean: {statistics.geometric_mean(ratios):.0f} times as fast as MAiNGO\n")


def in_turns(*calls):
    """Each one's least time and its result. They take turns, so that a busy machine slows them alike."""
    rounds = [[timed(call) for call in calls] for _ in range(3)]
    return [min(runs, key=lambda run: run[0]) for runs in zip(*rounds, strict=True)]


def flash():
    """thermo gets FlashVLN with two liquids, or three if the answer has three. Errors are in G/RT.

    Where the answer has at most one liquid, its two-phase FlashVL is timed too.
    """
    print("Flash                               ms   error | thermo ms   error | ratio | FlashVL ms   ratio")
    ratios, right, two_phase = [], [], []
    for case in CASES["flash"]:
        name, z, state = case["system"], case["z"], conditions(case)
        if len(z) > 3:
            continue
        liquids = sum(phase["kind"] == "L" for phase in case["phases"])
        flasher = phase_peers.peer_flasher(name, max(2, liquids))
        try:
            (ours, found), (theirs, peer) = in_turns(
                partial(mixture(name).flash, n=z, **state), partial(flasher.flash, zs=z, **state)
            )
        except Exception as error:
            print(f"{case['id']:22}{type(error).__name__}")
            continue
        answers = [
            [(phase["beta"], phase["x"]) for phase in case["phases"]],
            [(phase.amount, phase.x) for phase in found.phases],
            [(beta, phase.zs) for beta, phase in zip(peer.betas, peer.phases, strict=True)],
        ]
        gibbs = [phase_peers.peer_gibbs(name, *state.values(), *zip(*each, strict=True)) for each in answers]
        ratios.append(theirs / ours)
        right += ratios[-1:] if len(answers[2]) == len(answers[0]) and gibbs[2] < gibbs[0] + 1e-7 else []
        simpler = ""
        if liquids < 2:
            two_phase.append(in_turns(partial(phase_peers.peer_flasher(name, 1).flash, zs=z, **state))[0][0] / ours)
            simpler = f"{1e3 * ours * two_phase[-1]:11.2f}{two_phase[-1]:8.2f}"
        print(
            f"{case['id']:22}{status(found):8}{1e3 * ours:8.3f}{abs(gibbs[1] - gibbs[0]):8.0e} |"
            f"{1e3 * theirs:10.3f}{abs(gibbs[2] - gibbs[0]):8.0e} |{ratios[-1]:6.2f} |{simpler}"
        )
    print(f"Median: {statistics.median(ratios):.2f} times as fast as thermo's unproved flash;", end=" ")
    print(f"{statistics.median(right):.2f} on the {len(right)} of {len(ratios)} that thermo gets right")
    print(f"Beside FlashVL, on {len(two_phase)}: {statistics.median(two_phase):.2f} times as fast in the median\n")


def size():
    """The first call, which includes building the mixture's functions, and the second."""
    five = next(case for case in CASES["flash"] if case["id"] == "pr_five")
    runs = [("pr_five", mixture(five["system"]), five["z"], conditions(five))]
    for count in [*range(2, 11), 12, 15]:
        runs.append((f"NRTL {count}", random_liquid(count), [count] + [1] * (count - 1), {"T": 300, "P": 1e5}))
    for count in [*range(2, 11), 12, 15]:
        runs.append((f"Peng-Robinson {count}", *gas_condensate(count), {"T": 320, "P": 5e6}))
    print("Components                    phases  first s  second s     boxes")
    for label, mix, n, state in runs:
        with warnings.catch_warnings(action="ignore", category=DaeoWarning):
            (first, _), (second, found) = (timed(mix.flash, n=n, repeats=1, **state) for _ in range(2))
        print(f"{label:18}{status(found):12}{len(found.phases):6}{first:9.2f}{second:10.4f}{found._boxes:10}")
    print()


def audit(count=1000):
    results = [phase_peers.audit(*feed) for feed in phase_peers.seeded_feeds(count)]
    print(f"Over {count} seeded feeds, {sum(result['unproved'] for result in results)} are unproved. The worst:")
    for key in ("balance", "potentials", "above thermo", "above hull"):
        print(f"  {key:14}{max(result[key] for result in results):9.1e}")
    excess = np.array([result["above thermo"] for result in results])
    failed = np.isinf(excess).sum()
    print(f"thermo gave no answer on {failed}, and a higher Gibbs energy on {(excess < -1e-7).sum() - failed}\n")


def status(result):
    return "proved" if result.proved else "UNPROVED"


def main(names):
    sections = {section.__name__: section for section in (stability, flash, size, audit)}
    if unknown := set(names) - sections.keys():
        sys.exit(f"Unknown section {sorted(unknown)}; choose from {list(sections)}.")
    random_liquid(2).flash(T=300, P=1e5, n=[1, 1])  # loads the compiled search
    for name in names or sections:
        sections[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
