"""A result in a few lines of text."""

from pyomo_daeo.results.result import Result

MAX_LINES = 40


def summary(result: Result) -> str:
    """The events, the final values and the proof status."""
    events = [
        f"t = {event.time:<16.10g} {event.kind}{f' ({event.phase})' if event.phase else ''} in {event.block}"
        for event in result.events
    ]
    names = [name for group in result._catalog.main for name in group]
    width = max(map(len, names), default=0)
    finals = [
        f"{name:<{width}} = {value:.10g}" for name, value in zip(names, result._columns(names)[1][-1], strict=True)
    ]
    if len(result.t) == 1:
        return "\n".join(["Values:", *_indented(finals), proof_status(result)])
    lines = [f"Events: {len(events)}", *_indented(events)]
    lines += [f"Final values at t = {result.t[-1]:.10g}:", *_indented(finals)]
    return "\n".join([*lines, proof_status(result)])


def proof_status(result: Result) -> str:
    if result.proved:
        return "Global optimality: proved at every time"
    spans = [f"[{start:.6g}, {end:.6g}]" for start, end in result.unproved]
    where = " in " + ", ".join(spans[:5] + ["..."] * (len(spans) > 5)) if spans else ""
    return f"Global optimality: NOT proved{where}"


def _indented(lines: list[str]) -> list[str]:
    rest = [f"... and {len(lines) - MAX_LINES} more"] if len(lines) > MAX_LINES else []
    return ["  " + line for line in lines[:MAX_LINES] + rest]
