"""Images and gridded data in the forms that their libraries write, and the loads of pixels."""

from pathlib import Path

import h5py
import imagecodecs
import netCDF4
import nibabel
import numpy as np
import pytest
import scipy.io
import tifffile
import xarray
from dolfinx import mesh
from mpi4py import MPI

import feuot
from tests import files

pytestmark = pytest.mark.usefixtures("here")

VALUES = np.arange(1, 25, dtype=np.uint16).reshape(6, 4) * 7  # indexed [x, y]
PICTURE = VALUES.T[::-1]


def seen(density, domain="rectangle:3,2", shape=VALUES.shape, **options):
    """At the pixels' centres."""
    s = feuot.solve(domain, density, density, h=1, **options)
    points = (
        (np.indices(shape).reshape(len(shape), -1).T + 0.5)
        / shape
        * s.mesh.geometry.x.max(axis=0)[: len(shape)]
    )
    return s.density(0, at=points).reshape(shape)


def colour(picture):
    return np.stack([picture] * 3, axis=-1).copy()


def pyramid(name):
    with tifffile.TiffWriter(name) as file:
        file.write(PICTURE)
        file.write(PICTURE[::2, ::2], subfiletype=1)


def ppm(name):
    Path(name).write_bytes(b"P6 6 4 65535\n" + colour(PICTURE).astype(">u2").tobytes())


IMAGES = {
    "big.tif": lambda n: tifffile.imwrite(n, PICTURE, byteorder=">", compression="zlib"),
    "lzw.tif": lambda n: tifffile.imwrite(n, PICTURE / 65535, compression="lzw", predictor=True),
    "rgb.tif": lambda n: tifffile.imwrite(n, colour(PICTURE), bigtiff=True, tile=(16, 16)),
    "planes.tif": lambda n: tifffile.imwrite(
        n, np.stack([PICTURE] * 3), photometric="rgb", planarconfig="separate"
    ),
    "white.tif": lambda n: tifffile.imwrite(n, 65535 - PICTURE, photometric="miniswhite"),
    "overviews.tif": pyramid,
    "rgb.png": lambda n: Path(n).write_bytes(imagecodecs.png_encode(colour(PICTURE))),
    "rgb.ppm": ppm,
}


@pytest.mark.parametrize("name", IMAGES)
def test_images_keep_their_depth(name):
    IMAGES[name](name)
    np.testing.assert_allclose(seen(name), VALUES / 65535, rtol=1e-9)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientations_agree_with_pillow(orientation):
    from PIL import Image, ImageOps

    (exif := Image.Exif())[0x0112] = orientation
    for name in ("a.png", "a.tif"):
        Image.fromarray(PICTURE.astype(np.uint8)).save(name, exif=exif)
        upright = np.asarray(ImageOps.exif_transpose(Image.open("a.png")))[::-1].T
        np.testing.assert_allclose(seen(name, shape=upright.shape), upright / 255)


def test_a_stack_is_a_volume():
    for layer in (1, 2):
        tifffile.imwrite("stack.tif", layer * PICTURE.astype(np.float32), append=True)
    np.testing.assert_allclose(seen("stack.tif", "cube", (6, 4, 2)), VALUES[..., None] * [1, 2])


def test_missing_data_holds_no_mass():
    holes = np.where(PICTURE > 100, -9999.0, PICTURE).astype(np.float32)
    tifffile.imwrite("holes.tif", holes, extratags=[(42113, "s", 0, "-9999")])
    for density in ("holes.tif", np.ma.masked_greater(VALUES, 100)):
        with pytest.warns(feuot.FeuotWarning, match="missing"):
            np.testing.assert_allclose(seen(density), VALUES * (VALUES <= 100))


# These reach one pixel beyond the mesh on the left, and their y falls.
WIDER = np.pad(VALUES, ((1, 0), (0, 0)))[:, ::-1] * 1.0
X = np.arange(7) / 2 - 0.25
Y = 1.75 - np.arange(4) / 2


def netcdf(name, form):
    with netCDF4.Dataset(name, "w", format=form) as file:
        for axis, line in (("time", [0, 1]), ("lat", Y), ("lon", X)):
            file.createDimension(axis, len(line))
            file.createVariable(axis, "f8", axis)[:] = line
        rho = file.createVariable("rho", "i2", ("time", "lat", "lon"))
        rho.scale_factor = 0.5
        rho[:] = [WIDER.T, 0 * WIDER.T]
    return f"{name}:rho@0"


def nifti(name):
    affine = np.array([[0.5, 0, 0, -0.25], [0, -0.5, 0, 1.75], [0, 0, 1, 0], [0, 0, 0, 1]])
    nibabel.save(nibabel.Nifti1Image(WIDER[..., None], affine), name)


def mat73(name):
    with h5py.File(name, "w", userblock_size=512) as file:
        file["rho"] = VALUES.T


def geotiff(name):
    tags = [(33550, "d", 3, (0.5, 0.5, 0)), (33922, "d", 6, (0, 0, 0, -0.5, 2, 0))]
    tifffile.imwrite(name, WIDER.T, extratags=tags)


GRIDDED = {
    "classic.nc": lambda name: netcdf(name, "NETCDF3_CLASSIC"),
    "hdf.nc": lambda name: netcdf(name, "NETCDF4"),
    "scan.nii.gz": nifti,
    "named.npz": lambda name: np.savez(name, rho=WIDER, other=WIDER + 1, x=X, y=Y) or f"{name}:rho",
    "edges.npz": lambda name: np.savez(
        name, h=VALUES, xedges=np.arange(7) / 2, yedges=np.arange(5) / 2
    ),
    "meshgrid.mat": lambda name: scipy.io.savemat(
        name, dict(zip("XY", np.meshgrid(X, Y), strict=True), rho=WIDER.T)
    ),
    "new.mat": mat73,
    "placed.tif": geotiff,
    "matrix.csv": lambda name: np.savetxt(name, PICTURE, delimiter=","),
}


@pytest.mark.parametrize("name", GRIDDED)
def test_gridded_data_lies_where_its_file_says(name):
    np.testing.assert_allclose(seen(GRIDDED[name](name) or name), VALUES)


def test_refusals():
    nifti("scan.nii")
    np.save("samples.npy", np.random.default_rng(0).random((300, 2)))
    np.savez("two.npz", a=VALUES, b=VALUES)
    for density, cause in [
        ("scan.nii", "does not cover"),
        ("samples.npy", "sample points"),
        ("two.npz", "a, b"),
    ]:
        with pytest.raises(feuot.InputError, match=cause):
            feuot.solve("rectangle:9,9", density, 1)
    with pytest.raises(feuot.InputError, match="cannot be inverted"):
        seen(VALUES * 1.0, invert=True)
    np.testing.assert_allclose(seen(VALUES / 200, invert=True), 1 - VALUES / 200)


@pytest.mark.parametrize(
    "header",
    ["y_m,x_m,rho", "Points:1,Points:0,rho", "lat,lon,rho", "y-coordinate, X [mm], x-velocity"],
)
def test_coordinates_are_known_by_their_names(header):
    points = files.grid()[0][1:]
    table = np.column_stack([points[:, 1], points[:, 0], 1 + points[:, 0], points[:, 1]])
    np.savetxt("one.csv", table[:, :3], delimiter=",", header=header, comments="")
    np.savetxt(
        "two.csv", table[:, [0, 1, 3, 2]], delimiter=",", header=f"{header},Salt (g)", comments=""
    )
    for name in ("one.csv", "two.csv:salt"):
        assert feuot.solve(files.write_grid("text.msh"), name, "1 + x").cost < 1e-20
    with pytest.raises(feuot.InputError, match="Choose it"):
        feuot.solve("text.msh", "two.csv", 1)


def test_a_column_of_numbers_is_used():
    Path("tags.msh").write_text(files.SCRAMBLED_MSH)
    for header in ("node,value\n", "NodeID,rho\n", ""):
        Path("a.csv").write_text(header + "7,1.0\n12,2.0\n30,4.0\n90,3.0\n")
        assert feuot.solve("tags.msh", "a.csv", "1 + x + 2*y").cost < 1e-20
    Path("a.csv").write_text("element,rho\n4,5.0\n3,1.0\n")
    assert feuot.solve("tags.msh", "a.csv", "1 + 4*(y > x)").cost < 1e-20
    Path("a.csv").write_text("node,value\n1,1.0\n2,2.0\n3,4.0\n4,3.0\n")
    with pytest.raises(feuot.InputError, match="numbers"):
        feuot.solve("tags.msh", "a.csv", 1)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("counts", [(7, 5), (90, 70), (7, 5, 3), (20, 17, 31)], ids=str)
def test_pixels_on_simplices_keep_their_mass_and_centre(counts, degree):
    d, generator = len(counts), np.random.default_rng(0)
    domain = (mesh.create_unit_square if d == 2 else mesh.create_unit_cube)(
        MPI.COMM_WORLD, *[4] * d
    )
    x = domain.geometry.x[:, :d]
    x += 0.4 * x * (1 - x) * generator.uniform(-0.5, 0.5, x.shape)
    pixels = 9 * (degree - 1) + generator.random(counts)
    problem = feuot.solve(domain, pixels, pixels, degree=degree)._discrete.problem
    centres = [
        ((index + 0.5) / count * pixels).mean()
        for index, count in zip(np.indices(counts), counts, strict=True)
    ]
    assert problem.masses[0] == pytest.approx(
        pixels.mean(), rel=1e-12 if degree == 1 or d == 2 else 1e-5
    )
    assert problem.loads[0] @ problem.space.points[:, :d] == pytest.approx(
        centres, rel=1e-12 if degree == 1 else 1e-5
    )


def test_a_grid_off_the_origin_is_refined_locally():
    x = 100 + (np.arange(40) + 0.5) / 40
    pixels = np.zeros((2, 40, 40))
    pixels[0, 8:10, 8:10] = pixels[1, 11:13, 12:14] = 1
    ends = [xarray.DataArray(each, {"x": x, "y": x}) for each in pixels]
    s = feuot.solve("grid", *ends, alpha=0, normalize=True, accuracy=1e-2)
    assert s.cost == pytest.approx((5 / 40) ** 2, rel=1e-2)
    assert s.mesh.geometry.x[:, 0].min() == pytest.approx(100)
