"""The best contract whose breakpoints are all multiples of one amount.

Such a contract has a line for each band between two multiples, so a convex problem stays convex. If there are few
enough multiples, all are edges and the optimum is that of the whole class. Otherwise edges are added beside the
contract's breakpoints until it gains nothing by them, and the bound is for that grid.
"""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.errors import InfeasibleError, SolverError
from lpdesign.solvers.backends.solving import NoFeasiblePointError
from lpdesign.solvers.core.solution import Candidate, Solution, simplest
from lpdesign.solvers.one_loss.convex.assembly import Step
from lpdesign.solvers.one_loss.convex.convexity import obstacle_to_convexity
from lpdesign.solvers.one_loss.convex.form import ConvexForm
from lpdesign.solvers.one_loss.convex.mesh import first_knots
from lpdesign.solvers.one_loss.integer.bands import BandedAssembly, BandPartition
from lpdesign.solvers.one_loss.integer.milp import CLOSED, EVERY_AMOUNT_UP_TO, deadline_of, plain_contracts
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.recovery.simplifying import Recovery
from lpdesign.text import figure
from lpdesign.tolerances import ROUNDING

# Up to so many multiples are all edges: in a convex problem, and in one where each costs integer variables.
_MOST_BANDS, _MOST_SWITCHED = 3000, 120
_MOST_CELLS, _MOST_REFINEMENTS = 6000, 25
# No edge lies beyond the loss exceeded with this chance, in either kind. A cell less likely than the last is not cut.
_RAREST_EDGE, _RAREST_SWITCHED_EDGE, _RAREST_CUT = 1e-11, 1e-7, 1e-9
# New edges lie so many multiples from a breakpoint, unless there are more breakpoints than the second: a curve.
_NEIGHBOURS, _FEW_BREAKPOINTS = np.array([-64, -16, -4, -2, -1, 0, 1, 2, 4, 16, 64]), 60
# The noise in a slope: that of an LP, and that of an interior-point method in a cell of little weight.
_NOISES = (1e-9, 1e-6, 1e-4)
# Within this share of the objective, a tenth of the gap that counts as closed, the simpler contract wins.
_WORTH_OF_SIMPLICITY = CLOSED / 10


class RoundTerms:
    """One solve. `form` is the problem without its limit of `most_layers`, and `seed` the free optimum, if known."""

    def __init__(self, problem: ContractProblem, form: ConvexForm, most_layers: float, seed: Contract | None) -> None:
        self.problem, self.form, self.loss = problem, form, problem.loss
        self._most_layers, self._unit = most_layers, problem.round_to or 1.0
        self._recovery = Recovery(form.problem, form.rules)
        self._seed = seed or Contract.line(0.5)
        self._has_events = obstacle_to_convexity(form.problem, form.rules) is not None
        self._has_switches = bool(np.isfinite(most_layers)) or self._has_events
        self._cuts = self._first_cuts()
        self._tangents = plain_contracts(self._recovery) if self._has_switches and not form.is_linear else []
        self._candidates: list[Candidate[Contract]] = []
        self._deadline = deadline_of(problem.deadline)

    @property
    def _every_amount_is_cut(self) -> bool:
        most = EVERY_AMOUNT_UP_TO if self._has_switches else _MOST_BANDS
        return self.loss.density is None and len(self.loss.values) <= most

    @property
    def _needs_cuts(self) -> bool:
        """Whether a term is more than quadratic in a band, so that the band's three nodes would not integrate it."""
        form = self.form
        has_rows_by_loss = any(node.per_loss for _, node in form.rows) or bool(self.problem.raw)
        is_plain = not (form.has_kinks or has_rows_by_loss or form.rules.has_curved_limit or self._has_events)
        return not (is_plain and form.is_quadratic)

    def _first_cuts(self) -> Array:
        corners = self._recovery.corners
        if not self._needs_cuts:
            return corners
        if self._every_amount_is_cut:
            return np.append(corners, self.loss.values)
        return np.append(corners, first_knots(self.loss, corners))

    def _multiples(self, points: Array, offsets: Array) -> Array:
        """Zero, and the multiples at these offsets from the one just below each point."""
        counts = np.add.outer(np.floor(points / self._unit * (1 + ROUNDING)), offsets).ravel()
        edges = self._unit * np.unique(np.append(counts.clip(min=0), 0.0))
        return edges[(edges == 0) | (edges < self.loss.top)]

    def _first_edges(self) -> tuple[Array, bool]:
        """The edges, and whether they are all the multiples that a loss is at all likely to reach."""
        rarest, most = (_RAREST_SWITCHED_EDGE, _MOST_SWITCHED) if self._has_switches else (_RAREST_EDGE, _MOST_BANDS)
        reach = self.loss.top
        if np.isinf(reach):
            reach = float(self.loss.exceeded_with(np.array([rarest]))[0])
        if reach <= most * self._unit:
            return self._multiples(np.zeros(1), np.arange(reach / self._unit + 1)), True
        spread = self._multiples(first_knots(self.loss, self._recovery.corners, rarest), np.zeros(1))
        return np.union1d(spread, self._beside(self._seed, _NEIGHBOURS)), False

    def _beside(self, contract: Contract, offsets: Array) -> Array:
        """The multiples near a contract's breakpoints. Those of a curve are only rounded down and up."""
        points = contract.breakpoints
        return self._multiples(points, offsets if len(points) <= _FEW_BREAKPOINTS else np.arange(2))

    def run(self) -> Solution[Contract]:
        """SolveContract, and add edges, cuts and tangents until the best contract's true objective meets the bound."""
        edges, has_all = self._first_edges()
        self._try_with_few(self._beside(self._seed, np.arange(2)))
        step, is_settled = None, False
        for _ in range(_MOST_REFINEMENTS):
            bands = BandPartition(self.form.rules, edges, self._cuts)
            try:
                step = self._solved(bands)
            except SolverError as error:
                if self._best is not None:
                    break  # the contracts in hand stand, with no settled bound
                if isinstance(error, NoFeasiblePointError) and has_all:
                    raise InfeasibleError from None
                raise
            self.problem.deadline.report(f"{len(edges)} round bands, bound {figure(step.bound)}")
            finer = edges if has_all else np.union1d(edges, self._edges_wanted(bands, step))
            is_closed = self._gap(step) <= CLOSED or not (self._needs_cuts or self._tangents)
            is_settled = is_closed and len(finer) == len(edges)
            can_go_on = is_closed or self._cut_finer(bands)
            is_spent = len(finer) > _MOST_CELLS or time.monotonic() > self._deadline
            if is_settled or is_spent or not can_go_on:
                break
            edges = finer
        self._simplify()
        return self._solution(step, len(edges), has_all, is_settled)

    def _edges_wanted(self, bands: BandPartition, step: Step) -> Array:
        """The multiples near the breakpoints of the best contract, or of the step's own while none is admissible."""
        best = self._best
        return self._beside(best.design if best else bands.contract(step, _NOISES[0]), _NEIGHBOURS)

    @property
    def _best(self) -> Candidate[Contract] | None:
        return simplest(self._candidates, _WORTH_OF_SIMPLICITY)

    def _gap(self, step: Step) -> float:
        best = self._best
        return np.inf if best is None else self.problem.relative(abs(best.objective - step.bound), best)

    def _solved(self, bands: BandPartition) -> Step:
        """The optimum on these bands, whose contracts join the candidates."""
        seconds = self._deadline - time.monotonic()
        step = self._kept(bands, self._assembly(bands, tangents=self._tangents).optimum(seconds))
        if self._tangents:
            # The switches leave a convex problem, whose optimum is where the next tangents are needed.
            exact = self._assembly(bands)
            exact.matrix_form.setting = step.switches
            self._tangents += [step.contract, *self._if_solved(bands, exact)]
        elif not step.is_local:
            # Cones give few digits, and one of Newton's steps the rest.
            self._if_solved(bands, self._assembly(bands, last=step))
        return step

    def _assembly(
        self, bands: BandPartition, last: Step | None = None, tangents: Sequence[Contract] = ()
    ) -> BandedAssembly:
        return BandedAssembly(self.form, bands, self._most_layers, last, tangents)

    def _if_solved(self, bands: BandPartition, assembly: BandedAssembly) -> list[Contract]:
        try:
            return [self._kept(bands, assembly.optimum()).contract]
        except SolverError:
            return []  # it would only have sharpened a step that stands without it

    def _kept(self, bands: BandPartition, step: Step) -> Step:
        """The step, once its contracts have joined the candidates."""
        scalars = self.problem.completed(step.scalars)
        self._candidates += [self.problem.judge(bands.contract(step, noise), scalars) for noise in _NOISES]
        return step

    def _try_with_few(self, edges: Array) -> None:
        """On a few edges no tie can leave needless breakpoints. If they allow no contract, nothing is lost."""
        if not self._tangents:
            bands = BandPartition(self.form.rules, edges, self._cuts)
            self._if_solved(bands, self._assembly(bands))

    def _cut_finer(self, bands: BandPartition) -> bool:
        """Halve the cells, and say whether the next solve can differ from the last."""
        mesh = bands.mesh
        if self._every_amount_is_cut or not self._needs_cuts or 2 * mesh.count > _MOST_CELLS:
            return bool(self._tangents)
        heavy = mesh.filled[mesh.mass[mesh.filled] > _RAREST_CUT]
        self._cuts = np.append(self._cuts, mesh.split(heavy, 2))
        return True

    def _simplify(self) -> None:
        """Solve again without the breakpoints that a loss all but never reaches, which a tie may have left."""
        best = self._best
        if best is None or self.problem.deadline.is_over:
            return
        points = best.design.breakpoints
        likely = points[self.loss.survival(points) > _RAREST_SWITCHED_EDGE]
        if len(likely) < len(points):
            self._try_with_few(self._multiples(likely, np.zeros(1)))

    def _within_limits(self, best: Candidate[Contract]) -> Candidate[Contract]:
        """Beyond the largest loss the last line may cross a limit, and it then ends at the next multiple."""
        contract = best.design
        if np.isinf(self.loss.top) or len(self._recovery.clipped(contract)) == len(contract):
            return best
        end = self._unit * np.ceil(self.loss.top / self._unit)
        flattest = max(self.form.rules.extreme_slopes[0], 0.0)
        parts = (np.append(contract.starts, end), np.append(contract.slopes, flattest), np.append(contract.jumps, 0))
        ended = self.problem.judge(Contract.of_slopes(*parts), best.scalars)
        return ended if ended.is_admissible else best

    def _solution(self, step: Step | None, count: int, has_all: bool, is_settled: bool) -> Solution[Contract]:
        if self._best is None:
            raise SolverError("No contract with round breakpoints was found that meets the constraints.")
        best = self._within_limits(self._best)
        if step is None:
            return Solution(best, -np.inf, "a solve on a few round bands")
        is_integrated = self._every_amount_is_cut or not self._needs_cuts
        is_exact = has_all and is_integrated and bool(np.isfinite(self.loss.top)) and not self.problem.raw
        prices = {} if self._has_switches else self.problem.prices(best, step.prices)
        found = Solution(best, step.bound, f"{step.kind} on {count} round bands", prices, proven=is_exact)
        if is_exact or (has_all and is_settled):
            return replace(found, bound=self.problem.checked(step.bound, best))
        return replace(found, on_grid=True, is_settled=is_settled)
