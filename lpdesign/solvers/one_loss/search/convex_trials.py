"""Problems that are convex once a few scalars are fixed, and the quick solves on one mesh that rank their trials."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.errors import InfeasibleError, UndefinedError
from lpdesign.formulas.expression import scalar
from lpdesign.formulas.valuation import Valuation
from lpdesign.losses.loss import NO_POINTS
from lpdesign.solvers.backends.solving import NoFeasiblePointError
from lpdesign.solvers.one_loss.convex.assembly import MeshAssembly, Step
from lpdesign.solvers.one_loss.convex.convexity import convex_form_or_obstacle
from lpdesign.solvers.one_loss.convex.feasibility import scale_of
from lpdesign.solvers.one_loss.convex.form import ConvexForm
from lpdesign.solvers.one_loss.convex.mesh import Mesh, first_knots
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.recovery.simplifying import Recovery
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.solvers.one_loss.search.descent import Rank
from lpdesign.solvers.one_loss.separable.expectations import MOST_OUTER

# Convexity is tested at these shares of a range, which are no round numbers at which a term would vanish.
_TESTED_SHARES = (0.382, 0.854, 0.021)
_BREACH = scalar("the breach of a trial")
# In shares of a row's scale: the most room that is sought, a hopeless breach, and one that is a solver's rounding.
_MOST_ROOM, _HOPELESS, _NO_BREACH = 1.0, 100.0, 1e-9


def with_values(problem: ContractProblem, values: Mapping[str, float]) -> ContractProblem:
    """The problem with these scalars fixed."""
    return problem.substituting({scalar(name): value for name, value in values.items()})


def exact_form(problem: ContractProblem) -> ConvexForm | None:
    """The problem's convex form, if it has one that relaxes nothing."""
    rules = Rules(problem)
    form = convex_form_or_obstacle(problem, rules)
    return form if isinstance(form, ConvexForm) and not form.relaxed and np.isinf(rules.most_layers) else None


def scalars_to_fix(problem: ContractProblem) -> tuple[str, ...] | None:
    """The fewest scalars that leave a convex problem once they are fixed, or None if no few do."""
    subsets = (names for size in range(MOST_OUTER + 1) for names in combinations(problem.ranges, size))
    return next((names for names in subsets if _is_convex_given(problem, names)), None)


def _is_convex_given(problem: ContractProblem, names: tuple[str, ...]) -> bool:
    for share in _TESTED_SHARES:
        values = {name: float(np.interp(share, (0, 1), problem.ranges[name])) for name in names}
        try:
            return exact_form(with_values(problem, values)) is not None
        except (InfeasibleError, UndefinedError):
            continue  # the constraints rule these values out, and others must tell
    return False


def on_one_mesh(form: ConvexForm, knots: Array = NO_POINTS) -> Step:
    """The optimum on the usual first knots and these. It is judged on no true loss, and bounds nothing."""
    loss, recovery = form.problem.loss, Recovery(form.problem, form.rules)
    mesh = Mesh(loss, first_knots(loss, np.append(recovery.corners, knots)))
    return MeshAssembly(form, mesh, recovery.clipped(Contract.line(0.5)), None, form.is_quadratic).solve()


@dataclass(frozen=True, eq=False)
class MeshRank:
    """A trial's rank on one mesh, with the solution behind it if there is one."""

    rank: Rank
    step: Step | None = None


def estimated(form: ConvexForm, knots: Array = NO_POINTS) -> MeshRank:
    """The least objective on one mesh; or, if the rows cannot be met there, their least breach."""
    objective = form.problem.objective
    if not objective.is_fixed:
        try:
            step = on_one_mesh(form, knots)
        except NoFeasiblePointError:
            return _least_breach(form, knots)
        return MeshRank(Rank(0.0, step.value), step)
    found = _least_breach(form, knots)
    if found.step is None or found.step.value > _NO_BREACH:
        return found
    return MeshRank(Rank(0.0, Valuation(form.problem.loss).number(objective)), found.step)


def _least_breach(form: ConvexForm, knots: Array) -> MeshRank:
    """The rows eased by one scalar, which is minimised. It is ranked as infeasible, however small that comes out."""
    problem, sources = form.problem, form.rules.row_sources
    rows = [row for row, _ in form.rows if row.source in sources]
    eased = [side.excess <= scale_of(row, problem) * _BREACH for row in rows for side in row.sides()]
    limits = [part for part in problem.parts if part not in sources]
    ranges = {**problem.ranges, _BREACH.value: (-_MOST_ROOM, _HOPELESS)}
    elastic = replace(problem, objective=_BREACH, conditions=(*limits, *eased), ranges=ranges)
    try:
        step = on_one_mesh(ConvexForm(elastic, Rules(elastic)), knots)
    except NoFeasiblePointError:
        return MeshRank(Rank(_HOPELESS, np.inf))
    return MeshRank(Rank(max(step.value, _NO_BREACH), np.inf), step)
