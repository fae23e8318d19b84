"""The audit of a claim about a one-period model."""

from typing import Any

import numpy as np
from scipy import optimize

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.formula import FormulaContract
from lpdesign.errors import InfeasibleError, InputError, SolverError, UndefinedError, UnsupportedError, located
from lpdesign.formulas.valuation import Valuation
from lpdesign.problems.one_period import Model
from lpdesign.problems.result import Result
from lpdesign.studies.appraisal import Appraisal, Breach, as_contract, breaches_of, contract_dict, distance
from lpdesign.studies.claims import Claim
from lpdesign.studies.families import Family, NoRootError, Values
from lpdesign.studies.verdicts import ROUNDING, Audit, Evidence, decide, side_by_side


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
        fixed = [each for each in claim.hypotheses if each.condition is not None and each.condition.is_fixed]
        failed = [each.text for each in breaches_of(fixed, Valuation(model.loss), strictly=True)]
        try:
            claimed = claimed_contract(model, claim)
            failed = [each.text for each in breaches_of(claim.hypotheses, claimed.valuation, strictly=True)]
        except (NoRootError, UndefinedError):
            if not failed:
                raise
            claimed = None
    optimum, remarks = None, []
    try:
        optimum = model.solve(time_limit=time_limit)
    except (InfeasibleError, SolverError, UnsupportedError) as error:
        remarks.append(f"The optimiser gave no contract. {error}")
    breaches = list(claimed.breaches) if claimed else []
    if claimed and np.isnan(claimed.objective):
        breaches.append(Breach(f"{model.objective_text} has a value", None))
    found = Appraisal(model, optimum.contract, optimum.chosen) if optimum else None
    evidence = _evidence(claimed, found, optimum) if claimed and found and optimum else Evidence()
    figures = side_by_side(
        claim,
        _figures(claim, claimed),
        _figures(claim, (found and claimed and _fitted(claim, claimed, found)) or found),
    )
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
    gap = evidence.behind_bound if np.isfinite(evidence.behind_bound) else None
    contracts = {"cover": claimed.contract} if claimed else {}
    return Audit(model, claim, verdict, reason, optimum, stated, contracts, gap, figures, breaches, failed, remarks)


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


def _figures(claim: Claim, appraisal: Appraisal | None) -> dict[str, float | None]:
    if appraisal is None:
        return {}
    found: dict[str, float | None] = {**appraisal.values, "objective": appraisal.objective}
    for printed in claim.printed:
        try:
            found[printed.name] = (
                appraisal.objective if printed.term is None else appraisal.valuation.number(printed.term)
            )
        except InputError:
            found[printed.name] = None
    return found


def _fitted(claim: Claim, claimed: Appraisal, found: Appraisal) -> Appraisal:
    """The optimiser's contract, with the values of the unknowns that reproduce it if the claim's family holds it."""
    model, target = claimed.model, found.contract
    names = [name for name in claimed.values if name not in found.values]
    nodes = model.loss.nodes(target.breakpoints)
    sizes = np.array([abs(claimed.values[name]) or model.loss.scale for name in names])

    def outline(contract: Any) -> Array:
        if target.tolerance is not None:
            return np.sqrt(nodes.weights) * np.nan_to_num(contract.split(nodes.x)[0]) / model.loss.scale
        if not isinstance(contract, Contract) or len(contract) != len(target):
            return np.full(3 * len(target), 1e3)
        return np.concatenate(
            [contract.starts / model.loss.scale, contract.intercepts / model.loss.scale, contract.slopes]
        )

    def misfit(scaled: Array) -> Array:
        values = dict(zip(names, scaled * sizes, strict=True)) | found.values
        return outline(as_contract(claim.formulas["cover"], model.loss, values)) - outline(target)

    if not names:
        return found
    fit = optimize.least_squares(
        misfit, np.array([claimed.values[name] for name in names]) / sizes, xtol=1e-14, gtol=None, max_nfev=20
    )
    known = np.abs(fit.jac).max(axis=0) > 1e-6 if np.linalg.norm(fit.fun) < 1e-3 else np.zeros(len(names), bool)
    fitted = {name: float(value) for name, value, is_known in zip(names, fit.x * sizes, known, strict=True) if is_known}
    return Appraisal(model, target, fitted | found.values)
