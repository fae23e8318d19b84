"""Probabilities under slope limits: restated, and minimised by the search over levels."""

import numpy as np
import pytest

import lpdesign as lp
from lpdesign.contracts.contract import Contract
from lpdesign.formulas.summaries import is_quantile
from lpdesign.solvers.core.solution import Refusal
from lpdesign.solvers.one_loss.methods import solve
from lpdesign.solvers.one_loss.reductions.levels import LevelSearch
from lpdesign.solvers.one_loss.reductions.probabilities import as_tail_event, with_plain_events
from lpdesign.solvers.one_loss.rules import Rules
from tests.solvers.stating import problem_of

X, MONOTONE = np.arange(1.0, 11), "no_moral_hazard()"


def plain_of(*statement):
    problem = problem_of(*statement, MONOTONE)
    return with_plain_events(problem, Rules(problem))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("event", "holds"),
    [
        ("retained > 3", lambda kept: kept > 3),
        ("retained >= 3", lambda kept: kept >= 3),
        ("3 > retained", lambda kept: kept < 3),
        ("retained > 2 and loss <= 8", lambda kept: (kept > 2) & (X <= 8)),
        ("loss == 2 or retained >= 4", lambda kept: (X == 2) | (kept >= 4)),
        ("retained <= 1 or cover > 4", lambda kept: (kept <= 1) | (X - kept > 4)),
    ],
)
def test_a_plain_event_has_the_same_probability(event, holds, sign):
    plain = plain_of(X, f"{sign} * prob({event})")
    for share in (0, 0.25, 0.5):
        assert plain.judge(Contract.line(share)).objective == pytest.approx(sign * holds((1 - share) * X).mean())


@pytest.mark.parametrize(("cap", "is_met"), [(0.39, False), (0.4, True)])
def test_a_capped_tail_becomes_a_quantile_that_holds_just_as_it_does(cap, is_met):
    plain = plain_of(X, "mean(cover)", f"2 * prob(retained > 3) <= {2 * cap}")
    assert is_quantile(plain.conditions[0].args[0])
    assert plain.judge(Contract.line(0.5)).is_admissible == is_met


@pytest.mark.parametrize("condition", ["prob(retained > 3) == 0.2", "prob(retained == 3) <= 0.2"])
def test_an_equality_is_refused(condition):
    assert isinstance(plain_of(X, "mean(cover)", condition), Refusal)


@pytest.mark.parametrize("budget", [0.01, 0.3, 1.0, 2.7, 3.0])
def test_the_least_chance_on_atoms_is_that_of_the_widest_layer_that_can_be_paid_for(budget):
    p = np.random.default_rng(0).dirichlet(np.full(len(X), 5.0))
    least = min(p @ (top < X) for top in X if p @ np.clip(np.minimum(X, top) - 3, 0, None) <= budget)
    plain = plain_of(lp.discrete(X, p), "1 + 2 * prob(retained > 3)", f"mean(cover) <= {budget}")
    rules = Rules(plain)
    found = LevelSearch(plain, rules, as_tail_event(plain.objective, rules), solve).run()
    assert (found.best.objective, found.bound) == pytest.approx((1 + 2 * least, 1 + 2 * least), rel=1e-12)


def test_an_event_may_be_accepted_at_every_loss():
    # The policy limit of 1 makes the second term 0 and the event certain. To spare any loss takes a payment of 2.
    objective = "0.1 * prob(retained > 3) + mean((cover - 1)**2)"
    result = lp.Model(lp.uniform(5, 10), minimize=objective, subject_to=MONOTONE).solve()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(0.1)


@pytest.mark.parametrize("event", ["retained / 100e9 >= 0.12", "retained / 100e9 > 0.12", "1e6 * retained >= 12e15"])
def test_an_event_need_not_be_stated_in_money(event):
    # The loss of 14bn is brought down to 12bn, and that of 30bn is then paid no less.
    conditions = [f"prob({event}) <= 0.2", "no_moral_hazard()"]
    result = lp.Model([0, 2e9, 10e9, 14e9, 30e9], minimize="mean(cover)", subject_to=conditions).solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(2 * 2e9 / 5))
