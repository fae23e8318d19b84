import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import lpdesign as lp
from lpdesign.formulas.scope import Scope
from lpdesign.problems.loss_table import LossTable
from lpdesign.reporting.document import Chart

AIM = {"minimize": "tvar(retained, 0.99) + 3 * mean(cover)", "subject_to": "no_moral_hazard()"}
SCIPY = {
    "exponential": (lambda mean: stats.expon(scale=mean), [40.0]),
    "gamma": (lambda shape, scale: stats.gamma(shape, scale=scale), [2.5, 3e6]),
    "lognormal": (lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)), [-3.0, 1.2]),
    "weibull": (lambda shape, scale: stats.weibull_min(shape, scale=scale), [0.7, 500.0]),
    "pareto": (lambda shape, scale: stats.lomax(shape, scale=scale), [2.5, 10.0]),
    "gpd": (lambda shape, scale: stats.genpareto(shape, scale=scale), [-0.2, 10.0]),
    "burr": (lambda shape1, shape2, scale: stats.burr12(shape2, shape1, scale=scale), [1.5, 2.0, 100.0]),
}
CLAIMS = stats.lomax(2.5, scale=10).rvs(400, random_state=1)


def keys_of(amounts, weights=None, **keys):
    if weights is None:
        return {"file": pd.DataFrame({"loss": amounts}), **keys}
    return {"file": pd.DataFrame({"loss": amounts, "w": weights}), "column": "loss", "weight": "w", **keys}


def loss_of(keys):
    return LossTable(keys).loss(Scope({}, ()))


def fit_of(*data, **keys):
    return loss_of(keys_of(*data, **keys)).reading.fit


@pytest.mark.parametrize("family", SCIPY)
def test_a_truncated_and_capped_fit_is_the_maximum_of_the_likelihood_that_scipy_gives(family):
    law, true = SCIPY[family]
    floor, cap = law(*true).ppf([0.1, 0.97])
    x = law(*true).rvs(1500, random_state=2)
    x = np.minimum(x[x >= floor], cap)

    def loglik(parameters):
        each = law(*parameters)
        return each.logpdf(x[x < cap]).sum() + np.sum(x == cap) * each.logsf(cap) - len(x) * each.logsf(floor)

    loss = loss_of(keys_of(x, fit=family, truncated_at=floor, capped_at=cap))
    best = loss.reading.fit.best
    found, errors = np.array(list(best.parameters.values())), np.array(list(best.standard_errors.values()))
    assert best.loglik == pytest.approx(loglik(found), rel=1e-10)
    steps = 0.002 * np.diag(errors)
    assert [(loglik(found + h) - loglik(found - h)) / 0.004 for h in steps] == pytest.approx(0 * found, abs=1e-3)
    corners = [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]
    second = [[sum(s * loglik(found + a * h + b * k) for a, b, s in corners) for h in steps] for k in steps]
    assert np.diag(np.linalg.inv(-np.array(second) / 0.004**2)) == pytest.approx(1, rel=0.01)
    at = np.array([floor, cap, 1.1 * cap])
    assert loss.survival(at) == pytest.approx(law(*found).sf(at) / law(*found).sf(floor))


@pytest.mark.parametrize(
    ("family", "law"), [("gamma", stats.gamma(1e4)), ("gpd", stats.genpareto(-0.7))], ids=["narrow", "ending"]
)
def test_a_likelihood_that_is_steep_one_way_has_its_maximum_found(family, law):
    x = law.rvs(3000, random_state=3007)
    shape, _, scale = law.dist.fit(x, floc=0)
    assert fit_of(x, fit=family).best.parameters == pytest.approx({"shape": shape, "scale": scale}, rel=1e-4)


def test_laws_with_an_end_have_their_closed_forms():
    x = np.array([2.0, 3, 4, 6, 9, 10, 10])
    pareto = fit_of(x, fit="single_pareto").best
    assert pareto.parameters == pytest.approx({"shape": 7 / np.log(x / 2).sum(), "minimum": 2})
    assert pareto.loglik == pytest.approx(stats.pareto(pareto.parameters["shape"], scale=2).logpdf(x).sum())
    assert fit_of(x, fit="uniform").best.parameters == {"low": 2, "high": 10}
    capped = fit_of(x, fit="uniform", truncated_at=1, capped_at=10).best
    search = optimize.minimize_scalar(lambda b: 7 * np.log(b - 1) - 2 * np.log(b - 10), bounds=(10, 50))
    assert (capped.parameters["high"], capped.loglik) == pytest.approx((search.x, -search.fun), rel=1e-5)


def test_a_tail_takes_the_place_and_the_weight_of_the_top_fifth():
    loss = loss_of(keys_of(CLAIMS, tail="gpd"))
    body, top = np.split(np.sort(CLAIMS), [320])
    shape, _, scale = stats.genpareto.fit(top - body[-1], floc=0)
    assert (loss.reading.fit.count, loss.reading.fit.recipe.threshold) == (80, body[-1])
    assert loss.reading.fit.best.parameters == pytest.approx({"shape": shape, "scale": scale}, rel=1e-3)
    assert np.array_equal(loss.values, body)
    assert loss.mean == pytest.approx(0.8 * body.mean() + 0.2 * (body[-1] + scale / (1 - shape)), rel=1e-3)


def test_whole_weights_are_counts_and_other_weights_are_free_of_their_unit():
    counts = np.random.default_rng(3).integers(0, 4, len(CLAIMS))
    weighted, repeated = fit_of(CLAIMS, counts, fit="weibull"), fit_of(np.repeat(CLAIMS, counts), fit="weibull")
    assert weighted.to_dict() == repeated.to_dict()
    rates = fit_of(CLAIMS, counts * 1e-4, fit="weibull").best
    assert rates.parameters == pytest.approx(repeated.best.parameters)
    ratio = np.sqrt(np.sum(counts**2) / counts.sum())  # of the true size to Kish's, under the root
    assert rates.standard_errors["shape"] == pytest.approx(ratio * repeated.best.standard_errors["shape"], rel=1e-4)


def test_loss_free_years_stay_beside_a_fit_to_the_others():
    frame = pd.DataFrame({"loss": CLAIMS[:30], "year": np.arange(30)})
    loss = loss_of({"file": frame, "column": "loss", "period": "year", "periods": 40, "fit": "exponential"})
    assert (loss.basis, list(loss.probabilities), loss.reading.fit.count) == ("year", [pytest.approx(0.25)], 30)
    assert loss.mean == pytest.approx(CLAIMS[:30].sum() / 40)


def test_auto_ranks_by_aic_and_names_the_families_with_no_maximum():
    fit = fit_of(stats.gamma(3).rvs(3000, random_state=4), fit="auto")
    assert fit.best.family == "gamma" and "pareto" in fit.failures
    assert np.all(np.diff([each.aic for each in fit.ranking]) > 0)
    assert len(fit.ranking) + len(fit.failures) == 9


@pytest.mark.parametrize(
    ("amounts", "keys", "words"),
    [
        (CLAIMS, {"tail": "gpd", "threshold": 100}, "Too few amounts lie above the threshold of 100"),
        (CLAIMS[:4], {"fit": "gamma"}, "Too few amounts"),
        (np.linspace(5, 6, 50), {"fit": "lomax"}, "no maximum among pareto laws. Try"),
        (np.minimum(CLAIMS, np.quantile(CLAIMS, 0.9)), {"tail": "gpd"}, "no maximum.*set capped_at"),
        (stats.pareto(0.8).rvs(200, random_state=1), {"fit": "auto"}, 'mean is infinite.*try fit = "'),
        (np.linspace(5, 6, 100), {"tail": "gpd"}, "no maximum among gpd laws"),
        (np.full(20, 3.0), {"fit": "auto"}, "all the same"),
        (CLAIMS, {"fit": "gamma", "truncated_at": 1}, r"no loss below 1 was reported, yet the data have \d+ amounts"),
        (CLAIMS**4, {"tail": "gpd"}, "mean is infinite"),
        (CLAIMS**4, {"tail": "pareto"}, "mean is infinite"),
        (CLAIMS, {"tail": "pareto", "threshold": 0}, "threshold above 0"),
        (CLAIMS, {"tail": "gpd", "threshold": -1}, "threshold must be at least 0"),
        (CLAIMS, {"fit": "gamma", "capped_at": 0}, "capped_at must be above 0"),
        (CLAIMS, {"tail": "gpd", "fit": "gamma"}, "either tail"),
        (CLAIMS, {"threshold": 5}, "threshold goes with tail"),
        (CLAIMS, {"capped_at": 5}, "capped_at goes with fit"),
        (CLAIMS, {"fit": "lognorm"}, "Did you mean 'lognormal'"),
    ],
)
def test_bad_input_names_its_cause(amounts, keys, words):
    with pytest.raises(lp.InputError, match=words):
        loss_of(keys_of(amounts, **keys))


def test_what_has_no_single_amounts_is_not_fitted():
    frame = pd.DataFrame({"loss": CLAIMS, "sd": CLAIMS / 2, "top": 9 * CLAIMS})[:20]
    with pytest.raises(lp.InputError, match="secondary uncertainty"):
        loss_of({"file": frame, "column": "loss", "deviation": "sd", "exposure": "top", "tail": "gpd"})
    with pytest.raises(lp.InputError, match="goes with file"):
        loss_of({"distribution": "exponential(1)", "tail": "gpd"})
    with pytest.raises(lp.InputError, match=r"takes no tail.*\[lines.NAME\]"):
        lp.ProgrammeModel(keys_of(CLAIMS, tail="gpd"), treaties={"xl": {"price": "2 * mean(cover)"}})


@pytest.mark.parametrize(
    ("amounts", "keys", "words"),
    [
        (CLAIMS[CLAIMS > 2.5], {"fit": "gamma"}, "pile up against 2.5.*set truncated_at"),
        (np.minimum(CLAIMS, 30), {"fit": "exponential"}, "set capped_at = 30,"),
        (CLAIMS + 1, {"tail": "gpd", "threshold": 0.99}, "not a level"),
        (3 * stats.pareto(9).rvs(200, random_state=1), {"tail": "pareto", "threshold": 2.9}, "raise the threshold"),
        (stats.beta(1, 3).rvs(500, random_state=1), {"tail": "gpd"}, "negative shape"),
        (stats.pareto(1.15).ppf(np.arange(0.5, 500) / 500), {"tail": "pareto"}, "unstable"),
    ],
)
def test_a_doubtful_fit_has_a_warning(amounts, keys, words):
    (warning,) = loss_of(keys_of(amounts, **keys)).reading.warnings
    assert pd.Series([warning]).str.contains(words).all()
    assert not loss_of(keys_of(CLAIMS, fit="pareto")).reading.warnings


def test_the_charts_of_a_true_law_agree_with_its_data():
    x = stats.lomax(4, scale=30).ppf(np.arange(0.5, 2000) / 2000)
    result = lp.Model(keys_of(x[x > 5], fit="pareto", truncated_at=5), **AIM).solve()
    (section,) = (each for each in result.page().sections if each.heading == "The fitted law")
    survival, quantiles, excess, shapes = (each.draw() for each in section.blocks if isinstance(each, Chart))
    assert survival[0].y == pytest.approx((35 / (30 + survival[0].x)) ** 4, rel=0.1)
    assert quantiles[0].x == pytest.approx(quantiles[0].y, rel=0.03)
    assert excess[0].y == pytest.approx((30 + excess[0].x) / 3, rel=0.03)
    assert excess[1].y[:40] == pytest.approx(excess[0].y[:40], rel=0.03)
    assert shapes[0].y[0] == pytest.approx(0.25, abs=0.02)
    assert "Standard error" in repr(result)


def test_a_total_and_a_simulated_line_use_the_fit():
    keys = keys_of(CLAIMS, fit="gamma", count="poisson(mean=3)")
    total = loss_of(keys)
    assert total.mean == pytest.approx(3 * CLAIMS.mean(), rel=1e-6) and total.reading.fit.best.family == "gamma"
    treaties = {"xl": {"terms": "10 xs 10", "price": 1, "share": 1}}
    model = lp.ProgrammeModel(lines={"motor": keys}, years=2000, treaties=treaties)
    assert not np.isin(model.years.table.amounts, CLAIMS).any()
    assert "The fitted law: A claim in motor" in repr(model.solve())


SECURA = {"file": "secura_re.csv", "truncated_at": 1.2e6}


@pytest.mark.parametrize(
    ("keys", "parameters", "errors", "loglik"),
    [
        ({"file": "danish_fire.csv", "tail": "gpd", "threshold": 10}, [0.496986, 6.975468], [0.1363, 1.113], -374.893),
        ({"file": "danish_fire.csv", "tail": "gpd"}, [0.664836, 2.521577], [0.08124, 0.224], -1121.349),
        (SECURA | {"fit": "lognormal", "capped_at": 4e6}, [14.358298, 0.471594], [0.05669, 0.03736], -5184.962),
        (SECURA | {"fit": "single_pareto", "capped_at": 4e6}, [1.778443], [0.09506], -5219.251),
    ],
)
def test_fits_to_public_claims(data, keys, parameters, errors, loglik):
    best = loss_of(keys | {"file": data / keys["file"], "column": "loss"}).reading.fit.best
    assert list(best.parameters.values()) == pytest.approx(parameters, rel=1e-5)
    assert list(best.standard_errors.values()) == pytest.approx(errors, rel=1e-3)
    assert best.loglik == pytest.approx(loglik, abs=1e-3)
