"""How the cost of a column grows with its trays, and what its proof costs.

python benchmarks/plants.py [REVISION]

With a git revision, such as the release 4ad6ce6, the start-up also runs on that one, for some minutes.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from measure import timed

from hand_column import by_hand
from pyomo_daeo import simulate


def seconds(trays, start_up=False, repeats=2, **options):
    time, result = timed(simulate, by_hand(trays, start_up=start_up), repeats=repeats, **options)
    assert result.proved or options
    return time


def start_up(repeats=1):
    seconds(2, repeats=1)  # loads or compiles the kernels
    return seconds(20, start_up=True, repeats=repeats)


def start_up_on(revision):
    here = Path(__file__).parent
    archive = subprocess.run(["git", "archive", revision], cwd=here.parent, capture_output=True, check=True).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        paths = os.pathsep.join([str(Path(folder, "src")), folder, str(here)])
        command = [sys.executable, "-c", "import plants; print(plants.start_up())"]
        return float(subprocess.check_output(command, cwd=folder, env=os.environ | {"PYTHONPATH": paths}))


def main(revision=None):
    small, large, unproved = seconds(10), seconds(40), seconds(40, repeats=1, proof="none")
    print(f"A feed step takes {small:.2f} s with 10 trays and {large:.2f} s with 40: {large / small:.1f} times as long")
    print(f'With proof="none" 40 trays take {unproved:.2f} s, so the proved run takes {large / unproved:.2f} of that')
    ours = start_up(repeats=2)
    print(f"The start-up of 20 trays takes {ours:.2f} s")
    if revision:
        theirs = start_up_on(revision)
        print(f"On {revision} it takes {theirs:.1f} s: {theirs / ours:.1f} times as long")


if __name__ == "__main__":
    main(*sys.argv[1:])
