"""Between the master's trials and designs: where to begin, and what a solution means."""

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.treaties import Design
from lpdesign.errors import UndefinedError
from lpdesign.formulas import yearly
from lpdesign.formulas.yearly import Values, own
from lpdesign.solvers.programme.form import Choices, Form, Trial
from lpdesign.solvers.programme.master import Lagrangian
from lpdesign.solvers.programme.renewal import Proposal, Renewal
from lpdesign.solvers.programme.stage import Stage
from lpdesign.solvers.statement.problem import OPTIMAL_WITHIN

# The fractions of full cover at which a first trial is sought.
_FIRST_FRACTIONS = (0.25, 0.0, 0.5, 0.9, 1.0)
# Shares this near are taken to be equal: first as an interior-point solver leaves them, and then as a simplex does.
_SAME_SHARE = (1e-6, 1e-10)
# Tidying may cost this share of the objective.
_TIDYING = 2e-8


def is_defined(trial: Trial) -> bool:
    """Whether every node has a finite value."""
    return all(np.isfinite(np.sum(value)) for value in trial.trace.values.values())


def first_trial(form: Form, start: Proposal | None) -> Trial:
    """A point at which every term is defined, to take the first tangents at. It need not meet any condition."""
    low, high = np.reshape([(node.low, node.high) for node in form.scalars], (-1, 2)).T.astype(float)
    if start is not None:
        ledger = form.stage.renewal.ledger(start.design, {**form.stage.ledger.given, **start.values})
        scalars = low.copy()
        scalars[: len(form.stage.ranges)] = [ledger.lookup(word) for word in form.stage.ranges]
        paid = {columns: ledger.lookup(word) for word, columns in form.stage.columns.items()}
        trial = form.valued(scalars, paid)
        if is_defined(trial):
            return trial
    for fraction in _FIRST_FRACTIONS:
        paid = {columns: fraction * columns.most for columns in form.stage.columns.values()}
        for scalars in (low + fraction * (high - low), low):
            trial = form.valued(scalars, paid)
            if is_defined(trial):
                return trial
    form.stage.renewal.least_ledger.number(form.stage.renewal.objective)  # raises, naming a term that is undefined
    raise UndefinedError("Some term of the model is undefined or infinite, with little cover and with much.")


def proposal_of(form: Form, choices: Choices, objective: float) -> Proposal:
    """Choices with this objective as a design, tidied as far as the ledger finds that harmless."""
    renewal = form.stage.renewal
    for within in _SAME_SHARE:
        design, values = _design(form, choices, within), _values(form, choices, within)
        proposal = judged_within_data(renewal, form.stage, design, values)
        cost = renewal.relative(proposal.objective - objective, objective)
        # A large gain comes of using up the tolerance on a constraint, and would beat the bound.
        gain = renewal.relative(objective - proposal.objective, objective)
        if proposal.is_admissible and cost <= _TIDYING and gain <= OPTIMAL_WITHIN:
            break
    return proposal


def judged_within_data(renewal: Renewal, stage: Stage, design: Design, values: Values) -> Proposal:
    """The design; or if that is not admissible, the one that pays the same on the data and nothing above.

    What is carried on above the data is no part of the master, and may meet another treaty or add a layer too many.
    """
    proposal = renewal.judge(design, values)
    if proposal.is_admissible or not stage.bands:
        return proposal
    stopped = {name: bands.shape.stopped(design[name]) for name, bands in stage.bands.items()}  # type: ignore[arg-type]
    within_data = renewal.judge({**design, **stopped}, values)
    return within_data if within_data.is_admissible else proposal


def _values(form: Form, choices: Choices, within: float) -> Values:
    """A method's own unknowns. One that is next to its least is put there, since a limit of 0 forgives nothing."""
    scalars = zip(form.stage.ranges.items(), choices.scalars, strict=False)
    tidied = {word: low if value - low <= within * (high - low) else value for (word, (low, high)), value in scalars}
    return {**tidied, **choices.free}


def _design(form: Form, choices: Choices, within: float) -> dict[str, Contract | float]:
    stage = form.stage
    design = dict(stage.renewal.least_design)
    for treaty in stage.renewal.chosen:
        if treaty.quote is None:
            bands = stage.bands[treaty.name]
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


def reduced_costs(form: Form, lagrangian: Lagrangian) -> dict[str, float]:
    """How fast the objective would rise with each quote's share, the other choices making room for it."""
    quotes = (each.name for each in form.stage.renewal.chosen if each.quote)
    return {name: float(lagrangian.scalars[form.positions[own(name, yearly.SHARE).value]]) for name in quotes}
