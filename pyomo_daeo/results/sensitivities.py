"""What derivatives are taken with respect to, and how a result finds its tangents by it."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_daeo.arguments import is_collection
from pyomo_daeo.errors import ModelError, warn
from pyomo_daeo.modeling.naming import Naming, Place
from pyomo_daeo.modeling.spelling import Spellings

if TYPE_CHECKING:
    from pyomo_daeo.integrate.trajectory import EventRecord


def warn_of(reasons: list[str], caveats: list[str]) -> None:
    """Warn of each caveat, and of the first of the `reasons` why a derivative is NaN."""
    for caveat in dict.fromkeys(caveats):
        warn(caveat)
    if reasons:
        more = f" There are {len(reasons) - 1} more such places." if reasons[1:] else ""
        message = f"A derivative does not exist, and is given as NaN: {reasons[0]}.{more}"
        warn(message)


class Sensitivities:
    """A run's tangents, with the names of their columns. It holds no Pyomo objects.

    `tangents` is a run's `Tangents`, or the `TangentTables` of a saved result.
    """

    def __init__(self, tangents: Any, names: list[str], places: list[Place]) -> None:
        self.tangents, self.names, self.places = tangents, names, places
        self._columns = {place: k for k, place in enumerate(places)}
        self._by_name = {name: k for k, name in enumerate(self.names)}
        self._spellings = Spellings(self.names)

    @classmethod
    def by(cls, members: list, tangents: Any) -> "Sensitivities":
        return cls(tangents, [member.name for member in members], list(map(Naming().of, members)))

    def of_outputs(self, names: list[str], single: bool, wrt: Any) -> np.ndarray:
        columns, one = self._find(wrt)
        values, reasons = self.tangents.of_outputs(names, columns)
        warn_of(reasons, self.tangents.caveats)
        return values[:, 0 if single else slice(None), 0 if one else slice(None)]

    def of_event(self, record: "EventRecord", wrt: Any) -> Any:
        columns, one = self._find(wrt)
        values, reasons = self.tangents.of_event(record, columns)
        warn_of(reasons, self.tangents.caveats)
        return float(values[0]) if one else values

    def _find(self, wrt: Any) -> tuple[list[int], bool]:
        """The columns that `wrt` covers, and whether it is a single one."""
        if is_collection(wrt):
            return [column for item in wrt for column in self._find(item)[0]], False
        if isinstance(wrt, str):
            columns = [self._by_name[name] for name in self._spellings.matching(wrt)] or [-1]
        else:
            columns = [self._columns.get(place, -1) for place in Naming().places(wrt)]
        if -1 in columns:
            shown = ", ".join(self.names[:8]) + ", ..." * (len(self.names) > 8)
            raise ModelError(
                f"The run has no sensitivities with respect to '{wrt}', "
                f"only to {shown}. Add it to sensitivities= in simulate."
            )
        return columns, len(columns) == 1
