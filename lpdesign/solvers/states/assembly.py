"""A convex problem written out on its states, and the solution read back."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpdesign.arrays import Array, weighted
from lpdesign.contracts.contract import Contract
from lpdesign.errors import SolverError, UndefinedError, UnsupportedError
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.outcome import with_rounding
from lpdesign.solvers.backends.direct import quick_optimum
from lpdesign.solvers.backends.matrix_form import Affine, Cone, Held, MatrixForm
from lpdesign.solvers.core.rows import Row
from lpdesign.solvers.dcp.curved import LogMeanExp
from lpdesign.solvers.dcp.graph import Event, Linear, Node, Scalar, Trace
from lpdesign.solvers.states.discretisation import Discretisation, Focus
from lpdesign.solvers.states.duals import Response, WorstDual, exponential_mean
from lpdesign.solvers.states.form import StateForm, WorstMean
from lpdesign.solvers.states.problem import StateIntervals, by_payment, when_unpaid

# From so many rows on, the simplex method is the slower one.
_LARGE_LP = 4000
# With no time limit, a MILP stops after so many seconds with the gap that is left.
_MILP_SECONDS = 90.0
# An exponent is scaled as if it were no larger than this.
_LARGEST_EXPONENT = 30.0


@dataclass(frozen=True, eq=False)
class StateOptimum:
    """The optimum on some states. Each cover has its `payments` at the signals `x`, which matter by their `weights`."""

    x: Array
    chances: Array  # under the given law
    weights: Array
    payments: dict[Expr, Array]
    scalars: dict[str, float]
    value: float
    bound: float
    method: str
    duals: list[tuple[Row, float]]
    responses: dict[WorstMean, Response]


class StateAssembly:
    """The matrix form on one discretisation. The graph's nodes write themselves through the public methods."""

    def __init__(self, form: StateForm, focus: Focus) -> None:
        self._form, self._space, self._focus = form, form.space, focus
        self.grid = Discretisation(form, focus)
        self._states = self.grid.states
        self._unpaid = when_unpaid(form.space, self._states)
        self.matrix_form, self.is_local = MatrixForm(), form.is_quadratic
        self.kinks: dict[Node, list[Held]] = {}
        self.norms: dict[Node, Cone] = {}
        self._duals: dict[WorstMean, WorstDual] = {}

    def solve(self) -> StateOptimum:
        """The optimum with a free payment at each site."""
        form, matrix_form, sites = self._form, self.matrix_form, self.grid.sites
        self._paid = self._payments()
        written: dict[Node, Affine] = {}
        with np.errstate(all="ignore"):
            for node in form.order:
                written[node] = self._written(node, [written[child] for child in node.children])
                if not (np.isfinite(written[node].factors).all() and np.isfinite(written[node].offset).all()):
                    raise SolverError("A term of the model overflows.")
        matrix_form.objective = written[form.objective]
        held = [(row, matrix_form.hold(written[node], row.equal)) for row, node in form.rows]
        matrix_form.is_large = sum(len(each.rows) for each in matrix_form.inequalities) > _LARGE_LP

        seconds = form.problem.deadline.seconds_left
        optimum = quick_optimum(matrix_form, _MILP_SECONDS if matrix_form.binaries and seconds == np.inf else seconds)
        values = optimum.variables
        chosen = [node for node in form.order if isinstance(node, Scalar)]
        responses = {node: dual.response(values) for node, dual in self._duals.items()}
        weights = [sites.weights * (form.takes_means or not form.moving), *map(sites.weighed, form.weighs)]
        return StateOptimum(
            x=sites.x,
            chances=sites.weights,
            weights=np.max([*weights, *(each.chances for each in responses.values())], axis=0),
            payments={word: paid.at(values) for word, paid in self._paid.items()},
            scalars={node.name: float(np.clip(written[node].at(values)[0], node.low, node.high)) for node in chosen},
            value=optimum.value,
            bound=-np.inf if any(each.is_capped for each in self._duals.values()) else optimum.bound,
            method=f"{optimum.kind} on {len(self._states.x):,} states",
            duals=[] if matrix_form.binaries else [(row, float(each.clear_duals.sum())) for row, each in held],
            responses=responses,
        )

    def _payments(self) -> dict[Expr, Affine]:
        """Each cover's payment at each site, within the loss and the limits on its shape."""
        space, shapes, hold, sites = self._space, self._form.shapes, self.matrix_form.hold, self.grid.sites.x
        x = np.union1d(sites, 0.0)
        x = np.union1d(x, shapes.steps(x))
        paid = [self.matrix_form.variables(space.loss_scale + x * space.loss_per_signal) for _ in space.covers]
        widths, rises = np.diff(x), [each[1:] - each[:-1] for each in paid]
        for each in paid:
            hold(-each)
        if not space.index:
            hold(sum(paid[1:], paid[0]) - x)

        def rise_of(term: Expr) -> Affine:
            base, rates = shapes.linear(term, x[:-1] + widths / 2)
            return sum((rise * rate for rise, rate in zip(rises, rates, strict=True)), Affine.constant(base * widths))

        for limit in shapes.slopes:
            hold(rise_of(limit))
        for bend in shapes.bends:
            slopes = rise_of(bend) * (1 / widths)
            hold(slopes[:-1] - slopes[1:])
        return {word: each[np.searchsorted(x, sites)] for word, each in zip(space.covers, paid, strict=True)}

    def _written(self, node: Node, inner: list[Affine]) -> Affine:
        if isinstance(node, WorstMean):
            values = np.abs(self.trace.values[node.children[0]] * np.ones(len(self.weights)))
            size = self._median(np.minimum(values, inner[0].norms)) or self._space.loss_scale
            moves = self.grid.moves.get(node)
            self._duals[node] = WorstDual(self.matrix_form, node, inner[0], self._states, self._unpaid, size, moves)
            return self._duals[node].value
        if isinstance(node, LogMeanExp):
            weights = node.weights_in(self)
            level = self.matrix_form.variables(1.0) + self._median(self.trace.values[node.children[0]])
            exponents, one = (inner[0] - level).stretched(len(weights))[weights > 0], Affine.constant(1.0)
            return level - 1.0 + exponential_mean(self.matrix_form, exponents, one, weights[weights > 0], 1.0)[0]
        return node.write(self, *inner)

    @cached_property
    def trace(self) -> Trace:
        """The graph at the last covers, or at a half share. Only squares in the objective need its adjoints."""
        form, states = self._form, self._states
        half = Contract.line(self._space.loss_per_signal / 2)
        valuation = self._focus.valuation or form.problem.valuation(half, {})
        point = valuation.at_states(states.x, states.values)
        trace = Trace(states, point, states, point, valuation.scalars).forward(form.order)
        return trace.backward(form.order, [(form.objective, 1.0)])

    @property
    def weights(self) -> Array:
        """The probability of each state."""
        return self._states.weights

    def fixed(self, expr: Expr) -> Array:
        """A formula in each state when nothing is paid. A share of the loss need have no value where there is none."""
        values = np.atleast_1d(self._unpaid(expr)) * (np.ones(len(self.weights)) if expr.per_loss else 1.0)
        if expr.per_loss and "div" in expr.ops:
            values = np.where((self._states.x == 0) & np.isnan(values), 0.0, values)
        if not np.isfinite(values).all():
            raise UndefinedError(f"'{self._unpaid.culprit(expr, ~np.isfinite(values))}' is undefined or infinite.")
        return values

    def affine(self, expr: Expr) -> Affine:
        """A formula that is affine in the payments, in each state."""
        terms = (paid[self._states.site] * self.fixed(by_payment(expr, word)) for word, paid in self._paid.items())
        return sum(terms, Affine.constant(self.fixed(expr)))

    def integral(self, node: Linear) -> Affine:
        """The weighted mean of an affine formula."""
        return self.matrix_form.total(self.affine(node.expr) * node.weights(self._states))

    def event(self, node: Event, term: Affine) -> Affine:
        """The big-M form: a state may pass the threshold, by the most that it could, only if its switch is on."""
        form, weights = self.matrix_form, node.weights_in(self)
        low, high = StateIntervals(self._form.problem, self._states).pointwise(node.term)
        most = high - (0.0 if node.tail is None else low.min())
        if not np.isfinite(most).all():
            raise UnsupportedError(f"'{node.term}' has no upper limit, which a MILP needs. Use tvar in its place.")
        passes = form.switches(len(weights))
        chance = (passes * weights).total()
        if node.tail is None:
            form.hold(term - passes * most.clip(min=0))
            return chance
        threshold = form.variables(self._space.loss_scale)
        form.hold(-threshold + low.min())
        form.hold(term - threshold - passes * most)
        form.hold(chance - with_rounding(node.tail))
        return threshold

    def _median(self, values: Array) -> float:
        values = values * np.ones(len(self.weights))
        order = np.argsort(values)
        return float(values[order[np.searchsorted(np.cumsum(self.weights[order]), 0.5)]])

    def typical(self, values: Array) -> Array:
        """The values about which an exponential is scaled: its own in each state."""
        return np.clip(values, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)

    def curve(self, step: Affine, curvature: Array) -> None:
        """Add half the curvature times the square of the step to the objective."""
        self.matrix_form.squares.append(step * np.sqrt(weighted(np.abs(curvature), np.ones(len(step)))))
