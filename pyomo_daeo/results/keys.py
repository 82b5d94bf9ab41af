"""Finds the outputs that a key means: a component, a slice, a `Reference` or a name."""

import difflib
from typing import Any

from pyomo.core.base.component import ComponentBase
from pyomo.core.base.componentuid import ComponentUID

from pyomo_daeo.arguments import is_collection
from pyomo_daeo.errors import ModelError
from pyomo_daeo.modeling.naming import Naming
from pyomo_daeo.modeling.spelling import Spellings


class NotInResult(ModelError, KeyError):
    """A key names nothing that the result holds."""

    def __str__(self) -> str:
        return str(self.args[0])


class Catalog:
    """Holds only names, so that it pickles without the model.

    `omitted` says why a name has no values. `main` is what to show when the user names nothing, in groups.
    """

    def __init__(
        self, names: list[str], aliases: dict[str, str], omitted: dict[str, str], main: list[list[str]]
    ) -> None:
        self.names, self.aliases, self.omitted, self.main = list(names), aliases, omitted, main
        self._known = set(names)
        self._meanings = {name: name for name in [*names, *omitted]}
        self._meanings |= {alias: name for alias, name in aliases.items() if alias not in self._meanings}
        self._spellings = Spellings(self._meanings)

    def __contains__(self, name: str) -> bool:
        return name in self._known

    def find(self, key: Any) -> tuple[list[str], bool]:
        """The names that `key` covers, and whether it is a single one."""
        if is_collection(key):
            return [name for item in key for name in self.find(item)[0]], False
        names = self._spelled(str(key)) if isinstance(key, (str, ComponentUID)) else _names_of(key)
        for name in names or [str(key)]:
            if name not in self._known:
                raise NotInResult(self._why_not(name))
        return names, len(names) == 1

    def _spelled(self, text: str) -> list[str]:
        return list(dict.fromkeys(self._meanings[name] for name in self._spellings.matching(text)))

    def _why_not(self, name: str) -> str:
        if name in self.omitted:
            return f"'{name}' is not in the result. {self.omitted[name]}"
        close = difflib.get_close_matches(name, self.names, cutoff=0.4) or self.names[:5]
        return f"'{name}' is not in the result, which holds names such as {', '.join(map(repr, close))}."


def _names_of(key: Any) -> list[str]:
    places = Naming().places(key)
    times = {time for _, time in places} - {None}
    if len(times) == 1:
        text = key.name if isinstance(key, ComponentBase) else str(key)
        raise NotInResult(
            f"'{text}' belongs to one time. Put ':' in the place of the time, as in m.x[:] or m.inner[:].y, "
            "and use result.value(key, t) for one instant."
        )
    return list(dict.fromkeys(name for name, _ in places))
