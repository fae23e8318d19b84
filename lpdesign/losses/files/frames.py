"""Tables whose columns have names and types: data frames, and Parquet files."""

import hashlib
import io
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.losses.files.cells import Cell
from lpdesign.losses.files.grid import FOOT, HEAD, Bulk, NumberedRow, RowSource, check_row_count
from lpdesign.text import shortened


class Frame(RowSource):
    """A copy of a table. Each column is an array of numbers, or of cells. Its rows count from 1."""

    unit = "row"
    has_header = True
    name = "the data frame"

    def __init__(self, headers: Sequence[str], columns: Sequence[Array]) -> None:
        self.headers, self.columns = list(headers), list(columns)
        self.length = len(columns[0]) if columns else 0

    def __repr__(self) -> str:
        return self.name

    @property
    def checksum(self) -> str:
        """The SHA-256 of the names and values."""
        digest = hashlib.sha256(repr(self.headers).encode())
        for column in self.columns:
            digest.update(repr(column.tolist()).encode() if column.dtype == object else column.tobytes())
        return digest.hexdigest()

    def rows(self) -> Iterator[NumberedRow]:
        yield NumberedRow(0, self.headers)
        for start in range(0, self.length, HEAD):
            yield from self._rows_from(start, HEAD)

    def _rows_from(self, start: int, count: int) -> list[NumberedRow]:
        columns = [map(_cell, column[start : start + count].tolist()) for column in self.columns]
        return [NumberedRow(line, cells) for line, cells in enumerate(zip(*columns, strict=True), start + 1)]

    def bulk(self, first: NumberedRow, types: Mapping[int, type]) -> Bulk | None:
        whole = [column[first.line - 1 :] for column in self.columns]
        columns = {position: whole[position] for position in types}
        if any(columns[position].dtype == object for position, kind in types.items() if kind is float):
            return None
        words = (str(cell) for column in self.columns if column.dtype == object for cell in set(column))
        return Bulk(columns, whole, self._rows_from(max(self.length - FOOT, 0), FOOT), ["\n".join(words)])


def frame_of(given: Any) -> Frame:
    """A pandas, polars or Arrow table. None of these libraries is imported for another's sake."""
    library = type(given).__module__.partition(".")[0]
    if isinstance(given, Frame):
        return given
    if library == "pyarrow" and hasattr(given, "column_names"):
        return Frame(given.column_names, list(map(_of_arrow, given.columns)))
    if library == "polars" and hasattr(given, "get_columns"):
        return Frame(given.columns, list(map(_of_series, given.get_columns())))
    if hasattr(given, "iloc") and hasattr(given, "columns"):
        return _of_pandas(given)
    raise InputError(
        f"file must be a name in quotes, or a pandas, polars or Arrow table, not {shortened(repr(given), 50)}."
    )


def _of_pandas(given: Any) -> Frame:
    """A named index counts among the columns, and a header of several levels is joined."""
    if any(name is not None and name not in given.columns for name in given.index.names):
        given = given.reset_index(allow_duplicates=True)
    headers = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in given.columns]
    return Frame(headers, [_of_series(column) for _, column in given.items()])


def parquet_frame(content: bytes) -> Frame:
    """The table in a Parquet file."""
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError("Parquet files need pyarrow. Install it with: pip install pyarrow") from None
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        check_row_count(file.metadata.num_rows)
        return frame_of(file.read())
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"This is not a Parquet file that can be read ({error}).") from None


def _of_arrow(column: Any) -> Array:
    from pyarrow import string, types

    if types.is_integer(column.type) or types.is_floating(column.type):
        return np.array(column)
    # Arrow can write out dates that Python cannot hold, such as the end of time in a zone east of Greenwich.
    if types.is_timestamp(column.type) or types.is_date(column.type):
        column = column.cast(string())
    return _of_objects(column.to_pylist())


def _of_series(column: Any) -> Array:
    values = np.array(column.to_numpy())
    # In NumPy a date would lose its time zone, and with it perhaps its year.
    return values if values.dtype.kind in "iuf" else _of_objects(column.to_list())


def _of_objects(values: list[object]) -> Array:
    return np.array([_cell(value) for value in values], object)


def _cell(value: object) -> Cell:
    if isinstance(value, str) or type(value) is int:
        return value
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        return "" if value != value else float(value)
    return "" if value is None else str(value)
