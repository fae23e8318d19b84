"""A claim with free unknowns is refuted if its whole family loses, and never if it holds the optimum."""

import itertools
import os

import numpy as np
import pytest
from scipy import stats

import lpdesign as lp
from lpdesign.contracts.families import Merit
from lpdesign.studies.audit_one_period import claimed_contract
from lpdesign.studies.claims import Claim
from lpdesign.studies.defence import Challenger, Members
from lpdesign.studies.matching import Match
from lpdesign.studies.verdicts import Evidence, decide
from tests.conftest import PAPERS, one_in

DRAWS = int(os.environ.get("LPDESIGN_DRAWS", 4))
BORCH = {"minimize": "variance(retained)", "subject_to": "mean(cover) <= 2.5"}

# Ways to write a contract of each name. An unknown in capitals is an amount, and any other is a share.
LAYERS = ["min(pos(loss - D), M)", "pos(loss - D) - pos(loss - D - M)", "s * layer(loss, M, D)"]
LAYERS += ["pos(min(loss, U) - D)", "pos(min(loss, U) - s * U)"]
CHANGES = ["s * pos(loss - D)", "pos(s * loss - D)", "s * min(loss, D) + r * pos(loss - D)"]
FAMILIES = {
    "none": LAYERS + CHANGES,
    "full cover": CHANGES,
    "quota share": CHANGES,
    "stop loss": [*CHANGES, "max(s * loss, loss - D)", "pos(loss - D) + s * min(loss, M)"],
    "change loss": CHANGES,
    "layer": ["s * layer(loss, M, D)", *LAYERS],
    "policy limit": LAYERS,
    "truncated stop loss": ["where(loss <= U, pos(loss - D), 0)", "where(loss < D + M, s * pos(loss - D), 0)"],
    "limit with deductible": ["max(min(loss, M), loss - D)", "min(loss, M) + s * pos(loss - U)"],
}


def random_law(rng, scale):
    if rng.random() < 0.45:
        count = rng.integers(3, 9)
        amounts = np.append(0, np.cumsum(rng.integers(1, 20, count - 1)) * scale / 10)
        return f"discrete({amounts.tolist()}, {np.sort(rng.dirichlet(np.ones(count)))[::-1].tolist()})"
    cv = round(rng.uniform(0.5, 2), 2)
    smooth = [f"lognormal(mean={scale}, cv={cv})", f"gamma(mean={scale}, cv={cv})", f"exponential({scale})"]
    return str(rng.choice([*smooth, f"uniform(0, {2 * scale})", f"pareto(shape={3 + cv}, scale={3 * scale})"]))


def random_model(rng):
    scale = float(rng.choice([0.1, 10, 10, 5000]))
    level, price = rng.choice([0.9, 0.95, 0.99]), f"{rng.uniform(1.1, 2.5):.2f} * mean(cover)"
    budget = f"{price} <= {rng.uniform(0.1, 0.6) * scale:.3g}"
    cap, fair = f"cover <= {rng.uniform(0.5, 3) * scale:.3g}", "no_moral_hazard()"
    kinds = [
        (f"value_at_risk(retained, {level})", [fair, budget]),
        (f"value_at_risk(retained, {level}) + {price}", [fair]),
        (f"value_at_risk(retained, {level}) + {price}", []),
        (f"tvar(retained, {level}) + {price}", [fair, cap]),
        (f"tvar(retained, {level})", [fair, budget]),
        ("variance(retained)", [budget]),
        ("variance(retained)", [budget.replace("<=", "=="), cap]),
        ("variance(retained)", [f"mean(cover) + {0.2 / scale} * variance(cover) <= {0.3 * scale}"]),
        (f"mean(exp({rng.uniform(0.05, 0.3) / scale:.3g} * (retained + {price})))", [f"retained <= {8 * scale}"]),
        (f"wang(retained, {rng.uniform(0.3, 1):.2f}) + {price}", [fair]),
        (f"tvar(retained, {level}) + proportional_hazard(cover, {rng.uniform(1.2, 2):.2f})", [fair]),
        (f"t + mean(pos(retained - t)) / {1 - level:.2f} + {price}", []),
        (f"t + {price}", ["retained <= t"]),
    ]
    objective, constraints = kinds[rng.integers(len(kinds))]
    choose = {"choose": {"t": [0, 100 * scale]}} if objective.startswith("t +") else {}
    return lp.Model(random_law(rng, scale), minimize=objective, subject_to=constraints, **choose), scale


def families_of(contract, loss):
    """The formulas that can give the contract on every loss that occurs."""
    formulas = FAMILIES.get(contract.name, [])
    if contract.name == "stop loss" and np.isfinite(loss.top):
        formulas = formulas + LAYERS
    is_in_part = np.any((contract.slopes > 0) & (contract.slopes < 1))
    return [each for each in formulas if each.startswith("s *") or not is_in_part or each in CHANGES]


def true_claim(seed):
    """A random model whose claim is a family that holds the model's own optimum."""
    rng = np.random.default_rng(seed)
    while True:
        model, scale = random_model(rng)
        try:
            contract = model.solve().contract
        except lp.LpDesignError:
            continue
        if formulas := families_of(contract, model.loss):
            break
    cover = str(rng.choice(formulas))
    reach = max(scale, *contract.breakpoints, model.loss.top if np.isfinite(model.loss.top) else 0)
    names = [name for name in "DMUsr" if name in cover.replace("(", " ").replace(")", " ").replace(",", " ").split()]
    unknowns = {name: {"between": [0, reach * 10 ** rng.uniform(0.3, 3) if name.isupper() else 1]} for name in names}
    return lp.Model(**model.keys | {"claim": {"cover": cover, "unknowns": unknowns}})


@pytest.mark.parametrize("seed", range(DRAWS))
def test_the_family_of_the_optimum_is_never_refuted(seed):
    audit = lp.audit(true_claim(seed))
    assert audit.verdict in ("confirmed", "undecided"), audit.reason
    if audit.optimum.status == "optimal" and audit.optimum.bound_for == "distribution":
        assert audit.verdict == "confirmed", audit.reason


def claim_of(cover, **ranges):
    return {"cover": cover, "unknowns": {name: {"between": ends} for name, ends in ranges.items()}}


def test_a_layer_is_found_where_the_objective_is_flat_all_around_it():
    """The budget buys a mean payment of 2 / 2.27, and a layer below 35 pays in full with chance 0.2."""
    model = lp.Model(
        "discrete([0, 15, 35, 54], [0.5, 0.3, 0.17, 0.03])",
        minimize="value_at_risk(retained, 0.95)",
        subject_to=["no_moral_hazard()", "2.27 * mean(cover) <= 2"],
        claim=claim_of("min(pos(loss - d), m)", d=[0, 100], m=[0, 200]),
    )
    audit = lp.audit(model)
    assert (audit.verdict, audit.claimed["objective"]) == ("confirmed", pytest.approx(35 - 2 / 2.27 / 0.2))
    assert claimed_contract(model, audit.claim, audit.optimum).objective == audit.claimed["objective"]


def test_a_member_is_found_that_matches_the_optimum_only_on_the_atoms():
    """The whole budget goes on the loss of 35, which has a chance of 0.17."""
    model = lp.Model(
        "discrete([0, 15, 35, 54], [0.5, 0.3, 0.17, 0.03])",
        minimize="value_at_risk(retained, 0.95)",
        subject_to="2.27 * mean(cover) <= 2",
        claim=claim_of("where(loss < u, pos(loss - d), 0)", u=[0, 1e4], d=[0, 1e4]),
    )
    audit = lp.audit(model)
    assert (audit.verdict, audit.claimed["objective"]) == ("confirmed", pytest.approx(35 - 2 / 2.27 / 0.17))


def test_a_chosen_scalar_is_searched_with_the_unknowns():
    """The threshold and the retention are both the loss that is exceeded with chance 1 / 1.3."""
    model = lp.Model(
        "lognormal(mean=10, cv=1.92)",
        minimize="t + mean(pos(retained - t)) / 0.05 + 1.3 * mean(cover)",
        choose={"t": [0, 100]},
        claim=claim_of("pos(loss - d)", d=[0, 100]),
    )
    audit, spread = lp.audit(model), np.log1p(1.92**2) ** 0.5
    retention = stats.lognorm(spread, scale=10 * np.exp(-(spread**2) / 2)).isf(1 / 1.3)
    assert audit.verdict == "confirmed"
    assert audit.claimed["unknowns"] == pytest.approx({"d": retention, "t": retention}, rel=1e-3)


def test_a_root_that_the_scan_misses_is_found():
    """Of the three roots, the two at 10 log 4 and just above it lie between two points of the scan."""
    equation = "(d - 50) * (d - 10 * log(4)) * (d - 13.9) == 0"
    claim = {"cover": "pos(loss - d)", "unknowns": {"d": {"between": [0, 1000], "such_that": equation}}}
    audit = lp.audit(lp.Model("exponential(10)", **BORCH, claim=claim))
    assert (audit.verdict, audit.claimed["unknowns"]["d"]) == ("confirmed", pytest.approx(10 * np.log(4)))


TVAR = {"minimize": "tvar(retained, 0.95) + 1.3 * mean(cover)", "subject_to": "no_moral_hazard()"}
VAR = {"minimize": "value_at_risk(retained, 0.95) + 1.3 * mean(cover)"}
ARROW = {"minimize": "mean(exp(0.05 * (retained + 1.2 * mean(cover))))"}
THRESHOLD = {"minimize": "t + mean(pos(retained - t)) / 0.05 + 1.3 * mean(cover)", "choose": {"t": [0, 100]}}
CHARGED = {"minimize": "variance(retained)", "subject_to": "mean(cover) + 0.05 * variance(cover) <= 3"}
ATOMS = "discrete([0, 5, 15, 35, 54], [0.4, 0.2, 0.2, 0.17, 0.03])"
WIDE, SHARE = [0, 1000], [0, 1]
FALSE_FAMILIES = [
    ("exponential(10)", TVAR, claim_of("s * loss", s=SHARE)),
    ("exponential(10)", BORCH, claim_of("s * loss", s=SHARE)),
    ("exponential(10)", BORCH, claim_of("s * min(loss, m)", s=SHARE, m=WIDE)),
    ("gamma(mean=10, cv=1.5)", BORCH, claim_of("where(loss > d, s * loss, 0)", s=SHARE, d=WIDE)),
    ("exponential(10)", BORCH, claim_of("s * layer(loss, m, d)", s=SHARE, d=WIDE, m=[0, 30])),
    ("exponential(10)", BORCH, claim_of("pos(loss - d)", d=[14, 1000])),
    (ATOMS, BORCH, claim_of("min(s * loss, m)", s=SHARE, m=WIDE)),
    (ATOMS, BORCH | {"subject_to": "mean(cover) == 5"}, claim_of("s * min(loss, m)", s=SHARE, m=WIDE)),
    ("lognormal(mean=10, cv=2)", TVAR, claim_of("s * pos(loss - d)", s=[0, 0.9], d=WIDE)),
    (
        "lognormal(mean=10, cv=1)",
        VAR | {"subject_to": "no_moral_hazard()"},
        claim_of("s * pos(loss - d)", s=SHARE, d=WIDE),
    ),
    ("exponential(10)", VAR, claim_of("layer(loss, m, d)", d=WIDE, m=WIDE)),
    ("exponential(10)", ARROW, claim_of("s * loss + r * min(loss, m)", s=SHARE, r=SHARE, m=WIDE)),
    ("lognormal(mean=10, cv=1.92)", THRESHOLD, claim_of("s * loss", s=SHARE)),
    ("gamma(mean=10, cv=1.5)", CHARGED, claim_of("pos(loss - d)", d=WIDE)),
]


@pytest.mark.parametrize("case", one_in(len(FALSE_FAMILIES), FALSE_FAMILIES))
def test_a_false_family_is_beaten_by_a_search(case):
    law, keys, claim = case
    audit = lp.audit(lp.Model(law, **keys, claim=claim))
    assert (audit.verdict, "rests on a search over" in audit.reason) == ("beaten", True), audit.reason


def test_a_claim_with_no_free_unknown_is_beaten_by_arithmetic():
    claim = {"cover": "s * loss", "unknowns": {"s": {"between": SHARE, "such_that": "mean(cover) == 2.5"}}}
    audit = lp.audit(lp.Model("exponential(10)", **BORCH, claim=claim))
    assert (audit.verdict, "rests on arithmetic" in audit.reason) == ("beaten", True)


def test_a_family_with_no_admissible_member_is_infeasible_by_a_search():
    """The nearest is the highest retention, which pays 10 / e on average."""
    audit = lp.audit(lp.Model("exponential(10)", **BORCH, claim=claim_of("pos(loss - d)", d=[0, 10])))
    assert (audit.verdict, "rests on a search over d" in audit.reason) == ("infeasible", True)
    assert audit.breaches[0].by == pytest.approx(10 / np.e - 2.5)


@pytest.mark.parametrize(("is_exact", "verdict"), [(False, "beaten"), (True, "undecided")])
def test_a_family_that_holds_the_better_contract_is_not_shown_to_lose(is_exact, verdict):
    """Every member that is tried costs twice what the rival does."""
    claim = Claim(lp.Model("exponential(10)", **BORCH, claim=claim_of("s * loss", s=SHARE)), ["cover"])
    rival = Challenger(cost=1, size=1, noise=0, nearest=lambda values: Match(values, is_exact))
    defence = Members(claim, lambda _: Merit(2.0), valuation=None).defence(rival)
    assert decide(claim, [], [], Evidence(behind_best=1.0), [], defence.all_lose)[0] == verdict


def test_searches_that_never_agree_show_nothing():
    """The cost falls by a tenth at every trial, so each search ends lower than the one before."""
    claim = Claim(lp.Model("exponential(10)", **BORCH, claim=claim_of("s * loss", s=SHARE)), ["cover"])
    rival = Challenger(cost=1, size=1, noise=0, nearest=lambda values: Match(values, False))
    costs = (2 + 1e100 * 0.9**count for count in itertools.count())
    assert not Members(claim, lambda _: Merit(next(costs)), valuation=None).defence(rival).all_lose


def with_unknowns(path, ranges, **formulas):
    model = lp.load(PAPERS / path)
    unknowns = {name: {"between": ends} for name, ends in ranges.items()}
    return type(model)(**model.keys | {"claim": formulas | {"unknowns": unknowns}})


@pytest.mark.parametrize("case", one_in(2, [("layer(loss, m, d)", "confirmed"), ("0 * (m + d)", "beaten")]))
def test_a_joint_family_is_judged_by_the_same_rule(case):
    treaty, verdict = case
    ranges = {"b": [0, 500], "d": [0, 5000], "m": [0, 5000]}
    pair = {"insurance": "max(min(loss, b), loss - q)", "reinsurance": treaty}
    audit = lp.audit(with_unknowns("golubin_2016/false_table_1.toml", ranges, **pair))
    assert (audit.verdict, "rests on a search" in audit.reason) == (verdict, verdict == "beaten"), audit.reason


@pytest.mark.slow
@pytest.mark.parametrize(("highest", "verdict"), [(50, "confirmed"), (0.5, "beaten")])
def test_a_dynamic_family_is_judged_by_the_same_rule(highest, verdict):
    """The best share is 2 (1 - 0.5 / 0.7) = 4 / 7. Any above 1 is out of range."""
    audit = lp.audit(with_unknowns("schmidli_2001/diffusion.toml", {"s": [0, highest]}, control="s"))
    assert (audit.verdict, "rests on a search" in audit.reason) == (verdict, verdict == "beaten"), audit.reason
    assert audit.claimed["unknowns"]["s"] == pytest.approx(min(4 / 7, highest), rel=1e-3)
