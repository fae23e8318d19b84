"""Whole solves of tables so small that the answer can be worked out by hand."""

import pandas as pd
import pytest

import lpdesign as lp


def model(years, treaties, unit=1.0, **keys):
    """`years` holds each year's losses, in the unit."""
    rows = [(year, loss * unit) for year, losses in enumerate(years, 1) for loss in losses]
    frame = pd.DataFrame(rows, columns=["year", "loss"])
    loss = {"file": frame, "column": "loss", "period": "year", "periods": len(years), "rows": [1, len(rows)]}
    return lp.ProgrammeModel(loss, treaties=treaties, **keys)


def test_a_year_with_no_loss_does_not_reach_the_lowest_layer():
    # The first 10 are reached with a chance of 1/2, so they cost 4 and recover 5.
    result = model([[10], [30], [], []], {"xl": {"rate_on_line": "0.8 * chance"}}, minimize="mean(net)").solve()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(8)


@pytest.mark.parametrize("curve", ["1.2 * rate + 0.03", "1.2 * rate + where(loss > 1000, 0.03, 0)"])
def test_a_cover_that_would_cost_without_end_stops_at_the_largest_loss(curve):
    treaty = {"rate_on_line": curve, "subject_to": "retained <= 8"}
    result = model([[10], [30], [], []], {"xl": treaty}, minimize="mean(net)").solve()
    assert result.status == "optimal"
    assert result.treaties["xl"]["terms"] == "22 xs 8"
