"""Problems with known answers. The figures in known_answers.json come from quadrature and root finding."""

import json
from dataclasses import dataclass, field
from pathlib import Path

import lpdesign as lp

ANSWERS = json.loads(Path(__file__).with_name("known_answers.json").read_text())


@dataclass(frozen=True)
class Case:
    """`contract` is the known optimum as a formula of the case's figures, or None where many contracts tie."""

    name: str
    objective: str
    subject_to: tuple
    contract: str | None
    loss: object = "exponential(10)"
    extra: dict = field(default_factory=dict)

    @property
    def figures(self):
        return {name: float("inf") if value is None else value for name, value in ANSWERS[self.name].items()}

    def model(self):
        sense, _, objective = self.objective.partition(" ")
        return lp.Model(self.loss, subject_to=list(self.subject_to), **{sense + "imize": objective}, **self.extra)


NO_HAZARD = "no_moral_hazard()"
LIMIT, SURE, STOP = "min(loss, k)", "max(min(loss, k), loss - {})", "pos(loss - d)"
RATIO, DEVIATION = "min mean(cover**2) / (0.5 * mean(cover))", "min 2 * normal_cdf(-10 / sqrt(mean(cover**2)))"
UTILITY, THOUSAND = "max mean(-exp(-0.05 * (15 - retained)))", "exponential(1000)"
ENTROPIC = "min 1.2 * mean(cover) + 1000 * log(mean(exp(0.001 * retained)))"
VAR = "min value_at_risk(retained + 1.2 * mean(cover), 0.95)"
FLOOR, PREMIUM = ("mean(cover) >= 6",), ("1.2 * mean(cover) == 300",)

CONVEX = [
    *(Case(f"gg-thm1-exp-C{c}", RATIO, (f"mean(cover) >= {10 - c}",), LIMIT) for c in (0, 2, 4, 6, 8, 9)),
    *(Case(f"gg-thm2-exp-q{q}", RATIO, (f"retained <= {q}",), SURE.format(q)) for q in range(0, 21, 4)),
    Case("gg-thm3.1-binding-exp", "max 0.5 * mean(cover) - 0.05 * mean(cover**2)", FLOOR, LIMIT),
    Case("gg-thm3.1-slack-exp", "max 0.5 * mean(cover) - 0.01 * mean(cover**2)", FLOOR, LIMIT),
    Case("gg-eq17", "max 2 * (0.5 * mean(cover) - 0.01 * mean(cover**2))", FLOOR, LIMIT),
    Case("gg-thm3.2-exp", "max 0.5 * mean(cover) - 0.05 * mean(cover**2)", ("retained <= 8",), SURE.format(8)),
    Case("gg-thm4.1-exp", DEVIATION, FLOOR, LIMIT),
    Case("gg-thm4.2-exp", DEVIATION, ("retained <= 8",), "pos(loss - 8)"),
    Case("k-ex4-exp", UTILITY, ("cover <= 8", "mean(cover) == 3"), "layer(loss, 8, b)"),
    Case("borch-variance-exp", "min variance(retained)", PREMIUM, STOP, THOUSAND),
    Case("arrow-exputility-fixed-exp", ENTROPIC, PREMIUM, STOP, THOUSAND),
    Case("arrow-exputility-free-exp", ENTROPIC, (), STOP, THOUSAND),
    Case(
        "quota-share-loading-exp", "min variance(retained)", ("0.0002 * variance(cover) <= 50",), "a * loss", THOUSAND
    ),
    Case(
        "quota-share-meanvariance-exp",
        "min mean(cover) + 0.0002 * variance(cover) + mean(retained) + 0.0003 * variance(retained)",
        (),
        "a * loss",
        THOUSAND,
    ),
    Case(
        "change-loss-exp",
        "min variance(retained)",
        ("mean(cover) + 0.0002 * variance(cover) <= 300",),
        "a * pos(loss - b)",
        THOUSAND,
    ),
    Case("var-lipschitz-exp", VAR, (NO_HAZARD,), "layer(loss, v - d, d)", THOUSAND),
    Case("var-convex-exp", VAR, ("convex(cover)", "slope(cover) >= 0"), STOP, THOUSAND),
    Case("cvar-lipschitz-exp", VAR.replace("value_at_risk", "cvar"), (NO_HAZARD,), STOP, THOUSAND),
    *(
        Case(
            f"tvar-{name}-exp",
            f"min tvar(retained, 0.95) + 1.1 * {price}",
            (NO_HAZARD,),
            "layer(loss, u - d, d)",
            THOUSAND,
        )
        for name, price in (("ph", "proportional_hazard(cover, 0.5)"), ("wang", "wang(cover, 1)"))
    ),
]

RUIN = "min prob(retained > 15)"
TRUNCATED = "where(loss < b, pos(loss - 15), 0)"
FIRST_LAYER = "min(loss, y0) + where(loss < b, pos(loss - 15 - y0), 0)"
FROM_A = "where(loss < b, pos(loss - a), 0)"
CAPPED = "where(loss < q, layer(loss, 8, b), loss - b)"
PRINCIPLES = {
    "sd": "mean(cover) + 0.3 * std(cover)",
    "variance": "mean(cover) + 0.1 * variance(cover)",
    "mixed": "mean(cover) + 0.2 * std(cover) + 0.05 * variance(cover)",
    "modvar": "mean(cover) + 0.1 * variance(cover) / mean(cover)",
    "meanvalue": "sqrt(mean(cover**2))",
    "quadutility": "mean(cover) + 20 - sqrt(400 - variance(cover))",
    "semivar": "mean(cover) + 0.3 * sqrt(semivariance(cover))",
}
IMPLICIT = {
    "meanvalue": "mean(cover**1.5) == 1.5**1.5",
    "zeroutility": "mean(-exp(-0.05 * (1.5 - cover))) == -1",
    "zeroutility-lineartail": "mean(1.5 - cover - 0.5 * sqrt(25 + (1.5 - cover)**2)) == -2.5",
    "swiss": "mean(cover - 0.75 + 0.1 * pos(cover - 0.75)**2) == 0.75 + 0.1 * 0.75**2",
    "orlicz": "mean((cover / 1.5 + (cover / 1.5)**2) / 2) == 1",
    "cost": "mean(cover) + mean(0.5 * sqrt(cover)) == 1.5",
}
PROSPECT = {"define": {"u(z)": "where(z >= 0, 10 * (1 - exp(-z / 10)), -22.5 * (1 - exp(z / 10)))"}}
POWER = {"define": {"u(z)": "where(z >= 0, z**0.88, -2.25 * (-z)**0.88)"}}


def investing(name, mu, sigma, budget, ends=(0, 1)):
    define = {
        "needed": "1 + (retained / 15 - 1) / a",
        "ruin": (
            f"where(a > 0, where(needed > 0, normal_cdf((log(needed) - "
            f"{mu}) / {sigma}), 0), where(retained > 15, 1, 0))"
        ),
    }
    contract, extra = "where(loss < b, pos(loss - retention), 0)", {"define": define, "choose": {"a": list(ends)}}
    return Case(f"k-thm5-{name}-exp", "min mean(ruin)", (f"mean(cover) == {budget}",), contract, extra=extra)


NON_CONVEX = [
    Case("gg-rem1-exp", "min normal_cdf(10 / sqrt(mean(cover**2)))", FLOOR, "loss"),
    Case(
        "k-thm1-bounds-exp",
        RUIN,
        ("0.1 * loss <= cover <= 0.7 * loss", "mean(cover * (2 - exp(-loss / 20)) * 0.75) == 1.8"),
        "where(loss < b, max(loss - 15, 0.1 * loss), 0.1 * loss)",
    ),
    Case(
        "k-thm1-twopiece-exp",
        RUIN,
        ("mean(2 * cover * exp(-loss / 10)) == 0.1",),
        "where(loss < b1 or loss > b2, pos(loss - 15), 0)",
    ),
    Case("k-thm1-tie", RUIN, ("cover >= pos(loss - 20)", "mean(cover) == 1.8"), None),
    Case("k-ex1-exp", RUIN, ("1.2 * mean(cover) == 1.2",), TRUNCATED),
    Case(
        "k-ex1-zigamma",
        RUIN,
        ("1.2 * mean(cover) == 1.2",),
        TRUNCATED,
        {"distribution": "gamma(2, 6)", "zero_probability": 0.2},
    ),
    Case("k-ex1-pareto2-a10", RUIN, ("mean(cover) == 1",), TRUNCATED, "pareto(2, 10)"),
    Case(
        "k-ex1-pareto2-a1",
        "min prob(retained > 2)",
        ("mean(cover) == 0.25",),
        TRUNCATED.replace("15", "2"),
        "pareto(2, 1)",
    ),
    Case("k-ex1-rich-exp", RUIN, ("mean(cover) == 5",), None),
    *(Case(f"k-thm2-{name}-exp", RUIN, (principle,), TRUNCATED) for name, principle in IMPLICIT.items()),
    Case("k-thm3-exp", RUIN, ("esscher(cover, 0.05) == 1.5",), TRUNCATED),
    Case("k-rem1-exp", RUIN, ("esscher(cover, 0.25) == 6",), FIRST_LAYER),
    *(
        Case(
            f"k-thm4-{name}-exp",
            RUIN,
            (f"{premium} <= {4 if name == 'meanvalue' else 2.5}", "mean(cover) <= 1"),
            TRUNCATED,
        )
        for name, premium in PRINCIPLES.items()
    ),
    *(
        Case(
            f"k-thm4-{name}-binding-exp",
            RUIN,
            (f"{premium} <= {2 if name == 'meanvalue' else 1}", "mean(cover) <= 1"),
            FIRST_LAYER if name == "modvar" else TRUNCATED,
        )
        for name, premium in PRINCIPLES.items()
    ),
    Case("k-thm4-variance-firstlayer-exp", RUIN, ("mean(cover) + variance(cover) <= 12",), FIRST_LAYER),
    Case(
        "k-thm4-modvar-root-exp",
        RUIN,
        ("mean(cover) + 0.5 * variance(cover) / mean(cover) <= 4.5", "mean(cover) <= 1"),
        FIRST_LAYER,
    ),
    investing("cash", 0.05, 0.2, 1),
    investing("fixed", 0.05, 0.2, 1, (0.5, 0.5)),
    investing("allin", 0.3, 0.1, 1),
    investing("interior", 0.5, 1.0, 0.1),
    Case("k-thm6-exp", "min variance(retained)", ("prob(cover > 8) == 0.05",), CAPPED),
    Case("k-thm7-exp", UTILITY, ("mean(cover) == 5", "prob(cover > 8) == 0.05"), CAPPED),
    Case("k-thm8-exp", "max mean(pos(12 - retained))", ("1.2 * mean(cover) == 6",), "where(loss < b, loss, 0)"),
    Case(
        "k-thm8-iff-exp", "max mean(pos(48.1 - retained))", ("1.2 * mean(cover) == 11.9",), "where(loss < b, loss, 0)"
    ),
    Case("k-thm9-exp", "max mean(u(15 - retained))", ("mean(cover) == 0.5",), FROM_A, extra=PROSPECT),
    Case("k-thm9-bigbudget-exp", "max mean(u(15 - retained))", ("mean(cover) == 3",), FROM_A, extra=PROSPECT),
    Case("k-thm9-power-exp", "max mean(u(15 - retained))", ("mean(cover) == 1",), FROM_A, extra=POWER),
    Case("ruin-nomoralhazard-exp", RUIN, ("mean(cover) == 1", NO_HAZARD), "layer(loss, b - 15, 15)"),
    Case(
        "ruin-atoms", "min prob(retained > 10)", ("mean(cover) == 0.6",), None, "discrete([0, 11, 12], [0.6, 0.1, 0.3])"
    ),
    Case("var-retention-monotone-exp", VAR, ("slope(retained) >= 0",), "where(loss <= v, pos(loss - d), 0)", THOUSAND),
]
