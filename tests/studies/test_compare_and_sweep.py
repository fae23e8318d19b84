import numpy as np
import pytest

import lpdesign as lp
from lpdesign.studies.workers import cluster
from tests import textbook
from tests.conftest import EXAMPLES, PAPERS, one_in
from tests.joint_catalogue import joint_model


def variance_model():
    define = {"budget": 2.5, "premium": "1.2 * mean(cover)"}
    return lp.Model("exponential(10)", minimize="variance(retained)", subject_to="mean(cover) <= budget", define=define)


def test_known_comparison():
    rows = {
        row["label"]: row for row in lp.compare(variance_model(), ["50% po 20 xs 10", "full cover"]).to_dict()["rows"]
    }
    assert [
        rows[label]["objective"] for label in ("optimum", "no cover", "best quota share", "best stop loss")
    ] == pytest.approx([24.435, 100, 56.25, 24.435], abs=5e-4)
    own, saved = rows["50% po 20 xs 10"], 10 - 1.5905
    assert (own["expected_ceded"], own["rate_on_line"], own["cost_of_capital"]) == pytest.approx(
        (1.5905, 0.19086, 0.2 * 1.5905 / saved), rel=1e-4
    )
    assert rows["full cover"]["broken"][0]["by"] == pytest.approx(7.5)


@pytest.mark.parametrize("seed", one_in(8, range(10)))
def test_no_admissible_treaty_beats_the_bound(seed):
    try:
        rows = lp.compare(textbook.Draw(seed).model(), ["10% quota share"]).to_dict()["rows"]
    except lp.InfeasibleError:
        pytest.skip("this draw has no admissible contract")
    assert all(
        row["objective"] >= rows[0]["bound"] * (1 - 1e-7) - 1e-12 for row in rows if row["status"] != "infeasible"
    )


def test_the_frontier_has_the_slope_of_the_shadow_price():
    first, *rows = lp.sweep(variance_model(), budget=[-1, *np.linspace(2, 3, 6)]).to_dict()["rows"]
    prices = np.array([row["constraints"][0]["shadow_price"] for row in rows])
    assert np.diff([row["objective"] for row in rows]) / 0.2 == pytest.approx((prices[1:] + prices[:-1]) / 2, rel=2e-3)
    assert (first["status"], first["parameters"]) == ("infeasible", {"budget": -1})


def test_the_same_rows_serially_in_processes_and_on_a_cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    (tmp_path / "claims.csv").write_bytes((EXAMPLES / "data" / "claims.csv").read_bytes())
    (tmp_path / "model.toml").write_text((EXAMPLES / "tail_protection.toml").read_text().replace("data/", ""))
    model, vary = lp.load(tmp_path / "model.toml"), {"budget": "-1:9000:4"}
    (tmp_path / "claims.csv").unlink()
    serial = lp.sweep(model, vary).to_dict()
    assert [row["status"] for row in serial["rows"]] == ["infeasible", *["optimal"] * 3]
    assert lp.sweep(model, vary, jobs=2).to_dict() == serial
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as local,
        cluster(local.scheduler_address) as executor,
    ):
        assert lp.sweep(model, vary, executor=executor).to_dict() == serial


def test_an_interrupt_keeps_the_finished_rows():
    def interrupt(text):
        if text.startswith("2 of"):
            raise KeyboardInterrupt

    found = lp.sweep(variance_model(), budget=[1, 2, 3, 4], progress=interrupt)
    assert (len(found.rows), found.is_interrupted) == (2, True)


def test_other_kinds_sweep_too():
    frame = lp.sweep(joint_model("prop2_n5_alpha1_0.5_Q35"), insureds=[5, 20]).to_frame()
    assert frame["reinsurance breakpoint 1"].tolist() == pytest.approx([7.0140675, 21.6064371], rel=1e-5)
    frame = lp.sweep(lp.load(PAPERS / "schmidli_2001" / "diffusion.toml"), theta=[0.7, 1.2]).to_frame()
    assert frame["control at 1"].tolist() == pytest.approx([4 / 7, 1], rel=1e-3)
