import numpy as np
import pytest

from lpdesign.solvers.dynamic.settings import SettingRange
from tests.dynamic_catalogue import dynamic_model


def range_of(name):
    business = dynamic_model(name).business
    return SettingRange.of(business, business.range)


@pytest.mark.parametrize("is_global", [True, False])
@pytest.mark.parametrize("hint", [0.4, 0.4002, 0.41, 0.9])
def test_the_bottom_of_a_valley_is_found_from_any_hint(hint, is_global):
    found, _ = range_of("quota_exp").cheapest(lambda s: 1 + (s[:, 0] - 0.4) ** 2, np.array([[hint, 0.0]]), is_global)
    assert found[0] == pytest.approx(0.4, abs=3e-4)


def test_a_global_search_leaves_the_valley_of_its_hint():
    def cost(settings):
        return np.minimum(1 + (settings[:, 0] - 0.2) ** 2, 0.999 + 9 * (settings[:, 0] - 0.81) ** 2)

    assert range_of("quota_exp").cheapest(cost, np.array([[0.2, 0.0]]))[0][0] == pytest.approx(0.81, abs=3e-4)


def test_a_layer_has_two_axes():
    def cost(settings):
        return 1 + ((np.log1p(settings) - np.log1p([0.5, 7])) ** 2).sum(axis=1)

    assert range_of("monotone_layer_pareto").cheapest(cost, np.zeros((1, 2)))[0] == pytest.approx([0.5, 7], rel=2e-3)


def test_rounding_does_not_choose_among_equals():
    random = np.random.default_rng(0)
    found, _ = range_of("quota_exp").cheapest(lambda s: 1 + 1e-12 * random.random(len(s)), np.array([[0.3, 0.0]]))
    assert found[0] == 1
