import pytest

import lpdesign as lp
from lpdesign.losses.files import amount_of
from tests.losses.tables import claims, read, warned


@pytest.mark.parametrize(
    ("cell", "amount"),
    [
        (7.5, 7.5),
        ("2.5M", 2_500_000),
        ("1.125m", 1_125_000),
        ("\u00a31.1bn", 1_100_000_000),
        ("2,5 Mio. \u20ac", 2_500_000),
        ("Rs 4.5 lakh", 450_000),
        ("Rs. 1,25,000/-", 125_000),
        ("1.234,5", 1234.5),
        ("1'234.-", 1234),
        ("$1,250", 1250),
        ("\uff11\uff12", 12),
        ("1.5D+03", 1500),
        ("12%", 0.12),
        ("7.125 %", 0.07125),
        ("(5.5)", -5.5),
        ("5.5-", -5.5),
        ("5.50 CR", -5.5),
        ("5.50 DR", 5.5),
        (" $ -  ", 0),
        ("Nil", 0),
        *((cell, None) for cell in ("", "n/a", "-", "fire", "5m xs 5m", "1-2", "2021-03-04", "12\u00b2", "1,2,3")),
    ],
)
def test_a_cell(cell, amount):
    assert amount_of(cell) == amount


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("Total / 1250,5 / 79022 / 0", {}, [0, 1250.5, 79022]),
        ("id;loss / A;1,250 / B;3,100", {"decimal": ","}, [1.25, 3.1]),
        ("id;loss / A;1,250 / B;3,100", {"decimal": "."}, [1250, 3100]),
        ("id;loss / A;1.250 / B;3,5", {}, [3.5, 1250]),
        ("id,loss / A,1.254 / B,3.127", {}, [1.254, 3.127]),
        ("id,loss / A,7.5 / B,(2.5) / C,3 CR", {"negatives": "zero"}, [0, 0, 7.5]),
        ("id,loss / A,2 Cr / B,40 lakh", {}, [4e6, 2e7]),
        ("year,loss / 2020,- / 2021,5 / 2022,\u2013", {}, [0, 0, 5]),
        ("id,loss / A, -   / B,5", {}, [0, 5]),
        ("id,loss / A,- / B,5", {}, [5]),
        ("year,loss / 2020,- / 2021,5 / 2022,0", {}, [0, 5]),
        ("kind,Damage,Unit / hail,2.5,M / wind,30,k / rain,0,", {}, [0, 30_000, 2_500_000]),
    ],
)
def test_a_column(tmp_path, text, keys, expected):
    assert claims(read(tmp_path, text, **keys)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id;loss / A;1,250 / B;3,100", "1,250.*decimal"),
        ("loss / 1.254 / 875", "1.254.*decimal"),
        ("id\tloss / A\t1.254 / B\t12.345", "1.254.*decimal"),
        ("id;loss / A;1.5 / B;2,5", "decimal point.*decimal comma"),
        ("loss / 5 / -1 / (2)", "2 negative amounts, on lines 3 and 4"),
        ("id,loss / A,5 / B,about 7 / C,3", "about 7.*line 3"),
        ("loss / 5 / #DIV/0! / 3", "DIV.*line 3"),
        ("id,loss / A,$5 / B,7 EUR", "one currency"),
        ("id,loss / A,5% / B,7", "percentage"),
        ("id,loss / A,Rs 2 Cr / B,Rs 7", "credit or a crore"),
        ("id,loss,lossexp / A,5,K / B,7,M / C,2,H", "'H'.*line 4"),
    ],
)
def test_doubt_is_an_error(tmp_path, text, message):
    with pytest.raises(lp.InputError, match=message):
        read(tmp_path, text, column="loss")


def test_dots_that_nothing_explains_are_read_as_decimals_with_a_warning(tmp_path):
    loss = read(tmp_path, "loss / 1.254 / 12.345")
    assert loss.top == 12.345 and "decimal" in warned(loss)


def test_decimal_commas_in_another_column_make_dots_thousands(tmp_path):
    loss = read(tmp_path, 'id,premium,loss / a,"1.020,50",4.318 / b,"310,75",27.605', column="loss")
    assert claims(loss) == [4318, 27605]
    assert "'premium' has decimal commas" in warned(loss)
