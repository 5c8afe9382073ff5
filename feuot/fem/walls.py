"""The boundary: the directions in which it stops a flow, and its points nearest to others."""

from functools import partial

import numpy as np

from feuot.fem.space import NodalSpace
from feuot.mesh import reference
from feuot.mesh.cell_maps import CellBasis, interpolate
from feuot.mesh.locator import Locator
from feuot.mesh.point_ownership import find_nearest
from feuot.mesh.walking import WALL
from feuot.runtime.arrays import Floats, Mask

CORNER = 0.1
"""Walls meet in a corner if tan² of half the angle between their normals is above this."""


def wall_projections(space: NodalSpace) -> tuple[Mask, Floats]:
    """Find the boundary's normals. Collective.

    Returns:
        Which owned nodes lie on the boundary; and for each of those the projection onto its normal,
        or at a corner onto all of its normals, shape (nodes, axes, axes).
    """
    xi, sides = np.asarray(space.element.points), reference.facet_heights(space.cells.cell)
    heights = sides[:, : xi.shape[1]] @ xi.T + sides[:, 3:]
    cells, facets = np.nonzero(space.adjacency.across == WALL)
    read, factors = space.corner_gradients(cells)
    rises = (heights[:, read] - heights[..., None])[facets]
    normals = np.einsum("fcr,fcrg->fcg", rises, factors)
    on_facet = np.abs(heights[facets, :, None]) < 1e-9
    normals *= on_facet / np.linalg.norm(normals, axis=2, keepdims=True)
    spans = np.zeros((len(space.global_numbers), *normals.shape[2:] * 2))
    np.add.at(spans, space.cell_nodes[cells], normals[..., None] * normals[..., None, :])
    spans = space.add_to_owners(spans)
    on_wall = np.asarray(spans.any(axis=(1, 2)))
    sizes, directions = np.linalg.eigh(spans[on_wall])
    directions = directions * (sizes > CORNER * sizes[:, -1:])[:, None]
    return on_wall, directions @ directions.swapaxes(1, 2)


def _wall_facets(space: NodalSpace) -> CellBasis:
    """The facets of this rank's cells that lie on the boundary, as cells of their own."""
    basis, d = space.basis, space.cells.dimension
    if basis.linear:
        xi, line = reference.vertices(space.cells.cell), np.array([[0.0, 1.0], [-1.0, 1.0]])
    else:
        xi, line = (
            basis.line[0][np.indices([space.degree + 1] * d)[::-1].reshape(d, -1).T],
            basis.line,
        )
    sides = reference.facet_heights(space.cells.cell)
    on_facet = np.abs(sides[:, :d] @ xi.T + sides[:, 3:]) < 1e-9
    corners = np.nonzero(on_facet)[1].reshape(len(sides), -1)
    cells, facets = np.nonzero(space.adjacency.across == WALL)
    nodes = basis.nodes[cells[:, None], corners[facets]]
    triangles = basis.linear and d == 3
    return CellBasis(nodes, line, d - 1, triangles, triangles)


class Boundary:
    """The owned nodes on the walls. All methods are collective.

    Attributes:
        nodes: Their numbers.
    """

    def __init__(self, space: NodalSpace) -> None:
        on_wall, self._normal_part = wall_projections(space)
        self._space, self.nodes = space, np.flatnonzero(on_wall)
        normals = np.trace(self._normal_part, axis1=1, axis2=2)
        self._corners = normals > space.cells.dimension - 0.5
        self._facets = _wall_facets(space)
        self._locator = Locator(self._facets, space.local_points, space.locator.rounding)

    def tangential(self, vectors: Floats) -> Floats:
        """A nodal vector field without its parts across the walls. Not collective."""
        vectors = vectors.copy()
        vectors[self.nodes] -= np.einsum("ngh,nh->ng", self._normal_part, vectors[self.nodes])
        return vectors

    def nearest(self, points: Floats) -> Floats:
        """The nearest points on the walls, for points of shape (..., `nodes`, 3).

        The node of a corner gets that corner.
        """
        space, free = self._space, np.s_[..., ~self._corners, :]
        result = np.broadcast_to(space.points[self.nodes], points.shape).copy()
        wrapped = space.periods.wrapped(points[free].reshape(-1, 3))
        if space.comm.allreduce(len(wrapped)):
            found = find_nearest(space.comm, self._locator, wrapped, space.cell_size)
            on_wall = found.values(partial(interpolate, self._facets, values=space.local_points))
            result[free] = points[free] + (on_wall - wrapped).reshape(points[free].shape)
        return result
