"""`python -m pyomo_daeo` is the `pyomo-daeo` command."""

import sys

from pyomo_daeo.cli import command

if __name__ == "__main__":
    sys.exit(command())
