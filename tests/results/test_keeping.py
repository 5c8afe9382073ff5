"""Results can be kept in any number, copied and pickled, and made from several threads."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from dolfinx import mesh
from mpi4py import MPI

import feuot
from tests.parallel import detached
from tests.support import finish, launch

POINTS = np.array([[0.3, 0.4], [0.71, 0.52]])
WAYS = {
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
    "pickle": lambda result: pickle.loads(pickle.dumps(result)),
}


@pytest.mark.slow
def test_more_results_than_mpi_has_communicators():
    def solve(height):
        return feuot.solve("interval", height, 1, h=0.34, steps=1, periodic="x")

    kept = [solve(2 + n) for n in range(310)]
    assert kept[0].density(0.5, at=[0.3]) == pytest.approx(1.5)
    assert kept[1].source(0.5) == pytest.approx(-2)
    assert kept[2].density(0.5).function_space.mesh is kept[2].mesh


@pytest.mark.slow
def test_an_old_result_gives_the_fields_that_it_gave_when_new():
    result = finish(launch(["-m", detached.__name__], ranks=2))
    assert float(result.stdout or "nan") < 1e-6, result.stderr


def test_a_result_does_not_follow_its_mesh_when_that_moves():
    square = mesh.create_unit_square(MPI.COMM_WORLD, 8, 8)
    traced, untraced = (feuot.solve(square, "1 + x", "2 - y") for _ in range(2))
    expected = traced.velocity(0.5, at=POINTS)
    square.geometry.x[:] *= 3
    np.testing.assert_allclose(untraced.velocity(0.5, at=POINTS), expected, atol=1e-6)


@pytest.mark.parametrize("way", WAYS)
def test_copies_and_pickles(way, square):
    s = feuot.solve(square, lambda x: 1 + x[0], "2 - y")
    s.label = "the user's own"
    centre, monge = feuot.barycenter(square, ["1 + x", "2 - y"]), s.monge()
    twin, twin_centre, twin_monge = map(WAYS[way], (s, centre, monge))
    assert (twin.cost, twin.cost_error, twin.label) == (s.cost, s.cost_error, s.label)
    assert (twin.history is s.history) == (way == "copy")
    np.testing.assert_allclose(twin.density(0.4, at=POINTS), s.density(0.4, at=POINTS), rtol=1e-6)
    np.testing.assert_allclose(twin_centre.values(at=POINTS), centre.values(at=POINTS), rtol=1e-6)
    np.testing.assert_allclose(twin_monge(POINTS), monge(POINTS), rtol=1e-6)
    assert twin_monge.psi.x.array.max() == pytest.approx(monge.psi.x.array.max())


def test_a_matrix_keeps_its_errors_beside_its_entries():
    matrix = feuot.pairwise("interval", ["1 + x", "2 - x", "1 + x^2"], h=0.1)
    errors = matrix.cost_error
    assert len(set(errors[np.triu_indices(3, 1)])) == 3
    for way in [
        *WAYS.values(),
        lambda each: each.copy(),
        lambda each: each[1:, :2],
        lambda each: each[:2].T,
        lambda each: each[0][::-1],
        lambda each: each[np.ix_([2, 0], [1, 0])],
        lambda each: each[np.triu_indices(3, 1)],
        lambda each: each[1:].reshape(3, 2).ravel(),
    ]:
        np.testing.assert_array_equal(way(matrix).cost_error, way(errors))
        np.testing.assert_array_equal(way(matrix), way(matrix.data))
    assert not hasattr(matrix**2, "cost_error")


def test_an_array_that_waits_for_a_loss_in_another_thread_does_not_deadlock():
    class Pending:
        """As JAX's arrays are, while a compiled step that calls feuot is still running."""

        def block_until_ready(self):
            self.cost = pool.submit(feuot.solve, "interval", 1, 2).result(timeout=20).cost

        def __call__(self, x):
            return 1 + self.cost + 0 * x[0]

    with ThreadPoolExecutor(1) as pool:
        assert feuot.solve("interval", 1, Pending()).mass1 == pytest.approx(1.01)


def test_threads_that_solve_on_shapes():
    def work(n):
        s = feuot.solve(f"polygon:{3 + n % 3}", 1, "2 + x", h=0.3, steps=2)
        return s.cost, *s.density(0.5, at=[[0.1, 0.0]])

    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(work, range(12)))
    np.testing.assert_allclose(found, 4 * [work(n) for n in range(3)], rtol=1e-12)
