import numpy as np
import pytest
from scipy import integrate, stats

import lpdesign as lp
from lpdesign.solvers.one_loss.convex.mesh import Mesh, added, first_knots

KNOTS = np.array([0.0, 3.0, 10.0, 40.0])


def moments(mesh, power):
    return np.bincount(mesh.cells, mesh.nodes.weights * mesh.nodes.x**power)


@pytest.mark.parametrize("power", range(4))
def test_three_nodes_keep_three_moments_of_a_cell_and_two_keep_two_of_the_tail(power):
    density = stats.gamma(2, scale=5).pdf
    ends = zip(KNOTS, [*KNOTS[1:], np.inf], strict=True)
    exact = [integrate.quad(lambda x: x**power * density(x), low, high)[0] for low, high in ends]
    cells = 3 if power == 3 else 4
    assert moments(Mesh(lp.gamma(2, 5), KNOTS), power)[:cells] == pytest.approx(exact[:cells], rel=1e-8)


def test_the_mesh_of_a_large_sample_is_small_and_keeps_its_moments():
    claims = np.random.default_rng(0).lognormal(0, 1, 20_000)
    loss = lp.sample(claims)
    mesh = Mesh(loss, first_knots(loss, np.empty(0)))
    assert len(mesh.nodes.x) < 300 and not mesh.is_complete
    assert [moments(mesh, power).sum() for power in range(4)] == pytest.approx([np.mean(claims**k) for k in range(4)])


def test_the_mesh_of_a_small_sample_is_the_sample():
    loss = lp.sample([0, 2, 2, 7])
    mesh = Mesh(loss, first_knots(loss, np.empty(0)))
    assert mesh.is_complete
    assert (mesh.nodes.x.tolist(), mesh.nodes.weights.tolist()) == ([0, 2, 7], [0.25, 0.5, 0.25])


def test_new_knots_lie_on_a_samples_amounts_and_apart_on_a_law():
    assert added(lp.sample([1, 4, 6, 9]), np.array([0.0, 9.0]), np.array([5.0])).tolist() == [0, 4, 6, 9]
    new = np.array([-1.0, 3 + 1e-12, 5.0, 5 + 1e-12, 1e30])
    assert added(lp.exponential(10), KNOTS, new).tolist() == [0, 3, 5, 10, 40]


def test_a_cell_is_split_evenly_and_the_tail_by_its_chances():
    mesh = Mesh(lp.exponential(10), KNOTS)
    assert mesh.split(np.array([0]), 3) == pytest.approx([1, 2])
    assert mesh.split(np.array([3]), 2) == pytest.approx(40 + 10 * np.log([10, 100, 1000]))
