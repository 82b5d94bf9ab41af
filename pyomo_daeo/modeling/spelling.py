"""Finds the names that a string means, however it is spelled: "eq[:].n['vapor', :]", "m.inner.y"."""

import re
from collections.abc import Iterable
from functools import cached_property

_QUOTED = r"""'[^']*'|"[^"]*\""""
_SEGMENT = re.compile(rf"((?:{_QUOTED}|[^.\[\]])+)(?:\[((?:{_QUOTED}|[^\]])*)\])?(?:\.|$)")
_PART = re.compile(rf"(?:{_QUOTED}|[^,])+")
_ANY, _REST = ":", "..."

Index = tuple[str, ...]
Path = tuple[tuple[str, Index], ...]
"""The local names from the model down, each with its index."""


class Spellings:
    """A set of names, in which ":" stands for time."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = dict.fromkeys(names)

    @cached_property
    def _paths(self) -> dict[str, Path]:
        return {name: _parse(name) for name in self._names}

    def matching(self, text: str) -> list[str]:
        """The names that `text` covers, in their order. An index that is left out covers every member."""
        if text in self._names:
            return [text]
        path = _parse(text)
        readings = [path, _letters_joined(path)] if path else []
        readings += [reading[1:] for reading in readings if reading[0] in (("m", ()), ("model", ()))]
        for reading in filter(None, readings):
            if found := [name for name, known in self._paths.items() if _covers(reading, known)]:
                return found
        return []


def _parse(text: str) -> Path:
    segments = list(_SEGMENT.finditer(text))
    if "".join(segment[0] for segment in segments) != text:
        return ()
    return tuple((_plain(s[1]), tuple(map(_plain, _PART.findall(s[2] or "")))) for s in segments)


def _plain(part: str) -> str:
    part = part.strip()
    return {"*": _ANY, "**": _REST}.get(part) or re.sub(r"^(-?\d+)\.0$", r"\1", part).strip("'\"")


def _letters_joined(path: Path) -> Path:
    """Pyomo prints the slice m.eq[:].amount["vapor"] as eq[:].amount['v', 'a', 'p', 'o', 'r']."""
    return tuple(
        (name, ("".join(index),) if index and all(len(part) == 1 and part != _ANY for part in index) else index)
        for name, index in path
    )


def _covers(wanted: Path, known: Path) -> bool:
    if len(wanted) != len(known) or any(a[0] != b[0] for a, b in zip(wanted, known, strict=True)):
        return False
    # A name drops a last index that is time alone.
    indices = [index for _, index in known[:-1]] + [known[-1][1] or (_ANY,)]
    return all(_index_covers(a[1], index) for a, index in zip(wanted, indices, strict=True))


def _index_covers(wanted: Index, known: Index) -> bool:
    if not wanted:
        return True
    if _REST in wanted:
        k = wanted.index(_REST)
        wanted = wanted[:k] + (_ANY,) * (len(known) - len(wanted) + 1) + wanted[k + 1 :]
    elif len(wanted) < len(known) and all(re.match(r"[^\W\d]", part) for part in wanted):
        # Time may be left out beside words. A number could be meant as the time.
        known = tuple(part for part in known if part != _ANY)
    return len(wanted) == len(known) and all(a in (_ANY, b) for a, b in zip(wanted, known, strict=True))
