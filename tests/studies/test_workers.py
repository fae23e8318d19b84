import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import lpdesign as lp
from tests.conftest import ROOT

# Four threads are asked for, so that HiGHS has some to lose on a machine of any size.
FORK_AFTER_A_MILP = """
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
