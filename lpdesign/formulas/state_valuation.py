"""The value of a formula for given covers, on the true joint law and against the true worst case."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import optimize

from lpdesign.arrays import Array
from lpdesign.errors import UnsupportedError
from lpdesign.formulas.algebra import derivative, exponents_in, switches
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr, substitute, walk
from lpdesign.formulas.law_sets import LeastMean
from lpdesign.formulas.operations import OWN_VIEW, SHAPES
from lpdesign.formulas.outcome import Outcome, exceeded_with, with_rounding
from lpdesign.formulas.pointwise import Lookup, Point
from lpdesign.formulas.states import Outcomes, States, StateSpace, Values, sign_changes
from lpdesign.formulas.summaries import Distortion
from lpdesign.formulas.valuation import Payment, Valuation
from lpdesign.formulas.worst_case import Adversary, WorstCase
from lpdesign.losses.density import GAUSS_ORDER
from lpdesign.losses.loss import NO_POINTS, Loss, Nodes, merged
from lpdesign.losses.remote_tail import outgrows_tail, remote_losses
from lpdesign.losses.views import ViewedLoss, law_under
from lpdesign.tolerances import ROUNDING

# A kink blurs as the other density passes it, so the signal's panels are cut where it is at these chances of that.
_INNER_CHANCES = np.array([1 - 1e-9, 0.999, 0.9, 0.5, 0.1, 1e-3, 1e-7])
# States that are rarer than this share of a quantile's own tail do not move it.
_NO_MATTER = 1e-14


class StateValuation(Valuation):
    """Its `loss` is the law of the signal, and its `contract` the sum of the `covers`.

    A term of the signal alone is valued as on one loss. Any other is integrated over the states.
    """

    def __init__(
        self,
        space: StateSpace,
        contract: Payment | None = None,
        covers: Mapping[Expr, Payment] | None = None,
        scalars: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__(space.law, contract, scalars)
        self.space, self.covers = space, covers or {}
        self._worst_cases: dict[tuple[str, Expr], WorstCase] = {}

    def on(self, law: Loss) -> "StateValuation":
        """The same covers, with another law for the signal."""
        return StateValuation(replace(self.space, law=law), self.contract, self.covers, self.scalars)

    def under(self, view: str) -> Valuation:
        law = law_under(self.loss, view) if view not in self._views else None
        return self._views[view] if law is None else self._views.setdefault(view, self.on(law))

    def with_scalars(self, scalars: Mapping[str, float]) -> "StateValuation":
        """The same, with values for further scalars. The summaries that are known do not depend on those."""
        other = copy(self)
        other.scalars, other._roots, other._outcomes, other._placed = {**self.scalars, **scalars}, {}, {}, {}
        return other

    def adversary(self, view: str, formula: Expr) -> Adversary:
        """What seeks the worst case of the formula over the view's set of laws."""
        form = LeastMean.of(formula, view)
        own = self.on(law_under(self.loss, OWN_VIEW)) if isinstance(self.loss, ViewedLoss) else self
        return Adversary(self.space.sets[view], replace(form, term=self.space.averaged(form.term)), own.with_scalars)

    def worst_case(self, view: str, formula: Expr) -> WorstCase:
        """The worst case of the formula, with its law."""
        if (view, formula) not in self._worst_cases:
            self._worst_cases[view, formula] = self.adversary(view, formula).worst_case()
        return self._worst_cases[view, formula]

    def worst(self, view: str, formula: Expr) -> float:
        return self.worst_case(view, formula).value if view in self.space.sets else super().worst(view, formula)

    def for_check(self, condition: Expr) -> tuple[Valuation, Expr]:
        """A condition on one cover and the signal is one on a plain contract. Its summaries keep their values."""
        is_shape = not condition.ops.isdisjoint(SHAPES)
        if not (is_shape or condition.per_loss):
            return self, condition
        nodes = list(walk(condition, into_summaries=False))
        known = {node: self.number(node) for node in nodes if node.is_summary}
        condition = substitute(condition, known, into_summaries=False)
        words = {node for node in nodes if node.per_loss and not node.args}
        if not (is_shape or self.is_on_signal(condition)) or len(words - {LOSS, self.space.signal}) != 1:
            if is_shape:
                raise UnsupportedError(f"'{condition}' must speak of the shape of one cover only.")
            return self.on(self.space.reach), condition
        (word,) = words - {LOSS, self.space.signal}
        plain = {LOSS - word: RETAINED, word: COVER} if word in self.covers else {}
        contract = self.covers.get(word, self.contract)
        # What an index cover pays where the index is 0 is no jump.
        contract = getattr(contract, "above_base", contract) if is_shape else contract
        return Valuation(self.space.reach, contract, self.scalars), substitute(
            condition, plain | {self.space.signal: LOSS}
        )

    def is_on_signal(self, *terms: Expr) -> bool:
        own = {self.space.signal, COVER, *self.covers, *([] if self.space.index else [RETAINED])}
        return all(node in own for node in walk(*terms, into_summaries=False) if node.per_loss and not node.args)

    def leaves(self, x: Array) -> dict[Expr, Array]:
        paid = {word: cover.split(x)[0] for word, cover in self.covers.items()}
        return super().leaves(x) | paid | {self.space.signal: x}

    def at_states(self, x: Array, values: Values) -> Point:
        """The values of formulas at these signals and values of the other variables."""
        return state_point(self.space, self.leaves(x) | dict(values), self.lookup)

    def _rate_of(self, term: Expr) -> Expr:
        slopes = {word: Expr("contract_slope", value=str(word)) for word in self.covers}
        return super()._rate_of(term) + derivative(term, {**slopes, self.space.signal: 1.0 * bool(self.space.index)})

    def _with_slope(self, x: Array) -> Point:
        slopes = {Expr("contract_slope", value=str(word)): cover.slope_at(x) for word, cover in self.covers.items()}
        whole = super()._with_slope(x)
        return Point(self.leaves(x) | slopes, whole)

    def breaks(self, *terms: Expr) -> Array:
        """The signals at which a cover or a term has a kink, for some value of the other variables."""
        own = [each for each in switches(*terms) if each.per_loss]
        found = [super().breaks(*filter(self.is_on_signal, [*terms, *map(abs, own)]))]
        found += [cover.breakpoints for cover in self.covers.values()]
        kinks, table = [each for each in own if not self.is_on_signal(each)], self.space.independent
        if kinks and self.loss.density is not None:
            if self.space.inner is not None:
                word, law = self.space.inner
                z = np.concatenate([law.exceeded_with(_INNER_CHANCES), law.values, [law.bottom]])
                table = table.crossed(Outcomes({word: z}, np.ones(len(z))))

            def point(rows: Array, x: Array) -> Point:
                return self.at_states(x, {each: column[rows] for each, column in table.values.items()})

            found.append(sign_changes(kinks, point, len(table), self.loss.nodes(np.concatenate(found), 2).x)[2])
        return np.unique(np.concatenate(found))

    def states(self, *terms: Expr, order: int = GAUSS_ORDER, rarest: float = 0.0) -> tuple[States, Point]:
        """States that integrate the terms exactly, with so many nodes in each panel of the other density."""
        sites = self.loss.nodes(self.breaks(*terms))
        if rarest and self.space.tied is None:
            sites = Nodes(sites.x[sites.weights > rarest], sites.weights[sites.weights > rarest])
        kinks = [each for each in switches(*terms) if not self.is_on_signal(each)]
        states = self.space.with_inner(self.space.outer(sites), kinks, self.at_states, order, rarest)
        paid = {word: values[states.site] for word, values in self.leaves(sites.x).items()}
        return states, state_point(self.space, paid | dict(states.values), self.lookup)

    def spread(self, *terms: Expr) -> tuple[Nodes, Point]:
        return super().spread(*terms) if self.is_on_signal(*terms) else self.states(*terms)

    def mean(self, term: Expr) -> float:
        if self.is_on_signal(term):
            return super().mean(term)
        nodes, values = self.values(term)
        is_endless = np.isinf(values).any() and any(map(self.lacks_moment, exponents_in(term)))
        return float(values[np.isinf(values)][0]) if is_endless else nodes.mean(values)

    def lacks_moment(self, exponent: Expr) -> bool:
        if self.is_on_signal(exponent):
            return super().lacks_moment(exponent)
        space, table = self.space, self.space.independent
        densities = [(space.signal, self.loss), *([space.inner] if space.inner else [])]
        for word, law in densities:
            remote = remote_losses(law)
            others = {each: np.full(len(remote), other.quantile(0.999)) for each, other in densities} | {word: remote}
            for row in range(len(table) if len(remote) and space.tied is None else 0):
                point = self.at_states(others[space.signal], others | {k: v[row] for k, v in table.values.items()})
                if outgrows_tail(law, np.broadcast_to(point(exponent), remote.shape)):
                    return True
        return False

    def peaks(self, term: Expr, x: Array) -> Array:
        return super().peaks(term, x) if self.is_on_signal(term) else NO_POINTS

    def outcome(self, term: Expr) -> Outcome:
        """Where a term has other variables and a density, its law is that on the states, which suits a chart."""
        if self.is_on_signal(term):
            return super().outcome(term)
        return Outcome(self.law_of(term), lambda z: z, NO_POINTS)

    def law_of(self, term: Expr) -> Loss:
        """The term's law on the states, which is exact if they are finite."""
        states, point = self.states(term, order=2, rarest=_NO_MATTER)
        values, chances = merged(np.broadcast_to(point(term), states.x.shape), states.weights)
        return Loss(str(term), values, chances / chances.sum())

    def distorted_mean(self, term: Expr, distortion: Distortion) -> float:
        if not (self.is_on_signal(term) or self.space.is_finite):
            raise UnsupportedError(f"A distortion of '{term}' needs variables that take a few values. Use tvar.")
        return super().distorted_mean(term, distortion)

    def quantile(self, term: Expr, level: float) -> float:
        if self.is_on_signal(term):
            return super().quantile(term, level)
        if self.space.is_finite:
            nodes, values = self.values(term)
            return exceeded_with(values, nodes.weights, 1 - level)
        rough, excess = self.law_of(term), partial(self._excess_chance, term, 1 - level)
        guess = rough.quantile(level)
        step = ROUNDING**0.75 * (abs(guess) + self.space.loss_scale)
        # An atom is found at once. Otherwise a bracket is widened until it holds the quantile.
        low, high = guess - step, guess
        while excess(high) > 0:
            low, high, step = high, high + 1e6 * step, 8 * step
        if high == guess and excess(low) > 0:
            return guess
        while excess(low) <= 0:
            low, high, step = low - 1e6 * step, low, 8 * step
        return float(optimize.brentq(excess, low, high, xtol=ROUNDING * self.space.loss_scale, rtol=ROUNDING))

    def _excess_chance(self, term: Expr, tail: float, threshold: float) -> float:
        """P(term > threshold), less the tail. The event is sure or impossible on each panel, so one node will do."""
        states, point = self.states(term > threshold, order=1, rarest=_NO_MATTER * tail)
        return float((states.weights * point(term > threshold)).sum() - with_rounding(tail))


def state_point(space: StateSpace, known: dict[Expr, Array], lookup: Lookup) -> Point:
    """The values of formulas, given the variables and the payments. Under an index, the loss is not the signal."""
    if space.formula is not None:
        known[LOSS] = Point(dict(known))(space.formula)
    if space.index:
        known[RETAINED] = known[LOSS] - known[COVER]
    return Point(known, lookup)
