"""The solver against exact optima and the paper's converged values."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid, trapezoid

import feuot
from tests import cases
from tests.exact import EXACT
from tests.support import integral, nodal, order, rms_error

CELLS = {"square": (8, 16, 32), "disk": (8, 16, 32), "cube": (4, 6, 12)}


@cache
def solved(name, cells, steps=None, degree=1, tol=1e-6, estimate_error=False):
    case = EXACT[name]
    return feuot.solve(
        case.shape, case.mu0, case.mu1, alpha=case.alpha, p=case.p, h=1 / cells,
        steps=steps or cells // 2, degree=degree, tol=tol, estimate_error=estimate_error,
    )  # fmt: skip


def error(name, *arguments, **options):
    return abs(solved(name, *arguments, **options).cost / EXACT[name].cost - 1)


@pytest.mark.parametrize("name", EXACT)
def test_the_construction_gives_the_published_cost(name):
    case, (times, weights) = EXACT[name], np.polynomial.legendre.leggauss(12)
    x, w = case.quadrature
    cost = 0.0
    for t, tau in zip((times + 1) / 2, weights / 2, strict=True):
        v, jacobian = case.velocity(x), t ** np.arange(4) @ case.invariants(x)
        mass = case.density(x + t * v, t) * jacobian * w
        cost += tau * (mass @ np.linalg.norm(v, axis=0) ** case.p)
        cost += tau * w.sum() / case.alpha * abs(case.source(t)) ** case.p
    assert cost == pytest.approx(case.cost, rel=3e-7)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n == "cube")) for n in CELLS]
)
def test_cost_and_fields_converge(name):
    case, times = EXACT[name], np.linspace(0, 1, 11)
    solutions = [solved(name, cells) for cells in CELLS[name]]
    # From the cell counts, because gmsh's coarse tetrahedra are smaller than asked for.
    counts = [s.mesh.topology.index_map(case.dimension).size_global for s in solutions]
    sizes = np.power(counts, -1 / case.dimension)
    assert order(sizes, [error(name, cells) for cells in CELLS[name]]) > 1.8
    assert (
        order(sizes, [np.abs(s.source(times) - case.source(times)).max() for s in solutions]) > 1.4
    )
    assert order(sizes, [rms_error(s.potential(0), case.phi0) for s in solutions]) > 1.5
    middle = [rms_error(s.density(0.5), lambda x: case.density(x, 0.5)) for s in solutions]
    assert order(sizes, middle) > 0.9
    assert order(sizes, [rms_error(s.velocity(0), case.velocity) for s in solutions]) > 0.9


def test_errors_at_32_cells():
    assert error("square", 32) < 3e-4
    assert error("disk", 32) < 3e-3


@pytest.mark.parametrize(("mu0", "mu1", "alpha", "cost"), cases.PAPER_1D)
def test_paper_in_1d(mu0, mu1, alpha, cost):
    s = feuot.solve("interval", mu0, mu1, alpha=alpha, h=1 / 128, steps=64)
    assert s.cost == pytest.approx(cost, rel=1e-3)


def test_paper_in_2d():
    mesh = feuot.load_mesh("square", h=1 / 64)
    s = feuot.solve(mesh, *cases.EXPERIMENT_3, alpha=100, steps=32)
    assert s.cost == pytest.approx(cases.EXPERIMENT_3_COST, rel=1e-3)
    assert s.source(0.3) > 0 > s.source(0.32)
    shift = feuot.solve(mesh, *cases.SHIFT, alpha=0, steps=32)
    assert shift.cost == pytest.approx(cases.SHIFT_COST, rel=1e-3)


@pytest.mark.parametrize(("name", "cells"), [("interval_p3", 64), ("square_p1.5", 8)])
def test_other_exponents(name, cells):
    assert error(name, cells) < 2e-3
    assert error(name, 2 * cells) < error(name, cells) / 2


def test_uw1_meets_the_closed_form():
    s = feuot.solve("interval", cases.TWO_BUMPS, cases.gaussian(2 / 3), p=1, alpha=3)
    assert s.cost == pytest.approx(0.753236 + 1 / 3, rel=1e-3)
    assert s.source(0.4) == pytest.approx(-1)
    x = np.linspace(0, 1, 4001)
    surplus = 1 + np.sin(7 * x) - 3 * x**2
    flux = cumulative_trapezoid(surplus - trapezoid(surplus, x), x, initial=0)
    s = feuot.solve("interval", "1 + sin(7*x)", "3*x^2", p=1, tol=1e-6)
    assert s.transport_cost == pytest.approx(trapezoid(np.abs(flux), x), rel=1e-3)
    assert rms_error(s.flux(0.3), lambda y: np.interp(y[0], x, flux)) < 2e-3


def test_uw1_on_the_disk():
    s = feuot.solve("disk", "3*exp(-8*r^2)", "1 + r^2", p=1, h=1 / 32)
    assert s.cost == pytest.approx(0.625861 + 3.534687 / 100, rel=1e-3)
    x, phi = nodal(s.potential(0))
    assert np.abs(phi - phi[0] - np.hypot(*x) + np.hypot(*x[:, 0])).max() < 0.03
    blend = 0.75 * s.density(0).x.array + 0.25 * s.density(1).x.array
    np.testing.assert_allclose(s.density(0.25).x.array, blend)


def test_high_order():
    assert error("square", 16, 8, degree=4, tol=1e-9) < 1e-8
    assert error("disk", 8, 8, degree=4) < 2e-5
    assert error("cube", 4, 6, degree=3) < 1e-4
    assert error("square_p1.5", 8, 6, degree=3) < 1e-5


def test_split_triangles_beat_degree_one():
    case = EXACT["square"]
    triangles = feuot.load_mesh("square", h=1 / 4)
    high = feuot.solve(triangles, case.mu0, case.mu1, alpha=4, degree=3, steps=6, tol=1e-7)
    assert high.unknowns <= solved("square", 32).unknowns
    assert abs(high.cost / case.cost - 1) < error("square", 32) / 10


@pytest.mark.parametrize(
    "arguments",
    [("square", 8, 4, 1), ("disk", 8, 8, 1), ("square", 4, 6, 3), ("interval_p3", 16, 8, 1)],
)
def test_error_estimate(arguments):
    s = solved(*arguments, tol=1e-4, estimate_error=True)
    assert 1 / 5 < s.discretization_error / abs(s.cost / EXACT[arguments[0]].cost - 1) < 5


@pytest.mark.parametrize("degree", [1, 2])
def test_error_estimate_on_a_users_mesh(degree):
    from dolfinx import mesh
    from mpi4py import MPI

    given = mesh.create_unit_square(MPI.COMM_WORLD, 12 // degree, 12 // degree)
    s = feuot.solve(given, *cases.EXPERIMENT_3, degree=degree, steps=8, estimate_error=True)
    assert 1 / 5 < s.discretization_error / abs(s.cost / cases.EXPERIMENT_3_COST - 1) < 5


@pytest.mark.parametrize("name", ["square", "disk"])
def test_monge_map_converges(name):
    case, sizes = EXACT[name], 1 / np.array(CELLS[name])
    maps = [solved(name, cells).monge() for cells in CELLS[name]]
    assert (
        order(sizes, [rms_error(m.psi, lambda x: case.phi0(x) + (x**2).sum(0) / 2) for m in maps])
        > 1.8
    )
    assert order(sizes, [rms_error(m.map, lambda x: x + case.velocity(x)) for m in maps]) > 1.5
    assert order(sizes, [m.residual for m in maps]) > 1
    assert all(m.convex and m.stays_inside and m.defined_fraction > 0.999 for m in maps)


def test_monge_map_on_the_square():
    case, m = EXACT["square"], solved("square", 32).monge()
    x = np.vstack([np.random.default_rng(1).random((300, 2)), nodal(m.psi)[0].T])
    miss = np.linalg.norm(m(x) - x - case.velocity(x.T).T, axis=1)
    assert np.sqrt(np.mean(miss**2)) < 1e-3
    assert miss.max() < 5e-3
    assert m.cost == pytest.approx(case.cost, rel=5e-3)
    assert np.abs(m.inverse(m(x)) - x).max() < 1e-3
    np.testing.assert_allclose(m.source([0, 1]), [0.4, 0.38629222], rtol=5e-4)
    np.testing.assert_allclose(m.trajectories(x, [0, 0.5, 1]), [x, (x + m(x)) / 2, m(x)])
    hessian = lambda x: (np.eye(2) + case.velocity_gradient(x)).reshape(-1, 4).T  # noqa: E731
    assert rms_error(m.hessian, hessian) < 2e-2
    assert integral(abs(m.residual_field), m.psi.function_space.mesh) < 2 * m.residual


def test_monge_map_at_high_order_and_in_3d():
    m = solved("square", 16, 8, degree=4, tol=1e-9).monge()
    assert rms_error(m.map, lambda x: x + EXACT["square"].velocity(x)) < 1e-5
    coarse, fine = (solved("cube", cells).monge() for cells in (4, 12))
    assert rms_error(fine.map, lambda x: x + EXACT["cube"].velocity(x)) < 4e-3
    assert fine.residual < min(coarse.residual / 1.5, 2.5e-3)
    assert fine.cost == pytest.approx(EXACT["cube"].cost, rel=2e-2)
