"""Audits of one model, or of many files and folders."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from lpdesign.errors import InputError, LpDesignError
from lpdesign.problems.model_file import load
from lpdesign.problems.statement import Progress, Statement
from lpdesign.studies.audit_dynamic import audit_dynamic
from lpdesign.studies.audit_joint import audit_joint
from lpdesign.studies.audit_one_period import audit_one_period
from lpdesign.studies.batches import Batch, Row, run_all
from lpdesign.studies.verdicts import Audit
from lpdesign.text import counted, shortened

_AUDITS: dict[str, Callable[..., Audit]] = {
    "one_period": audit_one_period,
    "joint": audit_joint,
    "dynamic": audit_dynamic,
}


def audit(
    model: Any,
    *,
    tolerance: float | None = None,
    time_limit: float | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Any:
    """Judge a model's claim against the optimum. A folder, or a list of models and paths, gives a row for each."""
    if isinstance(model, str | PathLike) and not Path(model).is_dir():
        model = load(model)
    if isinstance(model, Statement):
        return _AUDITS[model.kind](model, tolerance, time_limit)
    work = partial(audit, tolerance=tolerance, time_limit=time_limit)
    return run_batch(work, model if isinstance(model, list | tuple) else [model], {}, True, jobs, executor, progress)


def run_batch(
    work: Callable[[Any], Any],
    sources: Iterable[Any],
    values: Mapping[str, Any],
    needs_claim: bool,
    jobs: int,
    executor: Executor | None,
    progress: Progress | None,
) -> Batch:
    """A model that cannot be read is a row that says so. In a folder, models with nothing to audit are passed over."""
    labelled, passed_over = [], []
    for source in sources:
        if isinstance(source, Statement):
            labelled.append((source.label, source))
            continue
        if not isinstance(source, str | PathLike):
            raise InputError(f"Expected a model, a model file or a folder, not {shortened(repr(source), 50)}.")
        folder = Path(source)
        for path in _models_in(folder) if folder.is_dir() else [folder]:
            label = path.relative_to(folder).with_suffix("").as_posix() if path != folder else path.stem
            try:
                model = load(path, **values)
            except LpDesignError as error:
                model = error
            if needs_claim and path != folder and isinstance(model, Statement) and "claim" not in model.keys:
                passed_over.append(label)
            else:
                labelled.append((label, model))
    if not labelled:
        raise InputError(f"There is no model file (.toml){' with a [claim]' * needs_claim} there.")
    done, stopped = run_all(work, [model for _, model in labelled], jobs, executor, progress)
    notes = [
        f"Passed over {counted(len(passed_over), 'model')} with no claim: {shortened(', '.join(passed_over), 300)}."
    ]
    labels = _distinct([label for label, _ in labelled])
    return Batch([Row(labels[k], done[k]) for k in sorted(done)], [*stopped, *notes * bool(passed_over)], bool(stopped))


def _models_in(folder: Path) -> list[Path]:
    found = (path for path in folder.rglob("*.toml") if path.name != "pyproject.toml")
    return sorted(path for path in found if not any(part.startswith(".") for part in path.relative_to(folder).parts))


def _distinct(labels: list[str]) -> list[str]:
    """Labels name the reports' files, so no two may be alike, and none may be the index."""
    taken, found = {"index"}, []
    for label in labels:
        unique = next(
            each for n in range(1, len(labels) + 2) if (each := label + f"-{n}" * (n > 1)).lower() not in taken
        )
        taken.add(unique.lower())
        found.append(unique)
    return found
