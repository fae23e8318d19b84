"""Problems in which no contract does better than one without moral hazard.

Any split of a loss can be replaced by one in which both parts rise with the loss, and each is less risky in convex
order (Landsberger and Meilijson, 1994). That harms no convex summary of the cover alone or of the retained loss alone.
If the problem has no others, no_moral_hazard() may be added, under which its distortion measures are linear.
"""

from dataclasses import replace

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.formulas.algebra import SUMS, summands
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr, build, walk
from lpdesign.formulas.functions import no_moral_hazard
from lpdesign.formulas.summaries import Distortion, is_expectation, summary_of
from lpdesign.formulas.summaries.quantiles import tvar
from lpdesign.solvers.core.rows import Row
from lpdesign.solvers.core.solution import Refusal, Solution
from lpdesign.solvers.one_loss.convex.convexity import convex_form_or_obstacle
from lpdesign.solvers.one_loss.convex.form import ConvexForm
from lpdesign.solvers.one_loss.problem import ContractProblem, SolveContract
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.tolerances import ROUNDING

# A distortion's chords are compared between these chances, and its own corners.
_CHANCES = np.concatenate([[0.0], np.geomspace(1e-12, 1e-3, 100), np.linspace(0.002, 1, 999)])
# Besides its own rounding, a value of g may be off by the spacing of floats near 1, as in 1 - (1 - s)**3.
_SPACING = 1e-15


def objection_to_comonotone(problem: ContractProblem, rules: Rules) -> Refusal | None:
    """Why contracts without moral hazard may be worse than others, or are no easier to find."""
    roots = [problem.objective, *(row.excess for row in (*rules.rows, *rules.limits))]
    summaries = [node for node in walk(*roots) if node.is_summary and node.on_contract]
    has_ranks = any(summary_of(node).is_rank_dependent for node in summaries)
    if not (has_ranks and _is_loose(rules)):
        return Refusal("No summary of rank lacks the slope limits that would make it linear.")
    if problem.raw or not _depend_on_laws_alone(roots, summaries):
        return Refusal("Some term depends on more than the law of the cover, or that of the retained loss.")
    for each in (_with_tvars(problem, rules), _narrower(problem)):
        form = convex_form_or_obstacle(each, Rules(each))
        if not isinstance(form, ConvexForm) or form.relaxed:
            return Refusal("Some term is not convex, or not monotone.")
    return None


def _depend_on_laws_alone(roots: list[Expr], summaries: list[Expr]) -> bool:
    """Whether each term is a function of the cover alone or of the retained loss alone, under no other view."""
    if any("under" in root.ops for root in roots):
        return False
    terms = [root for root in roots if root.per_loss]
    for node in summaries:
        terms += _terms_of(node)
    return all(map(_is_of_one_part, terms))


def _narrower(problem: ContractProblem) -> ContractProblem:
    return replace(problem, conditions=(*problem.parts, no_moral_hazard()))


def among_comonotone(problem: ContractProblem, solve: SolveContract) -> Solution[Contract]:
    """The best contract without moral hazard, whose bound holds for all contracts."""
    narrower = _narrower(problem)
    found = problem.adopting(solve(narrower), narrower)
    return replace(found, method=f"{found.method}, among comonotone contracts, which are no worse")


def _is_loose(rules: Rules) -> bool:
    """Whether the limits on the shape allow every contract without moral hazard, and some others."""
    if rules.has_trends or np.isfinite(rules.most_layers) or not all(map(_is_even, rules.slopes)):
        return False
    low, high = rules.extreme_slopes
    return low <= 0 and high >= 1 and (low, high) != (0, 1)


def _is_even(limit: Row) -> bool:
    return "loss" not in limit.excess.ops


def _terms_of(node: Expr) -> list[Expr]:
    """What a summary takes the law of. A mean takes its summands one by one."""
    return list(summands(node.args[0])[1]) if is_expectation(node) else [node.args[0]]


def _leaves(term: Expr) -> set[Expr]:
    """The amounts on which a term's value at one loss depends, with loss - cover read as the retained loss."""
    if not term.per_loss:
        return set()
    if not term.args:
        return {term}
    inner = summands(term)[1] if term.op in SUMS else term.args
    return set().union(*map(_leaves, inner))


def _is_of_one_part(term: Expr) -> bool:
    return _leaves(term) in (set(), {COVER}, {RETAINED}, {LOSS})


def _bend_of(node: Expr, rules: Rules) -> int:
    """The curvature of a distortion measure, and 0 for any other formula."""
    if not (node.is_summary and summary_of(node).parameter.is_fixed):
        return 0
    distortion = summary_of(node).distortion(rules.lookup)
    return 0 if distortion is None else _bend(distortion)


def _bend(distortion: Distortion) -> int:
    """1 if g is concave, which makes its measure convex; -1 if g is convex; and else 0."""
    chances = np.union1d(_CHANCES, distortion.corners)
    values = distortion.g(chances)
    # Chords of every length are needed: between close neighbours, even a jump is within rounding of its chord.
    reaches = [2**k for k in range(int(np.log2(len(chances) - 1)))]
    heights = np.concatenate([_above_chords(chances, values, reach) for reach in reaches])
    if np.all(heights >= -1):
        return 1
    return -1 if np.all(heights <= 1) else 0


def _above_chords(chances: Array, values: Array, reach: int) -> Array:
    """How far each value lies above the chord between those `reach` places either side, in units of rounding."""
    left, middle, right = slice(None, -2 * reach), slice(reach, -reach), slice(2 * reach, None)
    position = (chances[middle] - chances[left]) / (chances[right] - chances[left])
    chord = values[left] * (1 - position) + values[right] * position
    return (values[middle] - chord) / (ROUNDING * values[right] + _SPACING)


def _with_tvars(problem: ContractProblem, rules: Rules) -> ContractProblem:
    """The problem with no limits on shape, and a TVaR of the same curvature for each distortion measure that has one.

    It is convex just if every summary in the original is used on its convex side.
    """
    parts = [part for part in problem.parts if "slope" not in part.ops]
    new: dict[Expr, Expr] = {}
    for node in walk(problem.objective, *parts):
        new[node] = node
        if not (node.args and node.on_contract):
            continue
        args = [new[arg] for arg in node.args]
        if bend := _bend_of(node, rules):
            new[node] = bend * tvar(bend * args[0], _level_for(len(new)))
        else:
            new[node] = build(node.op, *args)
    return replace(problem, objective=new[problem.objective], conditions=tuple(new[part] for part in parts))


def _level_for(position: int) -> float:
    """A level of its own for each stand-in, so that no two of them cancel."""
    return position / (position + 1)
