"""Model files: TOML whose keys are the arguments of a model."""

import inspect
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from lpdesign.errors import InputError, located
from lpdesign.losses.files.decoding import decoded, read_bytes
from lpdesign.problems.keys import table_of, text_of
from lpdesign.problems.statement import Statement, overridden
from lpdesign.text import shortened

M = TypeVar("M", bound=Statement)

FORMAT = 1
LARGEST_MODEL = 4 * 2**20
_USUAL_KIND = "one_period"
# Text pasted from a page or a word processor brings spaces that look like any other, and that TOML refuses.
_STRING_OR_ODD_SPACE = re.compile(
    r"""
      (?P<kept> "{3} (?:\\.|[^\\])*? (?:"{3,5}|\Z) | '{3} .*? (?:'{3,5}|\Z)
              | " (?:\\.|[^"\\\n])* "? | ' [^'\n]* '? | \# [^\n]* )
    | [\u00a0\u2000-\u200b\u202f\u205f\u3000]
    """,
    re.VERBOSE | re.DOTALL,
)


def read_model(path: Path, kinds: Mapping[str, type[M]], values: Mapping[str, object]) -> M:
    """The model in a file, as the one of `kinds` that it names, with other values for any of its definitions."""
    with located(str(path)):
        keys = _parsed(decoded(read_bytes(path, LARGEST_MODEL)))
        _check_format(keys.pop("format", FORMAT))
        name = text_of(keys.pop("kind", _USUAL_KIND), "kind", kinds)
        kind = kinds[name]
        known = [*inspect.signature(kind).parameters, "kind", "format"]
        keys = table_of(keys, known, f"a {name.replace('_', '-')} model")
        keys = overridden(keys, values, kind.numeric_keys)
        return kind.from_keys(kind.with_files_in(path.parent, keys), path)


def _check_format(version: object) -> None:
    if version != FORMAT or isinstance(version, bool):
        raise InputError(f"format is {version!r}, but this lpdesign reads format {FORMAT}. A newer one may read it.")


def _parsed(text: str) -> dict[str, Any]:
    text = _STRING_OR_ODD_SPACE.sub(lambda found: found["kept"] or " ", text)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("Its lists or tables are nested too deeply.") from None
    except ValueError as error:
        line = _line_at_fault(text, error)
        raise InputError(f"This is not valid TOML: {error}.\n    {shortened(line.strip())}{_hint(line)}") from None


def _line_at_fault(text: str, error: ValueError) -> str:
    """The line that the error names. An error that names none is at the end."""
    place = re.search(r"at line (\d+)", str(error))
    if place:
        return text.split("\n")[int(place[1]) - 1]
    return text.rstrip().split("\n")[-1]


def _hint(line: str) -> str:
    """The remedy, if the line shows one of the usual slips."""
    key, _, value = line.partition("=")
    value = value.strip()
    if "\\" in value:
        path = value.strip('"')
        forward = path.replace("\\", "/")
        return f"\nA backslash in double quotes starts an escape. Write \"{forward}\", or use single quotes: '{path}'."
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        return '\nUse straight quotes ("), not the curly ones that word processors put in.'
    if value and "(" in key and '"' not in key:
        return f'\nPut the heading of a function in quotes: "{key.strip()}" = "...".'
    if value and not re.search("[\"']", value) and not value.startswith("["):
        return "\nPut formulas and text in quotes, and write numbers with a decimal point and no thousands marks."
    return ""
