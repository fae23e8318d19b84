"""The MILP method, for probabilities under slope limits and for a limit on the number of layers.

HiGHS takes only linear rows, so curved terms enter by their tangents at the contracts seen so far. The bound holds
for the mesh, unless every amount of a sample is a knot.
"""

import time
from collections.abc import Sequence

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.curves import thinned
from lpdesign.errors import InfeasibleError, SolverError
from lpdesign.solvers.backends.solving import NoFeasiblePointError
from lpdesign.solvers.backends.user_constraints import raw_breach
from lpdesign.solvers.convex.assembly import Assembly, ConvexForm, Step
from lpdesign.solvers.convex.mesh import Mesh, added, first_knots
from lpdesign.solvers.recovery.simplifying import TIED, Recovery, simplest
from lpdesign.solvers.statement.problem import Candidate, Solution
from lpdesign.text import figure

EVERY_AMOUNT_UP_TO = 300
_USUAL_SECONDS = 90.0
_CLOSED = 3e-7


class MixedMethod:
    """`seeds` are contracts that are likely to lie near the optimum."""

    def __init__(self, form: ConvexForm, seeds: Sequence[Contract] = ()) -> None:
        self.form, self.problem, self.loss = form, form.problem, form.problem.loss
        self.recovery = Recovery(form.problem, form.rules)
        self.is_exact = (
            self.loss.density is None and len(self.loss.values) <= EVERY_AMOUNT_UP_TO and not self.problem.raw
        )
        named = [self.recovery.corners, *(each.breakpoints for each in seeds if len(each) <= 20)]
        self.knots = first_knots(
            self.loss, np.concatenate([*named, self.loss.values[: EVERY_AMOUNT_UP_TO * self.is_exact]]), 1e-7
        )
        retentions = self.loss.exceeded_with(np.array([0.5, 0.2, 0.05, 0.005]) * self.loss.survival(np.zeros(1)))
        plain = [Contract.line(share) for share in (0, 0.3, 0.6, 1)]
        plain += [Contract.of_lines([0, at], [0, -at], [0, 1]) for at in retentions]
        self.tangents = [] if form.is_linear else [*seeds, *map(self.recovery.clipped, plain)]
        self.candidates: list[Candidate] = []

    def run(self) -> Solution:
        watch = self.problem.watch
        deadline = watch.deadline if np.isfinite(watch.deadline) else time.monotonic() + _USUAL_SECONDS
        step, bound, closed, failures = None, -np.inf, 0, 0
        barred: list[Array] = []
        for _ in range(40):
            mesh = Mesh(self.loss, self.knots)
            try:
                step = Assembly(self.form, mesh, Contract.line(0.5), None, True, self.tangents).solve(
                    seconds=deadline - time.monotonic(), barred=barred
                )
            except NoFeasiblePointError:
                failures += 1
                if best := simplest(self.candidates):
                    bound = best.objective if self.is_exact else bound
                    break
                if self.is_exact or failures == 3:
                    raise InfeasibleError from None
                self._halve(mesh)
                continue
            except SolverError:
                if simplest(self.candidates) is None:
                    raise
                break
            shape, bound = self._shape_of(step), max(step.bound, self.form.least)
            exact = None if self.form.is_linear else self._with_switches_set(step)
            if exact is not None:
                shape = simplest([shape, self._shape_of(exact)]) or shape
                self.tangents.append(exact.contract)
            elif self.is_exact and not self.form.is_linear:
                barred.append(np.array(step.switches))
            best = simplest(self.candidates)
            gap = np.inf if best is None else abs(best.objective - bound) / self.problem.yardstick(best)
            watch.report(f"MILP on {len(self.knots)} knots, bound {figure(bound)}, gap {gap:.0e}")
            closed += gap <= _CLOSED
            if (gap <= _CLOSED and (self.is_exact or closed == 2)) or time.monotonic() > deadline:
                break
            if gap <= _CLOSED:
                self._halve(mesh)
            known = len(self.knots)
            points = [each.breakpoints for each in (shape.contract, (best or shape).contract) if len(each) <= 20]
            self.knots = added(self.loss, self.knots, mesh.around(np.concatenate([np.empty(0), *points]), 1e-7))
            if len(self.knots) == known and gap > _CLOSED and self.form.is_linear:
                break
            self.tangents += [] if self.form.is_linear else [step.contract, shape.contract]
        best = simplest(self.candidates)
        if best is None or step is None:
            raise SolverError("No contract was found that meets the constraints on the true loss.")
        best, method = self.recovery.pruned(best), f"MILP on {len(self.knots)} knots"
        prices = self.recovery.polish(best)[1] if self.loss.density is not None and closed >= 2 else {}
        if self.is_exact:
            return Solution(best, min(bound, best.objective), method, prices)
        return Solution(best, bound, method, prices, proven=False, on_grid=True, is_settled=closed >= 2)

    def _with_switches_set(self, step: Step) -> Step | None:
        """The convex problem that is left once the MILP has chosen its integers, or None if it is infeasible."""
        assembly = Assembly(self.form, step.mesh, step.contract, None, self.form.is_quadratic)
        assembly.matrix_form.setting = np.array(step.switches)
        try:
            return assembly.solve()
        except NoFeasiblePointError:
            return None
        except SolverError:
            return step

    def _halve(self, mesh: Mesh) -> None:
        cells = np.flatnonzero(mesh.mass > 1e-6)
        self.knots = added(self.loss, self.knots, mesh.split(cells, np.full(len(cells), 2)))

    def _shape_of(self, step: Step) -> Candidate:
        mesh, recovery = step.mesh, self.recovery
        if self.problem.raw:
            recovery.extra_breach = lambda contract: raw_breach(self.problem.raw, contract, mesh.nodes)
        weights = np.maximum(mesh.nodes.weights, mesh.mass[mesh.cells] / 10)
        sketches = (
            [step.tower]
            if step.tower
            else recovery.sketches(mesh.nodes.x, step.contract.split(mesh.nodes.x)[0], weights)
        )
        tried = []
        for sketch in sketches:
            tried.append(recovery.repaired(sketch, step.scalars, ()))
            if tried[-1].is_admissible and tried[-1].objective <= step.value + 1e-10 * tried[-1].size:
                break
        else:
            near = np.full(mesh.count, 1e-7 * self.loss.scale)
            tried.append(recovery.repaired(thinned(step.contract, near, recovery.landmarks), step.scalars, ()))
        shape = simplest(tried) or min(tried, key=lambda each: each.breach)
        polished = recovery.polish(shape)[0]
        # A gain of mere rounding comes from creeping up to the tolerance of a threshold.
        if not shape.is_admissible or polished.objective < shape.objective - TIED * shape.size:
            tried.append(polished)
        self.candidates += tried
        return simplest(tried) or shape
