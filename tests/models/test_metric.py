"""A cost that varies in space."""

from pathlib import Path

import jax
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

import feuot
from tests import files
from tests import metric_cases as cases
from tests.paths import grid, path_distance
from tests.support import call, integral, printed

pytestmark = pytest.mark.usefixtures("here")

MU0, MU1 = (
    "1 + 3*exp(-20*((x - 0.3)^2 + (y - 0.4)^2))",
    "1 + 4*exp(-20*((x - 0.7)^2 + (y - 0.6)^2))",
)
MATRIX = np.array([[2, 0.6], [0.6, 1]])


@pytest.mark.parametrize("name", cases.EXACT)
def test_the_exact_cases(name):
    cost, path = cases.exact_errors(name)
    assert abs(cost) < 1e-4
    assert path < 1e-2


def test_trajectories_and_velocities_follow_the_geodesics():
    s, start = cases.conformal().solve(), np.log(1.4 + 0.45j)
    times = np.linspace(0, 1, 7)
    exact = np.log(1.4 + 0.45j + times * (0.45 + 0.75j))
    found = s.trajectories([[start.real, start.imag]], times)[:, 0] @ [1, 1j]
    assert np.abs(found - exact).max() < 4e-3 < np.abs(found[3] - (found[0] + found[-1]) / 2) / 3
    velocity = s.velocity(times[2], at=[[exact[2].real, exact[2].imag]])[0] @ [1, 1j]
    assert velocity == pytest.approx((0.45 + 0.75j) / np.exp(exact[2]), abs=1e-2)


@pytest.mark.parametrize(
    "options",
    [{}, {"p": 1}, {"p": 3}, {"source": "local"}, {"source": "proportional"}, {"congestion": 0.1}],
    ids=str,
)
def test_a_constant_matrix_is_a_stretched_domain(options):
    """With det S = 1, the map x ↦ S x keeps volumes, so that every model is the same there."""
    root = cases.rotated(1.6, 1 / 1.6, 0.5)
    plain, stretched = (mesh.create_unit_square(MPI.COMM_WORLD, 10, 10) for _ in range(2))
    functions = [fem.Function(fem.functionspace(m, ("P", 1))) for m in (plain, stretched) * 2]
    for n, function in enumerate(functions):
        function.interpolate(lambda x, n=n: 1 + (x[0] ** 2 if n < 2 else 2 * x[1] * (1 - x[0])))
    stretched.geometry.x[:, :2] = stretched.geometry.x[:, :2] @ root
    options = {"alpha": 10, "tol": 1e-6, "steps": 8} | options
    found = feuot.solve(plain, *functions[::2], metric=root @ root, **options)
    exact = feuot.solve(stretched, *functions[1::2], **options)
    assert found.cost == pytest.approx(exact.cost, rel=1e-5)
    points = np.array([[0.3, 0.4], [0.8, 0.5]])
    fluxes = found.flux(0.5, at=points) @ root, exact.flux(0.5, at=points @ root)
    assert np.abs(fluxes[0] - fluxes[1]).max() < 0.05 * np.abs(fluxes[1]).max()


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    "case",
    [cases.layers(4, 0.3), cases.layers(100, 0), cases.translation(cases.rotated(25, 1, 0.4))],
    ids=["two layers", "contrast 100", "anisotropy 25"],
)
def test_hard_metrics_converge_and_know_their_error(case, degree):
    s = case.solve(degree=degree)
    assert s.iterations <= 200
    assert abs(s.cost / case.cost - 1) <= min(s.cost_error, 1e-2)


@pytest.mark.parametrize("name", ["chequers", "channel"])
def test_rough_media_with_a_source_converge(name):
    assert feuot.solve("square", *cases.BUMPS, metric=cases.MEDIA[name]).iterations <= 200


def test_a_beam_is_refracted_by_snells_law():
    case, start = cases.beam(2.25, 0.0), 0.5 - 0.33 * np.array([np.cos(0.6), np.sin(0.6)])
    s = case.solve()
    sides = np.diff(s.trajectories([start], [0, 0.2, 0.8, 1])[:, 0], axis=0)[::2]
    sines = sides[:, 1] / np.linalg.norm(sides, axis=1)
    assert sines == pytest.approx([np.sin(0.6), np.sin(0.6) / 1.5], abs=0.015)
    true = max(path_distance(s, case.density, grid(2), t) for t in (0.25, 0.45, 0.75))
    assert true < s.path_error < 0.1


def test_a_jump_blurs_the_path_and_says_so():
    case = cases.on_a_line(lambda x: 1 + 99 * (x > 0.5))
    s = case.solve(degree=2)
    with pytest.warns(feuot.FeuotWarning, match="path_error"):
        true = max(path_distance(s, case.density, grid(1), t) for t in (0.1, 0.25, 0.5))
    assert true < s.path_error < 3 * true


@pytest.mark.parametrize("one", [1, "1", np.eye(2), np.ones((5, 5)), lambda x: 1 + 0 * x[0]])
def test_the_metric_one_changes_nothing(square, one):
    plain, given = (feuot.solve(square, MU0, MU1, metric=metric) for metric in (None, one))
    assert (given.cost, given.cost_error) == (plain.cost, plain.cost_error)
    assert given.monge().cost == plain.monge().cost


def test_every_form_of_a_matrix_field_agrees():
    def field(x):
        return np.array([[2 + x[0], x[1] - 1], [x[1] - 1, 3 - x[0]]])

    points, _, triangles = files.grid()
    nodal = np.moveaxis(field(points.T), 2, 0)
    files.write("m.vtu", points, [("triangle", triangles)], {"A": nodal.reshape(-1, 4)})
    np.save("nodal.npy", nodal)
    domain = feuot.load_mesh("m.vtu")
    function = fem.Function(fem.functionspace(domain, ("P", 1, (2, 2))))
    function.interpolate(lambda x: field(x).reshape(4, -1))
    x = ufl.SpatialCoordinate(domain)
    forms = [field, function, ufl.as_matrix(field(x).tolist()), nodal, "nodal.npy", "m.vtu:A"]
    forms += ["2 + x, y - 1; y - 1, max(3 - x, 0)", "[[2+x, y-1], [y-1, 3-x]]"]
    forms += [[["2 + x", nodal[:, 0, 1]], [lambda x: x[1] - 1, "3 - x"]]]
    costs = [feuot.solve(domain, "1 + x", "1 + y", metric=each, steps=4).cost for each in forms]
    assert costs == pytest.approx([costs[0]] * len(costs), rel=1e-8)
    refined = [
        feuot.solve(domain, "1 + x", "1 + y", metric=each, accuracy=1e-3) for each in (field, nodal)
    ]
    assert refined[0].unknowns > 1000
    assert refined[0].cost == pytest.approx(refined[1].cost, rel=1e-6)


@pytest.mark.parametrize(
    ("metric", "cause"),
    [
        (0, "not positive"),
        ("x", r"not positive at \(0, "),
        ("1 - 2*(x > 0.5)*(y > 0.5)", r"not positive at \(0\.[5-9]\d*, 0\.[5-9]"),
        (np.diag([1.0, 0, 1]) + np.tri(3, k=-1), "not positive at"),
        ("1/(1 - x)", r"not finite at \(1, "),
        ([[1, 2], [2, 1]], "not positive at .* 1, 2; 2, 1"),
        ([[1, 0.2], [0, 1]], "not symmetric at"),
        ("1, 0, 0; 0, 1", "2 rows of 2"),
        (lambda x: x, "must return the shape"),
        (feuot.Samples([[0.5, 0.5]]), "cloud"),
    ],
)
def test_refusals(square, metric, cause):
    with pytest.raises(feuot.InputError, match=cause):
        feuot.solve(square, 1, 2, metric=metric)


def test_what_a_metric_rules_out(square):
    s = feuot.solve(square, MU0, MU1, metric=MATRIX)
    for method, cause in ((s.bounds, "Euclid"), (s.monge, "Euclid"), (s.metric_gradient, "matrix")):
        with pytest.raises(feuot.InputError, match=cause):
            method()
    with pytest.raises(feuot.InputError, match="on a surface"):
        feuot.solve("sphere", 1, 2, metric=np.diag([1, 2, 3]), h=1)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"degree": 2, "h": 0.2},
        {"p": 1},
        {"p": 1.5},
        {"source": "proportional", "periodic": "x"},
    ],
    ids=str,
)
def test_the_gradient_matches_central_differences(options):
    options = {"h": 0.1, "tol": 1e-7, "steps": 6, "alpha": 10} | options

    def solve(step):
        return feuot.solve("square", MU0, MU1, metric=f"1 + y + {step}*sin(3*x + y)^2", **options)

    gradient = solve(0).metric_gradient()
    x = ufl.SpatialCoordinate(domain := gradient.function_space.mesh)
    slope = integral(gradient * ufl.sin(3 * x[0] + x[1]) ** 2, domain)
    assert slope == pytest.approx((solve(0.02).cost - solve(-0.02).cost) / 0.04, rel=1e-3)


@pytest.mark.parametrize("domain", ["grid", "square"])
def test_the_gradient_in_pixels(domain):
    pixels, change = np.random.default_rng(0).uniform(1, 4, (2, 7, 7))

    def solve(step):
        return feuot.solve(
            domain, MU0, MU1, metric=pixels + step * change, h=0.1, tol=1e-7, steps=6
        )

    slope = (solve(0).metric_gradient(shape=(7, 7)) * (change := change - 2)).sum()
    assert slope == pytest.approx((solve(0.02).cost - solve(-0.02).cost) / 0.04, rel=1e-3)


def test_a_constant_scales_the_cost_on_a_sphere_and_of_a_barycenter():
    plain, dear = (
        feuot.solve("sphere", "2 + z", "2 + x", alpha=0, metric=a, h=0.3) for a in (1, 9)
    )
    assert dear.cost == pytest.approx(9 * plain.cost, rel=1e-6)
    case = cases.on_a_line(lambda x: (1 + 2 * x) ** 2)
    ends = [lambda x, t=t: case.density(x, t) for t in (0, 1)]
    middle = feuot.barycenter("interval", ends, [3, 1], alpha=0, normalize=True, metric=case.metric)
    assert middle.cost == pytest.approx(3 / 16 * case.cost, rel=1e-3)
    points = grid(1)
    assert np.abs(middle.values(at=points) - case.density(points.T, 0.25)).mean() < 1e-2


def test_a_periodic_way_goes_round_a_dear_band():
    """The way across the seam is 0.4 long; the direct one would be 0.6 and cross the band."""
    ends = [f"max(1 - ((x - {c})/0.1)^2, 0)^3" for c in (0.2, 0.8)]
    options = {"alpha": 0, "normalize": True, "periodic": "x"}
    s = feuot.solve("interval", *ends, metric="4 + 50*(abs(x - 0.5) < 0.1)", **options)
    assert s.distance == pytest.approx(0.8, rel=2e-3)
    assert s.trajectories([[0.2]], [0.75])[0, 0, 0] == pytest.approx(0.9, abs=2e-3)


@pytest.mark.usefixtures("quick_pictures")
def test_results_and_checkpoints_hold_the_metric():
    np.save("a.npy", 1 + np.arange(12.0).reshape(3, 4))
    Path("p.toml").write_text(
        f'mesh = "square"\nh = 0.1\nmu0 = "{MU0}"\nmu1 = "{MU1}"\nmetric = "a.npy"'
    )
    assert call("solve", "p.toml", "-o", "out", "--max-iterations", 5).returncode == 3
    other = call("solve", "p.toml", "-o", "out", "--resume", "--metric", "2,0;0,1")
    assert "the metric differs" in other.stderr
    resumed = printed(call("solve", "p.toml", "-o", "out", "--resume", "--json"))
    fresh, loaded = feuot.solve("square", MU0, MU1, h=0.1, metric="a.npy"), feuot.load("out")
    assert resumed["cost"] == pytest.approx(fresh.cost, rel=1e-9)
    for field in (
        lambda s: s.metric_gradient(shape=(3, 4)),
        lambda s: s.velocity(0.3, shape=(5, 5)),
    ):
        np.testing.assert_allclose(field(loaded), field(fresh), rtol=1e-4, atol=1e-6)


def test_a_loss_follows_its_metric():
    a, b = 1 + np.random.default_rng(0).random((2, 6, 6))
    metric = np.full((3, 3), 2.0)
    with jax.enable_x64():
        first = feuot.jax.cost(a, b, alpha=0, normalize=True, metric=metric)
        metric *= 3
        second = feuot.jax.cost(a, b, alpha=0, normalize=True, metric=metric)
    assert float(second) == pytest.approx(3 * float(first), rel=1e-3)
