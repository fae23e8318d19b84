"""The result of a programme. Every figure in it comes from the ledger of the design that it reports."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self

from lpdesign.arithmetic import default_arithmetic
from lpdesign.contracts.account import Account
from lpdesign.contracts.treaties import Choice, Design, Layer, Treaty, share_of
from lpdesign.errors import InputError
from lpdesign.formulas.yearly import PREMIUM, own
from lpdesign.problems.constraints import Standing
from lpdesign.problems.figures import levels_in, loss_figures
from lpdesign.problems.findings import Answer, Brief
from lpdesign.problems.pages import programme as pages
from lpdesign.problems.programme.allocation import LineFigures
from lpdesign.problems.programme.figures import (
    FEW_YEARS,
    SideFigures,
    TreatyFigures,
    years_frame,
)
from lpdesign.problems.programme.fresh import FreshFigures, FreshYears
from lpdesign.problems.programme.oed.writing import OedTables, terms_left_out
from lpdesign.problems.programme.placement import Placement
from lpdesign.problems.programme.sheets import oed_layers
from lpdesign.problems.result import verified
from lpdesign.problems.statement import deadline_after
from lpdesign.reporting.document import Document
from lpdesign.reporting.shown import strict
from lpdesign.solvers.core.deadline import Deadline
from lpdesign.solvers.core.solution import Solution, if_solved, simplest
from lpdesign.solvers.programme.branching.layers import free_shapes, limited_to, most_layers, with_any_layers
from lpdesign.solvers.programme.break_even import optional_quotes, price_by_solving_again, price_from_multipliers
from lpdesign.solvers.programme.methods import solve
from lpdesign.solvers.programme.problem import ProgrammeProblem
from lpdesign.text import counted, figure, listing, percent, suggestion
from lpdesign.tolerances import NOISE

# A design with more layers than the first in some treaty is offered again with at most the second in each.
_MANY_LAYERS, PLAIN_LAYERS = 3, 2
# A break-even price takes about three solves. With more quotes than this, the prices must be asked for.
_MOST_PRICED_UNASKED = 12
# The search for a plain design takes seconds for up to so many designed treaties and years, and far longer for more.
_MOST_RESHAPED_UNASKED, _MOST_YEARS_UNASKED = 6, 100_000
# A layer that ends below the first share of its mean loss, or costs less than the second share of its expected
# recovery, is most likely in thousands or millions where the losses are not.
_TINY_LAYER, _TINY_PRICE = 0.01, 0.1
# A solve that the user did not ask for may take this share of the usual work.
_EFFORT_ON_EXTRAS = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class ProgrammeResult(Answer):
    """The best programme found. `gap` is the distance from `objective` to `bound`, relative to the objective.

    With nothing to choose the status is optimal, and with no objective that and the bound are None.
    """

    model: Any
    placement: Placement
    status: str
    objective: float | None
    bound: float | None
    bound_for: str | None
    bound_kind: str | None
    gap: float | None
    method: str
    constraints: tuple[Standing, ...]
    warnings: tuple[str, ...]
    # Whether the multipliers price the quotes, and how long any further solve may take.
    is_convex: bool
    time_limit: float | None

    @classmethod
    def of(cls, model: Any, problem: ProgrammeProblem, solution: Solution[Design], time_limit: float | None) -> Self:
        """A solver's solution, verified and put in the model's own terms."""
        placement = Placement(model, model.treaties, solution.best.design)
        found = verified(problem, solution, model.sign, placement.ledger)
        if found.best.design is not placement.design:
            placement = replace(placement, design=found.best.design)
        if model.objective is None:
            found = replace(found, bound=None, bound_for=None, bound_kind=None, gap=None)
        return cls(
            model=model,
            placement=placement,
            status=found.status,
            objective=None if model.objective is None else found.objective,
            bound=found.bound,
            bound_for=found.bound_for,
            bound_kind=found.bound_kind,
            gap=found.gap,
            method=found.method,
            constraints=placement.standings(found.prices),
            warnings=(*model.data_warnings, *found.warnings, *_out_of_scale(placement), *_beyond_data(placement)),
            is_convex=bool(solution.reduced_costs),
            time_limit=time_limit,
        )

    @property
    def treaties(self) -> dict[str, TreatyFigures]:
        """By name, each treaty's terms, its annual figures, its `contract` on one loss and its `layers`."""
        return self.placement.by_treaty

    @property
    def figures(self) -> dict[str, SideFigures]:
        """The risk figures of the year: gross, ceded, retained, net with the premiums, and the result."""
        return self.placement.figures

    @property
    def values(self) -> dict[str, float]:
        """The premium, and the definitions that depend on the design."""
        return self.placement.values

    @property
    def gross_values(self) -> dict[str, float]:
        """Each of `values` with no cover. One that is then undefined is NaN."""
        return {name: self.placement.gross.values.get(name, math.nan) for name in self.values}

    @property
    def lines(self) -> dict[str, LineFigures]:
        """By name, each line's income, its means, and its part of the year's TVaR."""
        return self.placement.by_line[0]

    @property
    def standard_errors(self) -> dict[str, Any] | None:
        """For simulated years, those of the figures, under the same keys."""
        placement, objective = self.placement, self.model.objective
        if not placement.is_simulated:
            return None
        return {
            "objective": None if objective is None else placement.estimate(objective).error,
            "values": placement.value_errors,
            "gross_values": {name: placement.gross.value_errors.get(name, math.nan) for name in self.values},
            "treaties": placement.treaty_errors,
            "lines": placement.by_line[1],
            "figures": placement.figure_errors,
        }

    def years(self) -> Any:
        """Each year's figures by treaty, as a pandas DataFrame. The years without a loss are its last row."""
        return years_frame(self.placement.ledger, self.model.scope)

    @cached_property
    @default_arithmetic
    def on_fresh_years(self) -> FreshYears | None:
        """For simulated lines, how the design does on as many years that it never saw, priced on those."""
        if not self.placement.is_simulated:
            return None
        return FreshYears.of(self.placement, self.model.years.with_table(self.model.simulation.drawn(stream=1)))

    @property
    def fresh(self) -> FreshFigures | None:
        """The objective, the premium and the constraints on those years."""
        return self.on_fresh_years.figures if self.on_fresh_years else None

    def _problem(self) -> ProgrammeProblem:
        return self.model.problem(Deadline(deadline_after(self.time_limit)))

    @cached_property
    @default_arithmetic
    def plain(self) -> Placement | None:
        """A design that is easier to place.

        Where some treaty has many layers and no limit on them, it is the best found with few. Otherwise, where a part
        of some quote is bought, it is the best rounding to whole shares, if that does as well to within the noise.
        """
        problem = self._problem()
        if self.has_many_layers:
            few = replace(limited_to(problem, PLAIN_LAYERS), starts=(self.placement.design,), effort=_EFFORT_ON_EXTRAS)
            found = if_solved(solve, few)
            return replace(self.placement, design=found.best.design) if found else None
        best = simplest(map(problem.judge, _in_whole_shares(problem.treaties, self.placement.design)))
        whole = best and replace(self.placement, design=best.design)
        return whole if whole and self.placement.is_level_with(whole) else None

    @property
    def has_many_layers(self) -> bool:
        """Whether some treaty has many layers, and no limit on them."""
        return any(len(self.treaties[each.name]["layers"]) > _MANY_LAYERS for each in free_shapes(self._problem()))

    @property
    def plain_unasked(self) -> Placement | None:
        """The plain design, unless it takes too long a search to be made for every report."""
        treaties, years = len(free_shapes(self._problem())), self.model.years.table.years
        is_large = treaties > _MOST_RESHAPED_UNASKED or years > _MOST_YEARS_UNASKED
        return None if is_large and self.has_many_layers else self.plain

    @cached_property
    @default_arithmetic
    def free_bound(self) -> float | None:
        """With limits on layers or with round terms, the bound on designs that have neither."""
        problem = self._problem()
        designed = [each for each in problem.chosen if each.quote is None]
        if not most_layers(problem) and not any(each.round_to for each in designed):
            return None
        treaties = tuple(
            each if each.quote else replace(each, round_to=None) for each in with_any_layers(problem).treaties
        )
        found = if_solved(solve, replace(problem, treaties=treaties, effort=_EFFORT_ON_EXTRAS))
        return self.model.sign * found.bound if found and math.isfinite(found.bound) else None

    @property
    def cost_of_rounding(self) -> float | None:
        """The most that a design of any shape could gain on this one, with its round terms or few layers."""
        if self.free_bound is None or self.objective is None:
            return None
        return max(self.model.sign * (self.objective - self.free_bound), 0.0)

    @cached_property
    @default_arithmetic
    def break_even_prices(self) -> Mapping[str, float]:
        """Each chosen quote's price from `break_even`, where the multipliers give that at little cost."""
        problem = self._problem()
        names = optional_quotes(problem)
        if not self.is_convex or len(names) > _MOST_PRICED_UNASKED:
            return {}
        prices = {name: price_from_multipliers(problem, self.placement.design, name) for name in names}
        return {name: price for name, price in prices.items() if price is not None}

    @default_arithmetic
    def break_even(self, name: str) -> float:
        """The premium at 100% at which a quote enters the best programme or leaves it, other prices being as they are.

        It is infinite if the constraints need the quote at any price, and 0 if it is not wanted even for nothing.
        """
        optional = optional_quotes(self._problem())
        if name not in optional:
            raise InputError(f"'{name}' is not a quote that may be left out. {suggestion(name, optional)}")
        design = self.placement.design
        price = price_from_multipliers(self._problem(), design, name) if self.is_convex else None
        return price_by_solving_again(self._problem, design, name) if price is None else price

    def with_every_break_even(self) -> Self:
        """The result with the break-even price of every quote that may be left out, which can take many solves."""
        names = optional_quotes(self._problem())
        return self._with_break_even_prices({name: self.break_even(name) for name in names})

    def without_extras(self) -> Self:
        return self._with_break_even_prices({})

    def _with_break_even_prices(self, prices: Mapping[str, float]) -> Self:
        result = replace(self)
        vars(result)["break_even_prices"] = prices
        return result

    def oed(self) -> OedTables:
        """The layers that are bought as OED's ReinsInfo and ReinsScope, which `report` writes as .csv files."""
        placed = [(account.treaty, self.treaties[name]) for name, account in self.placement.ledger.accounts.items()]
        bought = oed_layers(placed, self.model.years.table.lines, self.model.keys)
        return OedTables.of(bought, self.model.inputs, list(terms_left_out(placed)))

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON, with None for infinity."""
        proof = ("status", "objective", "bound", "bound_for", "bound_kind", "gap", "method")
        treaties = treaties_dict(self.placement)
        for name, price in self.break_even_prices.items():
            treaties[name]["break_even_price"] = price
        table = self.model.years.table
        found = {
            "kind": self.model.kind,
            "title": self.model.title,
            **{key: getattr(self, key) for key in proof},
            "treaties": treaties,
            "constraints": [asdict(each) for each in self.constraints],
            "values": self.values,
            "gross_values": self.gross_values,
            "lines": self.lines,
            "figures": self.figures,
            "standard_errors": self.standard_errors,
            "fresh": self.fresh,
            "loss": loss_figures(self.model.loss) | {"lines": table.lines},
            "warnings": self.warnings,
        }
        if self.free_bound is not None:
            found |= {"free_bound": self.free_bound, "cost_of_rounding": self.cost_of_rounding}
        return strict(found)

    def page(self) -> Document:
        return pages.page(self)

    def brief(self) -> Brief:
        return pages.brief(self)


def _in_whole_shares(treaties: Sequence[Treaty], design: Design) -> Iterator[Design]:
    """The design with its layers' shares rounded up from each threshold, and down below it. A quota share stays."""
    layers = (each for each in treaties if each.has_chosen_share and not (each.is_proportional or each.share_step))
    parts = {each.name: share for each in layers if 0 < (share := share_of(design[each.name])) < 1}

    def at(choice: Choice, share: float) -> Choice:
        return choice._replace(share=share) if isinstance(choice, Layer) else share

    for threshold in sorted({*parts.values(), 1.0}) if parts else ():
        yield {**design, **{name: at(design[name], float(share >= threshold)) for name, share in parts.items()}}


def treaties_dict(placement: Placement) -> dict[str, dict[str, Any]]:
    """Each treaty's figures with its contract as JSON."""
    return {name: {**each, "contract": each["contract"].to_dict()} for name, each in placement.by_treaty.items()}


def _out_of_scale(placement: Placement) -> Iterator[str]:
    """The quotes that may be in another unit than the losses."""
    ledger = placement.ledger
    doubts: dict[str, list[str]] = {}
    inured: list[str] = []
    for name, account in ledger.accounts.items():
        quote, amounts = account.treaty.quote, account.subject.amounts
        if quote is None or quote.limit == 0:
            continue
        if quote.attachment >= amounts.max(initial=0):
            is_inured = quote.attachment < account.treaty.subject_in(ledger.years).amounts.max(initial=0)
            (inured if is_inured else doubts.setdefault("No loss reaches {}.", [])).append(name)
        elif quote.exhaustion < _TINY_LAYER * amounts.mean():
            doubts.setdefault(f"Less than {percent(_TINY_LAYER)} of the mean loss exhausts {{}}.", []).append(name)
        elif 0 < ledger.lookup(own(name, PREMIUM)) < _TINY_PRICE * (ledger.years.weights @ account.recovery):
            doubts.setdefault(f"Less than {percent(_TINY_PRICE)} of the expected recovery buys {{}}.", []).append(name)
    for doubt, names in doubts.items():
        yield f"{doubt.format(listing(names))} Check that the quotes and the losses are in the same unit."
    if inured:
        yield f"The treaties of lower orders leave no loss that reaches {listing(inured)}."


def _pays_above_data(account: Account) -> bool:
    above = account.subject.amounts.max(initial=0) * (1 + NOISE)
    return any(each.slope and each.end > above for each in account.contract.segments)


def _beyond_data(placement: Placement) -> Iterator[str]:
    """Where the design, or the model's measure of risk, rests on few years or none."""
    accounts = placement.ledger.accounts.items()
    carried = [name for name, each in accounts if each.treaty.quote is None and _pays_above_data(each)]
    if carried:
        yield (
            f"The cover of {listing(carried)} goes on above the largest loss in the data. The figures give such "
            "losses no weight, so that part is neither priced nor tested."
        )
    years = placement.model.years.table.years
    periods = (each for each in placement.model.return_periods if each > placement.model.years.longest_period)
    if beyond := [f"1 in {figure(period)}" for period in periods]:
        yield f"There is no figure at {listing(beyond)}: that lies beyond the {counted(years, 'year')} of the data."
    for level in levels_in(*placement.model.formulas):
        in_tail = years * (1 - level)
        if in_tail < FEW_YEARS * (1 - NOISE):
            yield f"The level {percent(level)} rests on the worst {figure(in_tail, 2)} of {counted(years, 'year')}."
