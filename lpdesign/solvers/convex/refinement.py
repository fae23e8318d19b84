"""The convex method: solve on a few cells, extract, certify, and add knots where the gap arises."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.curves import looks_curved, misses, sharpened, thinned, true_jumps, with_tolerance
from lpdesign.errors import InfeasibleError, SolverError
from lpdesign.formulas.expression import COVER, RETAINED, Expr
from lpdesign.formulas.words import mean
from lpdesign.losses.loss import NO_POINTS
from lpdesign.solvers.backends.solving import NoFeasiblePointError
from lpdesign.solvers.backends.user_constraints import raw_breach
from lpdesign.solvers.convex.assembly import Assembly, ConvexForm, Step
from lpdesign.solvers.convex.dual_bound import Certificate, certify
from lpdesign.solvers.convex.mesh import Mesh, added, first_knots
from lpdesign.solvers.recovery.simplifying import TIED, Recovery, complexity, simplest
from lpdesign.solvers.statement.constraints import Row, Rules
from lpdesign.solvers.statement.problem import Candidate, Solution, less_quadrature
from lpdesign.text import figure

_MOST_ROUNDS = 30
_MOST_CELLS = 6000
# Relative gaps. A breakpoint is off by about the root of the gap, so straight contracts aim far below 1e-6.
_EXACT, _SMALL, _CURVED, _ENOUGH = 1e-14, 1e-8, 2e-8, 5e-7
_SETTLED, _ROUNDED = 1e-7, 1e-10


@dataclass(frozen=True, eq=False)
class _Round:
    step: Step
    shape: Candidate  # what the step's payments come to, admissible or not
    certificate: Certificate
    is_curved: bool


class ConvexMethod:
    def __init__(self, form: ConvexForm, knots: Array = NO_POINTS) -> None:
        self.form, self.problem, self.loss = form, form.problem, form.problem.loss
        self.recovery = Recovery(form.problem, form.rules)
        # A limit's multiplier is blurred over the cells at its corners, so those are kept small.
        beside = np.outer(form.rules.corners[:20], [1 - 1e-4, 1 + 1e-4])
        # Constraints in cvxpy cannot be made exact by tightening, so contracts tie more loosely under them.
        self._tied = 1e-7 if self.problem.raw else TIED
        self.knots = added(self.loss, first_knots(self.loss, self.recovery.corners), np.append(knots, beside))
        self.rounds: list[_Round] = []
        self.candidates: list[Candidate] = []
        self.bound = form.least
        self.kinds: dict[str, None] = {}

    def run(self, until: Callable[[], bool] | None = None) -> Solution | None:
        """The best contract found, if any is admissible. With `until`, a rough answer will do once that holds."""
        gaps: list[float] = []
        for _ in range(_MOST_ROUNDS):
            if not self._advance(gaps):
                break
            best = simplest(self.candidates, self._tied)
            gaps.append(self._gap(best))
            if best:
                self.problem.watch.report(
                    f"{len(self.knots)} knots, objective {figure(best.objective)}, gap {gaps[-1]:.0e}"
                )
            if (until and until()) or self._is_done(gaps) or self.problem.watch.is_over or not self._refine(gaps):
                break
        self.candidates += [] if until or self.problem.raw else self.recovery.improved(self.candidates, self.bound)
        for spread in () if until or self.problem.is_trial else (RETAINED, COVER):
            self._break_tie(spread)
        best = simplest(self.candidates, self._tied)
        if best and len(best.contract) > 8 and best.contract.tolerance is None:
            # So many straight segments are an accident of ties, and a far simpler contract need tie less closely.
            best = simplest(self.candidates, max(self._tied, 0.1 * _SMALL))
        return None if best is None else self._solution(best)

    def _break_tie(self, spread: Expr) -> None:
        """Among the optima, find the one with the least mean square of a part of the loss, which tends to be simple."""
        best, form = simplest(self.candidates, self._tied), self.form
        is_strict = form.is_quadratic and not form.is_linear and not form.has_kinks
        if best is None or complexity(best.contract) <= 2 or is_strict or self.problem.watch.is_over:
            return
        last = self.rounds[-1].step
        as_good = self.problem.objective <= max(best.objective, last.value) + 1e-10 * best.size
        tied = replace(self.problem, objective=mean(spread**2), conditions=(*self.problem.conditions, as_good))
        try:
            form = ConvexForm(tied, Rules(tied))
            step = Assembly(form, last.mesh, best.contract, None, form.is_quadratic).solve()
        except (SolverError, InfeasibleError):
            return
        for sketch in self._sketches(step):
            if complexity(sketch) > complexity(best.contract) + 1:
                return
            if complexity(sketch) < complexity(best.contract) or spread is RETAINED:
                found = self.recovery.repaired(sketch, step.scalars, self.binding(last))
                is_near = self._tied < (found.objective - best.objective) / (best.size or 1.0) < 1e-4
                is_worth_polish = is_near and len(sketch) <= min(6, len(best.contract) - 1) and not self.problem.raw
                self.candidates.append(self.recovery.polish(found)[0] if is_worth_polish else found)
                if simplest(self.candidates, self._tied) is not best:
                    return

    def _sketches(self, step: Step) -> Iterator[Contract]:
        mesh = step.mesh
        weights = np.maximum(mesh.nodes.weights, mesh.mass[mesh.cells] / 10)
        return self.recovery.sketches(mesh.nodes.x, step.contract.split(mesh.nodes.x)[0], weights)

    def _gap(self, best: Candidate | None) -> float:
        if best is None:
            return np.inf
        gap = best.objective - self.bound
        if self.problem.raw:
            values = [each.step.bound for each in self.rounds[-2:]]
            gap = np.inf if len(values) < 2 else max(abs(best.objective - values[1]), abs(values[0] - values[1]))
        return self.problem.relative(gap, best)

    def _is_done(self, gaps: list[float]) -> bool:
        now, before = self.rounds[-1], self.rounds[-2:][0]
        if len(gaps) >= 3 and all(
            each.shape.objective == np.inf and each.shape.breach < np.inf for each in self.rounds
        ):
            return True
        if len(gaps) >= 6 and (
            _SMALL < 0.7 * gaps[-6] < gaps[-1] < np.inf or (len(gaps) >= 8 and not self._is_finite())
        ):
            return True
        if now.is_curved:
            rough = len(self.knots) < 1000 and len(self._rough_cells()) and len(gaps) < 8
            # An LP's tied vertices can look like a curve, and never grow smoother.
            rough = rough and not (self.form.is_linear and gaps[-1] <= _ROUNDED)
            return gaps[-1] <= (_CURVED if len(self.knots) < 600 else _ENOUGH) and not rough
        old, new, mesh = before.shape.contract.starts, now.shape.contract.starts, now.step.mesh
        # Nothing is left to refine once each breakpoint lies between two neighbouring amounts of a sample.
        is_pinned = self.loss.density is None and np.all(np.diff(mesh.starts)[mesh.cell_of(new[1:])] <= 1)
        if is_pinned and gaps[-1] <= _ROUNDED and len(self.loss.values) > 10 * len(self.knots):
            return True
        # Cells are probed just inside their ends, which leaves a gap that no knot would close.
        unplaced, size = now.shape.objective - self.bound, max(now.shape.size, self.problem.usual_size)
        if now.shape.is_admissible and now.certificate.gaps.sum() <= _EXACT * size and unplaced <= _ROUNDED * size:
            return True
        settled = now is not before and len(old) == len(new) and np.allclose(old, new, _SETTLED, 0)
        if settled and gaps[-1] > 1e-12 and self.form.has_kinks:
            # On a kink of the objective a breakpoint can rest on a knot until the next ones are close.
            widest = np.maximum(*(mesh.width[mesh.cell_of(new[1:] * side)] for side in (1 - 1e-9, 1 + 1e-9)))
            settled = self.loss.density is None or bool(
                np.all(widest <= (2e-6 if self.form.is_linear else 1e-3) * new[1:])
            )
        is_stuck = len(gaps) >= 6 and max(gaps[-6:]) <= _SMALL
        is_stuck |= len(self.knots) > 600 and len(gaps) >= 3 and 0.3 * gaps[-3] < gaps[-1] < np.inf
        is_stuck |= len(gaps) >= 3 and _SMALL < 0.2 * gaps[-3] < gaps[-1] <= _ENOUGH
        return gaps[-1] <= _EXACT or (gaps[-1] <= _SMALL and settled) or is_stuck

    def _is_finite(self) -> bool:
        return any(each.shape.objective < np.inf and each.shape.breach < np.inf for each in self.rounds)

    def _advance(self, gaps: list[float]) -> bool:
        """Solve on the present knots: by a quadratic model where that is exact or is making progress, else by cones."""
        last, mesh = self.rounds[-1] if self.rounds else None, Mesh(self.loss, self.knots)
        around = last.shape.contract if last else self.recovery.clipped(Contract.line(0.5))
        stalled = len(gaps) >= 3 and not gaps[-1] < 0.5 * gaps[-3] and gaps[-1] > _SMALL and last and last.step.is_local
        modes = [True] if self.form.is_quadratic else [False] if last is None else [not stalled, bool(stalled)]
        step = None
        for is_local in modes:
            try:
                step = self._solve(mesh, around, is_local)
                if is_local == modes[-1] or self._is_plausible(step):
                    break
            except NoFeasiblePointError:
                if not self.candidates and is_local == modes[-1]:
                    raise
            except SolverError:
                if last is None:
                    raise
        if step is None:
            return False
        self.kinds[step.kind] = None
        shape, is_curved = self._shape_of(step, around)
        wanted = shape.objective - _SMALL * 1e-3 * self.problem.yardstick(shape) if shape.is_admissible else step.value
        # The first mesh is seldom the last, so its bound is not worth more than one attempt.
        may_be_last = last or (self.loss.density is None and len(self.knots) >= len(self.loss.values))
        certificate = certify(
            self.form, step, shape.contract, self.recovery.corners, wanted if may_be_last else -np.inf
        )
        self.bound = max(self.bound, less_quadrature(certificate.bound, shape.objective, self.loss))
        self.rounds.append(_Round(step, shape, certificate, is_curved))
        return True

    def _is_plausible(self, step: Step) -> bool:
        """A quadratic model's value should lie near the best objective and the bound, or the model is a poor one."""
        best = simplest(self.candidates)
        return best is None or abs(step.value - best.objective) <= 5 * (best.objective - self.bound) + 1e-6 * best.size

    def _solve(self, mesh: Mesh, around: Contract, is_local: bool, jumps: Array | None = None) -> Step:
        last = self.rounds[-1].step if self.rounds else None
        return Assembly(self.form, mesh, around, last, is_local).solve(jumps)

    def binding(self, step: Step) -> list[Row]:
        """The rows whose multipliers are more than rounding."""
        pairs = zip(self.form.rows, step.forces, strict=True)
        return [row for (row, _), force in pairs if force > 1e-7]

    def _shape_of(self, step: Step, around: Contract) -> tuple[Candidate, bool]:
        mesh, recovery = step.mesh, self.recovery
        if self.problem.raw:
            recovery.extra_breach = lambda contract: raw_breach(self.problem.raw, contract, mesh.nodes)
        # The matrix form's value is what a contract should reach, unless its cells overstate it and the bound does not.
        is_overstated = len(self.rounds) > 1 and all(
            each.shape.objective < each.step.value - 1e-8 * each.shape.size for each in self.rounds[-2:]
        )
        target = self.bound if is_overstated and not self.problem.raw else step.value
        tried: list[Candidate] = []
        is_curved = True
        for sketch in self._sketches(step):
            if looks_curved(sketch, recovery.landmarks, self.loss):
                is_curved = True
                break
            tried.append(recovery.repaired(sketch, step.scalars, self.binding(step)))
            is_curved = not tried[-1].is_admissible and (self.form.rules.has_curved_limit or len(sketch) > 12)
            if (
                tried[-1].is_admissible
                and tried[-1].objective <= target + (self._tied if self.problem.raw else 0.01 * TIED) * tried[-1].size
            ):
                break
        shape = simplest(tried, self._tied)
        if is_curved or shape is None or shape.objective > target + 1e-7 * shape.size:
            curve = self._curve_of(step, around)
            is_curved = curve.contract.tolerance is not None
            if curve.is_admissible:
                tried.append(curve)
            better = shape is None or curve.objective < shape.objective - 10 * self._tied * shape.size
            is_usable = curve.objective < np.inf and curve.breach < 1e-3 and (is_curved or curve.is_admissible)
            if not (better and is_usable):
                is_curved, curve = (
                    False,
                    shape or min([*tried, curve], key=lambda each: (each.objective == np.inf, each.breach)),
                )
            shape = curve
        self.candidates += tried
        return shape, is_curved

    def _curve_of(self, step: Step, around: Contract) -> Candidate:
        """The payments themselves as a contract, joined up wherever they do not truly jump."""
        mesh, contract = step.mesh, step.contract
        jumps = true_jumps(contract) if mesh.count > 1 else NO_POINTS
        if np.any((contract.jumps[1:] != 0) & ~jumps.astype(bool)):
            with suppress(SolverError):
                contract = self._solve(mesh, around, step.is_local, jumps).contract
        mass = np.maximum(mesh.mass, np.append(0.0, mesh.mass[:-1]))
        allowed = np.minimum(1e-10 * self.loss.scale / np.sqrt(mass + 1e-300), 1e-2 * mesh.lower)
        if self.form.rules.has_curved_limit:
            allowed = np.minimum(allowed, 1e-8 * np.abs(contract.split(mesh.lower)[0]) + 1e-11 * mesh.lower)
        thin = self.recovery.within_rows(thinned(contract, allowed, self.recovery.landmarks), step.scalars)
        thin = with_tolerance(thin, contract, self.recovery.landmarks, self.loss)
        curve, sharp = self.recovery.judge(thin, step.scalars), sharpened(thin) if self.loss.density else thin
        return curve if sharp is thin else simplest([curve, self.recovery.judge(sharp, step.scalars)], _SMALL) or curve

    def _rough_cells(self) -> Array:
        """Cells in which a curve is missed by more than a reader of the contract would accept."""
        step = self.rounds[-1].step
        x = step.contract.starts[1:]
        allowed = 2e-4 * np.maximum(np.abs(step.contract.split(x)[0]), self.loss.scale)
        wide = np.diff(step.mesh.starts)[: len(x)] > 2
        return np.flatnonzero((misses(step.contract) > allowed) & wide & (step.mesh.mass[: len(x)] > 1e-9))

    def _refine(self, gaps: list[float]) -> bool:
        now = self.rounds[-1]
        mesh, local = now.step.mesh, now.certificate.gaps
        slow = len(gaps) >= 2 and not gaps[-1] < 0.1 * gaps[-2] and gaps[-1] > _SMALL
        order = np.argsort(-local)
        new = [now.certificate.wishes]
        if now.is_curved:
            target = _CURVED * self.problem.yardstick(now.shape) / mesh.count
            cells = order[: np.searchsorted(np.cumsum(local[order]), 0.99 * local.sum()) + 1]
            cells = np.union1d(cells[local[cells] > target], self._rough_cells())
            new.append(mesh.split(cells, np.clip((local[cells] / target) ** 0.25, 2, 4).astype(int)))
        elif gaps[-1] > _SMALL:
            cells = order[: min(np.searchsorted(np.cumsum(local[order]), 0.9 * local.sum()) + 1, 60 if slow else 2)]
            new.append(mesh.split(cells, np.full(len(cells), 4)))
        if (self.problem.raw and len(gaps) < 3) or (np.isinf(gaps[-1]) and len(gaps) in (3, 5)):
            new.append(mesh.split(mesh.filled, np.full(len(mesh.filled), 2)))
        contract = now.shape.contract
        points = contract.breakpoints[contract.jumps[1:] != 0] if now.is_curved else contract.breakpoints
        # On a kink a breakpoint sticks to a knot, and the multipliers are then off by the next cell's width.
        nearest = 1e-7 if slow and self.form.has_kinks else 1e-4
        if self.form.has_kinks and gaps[-1] > _SMALL:
            new.append(mesh.around(now.certificate.kinks, nearest))
        new.append(mesh.around(points, 1e-8 if self.form.is_linear or self.loss.density is None else nearest))
        knots = added(self.loss, self.knots, np.concatenate(new))
        grown, self.knots = len(knots) > len(self.knots), knots
        return len(knots) <= _MOST_CELLS and (grown or not self.form.is_quadratic)

    def _solution(self, best: Candidate) -> Solution:
        step = max(reversed(self.rounds), key=lambda each: each.certificate.bound + TIED * best.size).step
        step = (
            self.rounds[-1].step
            if self.problem.raw or self.rounds[-1].certificate.bound > self.bound - _SMALL * best.size
            else step
        )
        unheld = {row.source for row in self.form.rules.rows} - {row.source for row, _ in self.form.rows}
        prices = dict.fromkeys(unheld, 0.0) | self.problem.prices(best, step.prices)
        method = f"{' and '.join(self.kinds)} on {len(self.knots)} knots"
        if self.problem.raw:
            settled = self._gap(best) <= _ENOUGH
            return Solution(best, step.bound, method, prices, proven=False, on_grid=True, is_settled=settled)
        return Solution(best, self.problem.checked(self.bound, best), method, prices)
