"""Between the master's trials and designs: where to begin, and what a solution means."""

from collections.abc import Iterator

import numpy as np

from lpdesign.arrays import Array, Numbers
from lpdesign.contracts.treaties import Design, multiples_within
from lpdesign.errors import UndefinedError
from lpdesign.formulas import yearly
from lpdesign.formulas.yearly import SHARE, own
from lpdesign.losses.loss import NO_POINTS
from lpdesign.solvers.core.solution import Candidate
from lpdesign.solvers.dcp.curved import Smooth
from lpdesign.solvers.programme.formulation.convex_form import TrialPoint, YearlyForm
from lpdesign.solvers.programme.formulation.shape import judged_within_data
from lpdesign.solvers.programme.master.columns import AllColumns
from lpdesign.solvers.programme.master.restricted import AffineBound, Iterate
from lpdesign.tolerances import OPTIMAL_WITHIN

# The fractions of full cover at which a first trial is sought.
_FIRST_FRACTIONS = (0.25, 0.0, 0.5, 0.9, 1.0)
# Shares this near are taken to be equal: first as an interior-point solver leaves them, and then as a simplex does.
_SAME_SHARE = (1e-6, 1e-10)
# Tidying may cost this share of the objective.
_TIDYING = 2e-8

# A step keeps this share of its distance from the edge of a domain.
_KEPT_FROM_EDGE = 0.1


def _arguments_with_edges(trial: TrialPoint) -> list[Numbers]:
    values = trial.trace.values
    return [values[node.children[0]] for node in values if isinstance(node, Smooth) and node.has_edge]


def faults_in(trial: TrialPoint) -> float:
    """How many arguments of roots are 0, where a root has no slope. It is infinite if some node has no value."""
    arguments = _arguments_with_edges(trial)
    is_finite = all(np.isfinite(np.sum(each)) for each in trial.trace.values.values())
    if not is_finite or any(np.min(each) < 0 for each in arguments):
        return np.inf
    return sum(int(np.count_nonzero(each == 0)) for each in arguments)


def oversteps(trial: TrialPoint, last: TrialPoint) -> bool:
    """Whether a step leaves a domain, or goes nearly all the way to its edge, where a tangent is too steep to use."""
    if faults_in(trial) > faults_in(last):
        return True
    pairs = zip(_arguments_with_edges(trial), _arguments_with_edges(last), strict=True)
    return any(np.any(new < _KEPT_FROM_EDGE * old) for new, old in pairs)


def first_trial(form: YearlyForm, box: Array, start: Candidate[Design] | None) -> TrialPoint:
    """A point at which every term is defined, to take the first tangents at. It need not meet any condition."""
    trials = []
    for trial in _first_trials(form, box, start):
        trials.append(trial)
        if faults_in(trial) == 0:
            break
    best = min(trials, key=faults_in)
    if faults_in(best) == np.inf:
        problem = form.formulation.problem
        problem.least_ledger.number(problem.objective)  # raises, naming a term that is undefined
        raise UndefinedError("Some term of the model is undefined or infinite, with little cover and with much.")
    return best


def _first_trials(form: YearlyForm, box: Array, start: Candidate[Design] | None) -> Iterator[TrialPoint]:
    formulation, (low, high) = form.formulation, box
    if start is not None:
        ledger = formulation.problem.valuation(start.design, start.scalars)
        paid = {word: ledger.lookup(word) + 0 * cap for word, cap in formulation.problem.free.items()}
        for word, designed in formulation.payments.designed.items():
            contract = ledger.accounts[designed.thin_layers.shape.treaty.name].contract
            edges = np.append(contract.starts, contract.starts[-1] + designed.ladder.levels[-1])
            paid[word] = designed.ladder.annual(edges, contract.slopes)
        scalars = low.copy()
        for word in formulation.ranges.keys() - set(formulation.integers):
            scalars[form.positions[word.value]] = ledger.lookup(word)
        yield form.valued(scalars, paid)
    for fraction in _FIRST_FRACTIONS:
        paid = {word: fraction * most for word, most in formulation.payments.most.items()}
        yield form.valued(low + fraction * (high - low), paid)
        yield form.valued(low, paid)


def candidate_of(form: YearlyForm, columns: AllColumns, iterate: Iterate) -> Candidate[Design]:
    """A master's solution as a design, tidied as far as the ledger finds that harmless."""
    problem, objective = form.formulation.problem, float(iterate.trial.trace.values[form.objective])
    shapes = {name: each.shape for name, each in form.formulation.thin_layers.items()}
    for within in _SAME_SHARE:
        design, unknowns = _design(form, columns, iterate, within), _unknowns(form, iterate, within)
        candidate = judged_within_data(problem, shapes, design, unknowns)
        cost = problem.relative(candidate.objective - objective, candidate)
        # A large gain comes of using up the tolerance on a constraint, and would beat the bound.
        gain = problem.relative(objective - candidate.objective, candidate)
        if candidate.is_admissible and cost <= _TIDYING and gain <= OPTIMAL_WITHIN:
            break
    return candidate


def _unknowns(form: YearlyForm, iterate: Iterate, within: float) -> dict[str, Numbers]:
    """The problem's own. One that is next to its least is put there, since a limit of 0 forgives nothing."""
    problem = form.formulation.problem
    found = {word.value: iterate.trial.paid[word] for word in problem.free}
    for name, (low, high) in problem.ranges.items():
        value = iterate.scalars[form.positions[name]]
        found[name] = low if value - low <= within * (high - low) else value
    return found


def _design(form: YearlyForm, columns: AllColumns, iterate: Iterate, within: float) -> Design:
    problem = form.formulation.problem
    design = dict(problem.least_design)
    for name, bands in columns.bands.items():
        design[name] = bands.thin_layers.contract(iterate.edges[bands], _evened(iterate.shares[bands], within))
    for treaty in problem.chosen:
        if treaty.quote:
            share, (low, high) = iterate.scalars[form.positions[own(treaty.name, SHARE).value]], treaty.quote.share
            steps = multiples_within(low, high, treaty.share_step) if treaty.share_step else NO_POINTS
            nearest = min([low, high, max(treaty.quote.least_share, low), *steps], key=lambda each: abs(each - share))
            design[treaty.name] = float(nearest if abs(nearest - share) <= within else share)
    return design


def _evened(shares: Array, within: float) -> Array:
    """The shares, with those next to 0, to 1 or to the one before made equal to it."""
    shares = np.where(shares <= within, 0.0, np.where(shares >= 1 - within, 1.0, shares))
    begins_run = np.append(True, np.abs(np.diff(shares)) > within)
    return shares[begins_run][np.cumsum(begins_run) - 1]


def reduced_costs(form: YearlyForm, lagrangian: AffineBound) -> dict[str, float]:
    """How fast the objective would rise with each quote's share, the other choices making room for it."""
    shares = (own(each.name, yearly.SHARE).value for each in form.formulation.problem.chosen if each.quote)
    return {name: float(lagrangian.scalars[form.positions[name]]) for name in shares}
