"""Arrays, columns and scalars of every library are read exactly, or refused."""

import datetime
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import lpdesign as lp
from lpdesign.losses.compound import binomial, negative_binomial, poisson

AMOUNTS = [10, 120, 120, 50]
DAYS = np.array(["2020-01-01", "2021-01-01"], "datetime64[ns]")


def assert_is_the_sample(given):
    loss = lp.Model(given, minimize="mean(retained)").loss
    assert loss.values.tolist() == [10, 50, 120]
    assert loss.probabilities.tolist() == [0.25, 0.25, 0.5]


@pytest.mark.parametrize(
    "given",
    [
        *(np.array(AMOUNTS, dtype) for dtype in (np.int8, np.uint8, np.float16, np.float32, np.longdouble, object)),
        *(pd.Series(AMOUNTS, dtype=dtype) for dtype in ("Int8", "Float32", "category", "int64[pyarrow]", "Sparse")),
        (Decimal(10), Fraction(120), np.int8(120), np.array(50.0)),
        np.ma.masked_greater(AMOUNTS, 1000),
        np.array([AMOUNTS]),
        [[amount] for amount in AMOUNTS],
        pd.DataFrame({"loss": AMOUNTS}),
        pa.chunked_array([AMOUNTS[:1], AMOUNTS[1:]]),
        pa.array(AMOUNTS).dictionary_encode(),
        pa.array(map(Decimal, AMOUNTS)),
        pa.table({"loss": AMOUNTS}),
    ],
    ids=lambda given: type(given).__name__,
)
def test_real_numbers_are_read(given):
    assert_is_the_sample(given)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (np.ma.masked_greater([1.0, 2, 999], 100), "1 masked number"),
        (list(np.ma.masked_greater([1.0, 2, 999], 100)), "missing"),
        ([np.ma.masked_greater([1.0, 2, 999], 100)], "missing"),
        (pd.DataFrame({"year": [2020], "loss": [5]}), "table of 2 columns"),
        (pa.table({"year": [2020], "loss": [5]}), "table of 2 columns"),
        (pd.DataFrame({"support": [1, 2], "sf": [5, 6]}), "table of 2 columns"),
        (np.array([(2020, 5.0)], [("year", int), ("loss", float)]), "records"),
        (np.ones((2, 2)), "shape"),
        ([[1, 2], [3]], "different lengths"),
        ([], "at least one"),
        ([2.5, True], "true and false"),
        (pd.Series([1, 2]) > 1, "true and false"),
        (pd.Series([True, None], dtype="boolean"), "not True"),
        (DAYS, "dates"),
        (pd.Series(DAYS).dt.tz_localize("UTC"), "Timestamp"),
        (pa.array([datetime.date(2020, 1, 1)]), "dates"),
        (np.diff(DAYS), "time spans"),
        ([1.0, np.timedelta64(3, "D")], "time spans"),
        (np.array([1 + 2j]), "complex"),
        (["1.250", "7"], "text"),
        (pd.Series(["1.250", "7"]), "'1.250'"),
        (pd.Series(["1", "7"], dtype="category"), "'1'"),
        (pd.cut([1, 7], 2), "Interval"),
        (pd.Series([1, None], dtype="Int64"), "missing"),
        (pd.Series([1, pd.NA], dtype=object), "missing"),
        (pd.Series([1, None], dtype="category"), "missing"),
        (pa.array([1, None]), "missing"),
        (pa.array([1, None]).dictionary_encode(), "missing"),
        (pa.chunked_array([pa.array([1, None]).dictionary_encode()]), "missing"),
        (pa.table({"loss": pa.array([1, None]).dictionary_encode()}), "missing"),
        (pd.Series(pd.arrays.ArrowExtensionArray(pa.array([1, None]).dictionary_encode())), "missing"),
        ({10: 0.5, 20: 0.5}, "not a dict"),
        ({10, 20}, "not a set"),
        ([10**400], "too large"),
    ],
    ids=lambda each: each if isinstance(each, str) else type(each).__name__,
)
def test_anything_else_is_refused(given, message):
    with pytest.raises(lp.InputError, match=message):
        lp.sample(given)


def test_polars():
    pl = pytest.importorskip("polars")
    for dtype in (pl.Int8, pl.Float32, pl.Decimal(10, 2)):
        assert_is_the_sample(pl.Series(AMOUNTS).cast(dtype))
    assert_is_the_sample(pl.DataFrame({"loss": AMOUNTS}))
    row = pl.DataFrame({"year": [2020], "loss": [5]})
    columns = [pl.Series(AMOUNTS).cast(dtype) for dtype in (pl.Boolean, pl.Date, pl.Duration, pl.Time, pl.String)]
    for given in (row, row.lazy(), row.to_struct(), pl.Series([1, None]), *columns):
        with pytest.raises(lp.InputError, match="The losses"):
            lp.sample(given)


@pytest.mark.parametrize("law", [lp.sample, lp.discrete])
def test_weights_are_not_paired_against_their_labels(law):
    frame = pd.DataFrame({"loss": [30, 10], "chance": [0.25, 0.75]}, index=["a", "b"])
    assert law(frame.loss, frame.chance).mean == 15
    assert law(frame.loss, [0.25, 0.75]).mean == 15
    with pytest.raises(lp.InputError, match="different indexes"):
        law(frame.loss.sort_values(), frame.chance)


@pytest.mark.parametrize("kind", [np.int8, np.uint8, np.float16, np.float32, np.array, Decimal, Fraction])
def test_a_parameter_of_any_real_type_is_its_value(kind):
    hundred, three = kind(100), kind(3)
    assert lp.gamma(mean=hundred, cv=three).mean == pytest.approx(100, rel=1e-11)
    assert lp.lognormal(mean=hundred, cv=kind(20)).mean == pytest.approx(100, rel=1e-11)
    assert lp.pareto(three, hundred).mean == pytest.approx(50, rel=1e-11)
    assert binomial(hundred, 0.3).variance == pytest.approx(21, rel=1e-15)
    assert negative_binomial(three, hundred).generating(0.0) == pytest.approx(0.03 ** (9 / 97), rel=1e-14)
    assert type(poisson(hundred).mean) is float


def test_int32_parameters_do_not_wrap():
    assert lp.gamma(mean=np.int32(600_000_000), cv=np.int32(3)).mean == pytest.approx(6e8)


@pytest.mark.parametrize("given", [True, np.True_, np.complex128(2), np.timedelta64(2), "2", np.ma.masked, [2], np.nan])
@pytest.mark.parametrize("law", [lp.exponential, poisson])
def test_other_parameters_are_refused(law, given):
    with pytest.raises(lp.InputError, match="mean must be a finite number"):
        law(given)
