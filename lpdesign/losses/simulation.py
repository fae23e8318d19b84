"""Years simulated from each line's number of claims and their sizes, its small claims, and any table of its years."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import lcm
from typing import NamedTuple

import numpy as np

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.losses.compound import Count
from lpdesign.losses.density import Density
from lpdesign.losses.dependence import Copula, in_order_of
from lpdesign.losses.events import Events
from lpdesign.losses.kept_years import KeptYears, blocks_of, joined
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
class Claims:
    """How many claims a line has in a year, and their law or the events that cause them."""

    count: Count
    sizes: Loss | Events
    zero_probability: float = 0.0


@dataclass(frozen=True, eq=False)
class Line:
    """A line of business. Its claims are simulated or kept, and `attritional` is the law of a year's small ones."""

    claims: Claims | None
    kept: KeptYears | None = None
    attritional: Loss | None = None
    policy_limit: float = np.inf


class _Rows(NamedTuple):
    """Some of the losses, with occurrences that are numbered from 0."""

    amounts: Array
    line: Array
    occurrence: Array
    year: Array
    attritional: Array


def simulated(lines: Mapping[str, Line], years: int, seed: Sequence[int], copula: Copula | None = None) -> Occurrences:
    """The losses of so many years. Lines that share their events or a table are a block, and a copula joins the blocks.

    Each line draws from a stream of its own, so that a change to one line leaves the others' losses as they were.
    """
    _check_size(lines, years)
    shared = [name for name, line in lines.items() if _has_labels(line)]
    blocks = [[name] for name, line in lines.items() if not line.kept and (name not in shared or len(shared) == 1)]
    of_tables, warnings = blocks_of({name: line.kept for name, line in lines.items() if line.kept})
    blocks += [shared] * (len(shared) > 1) + of_tables
    points = copula.points(blocks, years, _stream(seed, "", "copula")) if copula else None
    parts = [_block(block, lines, years, seed) for block in blocks]
    if points is not None:
        for coordinate, part in zip(points, parts, strict=True):
            part.year[:] = in_order_of(coordinate, np.bincount(part.year, part.amounts, years))[part.year]
    rows = _stacked(parts)
    labels = np.flatnonzero(np.bincount(rows.year, minlength=1))
    warnings += [note for name, line in lines.items() for note in _warnings(name, line)]
    return Occurrences(
        rows.amounts,
        rows.line,
        tuple(lines),
        _without_gaps(rows.occurrence),
        _without_gaps(rows.year),
        np.full(len(labels), 1 / years),
        labels + 1,
        years,
        Reading(years, warnings=tuple(dict.fromkeys(warnings))),
        rows.attritional if rows.attritional.any() else None,
    )


def _block(block: Sequence[str], lines: Mapping[str, Line], years: int, seed: Sequence[int]) -> _Rows:
    """All the losses of a block of lines, each claim within its policy limit."""
    code = {name: position for position, name in enumerate(lines)}
    parts = []
    if kept := {name: table for name in block if (table := lines[name].kept)}:
        parts.append(_repeated(joined(kept), years, np.array([code[name] for name in kept])))
    if claims := {name: each for name in block if (each := lines[name].claims)}:
        parts.append(_claims(claims, years, seed, code))
    limits = np.array([line.policy_limit for line in lines.values()])
    for part in parts if np.isfinite(limits).any() else ():
        np.minimum(part.amounts, limits[part.line], out=part.amounts, where=~part.attritional)
    for name in block:
        if law := lines[name].attritional:
            amounts = _sizes(law, years, _stream(seed, name, "attritional"))
            year = np.flatnonzero(amounts)
            parts.append(_Rows(amounts[year], np.full(len(year), code[name]), year, year, np.ones(len(year), bool)))
    return _stacked(parts)


def _claims(group: Mapping[str, Claims], years: int, seed: Sequence[int], code: Mapping[str, int]) -> _Rows:
    year, drawn = _drawn(group, years, seed)
    parts = []
    for name, (hit, amounts) in drawn.items():
        is_kept = _stream(seed, name, "zero").random(years) >= group[name].zero_probability
        kept = is_kept[year[hit]] & (amounts > 0)
        parts.append((amounts[kept], np.full(kept.sum(), code[name]), hit[kept]))
    amounts, line, occurrence = map(np.concatenate, zip(*parts, strict=True))
    return _Rows(amounts, line, occurrence, year[occurrence], np.zeros(len(amounts), bool))


def _repeated(table: Occurrences, years: int, codes: Array) -> _Rows:
    """A table's rows, as many times over as fills the years."""
    copies = np.arange(years // table.years)[:, None]
    return _Rows(
        np.tile(table.amounts, len(copies)),
        np.tile(codes[table.line], len(copies)),
        (copies * len(table.amounts) + table.occurrence).ravel(),
        (copies * table.years + table.year_labels[table.year]).ravel(),
        np.tile(~table.is_claim, len(copies)),
    )


def _stacked(parts: Sequence[_Rows]) -> _Rows:
    """The rows of all the parts, no two of which share an occurrence."""
    amounts, line, occurrence, year, attritional = zip(*parts, strict=True)
    firsts = np.cumsum([0, *(each.max(initial=-1) + 1 for each in occurrence)]).tolist()
    renumbered = [first + each for first, each in zip(firsts, occurrence, strict=False)]
    lines, occurrences, years = (np.concatenate(each, dtype=np.int32) for each in (line, renumbered, year))
    return _Rows(np.concatenate(amounts), lines, occurrences, years, np.concatenate(attritional))


def _warnings(name: str, line: Line) -> Iterator[str]:
    sizes = line.claims and line.claims.sizes
    for source in (sizes, line.kept and line.kept.table, line.attritional):
        yield from source.reading.warnings if source and source.reading else ()
    uncapped = (sizes if line.policy_limit == np.inf else None, line.attritional)
    if any(isinstance(each, Loss) and np.isinf(each.mean) for each in uncapped):
        yield (
            f"The claims of the line {name} have an infinite mean. The simulated years have a finite one, so means, "
            "tail means and prices of unlimited cover understate it, and change widely with the seed."
        )


def _check_size(lines: Mapping[str, Line], years: int) -> None:
    counts = {name: line.claims.count for name, line in lines.items() if line.claims}
    tables = {name: line.kept.table for name, line in lines.items() if line.kept}
    a_year = sum(each.mean for each in counts.values()) + sum(
        len(each.amounts) / each.years for each in tables.values()
    )
    losses = years * (a_year + sum(line.attritional is not None for line in lines.values()))
    if losses > MOST_LOSSES:
        raise InputError(
            f"{years:,} years would have about {figure(losses, 3)} losses, and the limit is {MOST_LOSSES:,}. Set "
            f"years to at most {int(years * MOST_LOSSES / losses):,}, or state small claims in bulk, as attritional."
        )
    for name, count in counts.items():
        # The year of a typical claim has E[N^2] / E[N] claims, which is at least variance / mean.
        if count.variance > MOST_LOSSES * count.mean:
            raise InputError(
                f"The count of the line {name}, {count}, varies so much that one year could pass the limit of "
                f"{MOST_LOSSES:,} losses. Lower its variance."
            )
    multiple = lcm(*(each.years for each in tables.values()))
    for name, table in tables.items():
        if years % table.years:
            raise InputError(
                f"The table of the line {name} has {table.years:,} years, which do not divide years = {years:,}. A "
                f"table is repeated whole, so set years to a multiple of {multiple:,}."
            )


def _has_labels(line: Line) -> bool:
    return line.claims is not None and isinstance(line.claims.sizes, Events) and line.claims.sizes.labels is not None


def _stream(seed: Sequence[int], name: str, purpose: str) -> np.random.Generator:
    return np.random.default_rng([*seed, *f"{purpose} {name}".encode()])


def _without_gaps(codes: Array) -> Array:
    return (np.cumsum(np.bincount(codes) > 0, dtype=np.int32) - 1)[codes]


def _drawn(
    group: Mapping[str, Claims], years: int, seed: Sequence[int]
) -> tuple[Array, dict[str, tuple[Array, Array]]]:
    """The year of each occurrence; and for each line, the occurrences that hit it and its losses in them."""
    (first, line), *others = group.items()
    counting = _stream(seed, first, "count")
    if not others:
        year = np.repeat(np.arange(years), _counts(line.count, years, counting))
        return year, {first: (np.arange(len(year)), _sizes(line.sizes, len(year), _stream(seed, first, "size")))}
    tables = {name: each.sizes for name, each in group.items() if isinstance(each.sizes, Events)}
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


def _catalogue(group: Mapping[str, Claims], tables: Mapping[str, Events]) -> tuple[Array, dict[str, Array]]:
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
