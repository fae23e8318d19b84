"""Treaties in force, against figures by hand and a ledger that goes claim by claim."""

import numpy as np
import pandas as pd
import pytest

import lpdesign as lp
from tests import plain_programmes, programme_catalogue
from tests.plain_programmes import LINES, Table, claim_by_claim, random_quote


def valued(years, **treaties):
    rows = [(year, loss) for year, losses in enumerate(years) for loss in losses]
    loss = {"file": pd.DataFrame(rows, columns=["year", "loss"]), "column": "loss", "period": "year"}
    in_force = {name: {"share": 1, "price": 10} | keys for name, keys in treaties.items()}
    return lp.ProgrammeModel(loss | {"periods": len(years)}, treaties=in_force).solve()


@pytest.mark.parametrize(("more", "recoveries"), [({}, [42.5, 30]), ({"reinstatements": [0]}, [30, 30])])
def test_two_layers_by_hand(more, recoveries):
    result = valued([(70, 90, 45), (10,)], low={"terms": "30 xs 20"} | more, high={"terms": "50 xs 50"} | more)
    assert [each["expected_recovery"] for each in result.treaties.values()] == pytest.approx(recoveries)
    assert (result.status, result.objective, result.bound) == ("optimal", None, None)


def test_a_paid_reinstatement_by_hand():
    (layer,) = valued([(12, 9, 20), (3,)], xl={"terms": "5 xs 5", "reinstatements": [1]}).treaties.values()
    assert (layer["expected_recovery"], layer["expected_reinstatement_premium"]) == pytest.approx((5, 5))
    assert layer["layers"][0] == pytest.approx(
        {"attachment": 5, "limit": 5, "share": 1, "expected_loss": 5, "premium": 10, "rate_on_line": 2}
        | {"attach_probability": 0.5, "exhaust_probability": 0.5, "years": 1, "occurrences": 3}
    )


def test_annual_terms_inure_in_proportion_to_the_losses_in_the_layer():
    # The first pays 6 of the 4 + 8 in its layer, which leaves 12 and 14.
    result = valued(
        [(14, 18), (0.5,)], first={"terms": "10 xs 10", "annual_limit": 6}, then={"terms": "9 xs 13", "order": 2}
    )
    assert result.years()["then.cover"].tolist() == pytest.approx([1, 0])


@pytest.mark.parametrize("seed", range(30))
def test_random_orders_agree_with_a_ledger_that_goes_claim_by_claim(seed):
    """Per line a quota share, then a layer; then a layer on whole occurrences or on the year."""
    random = np.random.default_rng(seed)
    table = Table(random, shared=True)
    unit, quota, treaties = table.unit, random.uniform(0, 0.6, 3), {}
    basis = random.choice(["occurrence", "year"])
    quotes = [random_quote(random, unit) for _ in LINES] + [random_quote(random, unit, basis)]
    if basis == "occurrence":  # what annual terms leave of each occurrence is a convention, and has its own test
        for keys, terms in quotes[:3]:
            for key in ("reinstatements", "annual_deductible", "annual_limit"):
                keys.pop(key, None), terms.pop(key, None)
    shares = random.uniform(0.2, 1, 4)
    for position, line in enumerate(LINES):
        treaties[f"quota_{line}"] = {"lines": line, "terms": "quota share", "price": unit, "share": quota[position]}
        treaties[f"xl_{line}"] = quotes[position][0] | {"lines": line, "order": 2, "share": shares[position]}
    treaties["top"] = quotes[3][0] | {"order": 3, "share": shares[3]}

    nets = []
    for year in range(table.years):
        left, charged = {}, 0.0
        for position, line in enumerate(LINES):
            own = {
                event: loss * (1 - quota[position]) for at, event, of, loss in table.rows if (at, of) == (year, line)
            }
            so_far = [claim_by_claim(list(own.values())[:count], quotes[position][1]) for count in range(len(own) + 1)]
            for (event, loss), paid in zip(own.items(), np.diff([each[0] for each in so_far]), strict=True):
                left[event] = left.get(event, 0.0) + loss - shares[position] * paid
            charged += shares[position] * so_far[-1][1]
        paid, charge = claim_by_claim(left.values() if basis == "occurrence" else [sum(left.values())], quotes[3][1])
        premium = quota.sum() + shares @ [terms["price"] for _, terms in quotes]
        nets.append(sum(left.values()) - shares[3] * (paid - charge) + charged + premium)

    years = lp.ProgrammeModel(table.keys, treaties=treaties).solve().years()
    found = [nets[-1] if year == "no loss" else nets[int(year)] for year in years["year"]]
    assert years["net"].tolist() == pytest.approx(unit * np.array(found), rel=1e-10)
    assert years["weight"] @ years["net"] == pytest.approx(unit * table.weights @ nets, rel=1e-10)


def test_a_rate_on_line_is_integrated_over_the_layer():
    curve = "0.5 * rate + 0.25 * chance + loss / 100"
    frame = pd.DataFrame({"year": [1, 1, 2], "loss": [12.0, 16.0, 30.0]})
    loss = {"file": frame, "column": "loss", "period": "year", "periods": 4}
    model = lp.ProgrammeModel(loss, treaties={"xl": {"terms": "10 xs 10", "share": 1, "rate_on_line": curve}})
    rates, chances = 2 * 0.75 + 4 * 0.5 + 4 * 0.25, 6 * 0.5 + 4 * 0.25
    assert model.solve().values["premium"] == pytest.approx(0.5 * rates + 0.25 * chances + 1.5)


def test_three_orders_on_a_public_table(data):
    result = programme_catalogue.model("inuring", data).solve()
    recoveries = [495.164125, 129.548125, 170.1233, 256.1148, 22.4375, 97.5525075]
    assert [each["expected_recovery"] for each in result.treaties.values()] == pytest.approx(recoveries, rel=1e-9)
    charges = [each["expected_reinstatement_premium"] for each in result.treaties.values()]
    assert charges == pytest.approx([0, 19.139465625, 5.103699, 0, 0, 0], rel=1e-9)
    net = result.figures["net"]
    found = (result.values["premium"], net["mean"], net["std"], net["value_at_risk"]["0.995"])
    assert found == pytest.approx((2330, 5833.133807125, 3625.1560168981355, 18363.7), rel=1e-9)
    by_year = result.years().set_index("year")["net"]
    assert by_year[[87, 531, 1018, 442, 967]].tolist() == pytest.approx(
        [62102.5, 58820.75, 18966.325, 18188.8, 10583.25], rel=1e-9
    )


def test_the_curves_are_those_of_oasis(data):
    treaties = {"xl": {"terms": "1m xs 1m", "price": 1, "share": 0}}
    figures = lp.ProgrammeModel({"file": data / "piwind_ord_splt.csv"}, treaties=treaties).solve().figures["gross"]
    published = pd.read_csv(data / "piwind_ord_ept.csv").query("EPCalc == 2").set_index(["EPType", "ReturnPeriod"])
    for curve, kind in (("oep", 1), ("aep", 3)):
        for period, value in figures[curve].items():
            assert value == pytest.approx(published["Loss"][kind, float(period)], rel=1e-6, abs=1e-6)


def test_the_plain_ledger_erodes_its_terms_in_order():
    terms = {"attachment": 5, "limit": 5, "price": 2, "reinstatements": [1], "annual_deductible": 3}
    assert plain_programmes.claim_by_claim([12, 9, 20], terms) == (10, 2)
