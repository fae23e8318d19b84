"""The same work on many items: one after another, on the machine's cores, or on any executor."""

import logging
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from numbers import Integral
from queue import Empty, SimpleQueue
from statistics import fmean
from typing import Any

from lpdesign.errors import InputError, LpDesignError
from lpdesign.problems.statement import Progress
from lpdesign.solvers.backends.forking import make_forks_safe
from lpdesign.studies.processes import LostWorkError, cores, run_in_processes, submitted

Work = Callable[[Any], Any]
_Finish = Callable[[int, Any], None]

# In seconds. Starting a worker costs about two, so with jobs=0 shorter runs stay in one process.
_WORTH_WORKERS = 6.0
# In seconds. After so long with no answer, a cluster is asked whether it has any workers.
_SILENT_SECONDS = 2.0

# Unless the caller has set logging up, a warning goes to standard error.
_LOG = logging.getLogger("lpdesign")
_NO_WORKERS = (
    "Waiting for a worker: the Dask cluster at %s has none. Start one with 'dask worker %s', or interrupt to keep the "
    "rows that are done."
)

make_forks_safe()  # a user's own pool may fork


@dataclass(frozen=True)
class Finished:
    """The result or error of each item that was finished, by its position and in order."""

    done: dict[int, Any]
    asked: int

    @property
    def is_interrupted(self) -> bool:
        """Whether any item was left undone."""
        return len(self.done) < self.asked

    @property
    def warnings(self) -> list[str]:
        """What a user is told of an interrupt, and of lost rows."""
        found = []
        if self.is_interrupted:
            found.append(f"Interrupted: {len(self.done)} of {self.asked} rows were finished, and are kept.")
        if lost := [each for each in self.done.values() if isinstance(each, LostWorkError)]:
            found.append(f"Lost {len(lost)} of {self.asked} rows. {lost[0]}")
        return found


@dataclass
class _Series:
    """What one run hands on to the next: its progress, the seconds that its items took, and its processes."""

    total: int
    finished: int = 0
    seconds: list[float] = field(default_factory=list)
    idle: list[ProcessPoolExecutor] = field(default_factory=list)


@dataclass(frozen=True)
class Workers:
    """Who does the work: the executor if there is one, else so many processes. With `jobs` = 0 the work decides."""

    jobs: int = 1
    executor: Executor | None = None
    progress: Progress | None = None
    _series: _Series | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.jobs, Integral) or self.jobs < 0:
            raise InputError(f"jobs must be a whole number of processes, or 0 to leave it open, not {self.jobs!r}.")

    @contextmanager
    def for_series(self, total: int) -> Iterator["Workers"]:
        """Workers for several runs, of about so many items in all, who start their processes only once."""
        series = _Series(total)
        try:
            yield replace(self, _series=series)
        finally:
            for pool in series.idle:
                pool.shutdown(cancel_futures=True)

    def run(self, work: Work, items: Sequence[object]) -> Finished:
        """Each item's result, or the error that it raised or already was. An interrupt keeps what is done."""
        series = self._series
        if series is None:
            with self.for_series(len(items)) as workers:
                return workers.run(work, items)
        done: dict[int, Any] = {}

        def finish(position: int, outcome: object) -> None:
            done[position] = outcome.content if isinstance(outcome, _Parcel) else outcome
            series.finished += 1
            if self.progress:
                self.progress(f"{series.finished} of {max(series.total, series.finished)} done")

        tasks = {position: _Parcel((work, item)) for position, item in enumerate(items)}
        try:
            if self.executor is None:
                self._run_here(tasks, finish, series)
            else:
                self._run_on(self.executor, tasks, finish, series)
        except KeyboardInterrupt:
            pass  # the outcomes show it
        return Finished(dict(sorted(done.items())), len(items))

    def _run_here(self, tasks: dict[int, "_Parcel"], finish: _Finish, series: _Series) -> None:
        """One after another, until the rest is worth starting processes for."""
        waiting, seconds = dict(tasks), series.seconds
        for position, task in tasks.items():
            count = min(int(self.jobs) or cores(), len(waiting))
            # The first task pays for the imports, so it says nothing of the others.
            is_long = len(seconds) > 1 and (series.total - series.finished) * fmean(seconds[1:]) > _WORTH_WORKERS
            if count > 1 and (self.jobs > 1 or is_long or series.idle) and task.can_travel:
                run_in_processes(count, _attempt, waiting, finish, series.idle)
                return
            start = time.monotonic()
            finish(position, _attempt(waiting.pop(position)))
            seconds.append(time.monotonic() - start)

    def _run_on(self, executor: Executor, tasks: dict[int, "_Parcel"], finish: _Finish, series: _Series) -> None:
        """A worker that dies can take other tasks with it, so where several are lost each gets a turn alone."""
        lost = _share_out(executor, tasks, finish)
        if any(isinstance(each, BrokenExecutor) for each in lost.values()) and len(lost) > 1:
            _LOG.warning("A worker died and broke the executor. New processes here take its %d rows.", len(lost))
            left = {at: tasks[at] for at in sorted(lost)}
            run_in_processes(int(self.jobs) or cores(), _attempt, left, finish, series.idle)
            return
        for position, error in sorted(lost.items()):
            cause: BaseException | None = error
            if len(lost) > 1 and not isinstance(error, CancelledError):
                cause = _share_out(executor, {position: tasks[position]}, finish).get(position)
            if cause is not None:
                finish(position, LostWorkError(f"The executor said: {cause!r}"))


@dataclass(frozen=True)
class _Parcel:
    """What goes to a worker or comes back. Plain pickle would send only the name of a function in a notebook."""

    content: Any

    def __reduce__(self) -> tuple[object, ...]:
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
    except MemoryError:
        return _Parcel(LostWorkError("It ran out of memory."))
    return _Parcel(outcome)


class _FaultInWorkError(Exception):
    """Carries an error that the work itself raised, to tell it from those by which an executor reports a death."""


def _attempt_elsewhere(task: _Parcel) -> _Parcel:
    try:
        return _attempt(task)
    except Exception as error:
        raise _FaultInWorkError(error) from error


def _share_out(executor: Executor, tasks: dict[int, _Parcel], finish: _Finish) -> dict[int, BaseException]:
    """Finish each task that gets an answer, and give the executor's error for each that does not."""
    futures: dict[Future[_Parcel], int] = {}
    lost: dict[int, BaseException] = {}
    try:
        for position, task in tasks.items():
            futures[submitted(executor, _attempt_elsewhere, task)] = position
        for future in _as_they_end(list(futures), executor):
            error = CancelledError() if future.cancelled() else future.exception()
            if error is None:
                finish(futures[future], future.result())
            elif isinstance(error, _FaultInWorkError):
                raise error.args[0] from error
            elif isinstance(error, LpDesignError):
                raise error  # the task could not be sent
            else:
                lost[futures[future]] = error
    finally:
        for future in futures:
            future.cancel()
    return lost


def _as_they_end(futures: Sequence[Future[_Parcel]], executor: Executor) -> Iterator[Future[_Parcel]]:
    """Each future once it is done. A cluster may be about to grow, so one with no workers is waited for, aloud."""
    ended: SimpleQueue[Future[_Parcel]] = SimpleQueue()
    for future in futures:
        future.add_done_callback(ended.put)
    left, has_spoken = len(futures), False
    while left:
        try:
            future = ended.get(timeout=_SILENT_SECONDS)
        except Empty:
            if not has_spoken and (address := _empty_cluster(executor)):
                _LOG.warning(_NO_WORKERS, address, address)
                has_spoken = True
        else:
            left, has_spoken = left - 1, False
            yield future


def _empty_cluster(executor: Executor) -> str | None:
    """The scheduler's address, if the executor is Dask's and has no workers."""
    client = getattr(executor, "_client", None)
    try:
        return None if client is None or client.nthreads() else str(client.scheduler.address)
    except (AttributeError, OSError):
        return None  # it is not Dask's, or the scheduler has gone, in which case Dask cancels the work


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
