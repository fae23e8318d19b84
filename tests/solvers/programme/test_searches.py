"""Local searches against scans that are worked out here, without the ledger."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import lpdesign as lp

YEARS = 60


def drawn(seed):
    """The year and the amount of each loss."""
    random = np.random.default_rng(seed)
    year = np.repeat(np.arange(YEARS), random.poisson(2, YEARS))
    return year, np.round(random.lognormal(2, 1, len(year)), 1)


def solved(year, amounts, treaties, **keys):
    frame = pd.DataFrame({"year": year + 1, "loss": amounts})
    loss = {"file": frame, "column": "loss", "period": "year", "periods": YEARS}
    return lp.ProgrammeModel(loss, treaties=treaties, **keys).solve()


def test_a_quota_share_that_takes_the_whole_budget_is_found_beyond_a_local_optimum():
    year, amounts = drawn(8)
    treaties = {
        "qs": {"terms": "quota share", "price": "1.1 * mean(cover)"},
        "xl": {"terms": "10 xs 30", "price": 0.94, "order": 2},
    }
    result = solved(
        year, amounts, treaties, minimize="mean(net) + 0.15 * tvar(net, 0.95)", subject_to="premium <= 6.37"
    )

    def objective(ceded, share):
        premium, left = 1.1 * ceded * amounts.sum() / YEARS + 0.94 * share, (1 - ceded) * amounts
        net = np.bincount(year, left - share * np.clip(left - 30, 0, 10), YEARS) + premium
        return net.mean() + 0.15 * np.sort(net)[-3:].mean() if premium <= 6.37 else np.inf

    assert result.objective <= min(objective(*each) for each in product(np.linspace(0, 0.3, 31), np.linspace(0, 1, 11)))


def test_concave_costs_do_not_hold_the_descent_at_the_first_corner(short_search):
    year, amounts = drawn(11)
    sizes = (8, 16, 32)
    treaties = {f"q{size}": {"terms": f"{size} xs {size}", "price": "1.3 * mean(cover)"} for size in sizes}
    costs = " + ".join(f"sqrt({name}.premium)" for name in treaties)
    result = solved(year, amounts, treaties, minimize=f"mean(net) + 0.7 * std(net) + {costs}")
    covers = np.array([np.bincount(year, np.clip(amounts - size, 0, size), YEARS) for size in sizes])

    def objective(shares):
        premiums = 1.3 * shares * covers.mean(axis=1)
        net = np.bincount(year, amounts, YEARS) - shares @ covers + premiums.sum()
        return net.mean() + 0.7 * net.std() + np.sqrt(premiums).sum()

    assert result.objective == pytest.approx(min(objective(np.array(each)) for each in product((0, 0.5, 1), repeat=3)))
