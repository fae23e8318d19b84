"""Writing a table and reading it back, for the tests of the reader."""

import zipfile

import numpy as np
import openpyxl

from lpdesign.losses.reading import read_loss, read_rows

BY_YEAR = {"period": "year", "periods": 10}
BY_EVENT = BY_YEAR | {"event": "event"}


def read(folder, content, **keys):
    """The loss in a file with this text or these bytes. In text, ` / ` ends a line."""
    path = folder / "claims.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.replace(" / ", "\n").encode())
    return read_loss(path, keys)


def years(folder, text, **keys):
    """The same as a programme reads it, with its amounts under "loss"."""
    path = folder / "claims.csv"
    path.write_text(text.replace(" / ", "\n"))
    return read_rows(path, {"column": "loss"} | keys, as_years=True).occurrences(keys.get("periods"))


def occurrences(table):
    """The total of each occurrence, in order of size."""
    return sorted(np.bincount(table.occurrence, table.amounts).tolist())


def claims(loss):
    """The amounts of an unweighted sample, in order and with their repeats."""
    return np.repeat(loss.values, np.rint(loss.probabilities * loss.reading.count).astype(int)).tolist()


def warned(loss):
    return " ".join(loss.reading.warnings)


def workbook(folder, rows, prepare=None, change=None):
    """An xlsx file's bytes. `prepare` is given the book, and `change` the bytes of each part."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    if prepare:
        prepare(book)
    book.save(folder / "plain.xlsx")
    with zipfile.ZipFile(folder / "plain.xlsx") as source, zipfile.ZipFile(folder / "book.xlsx", "w") as target:
        for name in source.namelist():
            target.writestr(name, change(source.read(name)) if change else source.read(name))
    return (folder / "book.xlsx").read_bytes()
