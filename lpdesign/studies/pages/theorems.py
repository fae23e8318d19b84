"""The report of a theorem's audit: the counter-example, and the map of the verdicts."""

import json
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from numbers import Real
from typing import Any

from lpdesign.losses.loss import Loss
from lpdesign.problems.loss_table import LossTable
from lpdesign.problems.statement import Statement
from lpdesign.reporting.document import Block, Cell, Chart, Document, Facts, Listing, Paragraph, Section, Series, Table
from lpdesign.reporting.posed import Posed
from lpdesign.studies.trials import LEFT_OUT, REFUTED, Trial
from lpdesign.text import figure, shortened

_HEADLINES = {
    "confirmed": "No counter-example was found",
    "beaten": "The claim is not always optimal",
    "infeasible": "The claim can break a constraint",
}
_GROUPS = {"holds": ("confirmed",), "fails": REFUTED, "undecided": ("undecided",), "left out": LEFT_OUT}
_MOST_MAPS, _MOST_REASONS = 6, 4
_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")
_NUMBER = re.compile(r"(?<![\w.])-?\d[\d,]*\.?\d*(?:e[-+]?\d+)?")


def page(audit: Any) -> Document:
    """The search, and then the page of the counter-example or of the stated example."""
    own: Document = audit.instance.page()
    which = "stated example" if audit.refuting is None else "counter-example"
    sections = [
        Section("The counter-example", [] if audit.refuting is None else _counter_example(audit.instance.model)),
        Section("The search", [Facts(_domain(audit)), *_by_law(audit.trials), *_by_value(audit), *_maps(audit)]),
        Section("Cases with no verdict", _reasons(audit.trials)),
        *(
            replace(each, heading=each.heading.replace("The evidence", f"Evidence on the {which}"))
            for each in own.sections
        ),
    ]
    interrupted = [f"Interrupted: {len(audit.trials):,} cases were finished, and are kept."] * audit.is_interrupted
    return replace(
        own,
        headline=_HEADLINES.get(
            audit.verdict, own.headline if audit.verdict == own.status else "The search settles nothing"
        ),
        status=audit.verdict,
        lead=audit.reason.replace(audit.instance.reason, own.lead),
        sections=sections,
        data=Table.of([each.to_dict() for each in audit.trials]),
        warnings=[*interrupted, *own.warnings],
        posed=partial(_undecided, own.posed) if own.posed and audit.verdict == "undecided" else own.posed,
    )


def _undecided(of_example: Callable[[], Posed]) -> Posed:
    """A check of the stated example must not pass for one of a theorem that is in doubt."""
    return replace(of_example(), verdict="undecided")


def _counter_example(model: Statement) -> list[Block]:
    first = {"title": model.title, "kind": None if model.kind == "one_period" else model.kind}
    keys = {key: value for key, value in first.items() if value} | model.keys
    if isinstance(keys["loss"], Loss):
        keys["loss"] = {"distribution": keys["loss"].description}
    return [Paragraph("Save it as a model file, and audit it by itself."), Listing("\n".join(_toml_lines(keys)))]


def _toml_lines(keys: Mapping[str, Any], path: str = "") -> list[str]:
    """A table in TOML. Tables go under headings, down to such as [claim.unknowns]."""
    given = {key: value.keys if isinstance(value, LossTable) else value for key, value in keys.items()}
    tables = {key: value for key, value in given.items() if isinstance(value, Mapping) and path.count(".") < 2}
    lines = [f"{_toml_key(key)} = {_toml_value(value)}" for key, value in given.items() if key not in tables]
    for key, table in tables.items():
        if table or path:  # an empty [treaties.NAME] still names a party
            lines += ["", f"[{path}{_toml_key(key)}]", *_toml_lines(table, f"{path}{_toml_key(key)}.")]
    return lines


def _toml_key(key: str) -> str:
    return key if _BARE_KEY.fullmatch(key) else _toml_value(key)


def _toml_value(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_toml_key(key)} = {_toml_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml_value, value))}]"
    if isinstance(value, Real):
        return str(value).lower().removesuffix(".0")
    return json.dumps(str(value), ensure_ascii=False)


def _domain(audit: Any) -> list[tuple[str, str]]:
    laws = [("Laws", "\n".join(audit.domain.laws))] if audit.domain.laws else []
    counts = ", ".join(f"{count:,} {verdict}" for verdict, count in audit.counts.items() if count)
    facts = [*laws, ("Cases", counts or "none"), ("Seed", str(audit.seed))]
    if audit.claim.free_unknowns and any(each.loses and each.is_brief for each in audit.trials):
        facts.append(("Note", "The counter-example had a full search over the unknowns, and other cases a short one."))
    return facts


def _grouped(trials: Sequence[Trial]) -> dict[str, list[Trial]]:
    return {label: [each for each in trials if each.verdict in verdicts] for label, verdicts in _GROUPS.items()}


def _by_law(trials: Sequence[Trial]) -> list[Table]:
    kinds = sorted({each.case.kind_of_law for each in trials})
    groups = _grouped(trials).values()
    rows: list[list[Cell]] = [
        [kind, *(sum(each.case.kind_of_law == kind for each in group) for group in groups)] for kind in kinds
    ]
    return [Table(["Law", *map(str.capitalize, _GROUPS)], rows)] if len(kinds) > 1 else []


def _by_value(audit: Any) -> list[Table]:
    """The stretch of each range in which the claim was seen to hold, and that in which it was seen to fail."""

    def stretch(values: Sequence[float]) -> str:
        return f"{figure(min(values))} to {figure(max(values))}" if values else "none"

    groups = _grouped(audit.trials)
    rows = [
        [name, stretch(ends), *(stretch([each.case.define[name] for each in groups[at]]) for at in ("holds", "fails"))]
        for name, ends in audit.domain.ranges.items()
    ]
    return [Table(["Name", "Range", "Holds in cases from", "Fails in cases from"], rows)] if rows else []


def _maps(audit: Any) -> list[Chart]:
    """The verdicts over each pair of names, and over each name and the chance and the spread of the loss."""
    pairs = list(combinations(audit.domain.ranges, 2))
    if audit.domain.laws or not pairs:
        names = list(audit.domain.ranges) or ["mean(loss)"]
        pairs += [(name, "std(loss) / mean(loss)") for name in names]
        pairs += [(name, "prob(loss > 0)") for name in names if "any" in audit.domain.laws]
    return [_map(audit.trials, *pair) for pair in pairs[:_MOST_MAPS]]


def _map(trials: Sequence[Trial], across: str, up: str) -> Chart:
    def draw() -> list[Series]:
        drawn = []
        for label, group in _grouped(trials).items():
            x, y = ([each.place.get(axis, float("nan")) for each in group] for axis in (across, up))
            drawn.append(Series(f"{label} ({len(group):,})", x, y, "scatter"))
        return drawn

    return Chart(f"Verdicts by {across} and {up}", across, up, draw)


def _reasons(trials: Sequence[Trial]) -> list[Table]:
    """The commonest reasons. Those that differ only in their numbers count as one."""
    open_cases = [each for each in trials if each.verdict in (*LEFT_OUT, "undecided")]
    alike = [
        (each.verdict, each.reason if each.verdict == "inapplicable" else _NUMBER.sub("", each.reason))
        for each in open_cases
    ]
    rows: list[list[Cell]] = [
        [count, key[0], shortened(open_cases[alike.index(key)].reason, 300)]
        for key, count in Counter(alike).most_common(_MOST_REASONS)
    ]
    return [Table(["Cases", "Verdict", "Reason, as for the first"], rows)] if rows else []
