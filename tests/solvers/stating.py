"""Problems as the solvers are given them, from the text of their formulas."""

import lpdesign as lp
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.solvers.one_loss.separable.form import SeparableForm


def problem_of(loss, objective, *conditions, **ranges):
    model = lp.Model(loss, minimize="mean(cover)")
    scope = model.scope_with(tuple(ranges))
    return ContractProblem(
        model.loss, objective=scope.formula(objective), conditions=tuple(map(scope.formula, conditions)), ranges=ranges
    )


def form_of(*statement):
    problem = problem_of(*statement)
    return SeparableForm(problem, Rules(problem))
