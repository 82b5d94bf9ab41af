"""Audit the proof on random problems. The exit code is 1 if there is a false proof."""

import argparse
import contextlib
import multiprocessing
import time
from collections import Counter, defaultdict
from functools import partial

from audit.case import FALSE, RIGHT, VERDICTS
from audit.runs import KINDS, audit, draw, problems

REASON_LENGTH = 200


def parser():
    parser = argparse.ArgumentParser("python benchmarks/audit", description=__doc__)
    parser.add_argument("--count", type=int, default=1000, help="how many runs, at least (default 1000)")
    parser.add_argument("--first-seed", type=int, default=0, help="the seed of each kind's first problem")
    parser.add_argument("--seed", type=int, help="run this seed alone, and list every run with its whole reason")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS), metavar="KIND", help=" ".join(KINDS))
    parser.add_argument("--forms", nargs="+", metavar="FORM", help="only these forms, as the table names them")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--limit", type=float, default=3, help="CPU seconds for one run; 0 for no limit (default 3)")
    return parser


def _compile():
    """The first runs compile the searches, which must not count against a limit."""
    audit("static", 0, ["plain"])
    audit("vessel", 0, ["direct"])
    mixture = draw("vessel", 0)[0].mixture("direct")
    mixture.flash(T=350, P=1e5, n=dict.fromkeys(mixture.components, 1.0))


def _timed_audit(problem, forms, seconds):
    start = time.process_time()
    return audit(*problem, forms, seconds), time.process_time() - start


def print_table(title, runs, key):
    groups = defaultdict(list)
    for run in runs:
        groups[key(run)].append(run)
    print(f"\n{title:22}{'runs':>7}" + "".join(f"{verdict:>10}" for verdict in VERDICTS) + f"{'% right':>9}{'ms':>7}")
    for name, group in [*groups.items(), ("all", runs)]:
        counts = Counter(run.verdict for run in group)
        row = f"{name:22}{len(group):7}" + "".join(f"{counts[verdict]:10}" for verdict in VERDICTS)
        print(f"{row}{100 * counts[RIGHT] / len(group):9.1f}{1e3 * sum(r.seconds for r in group) / len(group):7.0f}")


def main(arguments=None):
    options = parser().parse_args(arguments)
    alone = options.seed is not None
    if alone:
        chosen = [(kind, options.seed) for kind in options.kinds]
    else:
        chosen = problems(options.kinds, options.first_seed, options.count, options.forms)
    work, runs, seconds = partial(_timed_audit, forms=options.forms, seconds=options.limit), [], 0.0
    _compile()
    with contextlib.ExitStack() as stack:
        each = map
        if options.processes > 1:
            each = stack.enter_context(multiprocessing.Pool(options.processes, _compile)).imap
        stack.enter_context(contextlib.suppress(KeyboardInterrupt))  # the tables then cover the runs so far
        for batch, spent in each(work, chosen):
            runs, seconds = runs + batch, seconds + spent
            for run in batch:
                if alone or run.verdict != RIGHT:
                    reason = run.reason if alone else " ".join(run.reason.split())[:REASON_LENGTH]
                    print(f"{run.verdict:9}--kinds {run.kind} --seed {run.seed}  {run.form}: {reason}", flush=True)
    if not runs:
        parser().error("no problem of these kinds has these forms")
    print_table("form", runs, lambda run: run.form)
    print_table("kind", runs, lambda run: run.kind)
    print(f"\n{seconds:.0f} CPU seconds, of which the oracles took {seconds - sum(run.seconds for run in runs):.0f}")
    return int(any(run.verdict == FALSE for run in runs))
