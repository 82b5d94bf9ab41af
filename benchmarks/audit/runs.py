"""The kinds of problem, and the audit of one problem in all its forms."""

import contextlib
import itertools
import signal
import time
import warnings
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from audit import blocks, integers, ranked, situations, slides, switches
from audit.case import FAILED, UNPROVED, Finding
from audit.vessels import fluids, reactors
from pyomo_daeo import simulate


class Kind(NamedTuple):
    draw: Callable  # from a random generator to a `Case`
    forms_per_problem: int | None = None  # a random few, where runs are dear; by default all


KINDS = {
    "static": Kind(blocks.StaticBlock),
    "ramp": Kind(blocks.RampedBlock),
    "feedback": Kind(blocks.FeedbackBlock),
    "block_pulse": Kind(blocks.PulsedBlock, 5),
    "switch_pulse": Kind(switches.PulsedSwitch, 5),
    "action_pulse": Kind(switches.PulsedAction, 5),
    "clipped": Kind(switches.ClippedWave, 4),
    "situations": Kind(situations.SituatedBlock, 6),
    "integers": Kind(integers.IntegerBlock, 5),
    "ranked": Kind(ranked.RankedBlock, 3),
    "sliding": Kind(slides.SlidingBlock, 4),
    "sliding_switches": Kind(slides.SlidingSwitches),
    "vessel": Kind(fluids.RampedVessel, 4),
    "vessel_pulse": Kind(fluids.PulsedVessel, 4),
    "vessel_trace": Kind(fluids.TracedVessel, 4),
    "vessel_situations": Kind(situations.SituatedVessel, 4),
    "heated_vessel": Kind(fluids.HeatedVessel, 2),
    "reactor": Kind(reactors.Reactor, 3),
    "crystalliser": Kind(reactors.Crystalliser, 3),
}


class Run(NamedTuple):
    kind: str
    seed: int
    form: str
    verdict: str
    reason: str
    seconds: float


class OutOfTime(BaseException):
    """Not an `Exception`, so that no retry inside the run takes it for a failed step."""


@contextlib.contextmanager
def time_limit(seconds):
    """Limit the CPU time, where the system can. Compiled code is stopped when it next returns."""
    if not seconds or not hasattr(signal, "setitimer"):
        yield
        return

    def stop(*_):
        raise OutOfTime(f"over {seconds:g} s")

    previous = signal.signal(signal.SIGVTALRM, stop)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


def draw(kind, seed, wanted=None):
    """A problem and the forms to run: those that it has of the `wanted` ones, or else its kind's usual number."""
    rng = np.random.default_rng([zlib.crc32(kind.encode()), seed])
    case = KINDS[kind].draw(rng)
    wanted = wanted or rng.permutation(case.forms)[: KINDS[kind].forms_per_problem].tolist()
    return case, [form for form in case.forms if form in wanted]


def problems(kinds, first_seed, count, forms=None):
    """Pairs of a kind and a seed that make at least `count` runs, or fewer if `forms` hardly occur."""
    runs = 0
    for seed, kind in itertools.product(range(first_seed, first_seed + count), kinds):
        if runs >= count:
            return
        runs += len(draw(kind, seed, forms)[1])
        yield kind, seed


def audit(kind, seed, forms=None, seconds=None):
    """A `Run` for each form of one problem."""
    case, forms = draw(kind, seed, forms)
    proved, findings, spent = {}, {}, {}
    with warnings.catch_warnings(action="ignore"):
        for form in forms:
            start = time.process_time()
            try:
                with time_limit(seconds):
                    m, options = case.build(form)  # which may make a run to go on from
                    result = simulate(m, progress=False, **options)
            except (Exception, OutOfTime) as error:
                findings[form] = Finding(FAILED, f"{type(error).__name__}: {error}")
            else:
                if result.proved:
                    proved[form] = result
                else:
                    findings[form] = Finding(UNPROVED, f"in {result.unproved[:3]}")
            spent[form] = time.process_time() - start
        if proved:
            findings |= case.judge(proved)
    return [Run(kind, seed, form, *findings[form], spent[form]) for form in spent]
