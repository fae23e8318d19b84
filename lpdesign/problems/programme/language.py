"""The words of a programme's formulas, and what they mean at the top of the model and inside a treaty."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from lpdesign.contracts.cash_flows import TREATY_WORDS, in_own_words
from lpdesign.contracts.checks import parts
from lpdesign.errors import InputError, located
from lpdesign.formulas import yearly
from lpdesign.formulas.algebra import summands
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr, substitute, walk
from lpdesign.formulas.functions import no_moral_hazard
from lpdesign.formulas.operations import SHAPES
from lpdesign.formulas.scope import Scope
from lpdesign.formulas.yearly import own, words_in
from lpdesign.problems.constraints import Constraint, constraints_of

_OF_ONE_LOSS = (LOSS, COVER, RETAINED)
_OWN = tuple(word for word in TREATY_WORDS if word not in {yearly.RATED_PREMIUM, *yearly.LARGEST.values()})
# The words of the first programmes cannot be defined. A model's own definition of any later word wins.
_RESERVED = {yearly.NET, yearly.PREMIUM, yearly.REINSTATEMENT_PREMIUM, yearly.SHARE, yearly.BOUGHT}
_OF_CURVES = (yearly.RATE, yearly.CHANCE_OF_ANY)


def names_by_spelling(treaties: Iterable[str]) -> dict[str, str]:
    """Each treaty's name, by how a formula spells it. Two that are spelt alike have no spelling."""
    spellings = {name: re.sub(r"^(?=\d)|\W+", "_", name) for name in treaties}
    counts = Counter(spellings.values())
    return {each: name for name, each in spellings.items() if each == name or counts[each] == 1}


def programme_scope(definitions: Mapping[str, object], unknowns: tuple[str, ...], treaties: Iterable[str]) -> Scope:
    """The names that the formulas of a programme with these treaties may use."""
    spelt = names_by_spelling(treaties)
    words = {str(word): word for word in (*_RESERVED, *_OF_CURVES)}
    words |= {f"{each}.{word}": own(name, word) for each, name in spelt.items() for word in _OWN}
    peaks = dict(yearly.LARGEST)
    peaks |= {own(name, word): own(name, peak) for name in spelt.values() for word, peak in yearly.LARGEST.items()}

    def largest(x: Expr) -> Expr:
        if x not in peaks:
            raise InputError(f"largest takes loss, retained, NAME.loss or NAME.retained, and not '{x}'.")
        return peaks[x]

    later = {str(word): word for word in (*_OWN, yearly.EXPENSES)}
    return Scope(definitions, unknowns, words, {**later, "result": "income - expenses - net", "largest": largest})


def only_of(formula: Expr, words: Sequence[Expr], advice: str) -> Expr:
    """The formula, if it has no word but these."""
    allowed = set(words)
    strays = set(words_in(formula)) - allowed
    for node in walk(formula):
        if node.op in SHAPES or node in strays:
            raise InputError(f"'{node}' has no meaning here. {advice}")
    return formula


def at_top(formula: Expr) -> Expr:
    """A formula of the whole programme."""
    for node in walk(formula):
        if node is yearly.SHARE:
            raise InputError("'share' is a quote's own. Write NAME.share, or put this under the treaty's subject_to.")
        if node in set(_OF_CURVES):
            raise InputError(f"'{node}' has a meaning only in a treaty's rate_on_line.")
    return formula


def _in_treaty(formula: Expr, name: str) -> Expr:
    if yearly.NET in set(walk(formula)):
        raise InputError("'net' is the whole programme's, as 'result' is. Write retained + premium for a treaty's own.")
    return at_top(in_own_words(name, formula))


@dataclass(frozen=True, eq=False)
class Clause:
    """A constraint as it was written. A part holds on each loss of the treaty named with it, or else on the years."""

    text: str
    parts: tuple[tuple[str | None, Expr], ...]


def clauses_of(given: object, scope: Scope, treaties: Sequence[str], within: str | None = None) -> list[Clause]:
    """The constraints at the top of a model, or `within` a treaty."""
    clauses = []
    for position, constraint in enumerate(constraints_of(given, scope), 1):
        with located(f"subject_to, item {position}"):
            clauses.append(_clause_of(constraint, treaties, within))
    return clauses


def _clause_of(constraint: Constraint, treaties: Sequence[str], within: str | None) -> Clause:
    if constraint.condition is None:
        raise InputError("A programme takes constraints as formulas, and not as functions.")
    # Every treaty of a programme is free of moral hazard already.
    conditions = [] if constraint.condition is no_moral_hazard() else parts(constraint.condition)
    if within is None:
        return Clause(constraint.text, tuple(_placed(at_top(each), treaties) for each in conditions))
    placed = (_placed(_in_treaty(each, within), treaties) for each in conditions)
    return Clause(f"{within}: {constraint.text}", tuple(placed))


def _placed(condition: Expr, treaties: Sequence[str]) -> tuple[str | None, Expr]:
    """A condition in one treaty's loss, cover and retained alone holds on each of its losses."""
    varying = set(_varying_in(condition))
    for name in treaties:
        plain = {own(name, word): word for word in _OF_ONE_LOSS}
        if varying and varying <= plain.keys():
            each_loss = substitute(condition, plain, into_summaries=False)
            if any(node.is_summary or node.op == "scalar" for node in walk(each_loss)):
                raise InputError(f"'{condition}' is for each loss, so it cannot hold a summary, a premium or a share.")
            return name, each_loss
    if not condition.ops.isdisjoint(SHAPES):
        raise InputError(f"'{condition}' is about one treaty's shape. Put it under that treaty's subject_to.")
    return None, condition


def _varying_in(condition: Expr) -> Iterator[Expr]:
    return (node for node in walk(condition, into_summaries=False) if node.per_loss and not node.args)


def doubts_of_tails(*formulas: Expr) -> list[str]:
    """A high level is the bad tail of a cost, but the good tail of the result, which is seldom what was meant."""
    for node in walk(*formulas):
        if node.op not in ("value_at_risk", "tvar") or not node.args[1].is_number:
            continue
        level, is_gain = node.args[1].value, summands(node.args[0])[1].get(yearly.NET, 0.0) < 0
        if is_gain and level > 0.5:
            meant = f"{node.op}(-result, {level:g})"
            return [f"{node.op}(result, {level:g}) measures the best years. For the worst years, write {meant}."]
    return []
