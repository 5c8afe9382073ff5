import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feuot.duality.matching import match


@given(st.integers(1, 3), st.integers(1, 300), st.integers(1, 300), st.booleans())
def test_the_marginals_are_the_two_clouds(d, m, n, coincident):
    rng = np.random.default_rng([d, m, n])
    clouds = [
        (rng.random((k, d)).round(0 if coincident else 9), rng.random(k) ** 8) for k in (m, n)
    ]
    clouds = [(points, masses / masses.sum()) for points, masses in clouds]
    pairs, shipped = match(*clouds)
    assert shipped.min() >= 0
    for numbers, (_, masses) in zip(pairs.T, clouds, strict=True):
        np.testing.assert_allclose(np.bincount(numbers, shipped, len(masses)), masses, atol=1e-14)


def test_a_cloud_stays_with_its_copy():
    rng = np.random.default_rng(0)
    points, masses, order = rng.random((500, 2)), rng.random(500), rng.permutation(500)
    pairs, shipped = match((points, masses), (points[order], masses[order]))
    moves = points[pairs[:, 0]] - points[order][pairs[:, 1]]
    assert shipped @ (moves**2).sum(axis=1) == pytest.approx(0, abs=1e-12)


def test_islands_keep_their_mass():
    """Both clouds have the same islands, but other pieces within them."""
    rng = np.random.default_rng(0)
    islands = np.repeat(rng.random((40, 2)), 8, axis=0)
    clouds = [(islands + 2e-3 * rng.random(islands.shape), np.ones(320)) for _ in range(2)]
    pairs, shipped = match(*clouds)
    assert shipped[pairs[:, 0] // 8 != pairs[:, 1] // 8].sum() < 1e-9
