"""A model solved over ranges of its definitions."""

import math
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import product
from operator import methodcaller
from typing import Any

import numpy as np

from lpdesign.errors import InputError, LpDesignError, located
from lpdesign.formulas.scope import Scope
from lpdesign.problems.statement import Progress, Statement, deadline_after, number_or_formula, overridden
from lpdesign.studies.batches import Batch, Row, run_all
from lpdesign.text import figure, shortened

MOST_POINTS = 10_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sweep(Batch):
    model: Any
    names: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return {"kind": self.model.kind, "title": self.model.title, "vary": list(self.names)} | super().to_dict()


def values_in(given: Any) -> list[Any]:
    """The values of a list, of START:STOP:COUNT or of a,b,c."""
    if not isinstance(given, str):
        values = list(given) if isinstance(given, Iterable) else [given]
        return [each.item() if hasattr(each, "item") else each for each in values]
    if ":" not in given:
        items = [""]
        for piece in given.split(","):
            is_open = items[-1].count("(") + items[-1].count("[") > items[-1].count(")") + items[-1].count("]")
            items[-1:] = [f"{items[-1]},{piece}"] if is_open else [items[-1], piece]
        return [number_or_formula(item) for item in items[1:]]
    parts = [Scope().number(part) for part in given.split(":")]
    if len(parts) != 3 or not np.isfinite(parts).all() or parts[2] != int(parts[2]) or not 1 <= parts[2] <= MOST_POINTS:
        raise InputError(
            f"'{shortened(given)}' must be START:STOP:COUNT, with a whole COUNT from 1 to {MOST_POINTS:,}."
        )
    return [float(f"{value:.14g}") for value in np.linspace(parts[0], parts[1], int(parts[2]))]


def sweep(
    model: Any,
    vary: Mapping[str, Any] | None = None,
    *,
    time_limit: float | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **more: Any,
) -> Sweep:
    """Solve at every combination of the values, as in sweep(model, budget=[1, 2, 3]). An interrupt keeps the
    rows done.
    """
    if not isinstance(model, Statement) or not isinstance(vary, Mapping | None):
        raise InputError("sweep takes a model and the values of its definitions, as in sweep(model, budget=[1, 2, 3]).")
    deadline_after(time_limit)
    ranges = {}
    for name, given in {**(vary or {}), **more}.items():
        with located(f"vary {name}"):
            ranges[name] = values_in(given)
    if not 0 < math.prod(map(len, ranges.values())) <= MOST_POINTS or not ranges:
        raise InputError(f"A sweep needs a name to vary, and from 1 to {MOST_POINTS:,} combinations of values.")
    with model.naming_file():
        overridden(model.keys, dict.fromkeys(ranges, 0), model.numeric_keys)
    points = [dict(zip(ranges, values, strict=True)) for values in product(*ranges.values())]
    models = [_at(model, point) for point in points]
    if all(isinstance(each, InputError) for each in models):
        raise models[0]
    done, stopped = run_all(methodcaller("solve", time_limit=time_limit), models, jobs, executor, progress)
    rows = [Row(_label(points[k]), done[k], points[k]) for k in sorted(done)]
    read = model.loss.reading.warnings if model.loss.reading else ()  # type: ignore[attr-defined]
    return Sweep(rows, [*stopped, *read], bool(stopped), model=model, names=tuple(ranges))


def _at(model: Statement, point: Mapping[str, Any]) -> Any:
    try:
        return model.with_values(point)
    except LpDesignError as error:
        return error


def _label(point: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name} = {figure(value) if isinstance(value, int | float) else value}" for name, value in point.items()
    )
