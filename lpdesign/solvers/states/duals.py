"""The greatest mean of h over a set of laws, written as the least value of its dual.

Each moment E_Q m <= 0 has a multiplier l, which leaves g = h - l m. Then, with P the given law:

- If Q moves the losses c of P by at most r in order k, the least of p r^k + E_P s, with s(c) >= g(x) - p |x - c|^k.
  Where only moments are given there is one c and no p. Fewer x than all give a lower bound.
- If a <= dQ/dP <= b, the least of c + E_P max(a (g - c), b (g - c)).
- If the relative entropy is at most r, the least of c + e (r - 1) + E_P e exp((g - c) / e).
"""

from dataclasses import dataclass, field

import numpy as np

from lpdesign.arrays import Array
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.states import States
from lpdesign.solvers.backends.matrix_form import Affine, Cone, Held, MatrixForm
from lpdesign.solvers.states.discretisation import Moves
from lpdesign.solvers.states.form import WorstMean

# The first losses may hold no law with the moments, which would leave the dual unbounded. So a multiplier is capped at
# so many times its usual size, and the best reply to it then adds the losses that are missing.
_DEAREST = 1e4


@dataclass(frozen=True, eq=False)
class Response:
    """An adversary's part in a solution: the `prices` of its moments and distance, its `chances` of each site, and
    the `moves` that it makes."""

    prices: tuple[Array, float]
    chances: Array
    moves: Moves = field(default_factory=lambda: (np.empty(0), np.empty(0)))


class WorstDual:
    """One worst case in a matrix form. `size` is the usual size of h, and `value` the dual's objective."""

    def __init__(
        self,
        form: MatrixForm,
        node: WorstMean,
        h: Affine,
        states: States,
        point: Point,
        size: float,
        moves: Array | None,
    ) -> None:
        self._form, self._laws, self._states, self._size, self._moves = form, node.laws, states, size, moves
        self._multipliers, self._price = [], Affine.constant(0.0)
        self._caps: list[Held] = []
        gain = h.stretched(len(states.x))
        for moment in node.laws.moments:
            excess = point(moment.excess) * np.ones(len(states.x))
            usual = float(np.median(np.abs(excess[states.weights > 1e-6]))) or 1.0
            multiplier = self._variables(size / usual, is_free=moment.equal)
            self._multipliers.append(multiplier)
            gain = gain - multiplier * excess
            if moves is not None:
                self._caps += [form.hold(multiplier * sign - _DEAREST * size / usual) for sign in (1.0, -1.0)]
        if moves is None:
            self._used = np.flatnonzero((states.weights > 0) & (point(node.laws.support) > 0))
            self.value = self._reweighing(gain[self._used], states.weights[self._used])
        else:
            # h is the same in all the states of a site, so the first of them serves.
            self._used = np.searchsorted(states.site, moves[1])
            self.value = self._moving(gain[self._used], *moves)

    def _variables(self, scales: Array | float, is_free: bool = False) -> Affine:
        variables = self._form.variables(scales)
        if not is_free:
            self._form.hold(-variables)
        return variables

    def _moving(self, gain: Affine, starts: Array, ends: Array) -> Affine:
        laws, sites, form = self._laws, self._states.sites, self._form
        sources, source = np.unique(starts, return_inverse=True)
        if laws.order is None:
            greatest = form.variables(self._size)
            self._held: Held = form.hold(gain - greatest)
            return greatest
        usual = float(sites.weights @ np.minimum(sites.x, sites.x[sources[-1]])) + laws.radius
        greatest = form.variables(self._size * (1 + sites.x[sources] / usual))
        self._price = self._variables(self._size / usual / laws.radius ** (laws.order - 1))
        distances = np.abs(sites.x[ends] - sites.x[starts]) ** laws.order
        self._held = form.hold(gain - self._price * distances - greatest[source])
        return form.total(greatest * sites.weights[sources]) + self._price * laws.radius**laws.order

    def _reweighing(self, gain: Affine, weights: Array) -> Affine:
        laws, form, (least, most) = self._laws, self._form, self._laws.ratios
        level, sizes = form.variables(self._size), np.maximum(gain.norms, self._size)
        above = self._variables(sizes) if most < np.inf else Affine.constant(0 * sizes)
        below = self._variables(sizes) if least > 0 or laws.entropy is None else Affine.constant(0 * sizes)
        value = level + form.total(above * (weights * (most if most < np.inf else 0.0)) - below * (weights * least))
        lead = gain - level - above + below
        if laws.entropy is None:
            self._held = form.hold(lead, equal=True)
            return value
        self._price = form.variables(self._size / np.sqrt(laws.entropy))
        mean, self._held = exponential_mean(form, lead, self._price, weights, self._size)
        return value + self._price * (laws.entropy - 1) + mean

    @property
    def is_capped(self) -> bool:
        """Whether a cap on a multiplier binds, after a solve. The optimum is then no bound."""
        return any(each.clear_duals.any() for each in self._caps)

    def response(self, variables: Array) -> Response:
        """What the adversary does at the optimum. The multipliers of the rows are its law."""
        states, duals = self._states, self._held.duals.clip(min=0)
        duals = duals / (duals.sum() or 1.0)
        prices = np.array([each.at(variables)[0] for each in self._multipliers]), max(self._price.at(variables)[0], 0.0)
        chances = np.bincount(states.site[self._used], duals, len(states.sites.x))
        if self._moves is None:
            return Response(prices, chances)
        starts, ends = self._moves
        is_made = duals * self._held.norms > 1e-6 * np.bincount(starts, duals * self._held.norms)[starts]
        return Response(prices, chances, (states.sites.x[starts[is_made]], states.sites.x[ends[is_made]]))


def exponential_mean(form: MatrixForm, z: Affine, e: Affine, weights: Array, size: float) -> tuple[Affine, Held]:
    """A bound on the sum of weights * e * exp(z / e), and the rows whose multipliers are the tilted weights.

    Part of each weight goes into the exponent, so that a cone stays in scale where a rare loss has a large one.
    """
    outside = np.sqrt(weights * weights.max())
    parts, exponents = form.variables(np.ones(len(weights))), form.variables(np.maximum(z.norms / size, 1.0))
    held = form.hold(z + e * np.log(weights / outside) - exponents * size)
    form.cones.append(Cone("exp", (parts, exponents, e.stretched(len(weights)) * (1 / size))))
    return form.total(parts * (outside * size)), held
