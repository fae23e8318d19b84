"""Between the master's trials and designs: where to begin, and what a solution means."""

from collections.abc import Mapping

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.treaties import Choice, Design
from lpdesign.errors import UndefinedError
from lpdesign.formulas import yearly
from lpdesign.formulas.yearly import own
from lpdesign.solvers.core.solution import Candidate
from lpdesign.solvers.dcp.curved import Smooth
from lpdesign.solvers.programme.formulation.convex_form import Choices, Trial, YearlyForm
from lpdesign.solvers.programme.formulation.linear import Formulation
from lpdesign.solvers.programme.master.restricted import Lagrangian
from lpdesign.solvers.programme.problem import ProgrammeProblem
from lpdesign.tolerances import OPTIMAL_WITHIN

# The fractions of full cover at which a first trial is sought.
_FIRST_FRACTIONS = (0.25, 0.0, 0.5, 0.9, 1.0)
# Shares this near are taken to be equal: first as an interior-point solver leaves them, and then as a simplex does.
_SAME_SHARE = (1e-6, 1e-10)
# Tidying may cost this share of the objective.
_TIDYING = 2e-8


def is_defined(trial: Trial) -> bool:
    """Whether every node has a finite value and a finite slope. A root has no slope at 0."""
    values = trial.trace.values
    at_edges = (values[node.children[0]] for node in values if isinstance(node, Smooth) and node.has_edge)
    return all(np.isfinite(np.sum(each)) for each in values.values()) and all(np.min(each) > 0 for each in at_edges)


def first_trial(form: YearlyForm, start: Candidate | None) -> Trial:
    """A point at which every term is defined, to take the first tangents at. It need not meet any condition."""
    low, high = np.reshape([(node.low, node.high) for node in form.scalars], (-1, 2)).T.astype(float)
    if start is not None:
        ledger = form.formulation.problem.valuation(start.design, start.scalars)
        scalars = low.copy()
        scalars[: len(form.formulation.ranges)] = [ledger.lookup(word) for word in form.formulation.ranges]
        paid = {columns: ledger.lookup(word) for word, columns in form.formulation.columns.items()}
        trial = form.valued(scalars, paid)
        if is_defined(trial):
            return trial
    for fraction in _FIRST_FRACTIONS:
        paid = {columns: fraction * columns.most for columns in form.formulation.columns.values()}
        for scalars in (low + fraction * (high - low), low):
            trial = form.valued(scalars, paid)
            if is_defined(trial):
                return trial
    form.formulation.problem.least_ledger.number(
        form.formulation.problem.objective
    )  # raises, naming a term that is undefined
    raise UndefinedError("Some term of the model is undefined or infinite, with little cover and with much.")


def candidate_of(form: YearlyForm, choices: Choices, objective: float) -> Candidate:
    """Choices with this objective as a design, tidied as far as the ledger finds that harmless."""
    problem = form.formulation.problem
    for within in _SAME_SHARE:
        design, values = _design(form, choices, within), _values(form, choices, within)
        candidate = judged_within_data(problem, form.formulation, design, values)
        cost = problem.relative(candidate.objective - objective, candidate)
        # A large gain comes of using up the tolerance on a constraint, and would beat the bound.
        gain = problem.relative(objective - candidate.objective, candidate)
        if candidate.is_admissible and cost <= _TIDYING and gain <= OPTIMAL_WITHIN:
            break
    return candidate


def judged_within_data(
    problem: ProgrammeProblem, formulation: Formulation, design: Design, values: Mapping[str, float]
) -> Candidate:
    """The design; or if that is not admissible, the one that pays the same on the data and nothing above.

    What is carried on above the data is no part of the master, and may meet another treaty or add a layer too many.
    """
    candidate = problem.judge(design, values)
    if candidate.is_admissible or not formulation.bands:
        return candidate
    stopped = {name: bands.shape.stopped(design[name]) for name, bands in formulation.bands.items()}  # type: ignore[arg-type]
    within_data = problem.judge({**design, **stopped}, values)
    return within_data if within_data.is_admissible else candidate


def _values(form: YearlyForm, choices: Choices, within: float) -> Mapping[str, float]:
    """A method's own unknowns. One that is next to its least is put there, since a limit of 0 forgives nothing."""
    problem = form.formulation.problem
    unknowns = {*problem.ranges, *(word.value for word in problem.free)}
    scalars = zip(form.formulation.ranges.items(), choices.scalars, strict=False)
    tidied = {word: low if value - low <= within * (high - low) else value for (word, (low, high)), value in scalars}
    return {word.value: value for word, value in (dict(choices.free) | tidied).items() if word.value in unknowns}


def _design(form: YearlyForm, choices: Choices, within: float) -> dict[str, Choice]:
    formulation = form.formulation
    design = dict(formulation.problem.least_design)
    for treaty in formulation.problem.chosen:
        if treaty.quote is None:
            bands = formulation.bands[treaty.name]
            design[treaty.name] = bands.contract(choices.edges[bands], _evened(choices.shares[bands], within))
            continue
        share = float(choices.scalars[form.positions[own(treaty.name, yearly.SHARE).value]])
        ends = [*treaty.quote.share, max(treaty.quote.least_share, treaty.quote.share[0])]
        nearest = min(ends, key=lambda end: abs(end - share))
        design[treaty.name] = nearest if abs(nearest - share) <= within else share
    return design


def _evened(shares: Array, within: float) -> Array:
    """The shares, with those next to 0, to 1 or to the one before made equal to it."""
    shares = np.where(shares <= within, 0.0, np.where(shares >= 1 - within, 1.0, shares))
    begins_run = np.append(True, np.abs(np.diff(shares)) > within)
    return shares[begins_run][np.cumsum(begins_run) - 1]


def reduced_costs(form: YearlyForm, lagrangian: Lagrangian) -> dict[str, float]:
    """How fast the objective would rise with each quote's share, the other choices making room for it."""
    shares = (own(each.name, yearly.SHARE).value for each in form.formulation.problem.chosen if each.quote)
    return {name: float(lagrangian.scalars[form.positions[name]]) for name in shares}
