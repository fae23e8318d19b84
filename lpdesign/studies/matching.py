"""The values of a claim's unknowns at which its formula comes nearest to a given design."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.families import Unknown, Values, values_at
from lpdesign.contracts.formula import FormulaContract
from lpdesign.errors import UndefinedError
from lpdesign.formulas.expression import Expr, walk
from lpdesign.losses.loss import Loss
from lpdesign.studies.appraisal import as_contract

# Payments are compared at the losses that are exceeded with these chances, and this near to each side of a breakpoint.
_CHANCES = np.concatenate([np.linspace(0.99, 0.05, 40), np.geomspace(0.04, 1e-8, 20)])
_JUST_BESIDE = 1e-3
_BESIDE_BREAKPOINT = 1 + np.array([-0.1, -_JUST_BESIDE, _JUST_BESIDE, 0.1])
# A contract with more segments is a curve, whose breakpoints mean nothing.
_MOST_SEGMENTS_MATCHED = 6
# A relative misfit below the first is a match, and the second stands for that of a formula with no value.
_MATCHES, _NO_VALUE = 1e-9, 1e3
# So many points are drawn from the ranges and from the design's terms. Gauss-Newton starts from up to so many.
_DRAWN_POINTS, _NAMED_POINTS, _STARTS = 200, 1000, 50
# Differential evolution: its members for each unknown, and its generations.
_POPULATION, _GENERATIONS = 12, 40
_OTHER_SHAPE = 1e3  # the misfit of a contract that has not even the target's number of segments
_FIT_STEP = 1e-14  # unknowns are shown beside the claim's, so they are fitted to the last digit
_FITS = 1e-3  # the largest misfit, in usual losses, at which the target is of the family
_MATTERS = 1e-6  # an unknown that moves the contract less than this is not settled by it


@dataclass(frozen=True)
class Match:
    """Values for the unknowns, and whether the formula then gives the very design."""

    values: Values
    is_exact: bool


def names_in(*formulas: Expr) -> list[str]:
    """The scalars that the formulas use."""
    return [node.value for node in walk(*formulas) if node.op == "scalar"]


def least_misfit(
    unknowns: Sequence[Unknown],
    given: Callable[[Values], Array],
    wanted: Array,
    start: Values,
    terms: Sequence[float],
) -> Match:
    """Least squares over the unknowns' whole ranges: by Gauss-Newton from many starts, then differential evolution.

    What is `given` and `wanted` is of the order of 1. The design's own `terms` are tried as values, since a claim
    often names them.
    """
    moved = [each for each in unknowns if each.low < each.high]

    def errors(shares: Array) -> Array:
        try:
            apart = given(start | values_at(moved, shares)) - wanted
        except UndefinedError:
            return np.full(len(wanted), _NO_VALUE)
        return np.nan_to_num(apart, nan=_NO_VALUE).clip(-_NO_VALUE, _NO_VALUE)

    def squares(shares: Array) -> float:
        return float(np.square(errors(shares)).sum())

    def polished(shares: Array) -> Array:
        precision = {"xtol": _FIT_STEP, "ftol": _MATCHES, "gtol": _FIT_STEP}
        fit = optimize.least_squares(errors, shares, bounds=(0, 1), method="dogbox", max_nfev=30, **precision)
        return np.asarray(fit.x)

    if not moved:
        return Match(start, squares(np.empty(0)) < _MATCHES**2)
    named = [sorted({each.share_of(term) for term in (start[each.name], *terms)}) for each in moved]
    rng = np.random.default_rng(0)
    drawn = rng.random((_DRAWN_POINTS, len(moved)))
    combined = np.unique(np.column_stack([rng.choice(shares, _NAMED_POINTS) for shares in named]), axis=0)
    tried = np.vstack([combined, drawn])
    # Points with the same misfit lie on one plateau, such as that of paying nothing, and one of them is enough.
    _, firsts = np.unique([squares(each) for each in tried], return_index=True)
    points, ends = tried[firsts], []
    # The best points often share one valley, so the ranks of the starts grow by ratios.
    for point in points[np.unique(np.geomspace(1, len(points), _STARTS).astype(int)) - 1]:
        ends.append(polished(point))
        if squares(ends[-1]) < _MATCHES**2:
            return Match(start | values_at(moved, ends[-1]), is_exact=True)
    half = _POPULATION * len(moved) // 2
    population = np.vstack([min(ends, key=squares), points[1:half], drawn[:half]])
    evolved = optimize.differential_evolution(
        squares, [(0, 1)] * len(moved), init=population, maxiter=_GENERATIONS, polish=False, seed=0
    )
    best = polished(evolved.x)
    return Match(start | values_at(moved, best), squares(best) < _MATCHES**2)


def nearest_member(
    formula: Expr, loss: Loss, target: Contract, unknowns: Sequence[Unknown], start: Values, law: Loss | None = None
) -> Match:
    """The member of the formula's family whose payments are nearest to the target's, on amounts that can occur.

    `law` is that of the amounts on which the contract pays, where they are not the loss itself.
    """
    x, terms = _telling_losses(law or loss, target), np.empty(0)
    if len(target) <= _MOST_SEGMENTS_MATCHED:
        payments = target.split(target.breakpoints)[0]
        # A threshold that must take in an atom lies just above it.
        starts = np.append(target.starts, target.breakpoints * (1 + _JUST_BESIDE))
        terms = np.concatenate([starts, np.diff(target.starts), target.slopes, -target.intercepts, payments])
    # In a wide range, few drawn amounts fall among the losses.
    terms = np.concatenate([terms, np.quantile(x, np.linspace(0.1, 0.9, 5)), [np.inf]])

    def shares_paid(values: Values) -> Array:
        return FormulaContract(formula, loss, values)(x) / (loss.scale + x)

    used = [each for each in unknowns if each.name in names_in(formula)]
    match = least_misfit(used, shares_paid, target.split(x)[0] / (loss.scale + x), start, terms.tolist())
    # Payments at a few losses say only roughly where a jump lies.
    exact = fitted_unknowns(formula, loss, match.values, target)
    if all(each.low <= exact.get(each.name, each.low) <= each.high for each in used):
        return Match(match.values | exact, match.is_exact)
    return match


def _telling_losses(loss: Loss, target: Contract) -> Array:
    """Losses that can occur, from the body to the far tail and beside the target's breakpoints."""
    if loss.density is None and len(loss.values) <= len(_CHANCES):
        return loss.values
    chances = _CHANCES * loss.survival(np.zeros(1))
    if len(target) <= _MOST_SEGMENTS_MATCHED:
        beside = loss.survival(np.outer(target.breakpoints, _BESIDE_BREAKPOINT).ravel())
        chances = np.append(chances, beside[beside > 0])
    return np.unique(loss.exceeded_with(chances))


def fitted_unknowns(formula: Expr, loss: Loss, values: Mapping[str, float], target: Contract) -> dict[str, float]:
    """The unknowns at which the formula gives the target contract, as far as its family holds it and they matter."""
    names = names_in(formula)
    nodes = loss.nodes(target.breakpoints)
    sizes = np.array([abs(values[name]) or loss.scale for name in names])

    def outline(contract: Contract | FormulaContract) -> Array:
        """What is matched: the payments of a curve, or else the segments."""
        if target.tolerance is not None:
            return np.sqrt(nodes.weights) * np.nan_to_num(contract.split(nodes.x)[0]) / loss.scale
        if not isinstance(contract, Contract) or len(contract) != len(target):
            return np.full(3 * len(target), _OTHER_SHAPE)
        return np.concatenate([contract.starts / loss.scale, contract.intercepts / loss.scale, contract.slopes])

    def misfit(scaled: Array) -> Array:
        return outline(as_contract(formula, loss, dict(zip(names, scaled * sizes, strict=True)))) - outline(target)

    start = np.array([values[name] for name in names]) / sizes
    if not names or np.abs(misfit(start)).max() > _OTHER_SHAPE / 10:
        return {}
    fit = optimize.least_squares(misfit, start, xtol=_FIT_STEP, max_nfev=20)
    known = (np.abs(fit.jac).max(axis=0) > _MATTERS) & (np.linalg.norm(fit.fun) < _FITS)
    return {name: float(value) for name, value, is_known in zip(names, fit.x * sizes, known, strict=True) if is_known}
