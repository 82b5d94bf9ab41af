"""Runs a file that defines `build_model()`, much as Python runs a script."""

import codecs
import contextlib
import io
import sys
import tokenize
import traceback
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pyomo_daeo.errors import ModelError

_MODULE = "daeo_model"  # not "__main__", so that the file's own script part stays out
# Python itself knows only UTF-8's mark. The longer ones come first, since one starts with UTF-16's.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


@contextlib.contextmanager
def model_from(file: Path) -> Iterator[Any]:
    """The file's model. Its module stays in place meanwhile, because a simulation calls the rules again."""
    if not file.is_file():
        raise ModelError(f"There is no file '{file}'.")
    source, module = _source(file), types.ModuleType(_MODULE)
    module.__file__ = str(file)
    arguments, folders = sys.argv, list(sys.path)
    sys.argv, sys.modules[_MODULE] = [str(file)], module
    sys.path.insert(0, str(file.resolve().parent))
    try:
        yield _build(file, source, module)
    except SystemExit as stop:
        raise ModelError(_describe_failure(file, stop)) from stop
    finally:
        sys.argv, sys.path[:] = arguments, folders
        sys.modules.pop(_MODULE, None)


def _source(file: Path) -> str:
    """The text, in the encoding that a byte-order mark or a `coding` line gives, or else in UTF-8."""
    data = file.read_bytes()
    encoding = next((name for name, marks in _MARKS.items() if data.startswith(marks)), "")
    remedy = "Save it as UTF-8, or name its encoding in the first line: # coding: cp1252"
    try:
        source = data.decode(encoding or tokenize.detect_encoding(io.BytesIO(data).readline)[0])
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ModelError(f"{file}, line {line}: this is not {error.encoding} text. {remedy}") from None
    except SyntaxError as error:
        raise ModelError(f"{file}: {error.msg}. {remedy}") from None
    if "\0" in source:
        raise ModelError(f"'{file}' is not a Python file, or is in UTF-16 without a byte-order mark. Save it as UTF-8.")
    return source


def _build(file: Path, source: str, module: types.ModuleType) -> Any:
    try:
        exec(compile(source, str(file), "exec"), vars(module))
        build_model = vars(module).get("build_model")
        model = build_model() if callable(build_model) else None
    except ModelError:
        raise
    except Exception as error:
        raise ModelError(_describe_failure(file, error)) from error
    if model is None:
        raise ModelError(f"'{file}' must define a function build_model() that returns a Pyomo model.")
    return model


def _describe_failure(file: Path, error: BaseException) -> str:
    frames = traceback.walk_tb(error.__traceback__)
    lines = [line for frame, line in frames if frame.f_code.co_filename == str(file)]
    where = f"{file}, line {lines[-1]}" if lines else str(file)
    return f"{where}: {type(error).__name__}: {error}"
