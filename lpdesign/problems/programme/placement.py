"""A design valued under a model: its objective, how each constraint stands, and its figures."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeGuard

from lpdesign.arithmetic import default_arithmetic
from lpdesign.contracts.cash_flows import in_own_words
from lpdesign.contracts.checks import Check
from lpdesign.contracts.contract import NO_COVER
from lpdesign.contracts.ledger import Ledger
from lpdesign.contracts.treaties import Choice, Design, Treaty, misplaced
from lpdesign.errors import InputError
from lpdesign.formulas import yearly
from lpdesign.formulas.algebra import ZERO
from lpdesign.formulas.expression import Expr, walk
from lpdesign.formulas.operations import SHAPES
from lpdesign.losses.years import Years
from lpdesign.problems.constraints import Standing
from lpdesign.problems.figures import USUAL_LEVELS, confidence_level, levels_in
from lpdesign.problems.programme import allocation, figures, influence
from lpdesign.problems.programme.allocation import LineFigures
from lpdesign.problems.programme.figures import SIDES, Curves, SideFigures, TreatyFigures
from lpdesign.problems.programme.influence import Statistic
from lpdesign.problems.programme.language import Clause
from lpdesign.text import figure, money, percent

_USUAL_TAIL_LEVEL = 0.99


@dataclass(frozen=True, eq=False)
class Placement:
    """`treaties` are the model's, but for any prices of their own. `years` are the model's unless given."""

    model: Any
    treaties: Sequence[Treaty]
    design: Design
    years: Years | None = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, object]:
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
    def by_treaty(self) -> dict[str, TreatyFigures]:
        """Each treaty's terms and annual figures."""
        return {name: figures.treaty_figures(self.ledger, name) for name in self.ledger.accounts}

    @cached_property
    @default_arithmetic
    def treaty_errors(self) -> dict[str, dict[str, float]]:
        """The standard errors of each treaty's cash flows."""
        return {name: figures.flow_errors(self.ledger, name) for name in self.ledger.accounts}

    @property
    def is_simulated(self) -> bool:
        """Whether another seed would give other years."""
        return self.model.simulation is not None and self.model.simulation.draws_losses

    @default_arithmetic
    def estimate(self, formula: Expr) -> Statistic:
        """A formula's value, with its sampling error."""
        return influence.estimate(formula, self.ledger)

    def lead_on(self, other: "Placement") -> Statistic:
        """By how much its objective is better than another's on the same years."""
        loss = self.model.sign * self.model.objective
        return other.estimate(loss) - self.estimate(loss)

    def is_level_with(self, other: "Placement") -> bool:
        """Whether that lead is within the standard error of the paired difference."""
        lead = self.lead_on(other)
        return lead.value <= lead.error

    def without(self, *names: str) -> "Placement":
        """The same programme, with these treaties not bought."""
        dropped = {each.name: left_out(each) for each in self.treaties if each.name in names}
        treaties = [dropped[each.name][0] if each.name in dropped else each for each in self.treaties]
        design = {**self.design, **{name: choice for name, (_, choice) in dropped.items()}}
        rest = replace(self, treaties=treaties, design=design)
        lowest = min(treaty.order for treaty, _ in dropped.values())
        for each in self.treaties:
            if each.name not in dropped and each.order <= lowest:  # it sees the same loss, so its account stands
                rest.ledger.accounts[each.name] = self.ledger.accounts[each.name]
        return rest

    @cached_property
    @default_arithmetic
    def gross(self) -> "Placement":
        """The book with no cover at all."""
        return self.without(*self.design)

    @property
    def result(self) -> Expr:
        """The year's result, as the model means it."""
        return figures.result_of(self.ledger, self.model.scope)

    @cached_property
    @default_arithmetic
    def curves(self) -> tuple[Curves, Curves]:
        """Each side's figures by return period, and their standard errors."""
        return figures.period_curves(self.ledger, self.result, self.model.return_periods)

    def _by_side(self, number: Callable[[Expr], float], curves: Curves) -> dict[str, SideFigures]:
        levels = sorted({*USUAL_LEVELS, *levels_in(*self.model.formulas)})
        found = {side: figures.side_figures(number, term, levels, curves[side]) for side, term in SIDES.items()}
        return found | {"result": figures.side_figures(number, self.result, levels, curves["result"], -1)}

    @cached_property
    @default_arithmetic
    def figures(self) -> dict[str, SideFigures]:
        """The risk figures of the gross, ceded, retained and net year, and of its result."""
        return self._by_side(self.ledger.number, self.curves[0])

    @cached_property
    def figure_errors(self) -> dict[str, SideFigures]:
        """Their standard errors."""
        return self._by_side(lambda formula: self.estimate(formula).error, self.curves[1])

    @property
    def tail_level(self) -> float:
        """That of the TVaR which is shared among the lines: the objective's, if it has one."""
        levels = (confidence_level(node) for node in walk(self.model.formulas[0]) if node.op == "tvar")
        return next(filter(None, levels), _USUAL_TAIL_LEVEL)

    @cached_property
    @default_arithmetic
    def by_line(self) -> tuple[dict[str, LineFigures], dict[str, LineFigures]]:
        """Each line's figures, and their standard errors."""
        return allocation.by_line(self.ledger, self.tail_level)

    @property
    def formulas(self) -> dict[str, Expr]:
        """The premium, and the definitions that are numbers and depend on the design."""
        found, scope = {"premium": yearly.PREMIUM}, self.model.scope
        for name, (parameters, _) in scope.definitions.items():
            if not parameters and _is_figure(term := scope.value(name)):
                with suppress(InputError):  # a definition that is meant for use inside a treaty has no value here
                    self.ledger.number(term)
                    found[name] = term
        return found

    @cached_property
    @default_arithmetic
    def values(self) -> dict[str, float]:
        """The value of each of those."""
        return {name: self.ledger.number(each) for name, each in self.formulas.items()}

    @cached_property
    @default_arithmetic
    def value_errors(self) -> dict[str, float]:
        """Their standard errors."""
        return {name: self.estimate(each).error for name, each in self.formulas.items()}

    @cached_property
    @default_arithmetic
    def checks(self) -> dict[Clause, list[Check]]:
        """How each part of each constraint stands."""
        return {each: [self.ledger.check(part, name) for name, part in each.parts] for each in self.model.clauses}

    @property
    def unmet(self) -> list[str]:
        """The constraints that it does not meet."""
        return [clause.text for clause, checks in self.checks.items() if not all(each.is_met for each in checks)]

    @property
    def broken(self) -> list[str]:
        """Those, and where anything is chosen, the treaties' bounds on the choice."""
        bounded = self.treaties if self.model.has_choices else ()
        return self.unmet + [f"{each.name}: {_choices(each)}" for each in misplaced(bounded, self.design)]

    def standings(self, prices: Mapping[Expr, float]) -> tuple[Standing, ...]:
        """Each constraint's slack, and its shadow price where the method found one."""
        found = []
        for clause, checks in self.checks.items():
            own_prices = [prices.get(in_own_words(name, part) if name else part) for name, part in clause.parts]
            found.append(Standing.of(clause.text, checks, own_prices, self.model.sign))
        return tuple(found)


def left_out(treaty: Treaty) -> tuple[Treaty, Choice]:
    """A treaty that is not bought costs nothing, even if its price has a fixed part."""
    if treaty.quote is None:
        return replace(treaty.priced_at(0), commission=(), adjustment=ZERO), NO_COVER
    return treaty, 0.0 if treaty.widest is None else treaty.box[0]._replace(share=0.0)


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


def _is_figure(term: object) -> TypeGuard[Expr]:
    """Whether a definition is one number that depends on the programme."""
    if not isinstance(term, Expr) or term.is_fixed:
        return False
    return not (term.per_loss or term.is_condition or term.ops & SHAPES)
