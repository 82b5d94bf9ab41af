"""A disk cache of compiled code that cannot go stale.

Numba keys its cache on the one file that defines a function, and so misses a change in a callee. Ours is
keyed on that file and on every file of this package that it imports, directly or not.
"""

import ast
import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, compiler, serialize
from numba.misc.appdirs import AppDirs

_PACKAGE = Path(__file__).parents[1]


class DiskCache(caching.NullCache):
    """One file for each version of a function, written atomically, so that processes can share it.

    Each of the `callees` makes a routine known to the linker.
    """

    def __init__(self, function: Callable, callees: list[Callable[[], None]]) -> None:
        self.name = f"{function.__module__}.{function.__name__}"
        self.callees = callees
        # Read now: by the first call the files may no longer be the ones that were imported.
        try:
            self.sources = _source_key(Path(function.__code__.co_filename))
        except OSError:
            self.sources = ""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        for link in self.callees:
            link()
        for path in self._paths(sig, target_context.codegen()):
            with contextlib.suppress(OSError):
                stored = path.read_bytes()
                if stored[:32] == hashlib.sha256(stored[32:]).digest():
                    return compiler.CompileResult._rebuild(target_context, *pickle.loads(stored[32:]))
        _announce_compilation()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # addresses that hold in this process only
            return
        payload = serialize.dumps(cres._reduce())
        for path in self._paths(sig, cres.codegen):
            with contextlib.suppress(OSError):
                _write_atomically(path, hashlib.sha256(payload).digest() + payload)
                self._prune(path.parent)
                return

    def _prune(self, folder: Path) -> None:
        """Remove what was compiled from other versions of this module, or from modules that are gone."""
        own = self.name.rpartition(".")[0]
        for file in folder.glob("*.nbc"):
            module = file.name.partition("-")[0].rpartition(".")[0]
            is_gone = (
                module.startswith(f"{_PACKAGE.name}.")
                and not _PACKAGE.parent.joinpath(f"{module.replace('.', '/')}.py").exists()
            )
            if is_gone or (module == own and self.sources not in file.name):
                file.unlink(missing_ok=True)

    def _paths(self, sig: Any, codegen: Any) -> list[Path]:
        if not self.sources:
            return []
        tools = (sys.version, numba.__version__, llvmlite.__version__, numba.config.BOUNDSCHECK)
        variant = _digest(repr((str(sig), codegen.magic_tuple(), tools)).encode())
        return [folder / f"{self.name}-{self.sources}-{variant}.nbc" for folder in _cache_folders()]


def _cache_folders() -> list[Path]:
    """Return the places for the cache, best first. Code in a shared temporary folder would not be safe."""
    install = f"pyomo-daeo-{_digest(os.fsencode(_PACKAGE))}"
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, install)]
    return [_PACKAGE / "__pycache__", Path(AppDirs("numba", appauthor=False).user_cache_dir, install)]


def _write_atomically(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@functools.cache
def _announce_compilation() -> None:
    message = "pyomo-daeo is compiling its kernels. This happens once after installing, for under a minute."
    print(message, file=sys.stderr, flush=True)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _source_key(path: Path) -> str:
    """Hash a file together with the files of this package that it imports, directly or not."""
    digests: dict[Path, str] = {}
    pending = [path]
    while pending:
        if (file := pending.pop()) not in digests:
            source = file.read_bytes()
            digests[file] = _digest(source)
            pending += _imported_files(file, source)
    return _digest("".join(digests.values()).encode())


@functools.cache
def _imported_files(path: Path, source: bytes) -> list[Path]:
    files = []
    for target in _import_targets(path, source):
        # The last part of the target is a module, a package, or a name inside one of those.
        options = [file for stem in (target, target.parent) for file in (f"{stem}.py", stem / "__init__.py")]
        if target.is_relative_to(_PACKAGE):
            files += [Path(file) for file in options if os.path.isfile(file)][:1]
    return files


def _import_targets(path: Path, source: bytes) -> Iterator[Path]:
    # Imports stand before the first definition, and parsing the rest would slow every start.
    header = re.split(rb"^(?:def |class |@)", source, maxsplit=1, flags=re.MULTILINE)[0]
    try:
        tree = ast.parse(header)
    except SyntaxError:  # the cut fell inside a string
        tree = ast.parse(source)
    for statement in tree.body:
        if isinstance(statement, ast.Import | ast.ImportFrom):
            level, module = getattr(statement, "level", 0), getattr(statement, "module", None) or ""
            root = path.parents[level - 1] if level else _PACKAGE.parent
            yield from (root.joinpath(*f"{module}.{alias.name}".split(".")) for alias in statement.names)
