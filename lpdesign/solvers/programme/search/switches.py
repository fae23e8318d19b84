"""Quotes that are bought in a least share or not at all, and limits on how many are bought.

Where the master holds every choice, it is a relaxation, and HiGHS solves it as a MILP. Bands of a designed treaty hide
thin layers from it, so then the switches are branched on here, with the convex method's bound at each node.
"""

import heapq
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import count

import numpy as np

from lpdesign.contracts.treaties import Design, Treaty
from lpdesign.errors import InfeasibleError, InputError, SolverError
from lpdesign.formulas import yearly
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.yearly import own
from lpdesign.solvers.backends.solving import NoFeasiblePointError
from lpdesign.solvers.core.solution import Solution, better, if_solved
from lpdesign.solvers.programme.formulation.convex_form import Choices
from lpdesign.solvers.programme.formulation.linear import Formulation
from lpdesign.solvers.programme.master.approximation import Step
from lpdesign.solvers.programme.master.column_generation import ColumnGeneration
from lpdesign.solvers.programme.problem import ProgrammeProblem
from lpdesign.solvers.programme.sides import side_of
from lpdesign.text import figure
from lpdesign.tolerances import GAP_SOUGHT

_MOST_MILPS, _MOST_NODES = 60, 1000


def check_counts(formulation: Formulation) -> None:
    """A quote with no least share can count as bought with next to nothing, which leaves no optimum."""
    spelt = formulation.problem.spelt_out()
    for treaty in formulation.problem.chosen:
        bought = own(treaty.name, yearly.BOUGHT)
        is_loose = treaty.quote is not None and treaty.quote.least_share == treaty.quote.share[0] == 0
        if is_loose and bought in set(formulation.switches) and side_of(bought, spelt) != 1:
            raise InputError(f"It pays to count {treaty.name} as bought, with however little. Give it a least_share.")


def with_switches(generation: ColumnGeneration) -> Solution:
    """The optimum over all settings of the switches."""
    if generation.form.formulation.columns:
        found = _by_branching(generation)
    else:
        relaxed = generation.run({})  # which shows the master where the years near each kink are
        found = by_milp(
            generation, lambda step: _with_setting_of(step.choices, generation), None, relaxed.solution.bound
        )
    return replace(found, reduced_costs={}, convex=setting_switches(generation.problem, found.best.design))


def setting_switches(problem: ProgrammeProblem, design: Design) -> ProgrammeProblem:
    """The problem in which the quotes that are bought are those of a design, wherever that matters."""
    spelt = problem.spelt_out()
    counted = spelt.words()
    treaties, setting = list(spelt.treaties), {}
    for position, treaty in enumerate(treaties):
        bought = own(treaty.name, yearly.BOUGHT)
        if treaty.quote and (bought in counted or treaty.quote.least_share):
            setting[bought] = float(design[treaty.name] != 0)
            treaties[position] = _bought(treaty) if setting[bought] else treaty.settled(0.0)
    return replace(spelt.substituting(setting), treaties=tuple(treaties))


def _bought(treaty: Treaty) -> Treaty:
    assert treaty.quote is not None
    low, high = treaty.quote.share
    return replace(treaty, quote=replace(treaty.quote, share=(max(low, treaty.quote.least_share), high)))


def _setting_of(choices: Choices, generation: ColumnGeneration) -> dict[Expr, float]:
    form = generation.form
    return {word: float(choices.scalars[form.positions[word.value]]) for word in form.formulation.switches}


def _with_setting_of(choices: Choices, generation: ColumnGeneration) -> Solution | None:
    setting = {word: float(round(value)) for word, value in _setting_of(choices, generation).items()}
    return if_solved(lambda: generation.solution(setting))


def by_milp(
    generation: ColumnGeneration, polish: Callable[[Step], Solution | None], best: Solution | None, bound: float
) -> Solution:
    """Solve the master as a MILP and refine it, until its bound meets the best that `polish` has made."""
    problem, box = generation.problem, generation.box({})
    for _ in range(_MOST_MILPS):
        if (best and _is_closed(problem, best, bound)) or problem.deadline.must_stop(has_answer=best is not None):
            break
        try:
            step = generation.step(*box, is_integer=True)
        except SolverError as failure:  # a time limit or rounding leaves what was found before
            if best is None and isinstance(failure, NoFeasiblePointError):
                raise InfeasibleError from None
            break
        bound = max(bound, step.optimum.bound)
        is_refined = generation.outer.refine(step)
        best = better(best, polish(step))
        problem.deadline.report(f"MILP: bound {figure(bound)}")
        if not is_refined:
            break
    if best is None:
        raise SolverError("No choice of quotes was found that meets the constraints.")
    return replace(best, bound=bound, method="a MILP on the years that matter")


def _is_closed(problem: ProgrammeProblem, best: Solution, bound: float) -> bool:
    return problem.is_within(GAP_SOUGHT, best.best, bound)


def _by_branching(generation: ColumnGeneration) -> Solution:
    """Best first. The bound is the least of those of the nodes that are closed or left open."""
    problem, ties = generation.problem, count()
    best: Solution | None = None
    closed = np.inf
    nodes: list[tuple[float, int, Mapping[Expr, float]]] = [(-np.inf, next(ties), {})]
    for _ in range(_MOST_NODES):
        if not nodes:
            break
        least_open = nodes[0][0]
        if best and (_is_closed(problem, best, least_open) or problem.deadline.is_over):
            break
        fixed = heapq.heappop(nodes)[2]
        try:
            reached = generation.run(fixed, cutoff=best.best.objective if best else np.inf)
        except InfeasibleError:  # no design has this setting
            continue
        bound, setting = reached.solution.bound, _setting_of(reached.choices, generation)
        best = better(best, generation.judged(reached))
        if best is None:
            best = _with_setting_of(reached.choices, generation)
        undecided = [word for word in setting if word not in fixed]
        if not undecided or (best and _is_closed(problem, best, bound)):
            closed = min(closed, bound)
            continue
        word = min(undecided, key=lambda each: abs(setting[each] - 0.5))
        for value in (0.0, 1.0):
            heapq.heappush(nodes, (bound, next(ties), {**fixed, word: value}))
    least = min([closed, *(node[0] for node in nodes)])
    if best is None and least == np.inf:
        raise InfeasibleError
    if best is None:
        raise SolverError("No choice of quotes meets the constraints yet.")
    return replace(best, bound=least, method=f"branch and bound over the quotes, with {best.method}")
