"""Audits of one model, or of many files and folders."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any, TypedDict, Unpack, overload

from lpdesign.arithmetic import default_arithmetic
from lpdesign.errors import InputError
from lpdesign.paths import PathName, as_path
from lpdesign.problems.keys import list_of
from lpdesign.problems.statement import Progress, Statement
from lpdesign.studies.batches import Batch
from lpdesign.studies.folders import run_batch
from lpdesign.studies.kinds import kind_of, load
from lpdesign.studies.verdicts import Audit
from lpdesign.studies.workers import Workers


class _Options(TypedDict, total=False):
    tolerance: float | None
    time_limit: float | None
    jobs: int
    executor: Executor | None
    progress: Progress | None


@overload
def audit(model: Statement, **options: Unpack[_Options]) -> Audit: ...
@overload
def audit(model: PathName | Sequence[Statement | PathName], **options: Unpack[_Options]) -> Any: ...
@default_arithmetic
def audit(
    model: Any,
    *,
    tolerance: float | None = None,
    time_limit: float | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Audit | Batch:
    """Judge a model's claim against the optimum. A folder, or a list of models and paths, gives a row for each.

    lp.audit("models/papers/classical/borch.toml").verdict
    """
    if isinstance(model, str | PathLike) and not as_path(model).is_dir():
        model = load(model)
    if isinstance(model, Statement):
        return _audit_one(model, tolerance, time_limit)
    work = partial(_audit_one, tolerance=tolerance, time_limit=time_limit)
    return run_batch(work, list_of(model), Workers(jobs, executor, progress), {}, needs_claim=True)


def _audit_one(model: Statement, tolerance: float | None, time_limit: float | None) -> Audit:
    kind = kind_of(model)
    if kind.audit is None:
        raise InputError(f"A {kind.name} model has no claim to audit. Use compare to judge a given design.")
    return replace(kind.audit(model, tolerance, time_limit), exhibit=kind.exhibit)
