"""Large shapes, which are refined from a coarser mesh."""

import numpy as np
import pytest
from dolfinx import mesh

import feuot


@pytest.mark.parametrize(
    ("shape", "h", "volume"), [("disk", 0.015, np.pi), ("ball", 0.07, 4.18879)]
)
def test_a_refined_shape_keeps_its_boundary(shape, h, volume):
    made = feuot.load_mesh(shape, h)
    d = made.topology.dim
    made.topology.create_connectivity(d - 1, d)
    wall = mesh.entities_to_geometry(made, d - 1, mesh.exterior_facet_indices(made.topology))
    assert np.linalg.norm(made.geometry.x[wall], axis=2) == pytest.approx(1, abs=1e-12)
    corners = made.geometry.x[made.geometry.dofmaps[0]][..., :d]
    edges = corners[:, 1:] - corners[:, :1]
    assert np.abs(np.linalg.det(edges)).sum() / [2, 6][d - 2] == pytest.approx(volume, rel=h**2)
    assert 0.8 * h < np.linalg.norm(edges, axis=2).mean() < 1.5 * h
