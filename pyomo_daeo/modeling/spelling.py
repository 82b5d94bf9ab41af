"""Finds the names that a string means, however it is spelled: "eq[:].n['vapor', :]", "m.inner.y"."""

import ast
import contextlib
import itertools
import re
from collections.abc import Callable, Iterable
from functools import cached_property

# A quote opens only at the start of a name or an index, so that the prime in A' is a letter.
_QUOTED = r"""(?<![^\s.,\[])(?:'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")"""
_SEGMENT = re.compile(rf"((?:{_QUOTED}|[^.\[\]])+)(?:\[((?:{_QUOTED}|[^\]])*)\])?(?:\.|$)")
_PART = re.compile(rf"(?:{_QUOTED}|[^,])+")
_ANY, _REST = "\0:", "\0..."  # marked, since a species may be called '*' or ':'
_WILDCARDS = {":": _ANY, "*": _ANY, "...": _REST, "**": _REST}
_DIGITS = "\0'"  # marks a text that reads as a number, to tell '1' from 1

Index = tuple[str, ...]
Path = tuple[tuple[str, Index], ...]
"""The local names from the model down, each with its index."""


class Spellings:
    """A set of names, in which ":" stands for time."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = dict.fromkeys(names)

    @cached_property
    def _paths(self) -> dict[str, Path]:
        return {name: _parse(name, _known_part) for name in self._names}

    def matching(self, text: str) -> list[str]:
        """The names that `text` covers, in their order. An index that is left out covers every member."""
        if text in self._names:
            return [text]
        path = _parse(text, _typed_part)
        readings = [path, _letters_joined(path)] if path else []
        readings += [reading[1:] for reading in readings if reading[0] in (("m", ()), ("model", ()))]
        views: list[Callable[[Path], Path]] = [tuple, _blurred]
        for view, reading in itertools.product(views, filter(None, readings)):
            wanted = view(reading)
            if found := [name for name, known in self._paths.items() if _covers(wanted, view(known))]:
                return found
        return []


def _parse(text: str, read: Callable[[str], str]) -> Path:
    segments = list(_SEGMENT.finditer(text))
    if "".join(segment[0] for segment in segments) != text:
        return ()
    return tuple((_unquoted(s[1].strip()), tuple(map(read, _PART.findall(s[2] or "")))) for s in segments)


def _known_part(part: str) -> str:
    """Pyomo writes a species called * without quotes, and likewise one with a blank at its end."""
    return _ANY if part == ":" else _unquoted(part)


def _typed_part(part: str) -> str:
    return _WILDCARDS.get(part.strip()) or _unquoted(part.strip())


def _unquoted(part: str) -> str:
    if not re.fullmatch(_QUOTED, part):
        return re.sub(r"^(-?\d+)\.0$", r"\1", part)
    text = part[1:-1]
    with contextlib.suppress(SyntaxError, ValueError):
        text = ast.literal_eval(part)
    return _DIGITS + text if re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", text) else text


def _blurred(path: Path) -> Path:
    """Outer blanks, and the quotes round a number, count only where they tell two names apart."""
    return tuple((name, tuple(part.removeprefix(_DIGITS).strip() for part in index)) for name, index in path)


def without_indices(name: str) -> str:
    """The names of the components alone, such as eq.n for eq[:].n[vapor,water]."""
    return ".".join(segment[1] for segment in _SEGMENT.finditer(name))


def _letters_joined(path: Path) -> Path:
    """Pyomo prints the slice m.eq[:].amount["vapor"] as eq[:].amount['v', 'a', 'p', 'o', 'r']."""
    return tuple(
        (name, ("".join(letters),) if letters and all(len(part) == 1 for part in letters) else index)
        for name, index in path
        for letters in [[part.removeprefix(_DIGITS) for part in index]]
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
