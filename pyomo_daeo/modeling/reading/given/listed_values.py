"""Which `Var`s and `Param`s are known beforehand, and the steps of those whose values are listed."""

import bisect
import math
import numbers
from typing import Any

from pyomo_daeo.errors import ModelError
from pyomo_daeo.modeling.naming import Place
from pyomo_daeo.modeling.reading.given.input_ties import implied_values, take_ties
from pyomo_daeo.modeling.reading.inputs import Profile
from pyomo_daeo.modeling.reading.inventory import Family, Inventory, stored_value


class ListedValues:
    """`states` names the variables that have a derivative, and `varied` the members that stay symbolic."""

    def __init__(self, inventory: Inventory, inputs: dict[str, Profile], varied: list[Place], states: set[str]) -> None:
        self.inputs, self.states, self.symbolic = inputs, states, {name for name, _ in varied}
        self.points, self.timetable = inventory.points or [0.0], inventory.timetable
        self._fixed = {f.name: {t for t, var in f.members.items() if var.fixed} for f in inventory.of_kind("var")}
        at_start = {None, self.points[0]}
        later = {name for name, times in self._fixed.items() if times - at_start}
        self._decided = {name for name, time in varied if time not in at_start} - states
        candidates = (later | self._decided | inputs.keys()) - states
        self._implied = {
            name: implied_values(inventory, inventory.families[name], ties)
            for name, ties in take_ties(inventory, candidates).items()
            if name in later and name not in inputs
        }
        self._is_given: dict[str, bool] = {}

    def is_given(self, family: Family) -> bool:
        if family.name not in self._is_given:
            self._is_given[family.name] = family.kind == "param" or family.name in self.inputs or self._is_set(family)
        return self._is_given[family.name]

    def _is_set(self, family: Family) -> bool:
        start, fixed = self.points[0], self._fixed[family.name].union(self._implied.get(family.name, ()))
        if not family.timed:
            return bool(fixed) or family.name in self.symbolic
        is_state = family.name in self.states
        if fixed <= {start}:
            return family.name in self._decided or (family.name in self.symbolic and not fixed and not is_state)
        # Discretisation adds unfixed members between the fixed ones.
        if len(fixed) == len(family.members) or (not is_state and (start in fixed or self._is_complete(fixed))):
            return True
        raise ModelError(
            f"'{family.name}' is fixed at t = {max(fixed):g} but not at every time. A simulation takes "
            "conditions at the first time only: unfix it there, or fix it at every point to make it an input."
        )

    def _is_complete(self, points: Any) -> bool:
        """Whether there are all the values that the model's own scheme integrates."""
        return bool(self.timetable.acting) and all(point in points for point in self.timetable.acting)

    def steps(self, family: Family) -> list[tuple[float, float]]:
        """Each value, after the time from which it holds. A symbolic family has a step for every point."""
        start, starts, is_varied = self.points[0], self.timetable.starts, family.name in self.symbolic and family.timed
        profile = dict(self.inputs.get(family.name, {}))
        if not profile:
            listed = self._listed(family)
            starts = starts if family.timed and self._is_complete(listed) else {p: p for p in self.points}
            profile = {starts[point]: value for point, value in listed.items()}
        elif min(profile) > start:
            profile[start] = self._listed(family)[start]
        if is_varied and family.name in self.inputs:
            just_after = {point: point + self.timetable.instant for point in self.points[1:]}
            profile = {just_after[t] if just_after.get(t) in starts.values() else t: v for t, v in profile.items()}
        times = sorted(profile)
        wanted = {start, *(time for time in times if start < time < self.points[-1])}
        wanted.update(starts.values() if is_varied else ())
        return [(time, profile[times[bisect.bisect(times, time) - 1]]) for time in sorted(wanted)]

    def _listed(self, family: Family) -> Profile:
        start, listed = self.points[0], dict(self._implied.get(family.name, {}))
        is_input = family.kind == "param" or self._fixed[family.name] - {start}
        for time, member in family.members.items():
            value = stored_value(family, time)
            if family.kind == "var" and not member.fixed:
                if is_input:
                    continue
                if value is None and family.name not in self.inputs:
                    value = _inside_bounds(member)
            if value is not None:
                listed[start if time is None else time] = checked_number(value, family.name)
        if start not in listed and self._is_complete(listed):
            listed[start] = listed[min(listed)]
        if start not in listed:
            when = f" at t = {start:g}" if family.timed or family.name in self.inputs else ""
            raise ModelError(f"'{family.name}' has no value{when}. Give it one.")
        return listed


def checked_number(value: Any, name: str) -> float:
    if not isinstance(value, numbers.Real) or math.isnan(value):
        raise ModelError(f"'{name}' must have a numeric value, but has {value!r}.")
    return float(value)


def _inside_bounds(var: Any) -> float:
    """A starting value for a decision of the outer problem that has none."""
    bounds = [bound for bound in var.bounds if bound is not None]
    return sum(bounds) / len(bounds) if bounds else 0.0


def inside(low: float, high: float) -> float:
    """A guess that is clear of the bounds."""
    if math.isfinite(high - low):
        return (low + high) / 2
    return low + max(abs(low), 1) if math.isfinite(low) else high - max(abs(high), 1)
