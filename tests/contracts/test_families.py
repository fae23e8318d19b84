import numpy as np
import pytest

from lpdesign.contracts.families import Family, Merit, NoRootError, Unknown
from lpdesign.formulas.expression import scalar

X, Y = Unknown("x", 0, 10), Unknown("y", 0, np.inf)


def solved(name):
    return Unknown(name, 0, 10, equation=scalar(name) == 0)


def test_the_best_of_one_unknown_may_lie_on_a_constraint():
    best = Family([X], lambda v: Merit((v["x"] - 7) ** 2, [v["x"] - 3])).best()
    assert best == pytest.approx({"x": 3}, rel=1e-9)


def test_two_unknowns_with_a_kink():
    best = Family([X, Y], lambda v: Merit(1 + abs(v["x"] - 2) + np.log((1 + v["y"]) / 41) ** 2)).best()
    assert best == pytest.approx({"x": 2, "y": 40}, rel=1e-3)


def test_of_several_roots_the_best_is_taken():
    family = Family([solved("x")], lambda v: Merit(abs(v["x"] - 6)), lambda v: [np.sin(v["x"] + 0.1)])
    assert family.best() == pytest.approx({"x": 2 * np.pi - 0.1})


def test_two_equations():
    family = Family(
        [solved("x"), solved("y")], lambda _: Merit(0), lambda v: [v["x"] * v["y"] - 8, v["x"] - 2 * v["y"]]
    )
    assert family.best() == pytest.approx({"x": 4, "y": 2})


def test_a_change_of_sign_across_a_jump_is_no_root():
    with pytest.raises(NoRootError, match="x from 0 to 10"):
        Family([solved("x")], lambda _: Merit(0), lambda v: [1 if v["x"] > 3 else -1]).best()


def test_both_roots_are_followed_as_a_free_unknown_moves():
    """The roots are 1 - a and 1 + a, and only the second can make the cost zero."""
    unknowns = [Unknown("a", 0.1, 0.9), Unknown("root", 0, 3, scalar("root") == 0)]
    family = Family(
        unknowns,
        lambda at: Merit((at["root"] - 1.4321) ** 2),
        lambda at: [(at["root"] - 1) ** 2 - at["a"] ** 2],
    )
    assert family.best() == pytest.approx({"a": 0.4321, "root": 1.4321}, abs=1e-9)
