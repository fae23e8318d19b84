import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import lpdesign as lp
from lpdesign.losses.reading import read_loss

AMOUNTS = [1250.5, 79022.0, 310.25, 2828393.75, 0.0]


def read(tmp_path, content, **keys):
    path = tmp_path / "claims.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_loss(path, keys)


def written(amount, decimal, thousands, currency):
    return currency.format(f"{amount:,.2f}".translate({ord(","): thousands, ord("."): decimal}))


@pytest.mark.parametrize("seed", range(150))
def test_amounts_in_any_form_read_back_unchanged(tmp_path, seed):
    random = np.random.default_rng(seed)

    def pick(*options):
        return options[random.integers(len(options))]

    amounts = np.round(random.lognormal(7, 3, pick(3, 12, 400)), 2)
    decimal, separator, has_header = pick(".", ","), pick(",", ";", "\t", "|"), random.random() < 0.8
    thousands = pick("", " ", "'", "\u00a0", "," if decimal == "." else ".")
    currency = pick("{}", "{}", "${}", "{} \u20ac", "EUR {}", " {} ")
    cells = [written(amount, decimal, thousands, currency) for amount in amounts]
    rows = [
        [f"C{k}", f'"{cell}"' if separator in cell or random.random() < 0.1 else cell, "fire"]
        for k, cell in enumerate(cells)
    ]
    rows.insert(2, ["C-", pick("", "NA", "-", "n/a"), "fire"])
    rows += [["Total", f'"{written(amounts.sum(), decimal, thousands, currency)}"', ""]] * (random.random() < 0.4)
    lines = [separator.join(row) for row in [["claim", pick("Loss", "LOSS", " loss "), "peril"]] * has_header + rows]
    lines = ["Large losses 2021", ""] * (has_header and random.random() < 0.4) + lines
    content = pick("\n", "\r\n", "\r").join(lines).encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    loss = read(tmp_path, content, **pick({"column": "loss" if has_header else 2}, {}))
    assert np.array_equal(loss.values, np.unique(amounts))
    assert (loss.reading.count, loss.reading.skipped) == (len(amounts), len(rows) - len(amounts))


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("Total\n1250,5\n79022\n310,25\n2828393,75\n0", {}),
        ("".join(f"  {k}   {amount:.8E}  x\n" for k, amount in enumerate(AMOUNTS, 7)), {"column": 2}),
        ('"","x"\n' + "".join(f'"{k}",{amount}\n' for k, amount in enumerate(AMOUNTS, 1)), {}),
        (
            ("\u0423\u0431\u044b\u0442\u043e\u043a\n" + "\n".join(map(str, AMOUNTS))).encode("cp1251"),
            {"column": "\u0443\u0431\u044b\u0442\u043e\u043a"},
        ),
        ("id,loss\n" + "".join(f"a,{amount}\n" for amount in AMOUNTS) + "b,(7.5)\nc,-2", {"negatives": "drop"}),
    ],
)
def test_forms(tmp_path, content, keys):
    assert read(tmp_path, content, **keys).values.tolist() == sorted(AMOUNTS)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("id;loss\nA;1,250\nB;3,100", {}, "1,250.*decimal"),
        ("paid,incurred\n1.5,2.5\n3.5,4.5", {}, "paid.*incurred"),
        ("loss\n5\n-1\n(2)", {}, "2 negative amounts, on lines 3 and 4"),
        ("id,loss\nA,5\nB,1,250.50\nC,3", {"column": "loss"}, "Line 3 has 3 cells"),
        ("id,loss\nA,5\nB,about 7\nC,3", {"column": "loss"}, "about 7.*line 3"),
        ("id,loss\nA,$5\nB,7 EUR", {"column": "loss"}, "one currency"),
        ("id,loss\nA,5", {"column": "los"}, "Did you mean 'loss'"),
        ("", {}, "empty"),
    ],
)
def test_doubt_is_an_error(tmp_path, content, keys, message):
    with pytest.raises(lp.InputError, match=message):
        read(tmp_path, content, **keys)


def test_keys_settle_doubt(tmp_path):
    assert read(tmp_path, "id;loss\nA;1,250\nB;3,100", decimal=",").top == 3.1
    assert read(tmp_path, "id;loss\nA;1,250\nB;3,100", decimal=".").top == 3100


def test_a_total_below_a_long_clean_file_is_no_claim(tmp_path):
    loss = read(tmp_path, "id,loss\n" + "a,2.5\n" * 1000 + "Total,2500\n")
    assert (loss.top, loss.reading.skipped) == (2.5, 1)
    assert "line 1002" in loss.reading.warnings[0]


def test_workbook_and_parquet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet("Claims")
    for row in (
        ["Report"],
        [],
        ["id", "Incurred"],
        *(["x", amount] for amount in AMOUNTS[1:]),
        ["y", "1,250.50"],
        ["z", "-"],
    ):
        sheet.append(row)
    book.save(tmp_path / "claims.xlsx")
    pd.DataFrame({"name": list("abcde"), "loss": AMOUNTS}).to_parquet(tmp_path / "claims.parquet")
    for name in ("claims.xlsx", "claims.parquet"):
        assert read_loss(tmp_path / name, {}).values.tolist() == sorted(AMOUNTS)


def test_a_workbook_that_unpacks_too_far_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "huge.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", b" " * 2**26)
    with pytest.raises(lp.InputError, match="unpacks to"):
        read_loss(tmp_path / "huge.xlsx", {})


def test_periods_and_bands(tmp_path):
    years = read(tmp_path, "year,loss\n1,2\n1,3\n4,1", column="loss", period="year", periods=4)
    assert (years.values.tolist(), years.probabilities.tolist()) == ([0, 1, 5], [0.5, 0.25, 0.25])
    bands = read(tmp_path, "from,to,n\n0,10,3\n10,50,1", bands=["from", "to"], weight="n")
    assert (bands.mean, bands.quantile(0.875)) == pytest.approx((11.25, 30))


def test_public_catastrophe_and_grouped_data(data):
    keys = {
        "minimize": "tvar(retained, 0.98) + 1.5 * mean(cover)",
        "subject_to": ["mean(cover) <= 2e4", "no_moral_hazard()"],
    }
    events = lp.Model(
        {"file": data / "piwind_plt.csv", "column": "loss", "period": "period", "periods": 1000}, **keys
    ).solve()
    years = lp.Model({"file": data / "piwind_ylt.csv", "column": "loss"}, **keys).solve()
    assert events.contract.terms == years.contract.terms
    annual = lp.Model(
        {"file": data / "us_hurricane_elt.csv", "column": "loss", "weight": "rate", "count": "poisson"}, **keys
    )
    assert annual.loss.mean == pytest.approx(6_309_377, abs=1)
    grouped = read_loss(data / "dental_grouped.csv", {"bands": ["lower", "upper"], "weight": "count"})
    assert grouped.mean == pytest.approx(353.34, abs=0.005)


def test_the_messy_files_beside_the_public_data(data):
    folder = data.parent / "messy"
    if not folder.is_dir():
        pytest.skip("there are no messy files beside the data")
    for name, expected in json.loads((folder / "expected.json").read_text("utf-8")).items():
        refusal = expected.get("error_mentions") or expected.get("or_error_mentions")
        try:
            loss = read_loss(folder / name, expected["loss"])
        except lp.InputError as error:
            assert refusal and all(word in str(error) for word in refusal), name
            continue
        warnings = " ".join(loss.reading.warnings)
        assert all(word in warnings for word in expected.get("warning_mentions", [])), name
        if not all(word in warnings for word in expected.get("or_warning_mentions", ["no other way out"])):
            assert (loss.mean, loss.top) == pytest.approx((expected["mean"], expected["max"])), name
            assert loss.reading.count == expected.get("count", loss.reading.count), name
