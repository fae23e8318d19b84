"""The convex method's loop: solve on a few cells, read off a contract, bound the optimum, and add knots."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.errors import SolverError
from lpdesign.formulas.expression import Expr
from lpdesign.losses.loss import NO_POINTS
from lpdesign.solvers.backends.solving import NoFeasiblePointError
from lpdesign.solvers.core.solution import Candidate, Solution
from lpdesign.solvers.one_loss.convex.assembly import MeshAssembly, Step
from lpdesign.solvers.one_loss.convex.dual_bound import Certificate, certify, proven
from lpdesign.solvers.one_loss.convex.form import ConvexForm
from lpdesign.solvers.one_loss.convex.marking import next_knots, roughness
from lpdesign.solvers.one_loss.convex.mesh import Mesh, added, first_knots
from lpdesign.solvers.one_loss.convex.reading import StepReader, StepReading
from lpdesign.solvers.one_loss.convex.stopping import (
    AIM,
    GOOD_ENOUGH,
    Progress,
    doubt_in_breakpoints,
    is_slow,
    should_stop,
)
from lpdesign.solvers.one_loss.diagnosis import explain_failure
from lpdesign.text import figure
from lpdesign.tolerances import OPTIMAL_WITHIN

_MOST_MESHES = 30
_MOST_KNOTS = 6000
# A limit's multiplier is blurred over the cells at its corners, so the first few corners get knots this near.
_BESIDE_CORNER, _MOST_CORNERS = 1e-4, 20
# The search for a better certificate ends at this relative gap.
_CERTIFIED = 1e-11
# A quadratic model whose value is further from the best objective than so many gaps is a poor one.
_PLAUSIBLE_GAPS = 5


@dataclass(frozen=True, eq=False)
class Round:
    """One mesh's solution, the contract that it comes to (admissible or not), and the bound found around that."""

    step: Step
    reading: StepReading
    certificate: Certificate

    @property
    def shape(self) -> Candidate[Contract]:
        """The contract, with its objective and its breach."""
        return self.reading.shape


class ConvexMethod:
    """One solve of a convex problem, which starts from the usual knots and these."""

    def __init__(self, form: ConvexForm, knots: Array = NO_POINTS) -> None:
        self.form, self.problem, self.loss = form, form.problem, form.problem.loss
        self._reader = StepReader(form)
        self._corners = self._reader.recovery.corners
        beside = np.outer(form.rules.corners[:_MOST_CORNERS], [1 - _BESIDE_CORNER, 1 + _BESIDE_CORNER])
        self.knots = added(self.loss, first_knots(self.loss, self._corners), np.append(knots, beside))
        self.rounds: list[Round] = []
        self._history: list[Progress] = []

    @property
    def candidates(self) -> list[Candidate[Contract]]:
        """Every contract that has been judged."""
        return self._reader.candidates

    @property
    def bound(self) -> float:
        """The best bound of any round. Once `run` has returned, it allows for the error of quadrature."""
        return max([self.form.least, *(each.certificate.bound for each in self.rounds)])

    def run(self, until: Callable[[], bool] | None = None) -> Solution[Contract] | None:
        """The best contract found, if any is admissible. With `until`, a rough answer will do once that holds."""
        for _ in range(_MOST_MESHES):
            step = self._next_step()
            if step is None:
                break
            self.rounds.append(self._round_of(step))
            self._report()
            if len(self.rounds) == 1 and self._is_all_infinite():
                explain_failure(self.problem, self.form.rules)  # no mesh can help a term that is never finite
            if self._is_done(until):
                # The bound may owe something to quadrature, so the rule must hold for the proven one too.
                self._prove_bound()
                if self._is_done(until):
                    break
            self._history.append(self._progress())
            if not self._refine():
                break
        self._prove_bound()
        best = self._reader.best if until else self._reader.finished(self.rounds[-1].step, self.bound)
        return None if best is None else self._solution(best)

    def _is_all_infinite(self) -> bool:
        return all(each.objective == np.inf for each in (*self.candidates, self.rounds[-1].shape))

    def _is_done(self, until: Callable[[], bool] | None) -> bool:
        is_enough = until is not None and until()
        return is_enough or self.problem.deadline.is_over or should_stop([*self._history, self._progress()])

    def _report(self) -> None:
        if best := self._reader.best:
            gap = self._gap(best)
            self.problem.deadline.report(f"{len(self.knots)} knots, objective {figure(best.objective)}, gap {gap:.0e}")

    def _progress(self) -> Progress:
        now, best = self.rounds[-1], self._reader.best
        gap = np.inf if best is None else self._gap(best)
        if now.reading.is_curved:
            return Progress(gap, roughness(now.step).max(initial=0.0), len(self.knots))
        # On a kink of the formulas a breakpoint can stick to a knot, so its being at rest shows nothing.
        can_stick = self.form.has_kinks and self.loss.density is not None
        before = None if can_stick or len(self.rounds) == 1 else self.rounds[-2].shape.design.breakpoints
        return Progress(gap, doubt_in_breakpoints(gap, now.shape.design.breakpoints, before), len(self.knots))

    def _gap(self, best: Candidate[Contract]) -> float:
        """The relative gap. Under constraints in cvxpy it is to the mesh's own bound, which must also be at rest."""
        if not self.problem.raw:
            return self.problem.relative(best.objective - self.bound, best)
        step = self.rounds[-1].step
        gap = abs(best.objective - step.bound)
        if step.mesh.is_complete or gap == np.inf:
            return self.problem.relative(gap, best)
        before = self.rounds[-2].step.bound if len(self.rounds) > 1 else -np.inf
        return self.problem.relative(max(gap, abs(step.bound - before)), best)

    def _next_step(self) -> Step | None:
        """The solution on the present knots, or None if the solvers fail and the earlier rounds have to do."""
        mesh, models = Mesh(self.loss, self.knots), self._models()
        step = None
        for is_local in models:
            try:
                step = self._solve(mesh, is_local)
            except SolverError as error:
                has_no_contract = isinstance(error, NoFeasiblePointError) and not self.candidates
                if not self.rounds or (has_no_contract and is_local == models[-1]):
                    raise
                continue
            if self._is_plausible(step):
                break
        return step

    def _models(self) -> list[bool]:
        """How to state curved terms, in order of preference: True for a quadratic model, and False for cones.

        Cones are exact and need no starting point, but a solver gives them few digits. Newton's steps on a
        quadratic model give the rest, for as long as they make progress.
        """
        if self.form.is_quadratic:
            return [True]
        if not self.rounds:
            return [False]
        if self.rounds[-1].step.is_local and is_slow(self._history, rounds=2, shrinkage=0.5):
            return [False, True]
        return [True, False]

    def _is_plausible(self, step: Step) -> bool:
        best = self._reader.best
        if best is None:
            return True
        reach = _PLAUSIBLE_GAPS * (best.objective - self.bound) + OPTIMAL_WITHIN * best.size
        return abs(step.value - best.objective) <= reach

    def _solve(self, mesh: Mesh, is_local: bool, jumps: Array | None = None) -> Step:
        if not self.rounds:
            start = self._reader.recovery.clipped(Contract.line(0.5))
            return MeshAssembly(self.form, mesh, start, None, is_local).solve(jumps)
        last = self.rounds[-1]
        return MeshAssembly(self.form, mesh, last.shape.design, last.step, is_local).solve(jumps)

    def _round_of(self, step: Step) -> Round:
        reading = self._reader.read(step, self._target(step), partial(self._solve, step.mesh, step.is_local))
        shape = reading.shape
        if not (self.rounds or step.mesh.is_complete):
            # The first mesh is seldom the last, so any bound will do.
            wanted = -np.inf
        elif shape.is_admissible:
            wanted = shape.objective - _CERTIFIED * self.problem.yardstick(shape)
        else:
            wanted = step.value
        certificate = certify(self.form, step, shape.design, self._corners, wanted)
        if step.mesh.is_complete and certificate.bound < wanted:
            # No knot can be added, and the multipliers suit the solver's own payments better than any reading of them.
            own = certify(self.form, step, step.contract, self._corners, wanted)
            certificate = max(certificate, own, key=lambda each: each.bound)
        return Round(step, reading, certificate)

    def _target(self, step: Step) -> float:
        """What a contract should reach: the step's value, or the bound if contracts have been beating their steps.

        Cells can overstate the objective, and a straight contract would then pass for a curve that does better.
        """
        beaten = [each.shape.objective < each.step.value - AIM * each.shape.size for each in self.rounds[-2:]]
        return self.bound if sum(beaten) == 2 and not self.problem.raw else step.value

    def _prove_bound(self) -> None:
        """Allow for quadrature in the best round's bound, until the best is one that does."""
        while True:
            best = max(self.rounds, key=lambda each: each.certificate.bound)
            if best.certificate.is_proven:
                return
            certificate = proven(best.certificate, self.form, best.step, best.shape.design, self._corners)
            self.rounds[self.rounds.index(best)] = replace(best, certificate=certificate)

    def _refine(self) -> bool:
        """Add knots, and say whether another round can do better than the last."""
        now, before = self.rounds[-1], len(self.knots)
        new = next_knots(self.form, now.step, now.reading, now.certificate, self._history)
        self.knots = added(self.loss, self.knots, new)
        is_stuck = len(self.knots) == before and self.loss.density is None and self.form.is_quadratic
        if is_stuck and self._history[-1].gap > GOOD_ENOUGH:
            # The gap shows in cells that cannot be cut, and so comes from multipliers that others have blurred.
            self.knots = added(self.loss, self.knots, now.step.mesh.split(now.step.mesh.filled, 2))
        # A Newton step gains even on the same mesh.
        can_gain = len(self.knots) > before or not self.form.is_quadratic
        return can_gain and len(self.knots) <= _MOST_KNOTS

    def _solution(self, best: Candidate[Contract]) -> Solution[Contract]:
        kinds = dict.fromkeys(each.step.kind for each in self.rounds)
        method = f"{' and '.join(kinds)} on {len(self.knots)} knots"
        last = self.rounds[-1].step
        if self.problem.raw:
            prices, is_settled = self._prices(best, last), self._gap(best) <= GOOD_ENOUGH
            return Solution(best, last.bound, method, prices, proven=False, on_grid=True, is_settled=is_settled)
        # Multipliers are as good as the bound that they prove, and of equally good ones the latest are the sharpest.
        level = max(each.certificate.bound for each in self.rounds) - AIM * best.size
        step = next(each.step for each in reversed(self.rounds) if each.certificate.bound >= level)
        return Solution(best, self.problem.checked(self.bound, best), method, self._prices(best, step))

    def _prices(self, best: Candidate[Contract], step: Step) -> dict[Expr, float]:
        """The constraints' prices, which are zero for those too far out of reach to be held."""
        unheld = self.form.rules.row_sources - {row.source for row, _ in self.form.rows}
        return dict.fromkeys(unheld, 0.0) | self.problem.prices(best, step.prices)
