"""The error that a dynamic result states, against chances of ruin that are known exactly."""

from dataclasses import dataclass
from math import factorial

import numpy as np
import pytest

import lpdesign as lp
from lpdesign.contracts.extrapolation import extrapolated
from lpdesign.contracts.surplus import lattice
from lpdesign.problems.policies import FormulaPolicy

SURPLUS = np.array([1.0, 4.0])


@dataclass
class Decaying:
    rate: float
    edges = np.linspace(0, 100, 201)

    def ruin(self, surplus):
        return 1 / (1 + np.exp(self.rate * surplus))


def fixed(loss, loading, surplus, control="quota_share", at=1):
    keys = {"insurer_loading": loading, "reinsurer_loading": 1.2 * loading, "surplus": list(surplus)}
    return lp.DynamicModel(loss, control=control, range=[at, at], **keys)


def true_error(result, ruin):
    found = np.array([row["ruin"] for row in result.survival])
    return max(np.abs(found / ruin - 1).max(), np.abs((1 - found) / (1 - ruin) - 1).max())


@pytest.mark.parametrize("order", [2, 1, 0.5, 0.2])
def test_the_error_covers_any_order_of_convergence(order):
    ruin, errors = extrapolated([Decaying(1 + 1e-3 * step**order) for step in (1, 0.5, 0.25)], SURPLUS)
    missed = np.abs(ruin / Decaying(1).ruin(SURPLUS) - 1)
    assert np.all(missed <= errors) and np.all(errors < 3 * missed + 3e-5)


def test_a_chance_that_is_surely_tiny_has_no_error():
    _, errors = extrapolated([Decaying(1 + 1e-2 * step**2) for step in (1, 0.5, 0.25)], np.array([90.0]))
    assert errors == [0]


@pytest.mark.parametrize(("loading", "surplus"), [(5, [0, 20]), (0.001, [0, 10]), (0.05, [100])])
def test_exponential_claims(loading, surplus):
    result = fixed("exponential(1)", loading, surplus).solve()
    ruin = np.exp(-loading * np.array(surplus) / (1 + loading)) / (1 + loading)
    assert result.status == "optimal" and true_error(result, ruin) <= result.error


def test_steps_wider_than_the_claims_do_not_pass_for_convergence():
    """Ruin, of chance 2e-9, vanishes on the coarse lattices."""
    result = fixed("exponential(1)", 0.002, [10_000]).solve()
    assert result.status == "feasible" and result.error > 1
    assert "cannot be relied on" in result.warnings[0]


def test_equal_claims():
    """Erlang's formula for the waiting time under a constant service."""
    surplus, rate = [0.3, 2.7, 7.1], 1 / 1.2
    terms = [
        [(rate * (k - u)) ** k / factorial(k) * np.exp(rate * (u - k)) for k in range(int(u) + 1)] for u in surplus
    ]
    result = fixed([1.0], 0.2, surplus).solve()
    assert true_error(result, 1 - (1 - rate) * np.array([sum(each) for each in terms])) <= result.error < 1e-4


def test_a_fixed_retention():
    """From no surplus, the chance of ruin is the claims' share of the premium, whatever their law."""
    kept = 1 - np.exp(-1.234)
    result = fixed("exponential(1)", 0.3, [0], "excess_of_loss", 1.234).solve()
    assert true_error(result, np.array([kept / (1.3 - 1.36 * (1 - kept))])) <= result.error < 1e-4


@pytest.mark.parametrize(
    ("formula", "points"), [("0.65", [0.65]), ("1 + surplus / 2", [2]), ("min(surplus, 3)", [3]), ("surplus", [])]
)
def test_a_claimed_retention_gets_an_edge_where_the_surplus_passes_it(formula, points):
    model = fixed("exponential(1)", 0.3, [0], "excess_of_loss", 1.234)
    policy = FormulaPolicy(model, [model.scope_with(("surplus",)).formula(formula)], {})
    assert policy.breakpoints == pytest.approx(points)
    assert np.isin(policy.breakpoints, lattice(model.business, 10, policy.breakpoints, 0)).all()
