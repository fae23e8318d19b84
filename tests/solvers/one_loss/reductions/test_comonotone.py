import pytest

from lpdesign.solvers.one_loss.reductions.comonotone import objection_to_comonotone
from lpdesign.solvers.one_loss.rules import Rules
from tests.solvers.stating import problem_of


def is_taken(objective):
    problem = problem_of("exponential(10)", objective)
    return objection_to_comonotone(problem, Rules(problem)) is None


@pytest.mark.parametrize("level", [0.5, 0.9, 0.95, 0.975, 0.99, 0.995, 0.999, 1 - 1e-9])
def test_a_var_gains_from_moral_hazard_at_every_level(level):
    assert not is_taken(f"value_at_risk(retained, {level}) + wang(cover, 0.3)")
    assert is_taken(f"tvar(retained, {level}) + wang(cover, 0.3)")


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        ("proportional_hazard(cover, 0.7) + variance(retained)", True),
        ("proportional_hazard(cover, 1.5) + variance(retained)", False),
        ("variance(retained) - proportional_hazard(cover, 1.5)", True),
        ("variance(retained) - wang(cover, 0.5)", False),
        ("wang(cover, 0.5) + mean(retained * loss)", False),
    ],
)
def test_only_convex_measures_of_one_part_are_taken(objective, expected):
    assert is_taken(objective) is expected
