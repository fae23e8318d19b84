"""What every result can do: give its JSON and its document, and so show itself and be written as a report."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lpdesign.arithmetic import default_arithmetic, use_default_arithmetic
from lpdesign.errors import InputError
from lpdesign.paths import PathName, as_path, legible
from lpdesign.reporting.document import Document
from lpdesign.reporting.output import as_fragment, as_frame, as_text, files_of, write_all


class Shown(ABC):
    """A result of any kind."""

    def __init_subclass__(cls) -> None:
        use_default_arithmetic(cls, "to_dict", "document")

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON, with None for infinity."""

    @abstractmethod
    def document(self) -> Document:
        """What a report of the result says."""

    @default_arithmetic
    def to_frame(self) -> Any:
        """The main table as a pandas DataFrame."""
        return as_frame(self.document())

    @default_arithmetic
    def __repr__(self) -> str:
        return as_text(self.document())

    @default_arithmetic
    def _repr_html_(self) -> str:
        return as_fragment(self.document())


@default_arithmetic
def report(result: Shown, path: PathName) -> Path:
    """Write a result as .html, .md, .xlsx, .csv, .tex or .py, by the file's ending, and give the file's path.

    An earlier report keeps its permissions, and is left as it was if the new one cannot be written.

        lp.report(model.solve(), "treaty.html")
    """
    if not isinstance(result, Shown):
        raise InputError(f"A report is made from a result, such as model.solve(), not from {type(result).__name__}.")
    destination = as_path(path)
    write_all(files_of(result.document(), destination))
    return destination


def strict(value: Any) -> Any:
    """Nested values as plain JSON ones. What JSON has no form for, such as a formula, is given as text."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, float):
        return value + 0.0 if math.isfinite(value) else None
    if isinstance(value, int | None):
        return value
    return legible(str(value))
