"""`path_error` on paths that are wrong in ways which the Monge-Ampère residual does not show."""

import numpy as np
import pytest

import feuot
from feuot.geodesics.curves import Curves
from feuot.geodesics.mass_balance import compare_masses
from feuot.geodesics.tracing import Trial
from tests import cases
from tests.paths import grid

pytestmark = pytest.mark.filterwarnings("ignore:the path and the map may be off")


def test_curves_that_keep_the_mass_but_twist():
    """A round bump that widens may also turn about its centre. That keeps both ends, at a cost."""
    bumps = (cases.gaussian(0.5, 0.5, sigma=sigma) for sigma in (0.06, 0.1))
    s = feuot.solve("square", *bumps, alpha=0)
    path, angle = s._path, 0.6
    (curves,) = path.characteristics.curves
    joints = curves.joints.copy()
    turn = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    joints[1, :, :2] = 0.5 + (joints[1, :, :2] - 0.5) @ turn
    twisted = Curves(curves.space, joints, curves.lasting)
    path.characteristics = Trial([], [twisted], *compare_masses(s._discrete, path.ends, twisted))
    x = grid(2)
    exact = np.exp(-((x - 0.5) ** 2).sum(axis=1) / (2 * 0.08**2)) / (2 * np.pi * 0.08**2)
    error = np.abs(s.density(0.5, at=x) - exact).mean()
    assert 0.05 < error < s.path_error < 3 * error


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
