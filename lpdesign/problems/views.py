"""The [views] of a model: other laws of its loss, and the contract's figures under each."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from lpdesign.errors import InputError
from lpdesign.formulas.expression import Expr, walk
from lpdesign.formulas.operations import OWN_VIEW
from lpdesign.formulas.parser import NAME
from lpdesign.formulas.scope import Scope
from lpdesign.formulas.valuation import Valuation
from lpdesign.losses.loss import Loss
from lpdesign.problems import figures
from lpdesign.problems.keys import table_of
from lpdesign.problems.loss_table import LossTable, known_as, loss_source
from lpdesign.problems.statement import Statement


def sources_of(views: Any, folder: Path | None = None) -> dict[str, LossTable | Loss]:
    """What a model keeps of each view. Those of a model file seek their files in its `folder`."""
    sources = {}
    for name, given in table_of(views, None, "[views]").items():
        with known_as(f"[views.{name}]"):
            if name == OWN_VIEW or not re.fullmatch(NAME, name):
                raise InputError(f"A view needs a name of one word, such as heavy, other than '{OWN_VIEW}'.")
            if folder is None:
                sources[name] = loss_source(given)
            else:
                sources[name] = Statement.with_files_in(folder, {"loss": given})["loss"]
    return sources


def laws_of(sources: Mapping[str, LossTable | Loss], scope: Scope) -> dict[str, Loss]:
    """The law of each view."""
    laws = {}
    for name, source in sources.items():
        with known_as(f"[views.{name}]"):
            laws[name] = source.loss(scope) if isinstance(source, LossTable) else source
    return laws


def views_in(*formulas: Expr) -> list[str]:
    """The names of the views that the formulas use."""
    return [node.value for node in walk(*formulas) if node.op == "view"]


def view_figures(valuation: Valuation, levels: Iterable[float]) -> dict[str, Any]:
    """What a result says of one view: its loss, and the risk figures of the gross, ceded and net loss under it."""
    return {"loss": figures.loss_figures(valuation.loss), "figures": figures.figures_by_side(valuation, levels)}
