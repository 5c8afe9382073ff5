"""The operator against UFL's own assembly, and the property that ADMM's convergence rests on."""

import numpy as np
import pytest
import scipy.linalg
import ufl
from dolfinx import fem

import feuot
from feuot.driver.discretization import discretize
from feuot.fem.forms import nodal_measure
from feuot.fem.time_axis import TimeAxis
from feuot.settings import Settings
from feuot.solvers.multigrid.aggregation import coarse_spaces
from feuot.solvers.multigrid.operator import FineOperator
from feuot.solvers.potential_step import PotentialStep
from tests import cases


@pytest.mark.parametrize(("h", "degree"), [(0.12, 1), (0.34, 3)])
def test_a_cycle_never_overshoots_and_contracts(h, degree, monkeypatch):
    spaces = discretize("square", h, Settings(steps=3, degree=degree))
    space, time, V = spaces.space, TimeAxis.graded(3, degree), spaces.space.V
    generator = np.random.default_rng(0)
    rate, slope = np.exp(generator.normal(size=(2, space.size, time.width)))
    u, v, weight = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Function(V)
    operator = 0
    terms = ((u * v, rate, time.derivative), (ufl.dot(ufl.grad(u), ufl.grad(v)), slope, time.value))
    for integrand, penalty, in_time in terms:
        form = fem.form(weight * integrand * nodal_measure(space.mesh, degree))
        for n in range(time.steps):
            weight.x.array[:] = time.weights[n] * penalty[:, n]
            operator += np.kron(
                fem.assemble_matrix(form).to_dense(), np.outer(in_time[n], in_time[n])
            )

    fine = FineOperator(spaces.patches, time)
    fine.set_penalties(rate, np.zeros(time.width), slope)
    matrix = fine.matrix()
    vector, product = matrix.createVecs()
    vector.array[:] = generator.normal(size=len(operator))
    matrix.mult(vector, product)
    np.testing.assert_allclose(product.array, operator @ vector.array, atol=1e-11)

    def cycle():
        step = PotentialStep(spaces.patches, time, {})
        step.prepare(rate, np.zeros(time.width), slope)
        return np.array([step(row.reshape(space.size, -1)).flatten() for row in operator])

    rounded = cycle()
    monkeypatch.setattr("feuot.solvers.multigrid.operator.CONTRAST", 1)
    cycled = cycle()
    assert 0 < np.abs(rounded - cycled).max() < 1e-5
    product = cycled @ operator
    np.testing.assert_allclose(product, product.T, atol=1e-8 * np.abs(product).max())
    spectrum = scipy.linalg.eigvalsh(product[1:, 1:], operator[1:, 1:])
    assert 0.1 < spectrum.min() <= spectrum.max() < 1 + 1e-8


@pytest.mark.parametrize(("shape", "degree"), [("disk", 1), ("disk", 2), ("square", 3)])
def test_a_heavy_island_that_hardly_moves(shape, degree):
    """Its penalties span more digits than single precision has."""
    bumps = (cases.bump(x, 0.5, radius=0.028) for x in (0.4, 0.4002))
    s = feuot.solve(shape, *bumps, alpha=0, normalize=True, degree=degree, max_iterations=300)
    assert s.converged


@pytest.mark.parametrize(("shape", "h"), [("disk", 0.011), ("square", 0.008), ("cube", 0.07)])
def test_coarsening_is_steady_and_its_basis_independent(shape, h):
    """A nearly dependent basis makes the coarsest solution, and with it Φ's constant, enormous."""
    patches = discretize(shape, h, Settings()).patches
    basis = None
    for step, _ in coarse_spaces(patches.couplings(patches.stiffness_terms()), patches.halo, 16):
        assert step.shape[0] >= 2.5 * step.shape[1]
        basis = step if basis is None else basis @ step
    basis = basis.toarray()
    assert np.linalg.cond(basis / np.linalg.norm(basis, axis=0)) < 30


@pytest.mark.parametrize("p", [2, 3])
def test_a_constant_in_the_step_changes_nothing(square, monkeypatch, p):
    plain, step = feuot.solve(square, *cases.EXPERIMENT_3, p=p), PotentialStep.__call__
    monkeypatch.setattr(PotentialStep, "__call__", lambda *given: step(*given) + 7.0)
    drifting = feuot.solve(square, *cases.EXPERIMENT_3, p=p)
    assert drifting.iterations == plain.iterations
    assert drifting.dual_cost == pytest.approx(plain.dual_cost, rel=1e-7)
