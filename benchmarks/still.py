"""The vented still beside `solve_ivp` with the thermo package's flash in its right-hand side.

python benchmarks/still.py
"""

import importlib

import numpy as np
from measure import forget, timed
from scipy.integrate import solve_ivp

import vented_still
from dynamic_phase_cases import ATMOSPHERE, STILL_RESIDUE, TERNARY_CHARGE, unifac_still
from phase_peers import peer_flasher
from pyomo_daeo import simulate

RTOL = 1e-8


def ours(is_first):
    """The model and its `Mixture` are built anew. A first run also derives all that equal ones would share."""
    if is_first:
        forget()
    result = simulate(vented_still.build_model(), rtol=RTOL)
    if not result.proved:
        raise RuntimeError("The run was not proved.")
    return result["n"][-1]


def with_thermo(flasher):
    def rhs(t, n):
        state = flasher.flash(T=337.5 + 0.01 * t, P=ATMOSPHERE, zs=(n / n.sum()).tolist())
        if state.gas is None:
            return np.zeros(len(n))
        return -0.02 * n.sum() * state.VF * np.array(state.gas.zs)

    return solve_ivp(rhs, (0, 200), TERNARY_CHARGE, rtol=RTOL, atol=1e-10).y[:, -1]


def example_models():
    print("Example at the default tolerance     s   steps   boxes")
    for name in ("decanter", "batch_still", "blowdown", "flowsheet", "diauxie"):
        forget()
        seconds, result = timed(simulate, importlib.import_module(name).build_model(), repeats=1)
        print(f"{name:20}{'proved' if result.proved else 'UNPROVED':10}{seconds:8.2f}", end="")
        print(f"{result.stats['steps']:8}{result.stats['boxes']:8}")
    print()


def more_components():
    print("A UNIFAC still   components           s  events   boxes")
    for size in (3, 4, 5, 6):
        forget()
        seconds, result = timed(simulate, unifac_still(size)[0], repeats=1)
        print(f"{size:20} {'proved' if result.proved else 'UNPROVED':9}{seconds:9.2f}", end="")
        print(f"{len(result.events):8}{result.stats['boxes']:8}")
    print()


def main():
    runs = {
        "proved, a first run": timed(ours, is_first=True),
        "proved, an equal mixture again": timed(ours, is_first=False),
        "solve_ivp with thermo": timed(with_thermo, peer_flasher("water_ethanol_benzene", 2), repeats=1),
    }
    print(f"vented_still at rtol {RTOL:g}; the error is that of n(200), whose reference has nine decimals")
    for name, (seconds, residue) in runs.items():
        print(f"  {name:<32}{seconds:8.3f} s   error {np.abs(residue - STILL_RESIDUE).max():.1e} mol")
    (first, _), (again, _), (peer, _) = runs.values()
    print(f"  {peer / first:.1f} times faster at first, and {peer / again:.1f} times after that\n")
    example_models()
    more_components()


if __name__ == "__main__":
    main()
