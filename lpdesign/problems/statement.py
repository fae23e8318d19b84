"""What every kind of model has: a loss, definitions, a title and perhaps a claim."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from numbers import Real
from pathlib import Path
from typing import Any, ClassVar, Self

from lpdesign.arithmetic import use_default_arithmetic
from lpdesign.errors import InputError, located
from lpdesign.formulas.scope import Scope, name_of
from lpdesign.formulas.valuation import Valuation
from lpdesign.losses.loss import Loss
from lpdesign.paths import in_locale
from lpdesign.problems.keys import plain, return_periods_of, table_of, text_of
from lpdesign.problems.loss_table import LossTable, loss_source
from lpdesign.text import suggestion

Progress = Callable[[str], None]


def unreported(_: str) -> None:
    """The progress of work that nobody watches."""


class Statement:
    """A model of any kind. Its arguments are the keys of its file.

    `keys` holds them as they were given, so that the model can be built again with other values, or in another process.
    A kind that reads more than a [loss] table overrides `with_files_in`, `inputs` and `losses`.
    """

    kind: ClassVar[str]
    # Keys that can be set or swept like definitions.
    numeric_keys: ClassVar[tuple[str, ...]] = ()
    loss: Loss

    def __init_subclass__(cls) -> None:
        use_default_arithmetic(cls, "__init__", "solve")

    def __init__(self, keys: Mapping[str, Any]) -> None:
        self.keys = {key: value for key, value in keys.items() if value is not None}
        if "loss" in self.keys:
            self.keys["loss"] = loss_source(self.keys["loss"])
        self.keys["define"] = table_of(keys.get("define"), None, "[define]")
        self.title = text_of(keys["title"], "title") if "title" in self.keys else None
        self.chosen_periods = return_periods_of(keys.get("return_periods"))
        self.path: Path | None = None
        with located("[define]"):
            self.scope = self.scope_with()
            self.scope.check()

    def solve(self, *, time_limit: float | None = None, progress: Progress | None = None) -> Any:
        """The kind's own `Answer`."""
        raise NotImplementedError

    @classmethod
    def with_files_in(cls, folder: Path, keys: Mapping[str, Any]) -> dict[str, Any]:
        """The keys of a model file as arguments, with the files that they name sought in its folder."""
        if "loss" not in keys:
            return dict(keys)
        table = keys["loss"]
        if isinstance(table, dict) and isinstance(table.get("file"), str):
            table = table | {"file": in_locale(table["file"])}
        return {**keys, "loss": LossTable(table, folder)}

    @property
    def inputs(self) -> list[Path]:
        """The files that the model was read from, which no report may overwrite."""
        data = getattr(self.keys.get("loss"), "path", None)
        return [path for path in (self.path, data) if path]

    @property
    def losses(self) -> dict[str, Loss]:
        """Each loss that the model was given, under the name by which a report calls it."""
        return {"Loss": self.loss}

    @property
    def data_warnings(self) -> list[str]:
        """What the readers of the losses had to say."""
        return [warning for loss in self.losses.values() if loss.reading for warning in loss.reading.warnings]

    def _read_loss(self) -> Loss:
        """Called last, so that a slip in a formula is reported before a large file is read."""
        source = loss_source(self.keys.get("loss"))
        return source.loss(self.scope) if isinstance(source, LossTable) else source

    def scope_with(self, unknowns: tuple[str, ...] = ()) -> Scope:
        """The model's own names, and these, which stand for numbers that are settled later."""
        return Scope(self.keys["define"], (*self.keys.get("choose", ()), *unknowns))

    def valuation(self) -> Valuation:
        """What gives the value of a formula when there is no cover."""
        return Valuation(self.loss)

    @property
    def label(self) -> str:
        """Its name among other models."""
        return self.path.stem if self.path else self.title or "model"

    def naming_file(self) -> AbstractContextManager[None]:
        """A context in which errors name the model's file."""
        return located(str(self.path)) if self.path else nullcontext()

    def with_values(self, values: Mapping[str, object]) -> Self:
        """The same model with other values for some of its definitions."""
        with self.naming_file():
            return self.from_keys(overridden(self.keys, values, self.numeric_keys), self.path)

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any], path: Path | None) -> Self:
        """The model with these arguments, which came from this file."""
        model = cls(**keys)
        model.path = path
        return model

    def __reduce__(self) -> tuple[object, ...]:
        return type(self).from_keys, (self.keys, self.path)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.title or self.label}>"


def overridden(keys: Mapping[str, Any], values: Mapping[str, Any], numeric_keys: Sequence[str]) -> dict[str, Any]:
    """The keys with other values for definitions or numeric keys. A scalar that was to be chosen becomes fixed.

    So does a name that a claim is made for all values of.
    """
    changed = dict(keys)
    claim = keys.get("claim")
    if isinstance(claim, Mapping) and isinstance(claim.get("for_all"), Mapping):
        fixed = {name: [plain(value)] * 2 for name, value in values.items() if name in claim["for_all"]}
        changed["claim"] = {**claim, "for_all": {**claim["for_all"], **fixed}}
    define = changed["define"] = table_of(keys.get("define"), None, "[define]")
    headings = {name_of(heading): heading for heading in define}
    choose = table_of(keys.get("choose"), None, "[choose]")
    for name, value in values.items():
        if name in headings:
            define[headings[name]] = plain(value)
        elif name in choose:
            define[name] = plain(value)
            del choose[name]
            changed["choose"] = choose
        elif name in (*numeric_keys, "return_periods"):
            changed[name] = plain(value)
        else:
            hint = suggestion(name, [*headings, *choose, *numeric_keys]) or "The model defines nothing."
            raise InputError(f"'{name}' cannot be set, because it is not under [define]. {hint}")
    return changed


def check_time_limit(time_limit: object) -> None:
    """Refuse anything but None or a number above zero."""
    if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) > 0):
        raise InputError(f"The time limit must be a number of seconds above 0, not {time_limit!r}.")


def deadline_after(time_limit: float | None) -> float:
    """The time on the monotonic clock at which a solve that starts now must end."""
    check_time_limit(time_limit)
    return math.inf if time_limit is None else time.monotonic() + float(time_limit)
