"""Many models at once: one after another, on the machine's cores, or on any executor."""

import multiprocessing
import os
import pickle
import signal
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from lpdesign.errors import InfeasibleError, InputError, LpDesignError, SolverError, UnboundedError
from lpdesign.problems.statement import Progress
from lpdesign.shown import Shown, strict

# Starting a worker costs about two seconds, so with jobs=0 short runs stay in one process.
_WORTH_WORKERS = 6.0


@dataclass(frozen=True, eq=False)
class Row:
    """One model's result, or the error that stood in its place."""

    label: str
    outcome: Any
    parameters: Mapping[str, Any] = field(default_factory=dict)

    @property
    def error(self) -> LpDesignError | None:
        return self.outcome if isinstance(self.outcome, LpDesignError) else None

    @property
    def status(self) -> str:
        if self.error:
            return {InfeasibleError: "infeasible", UnboundedError: "unbounded"}.get(type(self.error), "error")
        return str(getattr(self.outcome, "verdict", None) or self.outcome.status)

    def to_dict(self) -> dict[str, Any]:
        head = {"label": self.label} | ({"parameters": dict(self.parameters)} if self.parameters else {})
        if self.error is None:
            return strict(head) | self.outcome.to_dict()
        failure = {
            "status": self.status,
            "objective": None,
            "bound": None,
            "contract": None,
            "message": str(self.error),
        }
        return strict(head | failure | {"conflict": getattr(self.error, "conflict", ())})


@dataclass(frozen=True, eq=False, repr=False)
class Batch(Shown):
    rows: Sequence[Row]
    warnings: Sequence[str] = ()
    is_interrupted: bool = False

    @property
    def models(self) -> list[Any]:
        return [row.outcome.model for row in self.rows if not row.error]

    def to_dict(self) -> dict[str, Any]:
        rows = [row.to_dict() for row in self.rows]
        return {"rows": rows, "interrupted": self.is_interrupted, "warnings": list(self.warnings)}


def _attempt(work: Callable[[Any], Any], model: Any) -> Any:
    if isinstance(model, LpDesignError):
        return model
    try:
        outcome = work(model)
        outcome.to_dict()  # so that the figures too are computed by the worker
        return outcome
    except LpDesignError as error:
        return error


def _leave_interrupts_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _workers(count: int) -> Iterator[Executor]:
    # HiGHS keeps threads that do not survive a fork.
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


def run_all(
    work: Callable[[Any], Any], models: Sequence[Any], jobs: int, executor: Executor | None, progress: Progress | None
) -> tuple[dict[int, Any], list[str]]:
    """The outcomes by position, and a warning if an interrupt left some out. `jobs` = 0 decides by the work."""
    if not isinstance(jobs, int) or jobs < 0:
        raise InputError(f"jobs must be a whole number of processes, or 0 to leave it open, not {jobs!r}.")
    done: dict[int, Any] = {}

    def finish(index: int, outcome: Any) -> None:
        done[index] = outcome
        if progress:
            progress(f"{len(done)} of {len(models)} done")

    def share_out(pool: Executor) -> None:
        futures = {pool.submit(_attempt, work, model): k for k, model in enumerate(models) if k not in done}
        try:
            for future in as_completed(futures):
                try:
                    finish(futures[future], future.result())
                except (BrokenExecutor, CancelledError) as error:
                    finish(futures[future], SolverError(f"A worker stopped before it had an answer: {error!r}"))
        finally:
            for future in futures:
                future.cancel()

    cores = jobs or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)
    try:
        if executor is not None:
            share_out(executor)
        spent: list[float] = []
        for index in (k for k in range(len(models)) if k not in done):
            left = len(models) - index
            is_long = jobs > 1 or (len(spent) > 1 and left * sum(spent[1:]) / len(spent[1:]) > _WORTH_WORKERS)
            if is_long and min(cores, left) > 1 and _can_travel(models[index]):
                with _workers(min(cores, left)) as pool:
                    share_out(pool)
                break
            start = time.monotonic()
            finish(index, _attempt(work, models[index]))
            spent.append(time.monotonic() - start)
    except KeyboardInterrupt:
        return done, [f"Interrupted: {len(done)} of {len(models)} rows were finished, and are kept."]
    return done, []


def _can_travel(model: Any) -> bool:
    try:
        pickle.dumps(model)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True
