"""Where no global method applies: local optima from many starts, with no bound of their own."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from lpdesign.contracts.contract import Contract
from lpdesign.errors import LpDesignError, SolverError
from lpdesign.formulas.operations import SHAPES
from lpdesign.solvers.recovery.simplifying import Recovery, simplest
from lpdesign.solvers.search.lattice_paths import best_paths
from lpdesign.solvers.search.scalars import narrowed
from lpdesign.solvers.separable.expectations import restated
from lpdesign.solvers.statement.constraints import Rules
from lpdesign.solvers.statement.problem import Candidate, Problem, Solution

_MOST_POLISHED = 8


def local_search(problem: Problem, rules: Rules, relaxed: Solution) -> Solution:
    """`relaxed` solves the problem with some of its limits on shape left out."""
    recovery, tried = Recovery(problem, rules), [problem.judge(relaxed.best.contract, relaxed.best.scalars)]
    groups = [list(_from_paths(problem, rules, recovery)), list(_single_layers(rules, recovery, relaxed))]
    for group in groups:
        group.sort(key=lambda each: (max(each.breach, 1e-3), each.objective))
        tried += group
        for start in group[:_MOST_POLISHED]:
            if problem.watch.must_stop(any(each.is_admissible for each in tried)):
                break
            tried.append(recovery.polish(start, with_shares=True)[0])
            problem.watch.report(f"local search, {len(tried)} contracts tried")
    best = simplest(tried, 1e-7)
    if best is None:
        raise SolverError("No contract was found that meets the constraints. Without the slope limits there is one.")
    # A share a hair from a plain one is the search's rounding.
    plain = np.array(rules.plain_slopes)
    nearest = plain[np.abs(best.contract.slopes[:, None] - plain).argmin(axis=1)]
    slopes = np.where(np.abs(nearest - best.contract.slopes) < 0.01, nearest, best.contract.slopes)
    rounded = Contract.of_slopes(best.contract.starts, slopes, best.contract.jumps)
    best = simplest([best, recovery.polish(recovery.repaired(rounded, best.scalars, ()))[0]], 1e-7) or best
    return Solution(best, -np.inf, "a search over paths on a lattice, and then a local one")


def _from_paths(problem: Problem, rules: Rules, recovery: Recovery) -> Iterator[Candidate]:
    free = replace(problem, conditions=tuple(part for part in problem.parts if part.ops.isdisjoint(SHAPES)))
    with suppress(LpDesignError):
        for lattice, paid, scalars in best_paths(narrowed(restated(free)), rules):
            x, weights = lattice.x[1:], np.maximum(lattice.weights[1:], 1e-12)
            for sketch in islice(recovery.sketches(x, paid[1:], weights), 3):
                if len(sketch) <= 8:
                    yield recovery.repaired(sketch, scalars, ())
            if problem.watch.is_over:
                return


def _single_layers(rules: Rules, recovery: Recovery, relaxed: Solution) -> Iterator[Candidate]:
    """Plain starts, for what the lattice misses: its far tail, and a limit on the number of layers."""
    loss, (low, high) = rules.loss, (float(np.clip(end, 0, 1)) for end in rules.extreme_slopes)
    edges = loss.exceeded_with(loss.survival(np.zeros(1)) * np.array([0.7, 0.3, 0.1, 0.02, 0.002]))
    starts = [Contract.line((low + high) / 2)]
    for points in (np.append(0.0, edges), relaxed.best.contract.breakpoints[:3]):
        for at, until in [(a, b) for a in points for b in (*points, np.inf) if b > a]:
            count = 3 if np.isfinite(until) else 2
            starts.append(Contract.of_slopes([0, at, until][:count], [low, high, low][:count]))
    return (recovery.repaired(start, relaxed.best.scalars, ()) for start in starts)
