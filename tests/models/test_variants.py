"""Periodic domains, congestion, and the sources that vary in space."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

import feuot
from tests import cases
from tests.exact import TORUS
from tests.paths import grid, path_distance
from tests.support import call, integral, order, printed

approx = pytest.approx

BUMPS = (".2 + 3*exp(-60*(x - .25)^2)", ".3 + 2*exp(-80*(x - .7)^2)")
WAVES = (".2 + 3*exp(4*cos(2*pi*(x - .15)) - 4)", ".3 + 2*exp(4*cos(2*pi*(x - .85)) - 4)")
MODELS = {
    "local": {"source": "local"},
    "proportional": {"source": "proportional"},
    "congestion": {"congestion": 0.02},
    "periodic": {"periodic": "x"},
}
# For α = 10, from a conic solver on staggered grids, extrapolated.
COSTS = {"local": 0.061365, "proportional": 0.069851, "congestion": 0.120234, "periodic": 0.03303}


@pytest.mark.parametrize("name", MODELS)
def test_the_reference_values(name):
    data, limit = (WAVES, 2e-3) if name == "periodic" else (BUMPS, 2e-4)
    line = feuot.solve("interval", *data, alpha=10, **MODELS[name])
    strip = feuot.solve("rectangle:1,0.5", *data, alpha=10, accuracy=1e-4, **MODELS[name])
    assert (line.cost, 2 * strip.cost) == approx((COSTS[name],) * 2, rel=limit)
    assert line.transport_cost + line.source_cost == approx(line.dual_cost, rel=2e-4)


@pytest.mark.parametrize("name", MODELS)
def test_the_gradient_and_the_error(name):
    def solve(shift=0.0, **options):
        data = f"1 + x*y + {shift}*cos(3*x)", f"2*exp(-3*r^2) + 0.3 - {shift}*y^2"
        return feuot.solve(
            "square", *data, alpha=5, tol=1e-8, **({"h": 0.1} | options), **MODELS[name]
        )

    s = solve()
    x, (first, second) = ufl.SpatialCoordinate(s.mesh), s.gradient()
    slope = integral(first * ufl.cos(3 * x[0]) - second * x[1] ** 2, s.mesh)
    assert slope == approx((solve(1e-3).cost - solve(-1e-3).cost) / 2e-3, rel=1e-3)
    error = abs(s.cost / solve(degree=3).cost - 1)
    assert error / 2 < s.cost_error < 15 * error


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.filterwarnings("ignore:not converged", "ignore:the path and the map")
def test_a_model_is_stored_and_resumed(name, here):
    problem, options = ("square", *cases.EXPERIMENT_3), {"h": 0.1, **MODELS[name]}
    whole = feuot.solve(*problem, **options)
    assert whole.iterations <= 200
    feuot.solve(*problem, **options, max_iterations=7, checkpoint="run")
    with pytest.raises(feuot.InputError, match=next(iter(MODELS[name]))):
        feuot.solve(*problem, h=0.1, resume="run")
    resumed = feuot.solve(*problem, **options, resume="run")
    assert (resumed.cost, resumed.iterations) == approx((whole.cost, whole.iterations), rel=1e-9)
    points = grid(2, 7)
    assert feuot.load("run").density(0.4, at=points) == approx(
        whole.density(0.4, at=points), abs=1e-5
    )


@pytest.mark.slow
def test_an_exact_optimum_on_the_torus():
    sizes, costs, maps, points = [1 / 12, 1 / 24, 1 / 48], [], [], grid(2, 40)
    images = points + TORUS.velocity(points.T).T
    assert ((images < 0) | (images > 1)).any()
    for h in sizes:
        s = feuot.solve("square", TORUS.mu0, TORUS.mu1, alpha=3, h=h, tol=1e-7, periodic="xy")
        found = s.monge()(points)
        assert ((found >= 0) & (found <= 1)).all()
        costs.append(s.cost / TORUS.dual_cost() - 1)
        maps.append(np.sqrt((((found - images + 0.5) % 1 - 0.5) ** 2).mean()))
    assert order(sizes, costs) > 1.9
    assert order(sizes, maps) > 1.8
    assert path_distance(s, TORUS.density, points, 0.5) < 2e-3


def test_rolling_round_the_torus_changes_nothing():
    x, y = np.indices((16, 16)) / 16
    a, b = (
        0.1 + np.exp(3 * np.cos(2 * np.pi * (x - c)) + np.sin(2 * np.pi * y + c))
        for c in (0.1, 0.8)
    )
    first, second = (
        feuot.solve(
            "grid", *(np.roll(v, k, (0, 1)) for v in (a, b)), periodic="xy", tol=1e-8, steps=16
        )
        for k in (0, (5, 11))
    )
    assert second.cost == approx(first.cost, rel=1e-7)
    assert first.cost < 0.7 * feuot.solve("grid", a, b).cost
    rolled = np.roll(first.density(0.5, shape=a.shape), (5, 11), (0, 1))
    assert np.abs(second.density(0.5, shape=a.shape) - rolled).mean() < 2e-3 * rolled.mean()


def test_a_users_mesh_is_periodic_if_its_sides_match():
    own = mesh.create_unit_square(MPI.COMM_WORLD, 40, 3)
    assert feuot.solve(own, *WAVES, alpha=10, periodic="x").cost == approx(0.03303, rel=2e-2)
    own.geometry.x[:, 1] **= 1 + own.geometry.x[:, 0]
    with pytest.raises(feuot.InputError, match=r"node at .* no partner"):
        feuot.solve(own, *WAVES, periodic="x")


@pytest.mark.parametrize("factor", [0.2, 3.0])
def test_a_proportional_source_scales_a_density_in_place(factor):
    s = feuot.solve(
        "square", "1 + x*y", f"{factor}*(1 + x*y)", alpha=2, source="proportional", h=0.2
    )
    assert s.cost == approx(4 / 2 * (factor**0.5 - 1) ** 2 * 1.25, rel=1e-4)
    rate = s.source(0.5)  # √μ is linear in t
    assert isinstance(rate, fem.Function)
    assert integral(rate, s.mesh) == approx(1.25 * (factor - 1), rel=2e-3)


def entropy_transport(a, b, points, alpha):
    """The static form of Wasserstein-Fisher-Rao (Liero, Mielke and Savaré), between point masses.

    Its dual is smoothed by entropy, and the smoothing's bias removed as for Sinkhorn's divergence.
    """
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    blur, kernel = 0.004, np.cos(np.minimum(alpha**0.5 / 2 * distances, np.pi / 2)) ** 2
    kernel = kernel ** (1 / blur)

    def smoothed(a, b):
        u = v = np.zeros(len(a))
        for _ in range(1500):
            u = -blur / (1 + blur) * np.log(kernel @ (b * np.exp(v / blur)))
            v = -blur / (1 + blur) * np.log(kernel @ (a * np.exp(u / blur)))
        return a @ (1 - (1 + blur / 2) * np.exp(-u)) + b @ (1 - (1 + blur / 2) * np.exp(-v))

    return 4 / alpha * (smoothed(a, b) - (smoothed(a, a) + smoothed(b, b)) / 2)


def test_a_proportional_source_agrees_with_the_static_formula():
    def bump(x, c, height):
        return 0.1 + height * np.exp(-25 * ((x[0] - c) ** 2 + (x[1] - 0.8 * c) ** 2))

    points, data = grid(2, 24), [lambda x: bump(x, 0.3, 3), lambda x: bump(x, 0.7, 1.5)]
    static = entropy_transport(*(f(points.T) / len(points) for f in data), points, 10)
    assert feuot.solve("square", *data, alpha=10, source="proportional").cost == approx(
        static, rel=1e-2
    )


@pytest.mark.filterwarnings("ignore:the path and the map")
@pytest.mark.parametrize("alpha", [0.01, 1, 1e3])
def test_a_local_source_is_cheaper_than_a_uniform_one(alpha):
    uniform, local = (
        feuot.solve("disk", "1 + x", "2*r^2 + 1", alpha=alpha, h=0.15, source=kind)
        for kind in ("uniform", "local")
    )
    assert (local.mass1 - local.mass0) ** 2 / (alpha * local.volume) < local.cost < uniform.cost
    squares = [integral(local.source(t) ** 2, local.mesh) for t in (0.1127, 0.5, 0.8873)]
    assert np.dot([5, 8, 5], squares) / (18 * alpha) == approx(local.source_cost, rel=3e-2)


def test_congestion_spreads_a_density_that_stays():
    s = feuot.solve("interval", *["1 + 0.01*cos(pi*x)"] * 2, alpha=0, congestion=0.3, tol=1e-7)
    # Linearised, the wave's height h has the action (h'/π)² + γ h², so it sags like a chain.
    rate = np.pi * 0.3**0.5
    assert s.density(0.5, at=[0.0])[0] - 1 == approx(0.01 / np.cosh(rate / 2), rel=1e-2)
    assert s.cost - 0.3 == approx(1e-4 * rate * np.tanh(rate / 2) / np.pi**2, rel=2e-2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"source": "local", "p": 3}, "needs p = 2"),
        ({"congestion": 1, "p": 1}, "needs p = 2"),
        ({"congestion": -1}, "at least 0"),
        ({"source": "wfr"}, "'proportional'"),
        ({"periodic": "z"}, "no axis z"),
        ({"periodic": True}, "names axes"),
        ({"source": "local", "method": "chambolle-pock"}, "admm"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(feuot.InputError, match=words):
        feuot.solve("square", 1, "1 + x", **options)


def test_what_has_no_map_says_why(here):
    with pytest.raises(feuot.InputError, match="congestion bends"):
        feuot.solve("interval", *BUMPS, congestion=0.1).monge()
    flags = [
        "--mesh",
        "interval",
        "--mu0",
        BUMPS[0],
        "--mu1",
        BUMPS[1],
        "--alpha",
        10,
        "--source",
        "local",
    ]
    assert "in place" in call("solve", *flags, "--map").stderr
    assert printed(call("solve", *flags, "--json", "-o", "out"))["cost"] == approx(
        COSTS["local"], rel=2e-4
    )
    assert b'Name="source"' in (here / "out/paraview/frame_001.vtu").read_bytes()
