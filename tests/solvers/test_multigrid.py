"""The operator against UFL's own assembly, and the property that ADMM's convergence rests on."""

import numpy as np
import pytest
import scipy.linalg
import ufl
from dolfinx import fem

from feuot.discretization.forms import nodal_measure
from feuot.problem import discretize
from feuot.settings import Settings
from feuot.solvers.potential_step import PotentialStep


@pytest.mark.parametrize(("h", "degree"), [(0.12, 1), (0.34, 3)])
def test_a_cycle_never_overshoots_and_contracts(h, degree):
    spaces = discretize("square", h, Settings(steps=3, degree=degree))
    space, time, V = spaces.space, spaces.time, spaces.space.V
    generator = np.random.default_rng(0)
    rate, slope = np.exp(generator.normal(size=(2, space.size, time.width)))
    u, v, weight = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Function(V)
    operator = 0
    terms = ((u * v, rate, time.derivative), (ufl.dot(ufl.grad(u), ufl.grad(v)), slope, time.value))
    for integrand, penalty, in_time in terms:
        form = fem.form(weight * integrand * nodal_measure(V))
        for n in range(time.steps):
            weight.x.array[:] = time.weights[n] * penalty[:, n]
            operator += np.kron(
                fem.assemble_matrix(form).to_dense(), np.outer(in_time[n], in_time[n])
            )

    step = PotentialStep(spaces.patches, time, {})
    step.prepare(rate, np.zeros(time.width), slope)
    cycled = np.array([step(row.reshape(space.size, -1)).flatten() for row in operator])
    product = cycled @ operator
    np.testing.assert_allclose(product, product.T, atol=1e-8 * np.abs(product).max())
    spectrum = scipy.linalg.eigvalsh(product[1:, 1:], operator[1:, 1:])
    assert 0.1 < spectrum.min() <= spectrum.max() < 1 + 1e-8
