"""What a command writes to standard output and standard error."""

import os
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

from lpdesign.errors import InputError


def replace_what_cannot_be_encoded() -> None:
    """Let a letter that the terminal lacks show as a question mark."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")


def is_terminal(stream: TextIO | None) -> bool:
    """Whether a person is reading. A stream that was closed before the start is None."""
    return stream is not None and stream.isatty()


def say(text: str, end: str = "\n") -> None:
    """Write to standard output. A reader may leave early, as `head` does, and that changes no exit status."""
    failure = _write(sys.stdout, text + end)
    if failure and not isinstance(failure, BrokenPipeError):
        raise InputError(f"The output cannot be written: {failure.strerror}.")


def remark(text: str, end: str = "\n") -> None:
    """Write to standard error. If that fails, there is nowhere left to say so."""
    _write(sys.stderr, text + end)


def complain(message: str) -> None:
    """Write an error. For a person it is wrapped between words; for a program each line stays whole."""
    text = f"lpdesign: {message}"
    if is_terminal(sys.stderr):
        text = _wrapped(text, shutil.get_terminal_size().columns)
    remark(text)


def _wrapped(text: str, width: int) -> str:
    """Paths stay whole, and so do a quoted formula and the mark under it, which are indented by four."""
    lines = []
    for line in text.split("\n"):
        if not line.startswith("    "):
            indent = line.removesuffix(line.lstrip())
            line = textwrap.fill(line, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)
        lines.append(line)
    return "\n".join(lines)


def _write(stream: TextIO | None, text: str) -> OSError | None:
    if stream is None:
        return None
    try:
        stream.write(text)
        stream.flush()
    except OSError as error:
        # Python flushes the stream again as it ends, and would put a status of its own in place of the command's.
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        return error
    return None


@contextmanager
def progress_line() -> Iterator[Callable[[str], None]]:
    """A line on a terminal that says how the work is going, and is gone when it ends."""
    if not is_terminal(sys.stderr):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn("line"), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as display:
        task = display.add_task("solving")
        yield lambda text: display.update(task, description=text)
