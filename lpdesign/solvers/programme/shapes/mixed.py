"""Treaties of free shape beside layers whose terms are chosen.

The layers and the shapes are improved by turns, each with the other settled. If the problem is convex once the terms
are fixed, a layer's options can stand side by side as rival quotes. That is a convex relaxation, and splitting the
lists of options closes it in on the optimum.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import compress, product
from math import prod

import numpy as np

from lpdesign.arrays import Numbers
from lpdesign.contracts.cash_flows import FLOWS
from lpdesign.contracts.treaties import Design, Layer, Quote, share_of
from lpdesign.errors import InfeasibleError, SolverError
from lpdesign.formulas.algebra import added
from lpdesign.formulas.expression import LOSS, RETAINED, Expr
from lpdesign.formulas.yearly import BOUGHT, INCOME, LARGEST, SHARE, own
from lpdesign.solvers.core.best_first import Explored, best_first
from lpdesign.solvers.core.solution import Solution, better, if_solved
from lpdesign.solvers.programme.branching.cells import SHARE_AT
from lpdesign.solvers.programme.branching.layers import free_shapes, most_layers, term_values, with_any_layers
from lpdesign.solvers.programme.branching.search import layered_start
from lpdesign.solvers.programme.problem import ProgrammeProblem, SolveProgramme
from lpdesign.tolerances import MET_WITHIN, ROUNDING

_METHOD = "improving the layers and the shapes by turns"
_MOST_TURNS = 4
# Each search among the layers may take this share of the usual work.
_WORK_FOR_LAYERS = 0.1
# Rival quotes are tried for at most so many options in all, and for at most so many nodes.
_MOST_OPTIONS, _MOST_NODES = 1500, 60

Options = Mapping[str, Sequence[Layer]]


def with_shapes_and_layers(
    problem: ProgrammeProblem, solve: SolveProgramme, is_convex: Callable[[ProgrammeProblem], bool]
) -> Solution[Design]:
    """The best design that can be found, with the bound of a relaxation if there is one."""
    options, relaxed = _options_of(problem), None
    if options == {}:
        relaxed = solve(with_any_layers(problem))
    elif (
        options
        and _has_rivals(problem)
        and is_convex(_as_rivals(problem, {name: each[-2:] for name, each in options.items()}))
    ):
        if not most_layers(problem):
            return _among_rivals(problem, options, solve)
        relaxed = solve(_as_rivals(problem, options))
    if relaxed and not options:
        if (best := problem.rejudge(relaxed.best)).is_admissible:
            return replace(relaxed, best=best)
        problem = replace(problem, starts=(*problem.starts, best.design))
    found = _by_turns(problem, solve)
    if found is None:
        raise SolverError("No programme was found that meets the constraints, though none was shown to be impossible.")
    return replace(found, bound=relaxed.bound) if relaxed else found


def _has_rivals(problem: ProgrammeProblem) -> bool:
    """Whether all that the formulas say of the chosen layers adds up over their options."""
    ranged = (each.name for each in problem.treaties if each.widest)
    return (
        problem.spelt_out()
        .words()
        .isdisjoint(own(name, word) for name in ranged for word in (BOUGHT, LARGEST[RETAINED]))
    )


def _by_turns(problem: ProgrammeProblem, solve: SolveProgramme) -> Solution[Design] | None:
    """The best design found by settling the layers and the shapes in turn. It has no bound."""
    shapes = {each.name for each in free_shapes(problem)}
    quick = replace(problem, effort=problem.effort * _WORK_FOR_LAYERS)
    start = layered_start(problem)
    best = better(Solution(start, -np.inf, _METHOD)) if start else None
    design = start.design if start else problem.least_design
    for _ in range(_MOST_TURNS):
        before = best
        best = better(best, _with_terms_of(quick, design, solve))
        design = best.best.design if best else design
        layers_only = quick.settling({name: design[name] for name in shapes})
        if found := if_solved(solve, replace(layers_only, starts=(design,))):
            best = better(best, replace(found, best=problem.rejudge(found.best)))
        if best is None or (before and not problem.gains(best.best, before.best)) or problem.deadline.is_over:
            break
        design = best.best.design
    return best and Solution(best.best, -np.inf, _METHOD)


def _with_terms_of(problem: ProgrammeProblem, design: Design, solve: SolveProgramme) -> Solution[Design] | None:
    """The best design that has these layers. The quotes' shares and the free shapes are chosen again."""
    layers = {name: each for name, each in design.items() if isinstance(each, Layer)}
    settled = problem.settling({name: design[name] for name in most_layers(problem) if name in design})
    found = if_solved(solve, _quoted_at(settled, layers))
    if found is None:
        return None
    chosen = {name: each._replace(share=share_of(found.best.design[name])) for name, each in layers.items()}
    return replace(found, best=problem.judge({**found.best.design, **chosen}, found.best.scalars))


def _quoted_at(problem: ProgrammeProblem, layers: Mapping[str, Layer]) -> ProgrammeProblem:
    """The problem with these treaties' terms fixed. Their shares are still to be chosen."""
    treaties = tuple(each.with_terms(layers[each.name]) if each.name in layers else each for each in problem.treaties)
    return replace(problem, treaties=treaties, starts=())


def _options_of(problem: ProgrammeProblem) -> Options | None:
    """Every set of terms that each layer may have, or None if there are too many."""
    ranged = {each.name: each for each in problem.treaties if each.widest}
    values = {name: term_values(each, ranged)[:SHARE_AT] for name, each in ranged.items()}
    lists = {name: [each for each in own if each is not None] for name, own in values.items()}
    if sum(prod(map(len, each)) for each in lists.values()) > _MOST_OPTIONS:
        return None
    return {name: [Layer._make((*terms, 1.0)) for terms in product(*each)] for name, each in lists.items()}


def _as_rivals(problem: ProgrammeProblem, options: Options) -> ProgrammeProblem:
    """The relaxation in which a layer may be any mixture of its options, and any shape may have any layers."""
    spelt = with_any_layers(problem).spelt_out()
    treaties = [each for each in spelt.treaties if each.name not in options]
    meanings, conditions = dict[Expr, Expr](), list[Expr]()
    for treaty in (each for each in spelt.treaties if each.name in options):
        (low, high), layers = treaty.box, options[treaty.name]
        open_quote = replace(treaty, quote=replace(treaty.quote or Quote(), share=(0.0, high.share), least_share=0.0))
        rivals = [
            replace(open_quote, name=_name_of(treaty.name, each), conditions=(), share_step=None).with_terms(each)
            for each in layers
        ]
        treaties += rivals
        totals = {word: added([own(each.name, word) for each in rivals]) for word in (*FLOWS, SHARE)}
        meanings |= {own(treaty.name, word): each for word, each in totals.items()}
        meanings |= {own(treaty.name, word): own(rivals[0].name, word) for word in (LOSS, INCOME, LARGEST[LOSS])}
        conditions += [totals[SHARE] <= high.share, totals[SHARE] >= low.share * all(each.limit for each in layers)]
    restated = spelt.substituting(meanings)
    return replace(restated, treaties=tuple(treaties), conditions=(*restated.conditions, *conditions), starts=())


def _name_of(name: str, option: Layer) -> str:
    return f"{name} at {option[:SHARE_AT]}"


def _among_rivals(problem: ProgrammeProblem, options: Options, solve: SolveProgramme) -> Solution[Design]:
    """Branch and bound on the lists of options."""

    def explore(options: Options, _: Solution[Design] | None) -> Explored[Options]:
        options = _stackable(problem, options)
        if all(len(each) == 1 for each in options.values()):
            only = {name: each[0] for name, each in options.items()}
            relaxed = solve(_quoted_at(problem, only))
            return Explored(relaxed.bound, _with_terms_of(problem, only, lambda _: relaxed), [])
        relaxed = solve(_as_rivals(problem, options))
        shares = {
            name: np.array([share_of(relaxed.best.design[_name_of(name, each)]) for each in layers])
            for name, layers in options.items()
        }
        heaviest = {name: options[name][int(each.argmax())] for name, each in shares.items()}
        found = _with_terms_of(problem, heaviest, solve)
        name = max(options, key=lambda each: (shares[each].sum() - shares[each].max(), len(options[each])))
        taken, layers = np.flatnonzero(shares[name] > MET_WITHIN), options[name]
        cut = (taken[0] + taken[-1] + 1) // 2 if len(taken) > 1 else len(layers) // 2
        return Explored(
            relaxed.bound, found, [{**options, name: each} for each in (layers[:cut], layers[cut:])] * bool(cut)
        )

    return best_first(problem, options, explore, problem.allowance(_MOST_NODES))


def _stackable(problem: ProgrammeProblem, options: Options) -> Options:
    """The options that can meet some option of the layers below and above. Raises if a layer has none."""
    kept = dict(options)
    for _, upper in product(options, (each for each in problem.treaties if each.above)):
        lower = kept[upper.above or ""]
        meets: Numbers = np.isclose(
            [[each.attachment + each.limit] for each in lower],
            [each.attachment for each in kept[upper.name]],
            rtol=ROUNDING,
            atol=0,
        )
        if not meets.any():
            raise InfeasibleError
        kept[upper.above or ""], kept[upper.name] = (
            list(compress(lower, meets.any(axis=1))),
            list(compress(kept[upper.name], meets.any(axis=0))),
        )
    return kept
