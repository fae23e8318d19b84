"""The papers' own tables and figures, worked out again: as printed, by their formulas, and by the optimiser."""

from pathlib import Path

import numpy as np

import lpdesign as lp
from lpdesign.reporting.document import Chart, Document, Paragraph, Section, Series, Table, rounded
from lpdesign.theory import golubin_2016, golubin_gridin_2010, ragulina_2014

PAPERS = Path(__file__).parents[1] / "models" / "papers"

# The papers' printed figures: the parameter, k, and the objective or a.
GRIDIN = {
    "C": [
        (0, "inf", "40"),
        (2, "16.094", "23.905"),
        (4, "9.163", "15.565"),
        (6, "5.108", "9.350"),
        (8, "2.231", "4.297"),
        (9, "1.054", "2.071"),
    ],
    "q": [
        (0, "inf", "40"),
        (4, "8.606", "34.423"),
        (8, "7.363", "29.452"),
        (12, "6.265", "25.061"),
        (16, "5.304", "21.217"),
        (20, "4.470", "17.881"),
    ],
}
LOADINGS, CAPS = (0.5, 0.8, 1.1, 1.4, 1.7, 2.0), (3, 4, 5, 6, 7)
GOLUBIN = {
    "Table 1: 20 insureds, Q = 35": (
        20,
        35,
        [(loading, 2) for loading in LOADINGS] + [(0.5, q) for q in CAPS],
        "2.8817 2.3030 2.0901 1.9864 1.9285 1.8934 2.8388 2.8219 2.8155 2.8131 2.8123",
        "20.9969 21.7055 22.2800 22.8139 23.3135 23.7798 20.8737 20.8247 20.8061 20.7992 20.7966",
    ),
    "Table 2: 5 insureds, Q = 35": (
        5,
        35,
        [(loading, 2) for loading in LOADINGS] + [(0.5, q) for q in CAPS],
        "2.0307 1.8712 1.8382 1.8303 1.8283 1.8278 1.9830 1.9642 1.9571 1.9545 1.9535",
        "6.6192 7.4998 8.2618 8.9272 9.5155 10.0422 6.5237 6.4854 6.4709 6.4654 6.4634",
    ),
    "Table 3: 5 insureds, no limits": (
        5,
        np.inf,
        [(loading, np.inf) for loading in LOADINGS],
        "1.9530 1.8130 1.7898 1.7854 1.7846 1.7845",
        "6.4623 7.3066 8.0634 8.7283 9.3168 9.8435",
    ),
}


def page(title, headline, sections):
    return Document(title, headline, "", "The errata are in docs/papers.md.", sections, Table([], []))


def gridin_row(name, value, k, objective):
    model = lp.load(PAPERS / "golubin_gridin_2010" / f"theorem_{1 + (name == 'q')}.toml", **{name: value})
    claim = model.keys["claim"] | {"printed": {"objective": objective}, "assumes": []}
    if (name, value) == ("C", 0):
        claim |= {"cover": "loss", "unknowns": {}}
    audit = lp.audit(lp.Model(**model.keys | {"claim": claim}))
    breaks = audit.optimum.contract.breakpoints
    found = float(breaks[0]) if len(breaks) else "full cover"
    analytic = audit.claimed["unknowns"].get("k", np.inf)
    return value, k, analytic, found, objective, audit.claimed["objective"], audit.optimum.objective, audit.verdict


def gridin_simulation():
    """The best fixed rule for C = 4, and a rule that gives full cover while the surplus is behind a line."""
    theory, limit = golubin_gridin_2010, -10 * np.log(0.4)
    fixed, full = theory.Rule(lambda x: np.minimum(x, limit), 6.0), theory.Rule(lambda x: x, 10.0)
    names = ("theorem_1", "theorem_3_mean_bound", "theorem_4_mean_bound")
    rows = [
        (
            "best fixed rule, solved",
            *(rounded(lp.load(PAPERS / "golubin_gridin_2010" / f"{name}.toml").solve().objective, 4) for name in names),
        )
    ]
    for label, below, horizon in (("best fixed rule", fixed, 1000), ("feedback", full, 1000), ("feedback", full, 4000)):
        gains = theory.simulated_gains(
            lambda random, count: random.exponential(10, count), 0.5, fixed, below, 4, horizon
        )
        rows.append(
            (
                f"{label}, simulated to time {horizon:,}",
                *(rounded(each, 3) for each in theory.long_run_criteria(gains, horizon, 0.05, 10)),
            )
        )
    return Table(("Rule", "Variance / mean", "Mean-variance rate", "Chance of a deviation"), rows)


def gridin_tables():
    columns = ("k printed", "k analytic", "k numerical", "J printed", "J analytic", "J numerical", "Verdict")
    sections = [
        Section(f"Table {number}", [Table((name, *columns), [gridin_row(name, *row) for row in rows])])
        for number, (name, rows) in enumerate(GRIDIN.items(), 1)
    ]
    reason = (
        "The theorems hold among fixed rules only. A rule that gives full cover while the surplus is below 4 times the "
        "time, and the best fixed rule otherwise, keeps the variance bounded and beats it on all three criteria. "
        "Each simulated row has 4,000 seeded paths."
    )
    sections.append(Section("The dynamic claim", [Paragraph(reason), gridin_simulation()]))
    return page(
        "Golubin and Gridin (2010): the tables", "Exponential claims of mean 10, with a loading of 0.5.", sections
    )


def golubin_row(case):
    insureds, cap, loading, q, k, a = case
    audit = lp.audit(
        lp.load(PAPERS / "golubin_2016" / "theorem_1.toml", insureds=insureds, reinsurer_loading=loading, q=q, Q=cap)
    )
    normal, exact = golubin_2016.normal_thresholds(insureds, (0.2, loading), q, cap), audit.claimed["unknowns"]
    found = [
        float(each.breakpoints[0]) if len(each) > 1 else "none ceded"
        for each in (audit.optimum.insurance, audit.optimum.reinsurance)
    ]
    cells = [
        (printed, f"{own:.4f}", f"{exact[name]:.4f}", got if isinstance(got, str) else f"{got:.4f}")
        for name, printed, own, got in zip("ka", (k, a), normal, found, strict=True)
    ]
    return loading, q, *cells[0], *cells[1], audit.verdict


def golubin_tables():
    columns = [f"{name} {kind}" for name in "ka" for kind in ("printed", "normal", "exact", "numerical")]
    sections = []
    for title, (insureds, cap, cases, ks, attachments) in GOLUBIN.items():
        rows = [(insureds, cap, *case, k, a) for case, k, a in zip(cases, ks.split(), attachments.split(), strict=True)]
        sections.append(
            Section(
                title,
                [
                    Table(
                        ("Reinsurer's loading", "q", *columns, "Verdict on the exact pair"),
                        list(map(golubin_row, rows)),
                    )
                ],
            )
        )
    loadings = [("1.4962", golubin_2016.normal_last_loading(5, 0.2), golubin_2016.exact_last_loading(5, 0.2))]
    sections.append(
        Section(
            "Proposition 3: the loading from which nothing is ceded", [Table(("Printed", "Normal", "Exact"), loadings)]
        )
    )
    headline = (
        "Normal and exact are the roots of Theorem 1's equations on the "
        "paper's truncated normal and on the true law of the sum."
    )
    return page("Golubin (2016): the tables", headline, sections)


def schmidli_figures():
    sections = []
    for number, (name, law, top) in enumerate((("Exponential", "exponential(1)", 20), ("Pareto", "pareto(2, 1)", 14))):
        keys = {
            "control": "quota_share",
            "insurer_loading": 0.5,
            "reinsurer_loading": 0.7,
            "surplus": [0, 2, 5, 10, top],
        }
        best, plain, x = (
            lp.DynamicModel(law, **keys).solve(),
            lp.DynamicModel(law, range=[1, 1], **keys).solve(),
            np.linspace(0, top, 281),
        )
        curves = [
            Series(label, x, 1 - each.plan.course.ruin(x))
            for label, each in (("optimal", best), ("no reinsurance", plain))
        ]
        policy = [Series("", x, best.policy(x))]
        rows = [
            (
                row["surplus"],
                rounded(row["control"], 4),
                rounded(row["probability"], 5),
                rounded(other["probability"], 5),
            )
            for row, other in zip(best.survival, plain.survival, strict=True)
        ]
        blocks = [
            Chart(f"Figure {2 * number + 1}: survival", "Surplus", "Chance of survival", lambda curves=curves: curves),
            Chart(f"Figure {2 * number + 2}: the best share", "Surplus", "Share kept", lambda policy=policy: policy),
            Table(("Surplus", "Share kept", "Survival", "Survival with no reinsurance"), rows),
        ]
        sections.append(Section(f"{name} claims: Figures {2 * number + 1} and {2 * number + 2}", blocks))
    return page(
        "Schmidli (2001): the figures",
        "Claims of mean 1, with loadings of 0.5 and 0.7. The paper draws its iterates; these are their limits.",
        sections,
    )


def ragulina_comparisons():
    surplus = np.array([2.0, 5, 9, 20, 100, 500])
    solved = [
        lp.DynamicModel(
            "exponential(10)", control="franchise", insurer_loading=0.1, range=ends, surplus=surplus
        ).solve()
        for ends in ([10, 10], [5, 5], [0, 10])
    ]
    formulas = (
        ragulina_2014.survival_without_franchise(surplus, 10, 0.1),
        ragulina_2014.survival_with_franchise(surplus, 10, 0.1, 10),
    )
    columns = [*formulas, *([row["probability"] for row in each.survival] for each in solved)]
    rows = [
        (at, *(rounded(float(value), 5) for value in values)) for at, *values in zip(surplus, *columns, strict=True)
    ]
    table = Table(
        ("Surplus", "No franchise", "10, by Theorem 4", "10, numerical", "5, numerical", "Adjusted within 0 to 10"),
        rows,
    )
    return page(
        "Ragulina (2014): constant franchises",
        "A constant franchise is worse than none at every positive surplus; an adjusted one is better.",
        [Section("Survival", [table])],
    )


PAGES = {
    "golubin_gridin_2010": gridin_tables,
    "golubin_2016": golubin_tables,
    "schmidli_2001": schmidli_figures,
    "ragulina_2014": ragulina_comparisons,
}
