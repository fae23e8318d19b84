import json
import pickle

import numpy as np
import pytest

import lpdesign as lp

OWN, OTHER = np.array([1.0, 4, 6, 9]), np.array([2.0, 5, 12, 20, 30])
MONOTONE = "no_moral_hazard()"


def valued(objective, **keys):
    """The objective of a 50% quota share."""
    return lp.Model(OWN, minimize=objective, subject_to="cover == loss / 2", views={"other": OTHER}, **keys).solve()


@pytest.mark.parametrize(
    ("summary", "value"),
    [
        ("mean(retained)", OTHER.mean() / 2),
        ("std(retained) + 1", OTHER.std() / 2 + 1),
        ("prob(cover > 5)", 0.6),
        ("tvar(cover, 0.6)", 12.5),
        ("entropic(cover, 0.2)", 5 * np.log(np.exp(0.1 * OTHER).mean())),
        ("mean(retained + mean(cover))", OTHER.mean() / 2 + OWN.mean() / 2),
        ("mean(retained + under(other, mean(cover)))", OTHER.mean()),
    ],
)
def test_a_summary_is_valued_under_the_view_and_one_inside_it_is_not(summary, value):
    assert valued(f"under(other, {summary})").objective == pytest.approx(value)


def test_the_word_serves_in_python_and_the_result_can_be_pickled():
    result = pickle.loads(pickle.dumps(valued(lp.under("other", lp.mean(lp.cover)))))
    assert result.views["other"]["figures"]["ceded"]["mean"] == pytest.approx(result.objective)


def test_a_models_own_under_wins():
    assert valued("mean(under(loss, 5))", define={"under(x, cap)": "min(x, cap)"}).objective == pytest.approx(3.75)


def test_a_limit_holds_wherever_any_view_has_a_loss():
    keys = {"subject_to": "retained <= 10", "views": {"other": OTHER}}
    assert lp.Model(OWN, minimize="under(other, mean(cover))", **keys).solve().objective == pytest.approx(32 / 5)


def test_a_capped_chance_under_a_view():
    capped = "under(heavy, prob(retained > 20)) <= 0.01"
    model = lp.Model(
        "exponential(10)", minimize="mean(cover)", subject_to=[MONOTONE, capped], views={"heavy": "pareto(3, 20)"}
    )
    result, top = model.solve(), 20 * (100 ** (1 / 3) - 1)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(10 * (np.exp(-2) - np.exp(-top / 10)))


@pytest.mark.parametrize(("shape", "chance"), [([MONOTONE], 0.6), ([], 0.0)])
def test_the_least_chance_under_a_view(shape, chance):
    # The budget buys 1 xs 4, which saves the loss of 5. A contract that may fall pays on no loss that is priced.
    limits = [*shape, "mean(cover) <= 0.5"]
    result = lp.Model(
        OWN, minimize="under(other, prob(retained > 4))", subject_to=limits, views={"other": OTHER}
    ).solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(chance, abs=1e-12))


def test_a_model_file_reads_its_views_beside_it_and_audits_and_reports_under_them(tmp_path):
    (tmp_path / "other.csv").write_text("loss\n" + "\n".join(map(str, OTHER)))
    (tmp_path / "model.toml").write_text(
        'minimize = "under(other, tvar(retained, 0.8)) + 2 * mean(cover)"\nsubject_to = ["no_moral_hazard()"]\n'
        '[loss]\ndistribution = "exponential(10)"\n[views.other]\nfile = "other.csv"\n'
        '[claim]\ncover = "layer(loss, 30 - 10 * log(2), 10 * log(2))"\n'
    )
    model = lp.load(tmp_path / "model.toml")
    result = model.solve()
    assert result.objective == pytest.approx(10 * np.log(2) + 10 - 20 * np.exp(-3))
    assert json.loads(json.dumps(result.to_dict()))["views"]["other"]["loss"]["count"] == 5
    assert "Under the view other" in str(result)
    assert tmp_path / "other.csv" in model.inputs
    assert lp.audit(model).verdict == "confirmed"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"minimize": "under(othre, mean(cover))"}, "no view 'othre'.*other"),
        ({"minimize": "mean(under(other, cover))"}, "takes a summary"),
        ({"minimize": "under(2, mean(cover))"}, "name of a view"),
        ({"views": {"loss": OTHER}}, "needs a name"),
        ({"views": {"other": {"distribution": "pareto(-1, 2)"}}}, r"views\.other.*shape"),
        ({"grid": {"cells": 10}}, r"\[grid\]"),
    ],
)
def test_slips_are_named(keys, words):
    with pytest.raises(lp.InputError, match=words):
        lp.Model(OWN, **({"minimize": "under(other, mean(cover))", "views": {"other": OTHER}} | keys))


def test_a_conflict_under_a_light_view_is_not_blamed_on_a_heavy_one():
    limits = [MONOTONE, "under(light, entropic(retained, 0.05)) <= 5", "cover <= 3"]
    model = lp.Model("lognormal(2, 1)", minimize="mean(cover)", subject_to=limits, views={"light": "exponential(10)"})
    with pytest.raises(lp.InfeasibleError, match="conflict"):
        model.solve()
