import json
import logging
import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from types import SimpleNamespace

import pytest

import lpdesign as lp
from lpdesign import commands
from lpdesign.studies import workers
from lpdesign.studies.processes import LostWorkError
from lpdesign.studies.workers import Workers, cluster
from tests.conftest import PAPERS, ROOT

# Four threads are asked for, so that HiGHS has some to lose on a machine of any size.
FORK_AFTER_A_MILP = """
import json
import logging
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
import highspy, numpy as np, lpdesign as lp

def knapsack():
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 4)
    worth, weights = np.random.default_rng(1).integers(10, 99, (2, 25)).tolist()
    taken = [highs.addBinary() for _ in worth]
    highs.addConstr(sum(a * x for a, x in zip(weights, taken)) <= 400)
    highs.maximize(sum(a * x for a, x in zip(worth, taken)))
    return highs.getObjectiveValue()

lp.sweep
here = knapsack()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(knapsack).get(30) == here == knapsack())
"""


class Pickling(ThreadPoolExecutor):
    """It sends and receives by plain pickle, as a pool of processes does."""

    def submit(self, function, *arguments):
        def sent(value):
            return pickle.loads(pickle.dumps(value))

        return super().submit(lambda: sent(sent(function)(*sent(arguments))))


def model_with(function):
    return lp.Model([1, 2, 9], minimize="k * mean(retained)", subject_to=[function], define={"k": 1})


def test_a_function_that_no_other_process_could_import_travels():
    model = model_with(lambda cover, losses, chances: [chances @ cover <= 1])
    with Pickling(1) as pool:
        rows = lp.sweep(model, k=[1, 2], executor=pool).rows
    assert [row.outcome.objective for row in rows] == pytest.approx([3, 6])


def test_a_model_that_cannot_travel_stays_here_or_is_refused():
    lock = threading.Lock()
    model = model_with(lambda cover, losses, chances: [chances @ cover <= 1 + lock.locked()])
    assert [row.outcome.objective for row in lp.sweep(model, k=[1, 2], jobs=2).rows] == pytest.approx([3, 6])
    with Pickling(1) as pool, pytest.raises(lp.InputError, match="cannot be sent to another process"):
        lp.sweep(model, k=[1, 2], executor=pool)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system does not fork")
def test_a_fork_after_a_milp_can_solve():
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run([sys.executable, "-c", FORK_AFTER_A_MILP], env=environment, capture_output=True, text=True)
    assert done.stdout.strip() == "True", done.stderr


def squares_or_death():
    """Work that ends its own process on a negative number. It is made here so that it travels by value."""

    def work(number):
        if number < 0:
            os._exit(1)
        return SimpleNamespace(square=number**2, to_dict=dict)

    return work


def squares_in(outcomes):
    return ["lost" if isinstance(each, LostWorkError) else each.square for each in outcomes.done.values()]


def test_a_process_that_dies_costs_only_its_row():
    outcomes = Workers(jobs=2).run(squares_or_death(), [2, -1, 3, 4, 5])
    assert squares_in(outcomes) == [4, "lost", 9, 16, 25]
    assert outcomes.warnings[0].startswith("Lost 1 of 5 rows.")


@pytest.mark.slow
def test_the_rows_of_a_broken_pool_are_solved_all_the_same():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        outcomes = Workers(executor=pool).run(squares_or_death(), [-1, 2, -1, 3, 4])
    assert squares_in(outcomes) == ["lost", 4, "lost", 9, 16]


@pytest.mark.slow
def test_a_script_with_no_guard_is_told_to_add_one(tmp_path):
    script = tmp_path / "script.py"
    script.write_text("from lpdesign.studies.workers import Workers\nprint(Workers(2).run(abs, range(50)).warnings)")
    done = subprocess.run([sys.executable, script], env=os.environ | {"PYTHONPATH": str(ROOT)}, capture_output=True)
    assert (done.stdout.count(b"Lost 50 of 50 rows"), b"__main__" in done.stdout) == (1, True)


class Losing(Executor):
    """It reports a death on these calls as Dask does, by an error of its own."""

    def __init__(self, *calls):
        self.calls, self.count = calls, 0

    def submit(self, function, *arguments):
        future, self.count = Future(), self.count + 1
        if self.count in self.calls:
            future.set_exception(Exception("KilledWorker"))
        else:
            future.set_result(function(*arguments))
        return future


def test_rows_that_are_lost_together_each_get_a_turn_alone():
    assert squares_in(Workers(executor=Losing(1, 2, 5)).run(squares_or_death(), [2, 3, 4])) == [4, "lost", 16]


def test_a_row_that_runs_out_of_memory_costs_only_itself():
    outcomes = Workers().run(lambda size: SimpleNamespace(square=len(bytes(size)), to_dict=dict), [2**62, 4])
    assert squares_in(outcomes) == ["lost", 4]


def test_a_fault_in_the_work_is_not_taken_for_a_death():
    with Pickling(1) as pool, pytest.raises(ZeroDivisionError):
        Workers(executor=pool).run(lambda number: 1 / number, [0])


def test_a_lost_row_shows_in_the_warnings_and_the_exit_status(run, monkeypatch):
    monkeypatch.setattr(commands, "cluster", lambda _: nullcontext(Losing(2)))
    model = PAPERS / "classical" / "borch.toml"
    status, out, _ = run("sweep", model, "--vary", "budget=1,2,3", "--scheduler", "mock", "--json")
    found = json.loads(out)
    assert (status, [row["status"] == "error" for row in found["rows"]]) == (4, [False, True, False])
    assert "Lost 1 of 3 rows" in found["warnings"][0] and "KilledWorker" in found["rows"][1]["message"]


@pytest.mark.slow
def test_a_cluster_says_that_it_has_no_workers_and_survives_one_that_dies(caplog, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_SILENT_SECONDS", 0.1)
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"allowed_failures": 1}}
    with distributed.LocalCluster(n_workers=0, threads_per_worker=1, **options) as local:
        grows = logging.Handler()
        grows.emit = lambda _: local.scale(1)
        monkeypatch.setattr(logging.getLogger("lpdesign"), "handlers", [grows])
        with cluster(local.scheduler_address) as executor:
            outcomes = Workers(executor=executor).run(squares_or_death(), [2, -1, 3, 4])
        assert f"Waiting for a worker: the Dask cluster at {local.scheduler_address} has none" in caplog.text
    assert squares_in(outcomes) == [4, "lost", 9, 16]
