"""Nodes that lie on each other: the seams between pieces, and slits."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from feuot.mesh import reference
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.mesh.validation import Connectivity, components
from feuot.runtime.arrays import Floats, Integers

CLOSE = 2e-3
"""Nodes coincide if their distance is below this share of that between the nodes of their cells."""


def coincident(points: Floats, spacings: Floats) -> Integers:
    """Pairs that link all such points; each has the spacing of the nodes around it."""
    near = KDTree(points).query_ball_point(points, CLOSE * spacings)
    listed = [(n, other) for n, found in enumerate(near) for other in found if other < n]
    pairs = np.array(listed, np.int64).reshape(-1, 2)
    distances = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    return pairs[distances <= CLOSE * spacings[pairs[:, 1]]]


def spacings(corners: Floats) -> Floats:
    """The least distance between the corners of each cell or facet."""
    first, second = np.triu_indices(corners.shape[1], 1)
    distances = np.linalg.norm(corners[:, first] - corners[:, second], axis=2)
    return distances.min(axis=1, initial=np.inf)


def on_the_boundary(mesh: MeshArrays, found: Connectivity) -> Integers:
    """The pairs of coincident nodes in the cells that touch the boundary."""
    touching = np.zeros(len(mesh.points), bool)
    touching[found.boundary] = True
    cells = mesh.cells[touching[mesh.corners].any(axis=1)]
    least = np.full(len(mesh.points), np.inf)
    corners = mesh.points[cells[:, : mesh.corners.shape[1]]]
    np.minimum.at(least, cells, spacings(corners)[:, None] / mesh.order)
    nodes = np.flatnonzero(np.isfinite(least))
    return nodes[coincident(mesh.points[nodes], least[nodes])]


def between_pieces(mesh: MeshArrays, found: Connectivity, pairs: Integers) -> Integers:
    """The pairs of coincident nodes that belong to different pieces of the mesh."""
    lowest = np.full(len(mesh.points), found.piece_count)
    highest = np.zeros(len(mesh.points), np.int64)
    np.minimum.at(lowest, mesh.cells, found.pieces[:, None])
    np.maximum.at(highest, mesh.cells, found.pieces[:, None])
    return pairs[lowest[pairs].min(axis=1) != highest[pairs].max(axis=1)]


def conforming(mesh: MeshArrays) -> MeshArrays:
    """Cells that share the corners of an edge or a face share its other nodes too."""
    if mesh.order == 1:
        return mesh
    weights = reference.basis(reference.lagrange(mesh.cell, 1), np.asarray(mesh.element.points))
    _, taken, numbers = mesh.number_shared_points(np.rint(weights * mesh.order**3))
    return replace(mesh, cells=mesh.cells.ravel()[taken][numbers])


def joined_at(mesh: MeshArrays, pairs: Integers) -> MeshArrays:
    """Each group of linked nodes is its first; the others stay, unused."""
    labels = components(pairs, len(mesh.points))[1]
    return replace(mesh, cells=np.unique(labels, return_index=True)[1][labels][mesh.cells])
