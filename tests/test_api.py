"""What any solution must satisfy, and the functions around `solve`."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from scipy.integrate import trapezoid

import feuot
from tests import cases
from tests.support import ROOT, integral


def random_density(seed):
    generator = np.random.default_rng(seed)
    centres, heights = generator.random((3, 2, 1)), 3 * generator.random(3)
    return lambda x: 0.1 + heights @ np.exp(-20 * ((x[:2] - centres) ** 2).sum(axis=1))


@pytest.mark.parametrize(("seed", "p"), [(0, 2), (10, 2), (20, 1), (30, 3)])
def test_it_is_a_metric_that_falls_with_alpha(square, seed, p):
    a, b, c = (random_density(seed + k) for k in range(3))

    def distance(first, second, alpha=5):
        return feuot.solve(square, first, second, alpha=alpha, p=p, steps=8, tol=1e-6).distance

    assert distance(a, b) == pytest.approx(distance(b, a), rel=2e-6)
    assert distance(a, c) < distance(a, b) + distance(b, c)
    assert distance(a, b, 1) > distance(a, b) > distance(a, b, 50) > 0


@pytest.mark.parametrize(("p", "degree"), [(2, 1), (1.5, 1), (2, 3)])
def test_the_fields_agree_with_the_numbers(p, degree):
    s = feuot.solve(
        "ellipse:2,1",
        "1 + x^2",
        "2 + sin(x + y)",
        alpha=3,
        p=p,
        h=0.1 * degree,
        degree=degree,
        steps=32,
        tol=1e-6,
    )
    times = np.linspace(0, 1, 401)
    source = s.source(times)
    assert s.volume == pytest.approx(2 * np.pi, rel=2e-3)
    assert s.volume * trapezoid(source, times) == pytest.approx(s.mass1 - s.mass0, abs=2e-3)
    assert s.volume / 3 * trapezoid(np.abs(source) ** p, times) == pytest.approx(
        s.source_cost, rel=2e-2
    )
    assert (np.diff(source) < 0).all()
    assert s.distance**p == pytest.approx(s.transport_cost + s.source_cost)
    assert s.dual_cost == pytest.approx(s.cost, rel=1e-4)
    assert max(s.gap, s.hj_violation) < 1e-3
    made = s.volume * trapezoid(source[:201], times[:201])
    assert integral(s.density(0.5), s.mesh) == pytest.approx(s.mass0 + made, rel=2e-3)
    points, weights = np.polynomial.legendre.leggauss(4)
    action = 0.0
    for t, weight in zip((points + 1) / 2, weights / 2, strict=True):
        v = s.velocity(t)
        action += weight * integral(
            ufl.dot(s.flux(t), v) * (ufl.dot(v, v) + 1e-30) ** (p / 2 - 1), s.mesh
        )
    assert action == pytest.approx(s.transport_cost, rel=3e-2)
    assert len(s.history["gap"]) == s.iterations


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_every_cell_type(cell):
    kind = mesh.CellType[cell]
    flat = cell in ("triangle", "quadrilateral")
    box = (
        mesh.create_unit_square(MPI.COMM_WORLD, 16, 3, kind)
        if flat
        else mesh.create_unit_cube(MPI.COMM_WORLD, 16, 2, 2, kind)
    )
    line = feuot.solve("interval", "1 + x", "3 - 2*x", alpha=2)
    assert feuot.solve(box, "1 + x", "3 - 2*x", alpha=2).cost == pytest.approx(line.cost, rel=5e-3)


def test_a_rolled_up_strip_costs_what_a_flat_one_does():
    import basix.ufl

    flat = mesh.create_unit_square(MPI.COMM_WORLD, 24, 8)
    x, y, _ = flat.geometry.x.T
    element = basix.ufl.element("Lagrange", "triangle", 1, shape=(3,))
    points = np.column_stack([np.cos(2 * x) / 2, np.sin(2 * x) / 2, y])
    rolled = mesh.create_mesh(MPI.COMM_WORLD, flat.geometry.dofmaps[0], element, points)
    expected = feuot.solve(flat, "1 + 3*x^2", "1 + y", alpha=2).cost
    assert feuot.solve(rolled, "1 + 3*(atan2(y, x)/2)^2", "1 + z", alpha=2).cost == pytest.approx(
        expected, rel=2e-3
    )


@pytest.mark.parametrize("p", [1, 1.5, 2, 3])
def test_constant_densities(p):
    s = feuot.solve("rectangle:2,3", 1, 3.5, alpha=4, p=p, h=0.5)
    assert s.cost == pytest.approx(6 * 2.5**p / 4, rel=1e-12)
    assert s.source(0.3) == pytest.approx(2.5)
    np.testing.assert_allclose(s.density(0.2).x.array, 1.5)


@pytest.mark.parametrize("density", [0, "exp(-9*r^2)"])
def test_equal_densities_give_zero_at_once(square, density):
    s = feuot.solve(square, density, density)
    assert (s.distance, s.iterations, s.converged) == (0, 0, True)


def test_nearly_equal_densities(square):
    s = feuot.solve(square, 1, "1 + 1e-5*cos(pi*x)", alpha=0)
    assert s.distance == pytest.approx(1e-5 / np.pi / 2**0.5, rel=1e-2)
    with pytest.warns(feuot.FeuotWarning, match="nearly coincide"):
        assert feuot.solve(square, 1, "1 + 1e-10*cos(pi*x)").converged


def test_a_small_alpha_does_not_hide_the_transport(square):
    low, lower = (feuot.solve(square, "1 + x", "2 + y", alpha=alpha) for alpha in (1e-3, 1e-7))
    assert lower.transport_cost == pytest.approx(low.transport_cost, rel=1e-3)


def test_classical_transport_and_the_masses(square):
    equalized = feuot.solve(square, "2*x", 1.0005, alpha=0)
    assert equalized.mass0 == pytest.approx(equalized.mass1, rel=1e-14)
    assert equalized.cost == pytest.approx(1 / 30, rel=1e-2)
    assert equalized.source(0.5) == equalized.source_cost == 0
    with pytest.raises(feuot.InputError, match="equal masses"):
        feuot.solve(square, "2*x", 1.002, alpha=0)
    normalized = feuot.solve(square, "6*x", 5, alpha=0, normalize=True)
    assert normalized.cost == pytest.approx(equalized.cost / 1.00025, rel=1e-4)


def test_a_non_convex_domain_gets_a_note():
    with pytest.warns(feuot.FeuotWarning, match="bend"):
        assert feuot.solve(ROOT / "meshes" / "obstacle.msh", "1 + x", 1, steps=4).converged


def test_the_iteration_limit_warns(square):
    with pytest.warns(feuot.ConvergenceWarning):
        s = feuot.solve(square, *cases.EXPERIMENT_3, max_iterations=3)
    assert (s.converged, s.iterations) == (False, 3)
    assert s.distance > 0


@pytest.mark.filterwarnings("ignore:the path and the map")
def test_rough_data_at_high_order_stays_non_negative():
    mu0, mu1, alpha = cases.HARD["indicators"]
    s = feuot.solve("square", mu0, mu1, alpha=alpha, degree=3, h=1 / 8, steps=12)
    assert s.cost == pytest.approx(0.0414, rel=2e-2)
    assert min(s.density(t).x.array.min() for t in (0, 0.03, 0.5, 1)) >= 0


@pytest.mark.parametrize(
    ("options", "accuracy"),
    [
        ({"p": 2}, 1e-4),
        ({"p": 3}, 1e-3),
        ({"p": 1, "tol": 1e-7}, 1e-3),
        ({"alpha": 0, "normalize": True}, 1e-4),
        ({"degree": 2}, 1e-4),
    ],
)
def test_gradient_matches_central_differences(options, accuracy):
    domain = feuot.load_mesh("ellipse:1.5,1", h=0.25, degree=options.get("degree", 1))
    x = ufl.SpatialCoordinate(domain)
    sizes = fem.Constant(domain, np.zeros(2))
    change = 1 + ufl.sin(2 * x[0] + x[1])
    densities = (2 + x[0] + sizes[0] * change, 1.5 + x[1] ** 2 + sizes[1] * change)

    def solve(first, second):
        sizes.value = [first, second]
        return feuot.solve(domain, *densities, **{"alpha": 3, "steps": 6, "tol": 1e-9} | options)

    for gradient, step in zip(solve(0, 0).gradient(), 1e-3 * np.eye(2), strict=True):
        slope = (solve(*step).cost - solve(*-step).cost) / 2e-3
        assert integral(gradient * change, domain) == pytest.approx(slope, rel=accuracy)


@pytest.mark.parametrize("densities", [cases.EXPERIMENT_3, ("1 + x^2", "2*exp(-4*r^2)")])
def test_warm_start(densities):
    mu0, mu1 = densities
    previous, changed = feuot.solve("square", mu0, mu1), f"(1 + 0.01*x) * ({mu1})"
    cold, warm = (feuot.solve("square", mu0, changed, initial=start) for start in (None, previous))
    assert warm.iterations <= cold.iterations / 2
    assert warm.cost == pytest.approx(cold.cost, rel=1e-4)


def test_pairwise(square):
    densities = ["1 + x", "2 - y", "exp(-4*r^2)"]
    expected = [[feuot.solve(square, a, b, alpha=3).distance for b in densities] for a in densities]
    np.testing.assert_allclose(feuot.pairwise(square, densities, alpha=3), expected, rtol=1e-4)
    with pytest.warns(feuot.ConvergenceWarning):
        flagged = feuot.pairwise(square, [1, 2, "x"], max_iterations=2)
    assert flagged.mask.tolist() == [[0, 0, 1], [0, 0, 1], [1, 1, 0]]


@pytest.mark.parametrize(
    "options",
    [
        {"alpha": -1}, {"alpha": np.nan}, {"alpha": "1"}, {"p": 0.5}, {"steps": 0}, {"steps": 2.5},
        {"degree": 0}, {"degree": 99}, {"tol": 0}, {"tol": 2}, {"max_iterations": 0}, {"h": -1},
        {"method": "newton"}, {"step_sizes": (1, 1)}, {"initial": 3}, {"steps": 10**7}, {"h": 1e-6},
        {"h": 1e-300},
    ],
    ids=str,
)  # fmt: skip
def test_bad_options(options):
    with pytest.raises(feuot.InputError, match=next(iter(options))):
        feuot.solve("square", 1, "1 + x", **options)


def test_times_outside_the_path(square):
    s = feuot.solve(square, 1, 2)
    for field in (s.density, s.potential, s.velocity, s.flux, s.source):
        with pytest.raises(feuot.InputError, match="t must"):
            field(1.5)
