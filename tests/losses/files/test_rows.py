"""Headers, totals and notes: which rows are claims."""

import pytest

import lpdesign as lp
from tests.losses.tables import claims, read, warned

ROWS = "A1,fire,10.5 / A2,hail,200 / A3,fire,31"
TABLE = f"id,cause,loss / {ROWS}"
AMOUNTS = [10.5, 31, 200]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (f"Large losses / Year,2021 /  / {TABLE}", {}),
        (f"Report,Fire,2021 /  / {TABLE}", {}),
        ("id,cause,loss / A1,,10.5 / id,cause,loss / A2,hail,200 / A3,fire,31 / Total,,241.5", {}),
        (f"Loss / {TABLE}", {"column": "loss"}),
        (f"Claim,,Gross / number,cause,amount / {ROWS}", {"column": "Gross amount"}),
        (f"Claim,Cause,Incurred / number,,amount / {ROWS}", {"column": "Incurred"}),
        (f"id,cause,loss / ,,'000 / {ROWS}", {}),
        (f"id,cause,loss / ,,2023 / {ROWS}", {"rows": [3, 5]}),
        (",Gross,,Net, / id,Paid,Open,Paid,Open / A,1,1,10.5,1 / B,1,1,200,1 / C,1,1,31,1", {"column": "Net Paid"}),
        ("id,2022,2023 / A,1,10.5 / B,2,200 / C,3,31", {"column": "2023"}),
        (f"id,cause,loss / 1,2,3 / {ROWS}", {}),
        (f"id,cause,loss / (1),(2),(3)=(1)+(2) / {ROWS}", {}),
        ("id,year,loss / 1,2,3 / 7,2019,10.5 / 8,2019,200 / 9,2020,31", {}),
        ("Large claims / 2019,10.5 / 2019,200 / 2020,31", {"column": 2}),
        ("id,items,loss / a,hat; bag,10.5 / b,pen; ink,200 / c,cup; jug; pot,31", {}),
        (f"{TABLE} /  / Summary,, / 2019,all fire,41.5 / 2020,all hail,200", {}),
        ('"","x" / "1",10.5 / "2",200 / "3",31', {}),
        (",0 / 0,10.5 / 1,200 / 2,31", {}),
        ('"loss" / "4" 10.5 / "9" 200 / "11" 31', {}),
        ("# made by a script, in 2021 / 10.5 / # more / 200 / 31", {}),
        (f"{TABLE} / Total,,241.5", {}),
        (f"{TABLE} / ,,241.5", {}),
        (f"{TABLE} / Yhteens\u00e4,,241.5", {}),
        (f"{TABLE} / Total with IBNR,,900 / Largest,,200 / Std,,104", {}),
        (f"id,cause,loss / Total,,241.5 / {ROWS}", {}),
        ("id,cause,loss / A1,fire,10.5 / A2,hail,200 / Subtotal,,211 / A3,fire,31 / Subtotal,,31", {}),
        ("line,loss / Motor total,210.5 / car,10.5 / van,200 / Fire total,31 / shop,31", {}),
        ("cause,loss / fire,10.5 / hail,200 / wind,31 / Total,241.5 / Average,80.5 / Count,3", {}),
        ("id,loss / A1,10.5 / A2,200 / Page 1 of 2 / id,loss / A3,31 / Source: our books", {}),
        (f"{TABLE} /  / year,line,premium / 2021,fire,5000", {"rows": [2, 4], "column": "loss"}),
        (f"year,line,premium / 2021,fire,5000 /  / {TABLE}", {"rows": [5, 7]}),
        ("id,cause,loss / A1,Total loss,10.5 / A2,Total Energies,200 / A3,General average,31", {}),
    ],
)
def test_only_the_claims_are_read(tmp_path, text, keys):
    assert claims(read(tmp_path, text, **keys)) == AMOUNTS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{TABLE} /  / IBNR,,900", "line 6.*rows"),
        (f"{TABLE} /  / year,line,premium / 2021,fire,5000", "line 6.*rows"),
        (f"{TABLE} /  / B1,fire,41.5 / B2,hail,200", "line 6.*same total"),
        ("cause,loss / fire,10.5 / hail,200 / Total,210.5 / reserve,50", "line 5.*below the last total"),
        ("id,cause,loss / A1,fire,10 / Fire total,,75 / A2,hail,200 / A3,hail,7", "line 3.*fire total"),
        ("loss / 10.5 / 200 / 31 / 241.5", "line 5.*sum"),
        (f"id,cause,loss / ,,2023 / {ROWS}", "2023 on line 2"),
        ("name,paid,loss / as at,2023,2023 / Lee,1,5 / Wu,2,7", "2023 on line 2"),
        ("name,loss / Motor,30.5 / a,10.5 / b,20 / Fire,7 / c,7 / Grand Total,37.5", "line 2.*multiple of the total"),
        ("line,loss / fire,10.5 / motor,20 / both,30.5 / fire,3 / motor,4 / both,7", "line 4.*one of several"),
        ("id,loss / A1,5 / A2,1,250.50 / A3,3", "Line 3 has 3 cells"),
        ("id,loss / 1,1,250 / 2,3,100", "Line 2 has 3 cells"),
        ("id,name,year,loss,note / 1,Lee,2021,5, / 2,Smith, John,2021,7, / 3,Wu,2022,9,x", "Line 3 has 6 cells"),
        ('id,note,loss / A1,"big,5 / A2,small",7 / A3,x,9', "quotation mark on line 2"),
        ('id,loss,note / A1,5,x / A2,7,"big', "quotation mark on line 3"),
        ("id,los / A,5", "Did you mean 'los'"),
        ("", "empty"),
    ],
)
def test_doubt_is_an_error(tmp_path, text, message):
    with pytest.raises(lp.InputError, match=message):
        read(tmp_path, text, column="loss")


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("loss / 1000 / 2000 / 3000 / 6000", {}),
        ("id,note,loss / A1,x,1000 / A2,y,2000 / A3,,3000 / A4,z,6000", {}),
        ("note,loss / glass,1000 / theft,2000 / ,3000 / fire,6000", {}),
        ("extent,loss / Partial,1000 / Total,2000 / Total,6000 / Total,3000", {}),
    ],
)
def test_arithmetic_alone_drops_no_row(tmp_path, text, keys):
    assert claims(read(tmp_path, text, **keys)) == [1000, 2000, 3000, 6000]


def test_rows_says_that_a_doubted_row_is_a_claim(tmp_path):
    loss = read(tmp_path, "loss / 10.5 / 200 / 31 / 241.5", rows=[2, 5])
    assert loss.top == 241.5 and "line 5" in warned(loss)


def test_only_can_ask_for_the_totals(tmp_path):
    text = "year,line,loss / 2021,fire,1 / 2021,hail,2 / 2021,Total,3 / 2022,fire,5 / 2022,Total,5"
    assert claims(read(tmp_path, text, only={"line": "Total"})) == [3, 5]


@pytest.mark.parametrize(
    ("odd", "line", "skipped"),
    [("Total,1750", 702, 1), ("b,NA", 702, 1), ("id,loss", 702, 1), ("", 702, 0), ("Total,1000", 402, 1)],
)
def test_an_odd_row_deep_in_a_long_table_is_seen(tmp_path, odd, line, skipped):
    rows = ["id,loss"] + ["a,2.5"] * 700
    rows.insert(line - 1, odd)
    loss = read(tmp_path, "\n".join(rows + ["Total,750"] * (line < 700)))
    assert (loss.top, loss.reading.count) == (2.5, 700)
    assert (str(line) in warned(loss)) == bool(skipped)


def test_thousands_dots_that_start_late_in_a_long_table_are_doubted(tmp_path):
    with pytest.raises(lp.InputError, match=r"1\.254.*line 402"):
        read(tmp_path, "loss\n" + "875\n" * 400 + "1.254\n")


def test_a_subtotal_with_no_label_deep_in_a_long_table_is_seen(tmp_path):
    rows = ["id,date,loss", *(f"C{number},2021-03-01,2.5" for number in range(700))]
    rows.insert(401, ",,1000")
    with pytest.raises(lp.InputError, match="below the last total"):
        read(tmp_path, "\n".join(rows))
    rows.insert(-100, ",,500")
    assert claims(read(tmp_path, "\n".join([*rows, ",,250"]))) == [2.5] * 700


def test_the_rows_that_an_error_offers_work(tmp_path):
    text = "id,date,loss / C1,2021-03-01,5 / C2,2021-04-01,70 / IBNR,,900"
    with pytest.raises(lp.InputError, match=r"'date'.*\[2, 4\] includes it, and rows = \[2, 3\] ends above"):
        read(tmp_path, text)
    assert claims(read(tmp_path, text, rows=[2, 4])) == [5, 70, 900]
    assert claims(read(tmp_path, text, rows=[2, 3])) == [5, 70]


def test_a_row_for_all_other_claims_is_no_claim(tmp_path):
    assert claims(read(tmp_path, "id,loss / C1,5 / C2,70 / C3,9 / All other claims (312),900")) == [5, 9, 70]


@pytest.mark.parametrize("count", [100, 700])
@pytest.mark.parametrize(
    ("claim", "odd", "is_read"),
    [
        ("2021-03-01,fire", "Average,all", False),
        ("A{},fire", "Average,", False),
        ("{},fire", "IBNR,fire", True),
        ("north,fire", "north,Average", True),
    ],
)
def test_a_row_of_words_among_the_claims_is_named_at_any_length(tmp_path, count, claim, odd, is_read):
    rows = ["id,cause,loss", *(f"{claim.format(number)},2.5" for number in range(count))]
    rows.insert(count - 50, f"{odd},3.25")
    loss = read(tmp_path, "\n".join(rows), column="loss")
    assert loss.reading.count == count + is_read and f"line {count - 49}" in warned(loss)


@pytest.mark.parametrize(
    ("rows", "amounts"),
    [("2019,1200 / 2019,56000 / 2020,780", [780, 1200, 56000]), ("1,5 / 2,25 / 3,125", [1.5, 2.25, 3.125])],
)
def test_a_title_stands_over_two_columns_or_over_decimal_commas(tmp_path, rows, amounts):
    assert claims(read(tmp_path, f"Large claims / {rows}")) == amounts
