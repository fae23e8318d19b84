"""What a report adds for several covers, for a worst law, and for a cover on an index."""

from typing import Any

import numpy as np

from lpdesign.contracts.contract import Contract
from lpdesign.contracts.covers import in_index_words
from lpdesign.formulas.expression import COVER, LOSS
from lpdesign.losses.loss import Loss
from lpdesign.problems.pages import parts
from lpdesign.problems.pages.basis import basis_of_loss
from lpdesign.reporting.document import Chart, Facts, Section, Series, Table, share
from lpdesign.text import figure

_MOST_DOTS = 1000
# A worst law with no more losses than this is listed.
_MOST_ATOMS_LISTED = 12
_CHANCES_DRAWN = np.geomspace(1 - 1e-6, 1e-3, 240)


def headline(result: Any) -> str:
    """Each treaty's cover, or the one cover, as a person would say it."""
    model = result.model
    index, basis = model.index, basis_of_loss(model.loss)

    def said(contract: Contract) -> str:
        terms = parts.plain_terms(contract)
        return in_index_words(terms, index) if index else parts.named(contract.name, terms, basis)

    if result.treaties:
        return ". ".join(f"{name}: {said(each['contract'])}" for name, each in result.treaties.items())
    return f"Index cover: {said(result.contract)}" if index else parts.headline(result.contract, basis)


def treaty_sections(result: Any) -> list[Section]:
    """What each treaty pays, and then its segments."""
    treaties = result.treaties.items()
    rows = [(name, each["contract"].name, each["contract"].terms, each["expected_recovery"]) for name, each in treaties]
    table = Table(("Treaty", "Shape", "Terms", "Expected recovery"), rows)
    own = [
        Section(f"Segments of {name}", [parts.segment_table(each["contract"], result.model.index)], in_terminal=False)
        for name, each in treaties
    ]
    return [Section("The treaties", [table]), *own] if rows else []


def worst_law_sections(result: Any) -> list[Section]:
    """Each worst law beside the given one."""
    return [_worst_law(name, law, result.model.loss) for name, law in result.worst_laws.items()]


def _worst_law(name: str, law: Loss, given: Loss) -> Section:
    def draw() -> list[Series]:
        laws = {"worst law": law, "given law": given}
        return [Series(label, each.exceeded_with(_CHANCES_DRAWN), _CHANCES_DRAWN) for label, each in laws.items()]

    chart = Chart(f"The worst law of {name}, and the given one", "Loss", "Chance of a larger loss", draw, log_y=True)
    if len(law.values) > _MOST_ATOMS_LISTED:
        summary: Facts | Table = Facts([("Mean loss", law.mean), ("Mean loss as given", given.mean)])
    else:
        rows = [
            (loss, share(chance)) for loss, chance in zip(law.values.tolist(), law.probabilities.tolist(), strict=True)
        ]
        summary = Table(("Loss", "Chance"), rows)
    return Section(f"The worst law of {name}", [chart, summary])


def basis_risk_sections(result: Any) -> list[Section]:
    """Payment against loss, and how often a large loss goes unpaid."""
    if result.basis_risk is None:
        return []

    def draw() -> list[Series]:
        states, point = result.valuation.spread(LOSS)
        drawn = np.flatnonzero(states.weights)
        if len(drawn) > _MOST_DOTS:
            drawn = np.random.default_rng(0).choice(len(states.x), _MOST_DOTS, p=states.weights / states.weights.sum())
        losses = point(LOSS)[drawn]
        ends = [0, float(losses.max())]
        return [Series("outcomes", losses, point(COVER)[drawn], "dots"), Series("whole loss", ends, ends, "guide")]

    risk = result.basis_risk
    facts = [
        (f"Losses of {figure(risk['large_loss'], 4)} or more that get nothing", share(risk["large_unpaid"], 3)),
        ("Chance that the payment is above the loss", share(risk["overpaid"], 3)),
        ("Correlation of payment and loss", risk["correlation"]),
    ]
    return [Section("Basis risk", [Chart("Payment against loss", "Loss", "Payment", draw), Facts(facts)])]
