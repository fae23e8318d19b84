"""The constraints of a problem in quotes, each written as far as it can be as a sum over the treaties.

A sum is bounded treaty by treaty, which is far tighter than bounding its terms apart. So capital, which is
VaR(net) - mean(net), is taken as the VaR of net - mean(net), in which each treaty's premium cancels.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from lpdesign.arrays import Numbers
from lpdesign.contracts.cash_flows import FLOWS
from lpdesign.contracts.checks import excess_of, is_void
from lpdesign.contracts.treaties import Treaty
from lpdesign.formulas.algebra import SUMS, ZERO, added, partitioned, summands, total
from lpdesign.formulas.expression import (
    COVER,
    LOSS,
    RETAINED,
    Expr,
    amount,
    as_expr,
    build,
    payment,
    scalar,
    substitute,
    walk,
)
from lpdesign.formulas.functions import pos, where
from lpdesign.formulas.outcome import with_rounding
from lpdesign.formulas.summaries import is_probability, is_quantile
from lpdesign.formulas.summaries.expectations import mean
from lpdesign.formulas.yearly import (
    BOUGHT,
    INCOME,
    LARGEST,
    PREMIUM,
    RATED_PREMIUM,
    SHARE,
    YearlyValuation,
    own,
    words_in,
)
from lpdesign.solvers.core.rows import Row, as_row
from lpdesign.solvers.dcp.rewriting import as_ratio, forms_of
from lpdesign.solvers.programme.branching.cells import MARGIN, Feature, Rates
from lpdesign.solvers.programme.branching.layers import Layered, LevelLimit
from lpdesign.solvers.programme.domains import domains_of
from lpdesign.solvers.programme.formulation.convex_form import YearlyComposition
from lpdesign.solvers.programme.intervals.ledger import intervals_of
from lpdesign.solvers.programme.intervals.words import WordIntervals
from lpdesign.solvers.programme.problem import exposed
from lpdesign.tolerances import LAST_DIGITS, NOISE, ROUNDING


@dataclass(frozen=True, eq=False)
class Additive:
    """`offset`, plus multiples of each treaty's features and of `loose` terms that no one treaty decides."""

    offset: Numbers = 0.0
    rates: Mapping[str, Rates] = field(default_factory=dict)
    loose: Mapping[Expr, float] = field(default_factory=dict)
    size: float = 0.0  # in a limit, what its excess is relative to


@dataclass(frozen=True, eq=False)
class Limit:
    """term + convex + other <= 0, where the last two are formulas of `sums`.

    With `allowed`, the term is yearly, and the years in which the limit fails may weigh so much.
    """

    term: Additive
    allowed: float | None = None
    convex: Expr = ZERO
    other: Expr = ZERO
    sums: Mapping[Expr, Additive] = field(default_factory=dict)


class RowWriter:
    """Writes a layered problem's formulas as limits. `varying` are the treaties whose figures depend on the choice."""

    def __init__(self, layered: Layered, varying: Sequence[Treaty]) -> None:
        self._problem = problem = layered.problem
        self._intervals = intervals_of(problem)
        words = (*FLOWS, RATED_PREMIUM, SHARE, BOUGHT)
        self._owners = {own(each.name, word): (each, word) for each in varying for word in words}
        seen = (LOSS, INCOME, *LARGEST.values())
        self._loose = {own(each.name, word) for each in exposed(problem) for word in seen}
        self._loose |= {LARGEST[RETAINED], *(own(each.name, LARGEST[RETAINED]) for each in varying)}
        self._sums: dict[Expr, Additive] = {}
        self._named: dict[Expr, Expr] = {}
        self._is_convex = cache(self._shown_convex)
        self._objective, *parts = map(self._with_numbers, (problem.objective, *problem.parts))
        self.objective = self._lifted(self._objective)
        self.sums = self._sums_in(self.objective)
        conditions = [*parts, *domains_of(self._objective, *parts)]
        self.constraints = [each for part in conditions if not is_void(part) for each in self._of_condition(part)]
        self.constraints += map(_between_levels, layered.limits)

    def words_of(self, treaty: Treaty) -> list[Expr]:
        """Those of a treaty's cash flows that some formula uses."""
        used = set(words_in(self._problem.objective, *self._problem.parts))
        return [word for word in (*FLOWS, RATED_PREMIUM) if own(treaty.name, word) in used]

    def objective_below(self, level: float) -> list[Limit]:
        """The limit that holds the objective at or below a level. There is none for a level of infinity."""
        if level == np.inf:
            return []
        # No comparison is built, since that would allow for rounding.
        return [self._of_row(Row(ZERO, self._objective - level, ZERO), slack=0.0)]

    def _of_condition(self, condition: Expr) -> list[Limit]:
        row = as_row(condition)
        if row is None:
            return [self._limit(mean(where(condition, 0, 1)), 0.0)]
        return [self._of_row(side, NOISE) for side in row.sides()]

    def _of_row(self, row: Row, slack: float) -> Limit:
        """The row with any rising function taken off, and any ratio multiplied out."""
        *_, simplest_form = forms_of(row, self._intervals, self._problem.least_ledger.lookup)
        excess = simplest_form.excess
        ratio = as_ratio(excess)
        if ratio and any(node.op == "positive" and node.args[0] is ratio[1] for node in walk(excess)):
            excess = ratio[0]
        return self._limit(excess, slack)

    def _limit(self, excess: Expr, slack: float) -> Limit:
        """The excess may pass 0 by the share `slack` of its size, so that rounding cannot rule out a design."""
        constant, terms = summands(excess)
        linear, curved = partitioned(terms, self._is_linear)
        term = total(constant, linear)
        if excess.per_loss:
            return self._limit(mean(pos(excess)), 0.0) if curved else Limit(self._eased(term, slack), 0.0)
        for node, factor in curved.items():
            rest = total(0.0, {each: rate for each, rate in curved.items() if each is not node})
            if is_quantile(node) and self._is_linear(node.args[0]) and node.args[1].is_number:
                tail = with_rounding(1 - node.args[1].value)
                # A quantile is at least some level only if more than its tail reaches that level.
                allowed = tail if factor > 0 else 1 - tail
                other = self._lifted(rest)
                return Limit(
                    self._eased(factor * node.args[0] + term, slack), allowed, ZERO, other, self._sums_in(other)
                )
            is_alone = is_probability(node) and not linear and rest is ZERO
            if is_alone and node.args[0].is_inequality and self._is_linear(excess_of(node.args[0])):
                return self._on_probability(node.args[0], -constant / factor, factor > 0, slack)
        lifted = {self._lifted(factor * node): 1.0 for node, factor in curved.items()}
        convex, other = (total(0.0, each) for each in partitioned(lifted, self._is_convex))
        return Limit(self._eased(term, slack), None, convex, other, self._sums_in(convex + other))

    def _on_probability(self, event: Expr, chance: float, is_cap: bool, slack: float) -> Limit:
        """A cap on an event's probability. A floor on it is a cap on that of the opposite event."""
        term, is_strict = excess_of(event), event.op in ("lt", "gt")
        if is_cap:
            term = -term
        else:
            chance, is_strict = 1 - chance, not is_strict
        # The ledger takes sides that agree to rounding as equal.
        return Limit(self._eased(term, ROUNDING if is_strict else -ROUNDING / 4), chance * (1 + slack) + LAST_DIGITS)

    def _varies(self, expr: Expr) -> bool:
        return any(word in self._owners or word in self._loose for word in words_in(expr))

    def _with_numbers(self, formula: Expr) -> Expr:
        """The formula with a number for each figure that no choice changes, such as mean(loss)."""
        figures = (
            each for each in walk(formula) if (each.is_summary or each.op == "scalar") and not self._varies(each)
        )
        return substitute(formula, {each: self._problem.least_ledger.number(each) for each in figures})

    def _least_size(self, additive: Additive) -> float:
        """A size for a sum that has no constant: a share's if it is one of shares and counts, and else a loss's."""
        features = {feature for rates in additive.rates.values() for feature in rates}
        return 1.0 if features <= {SHARE, BOUGHT} and not additive.loose else self._problem.usual_loss

    def _is_linear(self, expr: Expr) -> bool:
        if not self._varies(expr):
            return True
        inner = (each.args[0] if each.op == "mean" else each for each in summands(expr)[1])
        return all(not each.args or (each is not expr and self._is_linear(each)) for each in inner)

    def _eased(self, term: Expr, slack: float) -> Additive:
        additive, constant = self._additive(term), abs(summands(term)[0])
        size = constant or float(np.mean(np.abs(additive.offset))) or self._least_size(additive)
        return replace(
            additive, offset=additive.offset - slack * size - LAST_DIGITS * np.abs(additive.offset), size=size
        )

    def _additive(self, linear: Expr) -> Additive:
        rates = defaultdict[str, dict[Feature, float]](lambda: defaultdict(float))
        loose = defaultdict[Expr, float](float)

        def collect(expr: Expr, factor: float, is_averaged: bool) -> Numbers:
            constant, terms = summands(expr)
            offset = factor * constant
            for term, rate in terms.items():
                averaged = mean(term) if is_averaged and term.per_loss else term
                if term in self._owners:
                    treaty, word = self._owners[term]
                    rates[treaty.name][word if averaged is term else mean(word)] += factor * rate
                elif term in self._loose:
                    loose[averaged] += factor * rate
                elif term.op == "mean":
                    offset = offset + collect(term.args[0], factor * rate, True)
                else:
                    offset = offset + factor * rate * self._problem.least_ledger.point()(averaged)
            return offset

        offset = collect(linear, 1.0, False)
        return Additive(offset, {name: _with_margin(each) for name, each in rates.items()}, loose)

    def _lifted(self, expr: Expr) -> Expr:
        """The formula with a word in place of each of its largest linear parts."""
        if not words_in(expr):
            return expr
        if not expr.is_condition and self._is_linear(expr):
            return self._word_for(expr)
        if expr.op not in SUMS:
            return build(expr.op, *map(self._lifted, expr.args))
        constant, terms = summands(expr)
        linear, curved = partitioned(terms, self._is_linear)
        return self._lifted(total(constant, linear)) + added(
            [rate * self._lifted(each) for each, rate in curved.items()]
        )

    def _word_for(self, linear: Expr) -> Expr:
        if linear not in self._named:
            additive, name = self._additive(linear), f"sum {len(self._named)}"
            is_known = not (additive.rates or additive.loose)
            if is_known and not linear.per_loss and np.isfinite(additive.offset):
                return as_expr(float(additive.offset))
            word = self._named[linear] = (amount if is_known else payment)(name) if linear.per_loss else scalar(name)
            self._sums[word] = additive
        return self._named[linear]

    def _sums_in(self, formula: Expr) -> dict[Expr, Additive]:
        return {word: self._sums[word] for word in words_in(formula)}

    def _shown_convex(self, lifted: Expr) -> bool:
        meanings = {word: linear for linear, word in self._named.items()}
        weights = self._problem.years.weights
        intervals = WordIntervals(weights, lambda word: self._intervals.interval(meanings[word]))
        scalars = {word: intervals.of(word) for word in words_in(lifted) if not word.per_loss}
        known = YearlyValuation(weights, {word: each.offset for word, each in self._sums.items()})
        return YearlyComposition(self._problem, known.lookup, scalars, intervals).is_convex(lifted)


def _between_levels(limit: LevelLimit) -> Limit:
    names, levels, sign, most = limit
    size = most or levels[1] - levels[0]
    return Limit(Additive(-sign * most - NOISE * size, {name: {levels: sign} for name in names}, size=size))


def _with_margin(rates: Rates) -> Rates:
    """The same sum, with as much of the premium and the expected recovery as cancel taken together."""
    premium, recovery = rates.get(PREMIUM, 0.0), rates.get(mean(COVER), 0.0)
    both = np.sign(premium) * min(abs(premium), abs(recovery)) * (premium * recovery < 0)
    restated: Rates = {**rates, PREMIUM: premium - both, mean(COVER): recovery + both, MARGIN: both}
    return {feature: rate for feature, rate in restated.items() if rate}
