"""The search over scalars, its ranges, and the paths from which a local search starts."""

import numpy as np
import pytest
from scipy import optimize

import lpdesign as lp
from lpdesign.contracts.contract import NO_COVER
from lpdesign.errors import InfeasibleError, SolverError
from lpdesign.solvers.core.solution import Solution
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.solvers.one_loss.search.axes import Axis, narrowed
from lpdesign.solvers.one_loss.search.lattice_paths import best_paths
from lpdesign.solvers.one_loss.search.local import without_shapes
from lpdesign.solvers.one_loss.search.scalars import ScalarSearch
from lpdesign.solvers.one_loss.search.trials import Trials
from lpdesign.solvers.one_loss.separable.expectations import restated
from tests.solvers.stating import problem_of

LOSS = "exponential(10)"
# Cover only costs, so a trial's optimum is none. The valley at 2 is wide, and the one near 7.3 is lower.
TWO_VALLEYS = problem_of(LOSS, "mean(cover) + 5 + (a - 2)**2 / 20 - 3 * exp(-(a - 7.3)**2)", a=(0.0, 10.0))


def with_no_cover(problem):
    best = problem.judge(NO_COVER)
    return Solution(best, best.objective, "no cover")


def test_the_lower_of_two_valleys_is_found_with_a_numerical_bound():
    lowest = optimize.minimize_scalar(lambda a: 5 + (a - 2) ** 2 / 20 - 3 * np.exp(-((a - 7.3) ** 2)), (6, 7, 8))
    found = ScalarSearch(Trials(TWO_VALLEYS, with_no_cover)).run()
    assert found.best.scalars["a"] == pytest.approx(lowest.x, rel=1e-4)
    assert (found.best.objective, found.bound) == pytest.approx((lowest.fun, lowest.fun), rel=1e-8)
    assert not found.proven


def test_a_search_with_many_failed_trials_claims_no_bound():
    def failing_when_high(problem):
        if problem.judge(NO_COVER).objective > 5.1:
            raise SolverError("It failed.")
        return with_no_cover(problem)

    assert ScalarSearch(Trials(TWO_VALLEYS, failing_when_high)).run().bound == -np.inf


@pytest.mark.parametrize("error", [InfeasibleError, SolverError])
def test_a_problem_is_called_infeasible_only_if_its_trials_were(error):
    def never(problem):
        raise error("There is no contract.")

    with pytest.raises(error):
        ScalarSearch(Trials(TWO_VALLEYS, never)).run()


def test_a_range_far_too_wide_is_scanned_at_every_size():
    values = Axis.of(problem_of(LOSS, "a", a=(0.0, 1e9)), "a", 1).values
    assert (values[0], values[-1]) == (0, 1e9) and values[1] < 0.1
    assert np.max(values[2:] / values[1:-1]) <= 3 + 1e-9


@pytest.mark.parametrize(
    ("loss", "limits", "least"), [(LOSS, ["retained <= 30"], 10 * np.exp(-3)), ("pareto(0.9, 10)", [], 0)]
)
@pytest.mark.parametrize("budget", ["1.25 * mean(cover) <= 5", "0.3 * mean(cover) + 0.1 <= 1.3"])
def test_a_frozen_mean_is_held_to_what_the_constraints_allow(loss, limits, least, budget):
    problem = problem_of(loss, "prob(retained + mean(cover) > 15)", budget, *limits)
    assert narrowed(restated(problem)).ranges["mean(cover)"] == pytest.approx((least, 4), abs=1e-7)


def test_the_shortest_path_climbs_where_the_losses_beyond_gain_from_it():
    problem = problem_of(LOSS, "mean(cover * where(loss < 5, -3, where(loss < 12, 3, -1)))", "no_moral_hazard()")
    limit, attachment = -10 * np.log(2 * np.exp(-0.5) - 4 / 3 * np.exp(-1.2)), 12 - 10 * np.log(4 / 3)
    path = next(best_paths(without_shapes(problem), Rules(problem)))
    assert path.paid == pytest.approx(np.minimum(path.x, limit) + np.maximum(path.x - attachment, 0), abs=2 * path.x[1])


@pytest.mark.parametrize("shape", [[], ["no_moral_hazard()"]])
def test_a_narrow_band_of_a_scalar_is_found_between_the_trials(shape):
    # The least price is best, and at it each loss keeps half the price.
    amounts, price = np.array([1.0, 3, 6, 10, 20]), 1.301
    band = [f"price >= {price}", f"price <= {price + 0.001}"]
    objective = "mean(retained**2) + price * mean(cover)"
    result = lp.Model(amounts, minimize=objective, subject_to=band + shape, choose={"price": [0, 4]}).solve()
    assert result.objective == pytest.approx(price * amounts.mean() - price**2 / 4)


def test_a_cap_whose_range_is_set_by_the_worst_loss_is_scanned_by_sizes():
    def cost(retention):
        """Of a stop loss on an exponential loss of mean 5, with a retention below its VaR."""
        ceded = 5 * np.exp(-retention / 5)
        return retention / (1 + ceded) + 0.7 * ceded

    objective = "tvar(retained, 0.8) / (1 + mean(cover)) + 0.7 * mean(cover)"
    result = lp.Model(lp.exponential(5), minimize=objective, subject_to="no_moral_hazard()").solve()
    assert result.objective == pytest.approx(optimize.minimize_scalar(cost, bounds=(0, 8), method="bounded").fun)


def test_a_mean_of_exponentials_is_scanned_by_sizes():
    amounts, chances = np.array([1.0, 3, 6, 10, 20]), np.array([0.3, 0.3, 0.2, 0.1, 0.1])

    def cost(retention):
        kept = np.minimum(amounts, retention)
        return np.average(kept, weights=chances * np.exp(2 * kept)) + 1.5 * chances @ (amounts - kept)

    result = lp.Model(lp.discrete(amounts, chances), minimize="esscher(retained, 2) + 1.5 * mean(cover)").solve()
    assert result.objective <= min(map(cost, np.linspace(0, 20, 201)))


def test_an_allowed_stretch_between_two_trials_is_scanned():
    problem = problem_of(LOSS, "mean(cover) + 1 + (a - 7.4)**2", "a <= 5 or abs(a - 7.4) <= 0.01", a=(0.0, 10.0))
    assert ScalarSearch(Trials(problem, with_no_cover)).run().best.objective == pytest.approx(1)
