"""Where the mass goes for p = 1, and the fields that travel with it for any p."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from PIL import Image

import feuot
from tests.exact import AFFINE
from tests.paths import Rings, grid, polar_angle
from tests.support import ROOT, nodal

SHIFT = np.array([0.46, 0.46])


def bump(*centre, radius=0.15):
    def density(x):
        return np.maximum(1 - ((x[: len(centre)].T - centre) ** 2).sum(axis=1) / radius**2, 0) ** 2

    return density


@pytest.fixture(scope="module")
def shifted():
    """A bump of radius 0.22 that moves from (0.27, 0.27) by `SHIFT`."""
    return feuot.solve("square", AFFINE["bump"].mu0, AFFINE["bump"].mu1, alpha=0)


def test_for_p_1_mass_crosses_empty_space_in_order():
    s = feuot.solve("interval", bump(0.25), bump(0.75), p=1, alpha=0, normalize=True)
    starts = np.array([0.2, 0.25, 0.3])
    np.testing.assert_allclose(s.trajectories(starts, [1]).ravel(), starts + 0.5, atol=2e-3)
    np.testing.assert_allclose(s.pushforward("x", at=starts + 0.5), starts, atol=2e-3)


def test_for_p_1_trajectories_carry_the_density_at_its_cost():
    first, target = bump(0.25, 0.3), np.array([0.75, 0.6])
    s = feuot.solve("square", first, bump(*target, radius=0.2), p=1, alpha=0, normalize=True)
    x = grid(2)[first(grid(2).T) > 0]
    weights, (halfway, ends) = first(x.T) / first(x.T).sum(), s.trajectories(x, [0.5, 1])
    arrived = [weights @ (np.hypot(*(y - target).T) < 0.22) for y in (halfway, ends)]
    np.testing.assert_allclose(arrived, [0.5, 1], atol=0.02)
    np.testing.assert_allclose(weights @ ends, target, atol=5e-3)
    assert weights @ np.hypot(*(ends - x).T) == pytest.approx(s.cost, rel=0.01)


def test_a_field_is_read_where_the_mass_started(shifted):
    x = 0.27 + 0.25 * (grid(2, 5) - 0.5)
    function = fem.Function(fem.functionspace(feuot.load_mesh("square", 0.3), ("P", 2)))
    function.interpolate(lambda x: x[0] * x[1] - 1)
    for t in (0, 0.3, 1):
        for field in ("x*y - 1", lambda x: x[0] * x[1] - 1, function):
            found = shifted.pushforward(field, t, at=x + t * SHIFT)
            np.testing.assert_allclose(found, x.prod(axis=1) - 1, atol=1e-3)
    elsewhere = shifted.pushforward(7, at=[[0.7, 0.7], [0.27, 0.27], [2, 0]])
    np.testing.assert_array_equal(elsewhere, [7, np.nan, np.nan])


def test_labels_are_never_averaged(shifted):
    labels = np.array([[10, 20], [30, 40]]).repeat([1, 3], 0).repeat([1, 3], 1)
    constants = fem.functionspace(shifted.mesh, ("DG", 0))
    pixels = shifted.pushforward(labels, shape=(50, 50))
    functions = shifted.pushforward(labels), shifted.pushforward(labels, V=constants)
    for values in (pixels, *(function.x.array for function in functions)):
        assert set(values[np.isfinite(values)]) == {10, 20, 30, 40}
    assert pixels[[32, 32, 40], [32, 40, 32]].tolist() == [10, 20, 30]


def test_a_picture_keeps_its_colours(shifted, here):
    rows = np.zeros((4, 4, 3), np.uint8)
    rows[-1, :, 0] = rows[:-1, :, 2] = 255  # red below y = 1/4
    Image.fromarray(rows).save("colours.png")
    for field in ("colours.png", Image.open("colours.png")):
        found = shifted.pushforward(field, at=[[0.73, 0.65], [0.73, 0.8]])
        np.testing.assert_allclose(found, [[1, 0, 0], [0, 0, 1]])
    assert shifted.pushforward("colours.png", shape=(5, 6)).shape == (5, 6, 3)
    assert shifted.pushforward("colours.png").ufl_shape == (3,)


@pytest.mark.filterwarnings("ignore:the path and the map may be off")
def test_mass_that_the_source_made_carries_nothing():
    s = feuot.solve("interval", "x < 0.3", "0.5 + (x < 0.3)", alpha=100)
    np.testing.assert_allclose(s.pushforward("x", at=[0.1, 0.8]), [0.1, np.nan], atol=1e-3)
    for source in ("local", "proportional"):
        s = feuot.solve("interval", 0, "exp(-50*x^2)", source=source)
        assert np.isnan(s.pushforward("x", 0.5, at=grid(1, 50))).all()


@pytest.mark.filterwarnings("ignore:the mesh is a surface")
def test_a_field_on_a_sphere():
    case = Rings()
    s = feuot.solve(ROOT / "meshes" / "sphere.msh", case.mu0, case.mu1, alpha=0, normalize=True)
    x, heights = nodal(s.pushforward("z"))
    held, (starts, ends) = case.mu1(x) > 0.05, case.quantiles.ends
    exact = np.cos(np.interp(polar_angle(x), ends, starts))
    np.testing.assert_allclose(heights[held], exact[held], atol=0.02)


def test_what_is_no_field_is_refused(shifted):
    for field, words in (
        (np.array([["a", "b"]]), "real numbers"),
        (np.ones(3), "shape"),
        (lambda x: x.T, "must return"),
        (lambda x: 1 / 0, "ZeroDivisionError"),
        (ufl.SpatialCoordinate(shifted.mesh), "interpolate"),
        ("missing.png", "missing.png"),
        (None, "NoneType"),
    ):
        with pytest.raises(feuot.InputError, match=words):
            shifted.pushforward(field)
