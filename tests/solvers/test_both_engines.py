"""One sample, stated as one period and as a programme of one treaty. The two engines share their reductions."""

import os

import numpy as np
import pandas as pd
import pytest

import lpdesign as lp

DRAWS = int(os.environ.get("LPDESIGN_DRAWS", 1))
# Each objective to minimise, in what is kept with its premium (z), the premium (p) and the mean loss (m).
OBJECTIVES = {
    "mean": "mean(z) + 2 * mean(pos(z - 2 * m))",
    "variance": "mean(z) + variance(z) / m",
    "std": "mean(z) + 0.6 * std(z)",
    "semivariance": "mean(z) + semivariance(z) / m",
    "tvar": "tvar(z, 0.8)",
    "value_at_risk": "value_at_risk(z, 0.9)",
    "capital": "mean(z) + 0.4 * (value_at_risk(z, 0.9) - mean(z))",
    "wang": "wang(z, 0.6)",
    "wang that seeks risk": "wang(z, -0.3) + 0.5 * tvar(z, 0.9)",
    "proportional_hazard": "proportional_hazard(z, 0.6)",
    "expectile": "expectile(z, 0.9)",
    "entropic": "entropic(z, 1 / m)",
    "exponential utility": "mean(exp(2 * (z - 10 * m) / m))",
    "root": "-mean(sqrt(20 * m - z))",
    "pole": "mean(1 / (4 * m - z))",
    "rising function": "log(tvar(z, 0.8))",
    "ratio": "-(1.6 * m - mean(z)) / tvar(z, 0.8)",
    "product": "-(3 * m - tvar(z, 0.8)) * (p - mean(cover) + m)",
    "cases": "tvar(z, 0.8) + where(p > 0, 0.3 * m, 0)",
}
LIMITS = ["p <= 1.1 * m", "p <= 0.6 * m", "prob(z > 3 * m) <= 0.1", "std(z) <= 0.5 * m"]


def outcome(model):
    try:
        result = model.solve()
    except lp.InfeasibleError:
        return "infeasible", 0.0
    return result.status, result.objective


@pytest.mark.parametrize("seed", range(DRAWS))
@pytest.mark.parametrize("name", OBJECTIVES)
def test_one_period_and_a_programme_of_one_treaty_agree(name, seed):
    random = np.random.default_rng([seed, *name.encode()])
    amounts = 10.0 ** random.choice([-2, 0, 6]) * np.round(random.lognormal(1, 0.7, random.integers(15, 40)), 2)
    price, usual = f"{random.uniform(1.1, 1.5):.3f} * mean(cover)", {"m": float(amounts.mean())}
    limits = [str(random.choice(LIMITS)), *["tvar(z, 0.8) <= 3 * m"] * (name == "product")]
    one_period = lp.Model(
        amounts,
        minimize=OBJECTIVES[name],
        subject_to=[*limits, "no_moral_hazard()"],
        define=usual | {"p": price, "z": "retained + p"},
    )
    frame = pd.DataFrame({"year": np.arange(len(amounts)) + 1, "loss": amounts})
    programme = lp.ProgrammeModel(
        {"file": frame, "column": "loss", "period": "year", "periods": len(amounts)},
        treaties={"xl": {"price": price}},
        minimize=OBJECTIVES[name],
        subject_to=limits,
        define=usual | {"p": "premium", "z": "net"},
    )
    status, objective = outcome(one_period)
    assert outcome(programme) == (status, pytest.approx(objective, rel=2e-6))
