"""A model solved over ranges of its definitions."""

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

from lpdesign.errors import InputError, LpDesignError, located
from lpdesign.problems.findings import Answer, Finding
from lpdesign.problems.statement import Progress, Statement, check_time_limit, overridden
from lpdesign.reporting.document import Document, is_number
from lpdesign.reporting.shown import strict
from lpdesign.studies.batches import Batch
from lpdesign.studies.pages import sweeps
from lpdesign.studies.regimes import name_in, regimes_of
from lpdesign.studies.rows import Row
from lpdesign.studies.values import MOST_SWEEP_POINTS, doubts_about, values_in
from lpdesign.studies.workers import Finished, Workers


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sweep(Finding, Batch):
    """A row for each combination of the values of `names`."""

    model: Any
    names: tuple[str, ...]
    regimes: Sequence[Mapping[str, Any]] | None = None

    def to_dict(self) -> dict[str, Any]:
        head = {"kind": self.model.kind, "title": self.model.title, "vary": list(self.names)}
        return head | Batch.to_dict(self) | ({} if self.regimes is None else {"regimes": strict(self.regimes)})

    def page(self) -> Document:
        return sweeps.page(self.model, self.names, self.rows, self.warnings, self.regimes or ())


def sweep(
    model: Statement,
    vary: Mapping[str, object] | None = None,
    *,
    regimes: object = False,
    time_limit: float | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **more: object,
) -> Sweep:
    """Solve at every combination of the values. An interrupt keeps the rows that are done.

    With `regimes=True` it also finds the values at which the optimal contract changes its name.

    lp.sweep(model, budget=[1, 2, 3], loading="0.1:0.5:5").to_frame()
    """
    if not isinstance(model, Statement) or not isinstance(vary, Mapping | None):
        raise InputError("sweep takes a model and the values of its definitions, as in sweep(model, budget=[1, 2, 3]).")
    check_time_limit(time_limit)
    workers = Workers(jobs, executor, progress)
    if not isinstance(regimes, bool):  # the values of a definition of that name
        more, regimes = more | {"regimes": regimes}, False
    ranges, doubts = {}, []
    for name, given in {**(vary or {}), **more}.items():
        with located(f"vary {name}"):
            ranges[name] = values_in(given)
        doubts += doubts_about(given, ranges[name])
    points = _points(model, ranges)
    models = [_at(model, point) for point in points]
    if all(isinstance(each, InputError) for each in models):
        raise models[0]
    if regimes:
        _check_regimes(model, ranges)
    work, stretches = partial(_solved, time_limit=time_limit), None
    with workers.for_series(len(models)) as crew:
        outcomes = crew.run(work, models)
        rows = [Row(sweeps.label_of(points[at]), outcome, points[at]) for at, outcome in outcomes.done.items()]
        is_interrupted = outcomes.is_interrupted
        if regimes and not is_interrupted:
            stretches, is_interrupted = _regimes(model, rows, partial(crew.run, work))
            doubts += ["Interrupted before the regimes were found. The rows are kept."] * is_interrupted
    warnings = [*outcomes.warnings, *doubts, *model.data_warnings]
    return Sweep(rows, warnings, is_interrupted, model=model, names=tuple(ranges), regimes=stretches)


def _check_regimes(model: Statement, ranges: Mapping[str, list[Any]]) -> None:
    if model.kind != "one_period":
        raise InputError("Regimes are those of a contract's name, so they need a one-period model.")
    values, *others = ranges.values()
    if others or not all(is_number(each) and math.isfinite(each) for each in values) or len(set(values)) < 2:
        raise InputError("Regimes need one name to vary, over at least two finite numbers.")


def _regimes(
    model: Statement, rows: Sequence[Row], solve: Callable[[Sequence[Any]], Finished]
) -> tuple[list[dict[str, Any]], bool]:
    (name,) = rows[0].parameters

    def names_at(values: Sequence[float]) -> dict[float, str]:
        done = solve([_at(model, {name: value}) for value in values]).done
        return {values[at]: name_in(Row("", outcome)) for at, outcome in done.items()}

    return regimes_of({row.parameters[name]: name_in(row) for row in rows}, names_at)


def _solved(model: Statement, time_limit: float | None) -> Answer:
    return model.solve(time_limit=time_limit).without_extras()


def _points(model: Statement, ranges: Mapping[str, list[object]]) -> list[dict[str, object]]:
    """Every combination of the values, once their names are known to be the model's."""
    if not ranges or not 0 < math.prod(map(len, ranges.values())) <= MOST_SWEEP_POINTS:
        raise InputError(f"A sweep needs a name to vary, and from 1 to {MOST_SWEEP_POINTS:,} combinations of values.")
    with model.naming_file():
        overridden(model.keys, dict.fromkeys(ranges, 0), model.numeric_keys)
    return [dict(zip(ranges, values, strict=True)) for values in product(*ranges.values())]


def _at(model: Statement, point: Mapping[str, object]) -> Any:
    """The model with these values, or the error that is to stand in its row."""
    try:
        return model.with_values(point)
    except LpDesignError as error:
        return error
