"""The worst case over a set of laws, for a given contract, by Lagrangian duality.

With a price on each limit of the set, the adversary's best reply is explicit. It moves each loss to where h gains
most, less the prices; or it tilts the given law. The value of that reply, at any prices and thresholds, is at least the
worst case. Kelley's cutting-plane method finds the least such value, and a mixture of the replies is the worst law.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import optimize, special

from lpdesign.arrays import Array, weighted
from lpdesign.errors import UndefinedError
from lpdesign.formulas.algebra import added, derivative, switches
from lpdesign.formulas.expression import LOSS, Expr, scalar, substitute, walk
from lpdesign.formulas.functions import log, pos
from lpdesign.formulas.law_sets import LawSet, LeastMean
from lpdesign.formulas.pointwise import Point, roots
from lpdesign.formulas.summaries import summary_of
from lpdesign.formulas.summaries.expectations import mean
from lpdesign.formulas.valuation import Valuation
from lpdesign.losses.loss import INSIDE, NO_POINTS, Loss, merged
from lpdesign.tolerances import GAP_SOUGHT, NOISE, OPTIMAL_WITHIN, ROUNDING

# The prices of the distance from the given law, and of the condition that the chances add up to 1.
_DISTANCE, _TOTAL = scalar("price of distance"), scalar("price of probability")
# In usual losses: the ends of the pieces on which a best move is sought, and where an infinite worst case shows.
_PIECE_ENDS = np.concatenate([[0.0], 2.0 ** np.arange(-4, 7), 10.0 ** np.arange(3, 11)])
_REMOTE = np.array([1e14, 1e20])
# A move must gain this share of its own terms. At a remote loss, rounding alone would gain more than the whole answer.
_LEAST_GAIN = 1e-8
# Each loss tries at least so many pieces, and all of them together up to so many; each is searched in so many steps.
_PIECES_TRIED, _ALL_PIECES_TRIED, _PARABOLAS = 3, 3000, 6
# The gain from a move has a kink where the best move changes, so a density is cut where it is exceeded this often.
_SOURCE_CHANCES = np.linspace(0, 1, 300)[1:-1] ** 3
_MOST_CUTS = 400
_LP_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": False}
# Where only moments are given, the replies' losses that lie within this share of each other are one loss.
_SAME_ATOM = 1e-3


@dataclass(frozen=True, eq=False)
class WorstCase:
    """The worst `value`, and a `law` that attains it or all but does. An infinite value has none.

    `scalars` are the thresholds and the prices of the moments that give the value, and `price` is that of distance.
    """

    value: float
    law: Loss | None = None
    scalars: Mapping[str, float] = field(default_factory=dict)
    price: float = 0.0


@dataclass(frozen=True, eq=False)
class _Reply:
    """A law, and the plane that its Lagrangian makes in the thresholds and the prices."""

    losses: Array
    chances: Array
    intercept: float
    gradient: Array


def best_moves(gain: Callable[[Array], Array], ends: Array, sources: Array, price: float, order: float) -> Array:
    """For each source c, the x that makes gain(x) - price * |x - c|^order greatest. `gain` is smooth between `ends`.

    A parabola through three points of a piece finds its peak exactly where that is quadratic, as it mostly is.
    Elsewhere the points close in on the peak.
    """
    c = sources[:, None]

    def net(x: Array) -> Array:
        return np.nan_to_num(gain(x) - price * np.abs(x - c) ** order, nan=-np.inf, neginf=-np.inf)

    def peak(centre: Array, step: Array, low: Array, high: Array) -> tuple[Array, Array]:
        left, middle, right = net(centre - step), net(centre), net(centre + step)
        slope, bend = (right - left) / 2, left - 2 * middle + right
        shift = np.where(bend < 0, -slope / bend, np.sign(slope))
        shift = np.nan_to_num(np.clip(shift, (low - centre) / step, (high - centre) / step))
        height = np.nan_to_num(middle + shift * (slope + shift * bend / 2), nan=-np.inf, neginf=-np.inf)
        return np.clip(centre + shift * step, low, high), height

    low = ends[None, :-1] * (1 + INSIDE)
    high = np.maximum(ends[None, 1:] * (1 - INSIDE), low)
    x, heights = peak((low + high) / 2, (high - low) / 2, low, high)
    tried = np.argsort(-heights, axis=1)[:, : max(_PIECES_TRIED, _ALL_PIECES_TRIED // len(sources))]
    x, low, high = np.take_along_axis(x, tried, axis=1), low[0][tried], high[0][tried]
    values, step = net(x), (high - low) / 2
    for _ in range(_PARABOLAS):
        step = step / 8
        moved = peak(np.clip(x, low + step, high - step), step, low, high)[0]
        gained = net(moved) - values
        x, values = np.where(gained > 0, moved, x), np.fmax(values, values + gained)
        if not np.any(gained > 10 * ROUNDING * np.abs(values)):
            break
    staying = np.clip(c, ends[0], ends[-1])
    x, values = np.hstack([staying, x]), np.hstack([net(staying), values])
    return x[np.arange(len(x)), values.argmax(axis=1)]


class Adversary:
    """What makes a formula's mean greatest over a set of laws. `valuing` gives the contract's valuation at any scalars.

    `prices` name the multipliers of the set's moments.
    """

    def __init__(self, laws: LawSet, form: LeastMean, valuing: Callable[[Mapping[str, float]], Valuation]) -> None:
        self.laws, self._form, self._valuing = laws, form, valuing
        self._own = valuing({})
        settled = [node for node in walk(form.term, into_summaries=False) if node.is_summary]
        self._term = substitute(form.term, {node: self._own.number(node) for node in settled}, into_summaries=False)
        self.prices = [scalar(f"price of moment {position}") for position in range(len(laws.moments))]
        self._costs = [price * moment.excess for price, moment in zip(self.prices, laws.moments, strict=True)]
        self._rates = [derivative(self._term, {t: 1.0}) for t in form.thresholds]
        self._names = [each.value for each in (*form.thresholds, *self.prices, _DISTANCE, _TOTAL)]

    def worst_case(self, floor: float = -np.inf) -> WorstCase:
        """The search ends early once the value is below `floor`. For a set with no law it falls without end."""
        with np.errstate(all="ignore"):
            start, units, least, size = self._scaling()
            if self._is_tilt_endless(size) or self._outgrows_limits(start, units):
                return WorstCase(np.inf)
            best, value, replies, shares = _least_by_cuts(self._reply, start, units, least, size, floor)
            if value == np.inf or self._escapes(best):
                return WorstCase(np.inf)
        mixed = [(reply, share) for reply, share in zip(replies, shares, strict=True) if share > 0]
        losses = np.concatenate([reply.losses for reply, _ in mixed])
        losses, chances = merged(losses, np.concatenate([share * reply.chances for reply, share in mixed]))
        if self.laws.order is None and not self.laws.reweighs:
            atom = np.cumsum(np.diff(losses, prepend=losses[0]) > _SAME_ATOM * (losses + self._own.loss.scale))
            losses, chances = (
                np.bincount(atom, chances * losses) / np.bincount(atom, chances),
                np.bincount(atom, chances),
            )
        law = Loss("the worst law", losses, chances / chances.sum(), basis=self._own.loss.basis)
        return WorstCase(value, law, dict(zip(self._names, best.tolist(), strict=True)), float(best[-2]))

    def moves(self, sources: Array, scalars: Mapping[str, float], price: float) -> Array:
        """Where each source goes, at these thresholds and prices of the moments, and this price of distance."""
        valuation, laws = self._valuing(scalars), self.laws
        ends = np.concatenate([self._own.loss.scale * _PIECE_ENDS, valuation.contract.breakpoints, [laws.low]])
        ends = np.unique(np.clip(np.append(ends, laws.high if laws.high < np.inf else []), laws.low, laws.high))
        with np.errstate(all="ignore"):
            for switch in switches(self._term, *self._costs):
                ends = np.union1d(ends, roots(switch, valuation.at, ends))
            ends = np.resize(ends, max(len(ends), 2))
            dearer = price * (1 + _LEAST_GAIN)
            return best_moves(lambda x: self._gain(valuation.at(x)) + 0 * x, ends, sources, dearer, laws.order or 1.0)

    @cached_property
    def _sources(self) -> tuple[Array, Array]:
        """The losses from which probability is moved. Where only moments are given, any one will do."""
        loss = self._own.loss
        if self.laws.order is None:
            return np.zeros(1), np.ones(1)
        nodes = loss.nodes(NO_POINTS if loss.density is None else loss.exceeded_with(_SOURCE_CHANCES))
        return nodes.x[nodes.weights > 0], nodes.weights[nodes.weights > 0]

    def _gain(self, point: Point) -> Array:
        """h less the prices of the moments. Where a moment overflows, no probability can go."""
        h, costs = point(self._term), [point(each) for each in self._costs]
        return np.where(np.isfinite(h), h - _LEAST_GAIN * np.abs(h), h) - sum(
            c + _LEAST_GAIN * np.abs(c) for c in costs
        )

    def _scaling(self) -> tuple[Array, Array, Array, float]:
        """For the thresholds and the prices: a start, a usual size and a least value. Then the usual size of h."""
        own, laws, scale = self._own, self.laws, self._own.loss.scale
        terms = [summary_of(summary).x for summary in self._form.thresholds.values()]
        starts = [own.quantile(term, 0.9) for term in terms]
        valuation = self._valuing(dict(zip(self._names, starts, strict=False)))

        def usual(term: Expr) -> float:
            """Its mean size, with the far tail left out, so that it is finite."""
            nodes, values = valuation.values(term)
            is_near = nodes.x <= own.loss.quantile(0.999)
            return float(weighted(nodes.weights * is_near, np.abs(values)).sum())

        size = usual(self._term) or scale
        units = [max(usual(term), scale) for term in terms]
        units += [size / (usual(moment.excess) or 1.0) for moment in laws.moments]
        least = [-np.inf] * len(terms) + [-np.inf if moment.equal else 0.0 for moment in laws.moments]
        distance = size / np.sqrt(laws.entropy or 1.0)
        if laws.order is not None:
            distance = size / scale / laws.radius ** (laws.order - 1)
        start = np.array([*starts, *units[len(terms) :], distance, 0.0])
        return start, np.array([*units, distance, size]), np.array([*least, NOISE**1.5 * distance, -np.inf]), size

    def _reply(self, at: Array) -> _Reply:
        scalars, laws = dict(zip(self._names, at.tolist(), strict=True)), self.laws
        if laws.reweighs:
            point, chances, room = self._tilted(scalars)
        else:
            sources, chances = self._sources
            x = self.moves(sources, scalars, at[-2] if laws.order else 0.0)
            point = self._valuing(scalars).at(x)
            room = laws.radius**laws.order - chances @ np.abs(x - sources) ** laws.order if laws.order else 0.0

        def expected(term: Expr) -> float:
            return float(weighted(chances, point(term)).sum())

        rates, height = [expected(rate) for rate in self._rates], expected(self._term)
        if np.isnan(height):
            raise UndefinedError(
                f"'{point.culprit(self._term)}' is undefined at a loss that a law of the set can have."
            )
        gradient = np.array([*rates, *(-expected(each.excess) for each in laws.moments), room, 1 - chances.sum()])
        intercept = height - float(rates @ at[: len(rates)]) if height < np.inf else height
        return _Reply(point(LOSS), chances, intercept, np.where(np.abs(gradient) > NOISE**1.5, gradient, 0.0))

    def _tilted(self, scalars: Mapping[str, float]) -> tuple[Point, Array, float]:
        """The best likelihood ratio is exp((gain - c) / e), cut off at the band. With no entropy, e is 0."""
        laws, (least, most) = self.laws, self.laws.ratios
        lead = self._term - added(self._costs) - _TOTAL
        ends = [end for end in laws.ratios if 0 < end < np.inf]
        kinks = [pos(lead - (0.0 if laws.entropy is None else _DISTANCE * log(end))) for end in ends]
        nodes, point = self._valuing(scalars).spread(lead, laws.support, *kinks)
        is_possible = (nodes.weights > 0) & (point(laws.support) > 0)
        gains = np.where(is_possible, self._gain(point) - scalars[_TOTAL.value], -np.inf)
        if laws.entropy is None:
            return point, nodes.weights * is_possible * np.where(gains > 0, most, least), 0.0
        exponents = gains / scalars[_DISTANCE.value]
        if most == np.inf:
            exponents = np.nan_to_num(exponents, posinf=1 / NOISE**2, neginf=-np.inf)
        if not ends:
            exponents = exponents - exponents.max()
            exponents = exponents - special.logsumexp(exponents + np.log(nodes.weights))
        ratios = is_possible * np.clip(np.exp(exponents), least, np.minimum(most, 1 / nodes.weights))
        entropy = weighted(nodes.weights, special.xlogy(ratios, ratios) - ratios + 1).sum()
        return point, weighted(nodes.weights, ratios), laws.entropy - float(entropy)

    def _is_tilt_endless(self, size: float) -> bool:
        """Whether h has so heavy a tail that not even a very slight tilt leaves it a mean, and no moment can help."""
        laws = self.laws
        if laws.entropy is None or laws.moments or min(laws.ratios[1], laws.high) < np.inf:
            return False
        return self._valuing(dict.fromkeys(self._names, 0.0)).lacks_moment(self._term * (OPTIMAL_WITHIN / size))

    def _outgrows_limits(self, start: Array, units: Array) -> bool:
        """Whether probability gains by going ever further out, even where every limit that opposes it is very dear."""
        if self.laws.reweighs or self.laws.high < np.inf:
            return False
        point, dear = self._own.at(self._own.loss.scale * _REMOTE[-1:]), units / OPTIMAL_WITHIN
        signs = [np.sign(point(each.excess)).clip(-1.0 * each.equal, 1.0).item() for each in self.laws.moments]
        first = len(self._rates)
        return self._escapes(np.concatenate([start[:first], dear[first:] * [*signs, 1.0, 0.0]]))

    def _escapes(self, at: Array) -> bool:
        """Whether, at the best prices, ever more is gained at losses beyond all that were tried."""
        laws, valuation = self.laws, self._valuing(dict(zip(self._names, at.tolist(), strict=True)))
        if min(laws.high, laws.ratios[1]) < np.inf:
            return not np.isfinite(self._own.number(mean(LOSS))) and valuation.mean(pos(self._term)) == np.inf
        if laws.reweighs:
            costs = added([each + _LEAST_GAIN * abs(each) for each in self._costs])
            return valuation.lacks_moment((self._term - costs) / _DISTANCE)
        x = self._own.loss.scale * np.append(_PIECE_ENDS[-1], _REMOTE)
        gains = self._gain(valuation.at(x)) - (at[-2] * (1 + _LEAST_GAIN) * x**laws.order if laws.order else 0 * x)
        return bool(gains[1:].max() > gains[0] + OPTIMAL_WITHIN * abs(gains[0]))


def _least_by_cuts(
    reply_at: Callable[[Array], _Reply], start: Array, units: Array, least: Array, size: float, floor: float
) -> tuple[Array, float, list[_Reply], Array]:
    """Kelley's method in a box that grows: the best point, its value, and the replies with the share of each.

    The value is that of a point which was tried. The small LP only chooses the next point, and says when to stop.
    """
    replies: list[_Reply] = []
    best, value, at, reach, shares = start, np.inf, start, 1.0, np.ones(1)
    doubt = np.inf
    for _ in range(_MOST_CUTS):
        reply = reply_at(at)
        here = reply.intercept + reply.gradient @ at
        if not here < np.inf:
            if not replies:
                break
            at = (at + best) / 2
            continue
        replies.append(reply)
        shares = np.append(shares, 0.0)[: len(replies)]
        has_gained = here < value
        if has_gained:
            reach *= 4 if np.max(np.abs(at - best) / units) > 0.4 * reach else 1
            best, value = at, here
        yardstick = max(size, abs(value))
        gradients = np.array([each.gradient for each in replies])
        heights = np.array([each.intercept for each in replies]) + gradients @ best - value
        rows = np.column_stack([gradients * units / yardstick, -np.ones(len(replies))])
        norms = np.abs(rows).max(axis=1)
        used = np.append(gradients.any(axis=0), True)
        lowest = np.append(np.maximum((least - best) / units, -reach), -np.inf)
        box = np.column_stack([lowest, np.append(np.full(len(best), reach), np.inf)])
        # In thousandths, so that the LP's absolute tolerance lies well below the accuracy that is sought.
        step = optimize.linprog(
            np.eye(len(used))[-1],
            rows / norms[:, None],
            -1e3 * heights / yardstick / norms,
            bounds=1e3 * np.where(used[:, None], box, 0.0),
            options=_LP_OPTIONS,
        )
        if step.status == 0:
            shares, doubt = -step.ineqlin.marginals / norms, -step.fun / 1e3
        if step.status not in (0, 3) or value < floor or (step.status == 0 and doubt < 5 * NOISE):
            break
        if step.status == 3:
            # Only remote replies are known, and they say no more than which way to go.
            at = np.maximum(best - reach * units * np.sign(reply.gradient), least)
        else:
            # After a miss only half the step is taken, which keeps clear of the edge where remote replies begin.
            at = np.maximum(best + units * step.x[:-1] / 1e3 * (0.9 if has_gained else 0.5), least)
    if floor <= value < np.inf and doubt > GAP_SOUGHT:
        raise UndefinedError("A worst case could not be found to enough digits.")
    return best, float(value), replies, shares
