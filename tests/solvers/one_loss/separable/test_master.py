"""Column generation, rounding and the search over atoms, against an LP written out in full and against enumeration."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

import lpdesign as lp
from lpdesign.solvers.core.deadline import Deadline
from lpdesign.solvers.one_loss.separable.atoms import AtomSearch
from lpdesign.solvers.one_loss.separable.master import FULL_PRECISION, DantzigWolfe, MasterLp
from lpdesign.solvers.one_loss.separable.pricing import Pricing
from lpdesign.solvers.one_loss.separable.rounding import averaged, rounded
from tests.solvers.stating import form_of


def drawn(seed, count):
    random = np.random.default_rng(seed)
    return np.sort(random.uniform(6, 20, count)), random.dirichlet(np.full(count, 3.0))


def generated(x, p, *statement):
    form = form_of(lp.discrete(x, p), *statement)
    pricing = Pricing(form.integrands, x)
    return form, pricing, DantzigWolfe(pricing, p, form.equal, Deadline()).solve(FULL_PRECISION)


def test_the_master_mixes_two_columns_at_the_price_between_them():
    master = MasterLp(np.array([False]))
    master.columns += [np.array([10.0, -1.0]), np.array([2.0, 3.0]), np.array([9.5, 0.5])]
    optimum = master.least_objective(size=10.0, room=0.0)
    assert optimum.shares == pytest.approx([0.75, 0.25, 0])
    assert (optimum.value, *optimum.multipliers) == pytest.approx((8, 1, 2))


@pytest.mark.parametrize("seed", range(3))
def test_the_value_and_the_price_are_those_of_the_knapsack_lp(seed):
    x, p = drawn(seed, 40)
    form, _, found = generated(x, p, "prob(retained > 5)", "mean(cover) <= 2")
    plain = linprog(-p, A_ub=[p * (x - 5)], b_ub=[2], bounds=(0, 1))
    assert (found.value, found.bound) == pytest.approx((1 + plain.fun, 1 + plain.fun), rel=1e-9)
    assert found.multipliers[1] / form.scales[0] == pytest.approx(-plain.ineqlin.marginals[0])


def test_an_equality_can_have_a_negative_price():
    x, p = drawn(0, 10)
    form, _, found = generated(x, p, "mean(cover**2)", "mean(cover) == 3")
    assert found.value == pytest.approx(9, rel=1e-8)
    assert found.multipliers[1] / form.scales[0] == pytest.approx(-6, rel=1e-3)


def test_rows_that_conflict_give_multipliers_that_prove_it():
    x, p = drawn(0, 10)
    _, pricing, found = generated(x, p, "mean(cover)", "mean(cover) <= 1", "mean(retained) <= 1")
    assert found.breach > 0 and found.multipliers[0] == 0
    assert p @ pricing.best(found.multipliers)[1] > 0


def test_rounding_leaves_no_more_losses_divided_than_there_are_means():
    """Every amount buys off ruin at the same price, so the columns can differ on all of them."""
    x, p = drawn(1, 40)
    _, pricing, found = generated(x, p, "prob(retained > 5)", "mean(cover / (loss - 5)) <= 0.4")
    paid, is_fractional = rounded(pricing, p, found)
    assert averaged(pricing, found)[1].sum() > 2 >= is_fractional.sum()
    assert p @ (x - paid > 5 + 1e-9) == pytest.approx(0.6, abs=2 * p.max())


@pytest.mark.parametrize("seed", range(3))
def test_whole_atoms_agree_with_enumeration(seed):
    x, p = drawn(seed, 11)
    form, pricing, relaxed = generated(x, p, "prob(retained > 5)", "mean(cover) <= 2")
    saved = np.array(list(product([0, 1], repeat=len(x))))
    least = 1 - (saved @ p)[saved @ (p * (x - 5)) <= 2].max()
    steps = list(AtomSearch(pricing, p, np.ones(len(x), bool), form.equal, relaxed, Deadline()).assignments())
    assert relaxed.value < least - 1e-4
    assert max(step.bound for step in steps) == pytest.approx(least, rel=1e-7)
    assert min(step.combination.value for step in steps if step.combination) == pytest.approx(least, rel=1e-9)
