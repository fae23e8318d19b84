"""From a step's payments to contracts that are judged on the true loss: a few straight segments, or else a curve."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.curves import looks_curved, sharpened, steadied, thinned, true_jumps, with_tolerance
from lpdesign.errors import InfeasibleError, SolverError
from lpdesign.formulas.algebra import summaries_in
from lpdesign.formulas.expression import COVER, RETAINED, Expr
from lpdesign.formulas.summaries.expectations import mean
from lpdesign.formulas.valuation import Valuation
from lpdesign.solvers.backends.user_constraints import raw_breach
from lpdesign.solvers.core.solution import Candidate, simplest
from lpdesign.solvers.one_loss.convex.assembly import MeshAssembly, Step
from lpdesign.solvers.one_loss.convex.form import ConvexForm
from lpdesign.solvers.one_loss.convex.mesh import Mesh
from lpdesign.solvers.one_loss.convex.stopping import AIM, LARGE_MESH
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.recovery.simplifying import Recovery
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.tolerances import TIED

# The next five are shares of the objective's size.
# Constraints in cvxpy cannot be made exact by moving breakpoints, so contracts tie more loosely under them.
_TIED_UNDER_RAW = 1e-7
# A sketch this near its target explains the payments, and no closer one is tried.
_EXPLAINED = TIED / 100
# If no sketch comes this near the target, the payments are tried as a curve.
_UNEXPLAINED = 1e-7
# A simpler contract that is worse by less than this may tie once it is polished.
_WITHIN_POLISH = 1e-4
# More than `_FEW_SEGMENTS` straight ones are an accident of ties, and a far simpler contract need tie less closely.
_LOOSELY_TIED = 1e-9
_FEW_SEGMENTS = 8
# Only a contract of at most so many segments is worth polishing to break a tie.
_POLISHED_SEGMENTS = 6
# An inadmissible sketch of more segments than this is taken for the chords of a curve.
_MANY_SEGMENTS = 12
# A curve that breaches a constraint by less than this will meet it on a finer mesh, so refinement follows it.
_NEARLY_MET = 1e-3
# Thinning a curve moves no payment by more than this share of a typical loss, over the root of its cell's
# probability, nor by more than the second share of its own loss.
_THINNING, _MOST_THINNING = 1e-10, 1e-2
# Beside a curved limit it must keep within the checks' tolerance: these shares of the payment and of the loss.
_THINNING_OF_PAYMENT, _THINNING_OF_LOSS = 1e-8, 1e-11

_STEADY = mean(RETAINED**2)

# Solves a step again, with jumps allowed only at the marked knots.
Rejoin = Callable[[Array], Step]


@dataclass(frozen=True, eq=False)
class StepReading:
    """What a step's payments come to, admissible or not."""

    shape: Candidate[Contract]
    is_curved: bool


def sketches_of(step: Step, recovery: Recovery) -> Iterator[Contract]:
    """Ever closer straight contracts for the step's payments."""
    mesh = step.mesh
    # The ends of a cell can have next to no weight, and are evidence all the same.
    weights = np.maximum(mesh.nodes.weights, mesh.mass[mesh.cells] / 10)
    return recovery.sketches(mesh.nodes.x, step.contract.split(mesh.nodes.x)[0], weights)


def check_raw_on(mesh: Mesh, recovery: Recovery) -> None:
    """Have contracts judged from now on by the constraints in cvxpy too, at the nodes of this mesh."""
    if recovery.problem.raw:
        recovery.extra_breach = lambda contract: raw_breach(recovery.problem.raw, contract, mesh.nodes)


class StepReader:
    """Reads the steps of one solve, and keeps every contract that it has judged."""

    def __init__(self, form: ConvexForm) -> None:
        self._form, self._problem, self._loss = form, form.problem, form.problem.loss
        self._tied = _TIED_UNDER_RAW if form.problem.raw else TIED
        self.recovery = Recovery(form.problem, form.rules)
        self.candidates: list[Candidate[Contract]] = []

    @property
    def best(self) -> Candidate[Contract] | None:
        """The simplest of the best admissible contracts so far."""
        return simplest(self.candidates, self._tied)

    def read(self, step: Step, target: float, rejoin: Rejoin) -> StepReading:
        """The simplest contract that reaches the target, or else the step's own curve if that does better."""
        check_raw_on(step.mesh, self.recovery)
        tried, seems_curved = self._straight(step, target)
        self.candidates += tried
        straight = simplest(tried, self._tied)
        if straight and not seems_curved and straight.objective <= target + _UNEXPLAINED * straight.size:
            return StepReading(straight, is_curved=False)

        curve = self._curve(step, rejoin)
        is_curved = curve.design.tolerance is not None
        if curve.is_admissible:
            self.candidates.append(curve)
        is_better = straight is None or curve.objective < straight.objective - 10 * self._tied * straight.size
        is_promising = is_curved and curve.objective < np.inf and curve.breach < _NEARLY_MET
        if is_better and (curve.is_admissible or is_promising):
            return StepReading(curve, is_curved)
        least_faulty = min([*tried, curve], key=lambda each: (each.objective == np.inf, each.breach))
        return StepReading(straight or least_faulty, is_curved=False)

    def _straight(self, step: Step, target: float) -> tuple[list[Candidate[Contract]], bool]:
        """Ever closer sketches until one reaches the target, and whether the payments seem to be those of a curve."""
        near = self._tied if self._problem.raw else _EXPLAINED
        tried: list[Candidate[Contract]] = []
        seems_curved = True
        for sketch in sketches_of(step, self.recovery):
            if looks_curved(sketch, self.recovery.landmarks, self._loss):
                return tried, True
            found = self.recovery.repaired(sketch, step.scalars, step.binding)
            tried.append(found)
            if found.is_admissible and found.objective <= target + near * found.size:
                return tried, False
            may_be_chords = self._form.rules.has_curved_limit or len(sketch) > _MANY_SEGMENTS
            seems_curved = may_be_chords and not found.is_admissible
        return tried, seems_curved

    def _curve(self, step: Step, rejoin: Rejoin) -> Candidate[Contract]:
        """The payments themselves as a contract, less the knots that say nothing."""
        recovery, contract = self.recovery, _joined_up(step, rejoin)
        thin = thinned(contract, self._thinning(step.mesh, contract), recovery.landmarks)
        thin = recovery.within_rows(thin, step.scalars)
        thin = with_tolerance(thin, contract, recovery.landmarks, self._loss)
        curve = recovery.with_finite_tail(thin, step.scalars)
        if self._loss.density is not None:
            curve = self._plainer_if_tied(curve, sharpened(curve.design))
            curve = self._plainer_if_tied(curve, steadied(curve.design, self._loss))
        return curve

    def _plainer_if_tied(self, curve: Candidate[Contract], plainer: Contract) -> Candidate[Contract]:
        if plainer is curve.design:
            return curve
        return simplest([curve, self.recovery.judge(plainer, curve.scalars)], AIM) or curve

    def _thinning(self, mesh: Mesh, contract: Contract) -> Array:
        """How far the payment at each knot may move when knots are dropped."""
        mass = np.maximum(mesh.mass, np.append(0.0, mesh.mass[:-1])) + np.finfo(float).tiny
        allowed = np.minimum(_THINNING * self._loss.scale / np.sqrt(mass), _MOST_THINNING * mesh.lower)
        if not self._form.rules.has_curved_limit:
            return allowed
        payments = np.abs(contract.split(mesh.lower)[0])
        return np.minimum(allowed, _THINNING_OF_PAYMENT * payments + _THINNING_OF_LOSS * mesh.lower)

    def finished(self, last: Step, bound: float) -> Candidate[Contract] | None:
        """The best contract, once it has been polished and its ties have been broken in favour of simplicity."""
        if not self._problem.raw:
            self.candidates += self.recovery.improved(self.candidates, bound)
        if not self._problem.is_trial:
            self._break_tie(last, _STEADY)
            self._break_tie(last, mean(COVER**2))
        best = self.best
        if best and len(best.design) > _FEW_SEGMENTS and best.design.tolerance is None:
            return simplest(self.candidates, max(self._tied, _LOOSELY_TIED))
        return best

    def _break_tie(self, last: Step, spread: Expr) -> None:
        """Try the optimum with the least of some spread, which tends to be a simple one."""
        best, form = self.best, self._form
        is_unique = form.is_quadratic and form.is_strictly_convex and not form.has_kinks
        if best is None or best.design.complexity <= 2 or is_unique or self._problem.deadline.is_over:
            return
        if self._is_unrivalled(best) and last.mesh.count > LARGE_MESH:
            return
        tied = self._among_ties(last, best, spread)
        step = _solved_on(last.mesh, tied, best.design)
        if step is None:
            return
        # Summaries that are pinned must be met as exactly as the constraints.
        recovery = Recovery(tied, Rules(tied)) if self._has_few_curves else self.recovery
        for sketch in sketches_of(step, self.recovery):
            added_complexity = sketch.complexity - best.design.complexity
            if added_complexity > 1 or self.best is not best:
                return
            # Between equally simple optima, the one that steadies what is retained is preferred.
            if added_complexity < 0 or spread is _STEADY:
                found = recovery.repaired(sketch, step.scalars, last.binding)
                if recovery is not self.recovery:
                    found = self.recovery.judge(found.design, step.scalars)
                self.candidates.append(self._polished_to_tie(found, sketch, best))

    def _is_unrivalled(self, best: Candidate[Contract]) -> bool:
        """What curves with each payment has one optimum, so a true curve ties with no straight contract."""
        return self._form.is_strictly_convex and best.design.tolerance is not None

    @property
    def _has_few_curves(self) -> bool:
        """Whether the problem curves, but only in a few summaries."""
        return not (self._form.is_linear or self._form.is_strictly_convex or self._problem.ranges)

    def _among_ties(self, last: Step, best: Candidate[Contract], spread: Expr) -> ContractProblem:
        """The problem of the least `spread` among the contracts that are as good as the best."""
        problem = self._problem
        as_good = [problem.objective <= max(best.objective, last.value) + TIED * best.size]
        if self._has_few_curves:
            # A cap on a curve at its least value has no interior, and its summaries can be pinned instead.
            valuation = Valuation(self._loss, best.design, best.scalars)
            as_good = [each == valuation.number(each) for each in summaries_in(problem.objective)]
        return replace(problem, objective=spread, conditions=(*problem.conditions, *as_good))

    def _polished_to_tie(
        self, found: Candidate[Contract], sketch: Contract, best: Candidate[Contract]
    ) -> Candidate[Contract]:
        """The contract, polished if it is simpler than the best and only a little worse."""
        shortfall = (found.objective - best.objective) / (best.size or 1.0)
        is_simpler = len(sketch) <= _POLISHED_SEGMENTS and sketch.complexity < best.design.complexity
        may_tie = self._tied < shortfall < _WITHIN_POLISH and not self._is_unrivalled(best)
        if is_simpler and may_tie and not self._problem.raw:
            return self.recovery.polish(found)[0]
        return found


def _solved_on(mesh: Mesh, tied: ContractProblem, around: Contract) -> Step | None:
    try:
        form = ConvexForm(tied, Rules(tied))
        return MeshAssembly(form, mesh, around, None, form.is_quadratic).solve()
    except (SolverError, InfeasibleError):  # the optima have no interior, and the best in hand is one of them
        return None


def _joined_up(step: Step, rejoin: Rejoin) -> Contract:
    """The step's contract, solved again without the small jumps by which separate chords fit a curve."""
    contract = step.contract
    if step.mesh.count == 1:
        return contract
    jumps = true_jumps(contract)
    if not np.any((contract.jumps[1:] != 0) & ~jumps):
        return contract
    try:
        return rejoin(jumps).contract
    except SolverError:  # the jumps are needed after all, or at least do no harm
        return contract
