"""Bounds from meshes that are far too coarse, against optima in closed form for an exponential loss of mean 10."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import lpdesign as lp
from lpdesign.contracts.contract import Contract
from lpdesign.solvers.one_loss.convex.assembly import MeshAssembly
from lpdesign.solvers.one_loss.convex.dual_bound import certify, proven
from lpdesign.solvers.one_loss.convex.form import ConvexForm
from lpdesign.solvers.one_loss.convex.mesh import Mesh
from lpdesign.solvers.one_loss.convex.slope_duals import Rooms, bent_gains, costates
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.rules import Rules

NO_CORNERS = np.empty(0)
# A budget of 2.5 buys a stop loss above 10 log 4, under which the mean square retained is as below.
RETENTION = 10 * np.log(4)
LEAST_SQUARE = 200 - (200 + 20 * RETENTION) / 4


def solved(objective, conditions, knots):
    problem = ContractProblem(lp.exponential(10), objective=objective, conditions=tuple(conditions))
    form = ConvexForm(problem, Rules(problem))
    return form, MeshAssembly(form, Mesh(problem.loss, np.array(knots)), Contract.line(0.5), None, True).solve()


def least_square(knots, *shape):
    return solved(lp.mean(lp.retained**2), [lp.mean(lp.cover) <= 2.5, *shape], knots)


def proven_around(form, step, contract):
    return proven(certify(form, step, contract, NO_CORNERS, np.inf), form, step, contract, NO_CORNERS)


@pytest.mark.parametrize("shape", [(), (lp.no_moral_hazard(),), (lp.convex(lp.cover),), (lp.slope(lp.cover) >= 0,)])
def test_the_bound_holds_whatever_the_mesh_the_contract_and_the_multiplier(shape):
    form, step = least_square([0.0, 5.0, 30.0], *shape)
    assert step.value > LEAST_SQUARE
    stop_loss = Contract.of_slopes([0, 8], [0, 1])
    for contract, factor in product([step.contract, stop_loss], [0.5, 1, 2]):
        wrong = replace(step, multipliers=[factor * step.multipliers[0]])
        assert proven_around(form, wrong, contract).bound <= LEAST_SQUARE


def test_the_bound_is_tight_on_the_right_mesh():
    form, step = least_square([0.0, RETENTION, 30.0])
    assert proven_around(form, step, step.contract).bound == pytest.approx(LEAST_SQUARE, rel=1e-8)


def test_the_bound_allows_for_a_kink_between_its_nodes():
    """Cover gains 1 and costs loss / 7.3, so the least value is -E[X (1 - X / 7.3); X < 7.3], whatever the mesh."""
    form, step = solved(lp.mean(lp.cover * (lp.loss / 7.3 - 1)), [], [0.0, 30.0])
    beyond = np.exp(-0.73)
    least = (200 - beyond * (7.3**2 + 146 + 200)) / 7.3 - (10 - beyond * 17.3)
    plain = certify(form, step, step.contract, NO_CORNERS, np.inf)
    assert abs(plain.bound - least) > 1e-9
    assert least - 0.01 < proven(plain, form, step, step.contract, NO_CORNERS).bound <= least
    assert np.unique(plain.candidate_knots) == pytest.approx([7.3], rel=1e-6)
    assert plain.gaps[0] > 100 * plain.gaps[1]


def test_every_costate_accounts_for_the_whole_gradient():
    random = np.random.default_rng(1)
    gradient, payments = random.normal(size=(2, 12))
    rises = Rooms(random.random(12), np.full(12, np.inf))
    for costate, residual in costates(gradient, rises, np.zeros(12), random.random(12) < 0.3, random.random(12) < 0.3):
        assert costate @ np.diff(payments, prepend=0) + residual @ payments == pytest.approx(gradient @ payments)
        assert np.isfinite(rises.gains(costate)).all()


def test_the_best_convex_cover_bends_once():
    """From no cover, with slopes in [0, 1]: paying the rises from the third on saves 3 - 1."""
    rises = Rooms(np.zeros(4), np.ones(4))
    assert bent_gains(np.array([-1.0, 2.0, -3.0, 1.0]), np.ones(4), rises, {1}) == (2.0, 2)
