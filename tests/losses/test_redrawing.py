from collections import Counter

import numpy as np
import pandas as pd
import pytest

import lpdesign as lp
from lpdesign.formulas.scope import Scope
from lpdesign.losses.redrawing import Draw
from lpdesign.problems.loss_table import LossTable

SCOPE = Scope({}, ())
DRAWS = [Draw(1, number) for number in range(600)]
AMOUNTS = np.random.default_rng(0).gamma(2, size=50)


@pytest.mark.parametrize("weights", [None, np.arange(50) % 4, np.linspace(0.01, 0.03, 50)])
def test_the_mean_of_a_resample_varies_as_theory_says(weights):
    loss = lp.sample(AMOUNTS, weights)
    w = np.ones(50) if weights is None else weights
    squares = w if w.max() >= 1 else w**2  # counts are so many observations, and other weights one each
    error = np.sqrt(squares @ (AMOUNTS - loss.mean) ** 2) / w.sum()
    means = [draw.of_sample(loss).mean for draw in DRAWS]
    assert np.std(means) == pytest.approx(error, rel=0.1)
    assert np.mean(means) == pytest.approx(loss.mean, abs=0.15 * error)


def contents(table):
    """Each year as its occurrences, and each of those as its lines' amounts."""
    frame = pd.DataFrame({key: getattr(table, key) for key in ("year", "occurrence", "line", "amounts")})
    occurrences = frame.groupby("occurrence").agg(tuple)
    assert all(len(set(years)) == 1 for years in occurrences.year)
    by_year = {}
    for years, *rest in occurrences.itertuples(index=False):
        by_year.setdefault(years[0], []).append(tuple(rest))
    return Counter(tuple(sorted(each)) for each in by_year.values())


def test_years_are_drawn_whole_with_the_loss_free_ones():
    rng = np.random.default_rng(1)
    columns = {"year": rng.integers(1, 9, 50), "event": rng.integers(3, size=50), "line": rng.choice(["a", "b"], 50)}
    keys = {"column": "loss", "period": "year", "periods": 20, "event": "event", "line": "line"}
    table = LossTable({"file": pd.DataFrame(columns | {"loss": AMOUNTS}), **keys}, by_line=True).occurrences(SCOPE)
    for draw in DRAWS[:3]:
        drawn = draw.of_years(table)
        assert contents(drawn).keys() <= contents(table).keys()
        assert drawn.years == 20 and drawn.year_weights == pytest.approx(1 / 20)
        assert np.array_equal(np.unique(drawn.occurrence), np.arange(drawn.occurrence.max() + 1))
    with_loss = [len(draw.of_years(table).year_weights) for draw in DRAWS]
    assert (np.mean(with_loss), np.var(with_loss)) == pytest.approx((20 * 0.4, 20 * 0.4 * 0.6), rel=0.12)


def test_tables_that_share_events_agree_on_their_rates():
    def rates(events, draw):
        frame = pd.DataFrame({"id": events, "loss": AMOUNTS[events], "rate": 0.01})
        table = LossTable({"file": frame, "column": "loss", "weight": "rate", "event": "id", "count": "poisson"})
        drawn = table.redrawn(draw)
        assert drawn.count(SCOPE).mean == pytest.approx(drawn.events(SCOPE).rates.sum())
        return dict(zip(drawn.events(SCOPE).labels, drawn.events(SCOPE).rates, strict=True))

    wind, surge = rates(np.arange(50), Draw(1, 1, "wind")), rates(np.arange(20, 50), Draw(1, 1, "surge"))
    assert surge == {event: rate for event, rate in wind.items() if int(event) >= 20}
    assert 20 < len(wind) < 45 and max(wind.values()) > 0.01
