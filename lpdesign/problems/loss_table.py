"""The [loss] table of a model."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from numbers import Integral, Real
from os import PathLike, fspath
from pathlib import Path
from typing import Any, TypeGuard, TypeVar

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import InputError, LpDesignError, located
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.scope import Scope
from lpdesign.losses.compound import Count, binomial, compound, poisson
from lpdesign.losses.events import Events
from lpdesign.losses.files import Frame, frame_of
from lpdesign.losses.fits import Recipe
from lpdesign.losses.fitting import AUTO, FAMILY_NAMES, TAILS, fitted
from lpdesign.losses.kept_years import KeptYears
from lpdesign.losses.laws import as_loss, shifted
from lpdesign.losses.loss import Loss
from lpdesign.losses.occurrences import Occurrences
from lpdesign.losses.reading import read_rows
from lpdesign.losses.records import Records
from lpdesign.losses.redrawing import Draw, is_sample
from lpdesign.paths import PathName
from lpdesign.problems.keys import number_of, table_of, text_of
from lpdesign.text import shortened

_ONE_NAME = ("sheet", "weight", "period", "exposure", "line")
_SEVERAL_NAMES = ("column", "event", "deviation", "bands", "lines")
_TEXTS = {"negatives": ("drop", "zero"), "decimal": (".", ","), "separator": None, "encoding": None}
_OF_FILES = (*_SEVERAL_NAMES, *_ONE_NAME, *_TEXTS, "periods", "only", "attritional", "rows", "trend")
_OF_PROGRAMMES = ("line", "lines", "attritional")
_FAMILIES = {"tail": TAILS, "fit": (AUTO, *FAMILY_NAMES, "lomax")}
_LIMITS_OF_FITS = ("threshold", "truncated_at", "capped_at")
_OF_FITS = (*_FAMILIES, *_LIMITS_OF_FITS)
_KEYS = ("distribution", "file", "zero_probability", "count", "shift", *_OF_FILES, *_OF_FITS)
KEYS = tuple(key for key in _KEYS if key not in _OF_PROGRAMMES)
_APART = (
    *(("bands", other) for other in ("column", "period", "negatives", "event", "deviation", "line", "lines")),
    ("lines", "line"),
    ("lines", "column"),
    ("lines", "deviation"),
    ("deviation", "period"),
)
_PICKING_ROWS = {"only": 'Line = "fire"', "attritional": 'kind = "small"'}
# These add up a file's rows, or put another law in their place.
_OF_WHOLE_SAMPLES = ("period", "event", "bands", "deviation", "sample", "count", "zero_probability", *_FAMILIES)
_TREND = ("rate", "by", "to")
# Whole numbers beyond this are not held exactly.
_LARGEST_WHOLE = 1e15

Made = TypeVar("Made")


class LossTable:
    """The keys of [loss], checked. With `by_line`, the rows of its file may belong to several lines of business.

    It remembers what it has made, so that a sweep reads a file once and its workers need no access to it.
    """

    def __init__(self, keys: Mapping[str, object], folder: Path = Path(), by_line: bool = False) -> None:
        given = table_of(keys, _KEYS if by_line else KEYS, "[loss]")
        self.by_line = by_line
        self.path: Path | None = None
        # What reading shows, with all that an Oasis table implies: the keys that have a column, and `are_totals`.
        self.roles, self.are_totals = frozenset[str](), False
        self._rows: Records | None = None
        self._read: dict[Hashable, Any] = {}  # from the rows
        self._made: dict[Hashable, Any] = {}  # from what was read: fits, totals and resamples
        self._draw: Draw | None = None
        with located("[loss]"):
            _check_together(given)
            _check_fit(given, by_line)
            self.keys = {key: _checked(key, value) for key, value in given.items()}
            if "file" in given and not isinstance(self.keys["file"], Frame):
                self.path = folder / _as_path(given["file"], folder)

    def __getstate__(self) -> dict[str, object]:
        # A worker needs what was made from the rows, which is often far smaller than they are.
        return self.__dict__ | {"_rows": None}

    def loss(self, scope: Scope) -> Loss:
        """The loss of a one-period model: a claim, or with `count` a total of claims."""
        loss = self.claim(scope)
        count = self.count(scope)
        with located("[loss]"):
            if count is not None:
                with located("count"):
                    loss = self._total(loss, count)
            chance = number_of(self.keys.get("zero_probability", 0), "zero_probability", scope)
            return loss.with_zero_probability(chance)

    def claim(self, scope: Scope) -> Loss:
        """The law of the distribution or the file, with any fit, before any `count` or `zero_probability`."""
        if self.is_fitted:
            return self._fitted(scope)
        if "file" in self.keys:
            return self._sample(scope)
        with located("[loss] distribution"):
            law = _law_of(self.keys["distribution"], scope)
        if self._draw and is_sample(law):
            law = self._draw.of_sample(law)
        with located("[loss]"):
            return shifted(law, number_of(self.keys.get("shift", 0), "shift", scope))

    @property
    def is_fitted(self) -> bool:
        """Whether a fitted law stands for the amounts, or for the largest of them."""
        return not self.keys.keys().isdisjoint(_FAMILIES)

    def occurrences(self, scope: Scope) -> Occurrences:
        """The rows of the file, each with its line, occurrence and year."""
        table = self._undrawn_occurrences(scope)
        return self._draw.of_years(table) if self._draw else table

    def kept_years(self, scope: Scope) -> KeptYears | None:
        """The rows of the file as one line's years, which can stand beside others. It is None if they have no years."""
        names, event = self._from_rows("named events", lambda rows, _: rows.named_events(), scope)
        if "period" not in self.roles:
            return None
        table = self._undrawn_occurrences(scope)
        if not np.allclose(table.year_weights * table.years, 1):
            raise InputError(
                "Its years must be equally likely, to stand beside those of other lines. Leave out weight and give "
                "periods, or draw from their totals with count = 1."
            )
        return KeptYears(table, names, event, (table.reading.checksum, self.keys.get("sheet")), self._draw)

    def _undrawn_occurrences(self, scope: Scope) -> Occurrences:
        table = self._from_rows("occurrences", Records.occurrences, scope)
        if "trend" not in self.keys:
            self._rows = None  # they take as much room again, and only another trend needs them
        return table

    def events(self, scope: Scope) -> Events:
        """The events of the file, each with its rate and the law of its loss."""
        events = self._from_rows("events", lambda rows, _: rows.events(), scope)
        return self._draw.of_events(events) if self._draw else events

    def rows_with(self, columns: Mapping[str, object], scope: Scope) -> tuple[Array, Array, dict[str, Array]]:
        """Each row's loss and chance, and by the name of each variable, the numbers in its column."""
        names = {name: _name(column, f"[variables] {name} column") for name, column in columns.items()}
        key = ("variables", *names.items(), self._trend(scope))
        if key not in self._read:
            with located(str(self.keys["file"])):
                rows = read_rows(self.path or self.keys["file"], self.keys | {"variables": names})
                values = (rows if key[-1] is None else rows.trended(*key[-1])).columns.values
            merging = [each for each in _OF_WHOLE_SAMPLES if each in self.keys or each in values]
            if merging:
                raise InputError(
                    f"A variable can be a column only if each row is one loss, but [loss] has {merging[0]}."
                )
            weights = values.get("weight", np.ones(len(values["column"])))
            self._read[key] = (
                values["column"],
                weights / weights.sum(),
                {each: values[f"variable {each}"] for each in names},
            )
        return self._read[key]  # type: ignore[no-any-return]

    def has_data(self, scope: Scope) -> bool:
        """Whether there are claims, years or events to resample. Once asked, a resample needs no access to the file."""
        if "bands" in self.keys:
            raise InputError("Grouped data cannot be resampled. Give the bands' midpoints as column, with a weight.")
        if "file" not in self.keys:
            return is_sample(_law_of(self.keys["distribution"], scope))
        if not self.by_line and self._has_events(self._from_rows("loss", Records.loss, scope)):
            self.events(scope)
        return True

    def redrawn(self, draw: Draw) -> "LossTable":
        """The same keys, on data drawn again from the table's own."""
        table = copy(self)
        table._made, table._draw = {}, draw
        return table

    def count(self, scope: Scope) -> Count | None:
        """The law of the number of claims, if the table gives one."""
        if "count" not in self.keys:
            return None
        given = self.keys["count"]
        if not (isinstance(given, str) and given.strip().lower() == "poisson"):
            with located("[loss]: count"):
                return _count_of(given, scope)
        reading = self.claim(scope).reading
        with located("[loss]: count"):
            if reading is None or reading.total_weight is None:
                raise InputError(
                    '"poisson" alone takes its mean from the weights. Give weight, or write poisson(mean=...).'
                )
            return poisson(reading.total_weight)

    def _once(self, key: Hashable, make: Callable[[], Made]) -> Made:
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def _sample(self, scope: Scope) -> Loss:
        """The law of the file's amounts, before any fit."""
        loss, draw = self._from_rows("loss", Records.loss, scope), self._draw
        if draw is None:
            return loss
        if self._has_events(loss):
            return self._once(loss, lambda: self.events(scope).severity(loss.description))
        return self._once(loss, lambda: draw.of_sample(loss))

    def _has_events(self, loss: Loss) -> bool:
        """Whether the file's loss is resampled by its events: they are uncertain, or other lines may share them."""
        return not is_sample(loss) or ("event" in self.keys and loss.basis == "claim" and not self.is_fitted)

    def _fitted(self, scope: Scope) -> Loss:
        sample = self._sample(scope)
        family = self.keys.get("tail") or self.keys["fit"]
        with located("[loss]"):
            limits = {key: number_of(self.keys[key], key, scope) for key in _LIMITS_OF_FITS if key in self.keys}
            recipe = Recipe(
                "pareto" if family == "lomax" else family, "tail" in self.keys, "trend" in self.keys, **limits
            )
            return self._once((sample, recipe), lambda: fitted(sample, recipe))

    def _total(self, claim: Loss, count: Count) -> Loss:
        # A description rounds and shortens, so two laws may share one.
        content = (claim.fingerprint, count.mean, count.variance, count.most)
        key = (content, claim.description, claim.reading, count.description)
        return self._once(key, lambda: replace(compound(claim, count), basis="year"))

    def _from_rows(self, what: str, make: Callable[[Records, float | None], Made], scope: Scope) -> Made:
        """What `make` gives for the rows, made once for each value of the keys that may be formulas."""
        if "file" not in self.keys:
            raise InputError(f"[loss] needs a file to take its {what} from.")
        periods, trend = self._periods(scope), self._trend(scope)
        if (what, periods, trend) not in self._read:
            with located(str(self.keys["file"])):
                if self._rows is None:
                    self._rows = read_rows(self.path or self.keys["file"], self.keys, as_years=self.by_line)
                    self.roles, self.are_totals = frozenset(self._rows.columns.values), self._rows.are_totals
                rows = self._rows if trend is None else self._rows.trended(*trend)
                self._read[what, periods, trend] = make(rows, periods)
        return self._read[what, periods, trend]

    def _periods(self, scope: Scope) -> float | None:
        if "periods" not in self.keys:
            return None
        periods = number_of(self.keys["periods"], "[loss] periods", scope)
        if not 1 <= periods < _LARGEST_WHOLE:
            raise InputError(f"[loss] periods must be a whole number of at least 1, not {periods:g}.")
        return periods

    def _trend(self, scope: Scope) -> tuple[float, float] | None:
        if "trend" not in self.keys:
            return None
        rate, to = (number_of(self.keys["trend"][key], f"[loss] trend {key}", scope) for key in ("rate", "to"))
        if not -1 < rate < 1:
            raise InputError(f"[loss] trend rate must lie between -1 and 1, as 0.04 for 4% a year, not {rate:g}.")
        return rate, to


@contextmanager
def known_as(place: str) -> Iterator[None]:
    """A line or a view has the keys of [loss], so an error names that table in its stead."""
    try:
        yield
    except LpDesignError as error:
        message = str(error).replace("[loss]", place)
        error.args = (message if place in message else f"{place}: {message}",)
        raise


def _check_together(keys: Mapping[str, object]) -> None:
    if ("file" in keys) == ("distribution" in keys):
        raise InputError('Give either distribution, as in "lognormal(mean=10, cv=2)", or file, as in "claims.csv".')
    for key in _OF_FILES:
        if key in keys and "file" not in keys:
            raise InputError(f"{key} goes with file, not with distribution.")
    if "shift" in keys and "file" in keys:
        raise InputError("shift goes with distribution, not with file.")
    for one, other in _APART:
        if one in keys and other in keys:
            raise InputError(f"{one} and {other} cannot be used together.")
    if ("deviation" in keys) != ("exposure" in keys):
        raise InputError("deviation and exposure go together: an event's standard deviation, and its largest loss.")


def _check_fit(keys: Mapping[str, object], by_line: bool) -> None:
    given = [key for key in _OF_FITS if key in keys]
    if not given:
        return
    first = given[0]
    if by_line:
        raise InputError(
            f"A programme's table of years is used as it stands, and takes no {first}. To fit a law to a line's "
            "claims, simulate it under [lines.NAME]."
        )
    if "file" not in keys:
        raise InputError(f"{first} goes with file, not with distribution.")
    if "tail" in keys and "fit" in keys:
        raise InputError("Give either tail, for the largest amounts, or fit, for all of them.")
    if "threshold" in keys and "tail" not in keys:
        raise InputError('threshold goes with tail, as in tail = "gpd".')
    if str(keys.get("threshold")).rstrip().endswith("%"):
        raise InputError("threshold is an amount, not a level. Give one, or leave it out to fit the top fifth.")
    if first not in _FAMILIES:
        raise InputError(f'{first} goes with fit or tail, as in fit = "lognormal".')


def _checked(key: str, given: object) -> Any:
    """The value of a key, in plain Python types and apart from any object that the caller may change later."""
    if key == "file" and not isinstance(given, str | PathLike):
        return frame_of(given)
    if key in _TEXTS:
        return text_of(given, key, _TEXTS[key])
    if key in _FAMILIES:
        return text_of(given, key, _FAMILIES[key])
    if key in _ONE_NAME:
        return _name(given, key)
    if key in _SEVERAL_NAMES:
        return _names(given, key)
    if key in _PICKING_ROWS:
        return _wanted(given, key)
    readers = {"rows": _first_and_last, "trend": _trend_keys}
    return readers[key](given) if key in readers else given


def _is_whole(given: object) -> TypeGuard[Integral]:
    return isinstance(given, Integral) and not isinstance(given, bool)


def _name(given: object, key: str) -> str | int:
    if isinstance(given, str):
        return given
    if not _is_whole(given):
        raise InputError(f"{key} must be a name in quotes or a position from 1, not {shortened(repr(given), 50)}.")
    return int(given)


def _names(given: Any, key: str) -> str | int | list[str | int]:
    is_list = isinstance(given, list | tuple)
    if key == "bands" and not (is_list and len(given) == 2):
        raise InputError('bands must name two columns, as in ["lower", "upper"].')
    if key == "lines" and not is_list:
        raise InputError('lines must be a list of columns, as in ["building", "contents"].')
    if not is_list:
        return _name(given, key)
    if not given:
        raise InputError(f"{key} must name at least one column.")
    return [_name(each, key) for each in given]


def _wanted(given: object, key: str) -> dict[str, object]:
    """The value or values that are wanted in each column."""
    by_column = table_of(given, None, key)
    for name, wanted in by_column.items():
        values = _as_list(wanted)
        if not values or not all(isinstance(each, str | Real) or hasattr(each, "isoformat") for each in values):
            raise InputError(
                f"{key}: {name} must be a value or a list of values, as in {key} = {{ {_PICKING_ROWS[key]} }}."
            )
        by_column[name] = values if len(values) > 1 else values[0]
    return by_column


def _as_list(given: object) -> list[object]:
    if hasattr(given, "tolist"):
        given = given.tolist()
    if isinstance(given, list | tuple | set | range):
        return list(given)
    return [given]


def _first_and_last(given: Any) -> list[int]:
    is_pair = isinstance(given, list | tuple) and len(given) == 2 and all(map(_is_whole, given))
    if not is_pair or not 1 <= given[0] <= given[1]:
        raise InputError(
            f"rows must be the first and last line of the data, as in [5, 120], not {shortened(repr(given), 50)}."
        )
    return [int(each) for each in given]


def _trend_keys(given: object) -> dict[str, object]:
    trend = table_of(given, _TREND, "trend")
    if len(trend) < len(_TREND):
        raise InputError('trend needs rate, by and to, as in { rate = 0.04, by = "date", to = 2026 }.')
    return trend | {"by": _name(trend["by"], "trend by")}


def _law_of(given: object, scope: Scope) -> Loss:
    law = scope.value(given) if isinstance(given, str) else given
    if isinstance(law, Expr | Count) or (isinstance(given, str) and not isinstance(law, Loss)):
        raise InputError(f"'{shortened(str(given))}' is not a distribution of amounts, such as exponential(mean=10).")
    return as_loss(law)


def _count_of(given: object, scope: Scope) -> Count:
    count = scope.value(given)
    if isinstance(count, Count):
        return count
    is_number = isinstance(count, Expr) and count.is_number
    if is_number and 1 <= count.value < _LARGEST_WHOLE and count.value % 1 == 0:
        return binomial(count.value, 1.0)
    raise InputError(
        f"'{shortened(str(given))}' is not poisson(mean), negative_binomial(mean, variance), binomial(n, p) "
        "or a whole number of at least 1."
    )


def _as_path(given: PathName, folder: Path) -> Path:
    name = text_of(fspath(given), "file")
    if any(ord(character) < 32 for character in name):
        raise InputError(
            f"The file name {name!r} has a backslash that was read as an escape. Write the path with forward slashes, "
            "or in single quotes."
        )
    try:
        # A model written on Windows should find its data elsewhere too.
        return Path(name if (folder / name).exists() else name.replace("\\", "/")).expanduser()
    except (OSError, RuntimeError) as error:
        raise InputError(f"The file name '{shortened(name)}' cannot be used: {error}") from None


def loss_source(given: object) -> LossTable | Loss:
    """What a model keeps of its `loss` argument: a table, a distribution in text, or the loss itself."""
    if isinstance(given, LossTable):
        return given
    if isinstance(given, str | Mapping):
        return LossTable({"distribution": given} if isinstance(given, str) else given)
    if given is None:
        raise InputError('The model has no loss. Add a [loss] table with distribution = "..." or file = "...".')
    with located("loss"):
        return as_loss(given)
