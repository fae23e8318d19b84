"""Tables in Excel workbooks and Parquet files."""

import io
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.losses.files.tables import MOST_ROWS, Row, Table, filled
from lpdesign.text import listing, suggestion

LARGEST_UNPACKED = 2**30
_MOST_PACKING = 200


class Sheet(Table):
    unit = "row"

    def __init__(self, rows: list[Row], name: str, wanted: Sequence[str | int]) -> None:
        super().__init__(wanted)
        self._rows, self.name = rows, name

    def rows(self) -> Iterator[Row]:
        return iter(self._rows)


def _rows_of(values: Any, formulas: Any) -> list[Row]:
    values.reset_dimensions()  # some programs write a wrong size, which would cut the sheet short
    rows = [(number, list(cells)) for number, cells in enumerate(values.iter_rows(values_only=True), 1)]
    if formulas is not None:
        formulas.reset_dimensions()
        for (_, cells), written in zip(rows, formulas.iter_rows(values_only=True), strict=False):
            for index, cell in enumerate(written):
                # A formula that was never calculated has no value, but it is not an empty cell.
                if cell is not None and cells[index] is None:
                    cells[index] = f"{cell} (not calculated: open and save the workbook)"
    return [row for row in rows if filled(row[1])]


def read_sheet(content: bytes, sheet: str | int | None, wanted: Sequence[str | int]) -> Sheet:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            unpacked = sum(each.file_size for each in archive.infolist())
            if unpacked > min(LARGEST_UNPACKED, 2**24 + _MOST_PACKING * len(content)):
                raise InputError(
                    f"The workbook unpacks to {unpacked // 2**20:,} MB. The limit is {LARGEST_UNPACKED // 2**20:,} MB, "
                    f"and {_MOST_PACKING} times its own size. Save the sheet as CSV."
                )
            warnings.simplefilter("ignore")
            parts = [name for name in archive.namelist() if "worksheets/" in name]
            has_gaps = any(
                mark in archive.read(name)
                for name in parts
                for mark in (b"</f><v></v>", b"</f><v/>", b"</f><v />", b"</f></c>")
                if b"</f>" in archive.read(name)
            )
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            raw = openpyxl.load_workbook(io.BytesIO(content), read_only=True) if has_gaps else None
            names = _chosen([each.title for each in book.worksheets], sheet)
            sheets = [Sheet(_rows_of(book[name], raw[name] if raw else None), name, wanted) for name in names]
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in openpyxl in ways too many to list
        raise InputError(f"This is not an xlsx workbook that can be read ({error}). Save it as xlsx or CSV.") from None
    usable = [each for each in sheets if each.head and all(map(each.has, wanted)) and _has_amounts(each)]
    if len(usable) > 1:
        names_ = listing((f"'{each.name}'" for each in usable), "or")
        raise InputError(f"The amounts could be on sheet {names_}. Say which with sheet = ... under [loss].")
    return (usable or [each for each in sheets if each.head] or sheets)[0]


def _has_amounts(sheet: Sheet) -> bool:
    from lpdesign.losses.files.amounts import is_amount

    return any(is_amount(cell) for _, cells in sheet.sample for cell in cells)


def _chosen(names: list[str], sheet: str | int | None) -> list[str]:
    if sheet is None:
        return names
    found = [name for name in names if name.strip().casefold() == str(sheet).strip().casefold()]
    if not found and isinstance(sheet, int) and 1 <= sheet <= len(names):
        return [names[sheet - 1]]
    if not found:
        raise InputError(f"There is no sheet '{sheet}'. {suggestion(str(sheet), names)}")
    return found[:1]


class Parquet(Table):
    unit = "row"

    def __init__(self, content: bytes, wanted: Sequence[str | int]) -> None:
        super().__init__(wanted)
        try:
            import pyarrow.parquet
        except ImportError:
            raise InputError("Parquet files need pyarrow. Install it with: pip install pyarrow") from None
        try:
            file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
            if file.metadata.num_rows > MOST_ROWS:
                raise InputError(f"The file has more than the limit of {MOST_ROWS:,} rows.")
            self._table = file.read()
        except (pyarrow.ArrowException, OSError) as error:
            raise InputError(f"This is not a Parquet file that can be read ({error}).") from None
        self.__dict__["_layout"] = 0, 1

    def rows(self) -> Iterator[Row]:
        yield 0, self._table.column_names
        number = 0
        for batch in self._table.to_batches(10_000):
            for cells in zip(*(column.to_pylist() for column in batch.columns), strict=True):
                number += 1
                yield number, [float(cell) if isinstance(cell, Decimal) else cell for cell in cells]

    def clean_columns(self, columns: Sequence[int]) -> Array | None:
        values = [self._table.column(j).to_numpy() for j in columns]
        is_clean = len(values[0]) > 10_000 and all(
            each.dtype.kind in "iuf" and np.isfinite(each).all() for each in values
        )
        return np.column_stack(values).astype(float) if is_clean else None
