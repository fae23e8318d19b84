"""The audit of a claim about a one-period model."""

import math
from typing import Any

from lpdesign.contracts.contract import Contract
from lpdesign.contracts.families import Family, Values
from lpdesign.contracts.formula import FormulaContract
from lpdesign.errors import located
from lpdesign.formulas.expression import walk
from lpdesign.problems.one_period import Model, Result
from lpdesign.studies.appraisal import Appraisal, Breach, as_contract, contract_dict, distance, fitted_unknowns
from lpdesign.studies.claims import Claim
from lpdesign.studies.verdicts import (
    ROUNDING,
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


def claimed_contract(model: Model, claim: Claim) -> Appraisal:
    """The member of the claim's family that its unknowns pick out."""
    formula = claim.formulas["cover"]

    def member(values: Values) -> Appraisal:
        return Appraisal(model, as_contract(formula, model.loss, values), values)

    def residuals(values: Values) -> list[float]:
        return claim.residuals(member(values).valuation.lookup)

    equations = (each.equation for each in claim.unknowns if each.equation is not None)
    seen = {node.value for node in walk(formula, *equations) if node.op == "scalar"}
    unseen = {each.name for each in claim.unknowns} - seen
    with located("[claim]"):
        values = Family(claim.unknowns, lambda values: member(values).merit, residuals, unseen=unseen).best()
        FormulaContract(formula, model.loss, values).check_defined()
    return member(values)


def audit_one_period(model: Model, tolerance: float | None, time_limit: float | None) -> Audit:
    """Value the claim and the optimiser's contract by the same code, and set both against the bound."""
    with model.naming_file():
        claim = Claim(model, ["cover"], tolerance)
        claimed, failed = with_hypotheses(claim, model, lambda: claimed_contract(model, claim))
    optimum, remarks = optimum_of(model.solve, time_limit)
    found = Appraisal(model, optimum.contract, optimum.chosen) if optimum else None
    evidence = Evidence()
    if claimed and found:
        evidence = _evidence(claimed, found, optimum)
        unknowns = fitted_unknowns(claim.formulas["cover"], model.loss, claimed.values, found.contract)
        found = Appraisal(model, found.contract, unknowns | found.values)
    breaches = _breaches(claimed)
    figures = side_by_side(claim, figures_of(claim, claimed), figures_of(claim, found))
    verdict, reason = decide(claim, failed, breaches, evidence, figures)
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
    contract = contract_dict(claimed.contract, claim.texts["cover"])
    return {"objective": claimed.objective, "unknowns": claimed.values, "contract": contract}


def _remarks_on_a_tie(claimed: Appraisal, optimum: Result) -> list[str]:
    remarks = []
    if distance(claimed.model.loss, claimed.contract, optimum.contract) > _DIFFERENT:
        remarks.append("The optimiser found a different contract that ties with the claim: the optimum is not unique.")
    if optimum.bound_kind == "numerical":
        remarks.append("The bound is numerical: it rests on a search, not on duality alone.")
    return remarks


def _evidence(claimed: Appraisal, found: Appraisal, optimum: Result) -> Evidence:
    """The optimiser's contract counts only after it has passed the same checks as the claim."""
    if found.breaches or math.isnan(claimed.objective) or math.isnan(found.objective):
        return Evidence()
    size = found.size or _size_beside_zero(claimed)

    def behind(objective: float) -> float:
        return claimed.model.sign * (claimed.objective - objective) / size

    bound = optimum.bound if optimum.bound_for == "distribution" else None
    return Evidence(
        behind_best=behind(found.objective),
        behind_bound=math.inf if bound is None else behind(bound),
        noise=ROUNDING + _GAIN_PER_BREACH * found.merit.breach,
        better=f"A better contract is {found.contract}.",
    )


def _size_beside_zero(claimed: Appraisal) -> float:
    """Where the optimum is exactly zero, differences are judged against the claim, or against plain contracts."""
    model = claimed.model
    middle = {name: sum(ends) / 2 for name, ends in model.ranges.items()}
    plain = [abs(Appraisal(model, Contract.line(share), middle).objective) for share in (0, 0.5, 1)]
    least = min((_ZERO_OPTIMUM * size for size in plain if 0 < size < math.inf), default=_SMALLEST_SIZE)
    return max(claimed.size if math.isfinite(claimed.objective) else 1.0, least)
