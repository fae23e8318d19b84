"""Convex problems with whole numbers: quotes bought in a least share or not at all, in steps, or only so many of them.

Where the master holds every choice it is a relaxation, and HiGHS solves it as a MILP. The bands of a designed treaty
hide thin layers from it. Then the whole numbers are branched on here, with column generation's bound at each node.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.treaties import Design
from lpdesign.errors import InfeasibleError, InputError, SolverError
from lpdesign.formulas.yearly import BOUGHT, own
from lpdesign.solvers.backends.solving import NoFeasiblePointError
from lpdesign.solvers.core.best_first import Explored, best_first
from lpdesign.solvers.core.solution import Solution, better, if_solved
from lpdesign.solvers.programme.master.column_generation import ColumnGeneration
from lpdesign.solvers.programme.master.restricted import Iterate
from lpdesign.solvers.programme.problem import ProgrammeProblem
from lpdesign.solvers.programme.sides import side_of
from lpdesign.tolerances import GAP_SOUGHT

_MOST_MILPS, _MOST_NODES = 60, 1000
# With no time limit, a MILP stops after so many nodes, so that its answer does not depend on the clock.
_MOST_MILP_NODES = 20_000

_MOST_FOR_HIGHS = 2**30


def check_counts(problem: ProgrammeProblem) -> None:
    """A quote with no least share can count as bought with next to nothing, which leaves no optimum."""
    spelt = problem.spelt_out()
    for treaty in problem.chosen:
        bought = own(treaty.name, BOUGHT)
        is_loose = treaty.quote and not (treaty.quote.least_share or treaty.quote.share[0] or treaty.share_step)
        if is_loose and bought in spelt.words() and side_of(bought, spelt) != 1:
            raise InputError(f"It pays to count {treaty.name} as bought, with however little. Give it a least_share.")


def with_integers(generation: ColumnGeneration) -> Solution[Design]:
    """The optimum over all values of the whole numbers."""
    if any(generation.outer.columns):
        found = best_first(generation.problem, generation.box, partial(_explored, generation), _MOST_NODES)
    else:
        relaxed = generation.run(generation.box)[1]  # which shows the master where the years near each kink are
        found = by_milp(generation, partial(_rounded, generation), None, relaxed.bound, _MOST_MILP_NODES)
    return replace(found, reduced_costs={})


def _positions(generation: ColumnGeneration) -> list[int]:
    return [generation.form.positions[word.value] for word in generation.form.formulation.integers]


def _rounded(generation: ColumnGeneration, iterate: Iterate) -> Solution[Design] | None:
    """The optimum with the whole numbers fixed at those nearest to an iterate's."""
    box, positions = generation.box.copy(), _positions(generation)
    box[:, positions] = np.round(iterate.scalars[positions])
    return if_solved(generation.solution, box)


def by_milp(
    generation: ColumnGeneration,
    polish: Callable[[Iterate], Solution[Design] | None],
    best: Solution[Design] | None,
    bound: float,
    most_nodes: int,
) -> Solution[Design]:
    """Solve the master as a MILP and refine it, until its bound meets the best that `polish` has made."""
    problem = generation.problem
    nodes_left = problem.allowance(most_nodes)
    for _ in range(_MOST_MILPS):
        is_closed = best is not None and problem.is_within(GAP_SOUGHT, best.best, bound)
        if is_closed or nodes_left <= 0 or problem.deadline.must_stop(has_answer=best is not None):
            break
        try:
            iterate = generation.iterate(generation.box, most_nodes=int(min(nodes_left, _MOST_FOR_HIGHS)) + 1)
        except SolverError as failure:  # a time limit or rounding leaves what was found before
            if best is None and isinstance(failure, NoFeasiblePointError):
                raise InfeasibleError from None
            break
        nodes_left -= iterate.optimum.nodes
        bound = max(bound, iterate.optimum.bound)
        is_refined = generation.outer.refine(iterate)
        best = better(best, polish(iterate))
        problem.report("MILP", best.best.objective if best else np.inf, bound)
        if not is_refined:
            break
    if best is None:
        raise SolverError("No choice of quotes was found that meets the constraints.")
    return replace(best, bound=bound, method="a MILP by outer approximation")


def _explored(generation: ColumnGeneration, box: Array, best: Solution[Design] | None) -> Explored[Array]:
    """A box of scalars, split at the whole number that is furthest from being one."""
    iterate, relaxed = generation.run(box, cutoff=best.best.objective if best else np.inf)
    found = relaxed if best or relaxed.best.is_admissible else _rounded(generation, iterate)
    undecided = np.array([each for each in _positions(generation) if box[0, each] < box[1, each]], int)
    if len(undecided) == 0:
        return Explored(relaxed.bound, found, [])
    position = undecided[np.argmin(np.abs(iterate.scalars[undecided] % 1 - 0.5))]
    below, above = box.copy(), box.copy()
    below[1, position] = min(np.floor(iterate.scalars[position]), box[1, position] - 1)
    above[0, position] = below[1, position] + 1
    return Explored(relaxed.bound, found, [below, above])
