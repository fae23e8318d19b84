"""The audit of a claim about a one-period model."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

from lpdesign.contracts.contract import Contract
from lpdesign.contracts.families import Values
from lpdesign.contracts.formula import FormulaContract
from lpdesign.errors import located
from lpdesign.formulas.expression import Expr
from lpdesign.problems.one_period import Model, Result
from lpdesign.studies.appraisal import Appraisal, Breach, as_covers, contract_dict, distance, on_signal
from lpdesign.studies.claims import Claim
from lpdesign.studies.defence import Challenger, Defence, Members
from lpdesign.studies.matching import Match, fitted_unknowns, nearest_member
from lpdesign.studies.verdicts import (
    OBJECTIVE_ACCURACY,
    Audit,
    Evidence,
    decide,
    figures_of,
    optimum_of,
    side_by_side,
    with_hypotheses,
)

_DIFFERENT = 1e-3  # contracts whose payments differ by this share of the mean loss are not the same one
_ZERO_OPTIMUM = 1e-6  # an optimum of exactly zero counts as this share of a plain contract's objective
_SMALLEST_SIZE = 1e-36  # where every plain contract gives zero too
_GAIN_PER_BREACH = 10  # how much a contract may gain, relatively, by a breach too small to count


def claim_of(model: Model, tolerance: float | None = None) -> Claim:
    """The model's claim, which gives a formula for its cover, or for that of each treaty."""
    with model.naming_file():
        return Claim(model, [f"treaties.{name}" for name in model.covers] or ["cover"], tolerance)


def claim_text(claim: Claim) -> str:
    """The formula of the whole cover."""
    return " + ".join(claim.texts.values())


def _formulas(model: Model, claim: Claim) -> list[Expr]:
    return [on_signal(model, each) for each in claim.formulas.values()]


def _beside(model: Model, claim: Claim, contract: Contract) -> Iterator[tuple[Expr, Contract]]:
    """Each of the claim's formulas, with the same cover of a design."""
    return zip(_formulas(model, claim), getattr(contract, "parts", {}).values() or [contract], strict=True)


def _member(model: Model, claim: Claim, values: Values) -> Appraisal:
    return Appraisal(model, as_covers(model, _formulas(model, claim), values), values)


def _nearest(model: Model, claim: Claim, target: Contract, start: Values) -> Match:
    """The member whose covers are nearest to the target's, fitted one after the other."""
    match = Match(start, is_exact=True)
    for formula, cover in _beside(model, claim, target):
        own = nearest_member(formula, model.signal_law, cover, claim.unknowns, match.values)
        match = Match(own.values, own.is_exact and match.is_exact)
    return match


def _defined_member(model: Model, claim: Claim, values: Values) -> Appraisal:
    for formula in _formulas(model, claim):
        FormulaContract(formula, model.signal_law, values).check_defined()
    return _member(model, claim, values)


def _defence(model: Model, claim: Claim, optimum: Result | None) -> Defence:
    member, rival = partial(_member, model, claim), None
    if optimum and (found := _admissible(model, optimum)):
        nearest = partial(_nearest, model, claim, optimum.contract)
        rival = Challenger(
            cost=model.sign * found.objective,
            size=found.size or _size_beside_zero(found),
            noise=_noise(found),
            nearest=nearest,
            chosen=optimum.chosen,
            bound=model.sign * _bound_of(optimum),
        )
    return Members(claim, lambda values: member(values).merit, lambda values: member(values).valuation).defence(rival)


def claimed_contract(model: Model, claim: Claim, optimum: Result) -> Appraisal:
    """The member of the claim's family that an audit would judge."""
    with located("[claim]"):
        return _defined_member(model, claim, _defence(model, claim, optimum).values)


def audit_one_period(model: Model, tolerance: float | None, time_limit: float | None) -> Audit:
    """Value the claim and the optimiser's contract by the same code, and set both against the bound."""
    claim = claim_of(model, tolerance)
    optimum, remarks = optimum_of(model.solve, time_limit)
    claimed, all_lose, failed = with_hypotheses(
        claim, model, partial(_defence, model, claim, optimum), partial(_defined_member, model, claim)
    )
    found = Appraisal(model, optimum.contract, optimum.chosen) if optimum else None
    evidence = Evidence()
    if claimed and found:
        evidence = _evidence(claimed, optimum)
        unknowns: dict[str, float] = {}
        for formula, cover in _beside(model, claim, found.contract):
            unknowns |= fitted_unknowns(formula, model.signal_law, claimed.values, cover)
        found = Appraisal(model, found.contract, unknowns | found.values)
    breaches = _breaches(claimed)
    figures = side_by_side(claim, figures_of(claim, claimed), figures_of(claim, found))
    verdict, reason = decide(claim, failed, breaches, evidence, figures, all_lose)
    if verdict in ("confirmed", "misstated"):
        remarks += _remarks_on_a_tie(claimed, optimum)
    return Audit(
        model=model,
        claim=claim,
        verdict=verdict,
        reason=reason,
        optimum=optimum,
        claimed=_stated(claim, claimed),
        contracts={"cover": claimed.contract} if claimed else {},
        gap=evidence.gap,
        shortfall=evidence.behind_best,
        figures=figures,
        breaches=breaches,
        failed_hypotheses=failed,
        remarks=remarks,
    )


def _breaches(claimed: Appraisal | None) -> list[Breach]:
    if claimed is None:
        return []
    if math.isnan(claimed.objective):
        return [*claimed.breaches, Breach(f"{claimed.model.objective_text} has a value", None)]
    return claimed.breaches


def _stated(claim: Claim, claimed: Appraisal | None) -> dict[str, Any]:
    if claimed is None:
        return {"objective": None, "unknowns": {}, "contract": None}
    contract = contract_dict(claimed.contract, claim_text(claim))
    stated = {"objective": claimed.objective, "unknowns": claimed.values, "contract": contract}
    treaties = {
        name: {"contract": contract_dict(claimed.contract.parts[word], claim.texts[f"treaties.{name}"])}
        for name, word in claimed.model.covers.items()
    }
    return stated | ({"treaties": treaties} if treaties else {})


def _remarks_on_a_tie(claimed: Appraisal, optimum: Result) -> list[str]:
    remarks = []
    if distance(claimed.model.signal_law, claimed.contract, optimum.contract) > _DIFFERENT:
        remarks.append("The optimiser found a different contract that ties with the claim: the optimum is not unique.")
    if optimum.bound_kind == "numerical":
        remarks.append("The bound is numerical: it rests on a search, not on duality alone.")
    return remarks


def _evidence(claimed: Appraisal, optimum: Result) -> Evidence:
    found = _admissible(claimed.model, optimum)
    if found is None or math.isnan(claimed.objective):
        return Evidence()
    size = found.size or _size_beside_zero(claimed)

    def behind(objective: float) -> float:
        return claimed.model.sign * (claimed.objective - objective) / size

    bound = _bound_of(optimum)
    return Evidence(
        behind_best=behind(found.objective),
        behind_bound=behind(bound) if math.isfinite(bound) else math.inf,
        noise=_noise(found),
        better=f"A better contract is {found.contract}.",
    )


def _admissible(model: Model, optimum: Result) -> Appraisal | None:
    """The optimiser's contract counts only after it has passed the same checks as the claim."""
    found = Appraisal(model, optimum.contract, optimum.chosen)
    return None if found.breaches or math.isnan(found.objective) else found


def _bound_of(optimum: Result) -> float:
    """The bound for the loss as it was given, which is infinite if there is none."""
    if optimum.bound is None or optimum.bound_for != "distribution":
        return -optimum.model.sign * math.inf
    return optimum.bound


def _noise(found: Appraisal) -> float:
    return OBJECTIVE_ACCURACY + _GAIN_PER_BREACH * found.merit.breach


def _size_beside_zero(claimed: Appraisal) -> float:
    """Where the optimum is exactly zero, differences are judged against the claim, or against plain contracts."""
    model = claimed.model
    middle = {name: sum(ends) / 2 for name, ends in model.ranges.items()}
    plain = [abs(Appraisal(model, Contract.line(share), middle).objective) for share in (0, 0.5, 1)]
    least = min((_ZERO_OPTIMUM * size for size in plain if 0 < size < math.inf), default=_SMALLEST_SIZE)
    return max(claimed.size if math.isfinite(claimed.objective) else 1.0, least)
