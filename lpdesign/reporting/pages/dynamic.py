"""The report of a dynamic model."""

from itertools import pairwise
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.controls import RETENTIONS
from lpdesign.contracts.surplus import Course, Policy, lattice
from lpdesign.problems.dynamic import DynamicModel, DynamicResult
from lpdesign.reporting.document import Chart, Document, Facts, Section, Series, Table, rounded, share
from lpdesign.reporting.pages.statement import problem_sections
from lpdesign.studies.policies import best_fixed_setting, constant, course_under
from lpdesign.studies.verdicts import Audit
from lpdesign.text import figure, listing, percent

_TARGETS = np.array([0.1, 0.05, 0.01, 0.005, 0.001])
_AXES = {"quota_share": "Share kept", "excess_of_loss": "Retention", "layer": "Attachment"}


def cells(result: DynamicResult) -> dict[str, Any]:
    rows = result.survival
    found: dict[str, Any] = {f"ruin at {row['surplus']:g}": rounded(row["ruin"], 5) for row in rows}
    for row in rows:
        control = row["control"]
        found[f"control at {row['surplus']:g}"] = rounded(
            control["attachment"] if isinstance(control, dict) else control, 4
        )
    return found | {f"switch point {k}": rounded(point, 4) for k, point in enumerate(result.switch_points[:4], 1)}


def _surpluses(result: DynamicResult) -> Array:
    top = min(
        max(float(result.model.surplus.max()), 1.3 * max(result.switch_points, default=0), 5 * result.model.loss.scale),
        result.plan.course.edges[-1],
    )
    beside = np.outer(result.switch_points, [0.99, 1.01]).ravel()
    return np.unique(np.concatenate([np.linspace(0, top, 240), beside[beside < top]]))


def _settings(result: DynamicResult, surpluses: Array) -> Array:
    """Retentions are chosen afresh, since those of the lattice's cells would show as a sawtooth."""
    if result.model.control in RETENTIONS and result.plan.setting_at:
        return np.array([result.plan.setting_at(each) for each in surpluses])
    return result.plan.course.settings_at(surpluses, False)


def _policy_chart(result: DynamicResult, others: dict[str, Any]) -> Chart:
    def draw() -> list[Series]:
        x = _surpluses(result)
        settings = {"numerical optimum": _settings(result, x)} | {label: policy(x) for label, policy in others.items()}
        return [
            Series(label, x, np.where(np.isfinite(each[:, 0]), each[:, 0], np.nan)) for label, each in settings.items()
        ]

    return Chart("The policy", "Surplus", _AXES.get(result.model.control, result.model.control.capitalize()), draw)


def evidence(audit: Audit) -> tuple[list[tuple[str, Any]], list[Chart]]:
    if audit.optimum is None:
        return [], []
    facts = [("Numerical optimum", " ".join(_in_words(audit.optimum))), ("Method", audit.optimum.plan.method)]
    return facts, [_policy_chart(audit.optimum, {"claim": audit.contracts["policy"]} if audit.contracts else {})]


def _stretch_in_words(result: DynamicResult, low: float, high: float) -> str:
    business, at = result.model.business, low + (high - low) * np.linspace(0.05, 0.995, 200) ** 2
    settings = result.plan.course.settings_at(at, business.control in RETENTIONS)
    settings[[0, -1]] = _settings(result, at[[0, -1]])
    if business.control == "excess_of_loss" and np.allclose(settings[:, 0], at, rtol=0.01):
        return "a retention equal to the surplus"
    settings = np.vectorize(lambda each: float(f"{each:.3g}"))(settings)
    first, last, least, most = (
        business.in_words(business.stated(settings[k]))
        for k in (0, -1, settings[:, 0].argmin(), settings[:, 0].argmax())
    )
    ends = sorted(settings[[0, -1], 0])
    if settings[:, 0].min() < 0.98 * ends[0] or settings[:, 0].max() > 1.02 * ends[1]:
        return f"{least} to {_bare(most)}, ending at {_bare(last)}"
    return first if first == last else f"{first}, moving to {_bare(last)}"


def _bare(words: str) -> str:
    return words.removeprefix("keep ").removeprefix("retention ")


def _in_words(result: DynamicResult) -> list[str]:
    if result.plan.all_tie:
        return ["All policies tie."]
    top, sentences = float(_surpluses(result)[-1]), []
    for low, high in pairwise([0.0, *(point for point in result.switch_points[:6] if point < top), np.inf]):
        what = _stretch_in_words(result, 1.004 * low, min(high, top))
        ends = figure(low, 4), figure(high, 4)
        span = (
            "At every surplus"
            if low == 0 and np.isinf(high)
            else f"Below a surplus of {ends[1]}"
            if low == 0
            else f"From {ends[0]} on"
            if np.isinf(high)
            else f"From {ends[0]} to {ends[1]}"
        )
        sentences.append(f"{span}: {what}.")
    return sentences


def _extended(model: DynamicModel, policy: Policy, far: Course) -> Course:
    """The course under a policy, far enough for the rarest target if that can be had."""
    for _ in range(5):
        if far.ruin(far.edges[-1:])[0] <= _TARGETS[-1] or not np.isfinite(far.total):
            break
        far = course_under(model, policy, lattice(model.business, 5 * far.edges[-1], [], 1))
    return far


def _needed(course: Course) -> list[float | None]:
    ruin = course.ruin(course.edges)
    return [
        float(np.interp(-np.log(target), -np.log(ruin), course.edges)) if ruin[-1] <= target else None
        for target in _TARGETS
    ]


def page(result: DynamicResult) -> Document:
    model, business, course = result.model, result.model.business, result.plan.course
    fixed, top = best_fixed_setting(model), float(course.edges[-1])
    policies: dict[str, Policy] = {
        "optimal": lambda at: course.settings_at(at, model.control in RETENTIONS),
        "best fixed": constant(fixed),
        "no control": constant(business.no_control),
    }
    edges = lattice(business, top, model.surplus.tolist(), 1)
    nearby = {
        label: course if label == "optimal" else course_under(model, policies[label], edges) for label in policies
    }
    x = _surpluses(result)
    chart = Chart(
        "The chance of ruin",
        "Surplus",
        "Chance of ruin",
        lambda: [Series(label, x, near.ruin(x).clip(1e-15)) for label, near in nearby.items()],
        log_y=True,
    )
    others = zip(*(nearby[label].ruin(model.surplus) for label in ("best fixed", "no control")), strict=True)
    rows: list[Any] = [
        (
            row["surplus"],
            business.in_words(row["control"]),
            rounded(row["probability"], 6),
            rounded(row["ruin"], 5),
            *(rounded(each, 4) for each in pair),
        )
        for row, pair in zip(result.survival, others, strict=True)
    ]
    fixed_terms = business.in_words(business.stated(fixed))
    fixed_terms += ", which is not held to the bands or the cap" if model.keys.get("bands") or model.spend else ""
    note = f"The best fixed contract over these surpluses is: {fixed_terms}."
    needs = zip(
        _TARGETS, *(_needed(_extended(model, policies[label], nearby[label])) for label in policies), strict=True
    )
    facts: list[tuple[str, Any]] = [
        ("Estimated error", f"{result.error:.0e}, relative"),
        ("Method", result.plan.method),
    ]
    facts += [("Switch points", listing(figure(point, 4) for point in result.switch_points) or "none")]
    if result.plan.spend:
        facts += [
            ("Expected spend", rounded(result.plan.spend["expected"], 5)),
            ("Survival per unit of spend", rounded(result.plan.spend["shadow_price"], 3)),
        ]
    sections = [
        Section("Policy and ruin", [_policy_chart(result, {}), chart]),
        Section(
            "At each surplus",
            [Table(("Surplus", "Setting", "Survival", "Ruin", "Ruin, best fixed", "Ruin, no control"), rows, note)],
        ),
        Section(
            "The surplus needed",
            [
                Table(
                    ("Chance of ruin", "Optimal", "Best fixed", "No control"),
                    [(share(t), *(rounded(each, 3) for each in rest)) for t, *rest in needs],
                )
            ],
        ),
        Section("The optimum", [Facts([*facts, ("Best fixed contract", fixed_terms)])]),
        *problem_sections(model),
    ]
    flat = [
        (row["surplus"], row["probability"], row["ruin"], *setting)
        for row, setting in zip(result.survival, result.plan.settings, strict=True)
    ]
    width = 5 if model.control == "layer" else 4
    data = Table(("surplus", "probability", "ruin", "control", "limit")[:width], [row[:width] for row in flat])
    middle = len(rows) // 2
    lead = (
        f"From a surplus of {figure(rows[middle][0])}, the chance of ruin "
        f"is {percent(result.survival[middle]['ruin'], 4)}, "
        f"against {percent(rows[middle][-1].value, 4)} with no control."
    )
    return Document(
        model.title or "The policy that minimises ruin",
        " ".join(_in_words(result)),
        result.status,
        lead,
        sections,
        data,
        result.warnings,
    )
