"""Reactions and solids beside Cantera, on the species of its own data files. It needs the cantera package.

python benchmarks/chemistry.py [speed] [groups] [audit]
"""

import contextlib
import io
import statistics
import sys
import warnings

import cantera as ct
import numpy as np
from measure import timed

from phase_chemistry import T0, Chemistry, random_chemistry, random_states
from pyomo_daeo.thermo import UNIFAC, Mixture

GASES = {species.name: species for species in ct.Species.list_from_file("gri30.yaml")}
SOLIDS = {species.name: species for species in ct.Species.list_from_file("nasa_condensed.yaml")}
FLUE = "CH4 H2O CO CO2 H2 O2 N2 NO OH H O"
PROBLEMS = {
    "ammonia": ("N2 H2 NH3", "", 700, 2e7, {"N2": 1, "H2": 3}),
    "shift": ("CO H2O CO2 H2", "", 700, 1e5, {"CO": 1, "H2O": 2}),
    "reforming": ("CH4 H2O CO CO2 H2", "", 1100, 2e6, {"CH4": 1, "H2O": 3}),
    "lean flue gas": (FLUE, "", 750, 1e5, {"CH4": 1, "O2": 3, "N2": 11.28}),
    "hot flue gas": (FLUE, "", 2200, 1e5, {"CH4": 1, "O2": 2, "N2": 7.52}),
    "coking": ("CH4 H2O CO CO2 H2", "C(gr)", 900, 1e5, {"CH4": 1, "H2O": 0.5}),
    "iron oxides": ("CO CO2", "Fe2O3(s) Fe3O4(s) FeO(s) Fe(a) C(gr)", 1100, 1e5, {"Fe2O3(s)": 1, "CO": 2}),
}


def real_chemistry(gases, solids):
    """With each heat capacity held at its value at 700 K."""
    species = [GASES[name] for name in gases.split()] + [SOLIDS[name] for name in solids.split()]
    elements = sorted({element for each in species for element in each.composition})
    atoms = np.array([[each.composition.get(element, 0) for each in species] for element in elements], dtype=int)
    data = [(each.thermo.h(T0), each.thermo.h(T0) - T0 * each.thermo.s(T0), each.thermo.cp(700)) for each in species]
    return Chemistry(len(gases.split()), atoms, np.array(data) / 1e3), [each.name for each in species]


class Peer:
    """The same data in Cantera. Its solids get a volume too small to matter."""

    def __init__(self, chemistry):
        self.chemistry, species = chemistry, []
        for name, atoms, (h, g, cp) in zip(chemistry.names, chemistry.atoms.T, chemistry.data * 1e3, strict=True):
            thermo = {
                "model": "constant-cp",
                "T0": T0,
                "h0": h,
                "s0": (h - g) / T0,
                "cp0": cp,
                "reference-pressure": 1e5,
            }
            species.append(
                {"name": name, "composition": dict(zip("CHON", atoms.tolist(), strict=False)), "thermo": thermo}
            )
        volume = {"equation-of-state": {"model": "constant-volume", "molar-volume": 1e-30}}
        self.gas = ct.Solution(thermo="ideal-gas", species=list(map(ct.Species.from_dict, species[: chemistry.gases])))
        self.solids = [
            ct.Solution(thermo="fixed-stoichiometry", species=[ct.Species.from_dict(each | volume)])
            for each in species[chemistry.gases :]
        ]
        self.mixture = ct.Mixture([(phase, 1) for phase in [self.gas, *self.solids]]) if self.solids else None

    def equilibrate(self, T, P, feed, solver="auto"):
        if self.mixture is None:
            self.gas.TPX = T, P, feed
            self.gas.equilibrate("TP", solver=solver)
        else:
            self.mixture.T, self.mixture.P, self.mixture.species_moles = T, P, feed
            self.mixture.equilibrate("TP", solver=solver)

    def gibbs(self, T, P, feed):
        """The lowest G/RT of its solvers' answers that keep the balances, or infinity."""
        energies, chemistry = [np.inf], self.chemistry
        for solver in ("vcs", "gibbs") if self.solids else ("auto",):
            with contextlib.suppress(ct.CanteraError), contextlib.redirect_stdout(io.StringIO()):
                self.equilibrate(T, P, feed, solver)
                moles = (
                    self.mixture.species_moles
                    if self.solids
                    else self.gas.X * (feed @ self.gas.molecular_weights) / self.gas.mean_molecular_weight
                )
                if moles.min() >= 0 and chemistry.imbalance(feed, moles) < 1e-8:
                    energies.append(chemistry.gibbs(T, P, moles) + self._allowance(T, P, feed, moles))
        return min(energies)

    def _allowance(self, T, P, feed, moles):
        """A bound on what an answer can gain from its error in the balances."""
        error = np.abs(self.chemistry.atoms @ (moles - feed)).sum()
        return error * (np.abs(self.chemistry.standard(T, P)).max() + 50)


def speed():
    print("Warm flash         species      ms | Cantera ms | ratio")
    for label, (gases, solids, T, P, fed) in PROBLEMS.items():
        chemistry, names = real_chemistry(gases, solids)
        mix, peer, feed = chemistry.mixture(), Peer(chemistry), np.array([fed.get(name, 0.0) for name in names])
        states = [(T * factor, P, feed) for factor in np.linspace(0.95, 1.05, 40).tolist()]
        # Each state's least time, taken in turns, so that a busy machine slows both alike.
        rounds = [
            [(timed(mix.flash, T=T, P=P, n=n), timed(peer.equilibrate, T, P, n)) for T, P, n in states]
            for _ in range(3)
        ]
        ours, theirs = 1e3 * np.array([[(a[0], b[0]) for a, b in each] for each in rounds]).min(axis=0).mean(axis=0)
        found = [flash[1] for flash, _ in rounds[0]]
        status = "" if all(each.proved for each in found) else "  UNPROVED"
        print(f"{label:18}{len(names):8}{ours:8.3f} |{theirs:11.3f} |{ours / theirs:6.1f}{status}")
    print()


def groups():
    """Seeded feeds of five components, in the default budget."""
    pool = [{16: 1}, {1: 1, 2: 1, 14: 1}, {9: 6}, {1: 1, 18: 1}, {1: 2, 2: 4}, {15: 1}, {1: 1, 2: 1, 21: 1}, {50: 1}]
    pool += [{1: 1, 42: 1}, {9: 5, 11: 1}, {1: 1, 2: 3, 14: 1}, {40: 1}]
    random, rows = np.random.default_rng(0), []
    for _ in range(20):
        mix = Mixture(list("abcde"), liquid=UNIFAC([pool[0], *random.choice(pool[1:], 4, replace=False)]))
        seconds, state = timed(mix.flash, T=random.uniform(280, 350), P=1e5, n=random.dirichlet([2] * 5), repeats=1)
        rows.append((seconds, state._boxes, state.proved))
    seconds, boxes, proved = zip(*rows, strict=True)
    print(f"UNIFAC, five components: {sum(proved)} of {len(rows)} proved; first flash", end=" ")
    print(f"{statistics.median(seconds):.2f} s in the median and {max(seconds):.2f} s at most; {max(boxes)} boxes\n")


def audit(count=1000):
    """Half of the systems are real and half made up. Energies are G/RT per mole of feed, ours less the judge's."""
    real = [real_chemistry(*problem[:2])[0] for problem in PROBLEMS.values()]
    for with_solids in (False, True):
        pool, rows = [each for each in real if (each.gases < len(each.data)) == with_solids], []
        for seed in range(count // 20):
            chemistry = pool[seed // 2 % len(pool)] if seed % 2 else random_chemistry(seed, with_solids)
            mix, peer = chemistry.mixture(), Peer(chemistry)
            for T, P, feed in random_states(chemistry, seed, 10):
                state = mix.flash(T=T, P=P, n=feed)
                gibbs = chemistry.gibbs(T, P, moles := chemistry.moles(state))
                judges = np.array([peer.gibbs(T, P, feed), chemistry.blend_gibbs(T, P, feed, moles)])
                errors = [chemistry.imbalance(feed, moles), chemistry.affinity(T, P, moles)]
                rows.append([not state.proved, *errors, *(gibbs - judges) / feed.sum()])
        unproved, *columns = np.transpose(rows)
        print(
            f"Of {len(rows)} feeds with{'out' * (not with_solids)} solids, {unproved.sum():.0f} are unproved. At worst:"
        )
        for label, column in zip(("balance", "affinity", "above Cantera", "above an LP"), columns, strict=True):
            print(f"  {label:14}{column.max():9.1e}")
        failed = np.isinf(columns[2]).sum()
        print(
            f"Cantera gave no balanced answer on {failed}, and a higher one on {(columns[2] < -1e-5).sum() - failed}\n"
        )


def main(names):
    sections = {section.__name__: section for section in (speed, groups, audit)}
    if unknown := set(names) - sections.keys():
        sys.exit(f"Unknown section {sorted(unknown)}; choose from {list(sections)}.")
    warnings.filterwarnings("ignore", module="cantera")
    for name in names or sections:
        sections[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
