"""From a file of any supported format to its table. A format is known by the bytes, never by the file's name."""

import bz2
import gzip
import hashlib
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from lpdesign.errors import InputError
from lpdesign.losses.files.aligned import Aligned
from lpdesign.losses.files.block import named_cells
from lpdesign.losses.files.cells import Cell, is_amount
from lpdesign.losses.files.decoding import CODE_PAGES, can_decode, decoded, marked_encoding, read_bytes
from lpdesign.losses.files.delimited import Delimited, guess_separator, separator_named
from lpdesign.losses.files.frames import Frame, parquet_frame
from lpdesign.losses.files.grid import RowSource, check_row_count
from lpdesign.losses.files.table import DataTable
from lpdesign.losses.files.workbooks import Worksheet, binary_sheets, xml_sheets
from lpdesign.text import listing, shortened

_LARGEST_UNPACKED = 2**30
# A workbook may unpack to this many times its size, beyond what any workbook is allowed.
_MOST_PACKING = 200
_ANY_WORKBOOK = 2**24
_ZIP = b"PK\x03\x04"
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_PACKERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh.1AY": bz2.open, b"\xfd7zXZ": lzma.open}
_FOREIGN = {
    rb"\$FL[23]": "an SPSS file",
    rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\x00": "a Stata file",
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": "a SAS file",
    rb"RD[XA][23]\n|X\n\x00\x00\x00": "an R data file",
    rb"MATLAB \d": "a MATLAB file",
    rb"\x89HDF": "an HDF5 file",
    rb"\x93NUMPY|\x80[\x02-\x05]": "a NumPy or pickle file",
    rb"ARROW1|FEA1": "a Feather file",
    rb"SQLite format|.{4}Standard (?:Jet|ACE)": "a database",
    rb"%PDF": "a PDF document",
    rb"7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|.{257}ustar": "an archive of a kind that is not read",
    rb"(?:\xef\xbb\xbf)?\s*<(?i:\?xml|!doctype|html|table)": "an XML or HTML file",
    rb'(?:\xef\xbb\xbf)?\s*(?:\[\s*)?\{\s*"': "a JSON file",
}


def read_table(source: Path | Frame, keys: Mapping[str, Any], wanted: Sequence[str | int]) -> DataTable:
    """The table in a file or a data frame. The `wanted` columns help to tell its header, its sheet and its encoding."""
    content = b"" if isinstance(source, Frame) else read_bytes(source)
    checksum = source.checksum if isinstance(source, Frame) else hashlib.sha256(content).hexdigest()

    def table_of(grid: RowSource) -> DataTable:
        return DataTable(grid, wanted, keys.get("rows"), keys.get("decimal"), checksum)

    content = _unpacked(content)
    if content.startswith((_ZIP, _OLD_WORKBOOK)):
        return _the_one_sheet({sheet.name: table_of(sheet) for sheet in _sheets(content, keys.get("sheet"))})
    if "sheet" in keys:
        raise InputError("sheet is given, but this is not a workbook.")
    if isinstance(source, Frame):
        return table_of(source)
    if content.startswith(b"PAR1"):
        return table_of(parquet_frame(content))
    _refuse_foreign(content)

    def table_in(encoding: str | None) -> DataTable:
        text = decoded(content, encoding)
        return table_of(_text_grid(text, keys.get("separator"), wanted))

    table = table_in(keys.get("encoding"))
    if table.has(*wanted) or "encoding" in keys or marked_encoding(content):
        return table
    for page in CODE_PAGES:
        if can_decode(content, page) and (other := table_in(page)).has(*wanted):
            return other
    return table


def named_rows(
    source: Path | Frame, known: Sequence[str] = (), keys: Mapping[str, Any] | None = None
) -> list[tuple[int, dict[str, Cell]]]:
    """Each row of a small table of text and numbers: its line, and its filled cells by their headers.

    The header is the row that has most of the `known` names. `keys` may give sheet, rows, separator and encoding.
    """
    return named_cells(read_table(source, keys or {}, known))


def _unpacked(content: bytes) -> bytes:
    """The file inside a compressed file or a zip archive, or else the content as it is."""
    opener = next((opener for mark, opener in _PACKERS.items() if re.match(mark, content)), None)
    try:
        stream = opener(io.BytesIO(content)) if opener else _zipped_file(content)
        if stream is None:
            return content
        unpacked, line_ends = bytearray(), 0
        while len(unpacked) <= _LARGEST_UNPACKED and (piece := stream.read(2**24)):
            unpacked += piece
            line_ends += piece.count(b"\n")
            check_row_count(line_ends - 1)
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"This workbook, zip or compressed file is damaged or locked ({error}).") from None
    if len(unpacked) > _LARGEST_UNPACKED:
        raise InputError(f"The file unpacks to more than the limit of {_LARGEST_UNPACKED // 2**20:,} MB.")
    return bytes(unpacked)


def _zipped_file(content: bytes) -> Any:
    """The one file in a zip archive, opened; or None if the content is no archive, or is a workbook."""
    if not content.startswith(_ZIP):
        return None
    archive = zipfile.ZipFile(io.BytesIO(content))
    names = archive.namelist()
    if any(name.startswith("xl/") or name in ("[Content_Types].xml", "content.xml") for name in names):
        return None
    files = [name for name in names if not re.search(r"/$|^__MACOSX/|(?:^|/)\.", name)]
    if len(files) != 1:
        held = shortened(", ".join(files), 200)
        raise InputError(f"This zip archive holds {len(files)} files ({held}). Unpack it, and name the one you mean.")
    return archive.open(files[0])


def _sheets(content: bytes, sheet: str | int | None) -> list[Worksheet]:
    if content.startswith(_OLD_WORKBOOK):
        return binary_sheets(content, sheet)
    try:
        parts = {part.filename: part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()}
    except zipfile.BadZipFile as error:
        raise InputError(f"This workbook is damaged ({error}). Save it again, as xlsx or CSV.") from None
    unpacked = sum(parts.values())
    if unpacked > min(_LARGEST_UNPACKED, _ANY_WORKBOOK + _MOST_PACKING * len(content)):
        raise InputError(
            f"The workbook unpacks to {unpacked // 2**20:,} MB. The limit is {_LARGEST_UNPACKED // 2**20:,} MB, "
            f"and {_MOST_PACKING} times its own size. Save the sheet as CSV."
        )
    return binary_sheets(content, sheet) if "xl/workbook.bin" in parts else xml_sheets(content, sheet)


def _the_one_sheet(tables: dict[str, DataTable]) -> DataTable:
    """Of the sheets with amounts, the one that has most of the wanted columns."""
    merits = {name: _merit(table) for name, table in tables.items() if table.head}
    if not merits:
        raise InputError(f"There are no cells on sheet {listing(map(repr, tables))}. A position counts charts too.")
    highest = max(merits.values())
    best = [name for name, merit in merits.items() if merit == highest]
    first = tables[best[0]]
    names_found, has_amounts = highest
    could_serve = has_amounts and (names_found or not first.wanted)
    if len(best) > 1 and could_serve:
        raise InputError(f"The table could be on sheet {listing(map(repr, best), 'or')}. Say which with sheet = ...")
    return first


def _merit(table: DataTable) -> tuple[int, bool]:
    """How many of the wanted columns a sheet has, and whether it has any amount."""
    cells = (cell for row in table.sample for cell in row.cells)
    return sum(map(table.has, table.wanted)), any(map(is_amount, cells))


def _refuse_foreign(content: bytes) -> None:
    for mark, kind in _FOREIGN.items():
        if re.match(mark, content, re.DOTALL):
            raise InputError(f"This is {kind}. Export its table as CSV, xlsx or Parquet.")


def _text_grid(text: str, separator: str | None, wanted: Sequence[str | int]) -> RowSource:
    if declared := re.match(r'"?sep=(.)"?\n', text):
        text, separator = text[declared.end() - 1 :], separator or declared[1]
    separator = guess_separator(text, wanted) if separator is None else separator_named(separator)
    return Aligned(text) if separator == " " else Delimited(text, separator)
