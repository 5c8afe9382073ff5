"""Problems that are valid but awkward converge at the default options."""

import h5py
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from dolfinx.mesh import DiagonalType, create_unit_square
from mpi4py import MPI

import feuot
from benchmarks.problems import unit_box
from feuot.driver.discretization import discretize
from feuot.fem.time_axis import TimeAxis
from feuot.models.even_growth import even_growth
from feuot.settings import Settings
from feuot.solvers.multigrid.simplex_space import simplex_space, simplex_vertices
from feuot.solvers.potential_step import PotentialStep
from tests import cases
from tests.solvers.plain import time_matrices

SMOOTH, BUMPS = cases.ON_SLIVERS


def squashed():
    """Obtuse triangles, which are not cut at degree 1."""
    mesh = unit_box("triangle", [12, 12], shake=0.3)
    mesh.geometry.x[:, 1] /= 100
    return mesh


def test_slivers():
    """The mesh has two cells along y, which leaves an error of 0.6%."""
    s = feuot.solve(unit_box("triangle", [80, 2]), *SMOOTH, degree=2, max_iterations=200)
    assert s.cost == pytest.approx(0.011001, rel=1e-2)


def test_graded():
    s = feuot.solve(unit_box("triangle", [12, 12], 4), *BUMPS, degree=2, max_iterations=200)
    assert s.cost == pytest.approx(feuot.solve("square", *BUMPS, degree=3).cost, rel=1e-3)


def test_a_weak_cycle_is_noticed_where_the_cells_do_not_show_it_and_survives_a_restart(here):
    mesh = squashed()
    whole = feuot.solve(mesh, *BUMPS, steps=8, max_iterations=300)
    with pytest.warns(feuot.ConvergenceWarning):
        feuot.solve(mesh, *BUMPS, steps=8, max_iterations=whole.iterations - 7, checkpoint="out")
    with h5py.File("out/checkpoint.h5") as file:
        assert file.attrs["weak_cycle"]
    resumed = feuot.solve(mesh, *BUMPS, steps=8, resume="out")
    np.testing.assert_allclose(resumed.history["gap"], whole.history["gap"], rtol=1e-6)


@pytest.mark.parametrize(("counts", "is_tested"), [([4, 4], False), ([10, 2], True)])
def test_the_cycle_is_tested_only_where_a_cell_is_sheared(monkeypatch, counts, is_tested):
    probes = []
    monkeypatch.setattr(PotentialStep, "is_weak", lambda *_: bool(probes.append(1)))
    feuot.solve(unit_box("triangle", counts), *BUMPS, degree=2, steps=8)
    assert bool(probes) == is_tested


def test_each_solve_of_a_sweep_judges_the_cycle_anew():
    mesh = squashed()
    assert all(s.converged for s in feuot.sweep(mesh, *BUMPS, [100, 1, 1.01], steps=8))


def test_cells_that_do_not_line_up_get_a_tighter_step():
    crossed = create_unit_square(MPI.COMM_WORLD, 40, 1, diagonal=DiagonalType.crossed)
    assert feuot.solve(crossed, *BUMPS, degree=2, steps=8, max_iterations=200).converged


@pytest.mark.parametrize(("cell", "counts"), [("triangle", [3, 2]), ("tetrahedron", [2, 1, 1])])
def test_the_simplex_space_holds_the_polynomials_of_the_next_degree(cell, counts):
    space = discretize(unit_box(cell, counts, shake=0.2), None, Settings(degree=2)).space
    basis = simplex_space(space, simplex_vertices(space))[0].convert("dense")[:, :]
    assert basis.shape[1] == np.prod(3 * np.array(counts) + 1) == np.linalg.matrix_rank(basis)
    assert basis.min() >= 0
    np.testing.assert_allclose(basis.sum(axis=1), 1)
    cubic = (space.points @ [1, -2, 3] + 0.3) ** 3
    np.testing.assert_allclose(basis @ np.linalg.lstsq(basis, cubic)[0], cubic, atol=1e-11)


def test_cells_that_were_not_cut_have_no_simplices():
    assert simplex_vertices(discretize("disk", 0.3, Settings(degree=2)).space) is None


@pytest.mark.parametrize("ground", [None, "slices"])
def test_the_cycle_for_stretched_cells_contracts_and_never_overshoots(ground):
    spaces = discretize(unit_box("triangle", [14, 1]), None, Settings(degree=2))
    time, size = TimeAxis.graded(1, 1).following(np.full(16, 0.3 * bool(ground))), spaces.space.size
    ones = np.ones((size, time.width))
    units = np.eye(2 * size).reshape(-1, size, 2)

    def spectrum(weak):
        step = PotentialStep(spaces.patches, time, {"ksp_type": "preonly"}, ground)
        step.prepare(ones, 0 * ones[0], ones, ground and ones, weak)
        given, product = step._matrix.createVecs()
        operator = np.empty((len(units), len(units)))
        for row, unit in zip(operator, units, strict=True):
            given.array[:] = unit.ravel()
            step._matrix.mult(given, product)
            row[:] = product.array
        trial = np.sin(np.arange(len(units)))
        energy = step._fine.energy(trial.reshape(size, 2))
        assert energy == pytest.approx(trial @ operator @ trial)
        cycled = np.array([step(row.reshape(size, 2)).flatten() for row in operator]) @ operator
        return scipy.linalg.eigvalsh(cycled[1:, 1:], operator[1:, 1:])

    plain, stretched = spectrum(False), spectrum(True)
    assert 5 * plain.min() < 0.1 < stretched.min() <= stretched.max() < 1 + 1e-8


@pytest.mark.parametrize("h", [None, 0.015])
@pytest.mark.parametrize("factors", [(1, 0), (0, 1), (1, 1e-3)])
def test_the_proportional_source_empties_and_fills(factors, h):
    """μ to c μ costs (4/α) (√c − 1)² times the mass."""
    densities = (f"{factor} * {cases.bump(0.4, 0.5, radius=0.2)}" for factor in factors)
    s = feuot.solve("square", *densities, source="proportional", alpha=10, h=h, max_iterations=500)
    exact = 0.4 * (s.mass0**0.5 - s.mass1**0.5) ** 2
    assert (s.cost, s.source_cost, s.dual_cost) == pytest.approx((exact,) * 3, rel=1e-6)


@pytest.mark.parametrize(("alpha", "factor"), [(1e-3, 3), (10, 1e-3)])
def test_even_growth_does_not_hide_the_transport(alpha, factor):
    """Two narrow bumps a distance d apart cost (4/α) (m0 + m1 − 2 √(m0 m1) cos(√α d / 2))."""
    first, last = (cases.bump(centre, radius=0.1) for centre in (0.35, 0.6))
    s = feuot.solve(
        "interval", first, f"{factor} * {last}", source="proportional", alpha=alpha, steps=32,
        max_iterations=500,
    )  # fmt: skip
    moving = 8 / alpha * factor**0.5 * (1 - np.cos(alpha**0.5 * 0.25 / 2))
    growing = 4 / alpha * (s.mass1**0.5 - s.mass0**0.5) ** 2
    assert s.cost - growing == pytest.approx(moving, rel=3e-2)


@pytest.mark.parametrize("masses", [(2.0, 0.0), (0.5, 3.0)])
def test_even_growth_against_a_general_minimiser(masses):
    time = TimeAxis.graded(6, 3)
    _, value, derivative = time_matrices(time.breaks, time.degrees)
    best = scipy.optimize.minimize(
        lambda phi: 2 * (masses[0] * phi[0] - masses[1] * phi[-1]),
        np.zeros(7),
        method="SLSQP",
        constraints={
            "type": "ineq",
            "fun": lambda phi: -derivative @ phi - 2.5 * (value @ phi) ** 2,
        },
        options={"ftol": 1e-13, "maxiter": 500},
    )
    found = even_growth(time, *masses, 5.0)
    assert found.cost - found.deficit == pytest.approx(-best.fun, rel=1e-8)
