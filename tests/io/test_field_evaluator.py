"""Arrays in and out, and Functions in a user's own space."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from PIL import Image

import feuot
from tests.cases import pair
from tests.support import call, integral, printed

approx = pytest.approx
RANDOM = np.random.default_rng(0)


@pytest.mark.filterwarnings("ignore:the path and the map")
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((50,), {}),
        ((21, 13), {}),
        ((40, 64), {"degree": 2}),
        ((6, 5, 4), {"h": 1 / 6}),
        ((9, 9), {"source": "local"}),
        ((9, 9), {"p": 1}),
    ],
)
def test_the_ends_come_back(shape, options):
    a, b = pair(*shape)
    s = feuot.solve("grid", a, b, **options)
    assert s.volume == approx(np.prod(shape) / max(shape) ** len(shape))
    assert s.density(0, shape=shape) == approx(a, abs=1e-6)
    assert s.density(1, shape=shape) == approx(b, abs=1e-6)
    assert s.density(0.5, shape=shape).mean() * s.volume == approx(
        integral(s.density(0.5), s.mesh), rel=1e-3
    )
    assert s.gradient(shape=shape)[0].shape == shape
    assert s.flux(0.5, shape=shape).shape == (*shape, len(shape))


def test_pixels_are_means():
    a, b = pair(24, 12)
    s = feuot.solve("grid", a, b)
    assert s.density(0, shape=(8, 3)) == approx(a.reshape(8, 3, 3, 4).mean(axis=(1, 3)))
    assert s.potential(0.3, shape=(1, 1))[0, 0] == approx(
        integral(s.potential(0.3), s.mesh) / 0.5, rel=1e-3
    )
    disk = feuot.solve("disk", "2 + x", "2 - y", h=0.2).density(0, shape=(10, 10))
    assert np.isnan(disk[0, 0])
    assert disk[2:8, 5] == approx(np.arange(1.5, 2.6, 0.2), rel=5e-3)


def test_a_shifted_block_moves_along_x():
    a, b = np.zeros((2, 32, 16))
    a[4:12, 4:12] = b[20:28, 4:12] = 1
    s = feuot.solve("grid", a, b, alpha=0, h=1 / 64)
    assert s.cost == approx(0.5**2 / 16, rel=5e-3)
    assert np.abs(s.density(0.5, shape=a.shape) - np.roll(a, 8, axis=0)).sum() < 0.08 * a.sum()


def test_lists_images_and_files(here):
    a, b = (np.rint(150 * each).astype(np.uint8) for each in pair(12, 8))
    images = [Image.fromarray(each.T[::-1]) for each in (a, b)]
    cost = feuot.solve("grid", a / 255, b / 255).cost
    images[0].save("a.png")
    np.save("b.npy", b / 255)
    assert feuot.solve("grid", images[0], (b / 255).tolist()).cost == approx(cost)
    assert printed(call("solve", "--mesh", "grid", "--mu0", "a.png", "--mu1", "b.npy", "--json"))[
        "cost"
    ] == approx(cost)
    assert feuot.pairwise("grid", images)[0, 1] ** 2 == approx(cost)
    assert feuot.sweep("grid", *images, [100])[0].cost == approx(cost)
    assert feuot.solve("grid", 1 - a / 255, 1 - b / 255, invert=True).cost == approx(cost)
    assert feuot.solve("grid", [1, 0, 0, 0], [0, 0, 0, 1], alpha=0).cost == approx(
        0.75**2 / 4, rel=1e-3
    )


@pytest.mark.parametrize(
    ("domain", "options"),
    [
        ("grid", {}),
        ("grid", {"normalize": True, "invert": True}),
        ("square", {"h": 0.1}),
        ("grid", {"degree": 2}),
    ],
)
def test_the_gradient_in_pixels(domain, options):
    a, b = (each / 2 for each in pair(12, 12))
    change = RANDOM.random((2, 12, 12)) * np.linspace(0, 1, 12)

    def solve(step=0.0):
        return feuot.solve(domain, a + step * change[0], b - step * change[1], tol=1e-8, **options)

    first, second = solve().gradient(shape=a.shape)
    slope = (solve(1e-4).cost - solve(-1e-4).cost) / 2e-4
    assert (first * change[0] - second * change[1]).sum() == approx(slope, rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"degree": 2}, {"accuracy": 1e-4}])
def test_fields_in_a_users_space(options):
    own = mesh.create_unit_square(MPI.COMM_WORLD, 8, 8)
    V, x = fem.functionspace(own, ("P", 2)), ufl.SpatialCoordinate(own)
    first = fem.Function(V)
    first.interpolate(lambda x: 1 + x[0] * x[1])
    s = feuot.solve(own, first, "2 - y", **options)
    assert s.density(0, V=V).x.array == approx(first.x.array, abs=1e-9)
    middle, points = s.density(0.5, V=V), V.tabulate_dof_coordinates()[:, :2]
    assert middle.function_space is V
    assert middle.x.array == approx(
        s.density(0.5, at=points) * middle.x.array[0] / s.density(0.5, at=points[:1])
    )
    assert integral(middle, own) == approx(integral(s.density(0.5), s.mesh), rel=1e-4)
    flux = s.flux(0.5, V=fem.functionspace(own, ("RT", 2)))
    assert integral(flux[1], own) == approx(integral(s.flux(0.5)[1], s.mesh), rel=3e-2)
    linear, y = s.gradient(V=fem.functionspace(own, ("P", 1)))[0], ufl.SpatialCoordinate(s.mesh)[1]
    assert integral(linear * x[1], own) == approx(integral(s.gradient()[0] * y, s.mesh), rel=1e-3)
    for field in (middle, s.density(0.5)):
        assert feuot.solve(own, field, "2 - y", **options).cost == approx(s.cost / 4, rel=3e-2)


def test_refusals():
    s = feuot.solve("square", 1, "1 + x", h=0.1)
    V = fem.functionspace(feuot.load_mesh("disk", 0.5), ("P", 1))
    for attempt, words in [
        (lambda: feuot.solve("grid", 1, "x"), "none is given"),
        (lambda: feuot.solve("grid", np.ones((4, 8)), np.ones((8, 4))), "same proportions"),
        (lambda: feuot.solve("grid", [1, 5], [2, 1], invert=True), "cannot be inverted"),
        (lambda: feuot.solve("disk", s.density(0.5), 1, h=0.5), "does not cover"),
        (lambda: feuot.load_mesh("grid"), "alone"),
        (lambda: s.density(0, shape=4), "2 entries"),
        (lambda: s.density(0, shape=(4, 0)), "at least 1"),
        (lambda: s.density(0, shape=(4, 4), V=V), "choose one"),
        (lambda: s.density(0, V=V), "beyond"),
        (lambda: s.flux(0, V=V), r"\(2,\)"),
        (lambda: s.gradient(V=s.mesh), "function space"),
    ]:
        with pytest.raises(feuot.InputError, match=words):
            attempt()
