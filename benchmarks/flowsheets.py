"""The library's column beside one written by hand, and the start-up of the heteroazeotropic column.

python benchmarks/flowsheets.py
"""

import numpy as np
from measure import timed

import tray_column
from hand_column import by_hand
from pyomo_daeo import simulate


def beside_hand(trays=(5, 20)):
    print("A feed step, built and run    library s  by hand s  ratio  differs by K, mol")
    simulate(by_hand(1))  # loads the kernels, and the mixture's functions
    for count in trays:
        ours, library = timed(lambda n: simulate(tray_column.from_library(n)), count, repeats=1)
        theirs, hand = timed(lambda n: simulate(by_hand(n)), count, repeats=1)
        assert library.proved and hand.proved
        temperature, moles = tray_column.differences(library, hand)
        print(f"{count:3} trays{ours:30.1f}{theirs:11.1f}{ours / theirs:7.2f}{temperature:10.0e}{moles:8.0e}")
    print()


def start_up(trays=15):
    seconds, result = timed(tray_column.start_up, trays, repeats=1)
    print(f"The heteroazeotropic column of {trays} trays from empty: {seconds:.0f} s, {result}")
    print("Moles and energy are conserved to {:.0e} and {:.0e} of the feed.".format(*tray_column.imbalances(result)))
    errors = tray_column.flash_errors(result, np.linspace(50, 1500, 12))
    print("Static flashes agree to {:.0e} K, and to {:.0e} in the phases' shares.\n".format(*errors))


def main():
    beside_hand()
    start_up()


if __name__ == "__main__":
    main()
