"""Coarser meshes of the same domain, measured by DOLFINx."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import feuot
from benchmarks.problems import unit_box
from feuot.mesh import coarsening
from feuot.mesh.distribution import local_arrays
from tests import obstacle
from tests.support import QUICK_TO_COMPILE, integral

MESHES = {
    "shaken": lambda: unit_box("triangle", [40, 40], shake=0.2),
    "graded": lambda: unit_box("triangle", [40, 40], grading=2),
    "solid": lambda: unit_box("tetrahedron", [12, 12, 12], shake=0.1),
    "hole": lambda: feuot.load_mesh(obstacle.MESH),
}


def volume_and_wall(domain):
    wall = fem.form(1 * ufl.ds(domain), jit_options=QUICK_TO_COMPILE)
    return integral(1, domain), fem.assemble_scalar(wall)


@pytest.mark.parametrize("name", MESHES)
def test_cells_still_tile_the_domain(name, monkeypatch):
    """Overlaps would add volume, and cracks would add wall."""
    monkeypatch.setattr(coarsening, "BOX", 400)
    fine = MESHES[name]()
    d, cells = fine.topology.dim, local_arrays(fine)
    fine.topology.create_connectivity(d - 1, d)
    outer = mesh.entities_to_geometry(fine, d - 1, mesh.exterior_facet_indices(fine.topology))
    stays = (cells.points[:, 0] > 0.3) & (cells.points[:, 0] < 0.4)
    factors, on_wall = 2.0 * ~stays[cells.corners], np.isin(cells.corners, outer)
    coarse = coarsening.coarsened(fine, factors, on_wall)
    assert volume_and_wall(coarse) == pytest.approx(
        volume_and_wall(fine), rel=2e-3 if name == "hole" else 1e-12
    )
    assert 0.1 < len(coarse.geometry.x) / len(cells.points) < 0.55
    assert set(map(tuple, cells.points[stays])) <= set(map(tuple, coarse.geometry.x[:, :d]))
