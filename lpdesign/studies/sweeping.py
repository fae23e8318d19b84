"""A model solved over ranges of its definitions."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

from lpdesign.errors import InputError, LpDesignError, located
from lpdesign.problems.findings import Answer, Finding
from lpdesign.problems.statement import Progress, Statement, check_time_limit, overridden
from lpdesign.reporting.document import Document
from lpdesign.studies.batches import Batch
from lpdesign.studies.pages import sweeps
from lpdesign.studies.rows import Row
from lpdesign.studies.values import MOST_POINTS, doubts_about, values_in
from lpdesign.studies.workers import Workers


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sweep(Finding, Batch):
    """A row for each combination of the values of `names`."""

    model: Any
    names: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return {"kind": self.model.kind, "title": self.model.title, "vary": list(self.names), **Batch.to_dict(self)}

    def page(self) -> Document:
        return sweeps.page(self.model, self.names, self.rows, self.warnings)


def sweep(
    model: Statement,
    vary: Mapping[str, Any] | None = None,
    *,
    time_limit: float | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **more: Any,
) -> Sweep:
    """Solve at every combination of the values. An interrupt keeps the rows that are done.

    lp.sweep(model, budget=[1, 2, 3], loading="0.1:0.5:5").to_frame()
    """
    if not isinstance(model, Statement) or not isinstance(vary, Mapping | None):
        raise InputError("sweep takes a model and the values of its definitions, as in sweep(model, budget=[1, 2, 3]).")
    check_time_limit(time_limit)
    workers = Workers(jobs, executor, progress)
    ranges, doubts = {}, []
    for name, given in {**(vary or {}), **more}.items():
        with located(f"vary {name}"):
            ranges[name] = values_in(given)
        doubts += doubts_about(given, ranges[name])
    points = _points(model, ranges)
    models = [_at(model, point) for point in points]
    if all(isinstance(each, InputError) for each in models):
        raise models[0]
    outcomes = workers.run(partial(_solved, time_limit=time_limit), models)
    rows = [Row(sweeps.label_of(points[at]), outcome, points[at]) for at, outcome in outcomes.done.items()]
    warnings = [*outcomes.warnings, *doubts, *model.data_warnings]
    return Sweep(rows, warnings, outcomes.is_interrupted, model=model, names=tuple(ranges))


def _solved(model: Statement, time_limit: float | None) -> Answer:
    return model.solve(time_limit=time_limit).without_extras()


def _points(model: Statement, ranges: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    """Every combination of the values, once their names are known to be the model's."""
    if not ranges or not 0 < math.prod(map(len, ranges.values())) <= MOST_POINTS:
        raise InputError(f"A sweep needs a name to vary, and from 1 to {MOST_POINTS:,} combinations of values.")
    with model.naming_file():
        overridden(model.keys, dict.fromkeys(ranges, 0), model.numeric_keys)
    return [dict(zip(ranges, values, strict=True)) for values in product(*ranges.values())]


def _at(model: Statement, point: Mapping[str, Any]) -> Any:
    """The model with these values, or the error that is to stand in its row."""
    try:
        return model.with_values(point)
    except LpDesignError as error:
        return error
