"""The loss in which a fitted law stands for a sample, or for its tail, and what to doubt about it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from lpdesign.errors import InputError
from lpdesign.losses.density import Beyond, Density
from lpdesign.losses.families import Hazard
from lpdesign.losses.fits import Estimate, Fit, Recipe
from lpdesign.losses.fitting.estimates import FAMILY_NAMES, estimate_of, evidence_of, tail_estimate
from lpdesign.losses.fitting.likelihood import CensoredSample
from lpdesign.losses.loss import Loss, merged
from lpdesign.losses.observations import Observations
from lpdesign.text import counted, figure, money

AUTO = "auto"
TAILS = ("gpd", "pareto")
FEWEST_IN_A_TAIL, _FEWEST_IN_A_FIT = 10, 5
_USUAL_TAIL_SHARE = 0.2
# Above this index of a power tail, most of the mean comes from losses larger than any in a usual sample.
_UNSTABLE_INDEX = 0.8
# If a law expects this many amounts below a sample's least, the chance that there are none is under a thousandth.
_MISSING_AMOUNTS = 7
# So many amounts tied at the top, and more than at any of the next few, are a limit's work and not rounding's.
_TIED_AT_A_CAP, _NEXT_AMOUNTS = 5, 10
# Two families may hold the same law, as pareto and gpd do. Their AICs then agree to this many decimals.
_AIC_DECIMALS = 4
_TRENDED_LIMITS = (
    "truncated_at and capped_at apply to the trended amounts, alike in every year. If they were fixed in each year's "
    "own money, the trend has moved them, and the fit is biased."
)


def fitted(sample: Loss, recipe: Recipe) -> Loss:
    """The sample with a fitted density in the place of its positive amounts, or of those above the threshold."""
    if sample.reading is None or sample.reading.observations is None:
        raise InputError(
            f"tail and fit need single amounts. They cannot be used with bands, or with the secondary uncertainty of "
            f"an event table, and this loss is {sample}."
        )
    seen = sample.reading.observations
    _check_limits(seen, recipe)
    if recipe.is_tail and recipe.threshold is None:
        recipe = replace(recipe, threshold=float(sample.exceeded_with(np.array([_USUAL_TAIL_SHARE]))[0]))
    doubts = _doubts_of_keys(seen, recipe)
    # A cap or a truncation that was not stated is often why a fit fails.
    with _advising(*doubts):
        fit = _tail_fit(seen, recipe) if recipe.is_tail else _whole_fit(seen, recipe)
    doubts += _doubts_of_truncation(fit, seen)
    with _advising(*doubts):
        _check_mean(fit)

    density = fit.best.density
    if recipe.truncated_at > density.low:
        density = Beyond(density, recipe.truncated_at)
    stays = sample.values <= (recipe.threshold or 0.0)
    warnings = (*sample.reading.warnings, *_doubts_of_tail(fit.best), *doubts)
    if recipe.is_trended and (recipe.truncated_at or recipe.capped_at < math.inf):
        warnings += (_TRENDED_LIMITS,)
    return replace(
        sample,
        description=_description(fit, sample),
        values=sample.values[stays],
        probabilities=sample.probabilities[stays],
        density=density,
        density_weight=fit.share,
        reading=replace(sample.reading, warnings=warnings, fit=fit),
    )


@contextmanager
def _advising(*advice: str) -> Iterator[None]:
    """Adds these sentences to any error of the input."""
    try:
        yield
    except InputError as error:
        raise InputError(" ".join([str(error), *advice])) from None


def _check_limits(seen: Observations, recipe: Recipe) -> None:
    floor, cap = recipe.truncated_at, recipe.capped_at
    if not 0 <= floor < math.inf:
        raise InputError(f"truncated_at must be an amount of at least 0, not {figure(floor)}.")
    if not cap > floor:
        raise InputError(f"capped_at must be above {figure(floor)}, not {figure(cap)}.")
    if recipe.threshold is not None and not floor <= recipe.threshold < cap:
        raise InputError(
            f"threshold must be at least {figure(floor)}, where the data start, and below any cap, "
            f"not {figure(recipe.threshold)}."
        )
    below = seen.where(seen.amounts < floor)
    if below.size:
        raise InputError(
            f"truncated_at says that no loss below {figure(floor)} was reported, yet the data have "
            f"{counted(below.size, 'amount')} below it, down to {figure(below.amounts.min())}."
        )


def _check_enough(used: Observations, recipe: Recipe, fewest: int, advice: str) -> None:
    exact = used.where(used.amounts < recipe.capped_at).size
    if exact < fewest:
        start = f"the threshold of {figure(recipe.threshold)}" if recipe.is_tail else "0"
        end = " and below capped_at" if exact < used.size else ""
        raise InputError(
            f"Too few amounts lie above {start}{end}: {exact}, where a fit needs at least {fewest}. {advice}"
        )


def _tail_fit(seen: Observations, recipe: Recipe) -> Fit:
    assert recipe.threshold is not None
    if recipe.family == "pareto" and recipe.threshold == 0:
        raise InputError('A Pareto tail needs a threshold above 0. Give one, or use tail = "gpd".')
    used = seen.above(recipe.threshold)
    _check_enough(used, recipe, FEWEST_IN_A_TAIL, "Lower the threshold.")
    with _advising("Try another threshold, or the other kind of tail."):
        estimate = tail_estimate(recipe.family, seen, recipe.threshold, recipe.capped_at)
    return Fit(recipe, (estimate,), used.size, float(used.masses.sum() / seen.masses.sum()))


def _whole_fit(seen: Observations, recipe: Recipe) -> Fit:
    used = seen.above(0.0)
    _check_enough(used, recipe, _FEWEST_IN_A_FIT, "State a distribution instead.")
    evidence = evidence_of(used, recipe.truncated_at, recipe.capped_at)
    share = float(used.masses.sum() / seen.masses.sum())
    if recipe.family != AUTO:
        with _advising(f'Try fit = "{AUTO}", which ranks the families that have one.'):
            return Fit(recipe, (estimate_of(recipe.family, evidence),), used.size, share)
    ranking, failures = _ranked(evidence)
    return Fit(recipe, ranking, used.size, share, failures)


def _ranked(evidence: CensoredSample) -> tuple[tuple[Estimate, ...], dict[str, str]]:
    """The estimate of every family that has one, by rising AIC, and why the others have none."""
    estimates, failures = [], {}
    for family in FAMILY_NAMES:
        try:
            estimates.append(estimate_of(family, evidence))
        except InputError as error:
            failures[family] = str(error)
    return tuple(sorted(estimates, key=lambda each: round(each.aic, _AIC_DECIMALS))), failures


def _tail_index(density: Density) -> float:
    """The i for which S(x) falls as x^(-1 / i). It is 0 for a lighter tail, and negative for one that ends."""
    return density.tail / density.power if isinstance(density, Hazard) else 0.0


def _check_mean(fit: Fit) -> None:
    if _tail_index(fit.best.density) < 1:
        return
    other = "another threshold" if fit.recipe.is_tail else "another family"
    if finite := [each.family for each in fit.ranking if _tail_index(each.density) < 1]:
        other = f'fit = "{finite[0]}", the best of those with a mean'
    raise InputError(
        f"The fitted law, {fit.best}, has so heavy a tail that its mean is infinite, and unlimited cover has no "
        f"price. Check the largest amounts, or try {other}."
    )


def _doubts_of_tail(estimate: Estimate) -> list[str]:
    if estimate.density.high < math.inf:
        reason = " has a negative shape, so it" if estimate.family == "gpd" else ""
        return [f"The fitted {estimate}{reason} ends at {figure(estimate.density.high)}. Cover above that looks free."]
    index = _tail_index(estimate.density)
    if index > _UNSTABLE_INDEX:
        return [
            f"The fitted {estimate} has a tail index of {index:.2f}, and at 1 the mean is infinite. The mean and "
            "the price of unlimited cover are unstable."
        ]
    return []


def _doubts_of_keys(seen: Observations, recipe: Recipe) -> list[str]:
    """Warnings that the amounts show a cap which was not stated, or that the threshold was meant as a level."""
    doubts = []
    amounts, counts = merged(seen.amounts, seen.counts)
    is_piled = len(amounts) > 1 and counts[-1] >= _TIED_AT_A_CAP and counts[-1] > counts[-1 - _NEXT_AMOUNTS : -1].max()
    if is_piled and amounts[-1] < recipe.capped_at:
        doubts.append(
            f"The largest amount, {figure(amounts[-1])}, occurs {figure(counts[-1])} times. If that is a policy "
            f"limit, set capped_at = {amounts[-1]:.15g}, or the fitted tail is too light."
        )
    if recipe.threshold and recipe.threshold < 1 <= amounts[amounts > 0].min(initial=math.inf):
        doubts.append(
            f"The threshold of {figure(recipe.threshold)} is an amount, not a level, and no loss is below it."
        )
    return doubts


def _doubts_of_truncation(fit: Fit, seen: Observations) -> list[str]:
    """A warning if the amounts start abruptly, where the fitted law has many smaller ones."""
    used = seen.above(0.0)
    if fit.recipe.truncated_at or used.size > fit.count:
        return []
    least = float(used.amounts.min())
    missing = used.effective_size * float(fit.best.density.cdf(np.array(least)))
    if missing < _MISSING_AMOUNTS:
        return []
    second_digit = 10.0 ** (math.floor(math.log10(least)) - 1)
    round_figure = math.floor(least / second_digit) * second_digit
    advice = "raise the threshold to where they start" if fit.recipe.is_tail else "set truncated_at"
    return [
        f"The amounts pile up against {money(round_figure)}: none is below {figure(least)}, where the fitted law "
        f"expects {figure(missing, 2)}. If smaller losses were never reported, {advice}; if they were, this "
        "family fits badly."
    ]


def _description(fit: Fit, sample: Loss) -> str:
    recipe = fit.recipe
    if recipe.is_tail:
        return f"{sample}, with a fitted {fit.best} tail above {figure(recipe.threshold)}"
    given = f" from {figure(recipe.truncated_at)} on" if recipe.truncated_at else ""
    return f"{fit.best}{given}, fitted to {sample}"
