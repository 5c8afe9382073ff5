"""The proximal steps against a general minimiser."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from feuot.arrays import LANES
from feuot.runtime.kernels import kernel
from feuot.solvers.lanes import load, store
from feuot.solvers.projections import power_projection, quadratic_density, source_root


def samples(count):
    generator = np.random.default_rng(3)
    z_a, length = generator.normal(size=count), np.exp(generator.normal(size=count))
    return z_a, length, *np.exp(2 * generator.normal(size=(3, count)))


def minimum(function, low, high):
    return minimize_scalar(
        function, bounds=(low, high), method="bounded", options={"xatol": 1e-12}
    ).x


def nearest(z_a, length, r_t, r_x, q):
    """The nearest feasible (a, |b|)."""
    size = minimum(lambda b: r_t * max(z_a + b**q / q, 0) ** 2 + r_x * (b - length) ** 2, 0, length)
    return min(z_a, -(size**q) / q), size


@kernel
def densities(rows):
    z_a, square, r_t, r_x = load(rows, 0, 0), load(rows, 1, 0), load(rows, 2, 0), load(rows, 3, 0)
    store(rows, 4, 0, quadratic_density(z_a, square, r_t, r_x, load(rows, 4, 0)))


def test_quadratic_projection():
    z_a, length, r_t, r_x, guess = samples(LANES)
    rows = np.array([z_a, length**2, r_t, r_x, guess])
    densities(rows)
    expected = [nearest(*values, 2) for values in zip(z_a, length, r_t, r_x, strict=True)]
    found = np.column_stack([z_a - rows[4] / r_t, length / (1 + rows[4] / r_x)])
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("q", [1.2, 1.5, 3, 11])
def test_power_projection(q):
    for z_a, length, r_t, r_x, guess in zip(*samples(60), strict=True):
        density, shrink, _ = power_projection(z_a, length**2, r_t, r_x, q, guess)
        expected = nearest(z_a, length, r_t, r_x, q)
        assert (z_a - density / r_t, shrink * length) == pytest.approx(expected, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("p", [1.1, 2, 6])
def test_source_root(p):
    for z, alpha, penalty, *_ in zip(*samples(30), strict=True):
        reach = abs(z) * penalty

        def objective(f, z=z, alpha=alpha, penalty=penalty):
            return abs(f) ** p / (p * alpha) + (f - z * penalty) ** 2 / (2 * penalty)

        expected = minimum(objective, -reach, reach)
        assert source_root(z, penalty, alpha, p) == pytest.approx(expected, rel=1e-5, abs=1e-6)
