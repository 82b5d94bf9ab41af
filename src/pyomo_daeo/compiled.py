"""Decorators for compiled code, and a disk cache that cannot go stale.

Numba keys its cache on the one file that defines a function, and so misses a change in a callee. Ours is
keyed on that file and on every file of this package that it imports, directly or not.
"""

import ast
import contextlib
import functools
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
from numba.core import caching, cgutils, compiler, serialize, sigutils, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.typing.templates import infer_global, make_concrete_template
from numba.extending import lower_builtin
from numba.misc.appdirs import AppDirs

_PACKAGE = Path(__file__).parent
# Without Numba's runtime nothing is allocated, and no array is reference-counted.
_OPTIONS = {"nopython": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_routine_linkers: list[Callable[[], None]] = []


def kernel(function: Callable) -> Any:
    """Compile a function that only compiled code may call. Its code is copied into each caller."""
    return _Dispatcher(function, targetoptions={**_OPTIONS, "no_cpython_wrapper": True})


def inlined(function: Callable) -> Any:
    """Compile a `kernel` that is always inlined."""
    dispatcher = kernel(function)
    dispatcher.targetoptions["forceinline"] = True
    return dispatcher


def entry(function: Callable) -> Any:
    """Compile a function that Python may call. It releases the GIL and is cached on disk."""
    dispatcher = _Dispatcher(function, targetoptions={**_OPTIONS, "nogil": True})
    dispatcher._cache = _DiskCache(function)
    return dispatcher


def routine(signature: str) -> Callable[[Callable], Any]:
    """Compile an `entry` of one signature, which compiled code calls by address, at no cost in compile time.

    It must be defined before the functions that call it.
    """
    arguments, result = sigutils.normalize_signature(signature)

    def decorate(function: Callable) -> Any:
        dispatcher = entry(function)
        symbol = f"{function.__module__}.{function.__name__}.{dispatcher._cache.sources}"

        @functools.cache
        def link() -> None:
            with global_compiler_lock:
                if not dispatcher.overloads:
                    dispatcher.compile(result(*arguments))
                    dispatcher.disable_compile()
                compiled = dispatcher.overloads[arguments]
                address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
                llvmlite.binding.add_symbol(symbol, address)

        @functools.wraps(function)
        def call(*values: Any) -> Any:
            link()
            return dispatcher(*values)

        @lower_builtin(call, *arguments)
        def call_by_address(context: Any, builder: Any, _: Any, values: Any) -> Any:
            link()
            prototype = context.call_conv.get_function_type(result, arguments)
            callee = cgutils.get_or_insert_function(builder.module, prototype, symbol)
            status, value = context.call_conv.call_function(builder, callee, result, arguments, values)
            with cgutils.if_unlikely(builder, status.is_error):
                context.call_conv.return_status_propagate(builder, status)
            return value

        infer_global(call, types.Function(make_concrete_template(symbol, call, [result(*arguments)])))
        _routine_linkers.append(link)
        return call

    return decorate


class _Dispatcher(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Numba would compile the callee again for each integer constant that it is called with.
        return super().get_call_template([types.unliteral(argument) for argument in args], kws)


class _DiskCache(caching.NullCache):
    """One file for each version of a function, written atomically, so that processes can share it."""

    def __init__(self, function: Callable) -> None:
        self.name = f"{function.__module__}.{function.__name__}"
        self.callees = list(_routine_linkers)
        # Read now: by the first call the files may no longer be the ones that were imported.
        try:
            self.sources = _source_key(Path(function.__code__.co_filename))
        except OSError:
            self.sources = ""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        for link in self.callees:
            link()
        target_context.refresh()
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
                for other in path.parent.glob(f"{self.name}-*.nbc"):
                    if self.sources not in other.name:
                        other.unlink(missing_ok=True)
                return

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
    for statement in ast.parse(source).body:
        if isinstance(statement, ast.Import | ast.ImportFrom):
            level, module = getattr(statement, "level", 0), getattr(statement, "module", None) or ""
            root = path.parents[level - 1] if level else _PACKAGE.parent
            yield from (root.joinpath(*f"{module}.{alias.name}".split(".")) for alias in statement.names)
