"""How fast tables are read, and how the cost grows: python benchmarks/reading.py [speed] [growth] [limits]

Times are CPU seconds, the least of a few runs.
"""

import gzip
import sys
import tempfile
import time
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import openpyxl

from lpdesign.errors import InputError
from lpdesign.losses.reading import read_loss

# For each kind of table: its header, a row, its keys, and the columns that numpy.loadtxt can read.
TABLES = {
    "one column": ("loss", "{loss:.2f}", {}, [0]),
    "id and loss": ("id,loss", "{k},{loss:.4f}", {}, [0, 1]),
    "with text": ("claim,date,cause,loss", "C{k},2021-03-{day:02},{line},{loss:.2f}", {"column": "loss"}, [3]),
    "periods": ("year,line,loss", "{year},{line},{loss:.2f}", {"period": "year", "periods": 10**5}, [0, 2]),
    "as people write it": ("claim,loss", 'C{k},"${loss:,.2f}"', {}, None),
}


def write(path, kind, count):
    header, row = TABLES[kind][:2]
    losses = np.random.default_rng(7).lognormal(7, 1.5, count).tolist()
    lines = ("fire", "motor", "liability")
    rows = (
        row.format(k=k, loss=loss, year=k // 10 + 1, day=k % 28 + 1, line=lines[k % 3]) for k, loss in enumerate(losses)
    )
    path.write_text("\n".join([header, *rows, ""]))
    return path


def seconds(work, *arguments, repeats=3, **keys):
    runs = []
    for _ in range(repeats):
        start = time.process_time()
        work(*arguments, **keys)
        runs.append(time.process_time() - start)
    return min(runs)


def peak_megabytes(work, *arguments):
    tracemalloc.start()
    work(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def speed(folder):
    for kind, (_, _, keys, numeric) in TABLES.items():
        path = write(folder / "table.csv", kind, 10**6)
        if numeric is None:
            print(f"a million rows, {kind}: {seconds(read_loss, path, keys, repeats=1):.1f} s")
            continue
        own = seconds(read_loss, path, keys)
        other = seconds(np.loadtxt, path, delimiter=",", skiprows=1, usecols=numeric)
        print(f"a million rows, {kind}: {own:.2f} s, {own / other:.1f} times numpy.loadtxt's {other:.2f} s")


def growth(folder):
    for kind, count in (("id and loss", 300_000), ("as people write it", 20_000)):
        paths = [write(folder / f"{rows}.csv", kind, rows) for rows in (count, 10 * count)]
        short, long = (seconds(read_loss, path, {}, repeats=2) for path in paths)
        small, large = (peak_megabytes(read_loss, path, {}) for path in paths)
        print(
            f"{kind}, {count:,} rows and ten times as many: {long / short:.1f} times the time ({long:.2f} s) and "
            f"{large / small:.1f} times the memory ({large:.0f} MB)"
        )


def far_formatting(path):
    """A workbook with a formatted empty cell in the last column of each of its 30,000 rows."""
    openpyxl.Workbook().save(path)
    with zipfile.ZipFile(path) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    rows = (f'<row r="{k}"><c r="A{k}"><v>{k}.5</v></c><c r="XFD{k}" s="0"/></row>' for k in range(1, 30_001))
    parts["xl/worksheets/sheet1.xml"] = f"<worksheet><sheetData>{''.join(rows)}</sheetData></worksheet>"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as book:
        for name, content in parts.items():
            book.writestr(name, content)
    return path


def limits(folder):
    packed = folder / "long.csv.gz"
    packed.write_bytes(gzip.compress(b"loss\n" + b"1\n" * 60_000_000, 1))
    for path in (far_formatting(folder / "wide.xlsx"), packed):
        start = time.process_time()
        try:
            outcome = str(read_loss(path, {}))
        except InputError as error:
            outcome = str(error)
        print(f"{path.name}, {path.stat().st_size // 1000} kB: {time.process_time() - start:.1f} s. {outcome}")


if __name__ == "__main__":
    for benchmark in (speed, growth, limits):
        if benchmark.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as folder:
                benchmark(Path(folder))
