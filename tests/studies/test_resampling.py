import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import lpdesign as lp
from lpdesign.losses.redrawing import Draw

CLAIMS = 10 * np.random.default_rng(5).pareto(3, 200)
FRAME = pd.DataFrame({"loss": CLAIMS, "year": np.arange(200) % 40})
AIM = {
    "minimize": "variance(retained)",
    "subject_to": ["premium <= 1.2", "no_moral_hazard()"],
    "define": {"premium": "1.2 * mean(cover)"},
}
TREATIES = {
    "xl": {"price": "1.3 * mean(cover)", "subject_to": "cover <= pos(loss - 10)"},
    "low": {"terms": "5 xs 5", "price": 3},
}


def test_the_intervals_are_those_of_the_stop_loss_that_spends_the_budget_on_each_resample():
    def ceded(loss, attachment):
        return loss.probabilities @ np.maximum(loss.values - attachment, 0)

    def attachment_for(loss):
        return optimize.brentq(lambda at: ceded(loss, at) - 1, 0, 1e3)

    study = lp.resample(lp.Model(CLAIMS, **AIM), times=8, seed=3)
    drawn = [Draw(3, number).of_sample(lp.sample(CLAIMS)) for number in range(1, 9)]
    original, levels = attachment_for(lp.sample(CLAIMS)), [0.05, 0.5, 0.95]
    found = study.to_dict()["intervals"]
    assert found["attachment"] == pytest.approx(np.quantile([attachment_for(each) for each in drawn], levels), rel=1e-5)
    assert found["premium"] == pytest.approx([1.2] * 3) and found["limit"] == [None] * 3
    held = np.quantile([ceded(each, original) for each in drawn], levels)
    assert found["held"]["expected_ceded"] == pytest.approx(held, rel=1e-5)
    assert found["held"]["attachment"] == pytest.approx([original] * 3, rel=1e-5)
    assert "lower limit" in " ".join(repr(study).split())


def test_a_tail_is_fitted_again_and_workers_need_no_file(tmp_path):
    FRAME.to_csv(tmp_path / "claims.csv")
    model = lp.Model({"file": tmp_path / "claims.csv", "column": "loss", "tail": "pareto"}, **AIM)
    here = lp.resample(model, times=3).to_dict()
    (tmp_path / "claims.csv").unlink()
    with ThreadPoolExecutor(2) as pool:
        assert lp.resample(pickle.loads(pickle.dumps(model)), times=3, executor=pool).to_dict() == here
    assert len({row["loss"]["fit"]["parameters"]["shape"] for row in here["rows"]}) == 3
    assert lp.resample(model, times=1, seed=2).to_dict()["rows"][0] != here["rows"][0]


def test_views_of_the_same_claims_get_the_same_draw():
    model = lp.Model(CLAIMS, views={"same": CLAIMS}, **AIM | {"minimize": "under(same, variance(retained))"})
    means = [
        (row["loss"]["mean"], row["views"]["same"]["loss"]["mean"]) for row in lp.resample(model, 2).to_dict()["rows"]
    ]
    assert means[0][0] == means[0][1] != means[1][0] == means[1][1]


def test_an_interrupt_keeps_what_is_done():
    def interrupt(text):
        if text.startswith("2 of"):
            raise KeyboardInterrupt

    study = lp.resample(lp.Model(CLAIMS, **AIM), progress=interrupt)
    assert study.is_interrupted and len(study.rows) == 2 and "2 of 200" in study.warnings[0]


def test_resamples_with_no_answer_are_counted_and_left_out():
    keys = AIM | {"subject_to": ["mean(cover) <= 1", f"mean(retained) <= {CLAIMS.mean() - 0.99}"]}
    study = lp.resample(lp.Model(CLAIMS, **keys), times=6)
    failed = sum(row.status == "infeasible" for row in study.rows)
    assert 0 < failed < 6 and f"{failed} of 6 resamples have no answer" in study.warnings[0]
    assert np.isfinite(study.intervals["objective"]).all() and "message" in study.to_frame()


def test_a_programme_has_intervals_for_each_treaty(tmp_path):
    loss = {"file": FRAME, "column": "loss", "period": "year", "periods": 50}
    study = lp.resample(lp.ProgrammeModel(loss, treaties=TREATIES, minimize="tvar(net, 0.9)"), times=4)
    low, high = study.intervals["held"]["treaties"]["xl"]["premium"][::2]
    assert low < high and "share" in study.intervals["treaties"]["low"]
    assert all(each.objective <= each.held["objective"] + 1e-6 for each in study.replicates)
    assert "What xl pays" in lp.report(study, tmp_path / "page.html").read_text("utf-8")


def test_simulated_lines_are_drawn_from_their_own_resamples():
    line = {"file": FRAME, "column": "loss", "count": "poisson(mean=2)"}
    named = {"distribution": "exponential(5)", "count": 1}
    keys = {"years": 300, "treaties": {"low": TREATIES["low"]}, "minimize": "tvar(net, 0.9)"}
    study = lp.resample(lp.ProgrammeModel(lines={"a": line, "b": named}, **keys), times=3)
    assert len({row["loss"]["mean"] for row in study.to_dict()["rows"]}) == 3
    with pytest.raises(lp.InputError, match="Every line is a named law"):
        lp.resample(lp.ProgrammeModel(lines={"b": named}, **keys))


@pytest.mark.parametrize(
    ("loss", "keys", "words"),
    [
        ("exponential(10)", {}, "named law"),
        (lp.discrete([1, 2], [0.5, 0.5]), {}, "named law"),
        ({"file": pd.DataFrame({"from": [0, 1], "to": [1, 5]}), "bands": ["from", "to"]}, {}, "Grouped data"),
        (CLAIMS, {"times": 0}, "times must be a whole number from 1"),
        (CLAIMS, {"seed": -1}, "seed must be a whole number"),
    ],
)
def test_bad_input_names_its_cause(loss, keys, words):
    with pytest.raises(lp.InputError, match=words):
        lp.resample(lp.Model(loss, **AIM), **keys)


def test_the_command(run, tmp_path):
    FRAME.to_csv(tmp_path / "claims.csv")
    (tmp_path / "m.toml").write_text(
        'minimize = "tvar(retained, 0.9) + 20 * mean(cover)"\n[loss]\nfile = "claims.csv"\ncolumn = "loss"\n'
    )
    status, output, _ = run("resample", "m.toml", "--times", 2, "--seed", 7, "--json", "--report", "m.csv")
    found = json.loads(output)
    assert (status, found["seed"], len(found["rows"])) == (0, 7, 2)
    assert (found["intervals"]["attachment"], found["intervals"]["limit"]) == ([None] * 3, [0] * 3)  # no cover
    assert "held objective" in (tmp_path / "m.csv").read_text("utf-8")
