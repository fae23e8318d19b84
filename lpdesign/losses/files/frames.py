"""Data frames."""

from dataclasses import dataclass
from typing import Any

from lpdesign.errors import InputError
from lpdesign.text import shortened


@dataclass(frozen=True)
class Frame:
    """A table that was handed over in memory."""

    name: str


def frame_of(given: Any) -> Frame:
    raise InputError(f"file must be text in quotes, not {shortened(repr(given), 50)}.")
