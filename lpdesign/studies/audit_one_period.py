"""The audit of a claim about a one-period model."""

from typing import Any

import numpy as np

from lpdesign.contracts.contract import Contract
from lpdesign.contracts.families import Family, Values
from lpdesign.contracts.formula import FormulaContract
from lpdesign.errors import located
from lpdesign.problems.one_period import Model, Result
from lpdesign.studies.appraisal import (
    Appraisal,
    Breach,
    as_contract,
    contract_dict,
    distance,
    fitted_unknowns,
)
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


def claimed_contract(model: Model, claim: Claim) -> Appraisal:
    """The member of the claim's family that its unknowns pick out."""
    formula = claim.formulas["cover"]

    def member(values: Values) -> Appraisal:
        return Appraisal(model, as_contract(formula, model.loss, values), values)

    with located("[claim]"):
        values = Family(
            claim.unknowns, lambda v: member(v).merit, lambda v: claim.residuals(member(v).valuation.lookup)
        ).best()
        FormulaContract(formula, model.loss, values).check_defined()
    return member(values)


def audit_one_period(model: Model, tolerance: float | None, time_limit: float | None) -> Audit:
    with model.naming_file():
        claim = Claim(model, ["cover"], tolerance)
        claimed, failed = with_hypotheses(claim, model, lambda: claimed_contract(model, claim))
    optimum, remarks = optimum_of(model.solve, time_limit)
    breaches = list(claimed.breaches) if claimed else []
    if claimed and np.isnan(claimed.objective):
        breaches.append(Breach(f"{model.objective_text} has a value", None))
    found = Appraisal(model, optimum.contract, optimum.chosen) if optimum else None
    evidence = _evidence(claimed, found, optimum) if claimed and found and optimum else Evidence()
    if found and claimed:
        found = Appraisal(
            model,
            found.contract,
            fitted_unknowns(claim.formulas["cover"], model.loss, claimed.values, found.contract) | found.values,
        )
    figures = side_by_side(claim, figures_of(claim, claimed), figures_of(claim, found))
    verdict, reason = decide(claim, failed, breaches, evidence, figures)
    if (
        verdict in ("confirmed", "misstated")
        and claimed
        and found
        and distance(model.loss, claimed.contract, found.contract) > 1e-3
    ):
        remarks.append("The optimiser found a different contract that ties with the claim: the optimum is not unique.")
    if verdict in ("confirmed", "misstated") and optimum and optimum.bound_kind == "numerical":
        remarks.append("The bound is numerical: it rests on a search, not on duality alone.")
    stated: dict[str, Any] = {"objective": None, "unknowns": {}, "contract": None}
    if claimed:
        contract = contract_dict(claimed.contract, claim.texts["cover"])
        stated = {"objective": claimed.objective, "unknowns": claimed.values, "contract": contract}
    contracts = {"cover": claimed.contract} if claimed else {}
    return Audit(
        model, claim, verdict, reason, optimum, stated, contracts, evidence.gap, figures, breaches, failed, remarks
    )


def _evidence(claimed: Appraisal, found: Appraisal, optimum: Result) -> Evidence:
    """The optimiser's contract counts only after it has passed the same checks as the claim."""
    if found.breaches or np.isnan(claimed.objective) or np.isnan(found.objective):
        return Evidence()
    sign = claimed.model.sign
    size = found.size or max(
        claimed.size if np.isfinite(claimed.objective) else 1.0, 1e-12 * _usual_size(claimed.model)
    )
    has_bound = optimum.bound is not None and optimum.bound_for == "distribution"
    return Evidence(
        behind_best=sign * (claimed.objective - found.objective) / size,
        behind_bound=sign * (claimed.objective - optimum.bound) / size
        if has_bound and optimum.bound is not None
        else np.inf,
        noise=ROUNDING + 10 * found.merit.breach,
        better=f"A better contract is {found.contract}.",
    )


def _usual_size(model: Model) -> float:
    """Where the optimum is exactly zero, rounding is judged against the objective of plain contracts."""
    middle = {name: sum(ends) / 2 for name, ends in model.ranges.items()}
    sizes = [abs(Appraisal(model, Contract.line(share), middle).objective) for share in (0, 0.5, 1)]
    return 1e6 * min((size for size in sizes if 0 < size < np.inf), default=1e-30)
