"""A renewal with no inuring left in it, which allows whatever the true one does, and so gives a bound."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lpdesign.contracts.contract import NO_COVER
from lpdesign.contracts.ledger import Account, Ledger
from lpdesign.contracts.treaties import Quote, Treaty, connected
from lpdesign.formulas import yearly
from lpdesign.formulas.algebra import ZERO, added, smaller_and_larger
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr, Term, amount, payment, substitute, walk
from lpdesign.formulas.yearly import own
from lpdesign.solvers.programme.form import YearlyIntervals
from lpdesign.solvers.programme.renewal import Renewal
from lpdesign.solvers.programme.stage import Stage

# A premium that cannot be followed is left free, up to this multiple of the largest year's loss.
_DEAREST = 1000


def exposed(renewal: Renewal) -> list[Treaty]:
    """The treaties whose loss depends on a choice, the lower orders first."""
    found: list[Treaty] = []
    for treaty in sorted(renewal.treaties, key=lambda each: each.order):
        below = treaties_below(treaty, renewal.treaties)
        if any(each.is_chosen or each in found for each in below) and _loss_matters(treaty, renewal):
            found.append(treaty)
    return found


def _loss_matters(treaty: Treaty, renewal: Renewal) -> bool:
    """A quote that cannot be bought pays nothing whatever it sees, but a formula may still speak of what that is."""
    if treaty.quote is None or treaty.quote.share[1] > 0:
        return True
    is_named = not renewal.words().isdisjoint(own(treaty.name, word) for word in (LOSS, RETAINED))
    return is_named or any(not {LOSS, RETAINED}.isdisjoint(walk(each)) for each in treaty.conditions)


def treaties_below(treaty: Treaty, treaties: Sequence[Treaty]) -> list[Treaty]:
    """Those of the treaties that inure to this one's benefit.

    One on other lines does too if it overlaps one that does, since it can push that one's recovery onto these lines.
    """
    groups = connected([each for each in treaties if each.order < treaty.order])
    below = {each for group in groups if any(map(treaty.overlaps, group)) for each in group}
    return [each for each in treaties if each in below]


def relaxed(renewal: Renewal) -> Renewal:
    """Each exposed treaty is moved down beside those below it where that is the same, and else pays as it likes."""
    relaxation = _Relaxation(renewal)
    for treaty in exposed(renewal):
        relaxation.relax(treaty)
    return relaxation.renewal()


class _Relaxation:
    def __init__(self, renewal: Renewal) -> None:
        self._true = renewal.spelt_out()
        self._treaties = {each.name: each for each in renewal.treaties}
        self._meanings: dict[Expr, Term] = {}
        self._conditions: list[Expr] = []
        self._amounts, self._free, self._ranges = dict(renewal.amounts), dict(renewal.free), dict(renewal.ranges)

    def renewal(self) -> Renewal:
        conditions = (*self._true.conditions, *self._conditions)
        restated = replace(self._true, conditions=conditions).substituting(self._meanings)
        treaties = tuple(self._treaties.values())
        return replace(restated, treaties=treaties, amounts=self._amounts, free=self._free, ranges=self._ranges)

    def _known(self, name: str, values: Any) -> Expr:
        self._amounts[amount(name)] = values
        return amount(name)

    def _free_up_to(self, name: str, cap: Any) -> Expr:
        self._free[payment(name)] = cap
        return payment(name)

    def _mean(self, treaty: Treaty, word: Expr, meaning: Expr) -> None:
        self._meanings[own(treaty.name, word)] = substitute(meaning, self._meanings)

    def relax(self, treaty: Treaty) -> None:
        alone = Ledger(self._true.years, [treaty], {treaty.name: 1.0 if treaty.quote else NO_COVER})
        below, gross = treaties_below(treaty, self._true.treaties), alone.accounts[treaty.name].loss
        if all(set(each.lines) <= set(treaty.lines) for each in below):
            recovered = added([own(each.name, COVER) for each in below])
            self._mean(treaty, LOSS, self._known(f"gross loss of {treaty.name}", gross) - recovered)
        else:
            self._mean(treaty, LOSS, self._free_up_to(f"loss of {treaty.name}", gross))
        order = self._order_to_join(treaty, below)
        if order is not None:
            caps = tuple(each for each in treaty.conditions if _cap_in(each) < np.inf)
            self._treaties[treaty.name] = replace(treaty, order=order, conditions=caps, round_to=None)
            return
        del self._treaties[treaty.name]
        # Both sides are raised, to give the limit a scale in a year that leaves this treaty nothing.
        self._conditions.append(own(treaty.name, COVER) + LOSS <= own(treaty.name, LOSS) + LOSS)
        if treaty.quote is None:
            self._as_designed(treaty, alone)
        else:
            self._as_quoted(treaty, treaty.quote, alone)

    def _order_to_join(self, treaty: Treaty, below: Sequence[Treaty]) -> int | None:
        """The order in which a designed treaty could stand beside those below it, and have the same covers open to it.

        What they leave rises with the loss, so any cover of it is a cover of the loss within the room that they leave.
        """
        if treaty.quote or not treaty.is_chosen or "loss" in treaty.rate_on_line.ops:
            return None
        if not all(each.name in self._treaties for each in below):
            return None
        now = [self._treaties[each.name] for each in below]
        order = min((each.order for each in now if each.is_chosen), default=None)
        if order is None:
            return None
        for each in now:
            if each.order < order:
                continue
            if (each.lines, each.basis, each.order) != (treaty.lines, treaty.basis, order):
                return None
            if each.has_annual_terms:
                return None
        return order

    def _as_designed(self, treaty: Treaty, alone: Ledger) -> None:
        """It pays anything in a year, up to its cap on each gross amount."""
        subject = alone.accounts[treaty.name].subject
        cap = min(map(_cap_in, treaty.conditions), default=np.inf)
        most = alone.years.totals(subject.year, np.minimum(subject.amounts, cap))
        self._mean(treaty, COVER, self._free_up_to(f"cover of {treaty.name}", most))
        if treaty.rate_on_line is not ZERO:
            self._ranges[own(treaty.name, yearly.RATED_PREMIUM)] = 0.0, _DEAREST * float(alone.years.gross.max())

    def _as_quoted(self, treaty: Treaty, quote: Quote, alone: Ledger) -> None:
        """It pays no more than it would on the gross loss, and no less than nothing; its share may be any in range."""
        name, account = treaty.name, alone.accounts[treaty.name]
        share, high = own(name, yearly.SHARE), quote.share[1]
        self._ranges[share] = quote.share
        self._ranges[own(name, yearly.BOUGHT)] = float(quote.share[0] > 0), 1.0
        self._conditions.append(share <= high * own(name, yearly.BOUGHT))
        cheapest, dearest = 0.0, _DEAREST * float(alone.years.gross.max())
        if treaty.price.is_number and treaty.rate_on_line.is_number:
            dearest = alone.whole_premium(name)
            self._mean(treaty, yearly.PREMIUM, dearest * share)
        else:
            cheapest = float(np.clip(_least_price(account), -dearest, 0.0))
            self._ranges[own(name, yearly.PREMIUM)] = cheapest, dearest
        if quote.is_quota_share and not (quote.has_annual_terms or treaty.is_chosen):
            self._mean(treaty, COVER, high * own(name, LOSS))
        else:
            on_gross = self._known(f"gross cover of {name}", account.whole_recovery)
            lost = self._free_up_to(f"cover lost to {name}", high * account.whole_recovery)
            self._mean(treaty, COVER, share * on_gross - lost)
        if treaty.charges_to_reinstate:
            multiples = high * account.reinstatement_charge()
            least = self._known(f"least charge of {name}", cheapest * multiples)
            further = self._free_up_to(f"charge of {name}", (dearest - cheapest) * multiples)
            self._mean(treaty, yearly.REINSTATEMENT_PREMIUM, least + further)


def _least_price(on_gross: Account) -> float:
    """What a quote's price is at least, whatever inures to it. A formula with a rebate in it can fall below 0."""
    words = {word: payment(f"any {word}") for word in (LOSS, COVER, RETAINED)}
    free = {words[LOSS]: on_gross.loss, words[COVER]: on_gross.whole_recovery, words[RETAINED]: on_gross.loss}
    stage = Stage(Renewal(on_gross.years, (), substitute(on_gross.treaty.price, words), free=free))
    return YearlyIntervals(stage).of(stage.objective)[0]


def _cap_in(condition: Expr) -> float:
    """The c of `cover <= c`, which holds whatever the loss is. Any other condition gives infinity."""
    if not condition.is_inequality:
        return np.inf
    smaller, larger = smaller_and_larger(condition)
    return larger.value if smaller is COVER and larger.is_number else np.inf
