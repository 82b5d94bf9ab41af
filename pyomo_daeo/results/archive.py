"""A ZIP file of one JSON header and NumPy arrays, which is written whole or not at all, and read with checks."""

import contextlib
import errno
import io
import json
import os
import shutil
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from pyomo_daeo.errors import ModelError

FORMAT, VERSION = "pyomo-daeo result", 1
_HEADER = "result.json"
_ZIP_START = b"PK\x03\x04"
# What the decoders of ZIP, JSON and .npy raise on bytes that they cannot use. The checks below raise ValueError.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError, OverflowError, MemoryError)


def write(path: str | os.PathLike, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    text = json.dumps({"format": FORMAT, "version": VERSION, **header}, default=lambda number: number.item())
    # Doubles hardly compress, so a higher level would only cost time.
    with _replacing(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(_HEADER, text)
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


@contextlib.contextmanager
def _replacing(path: str | os.PathLike) -> Iterator[BinaryIO]:
    """A new file, which takes the place of `path` once it is complete and on the disk."""
    target = Path(os.path.realpath(os.fsdecode(path)))
    if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
        raise PermissionError(errno.EACCES, "Not a file that can be overwritten", os.fspath(path))
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with open(draft, "xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


class Archive:
    """An open file's parts. A part that is missing or of the wrong form raises a `ValueError`."""

    def __init__(self, members: zipfile.ZipFile, header: dict[str, Any]) -> None:
        self._members, self._header = members, header

    def field(self, name: str, form: Any) -> Any:
        """An entry of the header; `_fits` describes `form`."""
        check(name in self._header and _fits(self._header[name], form), name)
        return self._header[name]

    def array(self, name: str, dtype: type, *shape: int | None) -> np.ndarray:
        """None in `shape` stands for any length."""
        check(f"{name}.npy" in self._members.namelist(), name)
        # Reading the member to its end verifies its checksum, before anything is made of it.
        array = np.lib.format.read_array(io.BytesIO(self._members.read(f"{name}.npy")), allow_pickle=False)
        check(array.dtype.kind == np.dtype(dtype).kind and array.ndim == len(shape), name)
        check(all(wanted in (None, found) for wanted, found in zip(shape, array.shape, strict=True)), name)
        return array.astype(dtype, copy=False)


def check(holds: Any, part: str) -> None:
    if not holds:
        raise ValueError(f"its part '{part}' is missing or does not fit the rest")


def _fits(value: Any, form: Any) -> bool:
    """A form is a type, a union of types, a `range`, `[item]`, a tuple of forms, or `{str: item}`."""
    if isinstance(form, range):
        return type(value) is int and value in form
    if isinstance(form, list):
        return isinstance(value, list) and all(_fits(item, form[0]) for item in value)
    if isinstance(form, tuple):
        return isinstance(value, list) and len(value) == len(form) and all(map(_fits, value, form))
    if isinstance(form, dict):
        return isinstance(value, dict) and all(_fits(item, form[str]) for item in value.values())
    return isinstance(value, form)


@contextlib.contextmanager
def opened(path: str | os.PathLike) -> Iterator[Archive]:
    """Whatever is wrong with the file's contents becomes a `ModelError` that names it."""
    name = os.fsdecode(path)
    foreign = ModelError(f"'{name}' is not a saved result. Result.load reads what result.save or --save wrote.")
    with open(path, "rb") as file:
        if not _ZIP_START.startswith(file.read(len(_ZIP_START))):
            raise foreign
        try:
            members = zipfile.ZipFile(file)
            header = json.loads(members.read(_HEADER)) if _HEADER in members.namelist() else None
            if not isinstance(header, dict) or header.get("format") != FORMAT:
                raise foreign
            archive = Archive(members, header)
            if (version := archive.field("version", range(1, 2**31))) > VERSION:
                raise ModelError(
                    f"'{name}' has the newer format {version}, and this pyomo-daeo reads up to {VERSION}. Upgrade it."
                )
            yield archive
        except ModelError:
            raise
        except _DAMAGE as error:
            raise ModelError(f"'{name}' is truncated or damaged ({error}). Copy or save it again.") from error
