"""File names, between what users write and what the operating system takes."""

import os
import re
import sys
from pathlib import Path

from lpdesign.errors import InputError
from lpdesign.text import shortened

PathName = str | os.PathLike[str]
_UNDECODED = re.compile("[\udc80-\udcff]+")  # how Python keeps such bytes


def as_path(given: PathName) -> Path:
    """The path that a user means, in which ~ is the home folder."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"Expected the name of a file or folder, not {shortened(repr(given), 50)}.")
    return Path(in_locale(os.path.expanduser(given)))


def in_locale(name: str) -> str:
    """A file's name as the operating system can be given it. Under an ASCII locale that is by its UTF-8 bytes."""
    if sys.getfilesystemencoding() == "ascii":
        return os.fsdecode(name.encode("utf-8", "surrogateescape"))
    return name


def legible(name: str) -> str:
    """Text with file names or arguments in it, with any bytes that the locale could not decode read as UTF-8."""
    return _UNDECODED.sub(lambda run: run[0].encode("ascii", "surrogateescape").decode("utf-8", "replace"), name)
