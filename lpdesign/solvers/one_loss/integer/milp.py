"""The MILP's loop: solve, read off a contract, and add tangents and knots until the gap closes.

On a mesh that holds every amount, it stops once the gap has closed. On any other the gap must close a second time,
after every cell has been halved.
"""

import time
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.curves import thinned
from lpdesign.errors import InfeasibleError, SolverError
from lpdesign.losses.loss import NO_POINTS
from lpdesign.solvers.backends.solving import NoFeasiblePointError
from lpdesign.solvers.core.deadline import Deadline
from lpdesign.solvers.core.solution import Candidate, Solution, simplest
from lpdesign.solvers.one_loss.convex.assembly import MeshAssembly, Step
from lpdesign.solvers.one_loss.convex.form import ConvexForm
from lpdesign.solvers.one_loss.convex.mesh import Mesh, added, first_knots
from lpdesign.solvers.one_loss.convex.reading import check_raw_on, sketches_of
from lpdesign.solvers.one_loss.recovery.simplifying import Recovery
from lpdesign.text import figure
from lpdesign.tolerances import OPTIMAL_WITHIN, TIED

# On a sample of up to so many amounts, each is a knot and the MILP is exact.
EVERY_AMOUNT_UP_TO = 300
USUAL_SECONDS = 90.0
_MOST_REFINEMENTS = 40
# A relative gap that counts as closed, and leaves room within `optimal` for a simpler contract.
CLOSED = 0.3 * OPTIMAL_WITHIN
# So many ever finer meshes with no feasible point are taken to show that there is none.
_MOST_EMPTY_MESHES = 3
# Each cell costs binaries, and HiGHS cannot see tiny probabilities. So the first knots stop at the first of these
# chances, and a cell less likely than the second is not halved.
_RAREST_KNOT, _RAREST_HALVED = 1e-7, 1e-6
# Knots and payments are told apart down to this share of a loss, well clear of HiGHS's tolerances.
_RESOLUTION = 1e-7
# A contract of more segments than this is a curve, whose breakpoints are not worth a binary each.
_MOST_SEGMENTS_WITH_BINARIES = 20
# The first tangents are at quota shares, and at stop losses whose retentions are exceeded with these chances.
_PLAIN_SHARES, _PLAIN_CHANCES = (0, 0.3, 0.6, 1), np.array([0.5, 0.2, 0.05, 0.005])


class MixedMethod:
    """One solve of a problem with switches. `seeds` are contracts that are likely to lie near the optimum."""

    def __init__(self, form: ConvexForm, seeds: Sequence[Contract] = ()) -> None:
        self.form, self.problem, self.loss = form, form.problem, form.problem.loss
        self._recovery = Recovery(form.problem, form.rules)
        is_small_sample = self.loss.density is None and len(self.loss.values) <= EVERY_AMOUNT_UP_TO
        self._is_exact = is_small_sample and not self.problem.raw
        amounts = self.loss.values if self._is_exact else NO_POINTS
        named = np.concatenate([self._recovery.corners, _breakpoints(seeds), amounts])
        self._knots = first_knots(self.loss, named, _RAREST_KNOT)
        self._tangents = [] if form.is_linear else [*seeds, *plain_contracts(self._recovery)]
        self._barred: list[Array] = []  # settings of the switches that leave no feasible point
        self._candidates: list[Candidate[Contract]] = []
        self._bound = -np.inf
        self._closings = 0  # the rounds in which the gap was closed
        self._deadline = deadline_of(self.problem.deadline)

    def run(self) -> Solution[Contract]:
        """The best contract found, with the MILP's bound."""
        for _ in range(_MOST_REFINEMENTS):
            step = self._next_step()
            if step is None:
                break
            self._bound = max(step.bound, self.form.least)
            shape = self._shape_of(step)
            if not self.form.is_linear:
                shape = self._approximate_closer(step, shape)
            gap = self._gap()
            self.problem.deadline.report(
                f"MILP on {len(self._knots)} knots, bound {figure(self._bound)}, gap {gap:.0e}"
            )
            self._closings += gap <= CLOSED
            if self._is_settled or time.monotonic() > self._deadline or not self._refine(step, shape, gap):
                break
        return self._solution()

    @property
    def _is_settled(self) -> bool:
        return self._closings >= (1 if self._is_exact else 2)

    def _gap(self) -> float:
        best = simplest(self._candidates)
        return np.inf if best is None else abs(best.objective - self._bound) / self.problem.yardstick(best)

    def _next_step(self) -> Step | None:
        """The MILP's optimum, or None if it has none and a contract in hand has to do."""
        best = simplest(self._candidates)
        for _ in range(_MOST_EMPTY_MESHES):
            mesh = Mesh(self.loss, self._knots)
            assembly = MeshAssembly(self.form, mesh, Contract.line(0.5), None, is_local=True, tangents=self._tangents)
            try:
                return assembly.solve(seconds=self._deadline - time.monotonic(), barred=self._barred)
            except NoFeasiblePointError:
                if best is not None:
                    # On an exact mesh, every setting that could do better has been barred.
                    self._bound = best.objective if self._is_exact else self._bound
                    return None
                if self._is_exact:
                    break
                self._halve(mesh)
            except SolverError:
                if best is None:
                    raise
                return None
        raise InfeasibleError

    def _approximate_closer(self, step: Step, shape: Candidate[Contract]) -> Candidate[Contract]:
        """Solve the convex problem that the step's switches leave, add tangents, and give the better contract."""
        assembly = MeshAssembly(self.form, step.mesh, step.contract, None, self.form.is_quadratic)
        assembly.matrix_form.setting = step.switches
        try:
            exact = assembly.solve()
            shape = simplest([shape, self._shape_of(exact)]) or shape
            self._tangents.append(exact.contract)
        except NoFeasiblePointError:
            if self._is_exact:
                self._barred.append(step.switches)
        except SolverError:  # the tangents at the MILP's own point still cut it off
            pass
        self._tangents += [step.contract, shape.design]
        return shape

    def _refine(self, step: Step, shape: Candidate[Contract], gap: float) -> bool:
        """Add knots, and say whether the next MILP differs from the last."""
        is_closed = gap <= CLOSED
        if is_closed:
            self._halve(step.mesh)
        before, best = len(self._knots), simplest(self._candidates) or shape
        points = _breakpoints([shape.design, best.design, step.tower or shape.design])
        self._knots = added(self.loss, self._knots, step.mesh.around(points, _RESOLUTION))
        return is_closed or len(self._knots) > before or not self.form.is_linear

    def _halve(self, mesh: Mesh) -> None:
        self._knots = added(self.loss, self._knots, mesh.split(np.flatnonzero(mesh.mass > _RAREST_HALVED), 2))

    def _shape_of(self, step: Step) -> Candidate[Contract]:
        """The simplest contract that does as well as the step, or else the nearest to that."""
        recovery = self._recovery
        check_raw_on(step.mesh, recovery)
        tried = []
        for sketch in self._towers_of(step.tower) if step.tower else sketches_of(step, recovery):
            found = recovery.repaired(sketch, step.scalars, ())
            tried.append(found)
            if found.is_admissible and found.objective <= step.value + TIED * found.size:
                break
        else:
            near = np.full(step.mesh.count, _RESOLUTION * self.loss.scale)
            tried.append(recovery.repaired(thinned(step.contract, near, recovery.landmarks), step.scalars, ()))
        shape = simplest(tried) or min(tried, key=lambda each: each.breach)
        polished = recovery.polish(shape)[0]
        # A gain of mere rounding comes from creeping up to the tolerance of a threshold.
        if not shape.is_admissible or polished.objective < shape.objective - TIED * shape.size:
            tried.append(polished)
        self._candidates += tried
        return simplest(tried) or shape

    def _towers_of(self, tower: Contract) -> Iterator[Contract]:
        """The tower, and the greatest share of it within the upper limit, which it may pass between two knots.

        Cutting it back to that limit would add a layer.
        """
        yield tower
        ends = tower.breakpoints
        paid, most = tower(ends), self.form.rules.corridor(ends)[1]
        is_over = paid > most
        if is_over.any():
            share = np.min(most[is_over] / paid[is_over])
            yield Contract.of_slopes(tower.starts, share * tower.slopes)

    def _solution(self) -> Solution[Contract]:
        best = simplest(self._candidates)
        if best is None:
            raise SolverError("No contract was found that meets the constraints on the true loss.")
        best, method = self._recovery.pruned(best), f"MILP on {len(self._knots)} knots"
        if self._is_exact:
            return Solution(best, min(self._bound, best.objective), method)
        # A MILP has no multipliers, but on a continuous law the contract's own breakpoints imply prices.
        prices = self._recovery.polish(best)[1] if self.loss.density is not None and self._is_settled else {}
        return Solution(best, self._bound, method, prices, proven=False, on_grid=True, is_settled=self._is_settled)


def deadline_of(deadline: Deadline) -> float:
    """When a search with integers must stop. With no time limit it has one of its own, since it might never end."""
    return deadline.at if np.isfinite(deadline.at) else time.monotonic() + USUAL_SECONDS


def plain_contracts(recovery: Recovery) -> list[Contract]:
    """Where the first tangents to curved terms are taken."""
    loss = recovery.problem.loss
    retentions = loss.exceeded_with(_PLAIN_CHANCES * loss.survival(np.zeros(1)))
    quota_shares = [Contract.line(share) for share in _PLAIN_SHARES]
    stop_losses = [Contract.of_lines([0, at], [0, -at], [0, 1]) for at in retentions]
    return [recovery.clipped(contract) for contract in quota_shares + stop_losses]


def _breakpoints(contracts: Iterable[Contract]) -> Array:
    """Those of the contracts that have few."""
    return np.concatenate(
        [NO_POINTS, *(each.breakpoints for each in contracts if len(each) <= _MOST_SEGMENTS_WITH_BINARIES)]
    )
