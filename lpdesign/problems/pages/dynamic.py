"""The report of a `DynamicResult`."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.controls import RETENTIONS
from lpdesign.contracts.surplus import Course, Policy, lattice
from lpdesign.problems.findings import Brief, Sketch
from lpdesign.problems.pages.statement import problem_sections
from lpdesign.problems.policies import best_fixed_setting, constant, course_under
from lpdesign.reporting.document import Cells, Chart, Document, Fact, Facts, Section, Series, Table, rounded, share
from lpdesign.text import figure, listing, percent

# Unless others are chosen, a report gives the surplus at which ruin has a chance of one in each of these.
_ODDS = (10, 20, 100, 200, 1000)
_RAREST_DRAWN = 1e-15
_AXES = {"quota_share": "Share kept", "excess_of_loss": "Retention", "layer": "Attachment"}
_MOST_SWITCHES_IN_A_ROW = 4
_MOST_SWITCHES_IN_WORDS = 6
_PAST_A_SWITCH = 1.004  # a switch point is known to a cell of the lattice, so the next stretch is read from here
_NOTICEABLE = 0.02  # a setting that strays this far from its values at both ends is worth a mention
_MOST_EXTENSIONS = 5


def brief(result: Any) -> Brief:
    """The chance of ruin and the setting at each reported surplus, and the first switch points."""
    ruin: Cells = {}
    policy: Cells = {}
    for row in result.survival:
        control = row["control"]
        setting = control["attachment"] if isinstance(control, dict) else control
        ruin[f"ruin at {row['surplus']:.10g}"] = rounded(row["ruin"], 5)
        policy[f"control at {row['surplus']:.10g}"] = rounded(setting, 4)
    for number, point in enumerate(result.switch_points[:_MOST_SWITCHES_IN_A_ROW], 1):
        policy[f"switch point {number}"] = rounded(point, 4)
    return Brief(ruin | policy, "", list(policy), "How the policy moves", "Control", sketch=partial(_sketch, result))


def _sketch(result: Any, _peers: Sequence[Any]) -> Sketch:
    return Sketch(in_words(result), [policy_chart(result, {})])


def page(result: Any) -> Document:
    """The policy, and the chance of ruin under it, under the best fixed contract and with no control."""
    model, course = result.model, result.plan.course
    targets = 1 / np.array(model.chosen_periods or _ODDS)
    fixed = best_fixed_setting(model)
    edges = lattice(model.business, float(course.edges[-1]), model.surplus.tolist(), 1)
    rivals = {"best fixed": constant(fixed), "no control": constant(model.business.no_control)}
    policies: dict[str, Policy] = {"optimal": lambda at: course.settings_at(at, model.control in RETENTIONS), **rivals}
    courses = {"optimal": course} | {label: course_under(model, policy, edges) for label, policy in rivals.items()}

    def extended(label: str) -> Course:
        """The course far enough for the rarest target, if that can be had."""
        far = courses[label]
        for _ in range(_MOST_EXTENSIONS):
            if far.ruin(far.edges[-1:])[0] <= targets[-1] or not np.isfinite(far.total):
                break
            far = course_under(model, policies[label], lattice(model.business, 5 * far.edges[-1], [], 1))
        return far

    fixed_terms = _fixed_terms(model, fixed)
    sections = [
        Section("Policy and ruin", [policy_chart(result, {}), _ruin_chart(result, courses)]),
        Section("At each surplus", [_surplus_table(result, courses, fixed_terms)]),
        Section("The surplus needed", [_needs_table({label: extended(label) for label in courses}, targets)]),
        Section("The optimum", [Facts([*_optimum(result), ("Best fixed contract", fixed_terms)])]),
        *problem_sections(model),
    ]
    return Document(
        title=model.title or "The policy that minimises ruin",
        headline=in_words(result),
        status=result.status,
        lead=_lead(result, courses["no control"]),
        sections=sections,
        data=_flat_table(result),
        warnings=result.warnings,
    )


def _lead(result: Any, uncontrolled: Course) -> str:
    middle = len(result.survival) // 2
    row = result.survival[middle]
    without = uncontrolled.ruin(result.model.surplus)[middle]
    return (
        f"From a surplus of {figure(row['surplus'])}, the chance of ruin is {percent(row['ruin'], 3)}, "
        f"against {percent(without, 3)} with no control."
    )


def _fixed_terms(model: Any, setting: Array) -> str:
    terms = model.business.in_words(model.business.stated(setting))
    if model.keys.get("bands") or model.spend:
        return f"{terms}, which is not held to the bands or the cap"
    return str(terms)


def _optimum(result: Any) -> list[Fact]:
    facts: list[Fact] = [
        ("Estimated error", f"{result.error:.0e}, relative"),
        ("Method", result.plan.method),
        ("Switch points", listing(figure(point, 4) for point in result.switch_points) or "none"),
    ]
    if spend := result.plan.spend:
        facts.append(("Expected spend", rounded(spend["expected"], 5)))
        facts.append(("Survival per unit of spend", rounded(spend["shadow_price"], 3)))
    return facts


def _surplus_table(result: Any, courses: Mapping[str, Course], fixed_terms: str) -> Table:
    model = result.model
    fixed, uncontrolled = courses["best fixed"].ruin(model.surplus), courses["no control"].ruin(model.surplus)
    rows = [
        {
            "Surplus": row["surplus"],
            "Setting": model.business.in_words(row["control"]),
            "Survival": rounded(row["probability"], 6),
            "Ruin": rounded(row["ruin"], 5),
            "Ruin, best fixed": rounded(fixed[position], 4),
            "Ruin, no control": rounded(uncontrolled[position], 4),
        }
        for position, row in enumerate(result.survival)
    ]
    return Table.of(rows, f"The best fixed contract over these surpluses is: {fixed_terms}.")


def _needs_table(courses: Mapping[str, Course], targets: Array) -> Table:
    rows: list[Cells] = [{"Chance of ruin": share(target)} for target in targets]
    for label, course in courses.items():
        ruin = course.ruin(course.edges)
        for row, target in zip(rows, targets, strict=True):
            needed = float(np.interp(-np.log(target), -np.log(ruin), course.edges)) if ruin[-1] <= target else None
            row[label.capitalize()] = rounded(needed, 3)
    return Table.of(rows)


def _flat_table(result: Any) -> Table:
    settings = ["control", "limit"] if result.model.control == "layer" else ["control"]
    rows = [
        (row["surplus"], row["probability"], row["ruin"], *setting[: len(settings)])
        for row, setting in zip(result.survival, result.plan.settings, strict=True)
    ]
    return Table(["surplus", "probability", "ruin", *settings], rows)


def _surpluses_to_draw(result: Any) -> Array:
    """From zero to past the reported surpluses and the last switch, with both sides of each switch."""
    model, switches = result.model, result.switch_points
    wanted = max(float(model.surplus.max()), 1.3 * max(switches, default=0), 5 * model.loss.scale)
    top = min(wanted, result.plan.course.edges[-1])
    beside = np.outer(switches, [0.99, 1.01]).ravel()
    return np.unique(np.concatenate([np.linspace(0, top, 240), beside[beside < top]]))


def _settings(result: Any, surpluses: Array) -> Array:
    """Retentions are chosen afresh, since those of the lattice's cells would show as a sawtooth."""
    if result.model.control in RETENTIONS and result.plan.setting_at:
        return np.array([result.plan.setting_at(each) for each in surpluses])
    return result.plan.course.settings_at(surpluses, False)


def policy_chart(result: Any, others: Mapping[str, Policy]) -> Chart:
    """The optimal setting against the surplus, beside other policies."""

    def draw() -> list[Series]:
        x = _surpluses_to_draw(result)
        settings = {"numerical optimum": _settings(result, x)} | {label: policy(x) for label, policy in others.items()}
        values = {label: each[:, 0] for label, each in settings.items()}
        return [Series(label, x, np.where(np.isfinite(y), y, np.nan)) for label, y in values.items()]

    control = result.model.control
    return Chart("The policy", "Surplus", _AXES.get(control, control.capitalize()), draw)


def _ruin_chart(result: Any, courses: Mapping[str, Course]) -> Chart:
    def draw() -> list[Series]:
        x = _surpluses_to_draw(result)
        return [Series(label, x, course.ruin(x).clip(_RAREST_DRAWN)) for label, course in courses.items()]

    return Chart("The chance of ruin", "Surplus", "Chance of ruin", draw, log_y=True)


def in_words(result: Any) -> str:
    """The policy, in a sentence for each stretch between switch points."""
    if result.plan.all_tie:
        return "All policies tie."
    top = float(_surpluses_to_draw(result)[-1])
    switches = [point for point in result.switch_points[:_MOST_SWITCHES_IN_WORDS] if point < top]
    return " ".join(
        f"{_span_in_words(low, high)}: {_stretch_in_words(result, _PAST_A_SWITCH * low, min(high, top))}."
        for low, high in pairwise([0.0, *switches, np.inf])
    )


def _span_in_words(low: float, high: float) -> str:
    if np.isinf(high):
        return f"From {figure(low, 4)} on" if low else "At every surplus"
    return f"From {figure(low, 4)} to {figure(high, 4)}" if low else f"Below a surplus of {figure(high, 4)}"


def _stretch_in_words(result: Any, low: float, high: float) -> str:
    """The setting at each end of a stretch, and its extremes if they lie between."""
    business = result.model.business
    surpluses = low + (high - low) * np.linspace(0.05, 0.995, 200) ** 2
    settings = result.plan.course.settings_at(surpluses, business.control in RETENTIONS)
    settings[[0, -1]] = _settings(result, surpluses[[0, -1]])
    if business.control == "excess_of_loss" and np.allclose(settings[:, 0], surpluses, rtol=0.01):
        return "a retention equal to the surplus"
    settings = np.vectorize(lambda each: float(f"{each:.3g}"))(settings)
    values = settings[:, 0]

    def said(position: int | np.integer) -> str:
        return str(business.in_words(business.stated(settings[position])))

    ends = values[[0, -1]]
    if values.min() < (1 - _NOTICEABLE) * ends.min() or values.max() > (1 + _NOTICEABLE) * ends.max():
        return f"{said(values.argmin())} to {_bare(said(values.argmax()))}, ending at {_bare(said(-1))}"
    return said(0) if said(0) == said(-1) else f"{said(0)}, moving to {_bare(said(-1))}"


def _bare(words: str) -> str:
    return words.removeprefix("keep ").removeprefix("retention ")
