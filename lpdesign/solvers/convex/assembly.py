"""A convex problem written out on a mesh, and its solution read back."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from lpdesign.arrays import Array, weighted
from lpdesign.contracts.contract import Contract
from lpdesign.errors import SolverError, UndefinedError
from lpdesign.formulas.algebra import by_cover, summands
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.signs import is_never_negative
from lpdesign.formulas.valuation import Valuation
from lpdesign.solvers.backends.matrix_form import Affine, Cone, Held, MatrixForm
from lpdesign.solvers.backends.solving import optimum_of
from lpdesign.solvers.backends.user_constraints import hold_raw
from lpdesign.solvers.convex.graph import Event, Larger, Linear, LogMeanExp, Node, Norm, Scalar, Smooth, Trace, in_order
from lpdesign.solvers.convex.indicators import Tower, indicated
from lpdesign.solvers.convex.lowering import Lowering, NotConvexError
from lpdesign.solvers.convex.mesh import Mesh
from lpdesign.solvers.convex.variables import Layout
from lpdesign.solvers.statement.constraints import Row, Rules
from lpdesign.solvers.statement.intervals import Ranges
from lpdesign.solvers.statement.problem import Problem
from lpdesign.solvers.statement.rewriting import forms_of
from lpdesign.text import figure


class ConvexForm:
    """A problem's objective and rows as a graph. Raises NotConvexError if it has none."""

    def __init__(self, problem: Problem, rules: Rules, with_integers: bool = False) -> None:
        self.problem, self.rules, self._lower = problem, rules, Lowering(problem, rules, with_integers)
        if rules.choices:
            raise NotConvexError(rules.choices[0])
        self.relaxed: list[Row] = []
        # Room given to rows that can only just be met, well within the tolerance of the checks.
        self.allowances: dict[Row, float] = {}
        self.objective = self._lower.convex(problem.objective)
        self.rows = [self._convex_row(row) for row in rules.rows if not self._is_out_of_reach(row)]
        self.rows += self._lower.side_rows
        self.order = in_order(self.objective, *(node for _, node in self.rows))
        # A sum of squares is never negative, and a tangent at zero would show that only to rounding.
        self.least = 0.0 if is_never_negative(problem.objective) else -np.inf

    def _is_out_of_reach(self, row: Row) -> bool:
        """Whether it is a cap so far beyond any contract's need that it would only spoil the solver's scaling."""
        is_huge = summands(row.excess)[0] < -1e4 * self.problem.loss.scale
        return is_huge and not (row.equal or row.excess.per_loss) and self._lower.ranges.of(row.excess)[1] < 0

    def _convex_row(self, row: Row) -> tuple[Row, Node]:
        failures = []
        for form in forms_of(row, self._lower.ranges, self.rules.lookup):
            try:
                bend = self._lower(form.excess).bend
                if form.equal and bend:
                    # Only one side of a curved equality is convex; the check on the result shows if that was enough.
                    self.relaxed.append(row)
                    form = form.sides()[bend < 0]
                return form, self._lower.convex(form.excess)
            except NotConvexError as error:
                failures.append(error)
        raise failures[0]

    @cached_property
    def is_linear(self) -> bool:
        return not any(isinstance(node, Smooth | Norm | LogMeanExp) for node in self.order)

    @cached_property
    def has_kinks(self) -> bool:
        return any(isinstance(node, Larger) for node in self.order)

    @cached_property
    def is_quadratic(self) -> bool:
        """Whether the only curved terms are squares that enter the objective linearly."""
        bent = [node for node in self.order if isinstance(node, Smooth | Norm | LogMeanExp | Larger)]
        buried = in_order(*(node for _, node in self.rows), *(child for node in bent for child in node.children))
        curved = [node for node in bent if not isinstance(node, Larger)]
        return all(isinstance(node, Smooth) and node.power == 2 and node not in buried for node in curved)


@dataclass(frozen=True, eq=False)
class Step:
    """The solution of one matrix form. Multipliers that vary with the loss are per unit of probability in each cell."""

    mesh: Mesh
    contract: Contract
    scalars: dict[str, float]
    value: float
    bound: float
    kind: str
    is_local: bool
    tower: Contract | None
    multipliers: list[Any] = field(default_factory=list)
    switches: list[float] = field(default_factory=list)
    forces: list[float] = field(default_factory=list)  # each row's multiplier in the matrix form's own units
    shares: dict[Node, Any] = field(default_factory=dict)
    directions: dict[Node, Array] = field(default_factory=dict)
    pressure: list[tuple[Array, Array]] = field(default_factory=list)  # losses, and how limits push up on them
    prices: list[tuple[Expr, Expr, float]] = field(default_factory=list)

    def seeds(self, form: ConvexForm, x: Array, weights: Array) -> list[tuple[Node, Any]]:
        """The adjoints of the objective and the rows, at any nodes."""
        cells = self.mesh.group_of(x if any(node.per_loss for _, node in form.rows) else x[:1])
        rows = zip(form.rows, self.multipliers, strict=True)
        return [(form.objective, 1.0), *((n, weights * m[cells] if n.per_loss else m) for (_, n), m in rows)]


class Assembly:
    """The matrix form on one mesh: exact with cones, or `is_local`, a quadratic model around a contract.

    Given `tangents`, curved terms are instead bounded by their tangents at those contracts, as a MILP needs.
    """

    def __init__(
        self,
        form: ConvexForm,
        mesh: Mesh,
        around: Contract,
        last: Step | None,
        is_local: bool,
        tangents: Sequence[Contract] = (),
    ) -> None:
        self.form, self.mesh, self.is_local = form, mesh, is_local
        self.matrix_form = MatrixForm()
        self._around = around
        self.kinks: dict[Node, list[Held]] = {}
        self.norms: dict[Node, Cone] = {}
        if not form.is_linear:
            seeds = last.seeds(form, mesh.nodes.x, mesh.nodes.weights) if last else [(form.objective, 1.0)]
            self.trace = self._traced(around, last.scalars if last else {}).backward(form.order, seeds)
        self._tangents = [self._traced(contract, {}) for contract in tangents]
        self._unpaid, self._fine_unpaid = (
            Point({LOSS: each.x, COVER: np.float64(0), RETAINED: each.x}, form.rules.lookup)
            for each in (mesh.nodes, mesh.fine)
        )

    def _traced(self, contract: Contract, scalars: dict[str, float]) -> Trace:
        mesh, valuation = self.mesh, Valuation(self.mesh.loss, contract)
        coarse, fine = (Point(valuation.leaves(each.x), self.form.rules.lookup) for each in (mesh.nodes, mesh.fine))
        return Trace(mesh.nodes, coarse, mesh.fine, fine, scalars).forward(self.form.order)

    def _by_tangents(self, node: Node, inner: Affine) -> Affine:
        lines = []
        for trace in self._tangents:
            change = (inner - trace.values[node.children[0]]) * node.slopes(trace)[0]
            lines.append((change if node.per_loss or len(change) == 1 else change.total()) + trace.values[node])
        steepness = np.array([np.abs(line.factors).max(axis=1, initial=0.0) for line in lines[:8]])
        sizes = np.sort(np.nan_to_num(steepness, posinf=0.0), axis=0)[len(steepness) // 2]
        sizes = np.where(sizes > 1e-9 * sizes.max(), sizes, sizes.max() or 1.0)
        result = self.matrix_form.variables(sizes)
        for line in lines:
            self.matrix_form.hold(((line - result) * node.bend)[(line.norms < 1e9 * sizes) & np.isfinite(line.offset)])
        return result

    def fixed(self, expr: Expr) -> Array:
        """A formula at the nodes when nothing is paid."""
        return self._defined(expr, self._unpaid, self.mesh.nodes.x if expr.per_loss else np.ones(1))

    @staticmethod
    def _defined(expr: Expr, point: Point, x: Array, weights: Array | None = None) -> Array:
        values = point(expr) * np.ones_like(x) if weights is None else weighted(weights, point(expr))
        faulty = ~np.isfinite(values)
        if faulty.any():
            place = f" at a loss of {figure(x[faulty][0])}" if expr.per_loss else ""
            raise UndefinedError(f"'{point.culprit(expr, faulty)}' is undefined or infinite{place}.")
        return values

    def typical(self, values: Array) -> float:
        """The median of a node's values."""
        values = np.atleast_1d(values)
        order = np.argsort(values)
        reached = np.cumsum(self.mesh.nodes.weights[order]) if len(values) > 1 else np.ones(1)
        return float(values[order[np.searchsorted(reached, reached[-1] / 2)]])

    @property
    def weights(self) -> Array:
        """The probability of each node."""
        return self.mesh.nodes.weights

    def affine(self, expr: Expr) -> Affine:
        """A formula that is affine in the cover, at the nodes."""
        return self.cover * self.fixed(by_cover(expr)) + self.fixed(expr)

    def event(self, node: Event, term: Affine) -> Affine:
        """A probability or a quantile of the term, by integer variables."""
        ranges = Ranges(self.form.rules, self.form.problem.ranges, self.mesh.nodes)
        return indicated(node, term, self.matrix_form, self.mesh, ranges)

    def integral(self, node: Linear) -> Affine:
        """A linear summary, summed exactly on the fine nodes."""
        mesh = self.mesh
        expr, weights = node.expr, node.weights(mesh.fine)
        unpaid, rate = (self._defined(part, self._fine_unpaid, mesh.fine.x, weights) for part in (expr, by_cover(expr)))
        positions = mesh.fine_positions
        left, right = mesh.totals(rate * (1 - positions)), mesh.totals(rate * positions)
        return self.matrix_form.total(self.layout.left * left + self.layout.right * right) + float(unpaid.sum())

    def curve(self, step: Affine, curvature: Array) -> None:
        """Add half the curvature times the square of the step to the objective."""
        curvature = np.abs(curvature) * np.ones(len(step))
        if not np.isfinite(curvature).all():
            raise SolverError("The objective is too steep for a quadratic model.")
        if curvature.any():
            self.matrix_form.squares.append(step * np.sqrt(curvature))

    def solve(self, jumps: Array | None = None, seconds: float = np.inf, barred: Sequence[Array] = ()) -> Step:
        """`jumps` marks the knots at which the contract may jump; `barred` are settings of the switches to avoid."""
        form, mesh, matrix_form = self.form, self.mesh, self.matrix_form
        jumps = np.ones(mesh.count - 1, bool) if jumps is None else jumps
        self.layout = Layout(matrix_form, mesh, form.rules, jumps, boxed=not self.is_local)
        self.cover = self.layout.at(mesh.nodes.x, mesh.cells)
        written: dict[Node, Affine] = {}
        with np.errstate(all="ignore"):
            for node in form.order:
                inner = [written[child] for child in node.children]
                is_cut = self._tangents and isinstance(node, Smooth | Norm | LogMeanExp)
                written[node] = self._by_tangents(node, inner[0]) if is_cut else node.write(self, *inner)
                if not (np.isfinite(written[node].factors).all() and np.isfinite(written[node].offset).all()):
                    raise SolverError("A term of the model overflows.")
        matrix_form.objective = written[form.objective]
        held = [matrix_form.hold(written[node] - form.allowances.get(row, 0.0), row.equal) for row, node in form.rows]
        if form.problem.raw:
            hold_raw(matrix_form, form.problem.raw, self.cover, mesh.nodes, self._around.split(mesh.nodes.x)[0])
        tower = Tower(self.layout, int(form.rules.most_layers)) if np.isfinite(form.rules.most_layers) else None
        for setting in barred:
            matrix_form.bar(setting)
        optimum = optimum_of(matrix_form, min(seconds, form.problem.watch.seconds_left))
        scalars = {
            node.name: float(np.clip(written[node].at(optimum.variables)[0], node.low, node.high))
            for node in form.order
            if isinstance(node, Scalar)
        }
        contract, layered = (
            self.layout.contract(optimum.variables),
            tower.contract(optimum.variables) if tower else None,
        )
        step = Step(mesh, contract, scalars, optimum.value, optimum.bound, optimum.kind, self.is_local, layered)
        step.switches.extend(np.round(optimum.variables[matrix_form.binaries]))
        step.forces.extend(float(np.abs(rows.duals * rows.norms).max() / optimum.unit) for rows in held)
        return self._with_duals(step, held)

    def _with_duals(self, step: Step, held: list[Held]) -> Step:
        mesh = self.mesh

        groups = mesh.group_of(mesh.nodes.x)

        def by_cell(duals: Array) -> Array:
            return np.bincount(groups, duals, mesh.count + 1)

        def per_mass(totals: Array) -> Array:
            mass = by_cell(mesh.nodes.weights)
            return np.divide(totals, mass, out=np.zeros(len(mass)), where=mass > 0)

        prices = self.layout.prices()
        for (row, node), rows in zip(self.form.rows, held, strict=True):
            duals = rows.duals if node.per_loss else rows.clear_duals
            duals = duals if row.equal else duals.clip(min=0)
            step.multipliers.append(per_mass(by_cell(duals)) if node.per_loss else float(duals[0]))
            prices.append((row.source, row.rate, float(rows.clear_duals.sum())))
        for node, sides in self.kinks.items():
            first, second = (by_cell(s.duals.clip(min=0)) if node.per_loss else s.duals.clip(min=0)[0] for s in sides)
            with np.errstate(invalid="ignore"):
                step.shares[node] = first / (first + second)
        for node, cone in self.norms.items():
            step.directions[node] = cone.direction / np.sqrt(np.maximum(mesh.nodes.weights, 1e-300))
        pressure = [(bound.x, -bound.sign * bound.held.duals.clip(min=0)) for bound in self.layout.limits]
        return replace(step, pressure=pressure, prices=prices)
