"""Non-convex problems that are linear in a few expectations: column generation, with a dual bound on the true loss."""

import time
from dataclasses import replace
from functools import cached_property

import numpy as np

from lpdesign.arrays import Array, weighted
from lpdesign.contracts.checks import MET_WITHIN
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.curves import looks_curved, through
from lpdesign.errors import InfeasibleError, SolverError
from lpdesign.formulas.algebra import derivative
from lpdesign.formulas.expression import Expr, build, substitute
from lpdesign.formulas.pointwise import Point
from lpdesign.losses.loss import NO_POINTS, Loss, Nodes
from lpdesign.solvers.convex.feasibility import scale_of
from lpdesign.solvers.convex.lowering import NotConvexError
from lpdesign.solvers.convex.mesh import AROUND, Mesh, added, first_knots
from lpdesign.solvers.recovery.simplifying import TIED, Recovery, simplest
from lpdesign.solvers.separable.expectations import integrand, is_linear, linear_form, summaries_in
from lpdesign.solvers.separable.master import Master, Mixture
from lpdesign.solvers.separable.pricing import INSET, Integrands, Menu
from lpdesign.solvers.separable.rounding import AtomSearch, averaged, spliced
from lpdesign.solvers.statement.constraints import Row, Rules
from lpdesign.solvers.statement.intervals import Ranges
from lpdesign.solvers.statement.problem import Candidate, Problem, Solution, less_quadrature
from lpdesign.solvers.statement.rewriting import bounds_on_summary
from lpdesign.text import figure

_MOST_ROUNDS = 14
_SMALL, _CURVED = 1e-9, 3e-7
_MOST_POINTS_SKETCHED = 700
_ATOM_SECONDS = 30.0


class SeparableMethod:
    def __init__(self, problem: Problem, rules: Rules) -> None:
        self.problem, self.rules, self.loss = problem, rules, problem.loss
        self.recovery, ranges = Recovery(problem, rules), Ranges(rules, {})
        if not is_linear(problem.objective):
            raise NotConvexError(problem.objective)
        self.rows: list[Row] = []
        for row in (row for row in rules.rows if not row.excess.per_loss):
            form = linear_form(row, ranges, rules)
            self.rows += map(self._in_whole_atoms, [form] if form else bounds_on_summary(row, ranges, rules.lookup))
        self.scales = np.array([scale_of(row, problem) for row in self.rows])
        terms = [integrand(row.excess) / scale for row, scale in zip(self.rows, self.scales, strict=True)]
        conditions = [*rules.choices, *(row.source for row in rules.rows if row.excess.per_loss)]
        self.integrands = Integrands([integrand(problem.objective), *terms], conditions, rules)
        self.equal = np.array([row.equal for row in self.rows], bool)
        self.spread = None if self.loss.density is None else Loss("", density=self.loss.density, density_weight=1.0)
        self.knots = NO_POINTS if self.spread is None else first_knots(self.spread, self._corners())
        self.candidates: list[Candidate] = []
        self.bound, self.method, self.proven = -np.inf, "", self.integrands.is_piecewise_linear

    def _corners(self) -> Array:
        a, b = np.array(self.recovery.landmarks.lines).T
        with np.errstate(all="ignore"):
            meetings = (a[:, None] - a) / (b - b[:, None])
        return np.concatenate([self.recovery.corners, meetings[np.isfinite(meetings)]])

    @cached_property
    def _unit(self) -> float:
        """The probability of which every atom's is a whole multiple, or 0."""
        chances, count = self.loss.probabilities, self.loss.reading and self.loss.reading.count
        units = [] if self.loss.density else [float(chances.min()), 1 / (count or 1), 1e-2, 1e-3, 1e-4]
        return next(
            (unit for unit in units if unit > 1e-8 and np.allclose(chances / unit, np.round(chances / unit), 1e-11, 0)),
            0.0,
        )

    def _steps_of(self, expr: Expr) -> tuple[float, float]:
        """If the formula is a constant plus a multiple of one probability: the constant, and its least step."""
        summaries = summaries_in(expr)
        if len(summaries) != 1 or summaries[0].op != "prob":
            return 0.0, 0.0
        point = Point({}, self.rules.lookup)
        return float(point(substitute(expr, {summaries[0]: 0.0}))), abs(
            float(point(derivative(expr, {summaries[0]: 1.0})))
        ) * self._unit

    def _in_whole_atoms(self, row: Row) -> Row:
        constant, step = self._steps_of(row.excess)
        return (
            row
            if row.equal or not step
            else replace(row, excess=row.excess + (step * np.ceil(constant / step - 1e-9) - constant))
        )

    def in_whole_steps(self, bound: float) -> float:
        """A bound on a count of equally likely amounts, rounded up."""
        constant, step = self._steps_of(self.problem.objective)
        return constant + step * np.ceil((bound - constant) / step - 1e-6) if step and np.isfinite(bound) else bound

    def _raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, self.in_whole_steps(bound))

    def _sites(self) -> tuple[Menu, Array, Array]:
        """The menu on every atom and on a few nodes for each cell, their probabilities, and which are atoms."""
        x, weights = self.loss.values, self.loss.probabilities
        is_atom = np.ones(len(x), bool)
        if self.spread is not None:
            self.mesh = Mesh(self.spread, self.knots)
            nodes = self.mesh.nodes
            order = np.argsort(np.concatenate([nodes.x, x]), kind="stable")
            pairs = (
                (nodes.x, x),
                (nodes.weights * self.loss.density_weight, weights),
                (np.zeros(len(nodes.x), bool), is_atom),
            )
            x, weights, is_atom = (np.concatenate(pair)[order] for pair in pairs)
        menu = Menu(self.integrands, x)
        if not menu.is_open.all():
            raise InfeasibleError
        return menu, weights, is_atom & (x > 0)

    def estimate(self, precision: float = 2e-5) -> tuple[float, float]:
        """Roughly, and fast: the least breach of the rows, and the objective."""
        if self.spread is not None:
            mesh = Mesh(self.spread, self.knots)
            heavy = np.flatnonzero(mesh.mass > 1e-4)
            self.knots = added(self.spread, self.knots, mesh.split(heavy, np.full(len(heavy), 2)))
        menu, weights, _ = self._sites()
        mixture = Master(menu, weights, self.equal, self.problem.watch).solve(precision)
        return (mixture.breach, np.inf) if mixture.breach else (0.0, mixture.value)

    def bound_near(self, contract: Contract) -> float:
        """A bound that is tight if the optimum's breakpoints are near this contract's. Nothing is extracted."""
        if self.spread is not None:
            steps = 1 + np.concatenate([[0.0], *(sign * np.geomspace(2e-5, 0.05, 12) for sign in (-1, 1))])
            self.knots = added(self.spread, self.knots, np.outer(contract.breakpoints[:12], steps).ravel())
        menu, weights, _ = self._sites()
        mixture = Master(menu, weights, self.equal, self.problem.watch).solve(1e-9)
        self._raise_bound(np.inf if mixture.breach else self._certify(mixture, None)[0])
        return self.bound

    def run(self, is_draft: bool = False) -> Solution:
        """A draft stops at the first admissible contract that is near the optimum."""
        seeds: list[Array] = []
        gaps: list[float] = []
        for _ in range(_MOST_ROUNDS):
            menu, weights, is_atom = self._sites()
            try:
                mixture = Master(menu, weights, self.equal, self.problem.watch).solve(1e-10, seeds)
            except SolverError:
                if not self.candidates:
                    raise
                break
            if mixture.breach:
                self._confirm_infeasible(mixture)
                continue
            seeds = [
                mixture.multipliers * (1 + step)
                for step in (
                    0,
                    *(
                        sign * size * row
                        for sign in (-1, 1)
                        for size in (1e-2, 1e-4)
                        for row in np.eye(len(self.rows) + 1)[1:]
                    ),
                )
            ]
            paid, torn = spliced(menu, weights, mixture)
            shape = self._extract(menu.x, paid, weights, mixture)
            bound, local = self._certify(mixture, shape)
            bound = less_quadrature(bound, bound + float(local.sum()), self.loss)
            self._raise_bound(bound)
            if np.any(torn & is_atom) or (self.spread is None and self._gap() > _SMALL):
                shape = self._settle_atoms(menu, weights, is_atom, mixture, bound) or shape
            gaps.append(self._gap())
            self.problem.watch.report(f"column generation on {len(menu.x):,} losses, gap {gaps[-1]:.0e}")
            is_stuck = len(gaps) > 4 and gaps[-1] > 0.5 * gaps[-4] and gaps[-1] < np.inf
            if (
                self.spread is None
                or is_stuck
                or (is_draft and gaps[-1] < 3e-3)
                or self.problem.watch.is_over
                or self.loss.density_weight < 1e-8
            ):
                break
            if (gaps[-1] <= (_CURVED if shape.contract.tolerance else _SMALL) and len(gaps) > 1) or gaps[-1] <= 1e-13:
                break
            self._refine(shape, local, menu.x[torn])
        self.candidates += (
            [] if is_draft else self.recovery.improved(self.candidates, self.bound + 1e-10 * abs(self.bound))
        )
        return self._solution(mixture, len(menu.x))

    def _gap(self) -> float:
        best = simplest(self.candidates)
        return np.inf if best is None else self.problem.relative(best.objective - self.bound, best)

    def _confirm_infeasible(self, mixture: Mixture) -> None:
        """Raise if the multipliers that show the rows cannot be met on the cells show it on the true loss too."""
        least = self._certify(mixture, None)[0]
        if least > (0.0 if self.spread is None else MET_WITHIN):
            raise InfeasibleError(breach=mixture.breach)
        if self.spread is None or self.problem.watch.is_over:
            raise SolverError("No contract was found that meets the constraints, though none was ruled out.")
        moves = np.abs(np.diff(mixture.payments, axis=1)).max(axis=0) > 2 * np.diff(self._sites()[0].x)
        cells = np.union1d(
            self.mesh.cell_of(self._sites()[0].x[1:][moves]), self.mesh.filled if len(self.knots) < 200 else []
        ).astype(int)
        self.knots = added(self.spread, self.knots, self.mesh.split(cells, np.full(len(cells), 3)))

    def _certify(self, mixture: Mixture, shape: Candidate | None) -> tuple[float, Array]:
        """The least value of the Lagrangian on the true loss, and how far the contract is above it in each cell."""
        breaks = shape.contract.breakpoints if shape else NO_POINTS
        near = np.outer(breaks if len(breaks) <= 30 else NO_POINTS, AROUND[::2]).ravel()
        nodes = self.loss.nodes(np.concatenate([self.knots, breaks, near]))
        nodes = Nodes(nodes.x[nodes.weights > 0], nodes.weights[nodes.weights > 0], nodes.far_edges)
        least = Menu(self.integrands, nodes.x, care=2 if len(nodes.x) < 20_000 else 1).best(mixture.multipliers)[1]
        own = (
            least
            if shape is None
            else self.integrands.costs(nodes.x, shape.contract.split(nodes.x)[0], mixture.multipliers)
        )
        least = np.minimum(least, own)
        with np.errstate(invalid="ignore"):
            above = np.nan_to_num(weighted(nodes.weights, own - least), posinf=1e100)
        return nodes.mean(least), NO_POINTS if self.spread is None else np.bincount(
            self.mesh.cell_of(nodes.x), above, self.mesh.count
        )

    def _extract(self, x: Array, paid: Array, weights: Array, mixture: Mixture) -> Candidate:
        recovery = self.recovery
        recovery.follow_open_ends(x, paid, weights, INSET * self.loss.scale)
        size = abs(mixture.value) or 1e-300
        binding = [
            row for row, force in zip(self.rows, mixture.multipliers[1:], strict=True) if abs(force) > 1e-7 * size
        ]
        binding = binding if self.loss.density_weight > 1e-8 else []
        exact = through(x, paid, weights, recovery.landmarks, self.loss)
        shown = np.arange(len(x))
        if len(x) > _MOST_POINTS_SKETCHED:
            near = np.add.outer(
                np.searchsorted(x, exact.breakpoints[: 100 * (len(exact) <= 100)]), np.arange(-2, 3)
            ).ravel()
            spaced = np.concatenate([np.linspace(0, len(x) - 1, 150), len(x) - np.geomspace(1, len(x), 60)])
            shown = np.unique(np.concatenate([near, spaced]).astype(int).clip(0, len(x) - 1))
        tried: list[Candidate] = []
        for sketch in recovery.sketches(x[shown], paid[shown], np.maximum(np.add.reduceat(weights, shown), 1e-300)):
            if looks_curved(sketch, recovery.landmarks, self.loss):
                break
            tried.append(recovery.repaired(sketch, {}, binding))
            # The cells' own error is unknown but small, so a contract about as good as theirs may be the optimum.
            slack = 0.01 * TIED if self.spread is None or self.candidates else 1e-5
            if tried[-1].is_admissible and tried[-1].objective <= max(mixture.value, self.bound) + slack * size:
                break
        else:
            sketch = exact
        shape = simplest(tried)
        if shape is None or shape.objective > max(mixture.value, self.bound) + 1e-7 * size:
            if self.spread is None or looks_curved(sketch, recovery.landmarks, self.loss) or shape is None:
                tried.append(recovery.repaired(exact, {}, binding))
            elif len(shape.contract) <= 12:
                tried.append(recovery.polish(shape)[0])
        self.candidates += tried
        return simplest(tried) or min(tried, key=lambda each: each.breach)

    def _refine(self, shape: Candidate, local: Array, torn: Array) -> None:
        assert self.spread is not None
        mesh, contract = self.mesh, shape.contract
        order = np.argsort(-local)
        cells = order[
            : min(np.searchsorted(np.cumsum(local[order]), 0.95 * local.sum()) + 1, 400 if contract.tolerance else 6)
        ]
        cells = np.union1d(cells, mesh.cell_of(torn[:10]))
        points = contract.breakpoints[contract.jumps[1:] != 0] if contract.tolerance else contract.breakpoints
        pieces = np.full(len(cells), 2 if contract.tolerance else 4)
        self.knots = added(
            self.spread, self.knots, np.concatenate([mesh.split(cells, pieces), mesh.around(points, 1e-7)])
        )

    def _settle_atoms(
        self, menu: Menu, weights: Array, is_atom: Array, relaxed: Mixture, true_bound: float
    ) -> Candidate | None:
        """Close the gap that dividing an atom leaves. Bounds on the cells are carried over to the true loss."""
        for paid in (relaxed.payments.min(axis=0), relaxed.payments.max(axis=0)) if self._gap() > _SMALL else ():
            rounded, torn = spliced(menu, weights, relaxed)
            self._extract(menu.x, np.where(torn, paid, rounded), weights, relaxed)
        if self._gap() <= (1.0 if self.problem.is_relaxation else _SMALL):
            return simplest(self.candidates)
        search, offset = (
            AtomSearch(menu, weights, is_atom, self.equal, relaxed, self.problem.watch),
            true_bound - relaxed.bound,
        )
        self.method, deadline = ", and a MILP for the atoms", time.monotonic() + _ATOM_SECONDS
        self.proven, values = self.proven and self.spread is None, [np.inf]
        while (
            self._gap() > 1e-7
            and not self.problem.watch.is_over
            and (time.monotonic() < deadline or np.isfinite(self.problem.watch.deadline))
        ):
            found = search.step()
            self._raise_bound(min(found.bound, search.outside_bound) + min(offset, 0.0))
            if found.mixture:
                self._extract(menu.x, spliced(found.menu, weights, found.mixture)[0], weights, found.mixture)
                if np.any(averaged(found.menu, found.mixture)[1] & is_atom):
                    self._extract(menu.x, averaged(found.menu, found.mixture)[0], weights, found.mixture)
            self.problem.watch.report(f"MILP over the atoms, bound {figure(self.bound)}, gap {self._gap():.0e}")
            if search.branch(found):
                continue
            values.append(found.mixture.value if found.mixture else np.inf)
            is_repeat = values.count(values[-1]) > (2 if found.mixture else 30)
            if (found.bound >= min(values) - 1e-8 * abs(relaxed.value) or is_repeat) and not search.widen():
                break
        if self.bound == np.inf:
            raise InfeasibleError
        return simplest(self.candidates)

    def _limit_prices(self, mixture: Mixture) -> dict[Expr, float]:
        """How the Lagrangian's least value changes when a limit on the payments is moved a little."""
        nodes = self.loss.nodes(self.knots)
        x, weights, prices = nodes.x[nodes.weights > 1e-14], nodes.weights[nodes.weights > 1e-14], {}
        for source in {row.source for row in self.rules.limits if row.source.op in ("le", "lt", "ge", "gt")}:
            step = 1e-6 * self.loss.scale * (1 if source.op in ("le", "lt") else -1)
            moved = build(source.op, source.args[0], source.args[1] + step)
            eased = Rules(
                replace(
                    self.problem, conditions=tuple(moved if part is source else part for part in self.problem.parts)
                )
            )
            before, after = (
                Menu(self.integrands, x, rules.corridor(x)).best(mixture.multipliers)[1]
                for rules in (self.rules, eased)
            )
            prices[source] = float(weights @ (after - before)) / step
        return prices

    def _solution(self, mixture: Mixture, sites: int) -> Solution:
        best = simplest(self.candidates)
        if best is None:
            raise SolverError("No contract was found that meets the constraints on the true loss.")
        bound = self.problem.checked(self.bound, best)
        duals = [
            (row.source, row.rate, dual)
            for row, dual in zip(self.rows, mixture.multipliers[1:] / self.scales, strict=True)
        ]
        is_smooth = self.loss.density_weight > 1e-8 or not self.integrands.tests
        prices = self.problem.prices(best, duals) | self._limit_prices(mixture) if is_smooth else {}
        kind = "a knapsack LP" if len(self.rows) == 1 and self.integrands.is_piecewise_linear else "an LP"
        return Solution(
            best, bound, f"{kind} by column generation on {sites:,} losses{self.method}", prices, self.proven
        )
