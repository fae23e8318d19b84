"""The best case for a claim, for every kind of model.

A claim with unknowns is a family of designs, and one member that loses refutes nothing. So the claim's formula is
fitted to the optimiser's design, and searched from there and from a scan of its ranges. If the best member still
loses, the ranges are searched afresh. The family has lost only when such a search comes to the same result by itself.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import NamedTuple

from lpdesign.contracts.families import FINEST_UNKNOWN, Family, Member, Merit, Values
from lpdesign.formulas.valuation import Valuation
from lpdesign.studies.claims import Claim
from lpdesign.studies.matching import Match, names_in

# A member is as good as its rival within this share of the tolerance, which leaves the rest for the rival's own gap.
_SHARE_OF_TOLERANCE = 0.1
# Two searches agree if their results differ by less than this share of what the better one loses by.
_AGREE_WITHIN = 0.05
_FRESH_SEARCHES = 3
_IS_BRIEF = ContextVar("is_brief", default=False)


@contextmanager
def briefly(is_brief: bool = True) -> Iterator[None]:
    """A context in which a family is searched only from its fit. That screens many cases, and refutes none."""
    token = _IS_BRIEF.set(is_brief)
    try:
        yield
    finally:
        _IS_BRIEF.reset(token)


@dataclass(frozen=True)
class Challenger:
    """The optimiser's design. Shortfalls from its `cost` are relative to `size`, and known only to `noise`.

    `nearest` fits the claim's formula to it from some values, and `chosen` holds the scalars that it chose. No design
    costs less than `bound`.
    """

    cost: float
    size: float
    noise: float
    nearest: Callable[[Values], Match]
    chosen: Mapping[str, float] = field(default_factory=dict)
    bound: float = -math.inf

    def relative(self, cost: float) -> float:
        """One plus the shortfall of a cost from its own."""
        return 1 + (cost - self.cost) / self.size


class Defence(NamedTuple):
    """The best values found for the unknowns, and whether every member of the family was shown to lose."""

    values: Values
    all_lose: bool = False


class _Fit(NamedTuple):
    """The best member near the one that is fitted to the rival, and whether the family holds the rival itself."""

    member: Member
    is_the_rival: bool


@dataclass(frozen=True)
class Members:
    """A claim's designs, by the values of its unknowns: the `merit` of each, and the `valuation` for its equations."""

    claim: Claim
    merit: Callable[[Values], Merit]
    valuation: Callable[[Values], Valuation]
    finest: float = FINEST_UNKNOWN

    def best(self) -> Values:
        """The best by a scan and local searches, with no knowledge of the optimum."""
        return self._family(self.merit).best()

    def defence(self, rival: Challenger | None, scanned: Values | None = None) -> Defence:
        """The member that stands up best to the rival. With no rival, any admissible one will do.

        `scanned` is the result of `best`, if that is known already.
        """
        claim = self.claim
        if all(each.low == each.high for each in claim.unknowns):
            return Defence(self.best() if scanned is None else scanned, all_lose=True)
        ties = 1 + _SHARE_OF_TOLERANCE * claim.tolerance
        fit = None
        if rival and claim.free_unknowns and not claim.speaks_of_values:
            # The scan takes most of an audit's time, and can add nothing to a member that reaches the bound.
            fit = self._fit(rival, ties, scanned)
            if fit.member.standing <= (0.0, min(ties, rival.relative(rival.bound) + claim.tolerance - rival.noise)):
                return Defence(fit.member.values)
            if _IS_BRIEF.get() and fit.member.values:
                return Defence(fit.member.values, all_lose=not fit.is_the_rival)
        best = self._against(rival).member(self.best() if scanned is None else scanned)
        if rival and best.standing > (0.0, ties):
            fit = fit or self._fit(rival, ties, best.values)
        if fit:
            best = _better(best, fit.member)
        defence = self._searched_afresh(best, rival, ties)
        # A member that pays just what the rival pays can lose only by rounding, at a jump in the objective.
        return Defence(defence.values) if fit and fit.is_the_rival else defence

    def _family(self, merit: Callable[[Values], Merit]) -> Family:
        claim = self.claim
        equations = [each.equation for each in claim.unknowns if each.equation is not None]
        unseen = {each.name for each in claim.unknowns} - set(names_in(*claim.formulas.values(), *equations))

        def residuals(values: Values) -> list[float]:
            return claim.residuals(self.valuation(values).lookup)

        return Family(claim.unknowns, merit, residuals, self.finest, unseen)

    def _against(self, rival: Challenger | None) -> Family:
        """A family that remembers no earlier search, and in which the rival would cost 1."""

        def merit(values: Values) -> Merit:
            own = self.merit(values)
            return Merit(rival.relative(own.cost) if rival else 1.0, own.excesses)

        return self._family(merit)

    def _fit(self, rival: Challenger, ties: float, start: Values | None) -> _Fit:
        unknowns = self.claim.unknowns
        match = rival.nearest((start or {each.name: each.at(0.5) for each in unknowns}) | dict(rival.chosen))
        member = self._against(rival).best_near(match.values, ties)
        values = match.values | dict(rival.chosen)
        is_allowed = all(each.equation is None and each.low <= values[each.name] <= each.high for each in unknowns)
        # On a loss that is rare enough to escape the fit, a member may still break a limit or have no finite cost.
        return _Fit(member, match.is_exact and is_allowed and member.standing < (0.0, math.inf))

    def _searched_afresh(self, best: Member, rival: Challenger | None, ties: float) -> Defence:
        """Searches that start from nothing, until a member holds its own or one agrees with the best before it."""
        holds = (0.0, 1 + self.claim.tolerance + (rival.noise if rival else 0.0))
        for seed in range(_FRESH_SEARCHES if self.claim.free_unknowns else 0):
            if best.standing <= holds:
                break
            before, fresh = best, self._against(rival).best_by_evolution(seed, ties)
            best = _better(before, fresh)
            if _agree(before, fresh):
                return Defence(best.values, all_lose=best.standing > holds)
        return Defence(best.values)


def _better(one: Member, other: Member) -> Member:
    return other if other.values and other.standing < one.standing else one


def _agree(one: Member, other: Member) -> bool:
    """Whether two members lose by about as much: by their breaches, or if they have none by their shortfalls."""
    (breach, cost), (other_breach, other_cost) = one.standing, other.standing
    if breach or other_breach:
        return math.isclose(breach, other_breach, rel_tol=_AGREE_WITHIN)
    return math.isclose(cost - 1, other_cost - 1, rel_tol=_AGREE_WITHIN)
