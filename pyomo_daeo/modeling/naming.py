"""Names with the time index taken out: "x", "n[:,water]", "inner[:].y".

All members that differ only in time share one name. So do a clone's and its original's, which is how a rule
that closes over the original is read for the clone.
"""

import numbers
from functools import lru_cache
from typing import Any

from pyomo.core.base.component import ComponentBase
from pyomo.core.base.component_namer import name_repr
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.dae import ContinuousSet
from pyomo.environ import Param

from pyomo_daeo.errors import ModelError
from pyomo_daeo.modeling.time_set import is_time

Place = tuple[str, Any]
"""A name, and the point of the time set, or None for what has no time index."""


def as_tuple(index: Any) -> tuple:
    return index if type(index) is tuple else (index,)


class Naming:
    """Gives each member its `Place`. With `timed=False`, time is an index like any other."""

    def __init__(self, timed: bool = True) -> None:
        self.timed = timed
        # The caches hold their keys' objects, so that no id is used twice.
        self._axes: dict[int, tuple[Any, int | None]] = {}
        self._domains: dict[int, tuple[Any, bool]] = {}
        self._places: dict[int, tuple[Any, Place]] = {}
        self._prefixes: dict[int, tuple[Any, Place]] = {}

    def axis(self, component: Any) -> int | None:
        """The position of time in the component's own index."""
        if not (self.timed and component.is_indexed()):
            return None
        if id(component) not in self._axes:
            self._axes[id(component)] = component, self._find_axis(component)
        return self._axes[id(component)][1]

    def _find_axis(self, component: Any) -> int | None:
        axes, position = [], 0
        for subset in component.index_set().subsets():
            if isinstance(subset, ContinuousSet) and self._is_time(subset):
                axes.append(position)
            position += subset.dimen if isinstance(subset.dimen, int) else 1
        if len(axes) > 1:
            raise _timed_twice(component)
        return axes[0] if axes else None

    def _is_time(self, domain: Any) -> bool:
        if id(domain) not in self._domains:
            self._domains[id(domain)] = domain, is_time(domain)
        return self._domains[id(domain)][1]

    def set_axis(self, component: Any, axis: int) -> None:
        self._axes[id(component)] = component, axis

    def of(self, member: Any) -> Place:
        known = self._places.get(id(member))
        if known is None:
            known = self._places[id(member)] = member, self.at(member.parent_component(), member._index)
        return known[1]

    def at(self, component: Any, index: Any) -> Place:
        name, time = self._spell(component, index)
        return name.removesuffix("[:]"), time

    def _spell(self, component: Any, index: Any) -> Place:
        prefix, time = self._prefix(component.parent_block())
        name = prefix + component.local_name
        if not component.is_indexed():
            return name, time
        axis, index = self.axis(component), as_tuple(index)
        if axis is not None:
            if time is not None:
                raise _timed_twice(component)
            time = getattr(index[axis], "point", index[axis])
        parts = [":" if k == axis else _spell_index(part) for k, part in enumerate(index)]
        return f"{name}[{','.join(parts)}]", time

    def _prefix(self, block: Any) -> Place:
        if block is None or block.parent_block() is None:
            return "", None
        if id(block) not in self._prefixes:
            name, time = self._spell(block.parent_component(), block._index)
            self._prefixes[id(block)] = block, (name + ".", time)
        return self._prefixes[id(block)][1]

    def places(self, key: Any) -> list[Place]:
        """The places of all members of a component, slice or `Reference`, or of one member."""
        if isinstance(key, IndexedComponent_slice):
            members = list(key)
            if members and not isinstance(members[0], ComponentBase):
                # The members of an immutable Param are bare numbers.
                return [self.at(key._call_stack[0][1][0], index) for index in key.expanded_keys()]
            return [place for member in members for place in self.places(member)]
        if not isinstance(key, ComponentBase):
            raise ModelError(f"Expected a Pyomo component, a slice of one, or its name, but got {key!r}.")
        if not key.is_indexed():
            return [self.of(key)]
        if key.ctype is Param and not key.is_reference():
            return [self.at(key, index) for index in param_indices(key)]
        return [self.of(member) for member in key.values()]

    def names(self, key: Any) -> list[str]:
        return list(dict.fromkeys(name for name, _ in self.places(key)))


def param_indices(param: Any) -> list:
    """Every index of a `Param`, with or without a stored value."""
    return list(param.index_set() if param.index_set().isfinite() else param.sparse_keys())


def _spell_index(part: Any) -> str:
    """Indices that are equal, like 1, 1.0 and NumPy's, are spelled alike."""
    if type(part) not in (int, str) and isinstance(part, numbers.Real):
        part = int(float(part)) if float(part).is_integer() else float(part)
    return _spell_text(str(part)) if isinstance(part, str) else name_repr(part)


_spell_text = lru_cache(maxsize=100_000)(name_repr)


def _timed_twice(component: Any) -> ModelError:
    return ModelError(
        f"'{component.name}' is indexed by time twice, itself or through its blocks. "
        "Give the other direction a ContinuousSet of its own, and discretise that."
    )
