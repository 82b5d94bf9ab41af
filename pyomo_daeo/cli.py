"""The `pyomo-daeo` command."""

import argparse
import gc
import os
import sys
import traceback
import warnings
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

from pyomo_daeo.errors import DaeoError, ModelError, SimulationError, require
from pyomo_daeo.results.result import Result
from pyomo_daeo.results.summary import summary
from pyomo_daeo.studies.model_file import model_from
from pyomo_daeo.studies.simulate import simulate

STOPPED_EARLY, BAD_INPUT, CRASHED, INTERRUPTED = 1, 2, 3, 130

# The outputs by option, the most complete first.
_WRITERS: dict[str, Callable[[Result, Path], Any]] = {
    "save": Result.save,
    "csv": Result.to_csv,
    "plot": lambda result, path: result.plot().savefig(path, dpi=150),
}


def main(argv: list[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    options = vars(_parser().parse_args(argv))
    file, outputs = options.pop("file"), {kind: options.pop(kind) for kind in _WRITERS if kind in options}
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _complain(f"warning: {message}")
        try:
            _check_outputs(file, outputs)
            if options.get("start", "steady") != "steady":
                options["start"] = Result.load(_path(options["start"]))
            with model_from(file) as model:
                result, code = _simulate(model, options)
            return code if _report(result, outputs) else BAD_INPUT
        except (DaeoError, ImportError, OSError) as error:
            _complain(f"error: {error}")
            return BAD_INPUT
        except KeyboardInterrupt:
            _complain("interrupted")
            return INTERRUPTED


def command() -> int:
    """Run `main` as a process of its own, which the garbage collector would slow by a fifth."""
    gc.set_threshold(200_000)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may lie outside the code page
    try:
        return main()
    except Exception:
        traceback.print_exc()
        return CRASHED  # Python's own code, 1, would promise files with the result so far
    finally:
        gc.freeze()  # spares the collections at exit


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="pyomo-daeo", description="Simulate Pyomo models with embedded problems.")
    parser.add_argument(
        "--version", action=_Version, nargs=0, default=argparse.SUPPRESS, help="show the version and exit"
    )
    run = parser.add_subparsers(required=True, metavar="run").add_parser(
        "run",
        argument_default=argparse.SUPPRESS,
        help="simulate a model",
        description="Simulate what the file's build_model() returns. Print events, values and proof status.",
        epilog="Exit codes: 0 finished, 1 stopped early, 2 unusable model, file or option, 3 crashed, 130 interrupted.",
    )
    run.add_argument("file", type=_path, metavar="FILE.py", help="a Python file that defines build_model()")
    run.add_argument("--save", type=_path, metavar="F", help="write the whole result to F, for Result.load")
    run.add_argument("--csv", type=_path, metavar="F", help="write every variable over time to F")
    run.add_argument("--plot", type=_path, metavar="F", help="draw the main variables to F (.png, .svg, .pdf)")
    run.add_argument("--start", metavar="steady|F", help="start from the steady state, or where a saved result ended")
    run.add_argument("--method", choices=["radau", "trapezoid"], help="default: radau")
    run.add_argument("--rtol", type=float, help="relative tolerance; default: 1e-6")
    run.add_argument("--atol", type=float, help="absolute tolerance")
    run.add_argument("--step", type=float, help="a fixed step, in place of step control")
    run.add_argument("--events", action=argparse.BooleanOptionalAction, help="locate each switch; default: yes")
    run.add_argument("--proof", choices=["continuous", "steps", "none"], help="default: continuous")
    run.add_argument("--gap", type=float, help="how far below the tracked minimum another may lie unnoticed")
    run.add_argument("--max-boxes", type=float, metavar="N", help="the budget of one search")
    run.add_argument("--max-steps", type=float, metavar="N", help="the budget of the run")
    run.add_argument("--progress", action=argparse.BooleanOptionalAction, help="default: on long runs in a terminal")
    return parser


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        print("pyomo-daeo", metadata.version("pyomo-daeo"))
        parser.exit()


def _path(text: str) -> Path:
    """Absolute, since the model may change the working folder. Not every shell expands ~."""
    return Path(os.path.expanduser(text)).absolute()


def _complain(message: str) -> None:
    print(f"pyomo-daeo: {message}", file=sys.stderr)


def _check_outputs(file: Path, outputs: dict[str, Path]) -> None:
    """Find out before a long run that its result could not be written."""
    taken = [file]
    for path in outputs.values():
        folder = Path(os.path.realpath(path)).parent
        if path.is_dir() or not (path.exists() or folder.is_dir()):
            raise ModelError(f"Cannot write '{path}'. Name a file in a folder that exists.")
        if not os.access(path if path.exists() else folder, os.W_OK):
            raise ModelError(f"There is no permission to write '{path}'. Name another file.")
        if any(_is_same_file(path, other) for other in taken):
            raise ModelError(f"'{path}' is named twice. Give the model and each output a file of its own.")
        taken.append(path)
    if "plot" in outputs:
        require("matplotlib", "plot").use("Agg")
        formats = require("matplotlib.backend_bases", "plot").FigureCanvasBase.get_supported_filetypes()
        if outputs["plot"].suffix[1:].lower() not in formats:
            raise ModelError(f"Cannot tell the format of '{outputs['plot']}'. End its name in .png, .svg or .pdf.")


def _is_same_file(path: Path, other: Path) -> bool:
    if path.exists() and other.exists():
        return path.samefile(other)
    return os.path.realpath(path) == os.path.realpath(other)


def _simulate(model: Any, options: dict[str, Any]) -> tuple[Result | None, int]:
    try:
        return simulate(model, **options), 0
    except SimulationError as error:
        _complain(f"error: {error}")
        return error.partial, STOPPED_EARLY
    except KeyboardInterrupt as interrupt:
        _complain("interrupted")
        return getattr(interrupt, "partial", None), INTERRUPTED


def _report(result: Result | None, outputs: dict[str, Path]) -> bool:
    """Write the files and the summary, each whatever became of the others. Returns whether no write failed."""
    if result is None:
        if outputs:
            _complain("the run has no first point, so no file was written")
        return True
    complete = True
    for kind, path in outputs.items():
        try:
            _WRITERS[kind](result, path)
        except Exception as error:
            _complain(f"error: cannot write '{path}': {error}")
            complete = False
    try:
        print(summary(result), flush=True)
    except BrokenPipeError:  # the reader has seen enough, as `head` does; Python would flush again at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return complete
