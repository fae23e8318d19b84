"""The same work on many model files, and a folder of their reports."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from lpdesign.errors import InputError, LpDesignError
from lpdesign.paths import PathName, as_path, legible
from lpdesign.problems.statement import Statement
from lpdesign.reporting.output import files_of, write_all
from lpdesign.studies.batches import Batch
from lpdesign.studies.kinds import load
from lpdesign.studies.rows import Row
from lpdesign.studies.workers import Work, Workers
from lpdesign.text import counted, distinct, shortened

_INDEX = "index"


@dataclass(frozen=True)
class _Found:
    label: str
    model: Statement | LpDesignError
    is_in_folder: bool = False

    @property
    def lacks_claim(self) -> bool:
        return isinstance(self.model, Statement) and "claim" not in self.model.keys


def run_batch(
    work: Work,
    sources: Iterable[Statement | PathName],
    workers: Workers,
    values: Mapping[str, object],
    needs_claim: bool = False,
) -> Batch:
    """A row for each model, file, and file in a folder. One that cannot be read is a row that says so.

    With `needs_claim`, the models in a folder that have nothing to audit are passed over.
    """
    taken, passed_over = [], []
    for found in (each for source in sources for each in _found_in(source, values)):
        if needs_claim and found.is_in_folder and found.lacks_claim:
            passed_over.append(found.label)
        else:
            taken.append(found)
    if not taken:
        wanted = " with a [claim]" if needs_claim else ""
        raise InputError(f"There is no model file (.toml){wanted} there.")
    outcomes = workers.run(work, [each.model for each in taken])
    # Labels name the reports' files, so no two may be alike, and none may be the index.
    _, *labels = distinct([_INDEX, *(each.label for each in taken)])
    warnings = outcomes.warnings
    if passed_over:
        names = shortened(", ".join(passed_over), 300)
        warnings.append(f"Passed over {counted(len(passed_over), 'model')} with no claim: {names}.")
    return Batch([Row(labels[at], outcome) for at, outcome in outcomes.done.items()], warnings, outcomes.is_interrupted)


def _found_in(source: Statement | PathName, values: Mapping[str, object]) -> Iterator[_Found]:
    if isinstance(source, Statement):
        yield _Found(source.label, source)
        return
    given = as_path(source)
    if not given.is_dir():
        yield _Found(legible(given.stem), _loaded(given, values))
        return
    for path in sorted(given.rglob("*.toml")):
        within = path.relative_to(given)
        is_hidden = any(part.startswith(".") for part in within.parts)
        if not is_hidden and path.name != "pyproject.toml":
            yield _Found(legible(within.with_suffix("").as_posix()), _loaded(path, values), is_in_folder=True)


def _loaded(path: Path, values: Mapping[str, object]) -> Statement | LpDesignError:
    try:
        return load(path, **values)
    except LpDesignError as error:
        return error


def write_pages(batch: Batch, destination: Path) -> None:
    """The index alone, unless it is a folder's index: then each model gets a page beside it, in the same format."""
    links: dict[Row, str] = {}
    if destination.stem == _INDEX:
        links = {row: row.label + destination.suffix for row in batch.rows if not row.error}
    files: dict[Path, bytes] = {}
    for row, name in links.items():
        files |= files_of(row.outcome.document(), as_path(destination.parent / name))
    write_all(files | files_of(batch.index(links), destination))
