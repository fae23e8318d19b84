"""File names, between what users write and what the operating system takes."""

import os
import sys
from pathlib import Path

from lpdesign.errors import InputError
from lpdesign.text import shortened

PathName = str | os.PathLike[str]


def as_path(given: PathName) -> Path:
    """The path that a user means: ~ is the home folder, and a name that the locale cannot spell is taken as UTF-8."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"Expected the name of a file or folder, not {shortened(repr(given), 50)}.")
    name = os.path.expanduser(given)
    if sys.getfilesystemencoding() == "ascii":
        name = os.fsdecode(name.encode("utf-8", "surrogateescape"))
    return Path(name)


def legible(name: str) -> str:
    """A file's name or an argument, with any bytes that the locale could not decode read as UTF-8."""
    return name.encode("utf-8", "surrogateescape").decode("utf-8", "replace")
