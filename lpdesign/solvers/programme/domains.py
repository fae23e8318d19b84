"""Where a problem's roots, logarithms and divisors are defined."""

from collections.abc import Iterator
from dataclasses import replace

from lpdesign.contracts.treaties import Design
from lpdesign.formulas.expression import Expr, scalar
from lpdesign.formulas.signs import is_never_negative
from lpdesign.solvers.core.solution import Candidate, if_solved
from lpdesign.solvers.programme.problem import ProgrammeProblem, SolveProgramme


def domains_of(*formulas: Expr) -> Iterator[Expr]:
    """That no root, logarithm or marked divisor has a negative argument. A branch of a where(...) may not be taken."""
    for formula in formulas:
        if formula.op in ("where", "or") or formula.is_fixed:
            continue
        has_edge = formula.op == "pow" and formula.args[1].is_number and formula.args[1].value % 1
        if (has_edge or formula.op in ("sqrt", "log", "positive")) and not is_never_negative(formula.args[0]):
            yield formula.args[0] >= 0
        yield from domains_of(*formula.args)


def within_domains(problem: ProgrammeProblem, solve: SolveProgramme) -> Candidate[Design]:
    """A design at which they all are, found by making the least of their arguments as large as it can be."""
    margin, size = scalar("margin within the domains"), problem.usual_loss
    arguments = [each.args[0] for each in domains_of(problem.objective, *problem.parts)]
    innermost = (each for each in arguments if not any(True for _ in domains_of(each)))
    conditions = tuple(each + size >= margin + size for each in innermost)
    ranges = {**problem.ranges, margin.value: (0.0, size)}
    found = if_solved(solve, replace(problem, objective=-margin, conditions=conditions, ranges=ranges))
    return found.best if found else problem.judge(problem.least_design)
