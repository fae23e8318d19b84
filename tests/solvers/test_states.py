"""Several covers, sets of laws and further variables, against closed forms and a dense formulation in cvxpy."""

import os

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize

import lpdesign as lp
from lpdesign.contracts.contract import Contract

DRAWS = int(os.environ.get("LPDESIGN_DRAWS", "7"))
EXPONENTIAL = "exponential(mean=10)"
NOISE = "discrete([0.5, 1, 1.5], [0.25, 0.5, 0.25])"


def doubting(loss, objective, *limits, **keys):
    return {"loss": loss, "minimize": objective, "views": {"doubt": {"subject_to": list(limits)}}, **keys}


KNOWN = {
    "each layer to the cheapest": (
        {
            "loss": EXPONENTIAL,
            "minimize": "tvar(retained, 0.99) + 1.5 * mean(A.cover) + 1.1 * proportional_hazard(B.cover, 0.7)",
            "subject_to": "no_moral_hazard()",
            "treaties": {"A": {}, "B": {}},
        },
        13.36106192495533,
    ),
    "tolerances add": (
        {
            "loss": "uniform(0, 20)",
            "minimize": "entropic(retained, 0.1) + entropic(A.cover, 0.2) + entropic(B.cover, 0.05)",
            "treaties": {"A": {}, "B": {}},
        },
        35 * np.log(np.expm1(20 / 35) * 35 / 20),
    ),
    "relative entropy": (
        doubting(EXPONENTIAL, "worst(doubt, mean(retained)) + 1.5 * mean(cover)", "relative_entropy <= 0.02"),
        11.971225073929073,
    ),
    "band": (
        doubting(EXPONENTIAL, "worst(doubt, mean(retained)) + 1.2 * mean(cover)", "0.5 <= likelihood_ratio <= 3"),
        11.682361183106064,
    ),
    "Scarf": pytest.param(
        doubting(
            EXPONENTIAL, "worst(doubt, tvar(retained, 0.95) + 1.5 * mean(cover))", "mean(loss) == 10", "std(loss) == 5"
        ),
        10 + 5 * 0.5**0.5,
        marks=pytest.mark.slow,
    ),
    "Wasserstein": pytest.param(
        doubting(np.arange(1, 21), "worst(doubt, tvar(retained, 0.95) + 1.6 * mean(cover))", "wasserstein(2) <= 1"),
        14.24 + 1.6**0.5,
        marks=pytest.mark.slow,
    ),
    "default": (
        {
            "loss": EXPONENTIAL,
            "variables": {"recovery": "discrete([0.4, 1], [0.2, 0.8])"},
            "minimize": "variance(loss - recovery * cover)",
            "subject_to": "mean(recovery * cover) <= 4",
        },
        16.43625394326324,
    ),
    "index": (
        {
            "loss": {"formula": "index * noise"},
            "variables": {"index": EXPONENTIAL, "noise": NOISE},
            "pays_on": "index",
            "minimize": "variance(retained)",
            "subject_to": "mean(cover) <= 4",
        },
        35.6967414500676,
    ),
    "background": pytest.param(
        {
            "loss": EXPONENTIAL,
            "variables": {"other": "exponential(5)"},
            "minimize": "tvar(retained + other, 0.95) + 1.2 * mean(cover)",
        },
        31.414755514656424,
        marks=pytest.mark.slow,
    ),
}


@pytest.mark.parametrize(("keys", "optimum"), KNOWN.values(), ids=KNOWN)
def test_a_known_optimum_is_reached_and_bounded(keys, optimum):
    result = lp.Model(**keys).solve()
    assert (result.status, result.bound_for) == ("optimal", "distribution")
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    assert result.bound <= optimum * (1 + 2e-8)


@pytest.mark.parametrize(("shape", "optimum"), [([], 34), (["no_moral_hazard()"], 37)])
def test_values_at_risk_are_shared_better_without_slope_limits(shape, optimum):
    aim = "value_at_risk(retained, 0.975) + value_at_risk(A.cover, 0.95) + value_at_risk(B.cover, 0.925)"
    result = lp.Model(np.arange(1, 41), minimize=aim, subject_to=shape, treaties={"A": {}, "B": {}}).solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))


@pytest.mark.parametrize("deductible", [3.0, 9.5, 40.0])
def test_a_stop_loss_is_valued_at_scarfs_bound(deductible):
    model = lp.Model(**doubting(EXPONENTIAL, "worst(doubt, mean(cover))", "mean(loss) == 10", "variance(loss) <= 25"))
    found = model.valuation(Contract.of_slopes([0, deductible], [0, 1])).number(model.objective)
    scarf = (np.hypot(5, deductible - 10) + 10 - deductible) / 2 if deductible >= 6.25 else 10 - 0.8 * deductible
    assert found == pytest.approx(scarf, rel=1e-7)


def test_a_sum_of_two_densities_is_valued_exactly():
    model = lp.Model(EXPONENTIAL, variables={"other": "exponential(5)"}, minimize="tvar(retained + other, 0.95)")
    quantile = optimize.brentq(lambda z: 2 * np.exp(-z / 10) - np.exp(-z / 5) - 0.05, 0, 100)
    exact = quantile + (20 * np.exp(-quantile / 10) - 5 * np.exp(-quantile / 5)) / 0.05
    assert model.valuation().number(model.objective) == pytest.approx(exact, rel=1e-9)


def test_moments_that_no_law_on_the_first_losses_has():
    keys = doubting(
        EXPONENTIAL, "worst(doubt, mean(pos(retained - 12.345)))", "mean(loss) == 12.345", "std(loss) <= 0.01"
    )
    result = lp.Model(**keys, subject_to="cover == 0").solve()
    assert result.objective == pytest.approx(0.005, rel=1e-5)
    assert result.bound == pytest.approx(0.005, rel=1e-3)


def law(values, chances):
    return f"discrete({values.tolist()}, {chances.tolist()})"


def drawn(seed):
    """A random model on a few amounts, and its optimum with a variable for every payment."""
    rng = np.random.default_rng(seed)
    kind = ["parties", "background", "index", "band", "entropy", "Wasserstein", "moments"][seed % 7]
    x = np.unique(rng.integers(1, 30, rng.integers(4, 12))).astype(float)
    p = rng.dirichlet(np.full(len(x), 3.0))
    level, loading = rng.choice([0.5, 0.8, 0.9]), round(rng.uniform(1.05, 2), 2)
    is_smooth = rng.random() < 0.5 or kind in ("Wasserstein", "moments")
    keys, rows, t = {"loss": law(x, p), "subject_to": []}, [], cp.Variable()
    # Under slope limits, a fine grid of losses that holds the amounts leaves an adversary little to gain.
    grid = np.linspace(0, 40, 161) if kind in ("Wasserstein", "moments") else x
    covers = [cp.Variable(len(grid), nonneg=True) for _ in range(1 + (kind == "parties"))]
    cover = sum(covers)
    rows += [] if kind == "index" else [cover <= grid]
    if is_smooth:
        keys["subject_to"].append("no_moral_hazard()")
        rows += [cp.diff(each) >= 0 for each in covers] + [cp.diff(cover) <= np.diff(grid)]

    def risk(text, values, chances):
        match rng.integers(3):
            case 0:
                u = cp.Variable()
                return f"tvar({text}, {level})", u + chances @ cp.pos(values - u) / (1 - level)
            case 1:
                return f"mean({text}) + 0.1 * variance({text})", chances @ values + 0.1 * chances @ (
                    values - chances @ values
                ) ** 2
        return f"entropic({text}, 0.15)", cp.log_sum_exp(0.15 * values + np.log(chances)) / 0.15

    z, q = np.round(rng.uniform(0.1, 1.5, 3), 2) + np.array([0, 0.001, 0.002]), rng.dirichlet(np.full(3, 3.0))
    pairs, each_pair = np.outer(p, q).ravel(), np.repeat(np.arange(len(x)), 3)
    if kind == "parties":
        parts = [risk("retained", x - cover, p), risk("B.cover", covers[1], p)]
        keys |= {"treaties": {"A": {"subject_to": "cover <= 6"}, "B": {}}}
        text = f"{parts[0][0]} + 1.05 * ({parts[1][0]}) + {loading} * mean(A.cover)"
        aim, rows = parts[0][1] + 1.05 * parts[1][1] + loading * p @ covers[0], [*rows, covers[0] <= 6]
    elif kind in ("background", "index"):
        keys["variables"] = {"z": law(z, q)}
        if kind == "index":
            keys |= {"loss": {"formula": "w * z"}, "variables": {"z": law(z, q), "w": law(x, p)}, "pays_on": "w"}
            text, aim = risk("retained", np.outer(x, z).ravel() - cover[each_pair], pairs)
        else:
            text, aim = risk(
                "loss + 9 * z - z * cover", x[each_pair] + cp.multiply(np.tile(z, len(x)), 9 - cover[each_pair]), pairs
            )
        budget = round(rng.uniform(0.1, 0.7) * p @ x, 2)
        keys["subject_to"].append(f"mean(cover) <= {budget}")
        text, aim, rows = f"{text} + {loading} * mean(cover)", aim + loading * p @ cover, [*rows, p @ cover <= budget]
    else:
        text = f"worst(doubt, tvar(retained, {level}) + {loading} * mean(cover))"
        h, size = t + cp.pos(grid - cover - t) / (1 - level) + loading * cover, round(rng.uniform(0.1, 0.9), 2)
        c, price = cp.Variable(), cp.Variable(nonneg=True)
        if kind == "band":
            limits, aim = [f"{size} <= likelihood_ratio <= 2"], c + p @ cp.maximum(size * (h - c), 2 * (h - c))
        elif kind == "entropy":
            u, y = cp.Variable(len(x)), cp.Variable(len(x))
            limits, aim = [f"relative_entropy <= {size}"], c + price * (size - 1) + p @ y
            rows += [u >= h - c, cp.ExpCone(u, price * np.ones(len(x)), y)]
        elif kind == "Wasserstein":
            order, s = int(rng.integers(1, 3)), cp.Variable(len(x))
            limits, aim = [f"wasserstein({order}) <= {3 * size}", "loss <= 40"], price * (3 * size) ** order + p @ s
            rows += [s[i] + price * np.abs(grid - x[i]) ** order >= h for i in range(len(x))]
        else:
            linear = cp.Variable()
            limits, aim = ["mean(loss) == 12", f"std(loss) <= {12 * size}", "loss <= 40"], c + price * (12 * size) ** 2
            rows.append(c + linear * (grid - 12) + price * (grid - 12) ** 2 >= h)
        keys["views"] = {"doubt": {"subject_to": limits}}
    dense = cp.Problem(cp.Minimize(aim), rows)
    dense.solve(solver="CLARABEL")
    return keys | {"minimize": text}, dense.value, 5e-3 if grid is not x else 2e-6


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(DRAWS))
def test_a_random_model_agrees_with_the_dense_formulation(seed):
    keys, dense, room = drawn(seed)
    result = lp.Model(**keys).solve()
    assert dense * (1 - 2e-6) <= result.objective <= dense * (1 + room)
    assert result.status == "optimal"
