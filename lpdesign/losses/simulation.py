"""Years simulated from each line's number of claims and their sizes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.losses.compound import Count
from lpdesign.losses.density import Density
from lpdesign.losses.events import Events
from lpdesign.losses.loss import Loss, Reading
from lpdesign.losses.occurrences import Occurrences
from lpdesign.text import figure, listing

# A solve takes about 150 bytes for each loss, so these stay within a few gigabytes.
MOST_YEARS, MOST_LOSSES = 10_000_000, 30_000_000
# Quantiles are interpolated between so many points in each panel of a density, which puts them within 1e-6.
_POINTS_PER_PANEL = 256
# Tables give an event's rate to about six digits.
_SAME_RATE = 1e-5


@dataclass(frozen=True, eq=False)
class Line:
    """A line of business: how many claims a year, and their law or the events that cause them."""

    count: Count
    claims: Loss | Events
    zero_probability: float = 0.0


def simulated(lines: Mapping[str, Line], years: int, seed: Sequence[int]) -> Occurrences:
    """The losses of so many years. Lines are independent, but for event tables with labels, which share their events.

    Each line draws from a stream of its own, so that a change to one line leaves the others' losses as they were.
    """
    _check_size(lines, years)
    shared = {name: line for name, line in lines.items() if _has_labels(line)}
    groups = [{name: line} for name, line in lines.items() if name not in shared or len(shared) == 1]
    groups += [shared] * (len(shared) > 1)
    parts, first_occurrence = [], 0
    for group in groups:
        year, drawn = _drawn(group, years, seed)
        for name, (hit, amounts) in drawn.items():
            is_kept = _stream(seed, name, "zero").random(years) >= lines[name].zero_probability
            kept = is_kept[year[hit]] & (amounts > 0)
            line = np.full(kept.sum(), list(lines).index(name))
            parts.append((amounts[kept], line, first_occurrence + hit[kept], year[hit[kept]]))
        first_occurrence += len(year)
    amounts, line, occurrence, year = map(np.concatenate, zip(*parts, strict=True))
    labels = np.flatnonzero(np.bincount(year, minlength=1))
    warnings = [note for each in lines.values() if each.claims.reading for note in each.claims.reading.warnings]
    warnings += [
        f"The claims of the line {name} have an infinite mean. The simulated years have a finite one, so means, tail "
        "means and prices of unlimited cover understate it, and change widely with the seed."
        for name, each in lines.items()
        if isinstance(each.claims, Loss) and np.isinf(each.claims.mean)
    ]
    return Occurrences(
        amounts,
        line,
        tuple(lines),
        _without_gaps(occurrence),
        _without_gaps(year),
        np.full(len(labels), 1 / years),
        labels + 1,
        years,
        Reading(years, warnings=tuple(warnings)),
    )


def _check_size(lines: Mapping[str, Line], years: int) -> None:
    losses = years * sum(line.count.mean for line in lines.values())
    if losses > MOST_LOSSES:
        raise InputError(
            f"{years:,} years would have about {figure(losses, 3)} losses, and the limit is {MOST_LOSSES:,}. Set "
            f"years to at most {int(years * MOST_LOSSES / losses):,}, or state small claims as one total a year."
        )
    for name, line in lines.items():
        # The year of a typical claim has E[N^2] / E[N] claims, which is at least variance / mean.
        if line.count.variance > MOST_LOSSES * line.count.mean:
            raise InputError(
                f"The count of the line {name}, {line.count}, varies so much that one year could pass the limit of "
                f"{MOST_LOSSES:,} losses. Lower its variance."
            )


def _has_labels(line: Line) -> bool:
    return isinstance(line.claims, Events) and line.claims.labels is not None


def _stream(seed: Sequence[int], name: str, purpose: str) -> np.random.Generator:
    return np.random.default_rng([*seed, *f"{purpose} {name}".encode()])


def _without_gaps(codes: Array) -> Array:
    return (np.cumsum(np.bincount(codes) > 0) - 1)[codes]


def _drawn(group: Mapping[str, Line], years: int, seed: Sequence[int]) -> tuple[Array, dict[str, tuple[Array, Array]]]:
    """The year of each occurrence; and for each line, the occurrences that hit it and its losses in them."""
    (first, line), *others = group.items()
    counting = _stream(seed, first, "count")
    if not others:
        year = np.repeat(np.arange(years), _counts(line.count, years, counting))
        return year, {first: (np.arange(len(year)), _sizes(line.claims, len(year), _stream(seed, first, "size")))}
    tables = {name: each.claims for name, each in group.items() if isinstance(each.claims, Events)}
    rates, positions = _catalogue(group, tables)
    year = np.repeat(np.arange(years), counting.poisson(rates.sum(), years))
    event = counting.choice(len(rates), len(year), p=rates / rates.sum())
    drawn = {}
    for name, events in tables.items():
        own = np.full(len(rates), -1)
        own[positions[name]] = np.arange(len(events.rates))
        hit = np.flatnonzero(own[event] >= 0)
        drawn[name] = hit, events.draw(own[event[hit]], _stream(seed, name, "size"))
    return year, drawn


def _catalogue(group: Mapping[str, Line], tables: Mapping[str, Events]) -> tuple[Array, dict[str, Array]]:
    """The yearly rate of every event of any of the tables, and where each table's events stand among them."""
    if any(line.count.variance != line.count.mean for line in group.values()):
        raise InputError(f'The lines {listing(group)} share their events, so each needs count = "poisson".')
    labels = [np.asarray(events.labels).astype(str) for events in tables.values()]
    catalogue, index = np.unique(np.concatenate(labels), return_inverse=True)
    positions = dict(zip(tables, np.split(index, np.cumsum([len(each) for each in labels])[:-1]), strict=True))
    rates = np.full(len(catalogue), np.nan)
    for name, events in tables.items():
        own = events.rates * group[name].count.mean / events.rates.sum()
        known = rates[positions[name]]
        differs = np.flatnonzero(np.abs(own - known) > _SAME_RATE * known)
        for at in differs[:1]:
            raise InputError(
                f"Event {catalogue[positions[name][at]]} has the rate {own[at]:g} in the line {name}, and "
                f"{known[at]:g} in another. If the tables are of different events, leave out the key event."
            )
        rates[positions[name]] = own
    return rates, positions


def _counts(count: Count, years: int, rng: np.random.Generator) -> Array:
    """The number of claims in each year. The three laws are told apart by their variance."""
    if np.isfinite(count.most):
        return rng.binomial(int(count.most), min(count.mean / count.most, 1.0), years)
    if count.variance > count.mean:
        return rng.negative_binomial(count.mean**2 / (count.variance - count.mean), count.mean / count.variance, years)
    return rng.poisson(count.mean, years)


def _sizes(claims: Loss | Events, number: int, rng: np.random.Generator) -> Array:
    if isinstance(claims, Events):
        return claims.draw(rng.choice(len(claims.rates), number, p=claims.rates / claims.rates.sum()), rng)
    # Each chance falls either to the density, or past its weight to an atom.
    chances = 1 - rng.random(number)
    from_density = chances <= claims.density_weight
    sizes = np.zeros(number)
    if claims.density is not None:
        sizes[from_density] = _exceeded_with(claims.density, chances[from_density] / claims.density_weight)
    if len(claims.values):
        atom = np.searchsorted(np.cumsum(claims.probabilities), chances[~from_density] - claims.density_weight)
        sizes[~from_density] = claims.values[atom.clip(max=len(claims.values) - 1)]
    return sizes


def _exceeded_with(density: Density, chances: Array) -> Array:
    """The density's quantiles, interpolated against the cumulative hazard, in which every usual tail is smooth."""
    edges = density.edges
    x = np.append(np.linspace(edges[:-1], edges[1:], _POINTS_PER_PANEL, endpoint=False, axis=1), edges[-1])
    hazard = -np.log(np.maximum(density.survival(x), np.finfo(float).tiny))
    return np.interp(-np.log(chances), np.maximum.accumulate(hazard), x)
