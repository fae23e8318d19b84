"""A convex problem written out on a mesh, and its solution read back."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lpdesign.arrays import Array, Numbers, weighted
from lpdesign.contracts.contract import Contract
from lpdesign.errors import SolverError, UndefinedError
from lpdesign.formulas.algebra import by_cover
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr
from lpdesign.formulas.pointwise import Point
from lpdesign.formulas.valuation import Valuation
from lpdesign.solvers.backends.direct import quick_optimum
from lpdesign.solvers.backends.matrix_form import Affine, Cone, Held, MatrixForm
from lpdesign.solvers.backends.solving import Optimum, optimum_of
from lpdesign.solvers.backends.user_constraints import hold_raw
from lpdesign.solvers.core.rows import Row
from lpdesign.solvers.dcp.curved import CURVED
from lpdesign.solvers.dcp.graph import Event, Linear, Node, Scalar, Trace
from lpdesign.solvers.one_loss.convex.form import ConvexForm
from lpdesign.solvers.one_loss.convex.indicators import Tower, indicated
from lpdesign.solvers.one_loss.convex.mesh import Mesh
from lpdesign.solvers.one_loss.convex.variables import Layout
from lpdesign.solvers.one_loss.ranges import Ranges
from lpdesign.text import figure

# A row binds if its multiplier is above this in the matrix form's own units, the accuracy that a solver is held to.
_BINDS = 1e-7
# HiGHS cannot hold, in one row, factors that are further apart than this.
_WIDEST_RATIO = 1e9
# The first tangents are those at plain contracts, so they show a term's usual steepness.
_PLAIN_TANGENTS = 8


@dataclass(frozen=True, eq=False)
class Step:
    """The solution of one matrix form. Multipliers that vary with the loss are per unit of probability in each cell."""

    mesh: Mesh
    contract: Contract
    scalars: dict[str, float]
    value: float
    bound: float  # for this mesh alone
    kind: str
    is_local: bool
    tower: Contract | None  # the layers, if their number is limited
    switches: Array
    multipliers: list[Any]  # of the form's rows
    binding: list[Row]
    shares: dict[Node, Any]  # the subgradient of each larger-of-two, or NaN where the solver had no need of one
    directions: dict[Node, Array]  # the subgradient of each norm
    pressure: list[tuple[Array, Array]]  # losses, and how limits push up on them
    prices: list[tuple[Expr, Expr, float]]  # as `ContractProblem.prices` takes them

    def seeds(self, form: ConvexForm, x: Array, weights: Array) -> list[tuple[Node, Numbers]]:
        """The adjoints of the objective and the rows, at any nodes."""
        seeds: list[tuple[Node, Any]] = [(form.objective, 1.0)]
        for (_, node), multiplier in zip(form.rows, self.multipliers, strict=True):
            seeds.append((node, weights * multiplier[self.mesh.group_of(x)] if node.per_loss else multiplier))
        return seeds


class MeshAssembly:
    """The matrix form on one mesh: exact with cones, or `is_local`, a quadratic model around a contract.

    The model's curvature comes from the multipliers of the `last` step. Values `tangents`, curved terms are instead
    bounded by their tangents at those contracts, as a MILP needs. The graph's nodes write themselves through the
    public methods.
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
        self.kinks: dict[Node, list[Held]] = {}
        self.norms: dict[Node, Cone] = {}
        self._around, self._last = around, last
        self._tangents = [self._traced(contract, {}) for contract in tangents]
        self._unpaid, self._fine_unpaid = (
            Point({LOSS: each.x, COVER: np.float64(0), RETAINED: each.x}, form.rules.lookup)
            for each in (mesh.nodes, mesh.fine)
        )

    @cached_property
    def trace(self) -> Trace:
        """The graph at the contract around which it is written, with the last step's multipliers."""
        form, nodes, last = self.form, self.mesh.nodes, self._last
        if last is None:
            return self._traced(self._around, {}).backward(form.order, [(form.objective, 1.0)])
        return self._traced(self._around, last.scalars).backward(form.order, last.seeds(form, nodes.x, nodes.weights))

    def solve(self, jumps: Array | None = None, seconds: float = np.inf, barred: Sequence[Array] = ()) -> Step:
        """`jumps` marks the knots at which the contract may jump; `barred` are settings of the switches to avoid."""
        form, mesh, matrix_form = self.form, self.mesh, self.matrix_form
        jumps = np.ones(mesh.count - 1, bool) if jumps is None else jumps
        self.layout = Layout(matrix_form, mesh, form.rules, jumps, boxed=not self.is_local)
        self.cover = self.layout.at(mesh.nodes.x, mesh.cells)

        written = self._write_graph()
        matrix_form.objective = written[form.objective]
        held = [matrix_form.hold(written[node] - form.allowances.get(row, 0.0), row.equal) for row, node in form.rows]
        if form.problem.raw:
            hold_raw(matrix_form, form.problem.raw, self.cover, mesh.nodes, self._around.split(mesh.nodes.x)[0])
        tower = Tower(self.layout, int(form.rules.most_layers)) if np.isfinite(form.rules.most_layers) else None
        for setting in barred:
            matrix_form.bar(setting)

        solver = optimum_of if matrix_form.binaries else quick_optimum
        optimum = solver(matrix_form, min(seconds, form.problem.deadline.seconds_left))
        return self._step(optimum, written, held, tower)

    def _traced(self, contract: Contract, scalars: dict[str, float]) -> Trace:
        mesh, valuation = self.mesh, Valuation(self.mesh.loss, contract)
        coarse, fine = (Point(valuation.leaves(each.x), self.form.rules.lookup) for each in (mesh.nodes, mesh.fine))
        return Trace(mesh.nodes, coarse, mesh.fine, fine, scalars, lumped=mesh.lumped).forward(self.form.order)

    def _write_graph(self) -> dict[Node, Affine]:
        written: dict[Node, Affine] = {}
        with np.errstate(all="ignore"):
            for node in self.form.order:
                inner = [written[child] for child in node.children]
                if self._tangents and isinstance(node, CURVED):
                    written[node] = self._by_tangents(node, inner[0])
                else:
                    written[node] = node.write(self, *inner)
                if not (np.isfinite(written[node].factors).all() and np.isfinite(written[node].offset).all()):
                    raise SolverError("A term of the model overflows.")
        return written

    def _by_tangents(self, node: Node, inner: Affine) -> Affine:
        """New variables that lie above the tangents of a convex node, or below those of a concave one."""
        lines = []
        for trace in self._tangents:
            change = (inner - trace.values[node.children[0]]) * node.slopes(trace)[0]
            if not node.per_loss and len(change) > 1:
                change = change.total()
            lines.append(change + trace.values[node])
        steepness = np.array([np.abs(line.factors).max(axis=1, initial=0.0) for line in lines[:_PLAIN_TANGENTS]])
        sizes = np.sort(np.nan_to_num(steepness, posinf=0.0), axis=0)[len(steepness) // 2]
        sizes = np.where(sizes > sizes.max() / _WIDEST_RATIO, sizes, sizes.max() or 1.0)
        result = self.matrix_form.variables(sizes)
        for line in lines:
            is_usable = (line.norms < _WIDEST_RATIO * sizes) & np.isfinite(line.offset)
            self.matrix_form.hold(((line - result) * node.curvature)[is_usable])
        return result

    def fixed(self, expr: Expr) -> Array:
        """A formula at the nodes when nothing is paid."""
        return self._defined(expr, self._unpaid, self.mesh.nodes.x if expr.per_loss else np.ones(1))

    @staticmethod
    def _defined(expr: Expr, point: Point, x: Array, weights: Array | None = None) -> Array:
        """The formula's values, times any weights, which must all be finite."""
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

    def _step(self, optimum: Optimum, written: dict[Node, Affine], held: list[Held], tower: Tower | None) -> Step:
        """The optimum in the problem's own terms. `held` are the form's rows."""
        values, form = optimum.variables, self.form
        rows = [(row, node, each) for (row, node), each in zip(form.rows, held, strict=True)]
        chosen = [node for node in form.order if isinstance(node, Scalar)]
        roots = {norm: np.sqrt(np.maximum(norm.weights_in(self), np.finfo(float).tiny)) for norm in self.norms}
        prices = [(row.source, row.rate, float(each.clear_duals.sum())) for row, _, each in rows]
        return Step(
            mesh=self.mesh,
            contract=self.layout.contract(values),
            scalars={node.name: float(np.clip(written[node].at(values)[0], node.low, node.high)) for node in chosen},
            value=optimum.value,
            bound=optimum.bound,
            kind=optimum.kind,
            is_local=self.is_local,
            tower=tower.contract(values) if tower else None,
            switches=np.round(values[self.matrix_form.binaries]),
            multipliers=[self._multiplier(*each) for each in rows],
            binding=[row for row, _, each in rows if np.abs(each.duals * each.norms).max() > _BINDS * optimum.unit],
            shares={kink: self._share(kink, sides) for kink, sides in self.kinks.items()},
            directions={norm: cone.direction / roots[norm] for norm, cone in self.norms.items()},
            pressure=[(limit.x, -limit.sign * limit.held.duals.clip(min=0)) for limit in self.layout.limits],
            prices=self.layout.prices() + prices,
        )

    def _multiplier(self, row: Row, node: Node, held: Held) -> Array | float:
        least = -np.inf if row.equal else 0.0
        if not node.per_loss:
            return max(float(held.clear_duals[0]), least)
        totals, mass = self._by_group(held.duals.clip(min=least)), self._by_group(self.weights)
        return np.divide(totals, mass, out=np.zeros(len(mass)), where=mass > 0)

    def _share(self, kink: Node, sides: list[Held]) -> Numbers:
        """The part of a kink's multiplier that lies on its first side."""
        duals = [side.duals.clip(min=0) for side in sides]
        first, second = (self._by_group(each) if kink.per_loss else each[0] for each in duals)
        with np.errstate(invalid="ignore"):
            return first / (first + second)

    def _by_group(self, values: Array) -> Array:
        return np.bincount(self.mesh.group_of(self.mesh.nodes.x), values, self.mesh.count + 1)
