"""Model files."""

import inspect
import re
import tomllib
from os import PathLike
from pathlib import Path
from typing import Any

from lpdesign.errors import InputError, located
from lpdesign.losses.files.decoding import decoded, read_bytes
from lpdesign.problems.dynamic import DynamicModel
from lpdesign.problems.joint import JointModel
from lpdesign.problems.keys import table_of, text_of
from lpdesign.problems.loss_table import LossTable
from lpdesign.problems.one_period import Model
from lpdesign.problems.statement import Statement, overridden
from lpdesign.text import shortened

FORMAT = 1
LARGEST_MODEL = 4 * 2**20
KINDS: dict[str, type[Statement]] = {kind.kind: kind for kind in (Model, JointModel, DynamicModel)}


def load(path: str | PathLike[str], /, **values: Any) -> Any:
    """The model in a TOML file, with other values for any of its definitions."""
    path = Path(path)
    with located(str(path)):
        keys = _parsed(decoded(read_bytes(path, LARGEST_MODEL)))
        version = keys.pop("format", FORMAT)
        if version != FORMAT or isinstance(version, bool):
            raise InputError(
                f"format is {version!r}, but this lpdesign reads format {FORMAT}. A newer one may read it."
            )
        kind = KINDS[text_of(keys.pop("kind", Model.kind), "kind", KINDS)]
        known = [*inspect.signature(kind).parameters, "kind", "format"]
        keys = overridden(table_of(keys, known, f"a {kind.kind.replace('_', '-')} model"), values, kind.numeric_keys)
        if "loss" in keys:
            keys["loss"] = LossTable(keys["loss"], path.parent)
        model = kind(**keys)
    model.path = path
    return model


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("Its lists or tables are nested too deeply.") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rsplit("\n", 1)[-1]
        raise InputError(f"This is not valid TOML: {error}.\n    {shortened(line.strip())}{_hint(line)}") from None


def _hint(line: str) -> str:
    key, _, value = line.partition("=")
    if "\\" in value:
        path = value.strip().strip('"')
        forward = path.replace("\\", "/")
        return f"\nA backslash in double quotes starts an escape. Write \"{forward}\", or use single quotes: '{path}'."
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        return '\nUse straight quotes ("), not the curly ones that word processors put in.'
    if "(" in key and value and '"' not in key:
        return f'\nPut the heading of a function in quotes: "{key.strip()}" = "...".'
    if value.strip() and not re.search("[\"']", value) and not value.strip().startswith("["):
        return "\nPut formulas and text in quotes, and write numbers with a decimal point and no thousands marks."
    return ""
