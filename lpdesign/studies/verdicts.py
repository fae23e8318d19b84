"""The outcome of an audit, and the rule that decides it for every kind of model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from lpdesign.contracts.families import NoRootError, Values
from lpdesign.errors import InfeasibleError, InputError, SolverError, UndefinedError, UnsupportedError, located
from lpdesign.problems.findings import Brief, Finding
from lpdesign.problems.statement import Statement
from lpdesign.reporting.document import Document
from lpdesign.reporting.shown import strict
from lpdesign.studies.appraisal import Breach, breaches_of
from lpdesign.studies.claims import Claim
from lpdesign.studies.defence import Defence
from lpdesign.studies.pages import audits, exhibits
from lpdesign.text import figure, listing, percent

# Objectives are computed to about this relative accuracy, so no smaller difference is evidence of anything.
OBJECTIVE_ACCURACY = 1e-11
_BOUND_ERROR = 1e-5  # a claim that passes a bound by more than this, relatively, shows the bound to be wrong


@dataclass(frozen=True)
class Figure:
    """One number as the source prints it, as its formula gives it, and as the optimiser finds it."""

    name: str
    printed: str | None
    analytic: float | None
    numerical: float | None
    agrees: bool | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Audit(Finding):
    """`gap` is how far the claim falls short of the bound, relative to the objective.

    `shortfall` is the same for the best design found.
    """

    model: Any
    claim: Claim
    verdict: str
    reason: str
    optimum: Any
    claimed: Mapping[str, Any]
    contracts: Mapping[str, Any] = field(default_factory=dict)
    gap: float | None = None
    figures: Sequence[Figure] = ()
    breaches: Sequence[Breach] = ()
    failed_hypotheses: Sequence[str] = ()
    remarks: Sequence[str] = ()
    shortfall: float = 0.0
    exhibit: Callable[["Audit"], exhibits.Exhibit] = exhibits.nothing

    @property
    def status(self) -> str:
        """The verdict, where a table has a column for the status."""
        return self.verdict

    def page(self) -> Document:
        return audits.page(self, self.exhibit(self))

    def brief(self) -> Brief:
        """Its row in the index of several audits."""
        return audits.brief(self)

    def to_dict(self) -> dict[str, Any]:
        return strict(
            {
                "kind": self.model.kind,
                "title": self.model.title,
                "source": self.claim.source,
                "verdict": self.verdict,
                "reason": self.reason,
                "tolerance": self.claim.tolerance,
                "gap": self.gap,
                "claimed": dict(self.claimed),
                "optimum": None if self.optimum is None else self.optimum.to_dict(),
                "figures": [asdict(each) for each in self.figures],
                "broken": [each.to_dict() for each in self.breaches],
                "failed_hypotheses": list(self.failed_hypotheses),
                "remarks": list(self.remarks),
            }
        )


@dataclass(frozen=True)
class Evidence:
    """How far the claim falls short of the best contract found and of the bound, and how well that is known."""

    behind_best: float = -np.inf
    behind_bound: float = np.inf
    noise: float = OBJECTIVE_ACCURACY
    better: str = ""
    no_bound: str = "no bound holds for the loss as it was given"

    @property
    def gap(self) -> float | None:
        """The distance to the bound, if there is one."""
        return self.behind_bound if np.isfinite(self.behind_bound) else None


def with_hypotheses(
    claim: Claim, model: Statement, defend: Callable[[], Defence], design: Callable[[Values], Any]
) -> tuple[Any, bool, list[str]]:
    """The claim's design at the values of its defence, whether all its family loses, and the hypotheses that fail.

    Where one does fail, there may be no such design.
    """
    with model.naming_file():
        fixed = [each for each in claim.hypotheses if each.condition is not None and each.condition.is_fixed]
        failed = [each.text for each in breaches_of(fixed, model.valuation(), strictly=True)]
        try:
            with located("[claim]"):
                values, all_lose = defend()
                claimed = design(values)
        except (NoRootError, UndefinedError):
            if not failed:
                raise
            return None, False, failed
        broken = breaches_of(claim.hypotheses, claimed.valuation, strictly=True)
    return claimed, all_lose, [each.text for each in broken]


def optimum_of(solve: Callable[..., Any], time_limit: float | None) -> tuple[Any, list[str]]:
    """The optimiser's result, or a remark on why there is none: the claim can still be checked."""
    try:
        return solve(time_limit=time_limit), []
    except (InfeasibleError, SolverError, UnsupportedError) as error:
        return None, [f"The optimiser gave no contract. {error}"]


def figures_of(claim: Claim, valued: Any) -> dict[str, float | None]:
    """The unknowns, the result's own figures, and whatever else the source prints."""
    if valued is None:
        return {}
    found: dict[str, float | None] = valued.values | valued.own_figures
    for printed in claim.printed:
        try:
            value = found.get(printed.name) if printed.term is None else valued.valuation.number(printed.term)
        except InputError:
            value = None  # such as an unknown that the optimiser's contract does not settle
        found[printed.name] = value
    return found


def decide(
    claim: Claim,
    failed: Sequence[str],
    breaches: Sequence[Breach],
    evidence: Evidence,
    figures: Sequence[Figure],
    all_lose: bool,
) -> tuple[str, str]:
    """The verdict, and the reason for it. `all_lose` is whether every member of the family was shown to lose."""
    tolerance = f"the tolerance of {claim.tolerance:g}"
    if failed:
        return "inapplicable", f"The theorem does not apply: it assumes {listing(map(repr, failed))}, which fails here."
    if breaches:
        return _refutation(claim, all_lose, "infeasible", f"The claim breaks {listing(map(str, breaches))}.")
    if evidence.behind_best > claim.tolerance + evidence.noise:
        amount = "the claim's objective is infinite"
        if np.isfinite(evidence.behind_best):
            amount = f"the claim is worse by {percent(evidence.behind_best, 3)}, beyond {tolerance}"
        return _refutation(claim, all_lose, "beaten", f"{evidence.better} It meets every constraint, and {amount}.")
    if evidence.behind_bound == np.inf:
        return "undecided", f"Nothing better was found, but {evidence.no_bound}."
    if evidence.behind_bound < -max(claim.tolerance, _BOUND_ERROR):
        return "undecided", "The claim does better than the bound allows, so the bound cannot be trusted here."
    reach = max(evidence.behind_bound, 0.0) + evidence.noise
    if reach > claim.tolerance:
        shown = f"the claim is shown optimal only to {reach:.2g}, not to {tolerance}"
        return "undecided", f"Nothing better was found, but {shown}."
    wrong = [f"{each.name} is {figure(each.analytic)}, not {each.printed}" for each in figures if each.agrees is False]
    if wrong:
        return "misstated", f"The claim is optimal, but {listing(wrong)}."
    return "confirmed", f"The claim meets every constraint, and nothing is better by more than {tolerance}."


def _refutation(claim: Claim, all_lose: bool, verdict: str, finding: str) -> tuple[str, str]:
    """The verdict with what it rests on, or `undecided` if other values of the unknowns may escape the finding."""
    if not claim.free_unknowns:
        return verdict, f"{finding} This rests on arithmetic, as the claim has no free unknown."
    names = listing(claim.free_unknowns)
    if all_lose:
        return verdict, f"{finding} This rests on a search over {names}, in which no values did better."
    doubt = f"The search over {names} did not settle, so other values may do better. Narrow the ranges."
    return "undecided", f"{doubt} At the best values found: {finding}"


def side_by_side(
    claim: Claim, analytic: Mapping[str, float | None], numerical: Mapping[str, float | None]
) -> list[Figure]:
    """Each figure of the claim, with its value under the optimiser's contract and whether it is printed rightly."""
    printed = {each.name: each for each in claim.printed}
    found = []
    for name in {**analytic, **printed}:
        value = analytic.get(name)
        text, agrees = None, None
        if name in printed:
            text = printed[name].text
        if name in printed and analytic:
            agrees = value is not None and printed[name].agrees_with(value)
        found.append(Figure(name, text, value, numerical.get(name), agrees))
    return found
