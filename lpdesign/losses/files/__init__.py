"""Tables as people save them, read in four stages.

1. Bytes to cells: `formats` picks a reader (`delimited`, `aligned`, `workbooks`, `frames`), which gives a `RowSource`.
2. The rows: `header` finds where the data start, `block` gathers them, and `selection` keeps the claims, which
   `summaries` tells from totals.
3. The columns: `table` finds them by name, `columns` reads them, and `neighbours` finds those not named.
   `headings` says what an unused column is, and `mixing` whether it tells apart rows that would be added up.
4. The values: `cells` parses one cell, and `amounts`, `labels`, `dates` and `event_codes` settle what only a whole
   column shows.

One rule holds throughout. What is certain is read. Where a row or another column could change the answer, the reader
stops or warns, and names the line and the key that settles it. Arithmetic alone never drops a row.
"""

from lpdesign.losses.files.amounts import amount_of
from lpdesign.losses.files.cells import Cell, plain
from lpdesign.losses.files.codes import a_row_of_each, coded, paired
from lpdesign.losses.files.columns import Columns, Request, read_columns, whole_numbers
from lpdesign.losses.files.formats import named_rows, read_table
from lpdesign.losses.files.frames import Frame, frame_of
from lpdesign.losses.files.table import DataTable

__all__ = [
    "Cell",
    "Columns",
    "DataTable",
    "Frame",
    "Request",
    "a_row_of_each",
    "amount_of",
    "coded",
    "frame_of",
    "named_rows",
    "paired",
    "plain",
    "read_columns",
    "read_table",
    "whole_numbers",
]
