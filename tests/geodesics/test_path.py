"""The path and the map against exact ones, and what any path must satisfy."""

from functools import cache, partial

import numpy as np
import pytest
from dolfinx import fem

import feuot
from feuot.fem.space import NodalSpace
from feuot.geodesics import coarse_labels
from feuot.geodesics.labels import Labels
from feuot.geodesics.legs import Leg
from feuot.mesh.locator import Locator
from tests import cases
from tests.exact import AFFINE, EXACT
from tests.paths import Quantiles, Rings, grid, path_distance, scattered
from tests.support import ROOT, nodal, order, rms_error

KNOWN = EXACT | AFFINE
DISKS = ("(x - 0.3)^2 + (y - 0.3)^2 < 0.04", "((x - 0.68)/0.25)^2 + ((y - 0.7)/0.16)^2 < 1")
rough = pytest.mark.filterwarnings("ignore::feuot.FeuotWarning")


@cache
def solved(name, degree=1, cells=None, steps=None):
    case = KNOWN[name]
    options = {"alpha": case.alpha, "p": case.p, "degree": degree, "steps": steps}
    return feuot.solve(case.shape, case.mu0, case.mu1, h=cells and 1 / cells, **options)


def errors(name, *resolution):
    case = KNOWN[name]
    points = grid(case.dimension) * 2 - 1 if name == "disk" else grid(case.dimension)
    return [path_distance(solved(name, *resolution), case.density, points, t) for t in (0.2, 0.5)]


def mass(function):
    V = function.function_space
    return NodalSpace(V.mesh, V.element.basix_element.degree).integral(function.x.array)


@pytest.mark.parametrize("name", AFFINE)
@pytest.mark.parametrize(
    ("resolution", "bound"), [((), 0.02), ((2, 16, 16), 0.01), ((4, 8, 16), 0.02)]
)
def test_affine_paths(name, resolution, bound):
    found, s = errors(name, *resolution), solved(name, *resolution)
    assert max(found) < bound
    assert max(found) < s.path_error < 5 * bound
    assert rms_error(s.density(0.5), partial(KNOWN[name].density, t=0.5)) < 8 * bound


@pytest.mark.parametrize(("degree", "cells"), [(1, (16, 32)), (2, (8, 16))])
def test_a_path_with_a_source_converges(degree, cells):
    found = [max(errors("carry", degree, count)) for count in cells]
    assert order(1 / np.array(cells), found) > 2
    assert found[1] < 1e-3
    assert 1 < solved("carry", degree, cells[1]).path_error / found[1] < 10


@pytest.mark.parametrize(
    ("name", "cells", "steps", "multipliers_error"),
    [("disk", 16, 8, 0.0128), ("cube", 8, 4, 0.0399), ("interval_p3", 32, 16, 0.0214)],
)
def test_the_path_beats_the_multiplier(name, cells, steps, multipliers_error):
    s = solved(name, 1, cells, steps)
    assert rms_error(s.density(0.5), partial(KNOWN[name].density, t=0.5)) < 0.7 * multipliers_error
    assert max(errors(name, 1, cells, steps)) < s.path_error < multipliers_error / 2


@rough
def test_the_map_of_a_shear():
    case, s, x = AFFINE["shear"], solved("shear", 2, 16, 16), grid(2)
    m, weights = s.monge(), case.mu0(x.T) / case.mu0(x.T).sum()
    exact = case.velocity(x.T).T
    assert weights @ ((m(x) - x - exact) ** 2).sum(axis=1) < 0.003**2
    assert m.convex
    assert m.stays_inside
    np.testing.assert_allclose(
        weights @ s.trajectories(x, [0.5])[0], (case.c0 + case.c1) / 2, atol=1e-3
    )
    middle = [(case.c0 + case.c1) / 2]
    np.testing.assert_allclose(s.velocity(0.5, at=middle)[0], case.c1 - case.c0, atol=3e-3)


@rough
def test_a_bump_on_a_sphere():
    case = Rings()
    s = feuot.solve(ROOT / "meshes" / "sphere.msh", case.mu0, case.mu1, alpha=0, normalize=True)
    points = nodal(s.potential(0))[0].T
    assert path_distance(s, case.density, points, 0.5) < min(0.015, s.path_error)
    start = np.array([np.sin(0.4), 0, np.cos(0.4)])
    way = s.trajectories([start], np.linspace(0, 1, 5))[:, 0]
    assert np.abs(way[:, 1]).max() < 0.02
    np.testing.assert_allclose(np.linalg.norm(way, axis=1), 1, atol=0.01)
    assert np.ptp(np.diff(np.arccos(way[:, 2]))) < 0.02


@pytest.mark.parametrize("p", [1.5, 2, 3])
def test_mass_that_leaves_a_wall(p):
    first, second = (lambda x: 1.0 * (x < 0.3)), (lambda x: 1.0 * (x > 0.6))
    line = Quantiles(first, second)
    s = feuot.solve("interval", "x < 0.3", "x > 0.6", alpha=0, p=p, normalize=True)
    assert path_distance(s, lambda x, t: line.density(x[0], t), grid(1), 0.4) < 0.03
    assert s.trajectories([0.03], [1]).item() == pytest.approx(0.64, abs=0.01)


@pytest.mark.parametrize("densities", [(cases.TWO_BUMPS, cases.gaussian(2 / 3)), (0, "x < 0.3")])
def test_curves_that_the_source_ends_or_begins(densities):
    """Against the multiplier of a much finer solve, in which no curve is traced."""
    fine = feuot.solve("interval", *densities, alpha=1, h=1 / 512, steps=128)._discrete
    s, points = feuot.solve("interval", *densities, alpha=1), fine.space.points[:, :1]
    assert s._path.characteristics.lasting.min() < 0.1
    for t in (0.2, 0.5, 0.8):
        reference = fine.space.smoothed(fine.multiplier(t))
        assert path_distance(s, lambda *_, r=reference: r, points, t) < 0.025


@rough
@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_indicators_keep_their_height(degree):
    s = feuot.solve("square", *DISKS, alpha=1, degree=degree)
    for values in (s.density(0.5).x.array, s.density(0.5, at=grid(2))):
        assert values.min() >= 0
        assert 0.95 < values.max() < 1.15


@rough
@pytest.mark.parametrize("options", [{}, {"p": 3}, {"p": 1}, {"degree": 2}], ids=str)
def test_mass_ends_and_continuity(options):
    mu0, mu1, _ = cases.HARD["indicators"]
    s, x = feuot.solve("square", mu0, mu1, alpha=10, h=0.06, **options), grid(2, 120)
    times = np.linspace(0, 0.3, 601)
    made = np.trapezoid(s.source(times), times)
    for t, expected in ((0, s.mass0), (0.3, s.mass0 + made), (1, s.mass1)):
        assert mass(s.density(t)) == pytest.approx(expected, rel=2e-3)
        assert s.density(t, at=x).mean() == pytest.approx(expected, rel=0.03)
        near = abs(t - 1e-5)
        assert np.abs(s.density(t).x.array - s.density(near).x.array).max() < 2e-3
    np.testing.assert_allclose(s.density(0, at=x), ((x - 0.3) ** 2).sum(axis=1) < 0.04, atol=1e-12)
    flux = s.density(0.3, at=x)[:, None] * s.velocity(0.3, at=x)
    np.testing.assert_allclose(s.flux(0.3, at=x), flux)


@rough
def test_a_texture_stays_sharp_and_is_stored(here):
    pixels = np.random.default_rng(0).integers(1, 4, (64, 64)).repeat(4, 0).repeat(4, 1)
    x = (np.indices((256, 256)).reshape(2, -1).T + 0.5) / 256
    s = feuot.solve("square", pixels, lambda x: 2 + 0.2 * (x[0] > 0.43), h=1 / 32)
    np.testing.assert_allclose(s.density(0, at=x), pixels.ravel())
    assert np.abs(s.density(1, at=x) - 2 - 0.2 * (x[:, 0] > 0.43)).mean() < 5e-4
    early = s.density(0.1, at=x)
    jumps = [np.abs(np.diff(image.reshape(256, 256))).mean() for image in (early, pixels)]
    assert jumps[0] > 0.85 * jumps[1]
    s.save("result")
    np.testing.assert_allclose(feuot.load("result").density(0.1, at=x), early, atol=1e-6)


def test_data_is_taken_as_it_was_at_the_solve(square):
    function = fem.Function(fem.functionspace(square, ("P", 2)))
    function.interpolate(lambda x: 1 + x[0] ** 2)
    s = feuot.solve(square, function, "2 - y")
    function.x.array[:] = 7
    np.testing.assert_allclose(s.density(0, at=[[0.31, 0.4]]), [1.0961], rtol=1e-9)


def test_values_at_points():
    s = solved("disk", 1, 16, 8)
    x, phi = nodal(s.potential(0.4))
    np.testing.assert_allclose(s.potential(0.4, at=x.T), phi, atol=1e-12)
    np.testing.assert_allclose(s.velocity(0.4, at=x.T).T, nodal(s.velocity(0.4))[1], atol=1e-12)
    points = [[0.1, 0.2], [0.8, 0.8], [-50, 3]]
    for field in (
        s.density,
        s.potential,
        s.velocity,
        s.flux,
        lambda t, at: s.trajectories(at, [t])[0],
    ):
        values = field(0.4, at=points).reshape(3, -1)
        assert np.isfinite(values[0]).all()
        assert np.isnan(values[1:]).all()
        assert len(field(0.4, at=np.zeros((0, 2)))) == 0
        for bad in ([0.1, 0.2], [[0, np.nan]], "here"):
            with pytest.raises(feuot.InputError, match="points"):
                field(0.4, at=bad)


@rough
def test_round_an_obstacle():
    bumps = ("exp(-40*((x + 0.65)^2 + (y - 0.05)^2))", "exp(-40*((x - 0.65)^2 + y^2))")
    s = feuot.solve(ROOT / "meshes" / "obstacle.msh", *bumps, alpha=0, normalize=True)
    with pytest.warns(feuot.FeuotWarning, match=r"hugs a wall.*misplaced by 0\.1"):
        assert mass(s.density(0.5)) == pytest.approx(1)
    assert "ERROR" not in s._path.caveat()
    x = (scattered(2) - 0.5) * [2, 1.2]
    for t in (0.01, 0.3, 0.5):
        assert 2.4 * np.nansum(s.density(t, at=x)) / len(x) == pytest.approx(1, rel=5e-3)
    above, below = s.pushforward("y", at=[[0.65, 0.15], [0.65, -0.15]])
    assert above > 0.05 > 0 > below
    way = s.trajectories([[-0.65, 0.1]], np.linspace(0, 1, 21))[:, 0]
    assert 0.29 < np.linalg.norm(way, axis=1).min() < 0.33
    assert way[-1, 0] > 0.55


@rough
def test_lines_stay_straight_in_a_domain_that_is_not_convex():
    case = AFFINE["shear"]
    s = feuot.solve("polygon:0,0;1,0;1,1;0.2,1;0.2,0.8;0,0.8", case.mu0, case.mu1, alpha=0)
    assert path_distance(s, case.density, grid(2), 0.5) < min(0.03, s.path_error)


def test_a_poor_path_warns_wherever_it_is_handed_out(here):
    s = feuot.solve(
        "square", *(cases.gaussian(c, c, sigma=0.03) for c in (0.2, 0.8)), h=0.15, alpha=1
    )
    assert "characteristics" not in vars(s._path)
    for use in (
        lambda: s.density(0.5),
        lambda: s.flux(0.5, at=[[0.5, 0.5]]),
        lambda: s.trajectories([[0.2, 0.2]], [1]),
        lambda: s.plot("path.png"),
        lambda: s.save("result"),
        s.monge,
    ):
        with pytest.warns(feuot.FeuotWarning) as caught:
            use()
        assert "(path_error); use a smaller h" in str(caught[0].message)
    assert "path_error); use" in (here / "result" / "summary.json").read_text()


@rough
def test_the_time_axis_follows_the_travel():
    def axis(start, end, **options):
        bumps = (cases.gaussian(c, sigma=0.02) for c in (start, end))
        return feuot.solve("interval", *bumps, max_iterations=1, **options)._discrete.problem.time

    assert [axis(0.1, end).steps for end in (0.2, 0.6, 0.9)] == [16, 32, 48]
    assert axis(0.1, 0.9, steps=8).degrees == [4, 4]
    assert axis(0.1, 0.9, steps=6, degree=3, time_degree=2).degrees == [2, 2, 2]


def test_labels_are_fewer_only_where_that_loses_little(monkeypatch):
    def share(mesh, **options):
        s = feuot.solve(mesh, "2 + x", "2 - y", steps=1, **options)
        legs = [Leg(s._discrete, data, 0.5, 0.5, t) for t, data in enumerate(s._path.ends)]
        return coarse_labels.label_space(legs).global_size / s._discrete.space.global_size

    monkeypatch.setattr(coarse_labels, "ENOUGH", 200)
    assert share("square") < 0.3
    assert share("square", tol=1e-5) == 1
    with pytest.warns(feuot.FeuotWarning, match="surface"):
        assert share(ROOT / "meshes" / "sphere.msh") == 1


def test_the_heaviest_curve_is_found_where_labels_fold(square):
    """A node is dragged across its neighbours. The quick search must agree with the whole one."""
    space = NodalSpace(square, 1)
    labels, images, x = Labels(space, space, True), space.points.copy(), scattered(2)
    images[np.hypot(*(images[:, :2] - 0.5).T).argmin(), :2] += 0.2
    masses, whole = 1 + np.sin(40 * space.points[:, 0]) ** 2, Locator(space.basis, images, 1e-12)
    whole.priority, whole.sure = space.at_corners(masses).mean(axis=1), ~whole.sure
    found = labels.find(images, x, masses).values(lambda cells, _: whole.priority[cells])
    np.testing.assert_array_equal(found, whole.priority[whole(x).cells])
    assert 0.5 < labels._unrivalled(images, whole.priority).mean() < 1
