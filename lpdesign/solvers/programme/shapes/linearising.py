"""Terms that are not convex, such as an Esscher premium, replaced by their tangents. The optimum is local."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lpdesign.contracts.ledger import Ledger
from lpdesign.contracts.treaties import Design
from lpdesign.errors import SolverError
from lpdesign.formulas.algebra import added, summands
from lpdesign.formulas.expression import Expr, amount, walk
from lpdesign.formulas.summaries import summary_of
from lpdesign.formulas.summaries.expectations import mean
from lpdesign.solvers.core.rows import as_row
from lpdesign.solvers.core.solution import Refusal, Solution, better, if_solved
from lpdesign.solvers.programme.branching.search import layered_start
from lpdesign.solvers.programme.formulation.convex_form import is_convex
from lpdesign.solvers.programme.formulation.linear import Formulation
from lpdesign.solvers.programme.gradients import gradient_of
from lpdesign.solvers.programme.problem import ProgrammeProblem, SolveProgramme
from lpdesign.solvers.programme.shapes.descent import descend, drawn_back

# Tangents are taken again so many times to find a first admissible design.
_FIRST_STEPS = 6
_METHOD = "successive linearisation"


def bent_terms(formulation: Formulation) -> list[Expr] | Refusal:
    """The summands of the objective and the conditions that bend the wrong way."""
    spelt = formulation.problem.spelt_out()
    roots = [spelt.objective]
    for condition in spelt.conditions:
        row = as_row(condition)
        if row is None:
            return Refusal(f"'{condition}' is not a comparison with <=, >= or ==.")
        roots += [side.excess for side in row.sides()]
    terms = (item for root in roots for item in summands(root)[1].items())
    bent = [term for term, factor in terms if not is_convex(formulation.in_choices(factor * term), formulation)]
    for term in bent:
        has_steps = any(node.is_summary and summary_of(node).takes_condition for node in walk(term))
        if term.per_loss or has_steps:
            return Refusal(f"'{term}' has no tangent that could stand for it.")
    return list(dict.fromkeys(bent))


def by_tangents(problem: ProgrammeProblem, bent: Sequence[Expr], solve: SolveProgramme) -> Solution:
    """A local optimum, by the convex-concave procedure. There is no bound."""
    layered, problem = layered_start(problem), replace(problem.spelt_out(), starts=())

    def modelled(design: Design) -> Solution | None:
        found = if_solved(lambda: solve(_linearised(problem, bent, problem.valuation(design))))
        if found is None:
            return None
        return Solution(problem.rejudge(found.best), -np.inf, _METHOD)

    least = problem.judge(problem.least_design)
    best = better(Solution(least, -np.inf, _METHOD), None)
    design = problem.least_design
    for _ in range(_FIRST_STEPS):
        found = modelled(design)
        if found is None:
            break
        design, best = found.best.design, better(best, found)
    plain = better(Solution(layered, -np.inf, _METHOD)) if layered else None
    best = best or plain
    if best is None:
        raise SolverError("No programme was found that meets the constraints. The model is not convex.")
    anchor = least if least.is_admissible else best.best

    def settle(design: Design) -> Solution:
        return Solution(drawn_back(problem, design, anchor), -np.inf, _METHOD)

    def aim_from(at: Solution) -> Design | None:
        found = modelled(at.best.design)
        return found.best.design if found else None

    best = descend(problem, best, aim_from, settle)
    if plain and problem.gains(plain.best, best.best):
        best = descend(problem, plain, aim_from, settle)
    return best


def _linearised(problem: ProgrammeProblem, bent: Sequence[Expr], ledger: Ledger) -> ProgrammeProblem:
    """The problem with each bent term replaced by its tangent at the ledger's design."""
    amounts, meanings = dict(problem.amounts), {}
    weights = np.maximum(problem.years.weights, np.finfo(float).tiny)
    for term in bent:
        # At a pole there is no tangent, and the term is taken to be level.
        slopes = {word: np.nan_to_num(each, posinf=0.0, neginf=0.0) for word, each in gradient_of(term, ledger).items()}
        constant, parts = ledger.number(term), []
        for word, slope in slopes.items():
            constant -= float(np.sum(slope * ledger.lookup(word)))
            if word.per_loss:
                density = amount(f"slope of {term} by {word}")
                amounts[density] = slope / weights
                parts.append(mean(density * word))
            else:
                parts.append(float(slope) * word)
        meanings[term] = constant + added(parts)
    return replace(problem.substituting(meanings), amounts=amounts)
