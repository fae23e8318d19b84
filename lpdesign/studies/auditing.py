"""Audits of one model, or of many files and folders."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from numbers import Integral
from os import PathLike
from typing import Any, TypedDict, Unpack, overload

from lpdesign.arithmetic import default_arithmetic
from lpdesign.errors import InputError, located
from lpdesign.paths import PathName, as_path
from lpdesign.problems.keys import list_of
from lpdesign.problems.statement import Progress, Statement
from lpdesign.studies.batches import Batch
from lpdesign.studies.cases import Domain
from lpdesign.studies.folders import run_batch
from lpdesign.studies.kinds import load
from lpdesign.studies.theorems import audit_theorem
from lpdesign.studies.trials import Examiner
from lpdesign.studies.verdicts import Audit
from lpdesign.studies.workers import Workers

_USUAL_CASES = 100


class _Options(TypedDict, total=False):
    tolerance: float | None
    time_limit: float | None
    cases: int | None
    seed: int
    jobs: int
    executor: Executor | None
    progress: Progress | None


@overload
def audit(model: Statement, **options: Unpack[_Options]) -> Audit: ...
@overload
def audit(model: PathName | Sequence[Statement | PathName], **options: Unpack[_Options]) -> Any: ...
@default_arithmetic
def audit(
    model: Statement | PathName | Sequence[Statement | PathName],
    *,
    tolerance: float | None = None,
    time_limit: float | None = None,
    cases: int | None = None,
    seed: int = 1,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Audit | Batch:
    """Judge a model's claim against the optimum. A folder, or a list of models and paths, gives a row for each.

    A claim with `for_all` is also tried on so many `cases`: by default those that it asks for, or 100.

    lp.audit("models/papers/classical/borch.toml").verdict
    """
    _check_whole("cases", 0 if cases is None else cases)
    _check_whole("seed", seed)
    workers = Workers(jobs, executor, progress)
    if isinstance(model, str | PathLike) and not as_path(model).is_dir():
        model = load(model)
    if isinstance(model, Statement):
        return _audit_one(model, tolerance, time_limit, cases, seed, workers)
    work = partial(_audit_one, tolerance=tolerance, time_limit=time_limit, cases=cases, seed=seed, workers=Workers())
    return run_batch(work, list_of(model), workers, {}, needs_claim=True)


def _check_whole(name: str, given: object) -> None:
    if isinstance(given, bool) or not isinstance(given, Integral) or given < 0:
        raise InputError(f"{name} must be a whole number, 0 or more, not {given!r}.")


def _audit_one(
    model: Statement, tolerance: float | None, time_limit: float | None, cases: int | None, seed: int, workers: Workers
) -> Audit:
    examiner = Examiner(model, tolerance, time_limit)
    example = examiner.audit(model)
    claim = model.keys["claim"]
    count = claim.get("cases", _USUAL_CASES) if cases is None else cases
    with model.naming_file(), located("[claim]"):
        _check_whole("cases", count)
    if "for_all" in claim:
        domain = Domain(model)
        if count:
            return audit_theorem(examiner, domain, example, int(count), int(seed), workers)
        remark = "Only the stated example was audited. To search [claim.for_all], ask for cases, as with --cases 100."
    elif cases:
        remark = "Only the stated example was audited, since there is no [claim.for_all] to draw cases from."
    else:
        return example
    return replace(example, remarks=[*example.remarks, remark])
