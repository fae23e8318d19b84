"""The audit of a claimed pair of contracts in a joint model, on the certainty equivalent."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from lpdesign.contracts.checks import check, parts
from lpdesign.contracts.families import Family, Merit
from lpdesign.contracts.formula import FormulaContract
from lpdesign.contracts.portfolio import Book, Position, split_sum
from lpdesign.errors import located
from lpdesign.formulas.expression import Expr, as_expr
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.valuation import Valuation
from lpdesign.problems.constraints import conditions_of
from lpdesign.problems.joint import SIDES, JointModel
from lpdesign.studies.appraisal import WITHIN_LOSS, Breach, as_contract, breaches_of, contract_dict, fitted_unknowns
from lpdesign.studies.claims import Claim
from lpdesign.studies.verdicts import Audit, Evidence, decide, figures_of, optimum_of, side_by_side, with_hypotheses

# The lattice gives a certainty equivalent to about this relative accuracy.
_LATTICE = 3e-8


def payment_gain(payment: Any) -> Expr:
    """The gain from paying one more unit to an insured who is paid this much: equation (6) of Golubin (2016)."""
    return Expr("payment_gain", (as_expr(payment),))


def retention_gain(retention: Any) -> Expr:
    """The gain from keeping one more unit when this much is kept: equation (7) of Golubin (2016)."""
    return Expr("retention_gain", (as_expr(retention),))


class _Pair:
    def __init__(self, model: JointModel, contracts: Mapping[str, Any], values: Mapping[str, float]) -> None:
        self.model, self.contracts, self.values = model, contracts, dict(values)
        self.position = Position(Book(model.market, contracts["insurance"]), contracts["reinsurance"])
        self.valuation = Valuation(model.loss, contracts["insurance"], values)
        self.valuation.lookup = self._lookup  # type: ignore[method-assign]

    def _lookup(self, node: Expr) -> float:
        if node.op not in ("payment_gain", "retention_gain"):
            return Valuation.lookup(self.valuation, node)
        position, market = self.position, self.model.market
        amount = float(Point({}, self._lookup)(node.args[0]))
        if node.op == "retention_gain":
            return 1 + market.reinsurer_loading - float(position.marginal(np.array(amount)))
        step = position.book.others.step
        sides = step * (np.floor(min(amount / step, 2**18)) + np.arange(2))
        means = position.given_payment(lambda sums: position.marginal(split_sum(position.treaty, sums)[1]), sides)
        return 1 + market.insurer_loading - float(np.interp(amount, sides, means))

    @property
    def _valuations(self) -> dict[str, Valuation]:
        return {"insurance": self.valuation, "reinsurance": self.position.valuation}

    @cached_property
    def breaches(self) -> list[Breach]:
        found = [
            (side, breaches_of((WITHIN_LOSS, *self.model.constraints[side]), own))
            for side, own in self._valuations.items()
        ]
        return [Breach(f"{side}: {each.text}", each.by, each.at_loss) for side, breaches in found for each in breaches]

    @property
    def merit(self) -> Merit:
        conditions = [
            (part, own)
            for side, own in self._valuations.items()
            for each in conditions_of(self.model.constraints[side])
            for part in parts(each)
        ]
        checks = [check(*pair) for pair in conditions]
        return Merit(-self.position.certainty_equivalent, [each.breach or -min(each.room, 1.0) for each in checks])

    @property
    def own_figures(self) -> dict[str, float]:
        value = self.position.certainty_equivalent
        return {"certainty_equivalent": value, "objective": self.model.market.utility.exact(value)}


def audit_joint(model: JointModel, tolerance: float | None, time_limit: float | None) -> Audit:
    with model.naming_file():
        functions = {each.__name__: each for each in (payment_gain, retention_gain)}
        claim = Claim(model, SIDES, tolerance, ("objective", "certainty_equivalent"), functions=functions)

        def member(values: Mapping[str, float]) -> _Pair:
            return _Pair(model, {side: as_contract(claim.formulas[side], model.loss, values) for side in SIDES}, values)

        def claimed_pair() -> _Pair:
            with located("[claim]"):
                family = Family(
                    claim.unknowns, lambda v: member(v).merit, lambda v: claim.residuals(member(v).valuation.lookup)
                )
                values = family.best()
                for formula in claim.formulas.values():
                    FormulaContract(formula, model.loss, values).check_defined()
            return member(values)

        claimed, failed = with_hypotheses(claim, model, claimed_pair)
    optimum, remarks = optimum_of(model.solve, time_limit)
    found, evidence = None, Evidence()
    if optimum:
        contracts = {side: getattr(optimum, side) for side in SIDES}
        fitted = (
            [fitted_unknowns(claim.formulas[side], model.loss, claimed.values, contracts[side]) for side in SIDES]
            if claimed
            else []
        )
        found = _Pair(model, contracts, {name: value for each in fitted for name, value in each.items()})
    if claimed and found and optimum and not found.breaches:
        best, own = found.position.certainty_equivalent, claimed.position.certainty_equivalent
        size = max(abs(best), 1e-4 * model.market.insureds * model.loss.scale)
        bound = np.inf if optimum.certainty_equivalent_bound is None else optimum.certainty_equivalent_bound
        better = (
            f"A better pair is insurance of {optimum.insurance.terms} with reinsurance of {optimum.reinsurance.terms}."
        )
        evidence = Evidence((best - own) / size, (bound - own) / size, _LATTICE, better)
    figures = side_by_side(claim, figures_of(claim, claimed), figures_of(claim, found))
    breaches = claimed.breaches if claimed else []
    stated: dict[str, Any] = {"objective": None, "certainty_equivalent": None, "unknowns": {}, "contract": None}
    if claimed:
        dicts = {side: contract_dict(claimed.contracts[side], claim.texts[side]) for side in SIDES}
        stated = claimed.own_figures | {"unknowns": claimed.values, "contract": dicts} | dicts
    verdict, reason = decide(claim, failed, breaches, evidence, figures)
    contracts = dict(claimed.contracts) if claimed else {}
    return Audit(
        model, claim, verdict, reason, optimum, stated, contracts, evidence.gap, figures, breaches, failed, remarks
    )
