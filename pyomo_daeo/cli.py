"""The `pyomo-daeo` command."""

import argparse
import gc
import runpy
import sys
import traceback
import warnings
from importlib import metadata
from pathlib import Path
from typing import Any

from pyomo_daeo.errors import ModelError, SimulationError, require
from pyomo_daeo.results.result import Result
from pyomo_daeo.results.summary import summary
from pyomo_daeo.studies.simulate import simulate

STOPPED_EARLY, BAD_INPUT, INTERRUPTED = 1, 2, 130


def main(argv: list[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    options = vars(_parser().parse_args(argv))
    file, csv, plot = options.pop("file"), options.pop("csv", None), options.pop("plot", None)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _complain(f"warning: {message}")
        try:
            _check_outputs(file, csv, plot)
            result, code = _simulate(_build(file), options)
            if result is not None:
                _report(result, csv, plot)
            return code
        except (ModelError, ImportError, OSError) as error:
            _complain(f"error: {error}")
            return BAD_INPUT
        except KeyboardInterrupt:
            _complain("interrupted")
            return INTERRUPTED


def command() -> int:
    """Run `main` as a process of its own, which the garbage collector would slow by a fifth."""
    gc.set_threshold(200_000)
    try:
        return main()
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
        epilog="Exit codes: 0 finished, 1 stopped early, 2 unusable model, file or option, 130 interrupted.",
    )
    run.add_argument("file", type=Path, metavar="FILE.py", help="a Python file that defines build_model()")
    run.add_argument("--csv", type=Path, metavar="F", help="write every variable over time to F")
    run.add_argument("--plot", type=Path, metavar="F", help="draw states, decisions and events to F (.png, .svg, .pdf)")
    run.add_argument("--method", choices=["radau", "trapezoid"], help="default: radau")
    run.add_argument("--rtol", type=float, help="relative tolerance; default: 1e-6")
    run.add_argument("--atol", type=float, help="absolute tolerance")
    run.add_argument("--step", type=float, help="a fixed step, in place of step control")
    run.add_argument("--events", action=argparse.BooleanOptionalAction, help="locate each switch; default: yes")
    run.add_argument("--proof", choices=["continuous", "steps", "none"], help="default: continuous")
    run.add_argument("--gap", type=float, help="how far below the tracked minimum another may lie unnoticed")
    run.add_argument("--max-boxes", type=int, metavar="N", help="the budget of one search")
    run.add_argument("--max-steps", type=int, metavar="N", help="the budget of the run")
    run.add_argument("--progress", action=argparse.BooleanOptionalAction, help="default: on long runs in a terminal")
    return parser


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        print("pyomo-daeo", metadata.version("pyomo-daeo"))
        parser.exit()


def _complain(message: str) -> None:
    print(f"pyomo-daeo: {message}", file=sys.stderr)


def _check_outputs(file: Path, csv: Path | None, plot: Path | None) -> None:
    """Find out before a long run that its result could not be written."""
    taken = [file.resolve()]
    for path in filter(None, (csv, plot)):
        if path.is_dir() or not path.parent.is_dir():
            raise ModelError(f"Cannot write '{path}'. Name a file in a folder that exists.")
        if path.resolve() in taken:
            raise ModelError(f"'{path}' is named twice. Give the model and each output a file of its own.")
        taken.append(path.resolve())
    if plot is not None:
        require("matplotlib", "plot").use("Agg")
        formats = require("matplotlib.backend_bases", "plot").FigureCanvasBase.get_supported_filetypes()
        if plot.suffix[1:].lower() not in formats:
            raise ModelError(f"Cannot tell the format of '{plot}'. End its name in .png, .svg or .pdf.")


def _build(file: Path) -> Any:
    if not file.is_file():
        raise ModelError(f"There is no file '{file}'.")
    sys.path.insert(0, str(file.resolve().parent))  # so that the file finds its neighbours, as a script would
    try:
        build_model = runpy.run_path(str(file), run_name="daeo_model").get("build_model")
        model = build_model() if callable(build_model) else None
    except ModelError:
        raise
    except Exception as error:
        raise ModelError(_describe_failure(file, error)) from error
    if model is None:
        raise ModelError(f"'{file}' must define a function build_model() that returns a Pyomo model.")
    return model


def _describe_failure(file: Path, error: Exception) -> str:
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(file)]
    where = f"{file}, line {frames[-1].lineno}" if frames else str(file)
    return f"{where}: {type(error).__name__}: {error}"


def _simulate(model: Any, options: dict[str, Any]) -> tuple[Result | None, int]:
    try:
        return simulate(model, **options), 0
    except SimulationError as error:
        _complain(f"error: {error}")
        return error.partial, STOPPED_EARLY
    except KeyboardInterrupt as interrupt:
        _complain("interrupted")
        return getattr(interrupt, "partial", None), INTERRUPTED


def _report(result: Result, csv: Path | None, plot: Path | None) -> None:
    try:
        if csv is not None:
            result.to_csv(csv)
        if plot is not None:
            result.plot().savefig(plot, dpi=150)
    finally:
        print(summary(result))
