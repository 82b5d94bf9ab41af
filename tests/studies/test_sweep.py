"""Sweeps on local processes, on other executors, and on Dask."""

import multiprocessing
import os
import pickle
import random
import subprocess
import sys
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from pyomo_daeo import DaeoError, ModelError, Result, SimulationError, simulate, sweep
from sensitivity_models import blow_up, two_wells, two_wells_end

X = "x[:,0]"
LEVELS = [{"p": p} for p in (0.3, 0.4, 0.5, 0.6, 0.7)]


def moody(p=0.5, mood=""):
    if mood == "die":
        os._exit(3)
    if mood == "quit":
        sys.exit("enough")
    if mood == "raise":
        raise KeyError("no such tray")
    return {"blow_up": lambda: blow_up(2.0), "nothing": lambda: None}.get(mood, lambda: two_wells(p))()


def assert_like_serial(results):
    assert len(results) == len(LEVELS)
    for result, case in zip(results, LEVELS, strict=True):
        serial = simulate(two_wells(**case))
        assert (result.t == serial.t).all() and (result[X] == serial[X]).all() and result.proved
        assert result.value(X, 1.0) == approx(two_wells_end(**case), rel=1e-6)


def test_local_processes_take_a_lambda_and_keep_the_order():
    assert_like_serial(sweep(lambda p: two_wells(p), iter(LEVELS), processes=2))
    assert not multiprocessing.active_children()
    assert sweep(two_wells, []) == []


def test_threads():
    with ThreadPoolExecutor(2) as pool:
        assert_like_serial(sweep(two_wells, LEVELS, pool))


def test_failures_and_deaths_lose_no_other_case():
    moods = ["die", "", "raise", "die", "blow_up", "nothing", "quit", ""]
    results = pickle.loads(pickle.dumps(sweep(moody, [{"mood": mood} for mood in moods], processes=2)))
    kinds = [DaeoError, Result, DaeoError, DaeoError, SimulationError, ModelError, DaeoError, Result]
    assert [type(result) for result in results] == kinds
    assert "exit code 3" in str(results[0]) and "KeyError: 'no such tray'" in str(results[2])
    assert results[4].time == approx(0.5, abs=1e-4)
    assert results[4].partial.value(X, 0.25) == approx(2, rel=1e-5)
    table = results.to_dataframe([X])
    assert list(table) == ["mood", X, "events", "proved", "error"]
    assert table["proved"].tolist() == [not mood for mood in moods] == (table["error"] == "").tolist()
    assert table[X].dropna().tolist() == approx([two_wells_end()] * 2, rel=1e-6)


def test_a_pool_that_breaks_down_loses_only_the_case_that_broke_it():
    with ProcessPoolExecutor(1) as pool:
        first, *rest = sweep(lambda **case: moody(**case), [{"mood": "die"}, *LEVELS], pool)
    assert isinstance(first, DaeoError)
    assert_like_serial(rest)


class Unlucky(ThreadPoolExecutor):
    """Loses its first task and, like Dask, remembers the outcome of each call by its arguments."""

    def __init__(self):
        super().__init__(1)
        self.known = {}

    def submit(self, function, *arguments):
        if arguments not in self.known:
            self.known[arguments] = super().submit(function if self.known else None, *arguments)
        return self.known[arguments]


def test_a_case_that_the_executor_loses_gets_a_second_try():
    with Unlucky() as pool:
        assert_like_serial(sweep(two_wells, LEVELS, pool))


def test_options_name_components_by_strings(capsys):
    import pandas

    results = sweep(two_wells, pandas.DataFrame(LEVELS[:2]), sensitivities=["p"], inputs={"u": 1.0}, progress=True)
    assert [result.events[0].sensitivity("p") for result in results] == approx([-1 / 0.9, -1 / 1.2], rel=1e-5)
    assert "2/2" in capsys.readouterr().err
    table = results.to_dataframe()
    assert table["case.p"].tolist() == table["p"].tolist() == [0.3, 0.4] and (table["u"] == 1).all()


def test_a_function_of_a_script_reaches_spawned_workers(tmp_path):
    script = tmp_path / "study.py"
    script.write_text(
        f"import sys; sys.path.append({str(Path(__file__).parents[1] / 'support')!r})\n"
        "import pyomo_daeo, sensitivity_models\n"
        "if __name__ == '__main__':\n"
        "    pyomo_daeo.studies.workers.START_METHOD = 'spawn'\n"
        "    (result,) = pyomo_daeo.sweep(lambda p: sensitivity_models.blow_up(p), [{'p': 0.5}])\n"
        "    print(result['x[:,0]'][-1])\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert float(done.stdout) == approx(2, rel=1e-5)


def test_dask_gives_the_results_of_a_serial_run():
    distributed = pytest.importorskip("distributed")
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            host="127.0.0.1",
            n_workers=1,
            threads_per_worker=2,
            scheduler_kwargs=scheduler,
            dashboard_address=None,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        cases = [*LEVELS, {"mood": "blow_up"}]
        *results, failed = sweep(lambda **case: moody(**case), cases, client.get_executor())
        with pytest.raises(ModelError, match="get_executor"):
            sweep(two_wells, LEVELS, client)
    assert_like_serial(results)
    assert failed.time == approx(0.5, abs=1e-4) and failed.partial[X][0] == 1


@pytest.mark.parametrize(
    "arguments, options, words",
    [
        ((None, LEVELS), {}, "function that builds"),
        ((two_wells, {"p": 1}), {}, "list of dicts"),
        ((two_wells, LEVELS, 4), {}, "Executor"),
        ((two_wells, LEVELS), {"processes": 0}, "processes=0"),
        ((two_wells, LEVELS), {"rtoll": 1e-3}, "'rtoll'"),
    ],
)
def test_bad_arguments_are_refused_before_any_case_runs(arguments, options, words):
    with pytest.raises(ModelError, match=words):
        sweep(*arguments, **options)


def test_a_cancelled_case_gives_an_error_and_is_not_tried_again():
    class Cancelling(ThreadPoolExecutor):
        def submit(self, function, case, ticket):
            if case.parts[1] != LEVELS[1]:
                return super().submit(function, case, ticket)
            future = Future()
            future.cancel()
            return future

    with Cancelling(1) as pool:
        first, second, third = sweep(two_wells, LEVELS[:3], pool)
    assert first.proved and third.proved and "cancelled" in str(second)


def test_ctrl_c_keeps_the_finished_cases(monkeypatch):
    def press_ctrl_c(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("pyomo_daeo.studies.sweep.counter", lambda *_: nullcontext(press_ctrl_c))
    with pytest.raises(KeyboardInterrupt) as stop:
        sweep(two_wells, LEVELS, processes=1)
    assert stop.value.partial[0].value(X, 1.0) == approx(two_wells_end(0.3), rel=1e-6)
    assert stop.value.partial.to_dataframe()["proved"].tolist() == [True] + [False] * 4
    assert not multiprocessing.active_children()


def test_random_cases_differ_and_follow_the_callers_seed():
    def ends(**where):
        np.random.seed(1)
        random.seed(1)
        study = sweep(lambda: two_wells(np.random.uniform(0.3, 0.5) + random.uniform(0, 1e-3)), [{}] * 4, **where)
        return [result.events[0].time for result in study]

    with ProcessPoolExecutor(2) as pool:
        assert (first := ends(processes=1)) == ends(processes=2) == ends(executor=pool)
    assert np.diff(sorted(first)).min() > 2e-3
