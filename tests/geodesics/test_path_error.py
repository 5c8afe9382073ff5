"""`path_error` against the true error, also where the curves alone do not show it."""

import numpy as np
import pytest

import feuot
from tests.path_draws import true_and_estimated

SEEDS = 0, 4, 21, 23, 25, 29, 33
pytestmark = pytest.mark.filterwarnings("ignore:the path and the map may be off")


@pytest.mark.filterwarnings("ignore::feuot.FeuotWarning")
@pytest.mark.slow
def test_a_sample_of_the_drawn_problems():
    """The kinds that no other test has; `python -m benchmarks path-error` has 200."""
    errors, estimates = np.transpose([true_and_estimated(seed)[1:] for seed in SEEDS])
    assert errors.max() < 0.05
    assert (estimates > errors).all()
    assert np.median(estimates / errors) < 5


@pytest.mark.filterwarnings("ignore:.*singular or varies too fast")
def test_stripes_that_are_finer_than_the_cells():
    def stripes(left):
        return lambda x: (
            ((left < x[0]) * (x[0] < left + 0.3) * (abs(x[1] - 0.5) < 0.2))
            * (1 + np.sign(np.sin(80 * np.pi * (x[0] - left))))
            / 0.12
        )

    s = feuot.solve("square", stripes(0.2), stripes(0.37), alpha=0, normalize=True, h=1 / 16)
    x = np.random.default_rng(0).random((20_000, 2))
    error = np.abs(s.density(0.5, at=x) - stripes(0.285)(x.T)).mean()
    assert error > 0.1
    assert error / 2 < s.path_error < 3 * error
