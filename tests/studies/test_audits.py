"""Every true one-period claim spoiled in five ways, and each verdict."""

import re

import numpy as np
import pytest
from scipy import optimize

import lpdesign as lp
from lpdesign.studies.appraisal import Appraisal, as_contract
from tests.conftest import PAPERS, one_in


def with_claim(model, cover, values, **keys):
    """The model with its claim's unknowns fixed at the values."""
    unknowns = {name: {"between": [value, value]} for name, value in values.items()}
    return lp.Model(**model.keys | {"claim": {"cover": cover, "unknowns": unknowns} | keys})


TRUE_CLAIMS = [
    f"{folder}/{path.stem}"
    for folder in ("classical", "golubin_gridin_2010")
    for path in sorted((PAPERS / folder).glob("*.toml"))
]


@pytest.mark.parametrize("name", one_in(6, TRUE_CLAIMS))
def test_a_spoiled_claim_is_not_confirmed(name):
    model = lp.load(PAPERS / f"{name}.toml")
    true = lp.audit(model)
    cover, values, best = model.keys["claim"]["cover"], true.claimed["unknowns"], true.claimed["objective"]

    def verdict(text, **keys):
        return lp.audit(with_claim(model, text, values, **keys)).verdict

    def valued(text):
        return Appraisal(model, as_contract(model.scope_with(tuple(values)).formula(text), model.loss, values), values)

    digits = f"{abs(best):.6e}"
    at = next(k for k in range(2, 7) if digits[k] != digits[k + 1]) if digits[2:8] != "000000" else None
    if at is not None:
        swapped = "-" * (best < 0) + digits[:at] + digits[at + 1] + digits[at] + digits[at + 2 :]
        assert verdict(cover, printed={"objective": swapped}) == "misstated"
    assert verdict(f"{cover} + pos(loss - 1e6)  * 2") == "infeasible"
    # Another family: part of the way to a contract that is admissible and worse.
    rivals = ["0.3 * loss", "0.5 * pos(loss - 100)", "loss", "0.7 * loss", "0.25 * loss", "0.1 * loss"]
    rival = next(
        each
        for each in rivals
        if not valued(each).breaches and model.sign * (valued(each).objective - best) > 1e-4 * abs(best)
    )

    def mixed(share):
        return f"{1 - share} * ({cover}) + {share} * ({rival})"

    share = optimize.brentq(lambda share: model.sign * (valued(mixed(share)).objective - best) / abs(best) - 5e-6, 0, 1)
    assert (verdict(rival), verdict(mixed(share)), verdict(mixed(share), tolerance=1e-5)) == (
        "beaten",
        "beaten",
        "confirmed",
    )


BORCH = {
    "loss": "exponential(10)",
    "minimize": "variance(retained)",
    "subject_to": ["mean(cover) <= 2.5", "cover <= 1e4"],
}


@pytest.mark.parametrize(
    ("claim", "verdict", "reason"),
    [
        ({"cover": "layer(loss, 1e4, 10 * log(4))"}, "confirmed", "tolerance of 1e-06"),
        ({"cover": "layer(loss, 1e4, 10 * log(4) + 1.9e-5)"}, "beaten", "better contract"),
        ({"cover": "layer(loss, 1e4, 10 * log(4 / 1.005))"}, "infeasible", "by 0.0125"),
        ({"cover": "pos(loss - 10 * log(4))"}, "infeasible", "cover <= 1e4"),
        ({"cover": "a * min(loss, 1e4)", "unknowns": {"a": {"between": [0, 1]}}}, "beaten", "better contract"),
        ({"cover": "layer(loss, 1e4, 10 * log(4))", "tolerance": 1e-15}, "undecided", "only to"),
        (
            {
                "cover": "pos(loss - d)",
                "assumes": ["mean(loss) > 10"],
                "unknowns": {"d": {"between": [0, 1], "such_that": "d == 5"}},
            },
            "inapplicable",
            "mean.loss. > 10",
        ),
    ],
)
def test_verdicts(claim, verdict, reason):
    audit = lp.audit(lp.Model(**BORCH, claim=claim))
    assert (audit.verdict, audit.optimum.objective) == (verdict, pytest.approx(75 - 50 * np.log(4) + 18.75))
    assert re.search(reason, audit.reason)


def test_contracts_that_tie_are_confirmed_with_a_remark():
    audit = lp.audit(
        lp.Model(
            "exponential(10)",
            minimize="mean(retained)",
            subject_to="mean(cover) <= 2",
            claim={
                "cover": "where(loss > 1, min(loss, k), 0)",
                "unknowns": {"k": {"between": [1, 9], "such_that": "mean(cover) == 2"}},
            },
        )
    )
    assert (audit.verdict, "not unique" in audit.remarks[0]) == ("confirmed", True)


def test_a_policy_outside_its_range_is_infeasible():
    model = lp.load(PAPERS / "ragulina_2014" / "theorem_8.toml")
    assert lp.audit(lp.DynamicModel(**model.keys | {"claim": {"control": "surplus / 100"}})).verdict == "infeasible"


@pytest.mark.parametrize(
    ("law", "limit", "cover", "by", "at_loss", "keeps_growing"),
    [
        ("exponential(10)", "cover <= 2", "layer(loss, 20, 4)", 18, 24, False),
        ("exponential(10)", "cover <= 2", "where(loss < 30, loss, 0)", 28, 30, False),
        ("exponential(10)", "cover <= loss / 2", "min(loss, 8)", 4, 8, False),
        ("uniform(0, 50)", "cover <= 2", "pos(loss - 4)", 44, 50, False),
        ("discrete([1, 9, 40], [0.5, 0.4, 0.1])", "cover <= 2 and retained <= 0.1", "0.9 * loss", 34, 40, False),
        ("exponential(10)", "cover <= 2", "pos(loss - 4)", None, None, True),
    ],
)
def test_a_breach_is_given_where_it_is_largest(law, limit, cover, by, at_loss, keeps_growing):
    model = lp.Model(law, minimize="variance(retained)", subject_to=limit, claim={"cover": cover})
    (breach,) = Appraisal(model, as_contract(model.scope.formula(cover), model.loss, {})).breaches
    assert breach.keeps_growing == keeps_growing == ("ever more" in str(breach))
    if keeps_growing:
        assert breach.by == pytest.approx(breach.at_loss - 6)
    else:
        assert (breach.by, breach.at_loss) == pytest.approx((by, at_loss), rel=1e-5)
