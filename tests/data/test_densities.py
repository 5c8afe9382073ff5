from pathlib import Path

import numpy as np
import pytest
import ufl
from dolfinx import fem
from PIL import Image

import feuot
from tests import files
from tests.support import integral, nodal

pytestmark = pytest.mark.usefixtures("here")


def first(mesh, density, **options):
    """The density as the solver sees it, and its mass."""
    s = feuot.solve(mesh, density, density, **options)
    return s.density(0), s.mass0


def assert_same(mesh, density, expected, accuracy=1e-12, **options):
    found, wanted = (first(mesh, d, **options)[0].x.array for d in (density, expected))
    np.testing.assert_allclose(found, wanted, atol=accuracy)


@pytest.mark.parametrize("degree", [1, 2])
def test_every_kind_of_density_agrees(square, degree):
    x = ufl.SpatialCoordinate(square)
    function = fem.Function(fem.functionspace(square, ("P", 2)))
    function.interpolate(lambda x: 1 + x[0] * x[1])
    for density in (
        lambda x: 1 + x[0] * x[1],
        function,
        1 + x[0] * x[1],
        1.0 * function + 0 * x[0],
    ):
        assert_same(square, density, "1 + x*y", degree=degree)


def test_a_density_that_ends_at_a_curved_boundary():
    assert first("ball", "1 - r^2", degree=2)[1] == pytest.approx(8 * np.pi / 15, rel=1e-3)


def test_indicators_keep_their_mass(square):
    assert first(square, "(x - 0.4)^2 + (y - 0.5)^2 < 0.09")[1] == pytest.approx(
        0.09 * np.pi, rel=1e-4
    )


@pytest.mark.parametrize(
    ("density", "cause"),
    [
        (-1, "negative"),
        ("x - 0.01", "negative: -0.01"),
        (np.nan, "NaN"),
        ("sqrt(x - 0.5)", "NaN"),
        ("1/x", "singular"),
        ("9^9^9^9", "not finite"),
        ("foo", "foo"),
        ("none.png", "no such file"),
        (lambda x: x, "one real number"),
        (lambda x: x[7], "IndexError"),
        (lambda x: 1j * x[0], "real"),
        (None, "NoneType"),
        (np.ones(5), "5 values, but the mesh has"),
        (np.ones((5, 5, 5)), "3 axes"),
    ],
)
def test_bad_densities(square, density, cause):
    with pytest.raises(feuot.InputError, match=cause):
        feuot.solve(square, density, 1)


def test_negative_values(square):
    assert first(square, "max(x - 0.5, -1e-13)")[1] == pytest.approx(1 / 8, rel=1e-5)
    assert first(square, "x - 0.5", clip_negative=True)[1] == pytest.approx(1 / 8, rel=1e-5)
    function = fem.Function(fem.functionspace(square, ("P", 1)))
    function.interpolate(lambda x: x[0] + x[1] - 0.01)
    with pytest.raises(feuot.InputError, match=r"-0.01 at \(0, 0\)"):
        first(square, function)
    with pytest.raises(feuot.InputError, match="another mesh"):
        first("disk", function, clip_negative=True)


@pytest.fixture
def grid_file():
    points, quads, triangles = files.grid()
    nodal_values = 3 + points[:, 0] + points[:, 1]
    centres = points[triangles].mean(axis=1)
    cells = [("line", quads[:3, :2]), ("triangle", triangles)]
    files.write(
        "grid.vtu",
        points,
        cells,
        {"rho": nodal_values},
        {"side": [np.full(3, -1.0), 1.0 + (centres[:, 0] > 1)]},
    )
    return points, nodal_values, centres


@pytest.mark.parametrize("degree", [1, 3])
def test_values_at_nodes(grid_file, degree):
    points, values, _ = grid_file
    table = np.column_stack([points[:, :2], values])[
        np.random.default_rng(1).permutation(len(values))
    ]
    np.save("order.npy", values)
    np.savetxt("order.txt", values)
    np.save("table.npy", table[table[:, 0] < 9])
    np.savetxt("table.csv", table, delimiter=",")
    np.savetxt("named.csv", table[:, ::-1], delimiter=";", header="rho;Y;X", comments="")
    np.savetxt(
        "indexed.csv",
        np.column_stack([np.arange(len(values)), values]),
        "%g",
        ",",
        header=",rho",
        comments="",
    )
    mesh = feuot.load_mesh("grid.vtu", degree=degree)
    for name in (
        "order.npy",
        "order.txt",
        "table.npy",
        "table.csv",
        "named.csv",
        "indexed.csv",
        "grid.vtu:rho",
    ):
        assert_same(mesh, name, "3 + x + y", degree=degree)
    assert_same(feuot.load_mesh("grid.vtu"), Path("order.txt"), "3 + x + y", degree=degree)


@pytest.mark.parametrize("degree", [1, 2])
def test_values_on_cells(grid_file, degree):
    centres = grid_file[2]
    values = 1.0 + (centres[:, 0] > 1)
    np.savetxt("order.txt", values)
    np.savetxt("table.txt", np.column_stack([centres, values])[::-1], "%.4f")
    mesh = feuot.load_mesh("grid.vtu", degree=degree)
    for name in ("order.txt", "table.txt", "grid.vtu:side"):
        assert_same(mesh, name, "1 + (x > 1)", degree=degree)


def test_data_from_elsewhere_is_interpolated(grid_file, square):
    points, values, _ = grid_file
    np.savetxt("table.txt", np.column_stack([points[:, :2], values]))
    assert_same(square, "table.txt", "3 + x + y")
    assert_same(square, "grid.vtu:rho", "3 + x + y")
    for name in ("table.txt", "grid.vtu:rho"):
        with pytest.raises(feuot.InputError, match=r"does not (cover|reach)"):
            first("disk", name)


def test_tables_that_do_not_fit(grid_file):
    np.savetxt("short.txt", grid_file[1][1:])
    with pytest.raises(
        feuot.InputError, match=r"25 values, but grid\.vtu has 26 nodes and 32 cells"
    ):
        first("grid.vtu", "short.txt")
    with pytest.raises(feuot.InputError, match="order of a mesh file"):
        first("square", "short.txt")
    with pytest.raises(feuot.InputError, match="fields are: rho, side"):
        first("grid.vtu", "grid.vtu:rh")


def test_msh_data_follows_its_tags():
    Path("tags.msh").write_text(files.SCRAMBLED_MSH)
    np.savetxt("order.txt", [4, 1, 3, 2])
    assert_same("tags.msh", "tags.msh:rho", "1 + x + 2*y")
    assert_same("tags.msh", "order.txt", "1 + x + 2*y")
    assert first("tags.msh", 1)[1] == pytest.approx(1)


def top_left():
    pixels = np.zeros((3, 5), np.uint8)
    pixels[0, 0] = 255
    return pixels


def _save_rotated(name):
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(np.rot90(top_left())).save(name, exif=exif)


def _save_transparent(name):
    Image.fromarray(np.dstack([np.full((3, 5, 3), 255, np.uint8), top_left()])).save(name)


IMAGES = {
    "grey.png": lambda name: Image.fromarray(top_left()).save(name),
    "colour.tif": lambda name: Image.fromarray(top_left()).convert("RGB").save(name),
    "palette.png": lambda name: Image.fromarray(top_left()).quantize(2).save(name),
    "deep.png": lambda name: Image.fromarray(top_left().astype(np.uint16) * 257).save(name),
    "float.tiff": lambda name: Image.fromarray(top_left().astype(np.float32) / 255).save(name),
    "photo.jpg": lambda name: Image.fromarray(top_left()).save(name, quality=100),
    "rotated.png": _save_rotated,
    "rotated.jpg": lambda name: (
        _save_rotated("a.png")
        or Image.open("a.png").save(name, quality=100, exif=Image.open("a.png").getexif())
    ),
    "rotated.tif": _save_rotated,
    "transparent.png": _save_transparent,
}


@pytest.mark.parametrize("name", IMAGES)
def test_an_images_top_left_pixel(square, name):
    IMAGES[name](name)
    density, mass = first(square, name)
    slack = 30 if name.endswith("jpg") else 1
    assert mass == pytest.approx(1 / 15, rel=1e-3 * slack)
    centre = [integral(density * x, square) / mass for x in ufl.SpatialCoordinate(square)]
    assert centre == pytest.approx([0.1, 5 / 6], abs=0.02)


def test_inverting(square):
    IMAGES["grey.png"]("grey.png")
    _save_transparent("clear.png")
    assert first(square, "grey.png", invert=True)[1] == pytest.approx(14 / 15, rel=1e-3)
    assert first(square, "clear.png", invert=True)[1] == 0


def test_fine_images_keep_their_mass():
    mesh = feuot.load_mesh("square", h=1 / 16)
    stripes, speck = np.zeros((2, 1000, 1000), np.uint8)
    stripes[:, ::2], speck[123, 456] = 255, 255
    for pixels in (stripes, stripes.T, speck):
        Image.fromarray(pixels).save("fine.png")
        assert first(mesh, "fine.png")[1] == pytest.approx(pixels.mean() / 255, rel=1e-3)


@pytest.mark.parametrize(("shape", "counts"), [("square", (40, 30)), ("cube", (20, 16, 12))])
def test_arrays_are_indexed_by_x_then_y_then_z(shape, counts):
    slopes = np.array([1, 2, 4])[: len(counts)]
    array = np.tensordot(slopes / counts, np.indices(counts) + 0.5, 1)
    np.save("c.npy", array)
    np.save("fortran.npy", np.asfortranarray(array).astype(">f8"))
    mesh = feuot.load_mesh(shape, h=0.2)
    assert_same(mesh, "c.npy", "fortran.npy")
    assert_same(mesh, array, "x + 2*y + 4*z", accuracy=0.08)
    assert nodal(first(mesh, "c.npy")[0])[1].max() > 0.8 * slopes.sum()


@pytest.mark.parametrize(("shape", "degree"), [("rectangle:2,1", 3), ("cube", 2)])
def test_pixels_on_a_grid_are_integrated_exactly(shape, degree):
    counts = (7, 5, 3)[: 2 + (shape == "cube")]
    pixels = 3 + np.random.default_rng(0).random(counts)
    s = feuot.solve(shape, pixels, pixels, h=0.3, degree=degree)
    problem, sides = s._discrete.problem, (2, 1) if len(counts) == 2 else (1, 1, 1)
    x, y = problem.space.points[:, :2].T
    edges = [np.linspace(0, side, count + 1) for side, count in zip(sides, counts, strict=True)]
    moments = np.outer(np.diff(edges[0] ** 3) / 3, np.diff(edges[1] ** 2) / 2)
    columns = pixels.reshape(*counts[:2], -1).mean(axis=2)
    assert problem.loads[0] @ (x**2 * y) == pytest.approx((columns * moments).sum(), rel=1e-13)
