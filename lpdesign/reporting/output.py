"""Results as files, text or data frames."""

import os
import tempfile
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from lpdesign.errors import InputError
from lpdesign.reporting.document import value_of
from lpdesign.reporting.pages import document_of, models_of, record_of
from lpdesign.text import listing

FORMATS = (".html", ".md", ".xlsx", ".csv")


def check_destination(path: Path, inputs: Iterable[Path]) -> None:
    """Refuse a report that cannot be written, before any time is spent on it."""
    try:
        if path.suffix.lower() not in (*FORMATS, ".htm") or path.is_dir():
            raise InputError(f"The report '{path}' must be a file that ends in {listing(FORMATS, 'or')}.")
        if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
            raise InputError(f"The report would overwrite '{path}', which the model reads. Choose another name.")
    except (OSError, ValueError) as error:
        raise (
            error if isinstance(error, InputError) else InputError(f"The report '{path}' cannot be written: {error}")
        ) from None


def files_of(result: Any, path: Path, links: Mapping[str, str] | None = None) -> dict[Path, bytes]:
    """The content of the report and of any charts beside it."""
    from lpdesign.reporting import html, markdown, spreadsheets

    check_destination(path, (each for model in models_of(result) for each in model.inputs))
    document, suffix = document_of(result, links), path.suffix.lower()
    if suffix == ".md":
        *charts, (_, page) = markdown.write(document, path.stem).items()
        texts = {**{path.with_name(name): text for name, text in charts}, path: page}
        return {each: text.encode("utf-8", "replace") for each, text in texts.items()}
    if suffix == ".csv":
        return {path: spreadsheets.write_csv(document, record_of(result))}
    return {
        path: spreadsheets.write_workbook(document)
        if suffix == ".xlsx"
        else html.write(document).encode("utf-8", "replace")
    }


def write_all(files: Mapping[Path, bytes]) -> None:
    """Write every file in full beside its place before any takes it, so that a failure loses no earlier report."""
    drafts: dict[Path, str] = {}
    path = Path()
    try:
        for path, content in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            drafts[path] = tempfile.mkdtemp(prefix=".lpdesign-", dir=path.resolve().parent)
            Path(drafts[path], "draft").write_bytes(content)
        for path, folder in drafts.items():
            os.replace(Path(folder, "draft"), path.resolve())
    except OSError as error:
        raise InputError(f"The report '{path}' cannot be written: {error.strerror or error}.") from None
    finally:
        for folder in drafts.values():
            Path(folder, "draft").unlink(missing_ok=True)
            os.rmdir(folder)


def report(result: Any, path: str | PathLike[str]) -> Path:
    """Write a result as .html, .md, .xlsx or .csv, by the file's ending."""
    write_all(files_of(result, Path(path)))
    return Path(path)


def write_pages(batch: Any, destination: Path) -> Path:
    """For several models. A file gets the index alone, unless it is a folder's index: then each model gets a page."""
    index = destination if destination.suffix.lower() in FORMATS else destination / "index.html"
    files, links = dict[Path, bytes](), dict[str, str]()
    for row in batch.rows if index.stem == "index" else ():
        if not row.error:
            links[row.label] = row.label + index.suffix
            files |= files_of(row.outcome, index.parent / links[row.label])
    write_all(files | files_of(batch, index, links))
    return index


def as_text(result: Any, width: int = 120, colour: bool = False) -> str:
    from lpdesign.reporting import terminal

    return terminal.write(document_of(result), width, colour)


def as_fragment(result: Any) -> str:
    from lpdesign.reporting import html

    return html.write(document_of(result), whole_page=False)


def as_frame(result: Any) -> Any:
    try:
        import pandas
    except ImportError:
        raise InputError("A DataFrame needs pandas. Install it with: pip install pandas") from None
    table = document_of(result).data
    return pandas.DataFrame([[value_of(cell) for cell in row] for row in table.rows], columns=list(table.columns))
