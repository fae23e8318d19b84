"""Twelve true theorems. Each has one hypothesis without which it is false, though still true on its stated example."""

import lpdesign as lp

EXPONENTIAL = "exponential(mean=10)"
STOP_LOSS = "pos(loss - d)"
EXPECTED_VALUE = "(1 + loading) * mean(cover)"
TRUNCATED = "where(loss < b, pos(loss - w), 0)"


def solving(equation, low=0):
    return {"between": [low, "inf"], "such_that": equation}


# The keys of the model, those of its claim, the ranges of for_all, and last the hypothesis.
THEOREMS = {
    # The retention is the quantile at which a layer's price meets its weight, provided that any layer is worth buying.
    "tvar_stop_loss": (
        {
            "minimize": f"tvar(retained, level) + {EXPECTED_VALUE}",
            "subject_to": "no_moral_hazard()",
            "define": {"loading": 0.2, "level": 0.9},
        },
        {"cover": "pos(loss - value_at_risk(loss, loading / (1 + loading)))"},
        {"loading": [0.05, 3], "level": [0.5, 0.99]},
        "(1 + loading) * (1 - level) <= 1",
    ),
    # The same for the VaR, whose layer ends at the quantile. A loss too rare to reach that is not covered at all.
    "var_layer": (
        {
            "minimize": f"value_at_risk(retained, level) + {EXPECTED_VALUE}",
            "subject_to": "no_moral_hazard()",
            "define": {"loading": 0.2, "level": 0.9},
        },
        {"cover": "min(loss, value_at_risk(loss, level))"},
        {"loading": [0.05, 2], "level": [0.8, 0.99]},
        "(1 + loading) * prob(loss > 0) <= 1",
    ),
    # A proportional-hazard price passes the buyer's weight far out, unless the loss ends before that.
    "tvar_proportional_hazard": (
        {
            "loss": "discrete([0, 10, 50], [0.5, 0.4, 0.1])",
            "minimize": "tvar(retained, 0.95) + (1 + loading) * proportional_hazard(cover, 0.5)",
            "subject_to": "no_moral_hazard()",
            "define": {"loading": 0.1},
        },
        {"cover": STOP_LOSS, "unknowns": {"d": {"between": [0, 500]}}},
        {"loading": [0.05, 1]},
        "prob(loss >= value_at_risk(loss, 1 - 1e-9)) >= ((1 + loading) * 0.05)**2",
    ),
    # Borch's theorem needs a price that charges for the mean alone.
    "borch": (
        {
            "minimize": "variance(retained)",
            "subject_to": "premium <= budget",
            "define": {"budget": 3, "beta": 0, "premium": "1.2 * mean(cover) + beta * variance(cover)"},
        },
        {"cover": STOP_LOSS, "unknowns": {"d": solving("premium == budget")}},
        {"budget": [0.5, 6], "beta": [0, 0.1]},
        "beta == 0",
    ),
    # Arrow's theorem needs a concave utility.
    "arrow": (
        {
            "minimize": "mean(retained**power)",
            "subject_to": "mean(cover) == budget",
            "define": {"budget": 3, "power": 2},
        },
        {"cover": STOP_LOSS, "unknowns": {"d": solving("mean(cover) == budget")}},
        {"budget": [0.5, 6], "power": [0.5, 2.5]},
        "power >= 1",
    ),
    # Mossin's theorem: full cover is best at a price that is no more than fair.
    "mossin": (
        {"minimize": f"{EXPECTED_VALUE} + entropic(retained, 0.05)", "define": {"loading": 0}},
        {"cover": "loss"},
        {"loading": [-0.3, 0.3]},
        "loading <= 0",
    ),
    # The share that the budget buys must be no more than the whole.
    "quota_share": (
        {"minimize": "variance(retained)", "subject_to": "std(cover) <= budget", "define": {"budget": 3}},
        {"cover": "budget / std(loss) * loss"},
        {"budget": [1, 8]},
        "budget <= std(loss)",
    ),
    # The limit that is best with no constraint is optimal only if it meets the constraint.
    "mean_variance_limit": (
        {
            "maximize": "loading * mean(cover) - 0.02 * mean(cover**2)",
            "subject_to": "mean(retained) <= 6",
            "define": {"loading": 0.5, "k": "loading / 0.04"},
        },
        {"cover": "min(loss, k)"},
        {"loading": [0.3, 1]},
        "mean(pos(loss - k)) <= 6",
    ),
    # A deductible is the cheapest way to cap what is retained, unless paying earns something.
    "deductible": (
        {
            "minimize": "mean(cover**2) - credit * mean(cover)",
            "subject_to": "retained <= q",
            "define": {"q": 8, "credit": 0},
        },
        {"cover": "pos(loss - q)"},
        {"q": [2, 20], "credit": [-3, 3]},
        "credit <= 0",
    ),
    # A stop loss is best under a cap on the cover only if it never reaches the cap.
    "capped_stop_loss": (
        {
            "loss": "uniform(low=0, high=20)",
            "minimize": "variance(retained)",
            "subject_to": ["mean(cover) == budget", "cover <= 40"],
            "define": {"budget": 3},
        },
        {"cover": STOP_LOSS, "unknowns": {"d": solving("mean(cover) == budget")}},
        {"budget": [0.5, 6]},
        "loss <= d + 40",
    ),
    # No cover is best when even the most remote layer costs more than it saves.
    "no_cover": (
        {
            "minimize": "tvar(retained, level) + (1 + loading) * mean(cover)",
            "define": {"loading": 2, "level": 0.5},
        },
        {"cover": "0 * loss"},
        {"loading": [1, 4], "level": [0.3, 0.8]},
        "(1 + loading) * (1 - level) >= 1",
    ),
    # The Neyman-Pearson lemma rescues the cheapest losses. They are the smallest only if the price does not fall.
    "truncated_stop_loss": (
        {
            "minimize": "prob(retained > w)",
            "subject_to": "premium <= budget",
            "define": {"w": 10, "budget": 0.3, "tilt": 0, "premium": "mean(cover * (1 + loss / 10)**tilt)"},
        },
        {"cover": TRUNCATED, "unknowns": {"b": solving("premium == budget", "w")}},
        {"w": [5, 15], "tilt": [-3, 1]},
        "tilt >= -1",
    ),
}


def theorem(name, with_hypothesis):
    keys, claim, ranges, hypothesis = THEOREMS[name]
    claim = claim | {"for_all": ranges | {"loss": "any"}, "assumes": [hypothesis] * with_hypothesis}
    return lp.Model(**{"loss": EXPONENTIAL} | keys, claim=claim, title=name)
