"""Where no global method applies: local optima from many starts, with no bound of their own."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import combinations, islice

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.errors import LpDesignError, SolverError
from lpdesign.formulas.operations import SHAPES
from lpdesign.losses.loss import NO_POINTS
from lpdesign.solvers.core.solution import Candidate, Solution, simplest
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.recovery.simplifying import Recovery
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.solvers.one_loss.search.axes import narrowed
from lpdesign.solvers.one_loss.search.descent import FINEST_STEP, Position, Rank, descend
from lpdesign.solvers.one_loss.search.lattice_paths import best_paths
from lpdesign.solvers.one_loss.separable.expectations import restated
from lpdesign.tolerances import TIED

_MOST_POLISHED, _MOST_STANDARD = 8, 3
_MOST_SKETCHES, _MOST_SEGMENTS = 3, 8
# Polishing mends a breach below this, so such starts are ranked by their objective alone.
_SLIGHT_BREACH = 1e-3
# Local optima are found only to about this share, so within it the simpler wins.
_LOCAL_ACCURACY = 1e-7
# A slope this near a plain one may be the search's rounding.
_ALL_BUT_PLAIN = 0.01
# Points of the lattice that hold no loss still get this weight, so that a fit passes near them.
_LEAST_WEIGHT = 1e-12
# The first attachments that are tried for a layer, as shares of its top.
_ATTACHMENTS = np.linspace(0, 1, 8, endpoint=False).tolist()
# Single layers begin and end at the losses exceeded with these chances.
_LAYER_CHANCES = np.array([0.7, 0.3, 0.1, 0.02, 0.002])


def without_shapes(problem: ContractProblem) -> ContractProblem:
    """The relaxation that has no limits on slopes, convexity or layers."""
    return replace(problem, conditions=tuple(part for part in problem.parts if part.ops.isdisjoint(SHAPES)))


def local_search(problem: ContractProblem, rules: Rules, relaxed: Solution[Contract]) -> Solution[Contract]:
    """Polish the best few starts of each kind, or as many as time allows.

    `relaxed` solves the problem with some of its limits on shape left out.
    """
    recovery = Recovery(problem, rules)
    tried = [problem.rejudge(relaxed.best)]
    for kind in (_from_paths(recovery), _single_layers(recovery, relaxed.best.design.breakpoints[:3])):
        starts = sorted(kind, key=_promise)
        tried += starts
        for start in starts[:_MOST_POLISHED]:
            if problem.deadline.must_stop(any(each.is_admissible for each in tried)):
                break
            tried.append(recovery.polish(start, with_shares=True)[0])
            problem.deadline.report(f"local search, {len(tried)} contracts tried")
    best = simplest(tried, _LOCAL_ACCURACY)
    if best is None:
        raise SolverError("No contract was found that meets the constraints. Without the slope limits there is one.")
    plainer = recovery.polish(recovery.repaired(_with_plain_slopes(best.design, rules), best.scalars, ()))[0]
    best = simplest([best, plainer], _LOCAL_ACCURACY) or best
    return Solution(best, -np.inf, "a search over paths on a lattice, and then a local one")


def standard_treaty(recovery: Recovery) -> Candidate[Contract] | None:
    """The best quota share, stop loss or single layer that polishing finds, if any meets the constraints."""
    problem = recovery.problem
    tried = sorted(_single_layers(recovery, NO_POINTS), key=_promise)
    for start in tried[:_MOST_STANDARD]:
        if problem.deadline.must_stop(any(each.is_admissible for each in tried)):
            break
        tried.append(recovery.polish(start, with_shares=True)[0])
    tried += [_layer_up_to(recovery, top) for top in recovery.corners[:_MOST_STANDARD].tolist()]
    return simplest(tried, _LOCAL_ACCURACY)


def _layer_up_to(recovery: Recovery, top: float) -> Candidate[Contract]:
    """The best layer that ends at a corner of the problem, where a kink would stop the polishing."""
    flattest, steepest = np.clip(recovery.rules.extreme_slopes, 0, 1).tolist()

    @cache
    def layer(position: Position) -> Candidate[Contract]:
        return recovery.judge(Contract.of_slopes([0, position[0] * top, top], [flattest, steepest, flattest]), {})

    def rank(position: Position) -> Rank:
        found = layer(position)
        return Rank(0.0 if found.is_admissible else found.breach, found.objective)

    start = min(((share,) for share in _ATTACHMENTS), key=rank)
    if recovery.problem.deadline.is_over:
        return layer(start)
    return layer(descend(rank, start, _ATTACHMENTS[1], FINEST_STEP, flat=TIED))


def _promise(start: Candidate[Contract]) -> tuple[float, float]:
    return max(start.breach, _SLIGHT_BREACH), start.objective


def _with_plain_slopes(contract: Contract, rules: Rules) -> Contract:
    plain = np.array(rules.plain_slopes)
    nearest = plain[np.abs(contract.slopes[:, None] - plain).argmin(axis=1)]
    slopes = np.where(np.abs(nearest - contract.slopes) < _ALL_BUT_PLAIN, nearest, contract.slopes)
    return Contract.of_slopes(contract.starts, slopes, contract.jumps)


def _from_paths(recovery: Recovery) -> Iterator[Candidate[Contract]]:
    """The simplest fits to the best paths through the lattice."""
    problem = recovery.problem
    try:
        separable = narrowed(restated(without_shapes(problem)))
    except LpDesignError:
        # A problem that cannot be put in means has no paths, and the single layers remain.
        return
    for path in best_paths(separable, recovery.rules):
        weights = np.maximum(path.weights[1:], _LEAST_WEIGHT)
        for sketch in islice(recovery.sketches(path.x[1:], path.paid[1:], weights), _MOST_SKETCHES):
            if len(sketch) <= _MOST_SEGMENTS:
                yield recovery.repaired(sketch, path.scalars, ())
        if problem.deadline.is_over:
            return


def _single_layers(recovery: Recovery, likely: Array) -> Iterator[Candidate[Contract]]:
    """Plain starts, for what the lattice misses: its far tail, and a limit on the number of layers."""
    loss = recovery.problem.loss
    flattest, steepest = np.clip(recovery.rules.extreme_slopes, 0, 1).tolist()
    starts = [Contract.line((flattest + steepest) / 2)]
    quantiles = loss.exceeded_with(loss.survival(np.zeros(1)) * _LAYER_CHANCES)
    for edges in (np.unique([0.0, *quantiles, *recovery.corners[:3]]), likely):
        starts += [Contract.of_slopes([0, *ends], [flattest, steepest, flattest]) for ends in combinations(edges, 2)]
        starts += [Contract.of_slopes([0, attachment], [flattest, steepest]) for attachment in edges]
    for start in starts:
        yield recovery.repaired(start, {}, ())
        if recovery.problem.deadline.must_stop(has_answer=False):
            return
