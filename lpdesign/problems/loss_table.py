"""The [loss] table of a model."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from lpdesign.errors import InputError, located
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.scope import Scope
from lpdesign.losses.compound import Count, binomial, compound, poisson
from lpdesign.losses.laws import as_loss
from lpdesign.losses.loss import Loss
from lpdesign.problems.keys import number_of, table_of, text_of
from lpdesign.text import shortened

_OF_FILES = ("column", "sheet", "weight", "negatives", "period", "periods", "bands", "separator", "decimal", "encoding")
_KEYS = ("distribution", "file", "zero_probability", "count", *_OF_FILES)
_APART = (("bands", "column"), ("bands", "period"), ("bands", "negatives"), ("period", "weight"))


class LossTable:
    """It remembers what it has read, so that a sweep reads a file once and its workers need no access to it."""

    def __init__(self, keys: Mapping[str, Any], folder: Path = Path()) -> None:
        self.keys = table_of(keys, _KEYS, "[loss]")
        self._made: dict[Any, Loss] = {}
        with located("[loss]"):
            self._check()
            self.path = folder / _as_path(self.keys["file"], folder) if "file" in self.keys else None

    def _check(self) -> None:
        keys = self.keys
        if ("file" in keys) == ("distribution" in keys):
            raise InputError('Give either distribution, as in "lognormal(mean=10, cv=2)", or file, as in "claims.csv".')
        for key in _OF_FILES:
            if key in keys and "file" not in keys:
                raise InputError(f"{key} goes with file, not with distribution.")
        for one, other in _APART:
            if one in keys and other in keys:
                raise InputError(f"{one} and {other} cannot be used together.")
        if ("period" in keys) != ("periods" in keys):
            raise InputError(
                "period and periods go together: the column, and how many there are, loss-free ones included."
            )
        if "bands" in keys and (not isinstance(keys["bands"], list | tuple) or len(keys["bands"]) != 2):
            raise InputError('bands must name two columns, as in ["lower", "upper"].')
        named = [(key, keys[key]) for key in ("column", "weight", "period", "sheet") if key in keys]
        for key, name in [*named, *(("bands", each) for each in keys.get("bands", ()))]:
            if isinstance(name, bool) or not isinstance(name, str | int):
                raise InputError(
                    f"{key} must be a name in quotes or a position from 1, not {shortened(repr(name), 50)}."
                )
        for key, choices in {
            "negatives": ("drop", "zero"),
            "decimal": (".", ","),
            "separator": None,
            "encoding": None,
        }.items():
            if key in keys:
                text_of(keys[key], key, choices)

    def _once(self, key: Any, make: Callable[[], Loss]) -> Loss:
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def loss(self, scope: Scope) -> Loss:
        claim = self._from_file(self.path, scope) if self.path else self._from_law(scope)
        with located("[loss]"):
            if "count" in self.keys:
                with located("count"):
                    count = self._count(claim, scope)
                    claim = self._once((repr(claim), repr(count)), lambda one=claim: compound(one, count))  # type: ignore[misc]
            return claim.with_zero_probability(
                number_of(self.keys.get("zero_probability", 0), "zero_probability", scope)
            )

    def _from_law(self, scope: Scope) -> Loss:
        with located("[loss] distribution"):
            given = self.keys["distribution"]
            law = scope.value(given) if isinstance(given, str) else given
            if isinstance(law, Expr | Count) or (isinstance(given, str) and not isinstance(law, Loss)):
                raise InputError(
                    f"'{shortened(str(given))}' is not a distribution of amounts, such as exponential(mean=10)."
                )
            return as_loss(law)

    def _from_file(self, path: Path, scope: Scope) -> Loss:
        from lpdesign.losses.records import read_loss

        keys = dict(self.keys)
        if "periods" in keys:
            keys["periods"] = number_of(keys["periods"], "[loss] periods", scope)
            if not 1 <= keys["periods"] < 1e15:
                raise InputError(f"[loss] periods must be a whole number of at least 1, not {keys['periods']:g}.")
        with located(str(self.keys["file"])):
            return self._once(keys.get("periods"), lambda: read_loss(path, keys))

    def _count(self, claim: Loss, scope: Scope) -> Count:
        given = self.keys["count"]
        if isinstance(given, str) and given.strip().lower() == "poisson":
            if claim.reading is None or claim.reading.total_weight is None:
                raise InputError(
                    '"poisson" alone takes its mean from the weights. Give weight, or write poisson(mean=...).'
                )
            return poisson(claim.reading.total_weight)
        count = scope.value(given)
        if isinstance(count, Count):
            return count
        if isinstance(count, Expr) and count.is_number and 1 <= count.value < 1e15 and count.value == int(count.value):
            return binomial(count.value, 1.0)
        raise InputError(
            f"'{shortened(str(given))}' is not poisson(mean), negative_binomial(mean, variance), binomial(n, p) "
            "or a whole number of at least 1."
        )


def _as_path(given: Any, folder: Path) -> Path:
    name = str(given) if isinstance(given, Path) else text_of(given, "file")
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


def loss_source(given: Any) -> LossTable | Loss:
    """What a model keeps of its `loss` argument: a table, a distribution in text, or the loss itself."""
    if isinstance(given, LossTable):
        return given
    if isinstance(given, str | Mapping):
        return LossTable({"distribution": given} if isinstance(given, str) else given)
    if given is None:
        raise InputError('The model has no loss. Add a [loss] table with distribution = "..." or file = "...".')
    with located("loss"):
        return as_loss(given)
