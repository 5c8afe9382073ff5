"""The proximal steps against a general minimiser."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from feuot.models.projections import project
from feuot.runtime.arrays import LANES
from feuot.runtime.jit import kernel
from feuot.runtime.lanes import load, store
from feuot.runtime.lanes_math import exp, log
from feuot.settings import Settings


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
def projected(law, rows):
    point, penalties = (load(rows, 0, 0), load(rows, 1, 0)), (load(rows, 2, 0), load(rows, 3, 0))
    _, _, a, shrink, _ = project(law, point, penalties, (load(rows, 4, 0), load(rows, 4, 0)))
    store(rows, 0, 0, a)
    store(rows, 1, 0, shrink)


@pytest.mark.parametrize("q", [1.2, 1.5, 2, 3, 11])
def test_projection(q):
    law = Settings(p=q / (q - 1)).model.kinetic.law
    for z_a, length, r_t, r_x, guess in np.reshape(samples(4 * LANES), (5, 4, LANES)).swapaxes(
        0, 1
    ):
        rows = np.array([z_a, length**2, r_t, r_x, guess])
        projected(law, rows)
        expected = [nearest(*values, q) for values in zip(z_a, length, r_t, r_x, strict=True)]
        found = np.column_stack([rows[0], length * rows[1]])
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6)


@kernel
def exponentials_and_logarithms(rows):
    for row in range(len(rows)):
        store(rows, row, 0, exp(load(rows, row, 0)))
        store(rows, row, LANES, log(load(rows, row, LANES)))


def test_exp_and_log_of_lanes():
    x = np.random.default_rng(0).uniform(-1, 1, (20, LANES)) * np.geomspace(1e-3, 690, 20)[:, None]
    rows = np.hstack([x, np.exp(x)])
    exponentials_and_logarithms(rows)
    np.testing.assert_allclose(rows, np.hstack([np.exp(x), np.log(np.exp(x))]), rtol=2e-13)


@pytest.mark.parametrize("p", [1.1, 2.0, 6.0])
def test_the_sources_proximal_step(p):
    for z, alpha, penalty, *_ in zip(*samples(30), strict=True):
        reach = abs(z) * penalty

        def objective(f, z=z, alpha=alpha, penalty=penalty):
            return abs(f) ** p / (p * alpha) + (f - z * penalty) ** 2 / (2 * penalty)

        found = Settings(alpha, p).model.source.proximal(np.array([z]), penalty)[0]
        assert found == pytest.approx(minimum(objective, -reach, reach), rel=1e-5, abs=1e-6)
