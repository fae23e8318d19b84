"""Every method against problems whose answers are known independently."""

import numpy as np
import pytest
from scipy import optimize, stats

import lpdesign as lp
from lpdesign.contracts.formula import FormulaContract
from lpdesign.formulas.scope import Scope
from tests.catalogue import CONVEX, NO_HAZARD, NON_CONVEX
from tests.conftest import one_in


def expected_contract(case, loss):
    return FormulaContract(Scope(case.figures).formula(case.contract), loss).exact


@pytest.mark.parametrize("case", CONVEX, ids=lambda case: case.name)
def test_convex(case):
    result = case.model().solve()
    true, far = expected_contract(case, result.model.loss), result.model.loss.quantile(1 - 1e-9)
    assert (result.status, result.bound_for, result.bound_kind) == ("optimal", "distribution", "proven")
    assert result.objective == pytest.approx(case.figures["objective"], rel=1e-9)
    assert result.contract.starts == pytest.approx(true.starts, rel=1e-5)
    assert result.contract(far) == pytest.approx(true(far), rel=1e-5)


@pytest.mark.parametrize("case", one_in(2, NON_CONVEX), ids=lambda case: case.name)
def test_non_convex(case):
    result = case.model().solve()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(case.figures["objective"], rel=1e-6, abs=1e-12)
    if case.contract:
        true, near = expected_contract(case, result.model.loss), 1e-4 * result.model.loss.mean
        assert result.contract.starts == pytest.approx(true.starts, abs=near)
        assert result.contract.jumps == pytest.approx(true.jumps, abs=near)


def pareto_at(chance):
    """For S(x) = (20 / (20 + x))**3, whose stop-loss transform is 10 * S**(2 / 3)."""
    return 20 * chance ** (-1 / 3) - 20


def sure_limit():
    """Theorem 2 of Golubin and Gridin with q = 8: the integral of the payment's excess over k balances the rest."""
    law = stats.lomax(3, scale=20)
    return optimize.brentq(
        lambda k: law.expect(lambda x: (paid := max(min(x, k), x - 8)) * (paid - 2 * k), epsabs=1e-12), 1, 50, xtol=1e-9
    )


@pytest.mark.parametrize(
    ("objective", "constraints", "breakpoints", "last_slope"),
    [
        ("mean(cover**2) / mean(cover)", ["mean(cover) >= 6"], lambda: [pareto_at(0.4**1.5)], 0),
        ("mean(cover**2) / mean(cover)", ["retained <= 8"], lambda: sure_limit() + np.array([0, 8]), 1),
        ("mean(cover**2) - 50 * mean(cover)", ["retained <= 8"], lambda: [25, 33], 1),
        ("variance(retained)", ["mean(cover) == 2.5"], lambda: [20], 1),
        ("entropic(retained, 0.1)", ["mean(cover) == 2.5"], lambda: [20], 1),
        ("variance(retained)", ["variance(cover) <= 75"], lambda: [], 0.5),
        (
            "value_at_risk(retained + 1.2 * mean(cover), 0.95)",
            [NO_HAZARD],
            lambda: [pareto_at(1 / 1.2), pareto_at(0.05)],
            0,
        ),
        ("tvar(retained + 1.2 * mean(cover), 0.95)", [], lambda: [pareto_at(1 / 1.2)], 1),
        (
            "tvar(retained, 0.95) + 1.1 * proportional_hazard(cover, 0.5)",
            [NO_HAZARD],
            lambda: [pareto_at(1.1**-2), pareto_at(0.055**2)],
            0,
        ),
    ],
)
def test_heavy_tail(objective, constraints, breakpoints, last_slope):
    result = lp.Model(lp.pareto(3, 20), minimize=objective, subject_to=constraints).solve()
    assert result.status == "optimal"
    assert result.contract.breakpoints == pytest.approx(breakpoints(), rel=1e-5)
    assert result.contract.slopes[-1] == pytest.approx(last_slope, abs=1e-7)


@pytest.mark.parametrize(
    ("loss", "law"), [("pareto(3, 20)", stats.lomax(3, scale=20)), ("gamma(2, 6)", stats.gamma(2, scale=6))]
)
@pytest.mark.parametrize(
    ("constraints", "cost", "budget"),
    [
        (["mean(cover) <= 0.5"], lambda y: y, 0.5),
        (["mean(cover**1.5) == 1.5"], lambda y: y**1.5, 1.5),
        (["esscher(cover, 0.05) == 1"], lambda y: (y - 1) * np.exp(0.05 * y) + 1, 1),
        (["mean(cover) + 0.3 * std(cover) <= 9", "mean(cover) <= 0.5"], lambda y: y, 0.5),
    ],
)
def test_ruin_on_other_laws(loss, law, constraints, cost, budget):
    end = optimize.brentq(lambda b: law.expect(lambda x: cost(x - 15), lb=15, ub=b) - budget, 16, 100)
    result = lp.Model(loss, minimize="prob(retained > 15)", subject_to=constraints).solve()
    assert (result.status, result.contract.name) == ("optimal", "truncated stop loss")
    assert result.objective == pytest.approx(law.sf(end), rel=1e-6)
    assert result.contract.breakpoints == pytest.approx([15, end], abs=1e-3)


@pytest.mark.parametrize("unit", [1e-6, 1e9])
@pytest.mark.parametrize(
    ("objective", "degree", "constraints"),
    [
        ("variance(retained)", 2, ["mean(cover) + 0.02 / u * variance(cover) <= 3 * u"]),
        ("tvar(retained, 0.99) + 1.3 * mean(cover)", 1, ["mean(cover) <= 0.3 * u", "cover <= 50 * u", NO_HAZARD]),
        ("entropic(retained, 0.05 / u) + 1.2 * mean(cover)", 1, []),
        ("prob(retained > 15 * u)", 0, ["mean(cover) <= u"]),
    ],
)
def test_money_only_scales(unit, objective, degree, constraints):
    plain, scaled = (
        lp.Model("lognormal(mean=10 * u, cv=2)", minimize=objective, subject_to=constraints, define={"u": u}).solve()
        for u in (1, unit)
    )
    assert scaled.status == "optimal"
    assert scaled.objective / unit**degree == pytest.approx(plain.objective, rel=1e-9)
    assert scaled.contract.starts / unit == pytest.approx(plain.contract.starts, rel=1e-5)


@pytest.mark.parametrize(
    ("file", "level", "loading", "budget", "limit", "tail", "variance"),
    [
        ("danish_fire", 0.99, 1.3, 0.4, 50, 33.836339388686, 15.988771676712359),
        ("secura_re", 0.95, 1.25, 1e5, 2e6, 4131835.591082659, 548449092446.69727),
        ("fremtpl2_sev", 0.995, 1.4, 300, 1e6, 106560.19782656606, 108006572.53770687),
        ("soa_medical_1991", 0.99, 1.3, 2000, 1e6, 342195.1328495408, 2345642552.3242435),
        ("us_hurricane_elt", 0.99, 1.5, 3e4, 5e6, 10583482.754497413, 2473624515785.6143),
        ("piwind_ylt", 0.98, 1.5, 3e4, 1.5e6, 2734123.456125, 277083843205.0547),
    ],
)
def test_public_claims(data, file, level, loading, budget, limit, tail, variance):
    loss = {"file": data / f"{file}.csv", "column": "loss"} | ({"weight": "rate"} if "elt" in file else {})
    premium = f"{loading} * mean(cover)"
    constraints = [f"{premium} <= {budget}", f"cover <= {limit}", NO_HAZARD]
    by_tail = lp.Model(loss, minimize=f"tvar(retained, {level}) + {premium}", subject_to=constraints).solve()
    by_variance = lp.Model(loss, minimize="variance(retained)", subject_to=constraints[0]).solve()
    assert (by_tail.objective, by_variance.objective) == pytest.approx((tail, variance), rel=1e-9)
    assert (by_tail.status, by_variance.status, by_variance.contract.name) == ("optimal", "optimal", "stop loss")
    assert len(by_tail.contract) <= 3
    assert all(int(each.method.split()[-2]) < 150 for each in (by_tail, by_variance))


def test_ruin_on_public_claims(data):
    loss = {"file": data / "danish_fire.csv", "column": "loss"}
    result = lp.Model(loss, minimize="prob(retained > 10)", subject_to="1.3 * mean(cover) <= 0.2").solve()
    assert (result.status, result.contract.name) == ("optimal", "truncated stop loss")
    assert result.objective == pytest.approx(32 / 2167, rel=1e-13)
