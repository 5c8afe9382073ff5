"""Loads against integrals that are known."""

import numpy as np
import pytest
from dolfinx import mesh
from mpi4py import MPI

import feuot


def test_a_jump_at_a_high_degree_keeps_its_mass_and_no_load_is_negative():
    s = feuot.solve("interval", "x < 0.3125", 1, h=0.25, degree=4)
    assert s.mass0 == pytest.approx(0.3125, rel=1e-9)
    assert s._discrete.problem.loads.min() == 0


@pytest.mark.parametrize("degree", [1, 2])
def test_a_constant_stays_constant_on_distorted_cells(degree):
    shaken = mesh.create_unit_square(MPI.COMM_WORLD, 3, 3, mesh.CellType.quadrilateral)
    x = shaken.geometry.x
    x[:, 0] += 0.3 * x[:, 0] * (1 - x[:, 0]) * np.cos(5 * x[:, 1])
    ends = feuot.solve(shaken, 2, 3, degree=degree)._discrete.problem.ends
    assert np.abs(ends - [[2], [3]]).max() < 1e-12
