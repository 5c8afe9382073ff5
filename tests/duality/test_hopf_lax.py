import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from feuot.duality.hopf_lax import hopf_lax
from feuot.duality.regular_grid import RegularGrid, points_of


def rough_potential(d, seed):
    rng = np.random.default_rng(seed)
    grid = RegularGrid.over(np.array([np.zeros(d), rng.uniform(0.7, 1.3, d)]), 5**d)
    return grid, rng.normal(size=grid.shape) * 0.1, rng


def by_search(grid, values, time, points):
    """The minimum over a far finer lattice, which can only be above the true one."""
    d = values.ndim
    parts = {1: 400, 2: 30, 3: 6}[d]
    sites = points_of([np.linspace(x[0], x[-1], parts * (len(x) - 1) + 1) for x in grid.lines])
    prices = RegularGridInterpolator(grid.lines, values)(sites[:, :d])
    return np.array([min(prices + ((sites[:, :d] - x) ** 2).sum(1) / (2 * time)) for x in points])


@pytest.mark.parametrize("time", [0.02, 0.5])
@pytest.mark.parametrize("d", [1, 2, 3])
def test_the_minorant_is_nowhere_above_the_minimum(d, time):
    grid, values, rng = rough_potential(d, 0)
    points = rng.uniform(0, [x[-1] for x in grid.lines], (60, d))
    for target in (grid, grid.coarsened(1.7)):
        minorant = hopf_lax(grid, values, time, target, "minorant").values
        below = RegularGridInterpolator(target.lines, minorant)(points)
        assert np.all(below <= by_search(grid, values, time, points) + 1e-14)


def test_the_values_on_a_line_are_the_minima():
    grid, values, _ = rough_potential(1, 1)
    expected = by_search(grid, values, 0.3, grid.lines[0][:, None])
    np.testing.assert_allclose(hopf_lax(grid, values, 0.3, grid).values, expected, atol=1e-6)


def test_pulling_back_is_the_derivative():
    grid, values, rng = rough_potential(2, 2)
    masses, change = rng.random(grid.shape), 1e-7 * rng.normal(size=grid.shape)
    before, after = (hopf_lax(grid, each, 0.2, grid) for each in (values, values + change))
    expected = np.vdot(masses, after.values - before.values)
    found = np.vdot(before.pulled_back(masses, grid.shape), change)
    assert found == pytest.approx(expected, rel=1e-4)
