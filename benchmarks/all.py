"""Every benchmark, in one run. Run it on idle cores.

python benchmarks/all.py
"""

import examples
import flowsheets
import phases
import scaling
import search
import still
import studies

if __name__ == "__main__":
    for benchmark in (examples.main, phases.stability, phases.flash, still.main, scaling.main):
        benchmark()
    for benchmark in (phases.size, search.main, studies.main, flowsheets.main):
        benchmark()
        print()
