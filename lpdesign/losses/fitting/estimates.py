"""The estimate of one family, for a whole sample or for its tail."""

from dataclasses import replace

import numpy as np

from lpdesign.errors import InputError
from lpdesign.losses import laws
from lpdesign.losses.density import Density
from lpdesign.losses.families import Hazard
from lpdesign.losses.fits import Estimate
from lpdesign.losses.fitting.families import SMOOTH_FAMILIES
from lpdesign.losses.fitting.likelihood import CensoredSample, most_likely
from lpdesign.losses.loss import merged
from lpdesign.losses.observations import Observations


def evidence_of(seen: Observations, floor: float, cap: float) -> CensoredSample:
    """What a likelihood needs of the observations."""
    shares = seen.masses / seen.masses.sum()
    is_exact = seen.amounts < cap
    amounts, exact_shares = merged(seen.amounts[is_exact], shares[is_exact])
    if len(amounts) < 2:
        raise InputError("The amounts to fit are all the same, so the likelihood has no maximum.")
    return CensoredSample(amounts, exact_shares, seen.effective_size, floor, cap, float(shares[~is_exact].sum()))


def estimate_of(family: str, evidence: CensoredSample) -> Estimate:
    """The family's most likely law. Its density is that of all losses, reported or not."""
    if family in _WITH_AN_END:
        return _WITH_AN_END[family](evidence)
    found = most_likely(SMOOTH_FAMILIES[family], evidence)
    if found is None:
        raise InputError(f"The likelihood of these amounts has no maximum among {family} laws.")
    values, errors, loglik = found
    names = SMOOTH_FAMILIES[family].roles
    parameters = dict(zip(names, values.tolist(), strict=True))
    standard_errors = dict(zip(names, errors.tolist(), strict=True))
    return Estimate(family, parameters, standard_errors, loglik, _density(family, **parameters))


def tail_estimate(family: str, seen: Observations, threshold: float, cap: float) -> Estimate:
    """The most likely law of the amounts above the threshold: Hill's Pareto law, or a GPD of their excesses."""
    tail = seen.above(threshold)
    if family == "pareto":
        return replace(_single_pareto(evidence_of(tail, threshold, cap)), family="pareto")
    excesses = replace(tail, amounts=tail.amounts - threshold)
    estimate = estimate_of("gpd", evidence_of(excesses, 0.0, cap - threshold))
    law = estimate.density
    assert isinstance(law, Hazard)
    return replace(estimate, density=replace(law, low=threshold, high=threshold + law.high))


def _density(family: str, **parameters: float) -> Density:
    density = laws.LAWS[family](**parameters).density
    assert density is not None
    return density


def _lower_end(evidence: CensoredSample, name: str) -> tuple[float, dict[str, float]]:
    """Where a law starts, and that as a parameter unless the truncation fixes it."""
    if evidence.floor:
        return evidence.floor, {}
    least = float(evidence.amounts[0])
    return least, {name: least}


def _single_pareto(evidence: CensoredSample) -> Estimate:
    """log(x / minimum) is exponential, so the shape is the number of exact amounts over the sum of all those logs."""
    minimum, estimated = _lower_end(evidence, "minimum")
    exact_share = 1 - evidence.capped_share
    mean_log = float(evidence.shares @ np.log(evidence.amounts / minimum))
    if evidence.capped_share:
        mean_log += evidence.capped_share * np.log(evidence.cap / minimum)
    shape = float(exact_share / mean_log)
    loglik = evidence.size * (exact_share * (np.log(shape) - 1) - evidence.shares @ np.log(evidence.amounts))
    errors = {"shape": shape / (evidence.size * exact_share) ** 0.5} | dict.fromkeys(estimated)
    density = Hazard(minimum / shape, tail=1 / shape, low=minimum)
    return Estimate("single_pareto", {"shape": shape} | estimated, errors, float(loglik), density)


def _uniform(evidence: CensoredSample) -> Estimate:
    """The narrowest range that holds every amount, or the one that leaves the capped amounts their share."""
    low, estimated = _lower_end(evidence, "low")
    exact_share = 1 - evidence.capped_share
    high, capped_term = float(evidence.amounts[-1]), 0.0
    if evidence.capped_share:
        high = low + (evidence.cap - low) / exact_share
        capped_term = evidence.capped_share * np.log(evidence.capped_share)
    loglik = evidence.size * (capped_term - exact_share * np.log(high - low))
    parameters = estimated | {"high": high}
    density = _density("uniform", low=low, high=high)
    return Estimate("uniform", parameters, dict.fromkeys(parameters), float(loglik), density)


# An end of these laws' range is a parameter, so their likelihoods peak at a corner, which has a closed form.
_WITH_AN_END = {"single_pareto": _single_pareto, "uniform": _uniform}
FAMILY_NAMES = (*SMOOTH_FAMILIES, *_WITH_AN_END)
