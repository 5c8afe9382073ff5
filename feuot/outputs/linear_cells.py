"""A space of any degree as straight cells between its nodes, which is what viewers draw."""

import numpy as np

from feuot.discretization.space import WholeSpace
from feuot.geometry import reference
from feuot.geometry.mesh_arrays import MeshArrays


def linear_cells(whole: WholeSpace) -> MeshArrays:
    """A mesh whose points are the space's nodes."""
    cell, degree = whole.mesh.cell, whole.degree
    corners = reference.regular_children(cell, degree)
    # Equispaced and Gauss-Lobatto nodes are numbered alike.
    local = reference.nearest_nodes(cell, degree, corners.reshape(-1, corners.shape[2]))
    return MeshArrays(whole.points, whole.cell_nodes[:, local].reshape(-1, corners.shape[1]), cell)


def simplices(whole: WholeSpace) -> MeshArrays:
    """The same for a line or a surface, with quadrilaterals halved."""
    mesh = linear_cells(whole)
    if mesh.cell != "quadrilateral":
        return mesh
    return MeshArrays(
        mesh.points, mesh.cells[:, np.array([[0, 1, 3], [0, 3, 2]])].reshape(-1, 3), "triangle"
    )
