import numpy as np
import pytest

import lpdesign as lp
from lpdesign.studies.values import doubts_about, values_in


def budgeted(loss=(1, 2, 9), **define):
    return lp.Model(loss, minimize="mean(retained)", subject_to="mean(cover) <= a", define={"a": 1, "b": 0} | define)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("100,200,300", [100, 200, 300]),
        ("300,200,50", [300, 200, 50]),
        ("1,0.5, 0", [1, 0.5, 0]),
        ("0:0.3:4", [0, 0.1, 0.2, 0.3]),
        ("max(1, 2),2 * b", ["max(1, 2)", "2 * b"]),
    ],
)
def test_plain_lists_are_read_without_remark(text, values):
    assert (values_in(text), doubts_about(text, values)) == (values, [])


@pytest.mark.parametrize("text", ["1,000,2,000", "1,050.5", "1,000:2,000:3"])
def test_thousands_marks_are_refused(text):
    with pytest.raises(lp.InputError, match="no thousands marks"):
        lp.sweep(budgeted(), a=text)


@pytest.mark.parametrize("text", ["1,500,2,250", "0,5,1,5"])
def test_a_list_that_may_be_cut_numbers_is_spelt_out(text):
    assert text.replace(",", "; ") in lp.sweep(budgeted(), a=text).warnings[0]


def test_numpy_values_serve_as_pythons_do():
    model = budgeted("discrete(v, [0.5, 0.5])", v=np.array([1.0, 3.0]))
    found = lp.sweep(model, v=np.array([[1.0, 3.0], [1.0, 5.0]]), jobs=np.int64(1), time_limit=np.int64(60))
    rows = found.to_dict()["rows"]
    assert [row["parameters"]["v"] for row in rows] == [[1, 3], [1, 5]]
    assert [row["objective"] for row in rows] == pytest.approx([1, 2])
    assert "2 optimal" in repr(found)


def test_values_that_print_alike_keep_their_own_lines():
    frontier = lp.sweep(budgeted(), a=[1, 2, 3], b=[1, 1 + 1e-10]).document().sections[0].charts[0]
    assert [list(series.x) for series in frontier.draw()] == [[1, 2, 3]] * 2


def test_the_callers_floating_point_settings_do_not_reach_inside():
    with np.errstate(all="raise"):
        model = lp.Model(lp.lognormal(mean=10, cv=2), minimize="tvar(retained, 0.99) + 1.3 * mean(cover)")
        result = model.solve()
        assert result.figures["gross"]["mean"] == pytest.approx(10)
        assert "OPTIMAL" in repr(result)
        assert np.geterr()["under"] == "raise"
