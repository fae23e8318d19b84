"""Dynamic models with known answers, from closed forms and from marching with piecewise-linear slopes."""

import json
from pathlib import Path

import lpdesign as lp

ANSWERS = json.loads(Path(__file__).with_name("known_dynamic_answers.json").read_text())
INF = float("inf")
SCHMIDLI = {"loss": "exponential(1)", "control": "quota_share", "insurer_loading": 0.5, "reinsurer_loading": 0.7}
PARETO = SCHMIDLI | {"loss": "pareto(2, 1)"}
RAGULINA = {"loss": "exponential(10)", "control": "franchise", "insurer_loading": 0.1, "range": [0, 10]}
BANDED = SCHMIDLI | {"bands": [{"surplus": [10, INF], "range": [1, 1]}]}
KEYS = {
    "diffusion_interior": SCHMIDLI | {"approximation": "diffusion"},
    "diffusion_no_reinsurance": SCHMIDLI | {"approximation": "diffusion", "reinsurer_loading": 1.2},
    "quota_exp": SCHMIDLI,
    "quota_exp_bR": SCHMIDLI | {"range": [0.50484714] * 2},
    "quota_exp_one_jump": SCHMIDLI | {"range": [0.503362] * 2, "bands": [{"surplus": [0, 1.734563], "range": [1, 1]}]},
    "quota_pareto": PARETO,
    "no_reinsurance_pareto": PARETO | {"range": [1, 1]},
    "xl_exp": SCHMIDLI | {"control": "excess_of_loss"},
    "franchise_example2": RAGULINA,
    "franchise_constant": RAGULINA | {"range": [10, 10]},
    "franchise_comparison_small_surplus": RAGULINA | {"range": [10, 10]},
    "franchise_comparison_large_surplus": RAGULINA | {"range": [5, 5]},
    "deductible_exp": RAGULINA | {"control": "deductible"},
    "deductible_pareto": RAGULINA | {"control": "deductible", "loss": "pareto(2, 10)"},
    "monotone_layer_pareto": PARETO | {"control": "layer"},
    "quota_exp_band": BANDED,
    "quota_exp_spend_cap": BANDED | {"spend": {"at_most": 5, "from_surplus": 2}},
}


def dynamic_model(name, **changes):
    return lp.DynamicModel(**KEYS[name] | {"surplus": [float(at) for at in ANSWERS[name]["survival"]]} | changes)
