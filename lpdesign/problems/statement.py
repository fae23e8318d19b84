"""What every kind of model has: a loss, definitions, a title and perhaps a claim."""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Self

from lpdesign.errors import InputError, located
from lpdesign.formulas.scope import Scope, name_of
from lpdesign.losses.loss import Loss
from lpdesign.problems.keys import table_of, text_of
from lpdesign.problems.loss_table import LossTable, loss_source
from lpdesign.text import suggestion

Progress = Callable[[str], None]


class Statement:
    """`keys` holds the arguments as they were given, from which the model can be built again with other values."""

    kind: ClassVar[str]
    # Keys that can be set or swept like definitions.
    numeric_keys: ClassVar[tuple[str, ...]] = ()

    def __init__(self, keys: Mapping[str, Any]) -> None:
        self.keys = {key: value for key, value in keys.items() if value is not None}
        self.keys["loss"] = loss_source(keys.get("loss"))
        self.keys["define"] = table_of(keys.get("define"), None, "[define]")
        self.title = text_of(keys["title"], "title") if "title" in self.keys else None
        self.path: Path | None = None
        with located("[define]"):
            self.scope = self.scope_with()
            self.scope.check()

    def _read_loss(self) -> Loss:
        """Called last, so that a slip in a formula is reported before a large file is read."""
        source = self.keys["loss"]
        return source.loss(self.scope) if isinstance(source, LossTable) else source

    def scope_with(self, unknowns: tuple[str, ...] = ()) -> Scope:
        return Scope(self.keys["define"], (*self.keys.get("choose", ()), *unknowns))

    @property
    def label(self) -> str:
        return self.path.stem if self.path else self.title or "model"

    @property
    def inputs(self) -> list[Path]:
        """The files that the model was read from."""
        return [path for path in (self.path, getattr(self.keys["loss"], "path", None)) if path]

    def naming_file(self) -> AbstractContextManager[None]:
        return located(str(self.path)) if self.path else nullcontext()

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """The same model with other values for some of its definitions."""
        with self.naming_file():
            return _rebuilt(type(self), overridden(self.keys, values, self.numeric_keys), self.path)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(_rebuilt, type(self)), (self.keys, self.path)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.title or self.label}>"

    def solve(self, *, time_limit: float | None = None, progress: Progress | None = None) -> Any:
        raise NotImplementedError


def _rebuilt(kind: Any, keys: Mapping[str, Any], path: Path | None) -> Any:
    model = kind(**keys)
    model.path = path
    return model


def overridden(keys: Mapping[str, Any], values: Mapping[str, Any], numeric_keys: tuple[str, ...]) -> dict[str, Any]:
    changed = dict(keys)
    define = changed["define"] = table_of(keys.get("define"), None, "[define]")
    headings = {name_of(heading): heading for heading in define}
    choose = table_of(keys.get("choose"), None, "[choose]")
    for name, value in values.items():
        value = value.item() if hasattr(value, "item") else value
        if name in headings:
            define[headings[name]] = value
        elif name in choose:
            define[name] = value
            changed["choose"] = choose = {other: ends for other, ends in choose.items() if other != name}
        elif name in numeric_keys:
            changed[name] = value
        else:
            hint = suggestion(name, [*headings, *choose, *numeric_keys]) or "The model defines nothing."
            raise InputError(f"'{name}' cannot be set, because it is not under [define]. {hint}")
    return changed


def number_or_formula(text: str) -> float | str:
    if not text.strip():
        raise InputError("A value is missing.")
    try:
        return text if math.isnan(float(text)) else float(text)
    except ValueError:
        return text.strip()


def deadline_after(time_limit: float | None) -> float:
    if time_limit is not None and not (isinstance(time_limit, int | float) and time_limit > 0):
        raise InputError(f"The time limit must be a number of seconds above 0, not {time_limit!r}.")
    return float("inf") if time_limit is None else time.monotonic() + time_limit
