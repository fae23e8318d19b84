"""Best-first branch and bound, for nodes whose bound is a solve of their own."""

import heapq
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from lpdesign.errors import InfeasibleError, SolverError
from lpdesign.solvers.core.problem import Problem
from lpdesign.solvers.core.solution import Solution, better
from lpdesign.tolerances import GAP_SOUGHT

Branch = TypeVar("Branch")


class Explored(NamedTuple, Generic[Branch]):
    """A node's bound, any solution that was found in it, and the nodes that it splits into."""

    bound: float
    found: Solution | None
    children: Sequence[Branch]


def best_first(
    problem: Problem, root: Branch, explore: Callable[[Branch, Solution | None], Explored[Branch]], most_nodes: float
) -> Solution:
    """The best solution, with the least bound of the nodes that are closed or left open.

    `explore` is given the best solution so far, and raises InfeasibleError for a node with no design in it.
    """
    best: Solution | None = None
    closed, ties = np.inf, count()
    nodes = [(-np.inf, next(ties), root)]
    while nodes and most_nodes > 0 and not problem.deadline.must_stop(has_answer=best is not None):
        if best and problem.is_within(GAP_SOUGHT, best.best, nodes[0][0]):
            break
        known, _, node = heapq.heappop(nodes)
        most_nodes -= 1
        try:
            bound, found, children = explore(node, best)
        except InfeasibleError:
            continue
        except SolverError:  # nothing more is known of this node
            bound, found, children = known, None, []
        best, bound = better(best, found), max(bound, known)
        if not children or (best and problem.is_within(GAP_SOUGHT, best.best, bound)):
            closed = min(closed, bound)
            continue
        for child in children:
            heapq.heappush(nodes, (bound, next(ties), child))
    least = min([closed, *(node[0] for node in nodes)])
    if best is None and least == np.inf:
        raise InfeasibleError
    if best is None:
        raise SolverError(f"No {problem.noun} was found that meets the constraints, though one may exist.")
    return replace(best, bound=least, method=f"branch and bound around {best.method}", reduced_costs={})
