"""Treaties from brokers' sheets, and OED ReinsInfo both ways."""

import numpy as np
import pandas as pd
import pytest

import lpdesign as lp
from lpdesign.contracts.treaties import Quote
from tests.plain_programmes import LINES, Table, random_quote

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


def test_oed_with_decimal_commas(tmp_path):
    model = model_of(tmp_path, f"{OED},OccLimit\n".replace(",", ";") + "1;AA1;0,8;EUR;1;CXL;500.000\n")
    assert model.treaties[0].quote == Quote(0, 500_000, share=(0.8, 0.8))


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
        (f"{OED},OccLimit\n1,AA1,1,USD,1,CXL,500.000\n".replace(",", ";"), "'500.000' here is ambiguous"),
        (f"{OED}\n1,AA1,1,USD,1,SS\n", "ReinsType SS is not applied"),
        (f"{OED},RiskLimit\n1,AA1,1,USD,1,CXL,5\n", "RiskLimit is 5"),
        (f"{OED},OccFranchiseDed\n1,AA1,1,USD,1,CXL,5\n", "OccFranchiseDed is 5"),
        (f"{OED}\n1,AA1,0.1,USD,1,QS\n2,AA1,0.1,EUR,1,QS\n", "ReinsCurrency differs"),
        (f"{OED}\n1,WW1,0.1,USD,1,QS\n2,QQ1,0.1,USD,1,QS\n", "ReinsPeril differs"),
        (f"{OED}\n1,AA1,80,USD,1,QS\n", "PlacedPercent must be a share from 0 to 1"),
    ],
)
def test_what_is_not_applied_or_not_certain_is_refused(tmp_path, text, message):
    with pytest.raises(lp.InputError, match=message):
        model_of(tmp_path, text)


def test_oed_terms_apply_in_their_order(tmp_path):
    header = f"{OED},CededPercent,OccAttachment,OccLimit,AggAttachment,AggLimit,RiskLimit"
    result = model_of(tmp_path, f"{header}\n1,AA1,0.8,USD,1,CXL,0.5,2,3,1,4,0\n").solve()
    year, amounts = TABLE.amounts(LINES)
    recovered = 0.8 * np.clip(TABLE.annual(year, np.clip(0.5 * amounts - 2, 0, 3)) - 1, 0, 4)
    assert result.figures["ceded"]["mean"] == pytest.approx(TABLE.weights @ recovered)
    assert "no premium is counted" in result.warnings[0]


@pytest.mark.parametrize("seed", range(10))
def test_an_oed_file_reads_back_to_the_same_figures(tmp_path, seed):
    random = np.random.default_rng(seed)
    treaties = {line: random_quote(random, 1)[0] | {"lines": line, "share": random.uniform()} for line in LINES}
    treaties["xl"] = {"lines": ["a", "b"], "order": 2, "price": "1.3 * mean(cover)"}
    treaties["top"] = random_quote(random, 1, "year")[0] | {"lines": "c", "order": 3, "share": 0.9}
    result = lp.ProgrammeModel(
        TABLE.keys, treaties=treaties, minimize="tvar(net, 0.8)", subject_to="xl.premium <= 2"
    ).solve()
    again = lp.ProgrammeModel(TABLE.keys, treaties=lp.report(result.oed(), tmp_path / "ri_info.csv")).solve()
    assert again.years()["net"].tolist() == pytest.approx(result.years()["net"].tolist(), rel=1e-9)


def test_the_command_writes_oed(run, tmp_path):
    (tmp_path / "m.toml").write_text(
        f'{SIMULATED}[treaties.xl]\nterms = "80% po 6 xs 4"\nprice = 2\nreinstatements = [0, 1]\n'
    )
    assert run("solve", "m.toml", "--oed")[0] == 2
    assert run("solve", "m.toml", "--report", "ri.csv", "--oed")[0] == 0
    row = pd.read_csv(tmp_path / "ri.csv").iloc[0]
    fields = ["ReinsType", "OccLimit", "OccAttachment", "PlacedPercent", "Reinstatement", "ReinstatementCharge"]
    assert row[fields].tolist() == ["CXL", 6, 4, 0.8, 2, "0;1"]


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
