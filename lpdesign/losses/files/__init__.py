"""Readers for files of losses as people save them."""

from lpdesign.losses.files.codes import a_row_of_each, coded, paired
from lpdesign.losses.files.columns import Columns, Request, read_columns, read_table
from lpdesign.losses.files.columns import Opened as Table
from lpdesign.losses.files.frames import Frame, frame_of
from lpdesign.losses.files.tables import _plain as plain

__all__ = [
    "Columns",
    "Frame",
    "Request",
    "Table",
    "a_row_of_each",
    "coded",
    "frame_of",
    "paired",
    "plain",
    "read_columns",
    "read_table",
]
