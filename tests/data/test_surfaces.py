"""The sphere with data on longitude and latitude, and surfaces with values at their vertices."""

import jax
import nibabel
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import cumulative_trapezoid

import feuot
from feuot.mesh.spheres import sphere_mesh
from tests import files

pytestmark = [pytest.mark.usefixtures("here"), pytest.mark.filterwarnings("ignore:the mesh is a s")]

SPHERE = sphere_mesh(0.3, 1)
POINTS = SPHERE.points * [1, 1.3, 0.8]


def cap(tilt):
    return f"exp(8 * ({np.sin(tilt):.17f} * x + {np.cos(tilt):.17f} * z - 1))"


def on_map(tilt, lon, lat):
    east, north = np.radians(lon), np.radians(lat)[:, None]
    cosine = np.sin(tilt) * np.cos(north) * np.cos(east) + np.cos(tilt) * np.sin(north)
    return xr.DataArray(np.exp(8 * (cosine - 1)), {"lat": lat, "lon": lon}, ("lat", "lon"))


def test_a_cap_moves_over_the_pole():
    """The first map has nodes on the poles and ends at 360; the second's seam crosses its cap."""
    first = on_map(0.5, np.arange(361.0), np.arange(90, -91.0, -1))
    second = on_map(-0.5, np.arange(-179.5, 180), np.arange(-89.5, 90))
    options = {"alpha": 0, "normalize": True}
    given = feuot.solve("sphere", first, second, **options)
    exact = feuot.solve("sphere", cap(0.5), cap(-0.5), **options)
    assert given.cost == pytest.approx(exact.cost, rel=1e-3)
    at_pole = [each.density(0.5, at=[[0, 0, 1]]) for each in (given, exact)]
    assert at_pole[0] == pytest.approx(at_pole[1], rel=1e-2)


@pytest.mark.parametrize(("degree", "accuracy"), [(1, 2e-2), (2, 1e-3)])
def test_transport_along_the_meridians(degree, accuracy):
    """Densities of z alone move as their quantiles do."""
    angles, levels = np.linspace(0, np.pi, 20001), (np.arange(10**5) + 0.5) / 10**5
    z = np.cos(angles)
    masses = [
        cumulative_trapezoid((2 + s * z) * np.sin(angles), angles, initial=0) for s in (1, -1)
    ]
    quantiles = [np.interp(levels, mass / mass[-1], angles) for mass in masses]
    exact = 8 * np.pi * np.mean((quantiles[0] - quantiles[1]) ** 2)
    s = feuot.solve("sphere", "2 + z", "2 - z", alpha=0, degree=degree)
    assert abs(s.cost / exact - 1) <= s.cost_error <= accuracy


def test_regions_tables_and_points_on_the_sphere():
    region = xr.DataArray(np.ones((2, 4)), {"lat": [15, 45], "lon": [165, 175, -175, -165]})
    with pytest.warns(feuot.FeuotWarning, match="the rest of the sphere holds no mass"):
        s = feuot.solve("sphere", region, region)
    assert s.mass0 == pytest.approx(np.radians(40) * np.sin(np.radians(60)), rel=1e-2)
    assert s.density(0, at=[[-(0.75**0.5), 0, 0.5], [0.75**0.5, 0, 0.5]]) == pytest.approx([1, 0])
    table = on_map(1, np.arange(0, 361, 5), np.arange(-90, 91, 5)).to_dataframe("rho")
    s = feuot.solve("sphere", table, cap(1), normalize=True, tol=1e-2)
    assert s.distance < 0.01
    cities = feuot.Samples(pd.DataFrame({"lat": [0], "lon": [90]}))
    assert feuot.solve("sphere", cities, feuot.Samples([[0, 1, 0]])).cost < 1e-20


def _gifti(*arrays):
    parts = [nibabel.gifti.GiftiDataArray(data, intent) for data, intent in arrays]
    return nibabel.GiftiImage(darrays=parts)


def test_brain_surfaces_and_their_values():
    points, faces = POINTS.astype(np.float32), SPHERE.cells.astype(np.int32)
    values = 2 + points[:, 0]
    nibabel.save(_gifti((points, "pointset"), (faces, "triangle")), "lh.surf.gii.gz")
    nibabel.save(image := _gifti((values, "shape")), "lh.shape.gii")
    nibabel.freesurfer.write_geometry("lh.white", points, faces)
    nibabel.freesurfer.write_morph_data("lh.thickness", values)
    nibabel.save(nibabel.MGHImage(values[:, None, None], np.eye(4)), "lh.mgz")
    for name in ("lh.surf.gii.gz", "lh.white"):
        mesh = feuot.load_mesh(name)
        for density in ("lh.shape.gii", "lh.thickness", "lh.mgz", image, values, pd.Series(values)):
            s = feuot.solve(mesh, density, density)
            np.testing.assert_allclose(s.density(0, at=points[::9]), values[::9], rtol=1e-5)


def test_values_in_the_order_of_dolfinx_are_noticed():
    mesh = feuot.load_mesh("disk", h=0.2)
    values = 2 + mesh.geometry.x[:, 0]
    with pytest.warns(feuot.FeuotWarning, match="DOLFINx's order"):
        feuot.solve(mesh, values, values)
    ordered = values[np.argsort(mesh.geometry.input_global_indices)]
    assert feuot.solve(mesh, ordered, "2 + x").cost < 1e-20


@pytest.mark.parametrize(("on_cells", "degree"), [(False, 1), (True, 1), (False, 2)])
def test_gradients_in_values_on_a_surface(on_cells, degree):
    spare = np.vstack([[9, 9, 9], POINTS])  # a node that no cell uses
    files.write("egg.vtu", spare, [("triangle", SPHERE.cells + 1)])
    x = POINTS[SPHERE.cells].mean(axis=1) if on_cells else spare
    a, b = 1 + np.exp(x[:, 0]).clip(0, 3), 2 + np.sin(2 * x[:, 2])
    change = np.random.default_rng(0).normal(size=len(a))

    def loss(a):
        return feuot.jax.cost(a, b, mesh="egg.vtu", degree=degree, tol=1e-7, steps=4, ndim=1)

    with jax.enable_x64():
        gradient = jax.grad(loss)(a)
        ahead, behind = np.asarray(loss(a + 0.02 * np.outer([1, -1], change)))
    assert np.asarray(gradient) @ change == pytest.approx((ahead - behind) / 0.04, rel=1e-3)
