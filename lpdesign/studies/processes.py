"""Work on the machine's own cores, in processes of which any may die without harm to the others."""

import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from typing import Any

from lpdesign.errors import SolverError

# After so many processes in a row have died before they could take any work, no more are started.
_FAILED_STARTS = 3
_DIED = "Its process was killed or crashed, as happens when memory runs out."
_CANNOT_START = 'No process could be started. In a script, put the call under: if __name__ == "__main__".'


class LostWorkError(SolverError):
    """The worker gave no answer, for a cause that says nothing about the model."""

    def __str__(self) -> str:
        return f"A worker stopped before it had an answer. {super().__str__()}"


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def submitted(executor: Executor, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
    """The future of a call, which has failed already if the executor is broken."""
    try:
        return executor.submit(function, *arguments)
    except BrokenExecutor as error:
        failed: Future[Any] = Future()
        failed.set_exception(error)
        return failed


def run_in_processes(
    count: int,
    function: Callable[[Any], Any],
    tasks: Mapping[int, Any],
    finish: Callable[[int, Any], None],
    idle: list[ProcessPoolExecutor],
) -> None:
    """Pass each task's position to `finish`, with its result or a `LostWorkError`.

    One death breaks a whole `ProcessPoolExecutor`, so each process is a pool of its own and has one task at a time.
    Pools are taken from `idle`, and are left there for the caller to use again or to shut down.
    """
    waiting, failed_starts = deque(tasks), 0
    pools: set[ProcessPoolExecutor] = set()
    # A pool that is still starting has no position.
    running: dict[Future[Any], tuple[ProcessPoolExecutor, int | None]] = {}

    def start() -> None:
        # A fork would copy the locks of the caller's other threads, such as that of the progress line.
        pool = idle.pop() if idle else ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        pools.add(pool)
        running[submitted(pool, _leave_interrupts_to_parent)] = pool, None

    try:
        for _ in range(min(count, len(tasks))):
            start()
        while running:
            future = wait(running, return_when=FIRST_COMPLETED).done.pop()
            pool, position = running.pop(future)
            has_died = isinstance(future.exception(), BrokenExecutor)
            if position is None:
                failed_starts = failed_starts + 1 if has_died else 0
            else:
                finish(position, LostWorkError(_DIED) if has_died else future.result())
            if has_died:
                pools.remove(pool)
                pool.shutdown()
                if waiting and failed_starts < _FAILED_STARTS:
                    start()
            elif waiting:
                position = waiting.popleft()
                running[submitted(pool, function, tasks[position])] = pool, position
        for position in waiting:
            finish(position, LostWorkError(_CANNOT_START))
    except BaseException:
        for process in [each for pool in pools for each in (pool._processes or {}).values()]:
            process.terminate()
        raise
    finally:
        idle += pools


def _leave_interrupts_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
