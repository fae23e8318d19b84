"""The report of a resampling."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lpdesign.contracts.contract import Contract
from lpdesign.problems.pages.basis import basis_of
from lpdesign.problems.pages.parts import market_name
from lpdesign.problems.pages.statement import problem_sections
from lpdesign.problems.programme.model import ProgrammeModel
from lpdesign.problems.statement import Statement
from lpdesign.reporting.document import Cell, Cells, Chart, Document, Paragraph, Section, Series, Styled, Table, share
from lpdesign.studies.replicates import ONLY_CONTRACT, Figures, Replicate
from lpdesign.studies.rows import Row, failures, tally
from lpdesign.text import counted, figure, percent

LEVELS = (0.05, 0.5, 0.95)
_COLUMNS = ("Figure", "On the data", *map(percent, LEVELS))
_TERMS = ("attachment", "limit", "share")
_INFINITE_AS = {"attachment": "no cover", "limit": "unlimited"}
_MOST_FAILURES_SHOWN = 5
_DIGITS = 4  # an interval's ends are not known to more

_HELD = "It is priced again on each resample, where it may break a budget, and so beat that resample's optimum."
_MEANING = (
    "From 5% to 95% is a nominal 90% interval. It shows the chance in the data alone: not a change in the risk, a "
    "wrong price formula or a wrong family of laws. With a few hundred claims it is too narrow."
)
_WITHOUT_A_FIT = (
    "Without a fit, no resample has a loss above the largest in the data. So read these intervals as a lower limit "
    "on the uncertainty, above all where the price leans on the tail."
)
_FIT_A_TAIL = 'With tail = "gpd" the tail is fitted again each time, and the intervals hold the truth more often.'
_WITH_A_FIT = "Each fit was made again on each resample, so the intervals include the error in its parameters."
_SIMULATED = (
    "Every resample is simulated from the same seed, and laws that are named stay as they are. So the intervals "
    "leave out the error of the simulation, and that in any stated number of claims."
)


def page(study: Any) -> Document:
    """The band of optimal contracts, the intervals, and how far to trust them."""
    original, intervals, replicates = study.figures, study.intervals, study.replicates
    held = {name: value for name, value in original.items() if name not in _TERMS}
    failed = [row for row in study.rows if row.error]
    objective_charts = _objective_charts(original, replicates)
    sections = [
        Section("The band of optimal contracts", _bands(study)),
        Section("The optimum of each resample", [_table(original, intervals)]),
        Section("Treaty by treaty", _treaty_tables(study.model, original, intervals)),
        Section("The original contract on each resample", [_table(held, study.held, _HELD), *objective_charts]),
        Section("How far to trust the intervals", _trust(study.model)),
        Section("Shapes", _shape_tables(study.model, original, replicates)),
        failures(failed[:_MOST_FAILURES_SHOWN]),
        *problem_sections(study.model, with_advice=False),
    ]
    return Document(
        title=study.model.title or "Resampling",
        headline=f"{counted(len(study.rows), 'resample')} with seed {study.seed}: {tally(study.rows)}",
        status="",
        lead=_lead(original, intervals) if replicates else "",
        sections=sections,
        data=Table.of([_flat_row(row) for row in study.rows]),
        warnings=study.warnings,
    )


def _lead(original: Figures, intervals: Figures) -> str:
    name = next(iter(original))
    low, _, high = (_cell(name, value).text for value in intervals[name])
    found = _cell(name, original[name]).text
    return (
        f"On the data the {_label(name)} is {found}. The middle 90% of the resamples put it between {low} and {high}."
    )


def _label(name: str) -> str:
    return "expected ceded" if name == "expected_ceded" else name


def _cell(name: str, value: float) -> Styled:
    if name == "share":
        return share(value)
    if value == math.inf and name in _INFINITE_AS:
        return Styled(value, _INFINITE_AS[name])
    return Styled(value, figure(value, _DIGITS))


def _rows(original: Figures, intervals: Figures) -> list[list[Cell]]:
    return [
        [_label(name), *(_cell(name, each) for each in (value, *intervals[name]))]
        for name, value in original.items()
        if not isinstance(value, Mapping)
    ]


def _table(original: Figures, intervals: Figures, note: str = "") -> Table:
    return Table(_COLUMNS, _rows(original, intervals), note)


def _treaty_tables(model: Statement, original: Figures, intervals: Figures) -> list[Table]:
    """A quote's terms are left out unless they are chosen."""
    if not isinstance(model, ProgrammeModel):
        return []
    rows = []
    for treaty in model.treaties:
        left_out = _INFINITE_AS if treaty.quote and treaty.widest is None else ()
        shown = {key: value for key, value in original["treaties"][treaty.name].items() if key not in left_out}
        rows += [[treaty.name, *row] for row in _rows(shown, intervals["treaties"][treaty.name])]
    return [Table(("Treaty", *_COLUMNS), rows)] if rows else []


def _shape_tables(model: Statement, original: Figures, replicates: Sequence[Replicate]) -> list[Table]:
    """How often each designed contract has each shape."""
    shapes = Counter((name, contract.name) for each in replicates for name, contract in each.contracts.items())
    in_order = sorted(shapes.most_common(), key=lambda item: item[0][0])
    basis = basis_of(model)
    rows = [(name, market_name(shape, basis), share(count / len(replicates), 3)) for (name, shape), count in in_order]
    table = Table(("Treaty", "Shape", "Resamples"), rows)
    if not rows:
        return []
    return [table if "treaties" in original else table.only(table.columns[1:])]


def _trust(model: Statement) -> list[Paragraph]:
    is_simulated = "lines" in model.keys and "loss" not in model.keys
    given = [loss for loss in model.losses.values() if not (is_simulated and loss is model.loss)]
    fits = [loss.reading.fit for loss in given if loss.reading and loss.reading.count]
    is_table_of_years = model.kind == "programme" and not is_simulated
    applies = {
        _MEANING: True,
        _WITH_A_FIT: any(fits),
        _WITHOUT_A_FIT: not all(fits),
        _FIT_A_TAIL: not any(fits) and not is_table_of_years,
        _SIMULATED: is_simulated,
    }
    return [Paragraph(text) for text in applies if applies[text]]


def _bands(study: Any) -> list[Chart]:
    if not study.replicates:
        return []
    return [
        _band(name, contract, [each.contracts[name] for each in study.replicates], study.model.loss.scale)
        for name, contract in study.reader.contracts(study.original).items()
    ]


def _band(name: str, original: Contract, resampled: Sequence[Contract], usual_loss: float) -> Chart:
    """At each loss, the middle 90% of what the resamples' optima pay."""

    def draw() -> list[Series]:
        kinks = [each.breakpoints[each.breakpoints > 0] for each in (original, *resampled) if each.tolerance is None]
        first = [each[0] for each in kinks if len(each)] or [3 * usual_loss]
        last = [each[-1] for each in kinks if len(each)] or first
        x = np.linspace(0, max(2 * np.quantile(first, LEVELS[-1]), 1.35 * np.quantile(last, 0.75)), 300)
        low, middle, high = np.quantile([each(x) for each in resampled], LEVELS, axis=0)
        return [Series("on the data", x, original(x)), Series("median", x, middle), Series.band("90%", x, low, high)]

    return Chart("What the optimum pays" if name == ONLY_CONTRACT else f"What {name} pays", "Loss", "Cover", draw)


def _objective_charts(original: Figures, replicates: Sequence[Replicate]) -> list[Chart]:
    """Where the two curves lie close, the original contract is nearly as good as each resample's own."""
    if "objective" not in original or not replicates:
        return []

    def draw() -> list[Series]:
        shares = 100 * np.arange(0.5, len(replicates)) / len(replicates)
        held = np.sort([each.held["objective"] for each in replicates])
        optimal = np.sort([each.figures["objective"] for each in replicates])
        return [Series("original contract", held, shares), Series("each one's optimum", optimal, shares)]

    return [Chart("The objective over the resamples", "Objective", "Per cent of resamples below", draw)]


def _flat_row(row: Row) -> Cells:
    if row.error:
        return row.cells(dict(row.parameters)) | {"message": str(row.error)}
    own, held = row.outcome.figures, row.outcome.held
    cells = row.cells(dict(row.parameters)) | {name: own[name] for name in _INFINITE_AS if name in own}
    return cells | {f"held {_label(name)}": held[name] for name in held if name not in (*_TERMS, "treaties")}
