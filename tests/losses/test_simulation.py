"""Simulated years, against figures from other packages and from sums over event tables, within their errors."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lpdesign as lp

# Each comparison allows this many standard errors.
ERRORS = 3.5
IN_FORCE = {"price": 1, "share": 1}


def simulated(lines, years, seed=1, **treaties):
    treaties = {name: IN_FORCE | keys for name, keys in (treaties or {"xl": {"terms": "1 xs 1"}}).items()}
    return lp.ProgrammeModel(lines=lines, years=years, seed=seed, treaties=treaties)


def assert_mean(result, column, expected):
    years = result.years()
    mean = years["weight"] @ years[column]
    error = np.sqrt(years["weight"] @ (years[column] - mean) ** 2 / result.model.years.table.years)
    assert abs(mean - expected) <= ERRORS * error


@pytest.mark.parametrize(
    ("more", "mean"), [({}, 181.938709), ({"annual_deductible": 100, "annual_limit": 100}, 69.334228)]
)
def test_a_layer_costs_what_aggregate_and_gemact_say(more, mean):
    lines = {"all": {"distribution": "lognormal(mu=2, sigma=1)", "count": "poisson(mean=50)"}}
    result = simulated(lines, 40_000, xl={"terms": "20 xs 10"} | more).solve()
    assert_mean(result, "cover", mean)
    if not more:
        years = result.years()
        assert abs(years["weight"] @ (years["cover"] > 331.625) - 0.005) <= ERRORS * (0.005 / 40_000) ** 0.5


def test_hurricanes_on_each_event(data):
    wind = {"file": data / "us_hurricane_elt.csv", "column": "Loss", "weight": "Rate", "count": "poisson"}
    result = simulated({"wind": wind}, 100_000, xl={"terms": "5m xs 5m"}).solve()
    assert_mean(result, "cover", 564_595.34)
    assert result.figures["gross"]["oep"]["100"] == pytest.approx(16_144_279, rel=0.02)


def events(**columns):
    keys = {"file": pd.DataFrame(columns), "column": "loss", "weight": "rate", "count": "poisson"}
    return keys | {key: key for key in ("event", "deviation", "exposure") if key in columns}


def test_secondary_uncertainty():
    lines = {"quake": events(rate=[0.1], loss=[20], deviation=[20], exposure=[100])}
    assert_mean(simulated(lines, 400_000, xl={"terms": "50 xs 30"}).solve(), "cover", 0.48021265)


def test_tables_that_share_events_are_hit_together():
    lines = {
        "home": events(event=[1, 2], rate=[0.2, 0.1], loss=[6, 9]),
        "shop": events(event=[2, 3], rate=[0.1, 0.3], loss=[7, 8]),
    }
    result = simulated(lines, 100_000, xl={"terms": "10 xs 10"}).solve()
    assert_mean(result, "cover", 0.1 * 6)
    assert_mean(result, "loss", 1.2 + 0.9 + 0.7 + 2.4)


def test_a_shared_event_has_one_rate():
    lines = {"home": events(event=[1], rate=[0.2], loss=[6]), "shop": events(event=[1], rate=[0.3], loss=[7])}
    with pytest.raises(lp.InputError, match=r"Event 1 has the rate 0.3 in the line shop"):
        simulated(lines, 100)


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        ("pareto(shape=1.2, scale=3)", stats.lomax(1.2, scale=3)),
        ("gamma(shape=0.3, scale=5)", stats.gamma(0.3, scale=5)),
    ],
)
def test_sizes_follow_their_law(law, reference):
    amounts = simulated({"a": {"distribution": law, "count": 1}}, 50_000).years.table.amounts
    assert stats.kstest(amounts, reference.cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("count", "mean", "variance"), [("negative_binomial(mean=3, variance=7)", 3, 7), ("binomial(n=5, p=0.4)", 2, 1.2)]
)
def test_counts_follow_their_law(count, mean, variance):
    gross = simulated({"a": {"distribution": "discrete([1], [1])", "count": count}}, 50_000).solve().figures["gross"]
    assert (gross["mean"], gross["std"] ** 2) == pytest.approx((mean, variance), rel=0.03)


def test_a_line_keeps_its_losses_when_another_changes_but_not_when_the_seed_does():
    def motor(other_mean, seed):
        line = {"distribution": "exponential(mean=1)", "count": "poisson(mean=2)"}
        table = simulated(
            {"fire": line | {"count": f"poisson(mean={other_mean})"}, "motor": line}, 50, seed
        ).years.table
        return table.amounts[table.line == 1].tolist()

    assert motor(1, seed=4) == motor(3, seed=4) != motor(1, seed=5)


def test_too_many_losses_are_refused_before_any_is_drawn():
    with pytest.raises(lp.InputError, match=r"limit is 30,000,000. Set years to at most 30,000,"):
        simulated({"a": {"distribution": "exponential(mean=1)", "count": "poisson(mean=1000)"}}, 1_000_000)


@pytest.mark.parametrize("rates", [(0, 0.1), (0.1, 0)])
def test_a_rate_of_zero_must_agree_too(rates):
    lines = {name: events(event=[1, 2], rate=[rate, 0.2], loss=[6, 9]) for name, rate in zip("ab", rates, strict=True)}
    with pytest.raises(lp.InputError, match="Event 1 has the rate"):
        simulated(lines, 100)


@pytest.mark.parametrize(("shape", "is_doubted"), [(0.9, True), (1.5, False)])
def test_an_infinite_mean_is_named(shape, is_doubted):
    model = simulated({"fire": {"distribution": f"pareto(shape={shape}, scale=1)", "count": 1}}, 100)
    assert any("infinite mean" in each for each in model.data_warnings) == is_doubted


def test_a_count_that_varies_beyond_the_limit_is_refused():
    with pytest.raises(lp.InputError, match="Lower its variance"):
        simulated({"fire": {"distribution": "exponential(1)", "count": "negative_binomial(2, 1e300)"}}, 100)


@pytest.mark.parametrize(
    ("treaty", "is_doubted"),
    [({"terms": "5 xs 5"}, True), ({"terms": "5 xs 5", "basis": "year"}, False), ({"terms": "quota share"}, False)],
)
def test_a_layer_on_each_occurrence_of_yearly_totals_is_doubted(treaty, is_doubted):
    line = {"file": pd.DataFrame({"year": [1, 1, 2], "loss": [4, 4, 9]}), "period": "year", "periods": 2, "count": 1}
    model = simulated({"fire": line}, 100, xl=treaty)
    assert any("whole period's total" in each for each in model.data_warnings) == is_doubted
