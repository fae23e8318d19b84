"""The optimum beside standard treaties and the user's own."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import islice, product
from typing import Any

import numpy as np

from lpdesign.contracts.contract import NO_COVER, Contract
from lpdesign.contracts.families import Family, NoRootError, Unknown, Values
from lpdesign.contracts.notation import parse_terms
from lpdesign.errors import InputError, UndefinedError, located
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr, build, walk
from lpdesign.formulas.words import mean
from lpdesign.problems import figures
from lpdesign.problems.constraints import conditions_of
from lpdesign.problems.keys import list_of
from lpdesign.problems.one_period import Model
from lpdesign.problems.result import Result, defined_values
from lpdesign.problems.statement import Progress
from lpdesign.shown import Shown, strict
from lpdesign.studies.appraisal import Appraisal, contract_dict
from lpdesign.studies.audit_one_period import claimed_contract
from lpdesign.studies.claims import Claim

RETURN_PERIODS = (10, 100, 200, 250)


@dataclass(frozen=True, eq=False)
class Entry:
    """A contract in a comparison. `capital` is the measure and level by which capital is reckoned."""

    label: str
    appraisal: Appraisal
    optimum: Result
    capital: tuple[str, float]
    formula: str = ""

    @property
    def status(self) -> str:
        if self.appraisal.contract is self.optimum.contract and self.label == "optimum":
            return self.optimum.status
        return "infeasible" if self.appraisal.breaches or np.isnan(self.appraisal.objective) else "feasible"

    def _capital(self, term: Expr) -> float:
        valuation = self.appraisal.valuation
        return valuation.number(build(self.capital[0], term, self.capital[1])) - valuation.number(mean(term))

    @cached_property
    def facts(self) -> dict[str, Any]:
        own, model = self.appraisal, self.appraisal.model
        levels = sorted({*(1 - 1 / years for years in RETURN_PERIODS), self.capital[1]})
        behind = model.sign * (own.objective - self.optimum.objective)
        found: dict[str, Any] = {
            **{"label": self.label, "kind": model.kind, "status": self.status, "objective": own.objective},
            **{"distance": behind, "relative_distance": behind / abs(self.optimum.objective or np.nan)},
            **{
                "contract": contract_dict(own.contract, self.formula),
                "broken": [asdict(each) for each in own.breaches],
            },
            "chosen": {name: value for name, value in own.values.items() if name in model.ranges},
            "expected_ceded": own.valuation.number(mean(COVER)),
            "figures": {
                side: figures.risk_figures(own.valuation, term, levels) for side, term in figures.SIDES.items()
            },
            "values": defined_values(model, own.valuation),
        }
        premium = found["values"].get("premium", _fixed_premium(model, own))
        saved, limit = self._capital(LOSS) - self._capital(RETAINED), _limit_of(own.contract)
        has_saving = premium is not None and saved > 1e-9 * model.loss.scale
        return found | {
            **{
                "premium": premium,
                "rate_on_line": premium / limit if premium is not None and 0 < limit < np.inf else None,
            },
            **{
                "capital_saved": saved,
                "cost_of_capital": (premium - found["expected_ceded"]) / saved if has_saving else None,
            },
        }

    def to_dict(self) -> dict[str, Any]:
        return (self.optimum.to_dict() if self.label == "optimum" else {}) | strict(self.facts)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Shown):
    model: Model
    optimum: Result
    rows: Sequence[Entry]
    warnings: Sequence[str]

    def to_dict(self) -> dict[str, Any]:
        measure, level = self.rows[0].capital
        head = {"kind": self.model.kind, "title": self.model.title, "capital": {"measure": measure, "level": level}}
        return head | {"rows": [row.to_dict() for row in self.rows], "warnings": list(self.warnings)}


def _fixed_premium(model: Model, appraisal: Appraisal) -> float | None:
    """A premium that is a number, or one of the chosen scalars."""
    try:
        return (
            appraisal.valuation.number(model.scope.formula("premium")) if "premium" in model.scope.definitions else None
        )
    except InputError:
        return None


def _limit_of(contract: Any) -> float:
    if not isinstance(contract, Contract) or contract.slopes[-1] > 0:
        return np.inf
    return max(
        max(cover, cover + slope * (end - start) if slope else 0.0) for start, end, cover, slope in contract.segments
    )


def _layer(attachment: float, limit: float) -> Contract:
    if np.isinf(limit):
        return Contract.of_lines([0, attachment], [0, -attachment], [0, 1])
    return Contract.of_lines([0, attachment, attachment + limit], [0, -attachment, limit], [0, 1, 0])


def _best_of(
    model: Model, unknowns: list[Unknown], make: Callable[[Values], Contract], hints: list[Values], chosen: Values
) -> Appraisal:
    unknowns = unknowns + [
        Unknown(name, low, high, usual=min(high - low, max(10 * model.loss.scale, 1)) or 1)
        for name, (low, high) in model.ranges.items()
    ]
    family = Family(unknowns, lambda values: Appraisal(model, make(values), values).merit)
    values = family.best([chosen | hint for hint in hints])
    return Appraisal(model, make(values), values)


def _scalars_suggested_by(contract: Contract, names: list[str]) -> list[Values]:
    """A constraint may tie a chosen scalar exactly to one of a treaty's own terms, which no search would hit."""
    terms = np.unique(np.concatenate([contract.starts, np.diff(contract.starts), contract.slopes])).tolist()
    return [dict(zip(names, values, strict=True)) for values in islice(product(terms, repeat=len(names)), 300)]


def _standard(model: Model, optimum: Result, progress: Progress) -> dict[str, Appraisal]:
    loss, chosen = model.loss, dict(optimum.chosen)
    top = (loss.top if np.isfinite(loss.top) else loss.quantile(1 - 1e-12)) or 1.0
    # The names cannot clash with a user's, which have no spaces.
    share, start, width = (
        Unknown("the share", 0, 1),
        *(Unknown(name, 0, top, usual=loss.scale) for name in ("the start", "the width")),
    )
    rising = (
        [each for each in optimum.contract.segments if each.slope > 0][:3] if optimum.contract.tolerance is None else []
    )
    hints = [{start.name: each.start, width.name: each.end - each.start} for each in rising]
    progress("the best quota share and stop loss")
    found = {
        "best quota share": _best_of(model, [share], lambda v: Contract.line(v[share.name]), [], chosen),
        "best stop loss": _best_of(model, [start], lambda v: _layer(v[start.name], np.inf), hints, chosen),
    }
    progress("the best layer")
    layer = _best_of(model, [start, width], lambda v: _layer(v[start.name], v[width.name]), hints, chosen)
    # An unlimited layer is a layer, and so is the optimum if it has that shape.
    rivals = [found["best stop loss"], layer]
    if optimum.contract.name in ("layer", "policy limit", "stop loss") and set(optimum.contract.slopes) <= {0, 1}:
        rivals.insert(0, Appraisal(model, optimum.contract, chosen))
    best = min(rivals, key=lambda each: each.merit.rank).merit.rank
    tied = (each for each in rivals if each.merit.rank <= (best[0], best[1] + 1e-10 * abs(best[1])))
    return found | {"best layer": next(tied, layer)}


def _capital_measure(model: Model) -> tuple[str, float]:
    """The model's own VaR or TVaR if it has one, else the VaR at 99.5%."""
    for node in walk(model.objective, *conditions_of(model.constraints)):
        if (
            node.op in ("tvar", "value_at_risk")
            and "retained" in node.ops
            and node.args[1].is_number
            and node.args[1].value > 0
        ):
            return node.op, node.args[1].value
    return "value_at_risk", 0.995


def compare(
    model: Any, against: Any = (), *, time_limit: float | None = None, progress: Progress | None = None
) -> Comparison:
    """Set the optimum beside no cover, the best standard treaties, the claim, and treaties such as "5m xs 2m"."""
    if not isinstance(model, Model):
        raise InputError(
            "compare takes a one-period model. The reports of joint and dynamic models hold their own comparisons."
        )
    with located("against"):
        own = [
            (each.terms, each) if isinstance(each, Contract) else (each, parse_terms(each)) for each in list_of(against)
        ]
    with model.naming_file():
        claim = Claim(model, ["cover"]) if "claim" in model.keys else None
    optimum = model.solve(time_limit=time_limit, progress=progress)
    warnings, capital = list(optimum.warnings), _capital_measure(model)

    def entry(label: str, contract: Contract) -> Entry:
        hints = _scalars_suggested_by(contract, list(model.ranges))
        return Entry(label, _best_of(model, [], lambda _: contract, hints, {}), optimum, capital)

    rows = [
        Entry("optimum", Appraisal(model, optimum.contract, optimum.chosen), optimum, capital),
        entry("no cover", NO_COVER),
    ]
    rows += [
        Entry(label, found, optimum, capital)
        for label, found in _standard(model, optimum, progress or (lambda _: None)).items()
    ]
    warnings += [
        f"No {row.label.removeprefix('best ')} meets the constraints; the row shows the one that comes nearest."
        for row in rows[2:]
        if row.status == "infeasible"
    ]
    if claim:
        try:
            rows.append(Entry("claim", claimed_contract(model, claim), optimum, capital, claim.texts["cover"]))
        except (NoRootError, UndefinedError) as error:
            warnings.append(f"The claim is left out. {error}")
    return Comparison(model, optimum, [*rows, *(entry(label, contract) for label, contract in own)], warnings)
