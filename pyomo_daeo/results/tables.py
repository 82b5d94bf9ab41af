"""Tables of a result."""

import csv
import itertools
import os
from typing import Any

import numpy as np

from pyomo_daeo.errors import require


def _time_label(names: list[str]) -> str:
    """The series keep their names, so time gives way to one that is called t."""
    labels = itertools.chain(["t"], ("time" + "_" * length for length in itertools.count()))
    return next(label for label in labels if label not in names)


def dataframe(t: np.ndarray, names: list[str], table: np.ndarray) -> Any:
    pandas = require("pandas", "tables")
    return pandas.DataFrame(table, index=pandas.Index(t, name=_time_label(names)), columns=names, copy=True)


def write_csv(path: str | os.PathLike, t: np.ndarray, names: list[str], table: np.ndarray) -> None:
    with open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        # A spreadsheet would run a name that starts like a formula.
        writer.writerow([_time_label(names), *("'" + name if name[0] in "=+-@\t\r" else name for name in names)])
        writer.writerows(row.tolist() for row in np.column_stack([t, table]))
