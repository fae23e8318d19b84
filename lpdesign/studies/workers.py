"""The same work on many items: one after another, on the machine's cores, or on any executor."""

import multiprocessing
import os
import pickle
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral
from statistics import fmean
from typing import Any

from lpdesign.errors import InputError, LpDesignError, SolverError
from lpdesign.problems.statement import Progress
from lpdesign.solvers.backends.forking import make_forks_safe

Work = Callable[[Any], Any]

# In seconds. Starting a worker costs about two, so with jobs=0 shorter runs stay in one process.
_WORTH_WORKERS = 6.0

make_forks_safe()  # a user's own pool may fork


@dataclass(frozen=True)
class Outcomes:
    """The result or error of each item that was finished, by its position and in order."""

    done: dict[int, Any]
    asked: int

    @property
    def is_interrupted(self) -> bool:
        """Whether any item was left undone."""
        return len(self.done) < self.asked

    @property
    def warnings(self) -> list[str]:
        """What a user is told of an interrupt."""
        if not self.is_interrupted:
            return []
        return [f"Interrupted: {len(self.done)} of {self.asked} rows were finished, and are kept."]


@dataclass(frozen=True)
class Workers:
    """Who does the work: the executor if there is one, else so many processes. With `jobs` = 0 the work decides."""

    jobs: int = 1
    executor: Executor | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.jobs, Integral) or self.jobs < 0:
            raise InputError(f"jobs must be a whole number of processes, or 0 to leave it open, not {self.jobs!r}.")

    def run(self, work: Work, items: Sequence[Any]) -> Outcomes:
        """Each item's result, or the error that it raised or already was. An interrupt keeps what is done."""
        done: dict[int, Any] = {}

        def finish(position: int, outcome: Any) -> None:
            done[position] = outcome
            if self.progress:
                self.progress(f"{len(done)} of {len(items)} done")

        tasks = {position: _Parcel((work, item)) for position, item in enumerate(items)}
        try:
            if self.executor is None:
                self._run_here(tasks, finish)
            else:
                _share_out(self.executor, tasks, finish)
        except KeyboardInterrupt:
            pass  # the outcomes show it
        return Outcomes(dict(sorted(done.items())), len(items))

    def _run_here(self, tasks: dict[int, "_Parcel"], finish: Callable[[int, Any], None]) -> None:
        """One after another, until the rest is worth starting processes for."""
        waiting, seconds = dict(tasks), list[float]()
        for position, task in tasks.items():
            count = min(int(self.jobs) or _cores(), len(waiting))
            # The first task pays for the imports, so it says nothing of the others.
            is_long = len(seconds) > 1 and len(waiting) * fmean(seconds[1:]) > _WORTH_WORKERS
            if count > 1 and (self.jobs > 1 or is_long) and task.can_travel:
                with _processes(count) as pool:
                    _share_out(pool, waiting, finish)
                return
            start = time.monotonic()
            finish(position, _attempt(waiting.pop(position)).content)
            seconds.append(time.monotonic() - start)


@dataclass(frozen=True)
class _Parcel:
    """What goes to a worker or comes back. Plain pickle would send only the name of a function in a notebook."""

    content: Any

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        try:
            return _unpacked, (cloudpickle.dumps(self.content),)
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(
                f"The model cannot be sent to another process: {error}. Leave out the executor, or use threads."
            ) from None

    @property
    def can_travel(self) -> bool:
        try:
            self.__reduce__()
        except InputError:
            return False
        return True


def _unpacked(packed: bytes) -> _Parcel:
    return _Parcel(pickle.loads(packed))


def _attempt(task: _Parcel) -> _Parcel:
    work, item = task.content
    if isinstance(item, LpDesignError):
        return _Parcel(item)
    try:
        outcome = work(item)
        outcome.to_dict()  # so that the figures too are computed by the worker
    except LpDesignError as error:
        return _Parcel(error)
    return _Parcel(outcome)


def _share_out(pool: Executor, tasks: dict[int, _Parcel], finish: Callable[[int, Any], None]) -> None:
    futures = {pool.submit(_attempt, task): position for position, task in tasks.items()}
    try:
        for future in as_completed(futures):
            try:
                outcome = future.result().content
            except (BrokenExecutor, CancelledError) as error:
                outcome = SolverError(f"A worker stopped before it had an answer: {error!r}")
            finish(futures[future], outcome)
    finally:
        for future in futures:
            future.cancel()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _leave_interrupts_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _processes(count: int) -> Iterator[Executor]:
    # A fork would copy the locks of the caller's other threads, such as that of the progress line.
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _leave_interrupts_to_parent)
    try:
        yield pool
    except BaseException:
        for process in list(pool._processes.values()):
            process.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def cluster(address: str) -> Iterator[Executor]:
    """An executor on the Dask cluster whose scheduler is at the address."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Install it with: pip install "dask[distributed]"') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at '{address}': {error}") from None
    with client:
        yield client.get_executor(pure=False)
