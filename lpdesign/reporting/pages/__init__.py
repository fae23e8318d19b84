"""What each kind of result says in a report."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from lpdesign.errors import InputError
from lpdesign.problems.dynamic import DynamicResult
from lpdesign.problems.joint import JointResult
from lpdesign.problems.result import Result
from lpdesign.problems.statement import Statement
from lpdesign.reporting.document import Document, Facts, Section
from lpdesign.reporting.pages import audits, batches, comparison, dynamic, joint, solution, statement
from lpdesign.studies.batches import Batch
from lpdesign.studies.comparing import Comparison
from lpdesign.studies.sweeping import Sweep
from lpdesign.studies.verdicts import Audit


def models_of(result: Any) -> list[Statement]:
    if not hasattr(result, "to_dict") or not (hasattr(result, "model") or hasattr(result, "models")):
        raise InputError(f"A report is made from a result, such as model.solve(), not from {type(result).__name__}.")
    return [result.model] if hasattr(result, "model") else result.models


def record_of(result: Any) -> Facts:
    """What is needed to reproduce the result."""
    models = models_of(result)
    stated = statement.stated(models[0]).items if hasattr(result, "model") else []
    return Facts([*stated, *statement.provenance(models).items])


def document_of(result: Any, links: Mapping[str, str] | None = None) -> Document:
    pages: dict[type, Any] = {
        Result: solution.page,
        JointResult: joint.page,
        DynamicResult: dynamic.page,
        Audit: audits.page,
        Comparison: comparison.page,
        Sweep: batches.sweep_page,
    }
    document = batches.index_page(result, links) if type(result) is Batch else pages[type(result)](result)
    closing = Section("To reproduce this", [statement.provenance(models_of(result))], in_terminal=False)
    return replace(document, sections=[*document.sections, closing])
