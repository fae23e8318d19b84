"""The [views] of a model: other laws of its loss or sets of laws, and the contract's figures under each."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from lpdesign.contracts.checks import parts
from lpdesign.errors import InputError, UnsupportedError, located
from lpdesign.formulas.algebra import ZERO
from lpdesign.formulas.expression import Expr, walk
from lpdesign.formulas.functions import where
from lpdesign.formulas.law_sets import LawSet, LeastMean
from lpdesign.formulas.operations import OWN_VIEW
from lpdesign.formulas.parser import NAME
from lpdesign.formulas.scope import Scope
from lpdesign.formulas.state_valuation import StateValuation
from lpdesign.formulas.states import StateSpace
from lpdesign.formulas.summaries.expectations import mean
from lpdesign.formulas.valuation import Valuation
from lpdesign.losses.loss import Loss
from lpdesign.problems import figures
from lpdesign.problems.constraints import conditions_of, constraints_of
from lpdesign.problems.keys import table_of
from lpdesign.problems.loss_table import LossTable, known_as, loss_source
from lpdesign.problems.statement import Statement
from lpdesign.text import suggestion
from lpdesign.tolerances import OPTIMAL_WITHIN

# A law, or the table of a set of laws.
Source = LossTable | Loss | Mapping[str, Any]


def sources_of(views: object, folder: Path | None = None) -> dict[str, Source]:
    """What a model keeps of each view. Those of a model file seek their files in its `folder`."""
    sources: dict[str, Source] = {}
    for name, given in table_of(views, None, "[views]").items():
        with known_as(f"[views.{name}]"):
            if name == OWN_VIEW or not re.fullmatch(NAME, name):
                raise InputError(f"A view needs a name of one word, such as heavy, other than '{OWN_VIEW}'.")
            if isinstance(given, Mapping) and "subject_to" in given:
                sources[name] = table_of(given, ["subject_to"], "a set of laws")
            elif folder is None:
                sources[name] = loss_source(given)
            else:
                sources[name] = Statement.with_files_in(folder, {"loss": given})["loss"]
    return sources


def laws_of(sources: Mapping[str, Source], scope: Scope) -> dict[str, Loss]:
    """The law of each view that is one law."""
    laws = {}
    for name, source in sources.items():
        with known_as(f"[views.{name}]"):
            if not isinstance(source, Mapping):
                laws[name] = source.loss(scope) if isinstance(source, LossTable) else source
    return laws


def with_sets(space: StateSpace, sources: Mapping[str, Source], scope: Scope, formulas: Sequence[Expr]) -> StateSpace:
    """The states with the views that are sets of laws, once each is known to hold a law and to suit the formulas."""
    sets = {}
    for name, source in sources.items():
        if isinstance(source, Mapping):
            with located(f"[views.{name}]"):
                constraints = constraints_of(source["subject_to"], scope)
                if any(each.condition is None for each in constraints):
                    raise InputError("A set of laws takes conditions, not functions.")
                sets[name] = LawSet.of([part for each in conditions_of(constraints) for part in parts(each)])
                _check_set(replace(space, sets=sets), name)
    for node in walk(*formulas):
        name = node.args[1].value if node.op in ("under", "worst") else ""
        if node.op == "under" and name in sets:
            raise InputError(f"The view '{name}' is a set of laws. Write worst({name}, ...) in place of under.")
        if node.op == "worst" and name not in sets:
            hint = f"Write under({name}, ...) for one law." if name in sources else suggestion(name, list(sets))
            raise InputError(
                f"There is no set of laws '{name}': that is a [views.{name}] with subject_to. {hint}".strip()
            )
        if node.op == "worst":
            LeastMean.of(node.args[0], name)  # raises if it has no worst case that can be found
    return replace(space, sets=sets, hedged=frozenset(views_in(*formulas)) & sets.keys())


def _check_set(space: StateSpace, name: str) -> None:
    laws = space.sets[name]
    if space.inner or (space.index and not space.tied) or (space.tied and not laws.reweighs):
        raise UnsupportedError(
            "A set of laws can go with independent variables that take a few values. With columns of a file, or an "
            "index in one, it can reweigh the rows, by relative_entropy or likelihood_ratio."
        )
    valuation = StateValuation(space)
    inside = valuation.mean(laws.support) if laws.reweighs else 1.0
    is_cut_off = inside == 0 or (laws.ratios[0] > 0 and valuation.mean(where(laws.support, 0, 1)) > 0)
    # Where no law meets the limits, even the worst mean of 0 has a dual that falls without end.
    floor = -OPTIMAL_WITHIN * space.law.scale
    if is_cut_off or valuation.adversary(name, mean(ZERO)).worst_case(floor).value < floor:
        raise InputError("No law meets all its conditions. Relax one of them.")


def views_in(*formulas: Expr) -> list[str]:
    """The names of the views that the formulas use."""
    return [node.value for node in walk(*formulas) if node.op == "view"]


def view_figures(valuation: Valuation, levels: Iterable[float]) -> dict[str, Any]:
    """What a result says of one view: its loss, and the risk figures of the gross, ceded and net loss under it."""
    return {"loss": figures.loss_figures(valuation.loss), "figures": figures.figures_by_side(valuation, levels)}
