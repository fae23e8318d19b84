"""What a board decides from: programmes side by side, what must not be missed, and each line's and treaty's part."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Protocol

from lpdesign.errors import LpDesignError
from lpdesign.formulas.expression import LOSS, Expr
from lpdesign.formulas.summaries.expectations import mean
from lpdesign.formulas.summaries.quantiles import value_at_risk
from lpdesign.formulas.yearly import EXPENSES, INCOME, NET, PREMIUM, REINSTATEMENT_PREMIUM
from lpdesign.problems.constraints import Standing
from lpdesign.problems.pages.towers import layer_terms
from lpdesign.problems.programme.figures import FEW_YEARS
from lpdesign.problems.programme.fresh import FreshYears, Miss
from lpdesign.problems.programme.influence import Statistic
from lpdesign.problems.programme.placement import Placement
from lpdesign.reporting.document import Block, Cells, Styled, Table, estimated, rounded, share
from lpdesign.text import about, counted, figure, listing, percent, sentences, shortened
from lpdesign.tolerances import NOISE

# Solvency II sets capital at 1 in 200, and a board asks first about 1 in 10.
_SOLVENCY_LEVEL, _BAD_YEAR_LEVEL = 0.995, 0.9
_COST, _CAPITAL, _RETURN, _COMBINED = "Mean cost of cover", "Capital", "Return on capital", "Combined ratio"
_REINSTATING, _UNIT_COST = "Reinstating", "Cost per unit of capital saved"


class Proposal(Protocol):
    """What the pages need of a programme's result."""

    @property
    def placement(self) -> Placement: ...
    @property
    def status(self) -> str: ...
    @property
    def bound(self) -> float | None: ...
    @property
    def constraints(self) -> Sequence[Standing]: ...
    @property
    def warnings(self) -> Sequence[str]: ...
    @property
    def on_fresh_years(self) -> FreshYears | None: ...
    @property
    def plain_unasked(self) -> Placement | None: ...
    @property
    def has_many_layers(self) -> bool: ...
    @property
    def cost_of_rounding(self) -> float | None: ...
    @property
    def break_even_prices(self) -> Mapping[str, float]: ...


def cell(placement: Placement, value: float, error: float, is_share: bool = False) -> Styled:
    """A figure of a placement. It carries its standard error if the years are simulated."""
    return estimated(value, error if placement.is_simulated else 0.0, is_share)


def shown(placement: Placement, found: Statistic, is_share: bool = False) -> Styled:
    """The same, of an estimate."""
    return cell(placement, found.value, found.error, is_share)


def _own_capital(placement: Placement) -> Expr | None:
    """What the model means by capital, if that is one number."""
    try:
        capital: Expr = placement.model.scope.formula("capital")
        if capital.per_loss or capital.is_condition:
            return None
        placement.ledger.number(capital)
    except LpDesignError:
        return None
    return capital


def capital_of(placement: Placement) -> Expr:
    """The model's own, or else the net year's VaR at 99.5% less its mean."""
    own = _own_capital(placement)
    return value_at_risk(NET, _SOLVENCY_LEVEL) - mean(NET) if own is None else own


def _capital(placement: Placement, gross: Statistic) -> Statistic:
    """Cover that leaves no risk leaves no capital, and its rounding must not be divided by."""
    found = placement.estimate(capital_of(placement))
    return Statistic(found.years, 0.0) if abs(found.value) <= NOISE * abs(gross.value) else found


def _column(placement: Placement, gross_capital: Statistic) -> Cells:
    model, estimate = placement.model, placement.estimate
    cost, capital = estimate(mean(NET) - mean(LOSS)), _capital(placement, gross_capital)
    found = {"Premium": estimate(PREMIUM), _REINSTATING: estimate(mean(REINSTATEMENT_PREMIUM)), _COST: cost}
    if model.years.income:
        result, earned = estimate(mean(placement.result)), estimate(INCOME - PREMIUM - mean(REINSTATEMENT_PREMIUM))
        found["Mean result"] = result
        found[_COMBINED] = (earned - estimate(INCOME - EXPENSES - mean(NET))) / earned
        found["Result, 1 year in 10"] = estimate(-value_at_risk(-placement.result, _BAD_YEAR_LEVEL))
        found |= {_CAPITAL: capital, _RETURN: result / capital}
    else:
        found["Mean net"] = estimate(mean(NET))
        found |= {"Net, 1 year in 10": estimate(value_at_risk(NET, _BAD_YEAR_LEVEL)), _CAPITAL: capital}
    found[_UNIT_COST] = cost / (gross_capital - capital)
    formulas = {name: each for name, each in placement.formulas.items() if name not in ("premium", "capital")}
    if model.objective not in {None, mean(placement.result), capital_of(placement), PREMIUM}:
        formulas[model.objective_text] = model.objective
    found |= {name: estimate(each) for name, each in formulas.items() if name not in found}
    return {name: shown(placement, each, name in (_COMBINED, _RETURN, _UNIT_COST)) for name, each in found.items()}


def side_by_side(programmes: Mapping[str, Placement]) -> Table:
    """A column for the book with no cover, and one for each programme."""
    first = next(iter(programmes.values()))
    gross_capital = first.gross.estimate(capital_of(first))
    columns = [_column(each, gross_capital) for each in (first.gross, *programmes.values())]
    if not any(each.reinstatement_premium for each in programmes.values()):
        del columns[0][_REINSTATING]
    own = _own_capital(first)
    note = sentences(
        f"Capital is {'the VaR at 99.5% less the mean' if own is None else 'as the model defines it'}.",
        "The cost of cover is all that is paid, less all that comes back.",
        "The combined ratio is on the income less the premiums paid." * bool(first.model.years.income),
        "After ± stands the standard error of the simulation." * first.is_simulated,
    )
    return Table(
        ("", "Gross", *programmes), [(name, *(each.get(name) for each in columns)) for name in columns[0]], note
    )


def effect(placement: Placement) -> str:
    """What the cover costs, and what it does to the capital."""
    if not any(each["layers"] for each in placement.by_treaty.values()):
        return ""
    cost, gross = placement.estimate(mean(NET) - mean(LOSS)), placement.gross.estimate(capital_of(placement))
    before, after = about(gross.value, 3), about(_capital(placement, gross).value, 3)
    change = f", and takes the capital from {before} to {after}" * (before != after)
    return f"On average it {'gains' if cost.value < 0 else 'costs'} {about(abs(cost.value), 3)} a year{change}."


def alerts(result: Proposal) -> list[str]:
    """What could change the decision."""
    misses = result.on_fresh_years.misses if result.on_fresh_years else ()
    broken = [_broken(each, result.placement) for each in misses if not each.is_chance]
    of_data = [*_on_few_years(result.placement), *_without_income(result.placement)]
    return [*broken, *_unproven(result), *of_data, *_fitting_noise(result)]


def missed_by(miss: Miss) -> str:
    """How far a constraint is from being met on the fresh years."""
    return estimated(miss.excess, miss.error).text if miss.error else about(miss.excess, 3)


def _broken(miss: Miss, placement: Placement) -> str:
    text = f"On fresh years it breaks '{miss.text}' by {missed_by(miss)}"
    if miss.error is None:
        return f"{text}. That is a limit on every year or loss, and other years bring larger losses."
    advice = f" A margin of {about(miss.margin, 2)} inside the limit would have kept it." * placement.model.has_choices
    return f"{text}, which is more than chance.{advice}"


def _unproven(result: Proposal) -> Iterator[str]:
    placement = result.placement
    if result.status == "optimal" or placement.objective is None:
        return
    error = placement.estimate(placement.model.objective).error
    noise = f"the objective's sampling error of {about(error, 2)}"
    if result.bound is None:
        yield f"It is not proven best, and another could be better by any amount. Weigh a gain against {noise}."
        return
    gap = abs(placement.objective - result.bound)
    text = f"It is not proven best: another could be better by at most {about(gap, 2)}."
    if gap <= error:
        text += f" That is within {noise}, so a longer search would gain little that is real."
    elif error > 0:
        text += f" That is {figure(gap / error, 2)} times {noise}, so a longer --time-limit may be worth while."
    yield text


def _on_few_years(placement: Placement) -> Iterator[str]:
    thin = [
        f"{name} ({layer_terms(layer)}) rests on {layer['years']}"
        for name, treaty in placement.by_treaty.items()
        for layer in treaty["layers"][-1:]
        if layer["years"] < FEW_YEARS
    ]
    if thin:
        years = counted(placement.model.years.table.years, "year")
        yield f"Of the {years}, {shortened(listing(thin), 300)}. So few say little of what the cover is worth."


def _without_income(placement: Placement) -> Iterator[str]:
    years = placement.model.years
    if years.income and (lines := [each for each in years.table.lines if each not in years.income]):
        yield f"No income is stated for {listing(lines)}, whose losses still count in the result and the ratios."


def _fitting_noise(result: Proposal) -> Iterator[str]:
    if (plain := result.plain_unasked) and result.placement.is_level_with(plain):
        yield "The finer terms only fit the noise: the plain design below does as well, within the sampling error."


def without_each(placement: Placement) -> list[Block]:
    """What changes if one treaty is dropped and the others stay as they are."""
    model = placement.model
    bought = [name for name, each in placement.by_treaty.items() if each["layers"]]
    if len(bought) < 2:  # the gross column says it
        return []
    label, average = ("Mean result", mean(placement.result)) if model.years.income else ("Mean net", mean(NET))
    formulas = {label: average, _CAPITAL: capital_of(placement)}
    if model.objective is not None and model.objective is not average:
        formulas["Objective"] = model.objective
    with_all = {label: placement.estimate(each) for label, each in formulas.items()}
    rows = []
    for name in bought:
        rest = placement.without(name)
        changes = {label: rest.estimate(each) - with_all[label] for label, each in formulas.items()}
        cells: Cells = {label: signed(shown(placement, each)) for label, each in changes.items()}
        rows.append({"Without": name, **cells, "Breaks": "; ".join(rest.unmet)})
    note = "The change if the treaty is dropped, and the others stay as they are."
    return [Table.of(rows, sentences(note, "Errors are of the paired differences." * placement.is_simulated))]


def signed(change: Styled) -> Styled:
    """A change, with its sign even where that is plus."""
    return Styled(change.value, "+" * ((change.value or 0) > 0) + change.text, change.is_share, change.error)


def line_tables(placement: Placement) -> list[Block]:
    """Each line's mean year, and its part of the tail."""
    years, (lines, errors) = placement.model.years, placement.by_line
    if len(lines) < 2:
        return []
    gross, net = (sum(each[key] for each in lines.values()) for key in ("gross_tvar", "net_tvar"))
    means: list[Cells] = []
    tails: list[Cells] = []
    for name, each in lines.items():
        error = errors[name]
        row: Cells = {"Line": name, **({"Income": rounded(each["income"], 5)} if years.income else {})}
        row |= {key.capitalize(): cell(placement, each[key], error[key]) for key in ("gross", "ceded", "net")}
        if years.income:
            row["Result"] = cell(placement, each["income"] - years.expenses.get(name, 0.0) - each["net"], error["net"])
        means.append(row)
        tails.append(
            {
                "Line": name,
                "Gross TVaR": cell(placement, each["gross_tvar"], error["gross_tvar"]),
                "Part of gross": share(each["gross_tvar"] / gross if gross else None, 2),
                "Net TVaR": cell(placement, each["net_tvar"], error["net_tvar"]),
                "Part of net": share(each["net_tvar"] / net if net else None, 2),
            }
        )
    shared = "Means. Net holds the line's part of the premiums and commissions."
    tail = f"Each line's mean in the whole book's worst {percent(1 - placement.tail_level, 4)} of years."
    return [Table.of(means, shared), Table.of(tails, f"{tail} These add up to the book's TVaR.")]
