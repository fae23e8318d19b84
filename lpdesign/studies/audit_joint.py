"""The audit of a claimed pair of contracts in a joint model, on the certainty equivalent."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from lpdesign.contracts.checks import check, parts
from lpdesign.contracts.families import Merit, Values
from lpdesign.contracts.formula import FormulaContract
from lpdesign.contracts.portfolio import Book, Position, split_sum
from lpdesign.formulas.expression import Expr, as_expr
from lpdesign.formulas.valuation import Valuation
from lpdesign.problems.constraints import conditions_of
from lpdesign.problems.joint import SIDES, JointModel, JointResult
from lpdesign.studies.appraisal import WITHIN_LOSS, Breach, as_contract, breaches_of, contract_dict
from lpdesign.studies.claims import Claim
from lpdesign.studies.defence import Challenger, Defence, Members
from lpdesign.studies.matching import Match, fitted_unknowns, names_in, nearest_member
from lpdesign.studies.verdicts import Audit, Evidence, decide, figures_of, optimum_of, side_by_side, with_hypotheses

# The lattice gives a certainty equivalent to about this relative accuracy.
_LATTICE = 3e-8
# A payment counts for at most so many steps of the lattice.
_MOST_LATTICE_STEPS = 2**18


def payment_gain(payment: Expr | float) -> Expr:
    """The gain from paying one more unit to an insured who is paid this much: equation (6) of Golubin (2016)."""
    return Expr("payment_gain", (as_expr(payment),))


def retention_gain(retention: Expr | float) -> Expr:
    """The gain from keeping one more unit when this much is kept: equation (7) of Golubin (2016)."""
    return Expr("retention_gain", (as_expr(retention),))


class _WithGains(Valuation):
    """Formulas of one loss and its indemnity, in which the two gains of a position may stand."""

    def __init__(self, position: Position, values: Mapping[str, float]) -> None:
        super().__init__(position.market.loss, position.book.insurance, values)
        self._position = position

    def lookup(self, node: Expr) -> float:
        gains = {"payment_gain": self._payment_gain, "retention_gain": self._retention_gain}
        if node.op not in gains:
            return super().lookup(node)
        return gains[node.op](self.number(node.args[0]))

    def _retention_gain(self, retention: float) -> float:
        position = self._position
        return 1 + position.market.reinsurer_loading - float(position.marginal(np.array(retention)))

    def _payment_gain(self, payment: float) -> float:
        position, step = self._position, self._position.book.others.step
        beside = step * (np.floor(min(payment / step, _MOST_LATTICE_STEPS)) + np.arange(2))
        means = position.given_payment(lambda sums: position.marginal(split_sum(position.treaty, sums)[1]), beside)
        return 1 + position.market.insurer_loading - float(np.interp(payment, beside, means))


class _Pair:
    """A contract for each side, with the `values` of the claim's unknowns."""

    def __init__(self, model: JointModel, contracts: Mapping[str, Any], values: Mapping[str, float]) -> None:
        self.model, self.contracts, self.values = model, contracts, dict(values)
        self.position = Position(Book(model.market, contracts["insurance"]), contracts["reinsurance"])
        self.valuation = _WithGains(self.position, values)

    @property
    def _valuations(self) -> dict[str, Valuation]:
        return {"insurance": self.valuation, "reinsurance": self.position.valuation}

    @cached_property
    def breaches(self) -> list[Breach]:
        return [
            replace(each, text=f"{side}: {each.text}")
            for side, valuation in self._valuations.items()
            for each in breaches_of((WITHIN_LOSS, *self.model.constraints[side]), valuation)
        ]

    @property
    def merit(self) -> Merit:
        checks = [
            check(part, valuation)
            for side, valuation in self._valuations.items()
            for each in conditions_of((WITHIN_LOSS, *self.model.constraints[side]))
            for part in parts(each)
        ]
        return Merit(-self.position.certainty_equivalent, [each.excess for each in checks])

    @property
    def own_figures(self) -> dict[str, float]:
        value = self.position.certainty_equivalent
        return {"certainty_equivalent": value, "objective": self.model.market.utility.exact(value)}


def audit_joint(model: JointModel, tolerance: float | None, time_limit: float | None) -> Audit:
    """Set the claimed pair beside the numerical optimum, and give the verdict."""
    with model.naming_file():
        functions = {each.__name__: each for each in (payment_gain, retention_gain)}
        claim = Claim(model, SIDES, tolerance, ("objective", "certainty_equivalent"), functions=functions)
    optimum, remarks = optimum_of(model.solve, time_limit)
    claimed, all_lose, failed = with_hypotheses(
        claim, model, partial(_defence, model, claim, optimum), partial(_defined_member, model, claim)
    )
    found = _in_terms_of_claim(optimum, claim, claimed) if optimum else None

    stated: dict[str, Any] = {"objective": None, "certainty_equivalent": None, "unknowns": {}, "contract": None}
    contracts, breaches, evidence = {}, [], Evidence()
    if claimed:
        dicts = {side: contract_dict(claimed.contracts[side], claim.texts[side]) for side in SIDES}
        stated = claimed.own_figures | {"unknowns": claimed.values, "contract": dicts} | dicts
        contracts, breaches = dict(claimed.contracts), claimed.breaches
        if optimum and found and not found.breaches:
            evidence = _evidence(optimum, found, claimed)

    figures = side_by_side(claim, figures_of(claim, claimed), figures_of(claim, found))
    verdict, reason = decide(claim, failed, breaches, evidence, figures, all_lose)
    return Audit(
        model=model,
        claim=claim,
        verdict=verdict,
        reason=reason,
        optimum=optimum,
        claimed=stated,
        contracts=contracts,
        gap=evidence.gap,
        figures=figures,
        breaches=breaches,
        failed_hypotheses=failed,
        remarks=remarks,
        shortfall=evidence.behind_best,
    )


def _member(model: JointModel, claim: Claim, values: Values) -> _Pair:
    return _Pair(model, {side: as_contract(claim.formulas[side], model.loss, values) for side in SIDES}, values)


def _defined_member(model: JointModel, claim: Claim, values: Values) -> _Pair:
    for formula in claim.formulas.values():
        FormulaContract(formula, model.loss, values).check_defined()
    return _member(model, claim, values)


def _defence(model: JointModel, claim: Claim, optimum: JointResult | None) -> Defence:
    member, rival = partial(_member, model, claim), None
    found = _in_terms_of_claim(optimum, claim, None) if optimum else None
    if optimum and found and not found.breaches:
        best = found.position.certainty_equivalent
        rival = Challenger(
            -best, model.yardstick(best), _LATTICE, partial(_nearest, claim, found), bound=-_bound_of(optimum)
        )
    return Members(claim, lambda values: member(values).merit, lambda values: member(values).valuation).defence(rival)


def _nearest(claim: Claim, found: _Pair, values: Values) -> Match:
    """Each side is matched in turn, the treaty on the law of the sum."""
    loss, is_exact = found.model.loss, True
    for side, law in zip(SIDES, (loss, found.position.book.law), strict=True):
        match = nearest_member(claim.formulas[side], loss, found.contracts[side], claim.unknowns, values, law)
        is_exact &= match.is_exact
        values = match.values
    # An unknown that both sides use has been moved by the second.
    first, second = (set(names_in(claim.formulas[side])) for side in SIDES)
    return Match(values, is_exact and first.isdisjoint(second))


def _in_terms_of_claim(optimum: JointResult, claim: Claim, claimed: _Pair | None) -> _Pair:
    """The optimum, with the values of the claim's unknowns that describe it, where any do."""
    contracts = {side: getattr(optimum, side) for side in SIDES}
    values: dict[str, float] = {}
    if claimed:
        for side, contract in contracts.items():
            values |= fitted_unknowns(claim.formulas[side], optimum.model.loss, claimed.values, contract)
    return _Pair(optimum.model, contracts, values)


def _bound_of(optimum: JointResult) -> float:
    return np.inf if optimum.certainty_equivalent_bound is None else optimum.certainty_equivalent_bound


def _evidence(optimum: JointResult, found: _Pair, claimed: _Pair) -> Evidence:
    """How far the claim falls short of the optimum, valued afresh, and of its bound."""
    best, own = found.position.certainty_equivalent, claimed.position.certainty_equivalent
    size = optimum.model.yardstick(best)
    better = f"A better pair is insurance of {optimum.insurance.terms} with reinsurance of {optimum.reinsurance.terms}."
    return Evidence((best - own) / size, (_bound_of(optimum) - own) / size, _LATTICE, better)
