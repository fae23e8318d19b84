"""The problem as the user stated it, what was read, and the versions used."""

import math
import platform
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import metadata

from lpdesign.losses.loss import Loss
from lpdesign.paths import legible
from lpdesign.problems.figures import sample_size
from lpdesign.problems.keys import list_of
from lpdesign.problems.loss_table import LossTable
from lpdesign.problems.pages.basis import basis_of, scope_of
from lpdesign.problems.pages.fits import fit_sections
from lpdesign.problems.programme.lines import StatedLine
from lpdesign.problems.programme.sheets import Sheet
from lpdesign.problems.statement import Statement
from lpdesign.reporting.document import Fact, Facts, Origin, Paragraph, Section
from lpdesign.text import counted, figure, shortened
from lpdesign.version import __version__

_KEY_NAMES = {"minimize": "Minimise", "maximize": "Maximise", "define": "Where", "loss": "Loss given as"}
_LAST_KEYS = ("define", "loss")
_LIBRARIES = ("cvxpy", "highspy", "clarabel", "numpy", "scipy")


def _written(value: object) -> str:
    """A key's value on one line, much as a model file has it."""
    if isinstance(value, LossTable):
        return _written(value.keys)
    if isinstance(value, StatedLine):
        return _written(value.given)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key} = {_written(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_written, value))}]"
    if callable(value) and hasattr(value, "__name__"):
        return f"the Python function {value.__name__}"
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return shortened(" ".join(str(value).split()), 2000)


def _lines(key: str, value: object) -> list[str]:
    if isinstance(value, LossTable):
        return _lines(key, value.keys)
    if isinstance(value, Sheet):
        return _lines(key, value.treaties)
    if isinstance(value, Mapping):
        return [f"{name} = {_written(item)}" for name, item in value.items()]
    if key == "subject_to":
        return [_written(item) for item in list_of(value)]
    return [_written(value)]


def stated(model: Statement) -> list[Fact]:
    """Every key of the model, so that it can be written again from the report."""
    facts: list[Fact] = []
    for key in sorted(model.keys, key=lambda key: key in _LAST_KEYS):
        lines = _lines(key, model.keys[key])
        if lines and key not in ("title", "claim"):
            facts.append((_KEY_NAMES.get(key, key.replace("_", " ").capitalize()), "\n".join(lines)))
    return facts


def _size(loss: Loss) -> str:
    """The mean, and how far the loss goes. The lattice of a total ends where the total need not."""
    mean = f"mean {figure(loss.mean)}"
    if loss.reading and loss.reading.errors:
        return mean
    if math.isinf(loss.top):
        return f"{mean}, no upper limit"
    if sample_size(loss):
        return f"{mean}, and up to {figure(loss.top)} in {scope_of(loss)}"
    return f"{mean}, at most {figure(loss.top)}"


def _sample_advice(model: Statement) -> list[Paragraph]:
    """How to find out what an answer owes to the luck of the sample, as far as the model's kind allows."""
    if "loss" not in model.keys or not sample_size(model.loss):
        return []
    sentences = [f"The figures are for {scope_of(model.loss)}, and others would give another answer."]
    if model.kind in ("one_period", "programme"):
        sentences.append("To see how far it could move, run lpdesign resample.")
    place = "a simulated line" if model.kind == "programme" else "[loss]"
    sentences.append(f'To allow for larger losses than these, use tail = "gpd" in {place}.')
    return [Paragraph(" ".join(sentences))]


def _loss_facts(name: str, loss: Loss) -> Facts:
    facts = [(name, loss.description), ("Size", _size(loss))]
    reading = loss.reading
    if reading and reading.skipped:
        facts.append(("Left out", counted(reading.skipped, "row")))
    if reading and reading.errors:
        in_mean, in_deviation = reading.errors
        errors = f"relative error {in_mean:.0e} in the mean and {in_deviation:.0e} in the standard deviation"
        facts.append(("Lattice", f"step {figure(reading.step, 3)}; {errors}"))
    return Facts(facts)


def problem_sections(model: Statement, with_advice: bool = True) -> list[Section]:
    """The sections with which every report on one model ends."""
    losses = [_loss_facts(name, loss) for name, loss in model.losses.items()]
    advice = _sample_advice(model) if with_advice else []
    return [
        Section("The loss", [*losses, *advice]),
        *(section for name, loss in model.losses.items() for section in fit_sections(name, loss)),
        Section("The problem as stated", [Facts(stated(model))], in_terminal=False),
    ]


def origin_of(*models: Statement) -> Origin:
    """Where a result came from. Only a single model is stated in full."""
    inputs = [path for model in models for path in model.inputs]
    provenance = [*_checksums(models), ("Versions", _versions())]
    if len(models) != 1:
        return Origin((), provenance, inputs)
    (model,) = models
    if model.path:
        provenance.insert(0, ("Model file", legible(model.path.name)))
    basis = basis_of(model)
    per = [("Figures are", basis.per)] if basis else []
    return Origin([*stated(model), *per], provenance, inputs)


def _checksums(models: Sequence[Statement]) -> list[Fact]:
    """Those of the files read, or of a sample that was given in Python."""
    read = [(loss, loss.reading) for model in models for loss in model.losses.values() if loss.reading]
    sheets = [each for model in models for each in model.keys.values() if isinstance(each, Sheet)]
    named = [(reading.checksum, reading.file) for _, reading in read if reading.file]
    tables = [table for sheet in sheets for table in (sheet, sheet.scope) if table]
    named += [(each.checksum, legible(each.path.name)) for each in tables if each.path]
    files = dict.fromkeys(f"{checksum} ({name})" for checksum, name in named)
    samples = [loss for loss, reading in read if reading.count and not reading.file]
    facts: list[Fact] = []
    if files:
        facts.append(("Data SHA-256", "\n".join(files)))
    if len(samples) == 1:
        facts.append(("Sample SHA-256", samples[0].checksum))
    return facts


@cache
def _versions() -> str:
    libraries = (f"{name} {metadata.version(name)}" for name in _LIBRARIES)
    return ", ".join([f"lpdesign {__version__}", f"Python {platform.python_version()}", *libraries])
