"""What derivatives are taken with respect to, and how a result finds its tangents by it."""

import warnings
from typing import Any

import numpy as np

from pyomo_daeo.errors import DaeoWarning, ModelError
from pyomo_daeo.modeling.naming import Naming, Place
from pyomo_daeo.modeling.spelling import Spellings


def warn_of(reasons: list[str], caveats: list[str], stacklevel: int) -> None:
    for caveat in dict.fromkeys(caveats):
        warnings.warn(caveat, DaeoWarning, stacklevel=stacklevel + 1)
    if reasons:
        more = f" There are {len(reasons) - 1} more such places." if reasons[1:] else ""
        message = f"A derivative does not exist, and is given as NaN: {reasons[0]}.{more}"
        warnings.warn(message, DaeoWarning, stacklevel=stacklevel + 1)


class Sensitivities:
    """A run's tangents, with the names of their columns. It holds no Pyomo objects."""

    def __init__(self, tangents: Any, members: list) -> None:
        self._tangents, naming = tangents, Naming()
        self._names = [member.name for member in members]
        self._columns: dict[Place, int] = {naming.of(member): k for k, member in enumerate(members)}
        self._by_name = {name: k for k, name in enumerate(self._names)}
        self._spellings = Spellings(self._names)

    def of_outputs(self, names: list[str], single: bool, wrt: Any) -> np.ndarray:
        columns, one = self._find(wrt)
        values, reasons = self._tangents.of_outputs(names, columns)
        warn_of(reasons, self._tangents.caveats, stacklevel=3)
        return values[:, 0 if single else slice(None), 0 if one else slice(None)]

    def of_event(self, record: Any, wrt: Any) -> Any:
        columns, one = self._find(wrt)
        values, reasons = self._tangents.of_event(record, columns)
        warn_of(reasons, self._tangents.caveats, stacklevel=3)
        return float(values[0]) if one else values

    def _find(self, wrt: Any) -> tuple[list[int], bool]:
        """The columns that `wrt` covers, and whether it is a single one."""
        if isinstance(wrt, (list, tuple)):
            return [column for item in wrt for column in self._find(item)[0]], False
        if isinstance(wrt, str):
            columns = [self._by_name[name] for name in self._spellings.matching(wrt)] or [-1]
        else:
            columns = [self._columns.get(place, -1) for place in Naming().places(wrt)]
        if -1 in columns:
            shown = ", ".join(self._names[:8]) + ", ..." * (len(self._names) > 8)
            raise ModelError(
                f"The run has no sensitivities with respect to '{getattr(wrt, 'name', wrt)}', "
                f"only to {shown}. Add it to sensitivities= in simulate."
            )
        return columns, len(columns) == 1
