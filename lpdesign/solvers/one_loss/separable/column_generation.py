"""The separable method: column generation on a mesh that is refined until the bound on the true loss is met."""

import time
from dataclasses import replace
from itertools import compress

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.errors import InfeasibleError, SolverError
from lpdesign.formulas.expression import Expr
from lpdesign.solvers.core.solution import Candidate, Solution, simplest
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.recovery.simplifying import Recovery
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.solvers.one_loss.separable.atoms import AtomSearch
from lpdesign.solvers.one_loss.separable.fitting import fitted
from lpdesign.solvers.one_loss.separable.form import SeparableForm
from lpdesign.solvers.one_loss.separable.lagrangian import DualBound, Lagrangian
from lpdesign.solvers.one_loss.separable.master import FULL_PRECISION, Combination, DantzigWolfe
from lpdesign.solvers.one_loss.separable.pricing import Pricing
from lpdesign.solvers.one_loss.separable.rounding import rounded
from lpdesign.solvers.one_loss.separable.sites import LossSites
from lpdesign.text import figure
from lpdesign.tolerances import MET_WITHIN, TIED

# The gaps aimed at. Straight segments can reach rounding, and their breakpoints are only as exact as the gap's root.
# A curve needs ever more knots, and a MILP ever more time, so these stop well inside what is called optimal.
_STRAIGHT_GAP, _CURVED_GAP, _ATOMS_GAP = 1e-9, 3e-7, 1e-7
# Refinement has stalled if the gap has not halved in this many rounds.
_ROUNDS_TO_HALVE_GAP = 3
_MOST_REFINEMENTS = 14
# The time for the atoms, if the user sets no limit.
_ATOM_SECONDS = 30.0
# An estimate need only rank trials. It first halves the cells that have more than this probability.
_ROUGH_PRECISION, _HEAVY_CELL = 2e-5, 1e-4
# A bound taken near a contract has knots at these ratios to each of its first breakpoints.
_BESIDE = 1 + np.concatenate([[0.0], -np.geomspace(2e-5, 0.05, 12), np.geomspace(2e-5, 0.05, 12)])
_MOST_BREAKPOINTS_REFINED = 12
# Where a row caps the very mean that is sought, all payments tie, and rounding the wrong way diverges in a heavy tail.
# Any multipliers give a bound, so they are then raised by this share.
_TIE_BREAK = 1e-10
# A row binds if its multiplier is more than this share of the objective.
_BINDING = 1e-7
# Refinement takes the cells that hold this share of the gap, and comes no nearer than that share to a breakpoint.
_REFINED_SHARE, _NEAREST = 0.95, 1e-7
# The most cells to divide, and into how many pieces. A curve's gap is spread out, and that of segments lies in a few.
_CURVE_REFINEMENT, _STRAIGHT_REFINEMENT = (400, 2), (6, 4)
# A mesh on which the rows cannot be met is refined throughout while it has fewer knots than this.
_FEW_KNOTS = 200


class SeparableMethod:
    """For a problem with no slope limits, whose objective and rows are linear in means."""

    def __init__(self, problem: ContractProblem, rules: Rules) -> None:
        self.problem = problem
        self.form = SeparableForm(problem, rules)
        self._recovery = Recovery(problem, rules)
        self._sites = LossSites.first(problem.loss, self._corners())
        self._candidates: list[Candidate[Contract]] = []
        self._bound = -np.inf
        self._has_searched_atoms = False

    def estimate(self, precision: float = _ROUGH_PRECISION) -> tuple[float, float]:
        """The least breach of the rows, and the objective, on one mesh and with atoms divided at will."""
        sites = self._sites
        if sites.continuous is not None:
            sites = sites.with_knots(sites.cuts(np.flatnonzero(sites.mesh.mass > _HEAVY_CELL), 2))
        combination = self._combine(self._pricing(sites), sites, precision)
        return combination.breach, np.inf if combination.breach else combination.value

    def bound_near(self, breakpoints: Array) -> float:
        """A numerical bound, which is tight if the optimum's breakpoints are near these. No contract is sought."""
        sites = self._sites.with_knots(np.outer(breakpoints[:_MOST_BREAKPOINTS_REFINED], _BESIDE).ravel())
        combination = self._combine(self._pricing(sites), sites, _STRAIGHT_GAP)
        if combination.breach:
            return np.inf
        bound = Lagrangian(self.form, combination.multipliers, sites.knots).least().value
        if bound == -np.inf:
            raised = np.append(1.0, (1 + _TIE_BREAK) * combination.multipliers[1:])
            bound = Lagrangian(self.form, raised, sites.knots).least().value
        return self.form.rounded_bound(bound)

    def run(self, enough: float = 0.0) -> Solution[Contract]:
        """Generate columns, fit a contract, bound it, and refine the mesh where the gap arises.

        The rounds stop when the gap is `enough` or meets the aim for the contract's kind, when it has stalled, or when
        there is no mesh to refine or no round or time left, or a solver fails. If the rows cannot be met on a mesh,
        that round only refines it.
        """
        gaps: list[float] = []
        last: Combination | None = None
        for _ in range(_MOST_REFINEMENTS):
            pricing = self._pricing(self._sites)
            try:
                combination = self._combine(pricing, self._sites, FULL_PRECISION, last.multipliers if last else None)
                if combination.breach:
                    self._sites = self._sites_for_feasibility(combination)
                    continue
                last = combination
                contract, least, fractional = self._round(pricing, combination)
            except SolverError:
                # An LP or MILP that fails, or runs out of time, takes nothing from the contracts and bounds before it.
                if simplest(self._candidates) is None:
                    raise
                break
            gaps.append(self._gap())
            self.problem.deadline.report(f"column generation on {len(pricing.x):,} losses, gap {gaps[-1]:.0e}")
            aim = max(enough, _CURVED_GAP if contract.tolerance else _STRAIGHT_GAP)
            if gaps[-1] <= aim or _has_stalled(gaps) or not self._sites.can_be_refined or self.problem.deadline.is_over:
                break
            self._sites = self._sites_for_gap(contract, least, fractional)
        if not enough:
            self._candidates += self._recovery.improved(self._candidates, self._bound + TIED * abs(self._bound))
        return self._solution(last)

    def _corners(self) -> Array:
        """The Lagrangian's known kinks: the problem's corners, and the losses at which two of its lines meet."""
        intercepts, slopes = np.array(self._recovery.landmarks.lines).T
        with np.errstate(all="ignore"):
            meetings = (intercepts[:, None] - intercepts) / (slopes - slopes[:, None])
        return np.concatenate([self._recovery.corners, meetings[np.isfinite(meetings)]])

    def _pricing(self, sites: LossSites) -> Pricing:
        pricing = Pricing(self.form.integrands, sites.x)
        if not pricing.is_feasible:
            raise InfeasibleError
        return pricing

    def _combine(self, pricing: Pricing, sites: LossSites, precision: float, start: Array | None = None) -> Combination:
        return DantzigWolfe(pricing, sites.weights, self.form.equal, self.problem.deadline).solve(precision, start)

    def _gap(self) -> float:
        best = simplest(self._candidates)
        return np.inf if best is None else self.problem.relative(best.objective - self._bound, best)

    def _raise_bound(self, bound: float) -> None:
        self._bound = max(self._bound, self.form.rounded_bound(bound))

    def _round(self, pricing: Pricing, combination: Combination) -> tuple[Contract, DualBound, Array]:
        """Add candidates and raise the bound. Gives this round's contract and bound, and the fractional losses."""
        sites = self._sites
        paid, is_fractional = rounded(pricing, sites.weights, combination)
        contract = self._fit(paid, combination).design
        lagrangian = Lagrangian(self.form, combination.multipliers, sites.knots, contract)
        least = lagrangian.least()
        bound = lagrangian.proven(least)
        self._raise_bound(bound)
        if np.any(is_fractional & sites.is_atom) or sites.continuous is None:
            self._keep_atoms_whole(pricing, combination, bound)
            if best := simplest(self._candidates):
                contract = best.design
        return contract, least, sites.x[is_fractional]

    def _fit(self, paid: Array, combination: Combination) -> Candidate[Contract]:
        """Add the contracts that fit these payments to the candidates, and give the best of them."""
        sites, binding = self._sites, []
        if sites.can_be_refined:
            is_binding = np.abs(combination.multipliers[1:]) > _BINDING * abs(combination.value)
            binding = list(compress(self.form.rows, is_binding))
        tried = fitted(self._recovery, sites.x, paid, sites.weights, binding, max(combination.value, self._bound))
        self._candidates += tried
        return simplest(tried) or min(tried, key=lambda each: each.breach)

    def _keep_atoms_whole(self, pricing: Pricing, relaxed: Combination, true_bound: float) -> None:
        """Close the gap that dividing atoms leaves: by rounding them down and up, and then by a MILP."""
        sites, deadline = self._sites, self.problem.deadline
        if self._gap() > _STRAIGHT_GAP:
            paid, is_fractional = rounded(pricing, sites.weights, relaxed)
            for extreme in (relaxed.payments.min(axis=0), relaxed.payments.max(axis=0)):
                self._fit(np.where(is_fractional, extreme, paid), relaxed)
        # Of a relaxation only the bound is wanted, with any contract of about the right size.
        if self._gap() <= (1.0 if self.problem.is_relaxation else _ATOMS_GAP) or deadline.is_over:
            return
        self._has_searched_atoms = True
        if not np.isfinite(deadline.at):
            deadline = replace(deadline, at=time.monotonic() + _ATOM_SECONDS)
        # The search's bounds hold for the mesh, and are lowered by what the relaxation's lost on the true loss.
        error_of_mesh = max(relaxed.bound - true_bound, 0.0)
        for found in AtomSearch(
            pricing, sites.weights, sites.is_atom, self.form.equal, relaxed, deadline
        ).assignments():
            self._raise_bound(found.bound - error_of_mesh)
            if found.combination:
                self._fit(rounded(found.pricing, sites.weights, found.combination)[0], found.combination)
            deadline.report(f"MILP over the atoms, bound {figure(self._bound)}, gap {self._gap():.0e}")
            if self._gap() <= _ATOMS_GAP or deadline.is_over:
                break
        if self._bound == np.inf:
            raise InfeasibleError

    def _sites_for_gap(self, contract: Contract, least: DualBound, fractional: Array) -> LossSites:
        """More knots in the cells where the gap arises or columns meet, and around the contract's breakpoints."""
        sites, mesh = self._sites, self._sites.mesh
        if contract.tolerance:
            most_cells, pieces = _CURVE_REFINEMENT
            points = contract.breakpoints[contract.jumps[1:] != 0]
        else:
            most_cells, pieces = _STRAIGHT_REFINEMENT
            points = contract.breakpoints
        excess = np.bincount(mesh.cell_of(least.x), least.excess, mesh.count)
        worst = np.argsort(-excess)
        count = np.searchsorted(np.cumsum(excess[worst]), _REFINED_SHARE * excess.sum()) + 1
        cells = np.union1d(worst[: min(count, most_cells)], mesh.cell_of(fractional[:_MOST_BREAKPOINTS_REFINED]))
        return sites.with_knots(np.concatenate([sites.cuts(cells, pieces), mesh.around(points, _NEAREST)]))

    def _sites_for_feasibility(self, breached: Combination) -> LossSites:
        """More knots where the columns jump. Raises if the multipliers of phase one rule out the true loss too."""
        sites = self._sites
        least_breach = Lagrangian(self.form, breached.multipliers, sites.knots).least().value
        if least_breach > (0.0 if sites.continuous is None else MET_WITHIN):
            raise InfeasibleError(breach=breached.breach)
        if sites.continuous is None or self.problem.deadline.is_over:
            raise SolverError("No contract was found that meets the constraints, though none was ruled out.")
        jumps = np.abs(np.diff(breached.payments, axis=1)).max(axis=0) > 2 * np.diff(sites.x)
        cells = np.unique(sites.mesh.cell_of(sites.x[1:][jumps]))
        if len(sites.knots) < _FEW_KNOTS:
            cells = np.union1d(cells, sites.mesh.filled)
        return sites.with_knots(sites.cuts(cells, 3))

    def _prices(self, best: Candidate[Contract], multipliers: Array) -> dict[Expr, float]:
        """The shadow prices. There are none where the optimum moves in steps, from atom to atom."""
        form = self.form
        if form.integrands.comparisons and not self._sites.can_be_refined:
            return {}
        pairs = zip(form.rows, multipliers[1:] / form.scales, strict=True)
        of_rows = self.problem.prices(best, [(row.source, row.rate, dual) for row, dual in pairs])
        return of_rows | Lagrangian(form, multipliers, self._sites.knots).limit_prices()

    def _solution(self, last: Combination | None) -> Solution[Contract]:
        best = simplest(self._candidates)
        if best is None or last is None:
            raise SolverError("No contract was found that meets the constraints on the true loss.")
        is_proven = self.form.integrands.is_piecewise_linear
        kind = "a knapsack LP" if is_proven and len(self.form.rows) == 1 else "an LP"
        method = f"{kind} by column generation on {last.payments.shape[1]:,} losses"
        if self._has_searched_atoms:
            method += ", and a MILP for the atoms"
            is_proven = is_proven and self._sites.continuous is None
        bound = self.problem.checked(self._bound, best)
        return Solution(best, bound, method, self._prices(best, last.multipliers), proven=is_proven)


def _has_stalled(gaps: list[float]) -> bool:
    """Whether the last rounds failed to halve the gap. The first round's is no standard, being often luck."""
    return len(gaps) > _ROUNDS_TO_HALVE_GAP + 1 and gaps[-1 - _ROUNDS_TO_HALVE_GAP] / 2 < gaps[-1] < np.inf
