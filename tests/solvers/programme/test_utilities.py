"""Utilities and ratios, steep and flat, against a scan of plain designs that is worked out here."""

import os

import numpy as np
import pandas as pd
import pytest

import lpdesign as lp

DRAWS = int(os.environ.get("LPDESIGN_DRAWS", 16))
YEARS = 100


def book(seed):
    """The keys of [loss], and the year and the amount of each claim."""
    random = np.random.default_rng(seed)
    year, amounts = random.integers(YEARS, size=200), np.round(random.lognormal(3, 1, 200), 2)
    frame = pd.DataFrame({"year": year + 1, "loss": amounts})
    return {"file": frame, "column": "loss", "period": "year", "periods": YEARS}, year, amounts


def capital(net):
    return np.sort(net)[-YEARS // 20 :].mean() - net.mean()


def aim(random, gross):
    """A formula to maximise, and the same as a function of the year's net, which is NaN outside its domain."""
    a, income = 10 ** random.uniform(-3.5, -0.7), gross.mean() * random.uniform(1.02, 1.28)
    w, power = gross.mean() * random.choice([1.5, 3, 30]), int(random.integers(1, 7))

    def wealth(net):
        return np.where(w > net, w - net, np.nan)

    return [
        (f"mean(1 - exp(-{a} * ({w} - net)))", lambda net: np.mean(1 - np.exp(-a * (w - net)))),
        (f"-mean(exp({a} * net))", lambda net: -np.mean(np.exp(a * net))),
        (f"mean(log({w} - net))", lambda net: np.mean(np.log(wealth(net)))),
        (f"mean(sqrt({w} - net))", lambda net: np.mean(np.sqrt(wealth(net)))),
        (f"mean(-({w} - net) ** -{power})", lambda net: np.mean(-(wealth(net) ** -power))),
        (
            f"({income} - mean(net)) / (tvar(net, 0.95) - mean(net))",
            lambda net: (income - net.mean()) / capital(net) if capital(net) > 1e-6 else np.nan,
        ),
        (
            f"({income} - mean(net)) / std(net)",
            lambda net: (income - net.mean()) / net.std() if net.std() > 1e-6 else np.nan,
        ),
        (f"({income} - mean(net)) / tvar(net, 0.95)", lambda net: (income - net.mean()) / (capital(net) + net.mean())),
    ][random.integers(8)]


@pytest.mark.parametrize("seed", range(DRAWS))
def test_no_plain_design_beats_the_optimum_or_the_bound(seed, short_search):
    loss, year, amounts = book(seed)
    random, gross = np.random.default_rng([seed, 1]), np.bincount(year, amounts, YEARS)
    formula, value = aim(random, gross)
    is_designed = random.random() < 0.5
    treaty = {"price": "1.3 * mean(cover)"} | ({} if is_designed else {"terms": "quota share"})
    covers = [share * gross for share in np.linspace(0, 1, 201)]
    retentions = np.quantile(amounts, np.linspace(0, 1, 30)) if is_designed else []
    covers += [np.bincount(year, np.maximum(amounts - each, 0), YEARS) for each in retentions]
    scanned = np.nanmax([value(gross - cover + 1.3 * cover.mean()) for cover in covers])
    result = lp.ProgrammeModel(loss, treaties={"t": treaty}, maximize=formula).solve()
    assert result.objective == pytest.approx(
        value(result.years()["net"].repeat(np.round(YEARS * result.years()["weight"])).to_numpy())
    )
    assert result.bound is None or result.bound >= scanned - 1e-6 * abs(scanned)
    assert result.status == "feasible" or result.objective >= scanned - 1e-6 * abs(scanned)
    assert result.status == "optimal" or "/" in formula


def test_a_return_on_no_capital_has_no_limit():
    loss, _, amounts = book(0)
    income = 1.4 * amounts.sum() / YEARS
    treaties = {"quota": {"terms": "quota share", "price": "1.3 * mean(cover)"}}
    with pytest.raises(lp.UnboundedError, match="can be brought to zero"):
        lp.ProgrammeModel(loss, treaties=treaties, maximize=f"({income} - mean(net)) / std(net)").solve()


def test_a_step_in_a_rate_on_line_is_priced_exactly_or_refused():
    loss, *_ = book(0)

    def premium(step):
        quote = {"terms": "300 xs 300", "share": 1, "rate_on_line": f"where({step}, 0.3, 0.05)"}
        return lp.ProgrammeModel(loss, treaties={"xl": quote}).solve().values["premium"]

    assert premium("log(loss) < log(450)") == pytest.approx(150 * 0.3 + 150 * 0.05, rel=1e-12)
    with pytest.raises(lp.InputError, match="cannot be priced exactly"):
        premium("loss * rate < 5")
