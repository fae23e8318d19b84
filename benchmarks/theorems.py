"""What a search for counter-examples costs, and how often it is right.

python -m benchmarks.theorems speed           # 100 cases on two processes, beside single audits
python -m benchmarks.theorems false [CASES]   # twelve theorems, each without one hypothesis
python -m benchmarks.theorems true [CASES]    # the same twelve with it
"""

import os
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import lpdesign as lp
from tests.theorem_catalogue import THEOREMS, theorem

BORCH = Path(__file__).parents[1] / "models" / "papers" / "classical" / "borch.toml"


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def cpu_seconds(work, times=1):
    start = time.process_time()
    for _ in range(times):
        work()
    return (time.process_time() - start) / times


def speed():
    """Imports are left aside: the workers have audited a few cases before the clock starts."""
    single = statistics.median(seconds(lambda: lp.audit(BORCH, cases=0)) for _ in range(9))
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        lp.audit(BORCH, cases=8, seed=0, executor=pool)
        many = seconds(lambda: lp.audit(BORCH, cases=100, executor=pool))
    print(f"One audit: {single:.3f} s. 100 cases: {many:.2f} s, or {many / single:.0f} audits.")
    alone = cpu_seconds(lambda: lp.audit(BORCH, cases=100)) / cpu_seconds(lambda: lp.audit(BORCH, cases=0), 9)
    print(f"In one process they take the CPU time of {alone:.0f} audits. The load was {os.getloadavg()[0]:.1f}.")


def verdicts(with_hypothesis, cases, names):
    for name in names:
        start = time.process_time()
        audit = lp.audit(theorem(name, with_hypothesis), cases=cases)
        counts = {verdict: count for verdict, count in audit.counts.items() if count}
        print(
            name, audit.verdict, f"{time.process_time() - start:.0f} CPU s", counts, audit.counter_example, flush=True
        )


if __name__ == "__main__":
    task, *rest = sys.argv[1:] or ["speed"]
    if task == "speed":
        speed()
    else:
        verdicts(task == "true", int(rest[0]) if rest else 500 if task == "true" else 100, rest[1:] or THEOREMS)
