"""A symbolic time to call the user's rules with.

An undiscretised model has members only at a few points, where `sin(t)` is already a number. A `Clock` stands
for every time in an open interval. In arithmetic it is a symbol. As an index it finds the members at one
point of the time set. Compared with a number, it answers for the start of its interval, and cuts the interval
short where the answer would change.
"""

import numbers
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

from pyomo.core.expr.numvalue import NumericValue


class NotSymbolic(TypeError):
    """A rule did something with time that has no meaning between the points of the time set."""


class Symbol(NumericValue):
    """A leaf of a Pyomo expression whose value changes with time."""

    def get_units(self) -> Any:
        return None

    def is_fixed(self) -> bool:
        return True

    def is_potentially_variable(self) -> bool:
        return False

    def _compute_polynomial_degree(self, result: Any) -> int:
        return 0

    def __call__(self, exception: bool = True) -> NoReturn:
        raise NotSymbolic("it turns time, or something that depends on it, into a plain number")


class Placeholder(Symbol):
    """A time-indexed member that Pyomo would give as a bare number, or would have to create."""

    def __init__(self, component: Any, index: Any) -> None:
        self.component = component
        self.index = index

    def get_units(self) -> Any:
        return getattr(self.component, "_units", None)

    def getname(self, *args: Any, **kwargs: Any) -> str:
        return f"{self.component.name}[{self.index}]"


@dataclass(frozen=True)
class Lag:
    """The time of a leaf that trails the equation's own."""

    length: float


class Delayed(Symbol):
    """`m.u[t - 60]`. `member` is that of the same family at any point."""

    def __init__(self, member: Any, lag: Lag) -> None:
        self.member, self.lag = member, lag

    def get_units(self) -> Any:
        return self.member.get_units() if hasattr(self.member, "get_units") else None


class Stray(Symbol):
    """Replaces a block's plain Python attribute that depends on time, so that its use is noticed."""

    def __init__(self, name: str) -> None:
        self.label = name


def _comparison(name: str, after: bool) -> Any:
    def compare(clock: "Clock", other: Any) -> Any:
        number = _as_number(other)
        return getattr(Symbol, name)(clock, other) if number is None else clock.is_after(number) == after

    return compare


class Clock(Symbol):
    """Any time between `start` and `end`, standing at `point` when it is used as an index."""

    def __init__(self, point: Any, start: float, end: float, points: list) -> None:
        self.point = point
        self.start = start
        self.end = end
        self.was_compared = self.was_looked_up = False
        self.points = points
        self._lookup: Any = None

    def getname(self, *args: Any, **kwargs: Any) -> str:
        return str(self.point)

    __str__ = __repr__ = getname

    def __hash__(self) -> int:
        frame = sys._getframe(1)
        self._lookup, self.was_looked_up = (frame.f_code, frame.f_lasti), True
        if not is_library(frame):
            self._check_table(frame)
        return hash(self.point)

    def _check_table(self, frame: Any) -> None:
        """A table of the user's is read at the points of the time set. Find it, to check its keys."""
        visible = [*frame.f_locals.values(), *map(frame.f_globals.get, frame.f_code.co_names)]
        tables = [table for table in visible if isinstance(table, (Mapping, set, frozenset))]
        if not tables and len(self.points) == 2:
            raise NotSymbolic("it looks time up in a table, and the time set holds only its two ends")
        for table in tables:
            self.as_key(table)

    def as_key(self, keys: Any) -> Any:
        """The point to look up among `keys`, which must hold no time that the time set lacks."""
        self.was_looked_up = True
        if self.point == self.points[0]:  # once is enough
            points = set(self.points)
            for key in self._times_in(keys):
                if self._is_inside(key) and key not in points:
                    raise NotSymbolic(f"it looks time up in a table whose key {key} is not in the time set")
        return self.point

    def _times_in(self, table: Any) -> Iterator[Any]:
        """The keys, or parts of keys, that look like times. Integers need the ends of time among them."""
        columns: dict[int | None, set] = defaultdict(set)
        for key in table:
            for position, part in enumerate(key) if isinstance(key, tuple) else [(None, key)]:
                if isinstance(part, numbers.Real):
                    columns[position].add(part)
        for position, column in columns.items():
            has_ends = self.points[0] in column and (position is None or self.points[-1] in column)
            yield from (part for part in column if has_ends or isinstance(part, float))

    def __index__(self) -> int:
        if self.points[-1] - self.points[0] + 1 != len(self.points) or self.point % 1:
            raise NotSymbolic("it indexes a list by time, and the time set does not hold every integer")
        self.was_looked_up = True
        return int(self.point)

    def _is_inside(self, time: Any) -> bool:
        return bool(self.points[0] < time < self.points[-1])

    def __eq__(self, other: Any) -> Any:
        frame = sys._getframe(1)
        if self._lookup == (frame.f_code, frame.f_lasti):
            # The instruction that asked for the hash is asking again: a look-up, and not the user's `==`.
            return self.point == other
        number = _as_number(other)
        if number is None:
            return super().__eq__(other) if isinstance(other, NumericValue) else False
        self.was_compared = True
        if self._is_inside(number):
            raise NotSymbolic(f"it singles out the instant {number:g}")
        return False

    def __ne__(self, other: Any) -> bool:
        return not self.__eq__(other)

    def __bool__(self) -> bool:
        return self != 0

    def is_after(self, number: float) -> bool:
        self.was_compared = True
        if self.start < number < self.end:
            self.end = number
        return number <= self.start

    __gt__, __ge__ = _comparison("__gt__", after=True), _comparison("__ge__", after=True)
    __lt__, __le__ = _comparison("__lt__", after=False), _comparison("__le__", after=False)


def is_library(frame: Any) -> bool:
    return frame.f_globals.get("__name__", "").partition(".")[0] in ("pyomo", "pyomo_daeo")


def _as_number(value: Any) -> float | None:
    if isinstance(value, numbers.Real):
        return float(value)
    return float(value()) if isinstance(value, NumericValue) and value.is_constant() else None
