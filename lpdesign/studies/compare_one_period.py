"""The contracts that are set beside the optimum of a one-period model."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from lpdesign.contracts.contract import NO_COVER, Contract
from lpdesign.contracts.covers import combined, placed
from lpdesign.contracts.families import Family, Merit, NoRootError, Unknown, Values
from lpdesign.contracts.notation import parse_terms
from lpdesign.contracts.offers import Offer, labelled
from lpdesign.errors import InputError, UndefinedError, located
from lpdesign.formulas.expression import COVER, scalar
from lpdesign.problems.one_period import Model, Result
from lpdesign.problems.pages.basis import basis_of_loss
from lpdesign.problems.pages.parts import market_name
from lpdesign.problems.statement import Progress
from lpdesign.studies.appraisal import Appraisal
from lpdesign.studies.audit_one_period import claim_of, claim_text, claimed_contract
from lpdesign.studies.comparisons import Comparison
from lpdesign.studies.entries import Capital, Entry
from lpdesign.text import shortened

# These cannot clash with a user's names, which have no spaces.
_SHARE, _START, _WIDTH, _PRICE = "the share", "the start", "the width", "the price"
_REMOTEST = 1e-12  # no treaty is tried above the loss that is exceeded with this chance
_TIE = 1e-10  # objectives this near, relatively, differ by rounding
_MOST_LAYERS_TRIED = 3
_MOST_HINTS = 300
_STEEPEST = 20  # in usual losses for a usual value of an index: the most that a unit of it is tried to pay


def compare_one_period(
    model: Model, against: Sequence[object], time_limit: float | None, progress: Progress
) -> Comparison:
    """The optimum, no cover, the best standard treaties, the model's claim, and the treaties `against`."""
    with located("against"):
        given = [_offered(each, model) for each in against]
    claim = claim_of(model) if "claim" in model.keys else None
    optimum = model.solve(time_limit=time_limit, progress=progress)
    capital, warnings = Capital.of(model), list(optimum.warnings)
    rows = [
        Entry("optimum", Appraisal(model, optimum.contract, optimum.chosen), optimum, capital, is_optimum=True),
        Entry("no cover", _with_best_scalars(model, NO_COVER), optimum, capital),
    ]
    for seller, place in _sellers(model).items():
        for name, best in _best_standard_treaties(model, optimum, place, progress).items():
            rows.append(Entry(f"best {name}{seller}", best, optimum, capital))
            if rows[-1].status == "infeasible":
                said = market_name(name, basis_of_loss(model.loss))
                said = "unlimited " * (name == "stop loss") + said
                warnings.append(f"No {said}{seller} meets the constraints; the row shows the one that comes nearest.")
    if claim:
        try:
            rows.append(Entry("claim", claimed_contract(model, claim, optimum), optimum, capital, claim_text(claim)))
        except (NoRootError, UndefinedError) as error:
            warnings.append(f"The claim is left out. {error}")
    for each, (seller, place) in product(given, _sellers(model).items()):
        appraisal = _appraised(each._replace(contract=place(each.contract)))
        rows.append(Entry(each.label + seller, appraisal, optimum, capital, offered=each.text, price=each.price))
        warnings += _doubts_about(rows[-1], each.model is not model)
    return Comparison(model, optimum, rows, warnings)


def _sellers(model: Model) -> dict[str, Callable[[Contract], Contract]]:
    """Each way to buy one contract, by what it adds to a label. With several treaties, any one of them may sell it."""
    space = model.space
    if space is None:
        return {"": lambda contract: contract}
    covers = {f" from {name}": word for name, word in model.covers.items()} or {"": COVER}
    return {seller: partial(placed, space, cover=word) for seller, word in covers.items()}


class _Offered(NamedTuple):
    """A treaty of the user's, and the model in which its price, if it has one, is the premium."""

    label: str
    text: str
    contract: Contract
    price: float | None
    model: Model


def _offered(treaty: object, model: Model) -> _Offered:
    if isinstance(treaty, Contract):
        return _Offered(treaty.terms, treaty.terms, treaty, None, model)
    if not isinstance(treaty, str):
        raise InputError(f'A treaty is text such as "5m xs 2m", not {shortened(repr(treaty), 50)}.')
    label, text = labelled(treaty)
    offer = Offer.of(text)
    contract = parse_terms(offer.terms)
    price = offer.premium(contract)
    if price is not None and "premium" in model.scope.definitions:
        model = model.with_values({"premium": scalar(_PRICE)})
    return _Offered(label, text, contract, price, model)


def _appraised(offered: _Offered) -> Appraisal:
    price = [] if offered.price is None else [Unknown(_PRICE, offered.price, offered.price)]
    return _with_best_scalars(offered.model, offered.contract, price)


def _doubts_about(row: Entry, has_own_premium: bool) -> Iterator[str]:
    """Why a treaty of the user's may look better in the table than it is."""
    if row.price is not None and not has_own_premium:
        yield f"The model defines no premium, so the price of '{row.label}' enters no objective or constraint."
    if row.is_beyond_data:
        yield f"'{row.label}' is not priced by the data: no loss in them reaches it."
    for text in row.appraisal.breaches_beyond_data:
        yield f"'{row.label}' keeps to '{text}' only because the data end."


def _quota_share(values: Values) -> Contract:
    return Contract.line(values[_SHARE])


def _stop_loss(values: Values) -> Contract:
    return Contract.of_lines([0, values[_START]], [0, -values[_START]], [0, 1])


def _layer(values: Values) -> Contract:
    start, width = values[_START], values[_WIDTH]
    if np.isinf(width):
        return _stop_loss(values)
    return Contract.of_lines([0, start, start + width], [0, -start, width], [0, 1, 0])


def _best_of(
    model: Model, make: Callable[[Values], Contract], terms: Sequence[Unknown], hints: list[Values]
) -> Appraisal:
    """The best contract of a family, over its own terms and the scalars that the model chooses."""
    usual = max(10 * model.loss.scale, 1)
    scalars = [
        Unknown(name, low, high, usual=min(high - low, usual) or 1) for name, (low, high) in model.ranges.items()
    ]

    def merit(values: Values) -> Merit:
        return Appraisal(model, make(values), values).merit

    def by_all_breaches(values: Values) -> Merit:
        own = merit(values)
        return Merit(own.cost, [sum(max(each, 0.0) for each in own.excesses)])

    values = Family([*terms, *scalars], merit).best(hints)
    with suppress(UndefinedError):  # a constraint may have no value for any member
        if any(each.low < each.high for each in terms) and merit(values).rank[0] > 0:
            # A cap that every member breaks would hide the other breaches, and leave the budget unheeded.
            values = Family([*terms, *scalars], by_all_breaches).best([values, *hints])
    return Appraisal(model, make(values), values)


def _with_best_scalars(model: Model, contract: Contract, fixed: Sequence[Unknown] = ()) -> Appraisal:
    """A given contract, with the scalars that the model chooses at their best for it."""
    # A constraint may tie a scalar exactly to one of the contract's own terms, which no search would hit.
    terms = np.unique(np.concatenate([contract.starts, np.diff(contract.starts), contract.slopes])).tolist()
    ties = islice(product(terms, repeat=len(model.ranges)), _MOST_HINTS)
    return _best_of(model, lambda _: contract, fixed, [dict(zip(model.ranges, each, strict=True)) for each in ties])


def _best_standard_treaties(
    model: Model, optimum: Result, place: Callable[[Contract], Contract], progress: Progress
) -> dict[str, Appraisal]:
    loss, contract = model.signal_law, optimum.contract
    # An index is not in money, so what a unit of it pays is one more term of a layer.
    most = _STEEPEST * model.space.loss_per_signal if model.space and model.index else 1
    share = Unknown(_SHARE, 0, most)
    rate = [share] if model.index else []

    def best(make: Callable[[Values], Contract], terms: list[Unknown], hints: list[Values]) -> Appraisal:
        def design(values: Values) -> Contract:
            is_rated = model.index and make is not _quota_share
            return place(combined([(values[_SHARE], make(values))]) if is_rated else make(values))

        return _best_of(model, design, terms, hints)

    top = loss.top if np.isfinite(loss.top) else loss.quantile(1 - _REMOTEST)
    start, width = (Unknown(name, 0, top or 1.0, usual=loss.scale) for name in (_START, _WIDTH))
    hints = _layers_of(optimum)
    progress("the best quota share and stop loss")
    quota_share = best(_quota_share, [share], [])
    stop_loss = best(_stop_loss, [start, *rate], hints)
    progress("the best layer")
    # An unlimited layer is a layer, and so is the optimum if it has that shape.
    layers = [stop_loss, best(_layer, [start, width, *rate], hints)]
    if contract.name in ("layer", "policy limit", "stop loss") and set(contract.slopes) <= {0, 1} and not model.covers:
        layers.insert(0, Appraisal(model, contract, optimum.chosen))
    return {"quota share": quota_share, "stop loss": stop_loss, "layer": _first_of_the_best(layers)}


def _layers_of(optimum: Result) -> list[Values]:
    """The terms of the optimum's lowest layers, from which to start a search."""
    if optimum.contract.tolerance is not None:
        return []
    rising = [each for each in optimum.contract.segments if each.slope > 0][:_MOST_LAYERS_TRIED]
    terms = ({_START: each.start, _WIDTH: each.end - each.start, _SHARE: each.slope} for each in rising)
    return [
        {**optimum.chosen, **{key: each[key] for key in each if key != _SHARE or optimum.model.index}} for each in terms
    ]


def _first_of_the_best(rivals: Sequence[Appraisal]) -> Appraisal:
    ranks = [each.merit.rank for each in rivals]
    breach, objective = min(ranks)
    as_good = (breach, objective + _TIE * abs(objective))
    return next((each for each, rank in zip(rivals, ranks, strict=True) if rank <= as_good), rivals[-1])
