"""A document as files, text or a data frame. Each writer, with its library, is imported only when it is needed."""

import os
import shutil
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from lpdesign.errors import InputError
from lpdesign.paths import as_path, legible
from lpdesign.reporting.document import Document, value_of
from lpdesign.text import USUAL_WIDTH, listing

FORMATS = (".html", ".md", ".xlsx", ".csv", ".tex", ".py")
NO_SCRIPT = "A .py report is for the audit or the solution of a single one-period model. Write this one as .html."


def check_destination(path: Path, inputs: Iterable[Path]) -> None:
    """Refuse a report that cannot be written, before any time is spent on it."""
    try:
        is_other_than_file = path.exists() and not path.is_file()
        is_input = path.exists() and any(each.exists() and path.samefile(each) for each in inputs)
    except OSError as error:
        raise _unwritable(path, error) from None
    if path.suffix.lower() not in (*FORMATS, ".htm") or is_other_than_file or "\0" in str(path):
        raise InputError(f"The report '{path}' must be a file that ends in {listing(FORMATS, 'or')}.")
    if is_input:
        raise InputError(f"The report would overwrite '{path}', which the model reads. Choose another name.")


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"The report '{path}' cannot be written: {error.strerror or error}.")


def files_of(document: Document, path: Path) -> dict[Path, bytes]:
    """The content of any charts or table that stand beside the report, and of the report itself."""
    from lpdesign.reporting import html, markdown, spreadsheets

    check_destination(path, document.origin.inputs)
    match path.suffix.lower():
        case ".html" | ".htm":
            return {path: _encoded(html.write(document))}
        case ".md":
            *charts, (_, page) = markdown.write(document, legible(path.stem)).items()
            return {as_path(path.with_name(name)): _encoded(text) for name, text in charts} | {path: _encoded(page)}
        case ".tex":
            from lpdesign.reporting import latex

            return {path: _encoded(latex.write(document))}
        case ".py":
            from lpdesign.reporting import script

            if document.posed is None:
                raise InputError(NO_SCRIPT)
            return {path: _encoded(script.write(document.title, document.posed()))}
        case ".xlsx":
            try:
                return {path: spreadsheets.write_workbook(document)}
            except OSError as error:  # openpyxl drafts each sheet on disk
                raise _unwritable(path, error) from None
        case ".csv":
            files = {path: spreadsheets.write_csv(document)}
            if companion := document.companion:
                beside = companion.path_beside(path)
                check_destination(beside, document.origin.inputs)
                files[beside] = spreadsheets.write_csv(replace(document, data=companion.table))
            return files
    raise ValueError(f"There is no writer for '{path.suffix}'.")


def _encoded(text: str) -> bytes:
    return legible(text).encode("utf-8", "replace")


def write_all(files: Mapping[Path, bytes]) -> None:
    """Write every file in full beside its place before any takes it, so that a failure loses no earlier report."""
    drafts = {}
    with ExitStack() as folders:
        try:
            for path, content in files.items():
                path.parent.mkdir(parents=True, exist_ok=True)
                folder = folders.enter_context(TemporaryDirectory(prefix=".lpdesign-", dir=path.resolve().parent))
                drafts[path] = Path(folder, "draft")
                drafts[path].write_bytes(content)
                if path.exists():
                    _copy_access(path, drafts[path])
            for path, draft in drafts.items():
                os.replace(draft, path.resolve())
        except OSError as error:
            raise _unwritable(path, error) from None


def _copy_access(earlier: Path, draft: Path) -> None:
    """Let those read the new report who could read the earlier one, and nobody else."""
    if hasattr(os, "chown"):
        owner = earlier.stat()
        with suppress(PermissionError):  # only a member may give a file to a group, and only root to another user
            os.chown(draft, -1, owner.st_gid)
            os.chown(draft, owner.st_uid, -1)
    shutil.copystat(earlier, draft)  # the mode and any access list, but also the times
    os.utime(draft)


def as_text(document: Document, width: int = USUAL_WIDTH, colour: bool = False) -> str:
    """For a terminal."""
    from lpdesign.reporting import terminal

    return terminal.write(document, width, colour)


def as_fragment(document: Document) -> str:
    """HTML for a notebook's cell."""
    from lpdesign.reporting import html

    return html.write(document, whole_page=False)


def as_frame(document: Document) -> Any:
    """The flat table as a pandas DataFrame."""
    try:
        import pandas
    except ImportError:
        raise InputError("A DataFrame needs pandas. Install it with: pip install pandas") from None
    table = document.data
    return pandas.DataFrame([[value_of(cell) for cell in row] for row in table.rows], columns=list(table.columns))
