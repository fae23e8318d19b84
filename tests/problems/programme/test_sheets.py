"""Treaties from brokers' sheets."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import lpdesign as lp
from lpdesign.contracts.treaties import Quote
from tests.plain_programmes import Table

TABLE = Table(np.random.default_rng(6), years=40)
WANTED = [Quote(4000, 6000, (0.5, 1.0), 1500.0, share=(0, 0.5)), Quote(share=(0.25, 0.25)), Quote(1e4, 2.5e6, ())]
SIMULATED = 'kind = "programme"\nyears = 50\n[lines.a]\ndistribution = "exponential(5)"\ncount = 2\n'
OED = "ReinsNumber,ReinsPeril,PlacedPercent,ReinsCurrency,InuringPriority,ReinsType"


def model_of(tmp_path, text, name="quotes.csv"):
    (tmp_path / name).write_bytes(text.encode("utf-8-sig"))
    return lp.ProgrammeModel(TABLE.keys, treaties=tmp_path / name, minimize="mean(net)")


@pytest.mark.parametrize(
    "text",
    [
        "name,lines,terms,rate_on_line,price,reinstatements,annual_deductible,share\n"
        'xl,a,6k xs 4k,0.075,,"[0.5, 1]",1500,'
        '"[0, 0.5]"\nqs,b,quota share,,1200,,,0.25\ntop,"a, c",2.5m xs 10k,0.01,,[],,\n',
        "Renewal quotes\n\nName;Line;Terms;ROL;Premium;Reinstatements;AAD;Share;Broker\n"
        'xl;a;6.000 xs 4.000;7,5%;;"50%; 100%";1.500;0-50%;One\nqs;b;QS;;1.200;;;25%;Two\n'
        "top;a+c;2,5 Mio. xs 10K;1%;;none;;;\n",
        "Treaty\tLines\tLimit\tAttachment\tRate on line\tPrice\tReinstatements\tAnnual deductible\tShare\n"
        "xl\ta\t6000\t4000\t7.5%\t450\t1@50%; 1@100%\t1.5k\t0 to 0.5\nqs\tb\tunlimited\t0\t\t1200\t\t\t0.25\n"
        "top\ta|c\t2.5m\t10000\t0.01\t\tnil\t\t\n",
        "Layer,Lines,Limit (USD),Retention (USD),ROL,Premium,Reinstatements,AAD,Share\n"
        'xl,a;,"6,000","4,000",7.5%,n/a,1 @ 50% + 1 @ 100%,"1,500",up to 50%\nqs,b;,unlimited,nil,-,"1,200",,-,25%\n'
        'top,a; c,"2,500,000","10,000",1%,,none,-,\n',
    ],
    ids=["keys", "continental", "columns", "semicolons in cells"],
)
def test_a_sheet_is_read_as_people_save_it(tmp_path, text):
    model = model_of(tmp_path, text)
    assert [each.quote for each in model.treaties] == WANTED
    assert [each.lines for each in model.treaties] == [("a",), ("b",), ("a", "c")]
    assert [each["price"] for each in model.solve().treaties.values()] == pytest.approx([450, 1200, 25_000])


def test_the_keys_that_messages_advise_say_how_to_read_a_sheet(tmp_path):
    with pd.ExcelWriter(tmp_path / "quotes.xlsx") as book:
        for year, price in (("2026", "1,100"), ("2027", "1,250")):
            rows = {"name": ["xl", "Total"], "terms": ["6 xs 4", None], "price": [price, price]}
            pd.DataFrame(rows).to_excel(book, sheet_name=year, index=False)
    keys = {"file": tmp_path / "quotes.xlsx", "sheet": "2027", "rows": [2, 2], "decimal": ","}
    (treaty,) = lp.ProgrammeModel(TABLE.keys, treaties=keys, minimize="mean(net)").treaties
    assert treaty.price.value == 1.25


def test_a_scale_that_is_not_applied_is_pointed_out(tmp_path):
    model = model_of(tmp_path, "name,limit,attachment,price\n,USD m,USD m,USD m\nxl,5,5,1\n")
    assert "said to be in USD m (line 2)" in model.data_warnings[0]


def test_a_name_with_spaces_has_underscores_in_a_formula():
    quotes = pd.DataFrame({"name": ["Cat 1", "2nd layer"], "terms": ["2 xs 1", "2 xs 3"], "price": [50, 50]})
    conditions = ["Cat_1.share >= 0.3", "_2nd_layer.share >= 0.6"]
    result = lp.ProgrammeModel(TABLE.keys, treaties=quotes, minimize="mean(net)", subject_to=conditions).solve()
    assert [each["share"] for each in result.treaties.values()] == pytest.approx([0.3, 0.6])


def test_a_workbook_beside_the_model_file(tmp_path):
    sheet = {"name": ["xl"], "terms": ["6 xs 4"], "rate_on_line": [0.075], "reinstatements": [1], "share": [0.8]}
    pd.DataFrame(sheet).to_excel(tmp_path / "quotes.xlsx", index=False)
    text = f'treaties = "quotes.xlsx"\n{SIMULATED}'
    (tmp_path / "model.toml").write_text(text)
    assert lp.load(tmp_path / "model.toml").treaties[0].quote == Quote(4, 6, (1.0,), share=(0.8, 0.8))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,terms,price,brokerage\nxl,5 xs 5,1,10%\n", "'brokerage' is not a term that lpdesign applies"),
        ("name,terms,price,reinstatements\nxl,5 xs 5,1,2\n", "line 2.*number of reinstatements or the cost of one"),
        ("name,terms,rate_on_line\nxl,5 xs 5,0.1\ntop,5 xs 10,12\n", r"line 3 \(top\).*For 12%, write 0.12"),
        ("name,terms,price\nxl,5 xs 5,1\nxl,5 xs 10,1\n", "Lines 2 and 3 are both called 'xl'"),
        ("name,terms,price\nxl,5 xs 5,1.250\n", "1.250"),
        ("name,terms,price,reinstatements\nxl,5 xs 5,1,2.0\n", "number of reinstatements or the cost of one"),
        ("name,terms,price,reinstatements\nxl,5 xs 5,1,1/100%\n", "number of reinstatements or the cost of one"),
        ("name,terms,price,reinstatements\nxl,5 xs 5,1,free\n", "'free' is not read"),
        ("name,terms,price,share\nxl,5 xs 5,1,[]\n", "not a number"),
        ("name,terms,price\nxl,5 xs 5,3.5%\n", "price must be an amount of money"),
        ("name,limit,attachment,price\nxl,30%,100%,1\n", "'30% xs 100%' is not a treaty"),
        ("name,terms,price\nxl,USD 5 xs USD 5,1\ntop,5 xs 10,\u20ac1\n", "in EUR and USD"),
        ("name;terms;rol\nxl;2.5 xs 5;7,5%\n", "'2.5' has a decimal point, but '7,5%' has a decimal comma"),
        ("name,limit,attachment,price\na,5,5,2\nb,5,10,1\nTotal,10,15,3\n", "line 4: 'Total' may add up"),
        ("name,terms,rol\nxl,5 xs 5,8%\nAverage,,8%\n", "line 3: 'Average' needs either terms"),
        ("Layer,Limit,Retension,Premium\nxl,5,5,1\n", "Did you mean 'attachment'"),
        ("Layer,Limit,Retention,Deductible,Premium\nxl,5,5,2,1\n", "both give the attachment"),
        ("Layer,Limit (USD m),Retention,Premium\nxl,5,5000000,1\n", "not all in one scale"),
        ("Layer,Terms,Premium,Currency\na,5 xs 5,1,USD\nb,5 xs 10,1,EUR\n", "'Currency' differs between rows"),
        ("Layer,Terms,Premium,Year\na,5 xs 5,1,2026\nb,5 xs 5,2,2027\n", "'Year' differs between rows"),
        ("Layer,Terms,Premium,Type\nxl,5 xs 5,1,Risk and event XL\n", "'Risk and event XL' is not applied"),
        ("Layer,Terms,Premium,Commission\nxl,5 xs 5,1,25\n", "For 25%, write 0.25"),
        ("Layer,Terms,Premium,Sliding scale\nxl,5 xs 5,1,20%-30%\n", "'20%-30%' is not read"),
        ("Layer,Terms,Premium,Profit commission\nxl,5 xs 5,1,20%\n", "a profit commission as a formula"),
        ("Layer,Terms,Premium,Adjustment\nxl,5 xs 5,1,2%\n", "An adjustment is a formula"),
        ("Layer,Limit,Retention,Premium,Event limit\nxl,5,5,1,15\n", "both give the limit.* per risk under Type"),
        ("Layer,Risk limit,Event retention,Premium\nxl,5,5,1\n", "but no 'Event retention'"),
        ("Layer,Risk limit,Retention,Premium,Type\nxl,5,5,1,Cat XL\n", "is for each risk, but the basis is occ"),
        ("Layer,Terms,Premium,Basis\nxl,5 xs 5,1,Risks attaching\n", "'Risks attaching' is not applied"),
        ("Layer,Terms,Premium,Order,Share\nxl,5 xs 5,1,75,50%\n", "seems to hold the percentage that is placed"),
        ("Layer,Terms,Premium,No. of reinstatements\nxl,5 xs 5,1,2\n", "a number, but no cost"),
        ("Layer,Terms,Premium,Reinstatement cost\nxl,5 xs 5,1,50%\n", "a cost, but no number"),
        ("Layer,Terms,Premium,Reinstatements,RP\nxl,5 xs 5,3,1,3\n", "money or a percentage"),
        ("Layer,Terms,Premium,Reinstatements,RP\nxl,5 xs 5,1,3,50%/100%\n", "number is 3, but 2 costs"),
        ("Layer,Terms,Premium,Reinstatements,RP\nxl,5 xs 5,1,unlimited,50%\n", "must be free"),
        ("Layer,Terms,Premium,Reinstatements\nxl,5 xs 5,1,1 @ 100% pro rata as to time\n", "is not read"),
        ("Layer,Reinsurer,Terms,ROL\nxl,Oak,5 xs 5,9%\n,Elm,5 xs 5,8%\n", "line 3: The treaty has no name"),
        ("Layer,Terms,ROL\nxl,5 xs 5,declined\n", "no treaty"),
    ],
)
def test_what_is_not_applied_or_not_certain_is_refused(tmp_path, text, message):
    with pytest.raises(lp.InputError, match=message):
        model_of(tmp_path, text)


def test_a_comparison_takes_a_name_as_formulas_spell_it(tmp_path):
    model = model_of(tmp_path, "name,terms,price\nFire 3,6 xs 4,2\n")
    rows = lp.compare(model, against=["Fire_3 = 50%", "Fire 3 = 50%"]).rows
    assert [row.placement.design for row in rows[-2:]] == [{"Fire 3": 0.5}] * 2


@pytest.mark.parametrize(
    "text", ["name,terms,price\n{},6 xs 4,2\n", f"{OED},OccLimit,ReinsName\n1,AA1,1,USD,1,CXL,6,{{}}\n"]
)
def test_a_name_is_read_as_it_would_be_typed(tmp_path, text):
    (treaty,) = model_of(tmp_path, text.format("Cafe\u0301\u00a03")).treaties
    assert treaty.name == "Caf\u00e9 3"


@pytest.mark.parametrize(
    "text",
    [
        "Contract name,Per occurrence limit,Attachment point,Annual aggregate limit,Flat premium,% placed\n"
        "xl,8,3,16,2,60",
        "treaty_id,occ_limit,occ_attachment,agg_limit,rate-on-line,signed_share\nxl,8,3,16,0.25,0.6",
        "QuoteRef,CoverAmount,Deductible,AnnualLimit,QuotedROL,Participation\nxl,8,3,16,25%,60%",
        "Layer No.;Cover (EUR);Priority (EUR);AAL;Premium (100%);Signed line %;Ccy\nxl;8,0;3;16;2;60;EUR",
        "Layer,Excess of,Exhaustion point,Agg. limit,ROL (%),Placement,Expected loss,Inception\n"
        "xl,3,11,16,25,60%,1.4,2027-01-01",
        "Layer,Cover,Aggregate limit,Cost,Share,Type,Basis\nxl,8 xs 3,16,2,60%,Cat XL,Losses occurring",
        "Reinsurer,Limit xs retention,Annual cap,Premium,Share\nxl,8 xs 3,16,2,60%",
        "Layer,Annual limit,Premium,Share\n8 xs 3,16,2,60%",
    ],
)
def test_the_markets_headers(tmp_path, text):
    model = model_of(tmp_path, text)
    assert [each.quote for each in model.treaties] == [Quote(3, 8, annual_limit=16, share=(0.6, 0.6))]
    assert [each["price"] for each in model.solve().treaties.values()] == [pytest.approx(2)]
    assert not model.data_warnings


@pytest.mark.parametrize(
    ("headers", "cells", "costs"),
    [
        ("Reinstatements,Reinstatement premium %", "2,50", (0.5, 0.5)),
        ("No. of reinstatements,Reinstatement %", "2,100", (1, 1)),
        ("Reinstatement %,Reinstatements", "125,1", (1.25,)),
        ("# Reinst.,Reinst. cost", "2,free/75%", (0, 0.75)),
        ("Number of reinstatements,Reinstatement terms", "two,2 @ 50%", (0.5, 0.5)),
        ("Reinstatements,RP", "0,-", ()),
        ("Reinstatements,RP", "Unlimited,nil", None),
        ("Reinstatements", "One at 100% additional premium", (1,)),
        ("Reinstatements", '"2 @ 50%, pro rata as to amount"', (0.5, 0.5)),
    ],
)
def test_reinstatements_as_a_slip_has_them(tmp_path, headers, cells, costs):
    (treaty,) = model_of(tmp_path, f"Layer,Terms,Premium,{headers}\nxl,8 xs 3,2,{cells}\n").treaties
    assert treaty.quote.reinstatements == costs


def test_the_cheapest_of_rival_quotes_fill_the_layer_once(tmp_path):
    (tmp_path / "quotes.csv").write_text(
        "Layer,Market,Limit,Retention,ROL,Max line\n"
        "Low,Oak,10,10,20%,60%\nLow,Elm,10,10,30%,70%\nLow,Ash,10,10,Declined,\nTop,Oak,10,20,5%,100%\n"
    )
    loss = {"file": pd.DataFrame({"loss": [40.0, 0.0]}), "column": "loss"}
    result = lp.ProgrammeModel(loss, treaties=tmp_path / "quotes.csv", minimize="mean(net)").solve()
    shares = {name: each["share"] for name, each in result.treaties.items()}
    assert shares == pytest.approx({"Low Oak": 0.6, "Low Elm": 0.4, "Top": 1})
    assert result.objective == pytest.approx(20 / 2 + 0.6 * 2 + 0.4 * 3 + 0.5)
    assert any("Line 4 of the treaties is left out" in each for each in result.warnings)


@pytest.mark.parametrize(
    ("headers", "cells", "quote", "doubt"),
    [
        ("Premium,AAL", "2,1.4", Quote(3, 8), "taken for the average annual loss"),
        ("Premium,AAL", "2,9.3", Quote(3, 8, annual_limit=9.3), "taken for the annual aggregate limit"),
        ("Premium,Annual limit", "1,2", Quote(3, 8, annual_limit=2), "annual limit of xl is below the limit"),
        ("Premium,Order", "2,75", Quote(3, 8, share=(0.75, 0.75)), "taken for the percentage that is placed"),
        ("Premium,Order", "2,7.5", Quote(3, 8, share=(0.075, 0.075)), "taken for the percentage that is placed"),
        ("Premium,Order", "2,0.75", Quote(3, 8, share=(0.75, 0.75)), "taken for the percentage that is placed"),
        ("Premium,Inuring", "2,75", Quote(3, 8), "order of xl is taken for the order of inuring"),
        ("Premium,Annual limit", "2000,16", Quote(3, 8, annual_limit=16), "more than the most that can be recovered"),
        ("Premium", "0.0002", Quote(3, 8), "next to nothing"),
        ("Premium", "0", Quote(3, 8), "taken to be free"),
        ("M&D premium", "2", Quote(3, 8), "deposit premium is taken for the price"),
        ("ROL,Deposit premium", "25%,1.6", Quote(3, 8), "deposit premium is passed over"),
        ("Premium,Reinstatements,RP", "0.8,1,0.8", Quote(3, 8, (0.8,)), "equals the premium"),
        ("Premium,Type", "2,XL with annual deductible", Quote(3, 8), "'XL with annual deductible' is not applied"),
        ("Premium,Peril", "2,Flood", Quote(3, 8), "within 'Peril': Flood"),
        ("Premium,Section", "2,B", Quote(3, 8), "All lines are covered by xl"),
    ],
)
def test_a_doubtful_term_is_pointed_out(tmp_path, headers, cells, quote, doubt):
    model = model_of(tmp_path, f"Layer,Terms,{headers}\nxl,8 xs 3,{cells}\n")
    (warning,) = model.data_warnings
    assert doubt in warning
    assert model.treaties[0].quote == quote


def test_small_whole_orders_are_those_of_inuring(tmp_path):
    model = model_of(tmp_path, "Layer,Terms,Premium,Order\nlow,8 xs 3,2,1\nhigh,8 xs 3,1,2\n")
    assert [each.order for each in model.treaties] == [1, 2]
    assert not model.data_warnings


@pytest.mark.parametrize(
    "text",
    ["Layer,Type,Limit,Retention,Premium\nsl,Stop-loss,8,3,2", "Layer,Agg limit,Agg retention,Premium\nsl,8,3,2"],
)
def test_a_layer_on_the_year(tmp_path, text):
    (treaty,) = model_of(tmp_path, text).treaties
    assert (treaty.basis, treaty.quote) == ("year", Quote(3, 8))


@pytest.mark.parametrize("header", ["GNPI", "Rate", "Sum insured", "Brokerage", "Loss ratio"])
def test_no_header_with_another_meaning_is_suggested(tmp_path, header):
    with pytest.raises(lp.InputError, match=f"'{header}' is not a term") as in_sheet:
        model_of(tmp_path, f"Layer,Terms,{header}\nxl,8 xs 3,2%\n")
    with pytest.raises(lp.InputError, match="not a key of a treaty") as in_keys:
        lp.ProgrammeModel(TABLE.keys, treaties={"xl": {header.lower().replace(" ", "_"): 0.02}})
    assert "Did you mean" not in f"{in_sheet.value} {in_keys.value}"


def test_a_cell_that_is_also_a_header_does_not_make_its_row_one(tmp_path):
    model = model_of(tmp_path, "ref,remarks,cover_amount,attach_amount,quoted_cost\nq1,Limit,8,3,2\nq2,Limit,9,11,1\n")
    assert [each.quote for each in model.treaties] == [Quote(3, 8), Quote(11, 9)]


def test_lines_match_in_any_case(tmp_path):
    assert model_of(tmp_path, "Layer,LOB,Terms,Premium\nxl,A; C,8 xs 3,2\n").treaties[0].lines == ("a", "c")


def test_a_workbook_shows_which_numbers_are_percentages(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Layer", "Terms", "ROL %", "Order", "Reinstatements", "Reinstatement %"])
    book.active.append(["xl", "8 xs 3", 0.008, 1, 2, 1.25])
    for cell, code in {"C2": "0.0%", "D2": "0%", "F2": "0.00%"}.items():
        book.active[cell].number_format = code
    book.save(tmp_path / "quotes.xlsx")
    (treaty,) = lp.ProgrammeModel(TABLE.keys, treaties=tmp_path / "quotes.xlsx").treaties
    assert (treaty.rate_on_line.value, treaty.quote) == (0.008, Quote(3, 8, (1.25, 1.25), share=(1, 1)))


def test_a_sheet_states_a_whole_book_under_the_markets_headers(tmp_path):
    (tmp_path / "quotes.csv").write_text(
        "Layer,Type,LOB,Inuring,Limit,Retention,Event limit,Rate on GNPI,MDP,Ceding commission,Adjustment,Share\n"
        "risks,Per risk XL,a,1,6,2,9,2%,5,-,,90%\n"
        "cat,Cat XL,a,2,,4,20,3%,1,,,100%\n"
        "flat,QS,b,1,,,,,,25%,0.2 * pos(premium - commission - cover),30%\n"
        "sliding,QS,c,1,,,,,,2% @ 78% LR; 30% @ 6% LR,none,40%\n"
    )
    layer = {"lines": "a", "terms": "6 xs 2", "rate_on_income": 0.02, "minimum_premium": 5, "share": 0.9}
    stated = {
        "risks": layer | {"basis": "risk", "event_limit": 9},
        "cat": layer | {"terms": "20 xs 4", "order": 2, "rate_on_income": 0.03, "minimum_premium": 1, "share": 1},
        "flat": {"lines": "b", "terms": "quota share", "share": 0.3, "commission": 0.25},
        "sliding": {"lines": "c", "terms": "quota share", "share": 0.4, "commission": [[0.06, 0.3], [0.78, 0.02]]},
    }
    stated["flat"]["adjustment"] = "0.2 * pos(premium - commission - cover)"
    lines = {line: {"income": 100} for line in "abc"}
    read, written = (
        lp.ProgrammeModel(TABLE.keys, lines=lines, treaties=each) for each in (tmp_path / "quotes.csv", stated)
    )
    assert read.solve().to_dict() == written.solve().to_dict()


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (
            "Limit per risk,Risk retention,Occ. limit\nxl,1,6,2,9",
            {"basis": "risk", "terms": "6 xs 2", "event_limit": 9},
        ),
        ("Occurrence limit,Retention\nxl,1,6,2", {"terms": "6 xs 2"}),
        ("Terms,Line step\nxl,1,6 xs 2,5%", {"terms": "6 xs 2", "share_step": "5%"}),
        (
            'Terms,Commission\nxl,1,QS,"[[0.6, 0.3], [0.8, 0.2]]"',
            {"terms": "QS", "commission": [[0.6, 0.3], [0.8, 0.2]]},
        ),
        ("Limit,Retention,Round to\nxl,1,0-2k,5 to 20,5", {"limit": [0, 2000], "attachment": [5, 20], "round_to": 5}),
        ("Limit,Retention,Above\nlow,1,5,5,\nxl,1,10,,low", {"limit": 10, "above": "low"}),
    ],
)
def test_headers_of_risks_steps_and_chosen_terms(tmp_path, text, keys):
    assert model_of(tmp_path, f"Layer,Premium,{text}\n").keys["treaties"].treaties["xl"] == keys | {"price": 1}


def test_a_deposit_alone_is_no_minimum_premium(tmp_path):
    (tmp_path / "quotes.csv").write_text("Layer,LOB,Terms,Rate on GNPI,Deposit premium,Share\nxl,a,5 xs 5,2%,9,1\n")
    result = lp.ProgrammeModel(TABLE.keys, lines={"a": {"income": 100}}, treaties=tmp_path / "quotes.csv").solve()
    assert result.values["premium"] == 2 and "deposit premium is passed over" in result.warnings[0]
