"""A model solved again on data drawn from its own, to show how much of the answer is chance."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from lpdesign.errors import InputError
from lpdesign.losses.redrawing import Draw, is_sample
from lpdesign.problems.findings import Finding
from lpdesign.problems.loss_table import LossTable
from lpdesign.problems.statement import Progress, Statement, check_time_limit
from lpdesign.reporting.document import Document
from lpdesign.reporting.shown import strict
from lpdesign.studies.batches import Batch
from lpdesign.studies.kinds import kind_of
from lpdesign.studies.pages import resampling as pages
from lpdesign.studies.replicates import READERS, Figures, Reader, Replicate, Replicator
from lpdesign.studies.rows import Row
from lpdesign.studies.values import MOST_SWEEP_POINTS
from lpdesign.studies.workers import Workers

# With fewer resamples than this, each end of an interval rests on under three of them.
_FEW_RESAMPLES = 50


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Resampling(Finding, Batch):
    """A row for each resample. `original` is the answer on the data as they are."""

    model: Any
    original: Any
    times: int
    seed: int
    reader: Reader

    @property
    def replicates(self) -> list[Replicate]:
        """The resamples that have an answer."""
        return [row.outcome for row in self.rows if not row.error]

    @cached_property
    def figures(self) -> Figures:
        """The figures of the original answer, of which `intervals` gives the spread."""
        return self.reader.figures(self.original, self.reader.choice(self.original))

    @cached_property
    def intervals(self) -> dict[str, Any]:
        """The 5%, 50% and 95% points of each figure of the optimum, and under `held` those of the original contract."""
        return _intervals(self.figures, [each.figures for each in self.replicates]) | {"held": self.held}

    @cached_property
    def held(self) -> dict[str, Any]:
        """The same points for the original contract, valued on each resample."""
        return _intervals(self.figures, [each.held for each in self.replicates])

    def to_dict(self) -> dict[str, Any]:
        head = {"kind": self.model.kind, "title": self.model.title, "times": self.times, "seed": self.seed}
        spread = {"original": self.figures, "intervals": self.intervals, "held": self.held}
        return strict(head | spread) | Batch.to_dict(self)

    def page(self) -> Document:
        return pages.page(self)


def resample(
    model: Statement,
    times: int = 200,
    seed: int = 1,
    *,
    time_limit: float | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Resampling:
    """Draw the claims again (whole years, where there are periods), fit again and solve again, so many times.

    The same seed gives the same answer however the work is shared. An interrupt keeps the rows that are done.

        lp.resample(model, times=200).intervals["attachment"]
    """
    kind = kind_of(model)
    if kind.model not in READERS:
        raise InputError(f"resample takes a one-period model or a programme, not a {kind.name} model.")
    if getattr(model, "space", None):
        raise InputError("resample takes no model with [treaties] on one loss, [variables] or a set of laws.")
    times, seed = _whole(times, "times", 1, MOST_SWEEP_POINTS), _whole(seed, "seed", 0, 2**63)
    check_time_limit(time_limit)
    workers = Workers(jobs, executor, progress)
    with model.naming_file():
        _check_data(model)
    original = model.solve(time_limit=time_limit, progress=progress)
    reader = READERS[kind.model]
    work = Replicator(type(model), model.keys, reader, reader.choice(original), time_limit)
    outcomes = workers.run(work, [Draw(seed, number) for number in range(1, times + 1)])
    rows = [Row(f"resample {at + 1}", outcome, {"resample": at + 1}) for at, outcome in outcomes.done.items()]
    warnings = [*outcomes.warnings, *_doubts(rows), *original.warnings]
    return Resampling(
        rows, warnings, outcomes.is_interrupted, model=model, original=original, times=times, seed=seed, reader=reader
    )


def _whole(given: object, name: str, least: int, most: int) -> int:
    if isinstance(given, bool) or not isinstance(given, Integral) or not least <= int(given) <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {given!r}.")
    return int(given)


def _check_data(model: Statement) -> None:
    """Refuse a model with nothing to draw from. Every table is asked, so that each has read what a worker needs."""
    sources = [table for line in model.keys.get("lines", {}).values() for table in line.tables]
    sources += model.keys.get("views", {}).values()
    if "loss" in model.keys:
        sources.append(model.keys["loss"])
    has_data = [each.has_data(model.scope) if isinstance(each, LossTable) else is_sample(each) for each in sources]
    if not any(has_data):
        what = "The loss is" if "loss" in model.keys else "Every line is"
        raise InputError(
            f"{what} a named law, so there are no claims to resample. Give a file or a sample of them, or use sweep "
            "to vary the law's parameters."
        )


def _doubts(rows: Sequence[Row]) -> list[str]:
    failed = sum(row.error is not None for row in rows)
    unproven = sum(row.status == "feasible" for row in rows)
    found = []
    if failed:
        found.append(
            f"{failed} of {len(rows)} resamples have no answer, and the intervals leave them out. They are often the "
            "most extreme, so the intervals are too narrow."
        )
    if unproven:
        found.append(f"In {unproven} of {len(rows)} resamples the contract is not shown to be optimal.")
    if len(rows) - failed < _FEW_RESAMPLES:
        found.append(f"With fewer than {_FEW_RESAMPLES} answers, the ends of the intervals are themselves rough.")
    return found


def _intervals(original: Mapping[str, Any], resampled: Sequence[Figures]) -> dict[str, Any]:
    """The points of each of the original's figures, over the resamples in which it has a value."""
    found: dict[str, Any] = {}
    for name, figure in original.items():
        values = [each[name] for each in resampled if name in each]
        found[name] = _intervals(figure, values) if isinstance(figure, Mapping) else _points(values)
    return found


def _points(values: Sequence[float]) -> list[float]:
    known = [value for value in values if not math.isnan(value)]
    if not known:
        return [math.nan] * len(pages.LEVELS)
    with np.errstate(invalid="ignore"):
        between = np.quantile(known, pages.LEVELS)
    # Nothing lies between an amount and "unlimited".
    return np.where(np.isfinite(between), between, np.quantile(known, pages.LEVELS, method="nearest")).tolist()
