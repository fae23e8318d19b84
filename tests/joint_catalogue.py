"""Joint models with known answers, from closed forms in 40-digit arithmetic and from root finding."""

import json
from pathlib import Path

import lpdesign as lp

ANSWERS = json.loads(Path(__file__).with_name("known_joint_answers.json").read_text())
EXACT = [name for name in ANSWERS if not name.endswith(("normal", "as_described"))]


def joint_model(name, **changes):
    case = ANSWERS[name]
    loss = {"distribution": "gamma(2, 1.5)", "zero_probability": 0.7} if "gamma" in name else "exponential(1)"
    insurance = [f"retained <= {case['q']}"] * (case["q"] is not None) + ["mean(cover) <= 0.9"] * ("budget" in name)
    keys = {
        "insureds": case["n"],
        "insurer_loading": case["alpha"],
        "reinsurer_loading": case["alpha1"],
        "utility": "wealth - wealth**2 / 20" if "quadratic" in name else "(1 - exp(-0.2 * wealth)) / 0.2",
        "insurance": {"subject_to": insurance},
        "reinsurance": {"subject_to": [f"cover <= {case['Q']}"] * (case["Q"] is not None)},
    }
    return lp.JointModel(**{"loss": loss} | keys | changes)
