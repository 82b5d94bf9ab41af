"""Every benchmark, in one run. Run it on idle cores.

python benchmarks/all.py
"""

import examples
import flowsheets
import phases
import scaling
import search
import stiff
import still
import studies

import plants

if __name__ == "__main__":
    for benchmark in (examples.main, phases.stability, phases.flash, still.main, stiff.main, scaling.main):
        benchmark()
    for benchmark in (phases.size, search.main, studies.main, plants.main, flowsheets.main):
        benchmark()
        print()
