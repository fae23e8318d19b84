"""A design valued under a model: its objective, how each constraint stands, and its figures."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeGuard

import numpy as np

from lpdesign.arithmetic import default_arithmetic
from lpdesign.contracts.cash_flows import FLOWS, formulas_of, in_own_words
from lpdesign.contracts.checks import Check
from lpdesign.contracts.ledger import Ledger
from lpdesign.contracts.treaties import Design, Treaty, misplaced
from lpdesign.errors import InputError
from lpdesign.formulas import yearly
from lpdesign.formulas.expression import COVER, Expr, Term, substitute
from lpdesign.formulas.operations import SHAPES
from lpdesign.formulas.yearly import LIMIT, RATED_PREMIUM, YearlyValuation, own, words_in
from lpdesign.losses.years import Years
from lpdesign.problems.constraints import Standing
from lpdesign.problems.figures import USUAL_LEVELS, levels_in
from lpdesign.problems.programme import figures
from lpdesign.problems.programme.language import Clause
from lpdesign.text import figure, money, percent

# With so many resamples of the years, a standard error is itself known to about a tenth.
_RESAMPLES = 50


@dataclass(frozen=True, eq=False)
class Placement:
    """`treaties` are the model's, but for any prices of their own. `years` are the model's unless given."""

    model: Any
    treaties: Sequence[Treaty]
    design: Design
    years: Years | None = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        # A ledger is far larger than the figures that have been taken from it.
        return {key: value for key, value in self.__dict__.items() if key != "ledger"}

    @cached_property
    def ledger(self) -> Ledger:
        """Every treaty's account."""
        return Ledger(self.years or self.model.years, self.treaties, self.design)

    @cached_property
    @default_arithmetic
    def objective(self) -> float | None:
        """The value of the model's objective, if it has one."""
        return None if self.model.objective is None else self.ledger.number(self.model.objective)

    @property
    def premium(self) -> float:
        """All that is paid up front."""
        return float(self.ledger.lookup(yearly.PREMIUM))

    @property
    def reinstatement_premium(self) -> float:
        """What reinstatements are expected to cost in a year."""
        return sum(each["expected_reinstatement_premium"] for each in self.by_treaty.values())

    @cached_property
    @default_arithmetic
    def by_treaty(self) -> dict[str, dict[str, Any]]:
        """Each treaty's terms and annual figures."""
        return {name: figures.treaty_figures(self.ledger, name) for name in self.ledger.accounts}

    @cached_property
    @default_arithmetic
    def figures(self) -> dict[str, dict[str, Any]]:
        """The risk figures of the gross, ceded, retained and net year, and of its result."""
        levels = [*USUAL_LEVELS, *levels_in(*self.model.formulas)]
        result = figures.result_of(self.ledger, self.model.scope)
        return figures.figures_by_side(self.ledger, result, levels, self.model.return_periods)

    @cached_property
    @default_arithmetic
    def values(self) -> dict[str, float]:
        """The premium, and the definitions that are numbers and depend on the design."""
        found, scope = {"premium": self.premium}, self.model.scope
        for name, (parameters, _) in scope.definitions.items():
            if not parameters and _is_figure(term := scope.value(name)):
                with suppress(InputError):  # a definition that is meant for use inside a treaty has no value here
                    found[name] = self.ledger.number(term)
        return found

    @cached_property
    @default_arithmetic
    def checks(self) -> dict[Clause, list[Check]]:
        """How each part of each constraint stands."""
        return {each: [self.ledger.check(part, name) for name, part in each.parts] for each in self.model.clauses}

    @property
    def broken(self) -> list[str]:
        """The constraints that it does not meet, and where anything is chosen, the treaties' bounds on the choice."""
        found = [clause.text for clause, checks in self.checks.items() if not all(each.is_met for each in checks)]
        bounded = self.treaties if self.model.has_choices else ()
        return found + [f"{each.name}: {_choices(each)}" for each in misplaced(bounded, self.design)]

    def standings(self, prices: Mapping[Expr, float]) -> tuple[Standing, ...]:
        """Each constraint's slack, and its shadow price where the method found one."""
        found = []
        for clause, checks in self.checks.items():
            own_prices = [prices.get(in_own_words(name, part) if name else part) for name, part in clause.parts]
            found.append(Standing.of(clause.text, checks, own_prices, self.model.sign))
        return tuple(found)

    @default_arithmetic
    def standard_error(self) -> float | None:
        """That of the objective, by resampling the years. Price formulas are worked out again each time."""
        if self.model.objective is None:
            return None
        years = self.ledger.years
        objective = substitute(self.model.objective, self.model.problem().spellings)
        objective = substitute(objective, dict(self._quoted_flows()))
        given = {word: self.ledger.lookup(word) for word in words_in(objective)}
        counts = np.random.default_rng(0).multinomial
        resampled = (counts(years.table.years, years.weights) / years.table.years for _ in range(_RESAMPLES))
        return float(np.std([YearlyValuation(weights, given).number(objective) for weights in resampled], ddof=1))

    def _quoted_flows(self) -> Iterator[tuple[Expr, Expr]]:
        """The cash flows of each quote that is bought at a price formula, in its own loss and cover."""
        for name, account in self.ledger.accounts.items():
            treaty = account.treaty
            if treaty.quote and account.share and not treaty.price.is_number:
                whole: dict[Expr, Term] = {own(name, word): account.at_100(word) for word in (RATED_PREMIUM, LIMIT)}
                whole[own(name, COVER)] = own(name, COVER) / account.share
                for word in FLOWS:
                    yield own(name, word), account.share * substitute(formulas_of(treaty)[word], whole)


def _choices(treaty: Treaty) -> str:
    """What a treaty's own keys allow."""
    if treaty.quote is None:
        return f"round_to = {figure(treaty.round_to)}" if treaty.round_to else "no_moral_hazard()"
    least, most = map(percent, treaty.quote.share)
    terms = f"a share from {least} to {most}" if treaty.has_chosen_share else f"a share of {most}"
    if treaty.has_chosen_share and treaty.share_step:
        terms += f" in steps of {percent(treaty.share_step)}"
    if treaty.quote.least_share:
        terms += f", and at least {percent(treaty.quote.least_share)} if any"
    ranges = zip(("an attachment", "a limit", "an annual deductible"), *treaty.box, strict=False)
    chosen = [f"{name} from {money(low)} to {money(high)}" for name, low, high in ranges if low < high]
    if treaty.above:
        chosen[0] = f"above {treaty.above}"
    if chosen and treaty.round_to:
        chosen[-1] += f", in steps of {money(treaty.round_to)}"
    return "; ".join([*chosen, terms])


def _is_figure(term: Any) -> TypeGuard[Expr]:
    """Whether a definition is one number that depends on the programme."""
    if not isinstance(term, Expr) or term.is_fixed:
        return False
    return not (term.per_loss or term.is_condition or term.ops & SHAPES)
