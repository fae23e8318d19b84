"""The best programme beside no cover, a plain design, and programmes of the user's own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from lpdesign.contracts.notation import parse_terms
from lpdesign.contracts.offers import Offer, labelled
from lpdesign.contracts.stacking import double_cover
from lpdesign.contracts.treaties import Choice, Design, Layer, Treaty, share_of
from lpdesign.errors import InputError, located
from lpdesign.losses.files import amount_of
from lpdesign.problems.findings import Finding
from lpdesign.problems.programme.language import names_by_spelling
from lpdesign.problems.programme.model import ProgrammeModel
from lpdesign.problems.programme.placement import Placement, left_out
from lpdesign.problems.programme.result import ProgrammeResult, treaties_dict
from lpdesign.problems.programme.treaty_terms import layer_of
from lpdesign.problems.statement import Progress
from lpdesign.reporting.document import Document
from lpdesign.reporting.shown import strict
from lpdesign.studies.pages import programmes
from lpdesign.text import listing, shortened, suggestion

_NOTHING = ("no cover", "none")


@dataclass(frozen=True, eq=False)
class Rival:
    """A programme in a comparison."""

    label: str
    placement: Placement
    optimum: ProgrammeResult

    @property
    def status(self) -> str:
        """The optimum's own, and for any other programme whether it meets the constraints."""
        if self.placement is self.optimum.placement:
            return self.optimum.status
        return "infeasible" if self.placement.broken else "feasible"

    @property
    def distance(self) -> float | None:
        """By how much its objective is worse than the optimum's."""
        own, best = self.placement.objective, self.optimum.objective
        return None if own is None or best is None else self.optimum.model.sign * (own - best)

    def to_dict(self) -> dict[str, Any]:
        """Its figures as strict JSON, and for the optimum all of its result too."""
        placement, best = self.placement, self.optimum.objective
        facts = {
            "label": self.label,
            "kind": placement.model.kind,
            "status": self.status,
            "objective": placement.objective,
            "distance": self.distance,
            "relative_distance": self.distance / abs(best) if best and self.distance is not None else None,
            "broken": [{"text": text} for text in placement.broken],
            "premium": placement.premium,
            "expected_ceded": placement.figures["ceded"]["mean"],
            "treaties": treaties_dict(placement),
            "figures": placement.figures,
            "values": placement.values,
            "standard_errors": self._errors(),
        }
        return strict(facts) | (self.optimum.to_dict() if placement is self.optimum.placement else {})

    def _errors(self) -> dict[str, Any] | None:
        """For simulated years. That of `distance` is the error of the paired difference."""
        placement, objective = self.placement, self.placement.model.objective
        if not placement.is_simulated:
            return None
        return {
            "objective": None if objective is None else placement.estimate(objective).error,
            "distance": None if objective is None else self.optimum.placement.lead_on(placement).error,
            "values": placement.value_errors,
        }


@dataclass(frozen=True, eq=False, repr=False)
class ProgrammeComparison(Finding):
    """A row for each programme, the optimum first."""

    model: ProgrammeModel
    optimum: ProgrammeResult
    rows: Sequence[Rival]

    @property
    def warnings(self) -> Sequence[str]:
        """Those of the optimum."""
        return self.optimum.warnings

    def to_dict(self) -> dict[str, Any]:
        rows = [row.to_dict() for row in self.rows]
        return {"kind": self.model.kind, "title": self.model.title, "rows": rows, "warnings": list(self.warnings)}

    def page(self) -> Document:
        return programmes.page(self.rows)


def compare_programme(
    model: ProgrammeModel, against: Sequence[object], time_limit: float | None, progress: Progress
) -> ProgrammeComparison:
    """The user's programmes are read first, so that a slip in one costs no solve."""
    others = [_placement_of(text, model) for text in ("no cover", *against)]
    optimum = model.solve_from([each.design for _, each in others[1:]], time_limit, progress)
    own = [("optimum" if model.has_choices else "in force", optimum.placement)]
    own += [("plain design", optimum.plain)] if optimum.plain else []
    return ProgrammeComparison(model, optimum, [Rival(label, each, optimum) for label, each in own + others])


def _placement_of(text: object, model: ProgrammeModel) -> tuple[str, Placement]:
    """A programme such as "expiring: xl = 15k xs 10k; first = 80%". The treaties that it leaves out are not bought."""
    if not isinstance(text, str):
        raise InputError(f'A programme is text such as "xl = 5m xs 2m; quota = 30%", not {shortened(repr(text), 50)}.')
    label, body = labelled(text)
    treaties = {each.name: each for each in model.treaties}
    spelt = names_by_spelling(treaties)
    design: dict[str, Choice] = {}
    with located(f"against '{shortened(text, 50)}'"):
        for item in _items_in(body):
            name, _, offered = map(str.strip, item.rpartition("="))
            name = spelt.get(name, name) or _only_name(treaties, item)
            if name in design:
                raise InputError(f"'{name}' is named twice.")
            if name not in treaties:
                raise InputError(f"'{name}' is not a treaty. {suggestion(name, treaties)}")
            treaties[name], design[name] = _bought(treaties[name], Offer.of(offered))
        for name, treaty in treaties.items():
            if name not in design:
                treaties[name], design[name] = left_out(treaty)
        placement = Placement(model, list(treaties.values()), _with_unbought_in_place(treaties, design))
        twice = double_cover(placement.ledger)
        if twice:
            raise InputError(f"It covers a loss twice: {twice}")
    return label, placement


def _with_unbought_in_place(treaties: Mapping[str, Treaty], design: Design) -> Design:
    """A layer that is not bought stands on the one below it, so that it leaves no gap in its tower."""

    def placed(name: str) -> Choice:
        choice, treaty = design[name], treaties[name]
        if not isinstance(choice, Layer) or choice.share:
            return choice
        lower = placed(treaty.above) if treaty.above else None
        return choice._replace(attachment=lower.attachment + lower.limit) if isinstance(lower, Layer) else choice

    return {name: placed(name) for name in design}


def _only_name(treaties: dict[str, Treaty], item: str) -> str:
    if len(treaties) > 1:
        names = listing(treaties, "or")
        raise InputError(f"'{item.strip()}' names no treaty. Write NAME = {item.strip()}, where NAME is {names}.")
    return next(iter(treaties))


def _items_in(programme: str) -> list[str]:
    if programme.lower() in _NOTHING:
        return []
    return list(filter(str.strip, programme.split(";")))


def _bought(treaty: Treaty, offer: Offer) -> tuple[Treaty, Choice]:
    """The treaty, with the offer's price if it has one, and what is bought of it."""
    if treaty.quote is None:
        contract = parse_terms(offer.terms)
        price = offer.premium(contract)
        return treaty if price is None else treaty.priced_at(price), contract
    choice = _share_of(treaty, offer.terms) if treaty.widest is None else _layer_of(treaty, offer.terms)
    share, quote = share_of(choice), treaty.settled(choice).quote or treaty.quote
    if share and (paid := offer.premium(quote.contract(share))) is not None:
        return treaty.priced_at(paid / share), choice
    return treaty, choice


def _layer_of(treaty: Treaty, text: str) -> Layer:
    """A layer whose terms are chosen, as in "80% po 20 xs 10 aad 5"."""
    low, high = treaty.box
    if text.lower() in _NOTHING:
        return low._replace(share=0.0)
    terms, has_deductible, written = text.lower().partition(" aad ")
    deductible = amount_of(written, ".") if has_deductible else low.annual_deductible
    if deductible is None or not deductible >= 0:
        raise InputError(f"'{written}' is no annual deductible. Write it as in 20 xs 10 aad 5.")
    attachment, limit, placed = layer_of(terms)
    return Layer(attachment, limit, deductible, high.share if placed is None else placed)


def _share_of(treaty: Treaty, text: str) -> float:
    share = 0.0 if text.lower() in _NOTHING else amount_of(text, ".")
    if share is None or not 0 <= share <= 1:
        raise InputError(f"{treaty.name} is a quote, so give the share that is bought, such as 80%, not '{text}'.")
    return share
