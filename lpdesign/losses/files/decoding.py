"""Bytes on disk to text, whatever the encoding and line ends."""

import codecs
import re
from pathlib import Path

from lpdesign.errors import InputError
from lpdesign.text import did_you_mean, sentences

LARGEST_FILE = 4 * 2**30
_LARGEST_PIPE = 2**28
# Three bytes in a row beyond ASCII, other than the currency signs, dashes, quotes and fixed spaces of Western text.
_FOREIGN_LETTERS = re.compile(rb"[^\x00-\x80\x85\x91-\x97\xa0\xa3\xab\xbb]{3}")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Tried in turn when a header does not match: the same bytes are letters in all of them.
CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1254",
    "cp1253",
    "mac_roman",
    "cp850",
    "cp932",
    "gb18030",
    "cp949",
    "cp950",
)


def read_bytes(path: Path, largest: int = LARGEST_FILE) -> bytes:
    """The content of a file or a pipe."""
    try:
        if path.is_dir():
            raise InputError("This is a folder, not a file.")
        if not path.exists():
            beside = [each.name for each in path.parent.iterdir()] if path.parent.is_dir() else []
            raise InputError(sentences("There is no such file.", did_you_mean(path.name, beside[:2000])))
        if path.is_file():
            _check_size(path.stat().st_size, largest)
            return path.read_bytes()
        with path.open("rb") as stream:  # a pipe has no size to look at
            content = stream.read(min(largest, _LARGEST_PIPE) + 1)
        _check_size(len(content), min(largest, _LARGEST_PIPE))
        return content
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"The file cannot be read: {getattr(error, 'strerror', None) or error}.") from None


def _check_size(size: int, largest: int) -> None:
    if size > largest:
        raise InputError(f"The file is larger than the limit of {largest // 2**20:,} MB.")


def marked_encoding(content: bytes) -> str | None:
    """The encoding that the bytes themselves show, or None for a legacy code page."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:4000]
    if head.count(0) > len(head) / 5:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8" if content.isascii() or can_decode(content, "utf-8") else None


def decoded(content: bytes, encoding: str | None = None) -> str:
    """The text, with every line ending in a line feed."""
    try:
        text = content.decode(encoding or marked_encoding(content) or _code_page(content))
    except LookupError:
        raise InputError(f"'{encoding}' is not an encoding. Common ones are utf-8, utf-16 and cp1252.") from None
    except UnicodeError as error:
        raise InputError(
            f"The file is not {getattr(error, 'encoding', encoding)} text. Set encoding, or save it as UTF-8."
        ) from None
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError("This is not a text file. Save it as CSV, xlsx or Parquet.")
    return text


def _code_page(content: bytes) -> str:
    """Western text has its accents one by one; only where they come in runs is a statistical guess any better."""
    head = content[:200_000]
    in_runs = 3 * len(_FOREIGN_LETTERS.findall(head))
    beyond_ascii = len(re.findall(rb"[\x80-\xff]", head))
    if 10 * in_runs > beyond_ascii:
        from charset_normalizer import from_bytes

        guess = from_bytes(head[: head.rfind(b"\n") + 1] or head, cp_isolation=list(CODE_PAGES)).best()
        if guess is not None and can_decode(content, guess.encoding):
            return guess.encoding
    return "cp1252" if can_decode(content, "cp1252") else "latin-1"


def can_decode(content: bytes, encoding: str) -> bool:
    """Whether every byte has a meaning in this encoding."""
    try:
        content.decode(encoding)
    except UnicodeError:
        return False
    return True
