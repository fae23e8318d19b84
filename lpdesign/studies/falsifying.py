"""The search for a counter-example, as in property-based testing: draw cases, steer, and shrink."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.random import Generator

from lpdesign.problems.statement import Progress
from lpdesign.studies.cases import Case, Domain
from lpdesign.studies.trials import CLEAR_MARGIN, LEFT_OUT, REFUTED, Examiner, Trial
from lpdesign.studies.workers import Workers
from lpdesign.tolerances import NOISE

# Cases are drawn in so many rounds of at least so many, whatever the number of workers.
_ROUNDS, _SMALLEST_ROUND = 8, 8
# This share of the cases come first and are all fresh. Of the later ones, the second share are steered.
_UNSTEERED, _STEERED = 0.35, 0.6
# Each trial is this much less likely to be stepped from than the one ranked before it.
_DECAY = 0.8
_REDRAWS = 20
# A counter-example is shrunk for so many audits at most, and keeps this margin, or half the widest that was found.
_SHRINKING_AUDITS, _TELLING_MARGIN = 60, 0.01


def search(examiner: Examiner, domain: Domain, count: int, seed: int, workers: Workers) -> tuple[list[Trial], bool]:
    """The trials of up to so many different cases, and whether the search was interrupted."""
    rng = np.random.default_rng(seed)
    trials: list[Trial] = []
    size = max(_SMALLEST_ROUND, -(-count // _ROUNDS))
    try:
        with workers.for_series(count) as crew:
            for first in range(0, count, size):
                leads = _leads(trials) if first >= _UNSTEERED * count else []
                seen = {each.case for each in trials}
                cases = [_next(domain, leads, seen, rng, turn) for turn in range(first, min(first + size, count))]
                new = [each for each in cases if each is not None]
                outcomes = crew.run(partial(examiner, is_brief=True), new)
                for position, outcome in outcomes.done.items():
                    is_lost = not isinstance(outcome, Trial)
                    trials.append(Trial(new[position], "undecided", str(outcome)) if is_lost else outcome)
                if outcomes.is_interrupted:
                    return trials, True
                if not any(each.refutes for each in trials):
                    _follow_up(examiner, trials)
        _follow_up(examiner, trials)
    except KeyboardInterrupt:
        return trials, True
    return trials, False


def _follow_up(examiner: Examiner, trials: list[Trial]) -> None:
    """Give full audits to the cases in which the claim seems to lose, the most telling first, until one refutes it."""
    for suspect in by_merit([each for each in trials if each.loses]):
        position = trials.index(suspect)
        if suspect.is_brief:
            trials[position] = examiner(suspect.case)
        if trials[position].refutes:
            return


def _least_margin(losing: Sequence[Trial]) -> float:
    return max(CLEAR_MARGIN, min(_TELLING_MARGIN, max(each.margin for each in losing) / 2))


def by_merit(losing: Sequence[Trial]) -> list[Trial]:
    """Counter-examples with a telling margin first, and of those the simplest."""
    least = _least_margin(losing) if losing else 0.0
    return sorted(losing, key=lambda each: (each.margin < least, each.case.complexity, -each.margin))


def _leads(trials: Sequence[Trial]) -> list[Case]:
    """The cases to step from, best first: by how much the claim loses, and then by how rare the optimum's shape is.

    A claim that holds is exactly optimal, so its margin says nothing. But it is where the optimum takes a new shape
    that a formula stops holding it. Once a claim is refuted, fresh cases make the better map.
    """
    if any(each.verdict in REFUTED and each.margin >= _TELLING_MARGIN for each in trials):
        return []
    met = [each for each in reversed(trials) if each.verdict not in LEFT_OUT]
    shapes = Counter(each.shape for each in met)
    return [each.case for each in sorted(met, key=lambda each: (-max(each.margin, NOISE), shapes[each.shape]))]


def _next(domain: Domain, leads: Sequence[Case], seen: set[Case], rng: Generator, turn: int) -> Case | None:
    """A case that has not been seen, and from now on has. A small domain runs out of them."""
    for _ in range(_REDRAWS):
        if leads and rng.random() < _STEERED:
            case = domain.near(leads[(rng.geometric(1 - _DECAY) - 1) % len(leads)], rng)
        else:
            case = domain.drawn(rng, turn)
        if case not in seen:
            seen.add(case)
            return case
    return None


def shrunk(examiner: Examiner, domain: Domain, refuting: Sequence[Trial], progress: Progress) -> tuple[Trial, bool]:
    """The simplest counter-example that greedy steps reach, and whether they were interrupted."""
    least, best = _least_margin(refuting), by_merit(refuting)[0]
    tried = {best.case}
    try:
        while len(tried) <= _SHRINKING_AUDITS:
            progress(f"simplifying a counter-example, step {len(tried)}")
            steps = domain.simpler(best.case, best.case.of(examiner.model).loss)
            case = next((each for each in steps if each not in tried), None)
            if case is None:
                break
            tried.add(case)
            trial = examiner(case)
            if trial.refutes and trial.margin >= least:
                best = trial
    except KeyboardInterrupt:
        return best, True
    return best, False
