"""A space of any degree as straight cells between its nodes, which is what viewers draw."""

import numpy as np

from feuot.fem.space import NodalSpace
from feuot.mesh import reference
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.runtime.arrays import Floats


def linear_cells(space: NodalSpace) -> MeshArrays:
    """This rank's cells, each cut into degreeᵈ; their points are its local nodes."""
    cell, degree = space.cells.cell, space.degree
    corners = reference.regular_children(cell, degree)
    # Equispaced and Gauss-Lobatto nodes are numbered alike.
    local = reference.nearest_nodes(cell, degree, corners.reshape(-1, corners.shape[2]))
    cells = space.cell_nodes[:, local].reshape(-1, corners.shape[1])
    return MeshArrays(space.local_points[:, : space.mesh.geometry.dim], cells, cell).oriented()


def as_simplices(corners: Floats) -> Floats:
    """Cells of shape (cells, corners, axes), with each quadrilateral cut into two triangles."""
    if corners.shape[1] < 4:
        return corners
    return corners[:, np.array([[0, 1, 3], [0, 3, 2]])].reshape(-1, 3, corners.shape[2])
