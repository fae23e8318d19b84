"""Numbers from Python, NumPy, pandas, polars and Arrow, as floats of double precision.

NumPy would make a float of almost anything: a date, a truth value, text, a masked entry. Here only real numbers count.
"""

import math
from collections.abc import Iterable, Mapping, Set
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.text import counted, shortened

# Cubes of amounts up to this size are still finite.
LARGEST_AMOUNT = 1e90
_NOT_NUMBERS = {
    "b": "true and false values",
    "c": "complex numbers",
    "m": "time spans",
    "M": "dates",
    "S": "text",
    "T": "text",
    "U": "text",
    "V": "records",
}
_MISSING = ("NoneType", "NAType", "MaskedConstant")


def _is_real(kind: type) -> bool:
    # Python counts a truth value as an integer, and NumPy a time span.
    return issubclass(kind, Real | Decimal) and not issubclass(kind, bool | np.timedelta64)


def finite_number(given: object, what: str) -> float:
    """One finite real number, so that no arithmetic is done in a narrow type such as int32 or float32."""
    value = given[()] if isinstance(given, np.ndarray) else given
    if _is_real(type(value)):
        number = float(_floats([value], what)[0])
        if math.isfinite(number):
            return number
    raise InputError(f"{what} must be a finite number, not {shortened(repr(given), 60)}.")


def real_array(given: object, what: str) -> Array:
    """Real numbers in an array of any shape. One that is missing or masked is NaN, or is refused."""
    if isinstance(given, list | tuple):
        return _of_sequence(given, what)
    if isinstance(given, Mapping | Set):
        raise InputError(f"{what} must be a list, an array or a column, not a {type(given).__name__}.")
    if isinstance(given, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(given), np.nan, real_array(given.data, what))
    if _has_arrow_nulls(given):
        # Converted to NumPy, the nulls of a dictionary column would take the value of some other entry.
        raise InputError(f"{what} include missing numbers. Remove or correct them.")
    array = np.asarray(given)
    if array.dtype.kind in "iuf":
        return array.astype(float, copy=False)
    if array.dtype.kind == "O":
        return _of_objects(array.ravel(), what).reshape(array.shape)
    held = _NOT_NUMBERS.get(array.dtype.kind, str(array.dtype))
    raise InputError(f"{what} must be numbers, not {held}.")


def _has_arrow_nulls(given: object) -> bool:
    if not hasattr(given, "to_pylist"):
        return False
    return any(column.null_count for column in getattr(given, "columns", [given]))


def _of_sequence(items: list | tuple, what: str) -> Array:
    """NumPy would bring the items to one type first, and so hide a truth value or a mask among them."""
    if all(map(_is_real, set(map(type, items)))):
        return _floats(items, what)
    parts = [real_array(item, what) for item in items]
    if len({part.shape for part in parts}) > 1:
        raise InputError(f"{what} must be one list of numbers, not lists of different lengths.")
    return np.array(parts)


def _of_objects(items: Array, what: str) -> Array:
    """A flat array of Python objects, which is what a column of decimals or of mixed types gives."""
    others = {kind for kind in set(map(type, items)) if not _is_real(kind)}
    strays = {kind for kind in others if kind.__name__ not in _MISSING}
    if strays:
        stray = next(item for item in items if type(item) in strays)
        raise InputError(f"{what} must be numbers, not {shortened(repr(stray), 60)}.")
    return _floats((np.nan if type(item) in others else item for item in items), what)


def _floats(numbers: Iterable[object], what: str) -> Array:
    try:
        return np.fromiter(numbers, float)
    except (OverflowError, ValueError) as error:
        raise InputError(f"{what} cannot be computed with: {error}.") from None


def amounts_of(given: object, what: str) -> Array:
    """One list or column of finite numbers, none negative, as a flat array."""
    numbers = _one_column(given, what)
    for fault, faulty in (("missing or infinite", ~np.isfinite(numbers)), ("negative", numbers < 0)):
        if faulty.any():
            first = int(np.argmax(faulty))
            raise InputError(
                f"{what} include {counted(int(faulty.sum()), f'{fault} number')}; "
                f"the first is {numbers[first]:g}, at position {first + 1}. Remove or correct them."
            )
    if numbers.max() > LARGEST_AMOUNT:
        raise InputError(f"{what} reach {numbers.max():g}, which is too large to compute with.")
    return numbers


def _one_column(given: Any, what: str) -> Array:
    is_table = len(getattr(given, "shape", ())) == 2 and not isinstance(given, np.ndarray)
    if is_table and given.shape[1] != 1:
        raise InputError(f"{what} must be one column, not a table of {counted(given.shape[1], 'column')}. Choose one.")
    numbers = real_array(given, what)
    if isinstance(given, np.ma.MaskedArray) and np.ma.is_masked(given):
        masked = counted(int(np.ma.count_masked(given)), "masked number")
        raise InputError(f"{what} include {masked}. Leave them out with .compressed(), or fill them in.")
    # A bare row vector is a list, but the one row of a column of records holds different things.
    is_bare = isinstance(given, np.ndarray | list | tuple)
    if numbers.ndim == 2 and (numbers.shape[1] == 1 or (is_bare and len(numbers) == 1)):
        numbers = numbers.ravel()
    if numbers.ndim != 1 or len(numbers) == 0:
        raise InputError(f"{what} must be one list or column with at least one number, not of shape {numbers.shape}.")
    return numbers


def check_aligned(first: object, second: object, what: str) -> None:
    """Two pandas columns are paired by position here and by label in pandas, so the two ways must agree."""
    one: Any = getattr(first, "index", None)
    other: Any = getattr(second, "index", None)
    if hasattr(one, "equals") and hasattr(other, "equals") and not one.equals(other):
        raise InputError(
            f"{what} have different indexes, so it is unclear which go together. "
            "Pair them by label with .reindex(), or by position with .to_numpy()."
        )
