"""The [treaties] of a one-period model: several covers on one loss, each with its own constraints."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from lpdesign.contracts.covers import without_moral_hazard
from lpdesign.errors import InputError, located
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr, substitute
from lpdesign.formulas.functions import no_moral_hazard
from lpdesign.formulas.parser import NAME
from lpdesign.formulas.scope import Scope
from lpdesign.formulas.yearly import own
from lpdesign.problems.constraints import Constraint, constraints_of
from lpdesign.problems.keys import table_of


def treaty_covers(treaties: Mapping[str, object]) -> dict[str, Expr]:
    """The word for each treaty's cover, by the treaty's name."""
    for name in treaties:
        if not re.fullmatch(NAME, name):
            raise InputError(f"[treaties] '{name}' needs a name of one word, so that formulas can say NAME.cover.")
    return {name: own(name, COVER) for name in treaties}


def with_treaties(constraints: Sequence[Constraint], treaties: Mapping[str, object], scope: Scope) -> list[Constraint]:
    """The model's constraints, with no_moral_hazard() said of every cover, and then each treaty's own.

    Within a treaty, `cover` is its own cover and `retained` is the loss less that.
    """
    covers = treaty_covers(treaties)
    found = [_restated(each, {no_moral_hazard(): without_moral_hazard(list(covers.values()))}) for each in constraints]
    for name, given in treaties.items():
        with located(f"[treaties.{name}]"):
            if isinstance(given, Mapping) and given.keys() - {"subject_to"}:
                raise InputError(
                    f"A treaty of a one-period model takes subject_to alone, not {min(given.keys() - {'subject_to'})}. "
                    'Put its price in the objective. For quotes and terms, use kind = "programme".'
                )
            for each in constraints_of(table_of(given, None, "a treaty").get("subject_to"), scope):
                restated = _restated(each, {COVER: covers[name], RETAINED: LOSS - covers[name]})
                found.append(replace(restated, text=f"{name}: {each.text}"))
    return found


def _restated(constraint: Constraint, changes: Mapping[Expr, Expr]) -> Constraint:
    if constraint.condition is None:
        return constraint
    return replace(constraint, condition=substitute(constraint.condition, changes))
