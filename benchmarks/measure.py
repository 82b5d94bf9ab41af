"""What the benchmarks share. Importing it makes the example models and the tests' cases importable."""

import sys
import time
import tracemalloc
from pathlib import Path

sys.path += [str(Path(__file__).parents[1] / folder) for folder in ("models", "tests/support")]


def forget():
    """Empty the caches in which equal mixtures and equations share their derivatives and tapes."""
    # Imported here, since plants.py also uses this file with earlier commits.
    from pyomo_daeo.graph import forms
    from pyomo_daeo.integrate.events import implicit_part
    from pyomo_daeo.thermo import derived

    derived._shared.cache_clear()
    implicit_part._shape.cache_clear()
    forms._stores.clear()


def timed(call, *arguments, repeats=5, **options):
    """Return the least CPU time of some calls, and the last one's result."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = call(*arguments, **options)
        times.append(time.process_time() - start)
    return min(times), result


def peak_bytes(call, *arguments, **options):
    """The most memory that Python and NumPy held during a call."""
    tracemalloc.start()
    try:
        call(*arguments, **options)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
