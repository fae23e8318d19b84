"""From bytes to cells."""

import bz2
import io
import lzma
import re
import zipfile
from datetime import date, datetime

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from openpyxl.chart import BarChart

import lpdesign as lp
from lpdesign.losses.files import frame_of, grid, named_rows
from lpdesign.losses.reading import read_loss
from tests.losses.tables import claims, read, warned, workbook

ROWS = [["id", "loss"], ["a", 10.5], ["b", 200], ["c", 31]]
TEXT = b"id,loss\na,10.5\nb,200\nc,31\n"
CYRILLIC = "\u0423\u0431\u044b\u0442\u043e\u043a"
AMOUNTS = [10.5, 31, 200]


def zipped(**files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, part in files.items():
            archive.writestr(name, part)
    return content.getvalue()


def ods_cell(value):
    """A number, a text, or ready XML."""
    if str(value).startswith("<"):
        return value
    kind = (
        'office:value-type="string"' if isinstance(value, str) else f'office:value-type="float" office:value="{value}"'
    )
    return f"<table:table-cell {kind}><text:p>{value}</text:p></table:table-cell>"


def spreadsheet(rows):
    """An ods workbook."""
    body = "".join(f"<table:table-row>{''.join(map(ods_cell, row))}</table:table-row>" for row in rows)
    content = f'<office:document-content><table:table table:name="A">{body}</table:table></office:document-content>'
    mimetype = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped(**{"mimetype": mimetype, "content.xml": content, "META-INF/manifest.xml": "<manifest/>"})


@pytest.mark.parametrize(
    ("content", "column"),
    [
        (bz2.compress(TEXT), "loss"),
        (lzma.compress(TEXT), "loss"),
        (zipped(**{"a/claims.csv": TEXT, "__MACOSX/a/._claims.csv": b""}), "loss"),
        (spreadsheet(ROWS), "loss"),
        (b"sep=;\nid;loss\na;10,5\nb;200\nc;31", "loss"),
        (f"{CYRILLIC}\n10.5\n200\n31".encode("cp1251"), CYRILLIC.lower()),
        ("cause;loss\nHail\xa0\u2013\xa0roof;10,5\xa0\u20ac\nCaf\xe9;200\xa0\u20ac\nx;31".encode("cp1252"), "loss"),
        (b'id,place,loss\na,"Unit 4\n12, Mill Lane\nLeeds, 40123",10.5\nb,x,200\nc,y,31', "loss"),
        (b"  7   1.05E+01  x\n  8   2.00E+02  x\n  9   3.10E+01  x\n", 2),
        (b"Claim no  Cause       Paid amount\nA 1       Burst pipe         10.5\nA 2                           200\n"
         b"A 3       Fire                 31\n", "Paid amount"),
        (b"id  loss   reserve\n--- ------ -------\na   10.5\nb   200    5\nx          7\nc   31     1\n\n(4 rows)", 2),
        (b"| id | loss |\n+----+------+\n| a  | 10.5 |\n| b  |  200 |\n| c  |   31 |\n+----+------+", "loss"),
        (b"# year loss\n2021 10.5\n2022 200\n2023 31\n", "loss"),
        (b"   cause   loss\n0   fire   10.5\n1   hail  200.0\n2   fire   31.0\n", "loss"),
    ],
    ids=range(14),  # an archive holds the time, so its bytes would name the test differently in each worker
)  # fmt: skip
def test_formats(tmp_path, content, column):
    assert claims(read(tmp_path, content, column=column)) == AMOUNTS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"<stata_dta><header>", "Stata.*CSV"),
        (bz2.compress(b"RDX3\nX\n\0\0"), "R data.*CSV"),
        (b'[{"loss": 5}]', "JSON.*CSV"),
        (zipped(a=TEXT, b=TEXT), "2 files"),
        (bz2.compress(TEXT)[:-9], "damaged"),
        (zipped(**{"xl/workbook.xml": b"<"}), "damaged"),
        (zipped(**{"xl/worksheets/sheet1.xml": b" " * 2**25}), "unpacks to"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "password"),
    ],
    ids=range(8),
)
def test_other_files_get_advice_that_works(tmp_path, content, message):
    with pytest.raises(lp.InputError, match=message):
        read(tmp_path, content)


def test_too_many_rows_are_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "MOST_ROWS", 100)
    with pytest.raises(lp.InputError, match="limit of 100 rows"):
        read(tmp_path, "loss\n" + "no amount\n" * 200)


def with_last_cell(xml):
    return lambda part: re.sub(rb'<c r="B5".*?</c>', xml, part).replace(b'fullCalcOnLoad="1"', b"")


def strict(part):
    part = part.replace(b"schemas.openxmlformats.org/spreadsheetml/2006", b"purl.oclc.org/ooxml/spreadsheetml")
    return part.replace(b"schemas.openxmlformats.org/officeDocument/2006", b"purl.oclc.org/ooxml/officeDocument")


@pytest.mark.parametrize(
    ("rows", "prepare", "change", "keys"),
    [
        ([["Report"], [], *ROWS[:3], ["c", "31.00"], ["d", "-"]], lambda book: book.create_sheet("Notes", 0), None, {}),
        (ROWS, lambda book: book.create_chartsheet("Chart", 0).add_chart(BarChart()), None, {"sheet": 2}),
        (ROWS, lambda book: book.active.cell(1_000_000, 16_000, "stray"), None, {}),
        (ROWS, None, strict, {}),
        ([["id", "Gross_x000D_\nloss"], *ROWS[1:]], None, None, {"column": "Gross loss"}),
        ([*ROWS, ["d"]], lambda book: book.active.merge_cells("B4:B5"), None, {}),
        ([*ROWS, ["d", 1]], None, with_last_cell(b'<c r="B5" t="str"><f>IF(C5,C5,"")</f><v></v></c>'), {}),
        ([*ROWS, ["d", 1]], None, with_last_cell(b'<c r="B5"><f>SUM(B2:B3)</f><v>210.5</v></c>'), {}),
        ([*ROWS, [None, 1]], None, with_last_cell(b'<c r="B5"><f>C5+D5</f><v>0</v></c>'), {}),
    ],
)
def test_workbooks(tmp_path, rows, prepare, change, keys):
    assert claims(read(tmp_path, workbook(tmp_path, rows, prepare, change), **keys)) == AMOUNTS


def test_a_merged_date_holds_for_each_of_its_rows(tmp_path):
    rows = [["when", "loss"], [date(2021, 5, 1), 1], [None, 2], [datetime(2022, 12, 31, 23), 7]]
    content = workbook(tmp_path, rows, lambda book: book.active.merge_cells("A2:A3"))
    assert claims(read(tmp_path, content, period="when", periods=2)) == [3, 7]


def test_hidden_rows_are_read_with_a_warning(tmp_path):
    loss = read(tmp_path, workbook(tmp_path, ROWS, lambda book: book.active.row_dimensions.group(3, hidden=True)))
    assert claims(loss) == AMOUNTS and "row 3, though hidden" in warned(loss)


def in_two_currencies(book):
    book.active["B2"].number_format, book.active["B3"].number_format = '"$"#,##0', "#,##0\\ [$\u20ac-407]"


@pytest.mark.parametrize(
    ("rows", "prepare", "change", "message"),
    [
        (ROWS, in_two_currencies, None, "USD.*row 2.*EUR.*row 3"),
        (ROWS, lambda book: book.copy_worksheet(book.active), None, "sheet = "),
        ([*ROWS, ["d", "=1+2"]], None, None, "not calculated.*row 5"),
        ([*ROWS, ["d", "=1+2"]], None, lambda part: re.sub(rb"<v ?/>|<v></v>", b"<v>0</v>", part), "not calculated"),
        ([*ROWS, [], ["d", "=B2*2"], ["e", "=B3*2"]], None, None, "not calculated.*row 6"),
        ([["loss"], [5], [7], ["=A2*3"]], None, None, "not calculated.*row 4"),
        ([*ROWS, [], ["d", "#REF!"]], None, None, "#REF!.*row 6"),
        ([*ROWS, ["d", date(2021, 1, 5)]], None, None, "2021-01-05"),
    ],
)
def test_doubts_of_workbooks(tmp_path, rows, prepare, change, message):
    with pytest.raises(lp.InputError, match=message):
        read(tmp_path, workbook(tmp_path, rows, prepare, change))


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (
            '<table:table-cell office:string-value=""><text:p>#DIV/0!</text:p></table:table-cell>',
            "DIV",
        ),
        ('<table:table-cell table:formula="of:=1+2"/>', "not calculated"),
    ],
)
def test_an_ods_formula_with_no_result_is_no_blank(tmp_path, cell, message):
    with pytest.raises(lp.InputError, match=f"{message}.*row 5"):
        read(tmp_path, spreadsheet([*ROWS, ["d", cell]]))


def test_merged_and_repeated_cells_of_ods(tmp_path):
    merged = '<table:table-cell table:number-rows-spanned="2"><text:p>fire</text:p></table:table-cell>'
    twice = '<table:table-cell table:number-columns-repeated="2" office:value="7"/>'
    rows = [["line", "paid", "loss"], [merged, 1, 5], ["<table:covered-table-cell/>", twice], ["hail", 2, 9]]
    assert claims(read(tmp_path, spreadsheet(rows), column="loss", only={"line": "fire"})) == [5, 7]


def test_parquet_with_a_date_beyond_python(tmp_path):
    closed = pa.array([0, 253402300799, 5]).cast(pa.timestamp("s", tz="Europe/Zurich"))
    pq.write_table(pa.table({"closed": closed, "loss": AMOUNTS}), tmp_path / "claims.parquet")
    assert claims(read_loss(tmp_path / "claims.parquet", {})) == AMOUNTS


@pytest.mark.parametrize("library", ["pandas", "arrow", "polars"])
@pytest.mark.parametrize("copies", [1, 200])
def test_data_frames(library, copies):
    when = pd.to_datetime(["2021-06-01 00:00", "2022-01-01 00:30", "2022-03-01 00:00"]).tz_localize("Asia/Tokyo")
    frame = pd.DataFrame({"when": when, "line": pd.Categorical(["fire", "fire", None]), "loss": [1.5, 4, None]})
    frame = pd.concat([frame] * copies, ignore_index=True)
    if library == "arrow":
        frame = pa.Table.from_pandas(frame)
    if library == "polars":
        frame = pytest.importorskip("polars").from_pandas(frame)
    loss = lp.Model({"file": frame, "period": "when", "periods": 2}, minimize="mean(retained)").loss
    assert claims(loss) == [1.5 * copies, 4 * copies]
    assert "NA amount" in warned(loss)


def test_a_frame_is_copied_and_its_named_index_is_a_column():
    given = pd.DataFrame({"loss": [1.0, 2.0, 7.0]}, index=pd.Index([2021, 2021, 2022], name="year"))
    frame = frame_of(given)
    given.iloc[0, 0] = 100
    assert claims(read_loss(frame, {"period": "year", "periods": 2})) == [3, 7]


def test_rows_of_text_and_numbers_by_name(tmp_path):
    path = tmp_path / "quotes.csv"
    path.write_text("Quotes 2026\n\nName;Terms;Price\nall;quota share;market\nfirst; 6k xs 4k;1.234,5\ntop;9m xs 1m;\n")
    assert named_rows(path, ["name", "ReinsNumber"]) == [
        (4, {"Name": "all", "Terms": "quota share", "Price": "market"}),
        (5, {"Name": "first", "Terms": "6k xs 4k", "Price": "1.234,5"}),
        (6, {"Name": "top", "Terms": "9m xs 1m"}),
    ]
