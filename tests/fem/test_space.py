"""The nodal space and the time axis on fields that are known."""

import numpy as np
import pytest

import feuot
from feuot.fem.space import NodalSpace
from feuot.fem.time_axis import TimeAxis


def test_smoothing_removes_a_zigzag_and_keeps_a_wave():
    space = NodalSpace(feuot.load_mesh("interval", 1 / 32), 1)
    x = space.points[:, 0]
    wave = np.cos(2 * np.pi * x)
    assert space.smoothed(wave + np.cos(32 * np.pi * x)) == pytest.approx(wave, abs=1e-3)


@pytest.mark.parametrize("degree", [1, 2, 5])
def test_the_highest_mode_in_time_and_its_energy(degree):
    axis, legendre = TimeAxis.graded(degree, degree), np.polynomial.Legendre.basis(degree, [0, 1])
    modes, weights = axis.legendre_modes()
    assert (3 + 2 * legendre(axis.nodes)) @ modes[..., 0] == pytest.approx([3, 2])
    assert weights.sum() == pytest.approx((legendre**2).integ(lbnd=0)(1))
