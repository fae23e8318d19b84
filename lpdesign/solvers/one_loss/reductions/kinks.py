"""Kinks that bend opposite ways at one place, added up to the one kink that they come to.

A reinsurer that pays min(cover, 8) + 0.4 * pos(cover - 8) pays cover - 0.6 * pos(cover - 8). Only the second form shows
that this is concave.
"""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass

from lpdesign.formulas.algebra import SUMS, ZERO, has_cover, summands, total
from lpdesign.formulas.expression import Expr, build, walk
from lpdesign.formulas.functions import pos
from lpdesign.solvers.one_loss.problem import ContractProblem


@dataclass(frozen=True, eq=False)
class _Kink:
    """The term smooth + turn * pos(lead)."""

    smooth: Expr
    turn: float
    lead: Expr

    def turned(self) -> "_Kink":
        """The same term with the opposite lead, as pos(z) is z + pos(-z)."""
        return _Kink(self.smooth + self.turn * self.lead, self.turn, -self.lead)

    @property
    def place(self) -> Hashable:
        """What is the same for all ways to write the lead."""
        constant, terms = summands(self.lead)
        return constant, frozenset(terms.items())


def with_kinks_added(problem: ContractProblem) -> ContractProblem | None:
    """The problem with such kinks added up, or None if it has none."""
    new: dict[Expr, Expr] = {}
    for node in walk(problem.objective, *problem.parts):
        rebuilt = node
        if any(arg in new for arg in node.args):
            rebuilt = build(node.op, *(new.get(arg, arg) for arg in node.args))
        if rebuilt.op in SUMS:
            rebuilt = _added_up(rebuilt)
        if rebuilt is not node:
            new[node] = rebuilt
    return problem.substituting(new) if new else None


def _as_kink(term: Expr, factor: float) -> _Kink | None:
    match term.op, term.args:
        case "pos", (inner,):
            return _Kink(ZERO, factor, inner)
        case "abs", (inner,):
            return _Kink(-factor * inner, 2 * factor, inner)
        case "max", (left, right):
            return _Kink(factor * right, factor, left - right)
        case "min", (left, right):
            return _Kink(factor * left, -factor, left - right)
    return None


def _added_up(expr: Expr) -> Expr:
    """The sum with one kink at each place where it has some that bend opposite ways."""
    constant, terms = summands(expr)
    places: dict[Hashable, dict[Expr, _Kink]] = defaultdict(dict)
    for term in filter(has_cover, terms):
        if kink := _as_kink(term, terms[term]):
            kink = kink.turned() if kink.turned().place in places else kink
            places[kink.place][term] = kink
    for kinks in places.values():
        turns = [kink.turn for kink in kinks.values()]
        if min(turns) < 0 < max(turns):
            others = total(constant, {term: factor for term, factor in terms.items() if term not in kinks})
            smooth = sum((kink.smooth for kink in kinks.values()), others)
            lead = next(iter(kinks.values())).lead
            return _added_up(total(*summands(smooth + sum(turns) * pos(lead))))
    return expr
