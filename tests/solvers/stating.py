"""Problems as the solvers are given them, from the text of their formulas."""

import lpdesign as lp
from lpdesign.solvers.separable import SeparableForm
from lpdesign.solvers.statement.constraints import Rules
from lpdesign.solvers.statement.problem import Problem


def problem_of(loss, objective, *conditions, **ranges):
    model = lp.Model(loss, minimize="mean(cover)")
    scope = model.scope_with(tuple(ranges))
    return Problem(model.loss, scope.formula(objective), tuple(map(scope.formula, conditions)), ranges)


def form_of(*statement):
    problem = problem_of(*statement)
    return SeparableForm(problem, Rules(problem))
