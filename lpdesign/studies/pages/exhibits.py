"""For each kind of model, how the report of an `Audit` shows the claim beside the optimum."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from lpdesign.losses.loss import Loss
from lpdesign.problems.joint import SIDES
from lpdesign.problems.pages.basis import basis_of_loss
from lpdesign.problems.pages.dynamic import in_words, policy_chart
from lpdesign.problems.pages.parts import named, plain_terms, proof_facts
from lpdesign.reporting.document import Chart, Fact
from lpdesign.reporting.plots import difference_chart, payments_chart


@dataclass(frozen=True)
class Exhibit:
    """The facts and charts of an audit's evidence, and its reason if a report words that otherwise than JSON."""

    facts: Sequence[Fact] = ()
    charts: Sequence[Chart] = ()
    reason: str = ""


def nothing(_audit: object) -> Exhibit:
    """For a kind whose figures say it all."""
    return Exhibit()


def one_period(audit: Any) -> Exhibit:
    """The two contracts, and the bound."""
    facts: list[Fact] = []
    found = audit.optimum.contract if audit.optimum else None
    basis, reason = basis_of_loss(audit.model.loss), audit.reason
    if audit.contracts:
        claimed = audit.claimed["contract"]
        facts.append(("Claimed contract", named(claimed["name"], claimed["terms"], basis)))
    if found is not None:
        facts.append(("Numerical optimum", named(found.name, found.terms, basis)))
        reason = reason.replace(repr(found), named(found.name, plain_terms(found), basis))
        facts += [(f"Numerical {name}", each["contract"].terms) for name, each in audit.optimum.treaties.items()]
        # The gap that matters here is the claim's.
        facts += [fact for fact in proof_facts(audit.optimum) if fact[0] != "Relative gap"]
    return Exhibit(facts, _charts("cover", audit.model.signal_law, found, audit.contracts.get("cover")), reason)


def joint(audit: Any) -> Exhibit:
    """The two contracts on each side."""
    facts: list[Fact] = []
    charts: list[Chart] = []
    for side in SIDES:
        if audit.contracts:
            facts.append((f"Claimed {side}", audit.claimed[side]["terms"]))
        if audit.optimum:
            facts.append((f"Numerical {side}", getattr(audit.optimum, side).terms))
        if audit.optimum and audit.contracts:
            loss = audit.model.loss if side == "insurance" else audit.optimum.position.book.law
            charts += _charts(side, loss, getattr(audit.optimum, side), audit.contracts[side])
    return Exhibit(facts, charts)


def dynamic(audit: Any) -> Exhibit:
    """The two policies."""
    if audit.optimum is None:
        return Exhibit()
    claimed = {"claim": audit.contracts["policy"]} if audit.contracts else {}
    facts = [("Numerical optimum", in_words(audit.optimum)), ("Method", audit.optimum.plan.method)]
    return Exhibit(facts, [policy_chart(audit.optimum, claimed)])


def _charts(name: str, loss: Loss, found: Any, claimed: Any) -> list[Chart]:
    """Whichever of the two contracts there are on one chart, and their difference on another."""
    both = {"numerical optimum": found, "claim": claimed}
    contracts = {label: contract for label, contract in both.items() if contract is not None}
    charts = []
    if contracts:
        charts.append(payments_chart(f"The claimed and the numerical {name}", loss, contracts))
    if len(contracts) == len(both):
        charts.append(difference_chart("The claim less the numerical optimum", loss, claimed, found))
    return charts
