"""The problem as the user stated it, what was read, and the versions used."""

import platform
from collections.abc import Mapping, Sequence
from importlib import metadata
from typing import Any

from lpdesign.losses.loss import Loss
from lpdesign.problems.keys import list_of
from lpdesign.problems.statement import Statement
from lpdesign.reporting.document import Facts, Section
from lpdesign.text import counted, figure, shortened
from lpdesign.version import __version__


def _written(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key} = {_written(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_written, value))}]"
    if callable(value) and hasattr(value, "__name__"):
        return f"the Python function {value.__name__}"
    return shortened(" ".join(str(value).split()), 2000)


def stated(model: Statement) -> Facts:
    """Every key of the model, so that it can be written again from the report."""
    names = {"minimize": "Minimise", "maximize": "Maximise", "define": "Where", "loss": "Loss given as"}
    items = []
    for key, value in sorted(model.keys.items(), key=lambda item: ("define", "loss").count(item[0])):
        value = getattr(value, "keys", value) if key == "loss" else value
        if isinstance(value, Mapping):
            lines = [f"{name} = {_written(item)}" for name, item in value.items()]
        else:
            lines = [_written(item) for item in (list_of(value) if key == "subject_to" else [value])]
        if lines and key not in ("title", "claim"):
            items.append((names.get(key, key.replace("_", " ").capitalize()), "\n".join(lines)))
    return Facts(items)


def loss_facts(loss: Loss) -> Facts:
    reading, top = loss.reading, "no upper limit" if loss.top == float("inf") else f"largest {figure(loss.top)}"
    items = [("Loss", loss.description), ("Size", f"mean {figure(loss.mean)}, {top}")]
    if reading and reading.file:
        items.append(("Left out", counted(reading.skipped, "row")))
    if reading and reading.errors:
        errors = (
            f"relative error {reading.errors[0]:.0e} in the mean and {reading.errors[1]:.0e} in the standard deviation"
        )
        items.append(("Lattice", f"step {figure(reading.step, 3)}; {errors}"))
    return Facts(items)


def problem_sections(model: Any) -> list[Section]:
    return [
        Section("The loss", [loss_facts(model.loss)]),
        Section("The problem as stated", [stated(model)], in_terminal=False),
    ]


def provenance(models: Sequence[Any]) -> Facts:
    items = [("Model file", models[0].path.name)] if len(models) == 1 and models[0].path else []
    read = {each.file: each.checksum for model in models if (each := model.loss.reading) and each.file}
    items += [("Data SHA-256", "\n".join(f"{checksum} ({name})" for name, checksum in read.items()))] if read else []
    unfiled = [
        model.loss
        for model in models
        if model.loss.reading and model.loss.reading.count and not model.loss.reading.file
    ]
    items += [("Sample SHA-256", unfiled[0].checksum)] if len(unfiled) == 1 else []
    libraries = (f"{name} {metadata.version(name)}" for name in ("cvxpy", "highspy", "clarabel", "numpy", "scipy"))
    return Facts(
        [
            *items,
            ("Versions", ", ".join([f"lpdesign {__version__}", f"Python {platform.python_version()}", *libraries])),
        ]
    )
