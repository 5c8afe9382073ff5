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
    read, factors = space.gradients.at_corners(cells)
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


def _sharp_edges(space: NodalSpace, facets: CellBasis, normal_parts: Floats) -> CellBasis:
    """The sides of a solid's wall `facets` along which walls meet, as cells of their own.

    Args:
        space: The nodal space.
        facets: The facets on the boundary.
        normal_parts: The projection onto all normals at each local node; zero inside.
    """
    if facets.linear:
        sides = np.array([[0, 1], [1, 2], [2, 0]])
    else:
        lattice = np.arange(facets.nodes.shape[1]).reshape(space.degree + 1, -1)
        sides = np.vstack([lattice[[0, -1]], lattice.T[[0, -1]]])
    nodes = facets.nodes[:, sides].reshape(-1, sides.shape[1])
    parts, way = normal_parts[nodes], np.diff(space.local_points[nodes[:, [0, -1]]], axis=1)[:, 0]
    normals = np.einsum("sngg->sn", parts).round()
    # A side may also join two edges across the corner of a wall.
    across = np.einsum("sg,sngh,sh->sn", way, parts, way) > (way**2).sum(axis=1)[:, None] / 4
    along = ((normals == 3) | (normals == 2) & ~across).all(axis=1) & (normals == 2).any(axis=1)
    return CellBasis(np.ascontiguousarray(nodes[along]), facets.line, 1, False, False)


class Boundary:
    """The owned nodes on the walls. All methods are collective.

    Attributes:
        space: The nodal space.
        nodes: Their numbers.
    """

    def __init__(self, space: NodalSpace) -> None:
        on_wall, self._normal_part = wall_projections(space)
        self.space, self.nodes = space, np.flatnonzero(on_wall)
        self._freedom = space.cells.dimension - np.einsum("ngg->n", self._normal_part).round()
        strata = [_wall_facets(space)]
        if space.cells.dimension == 3:
            parts = np.zeros((space.size, 3, 3))
            parts[on_wall] = self._normal_part
            strata.append(_sharp_edges(space, strata[0], space.with_ghosts(parts)))
        self._strata = [
            (cells, Locator(cells, space.local_points, space.locator.rounding))
            for cells in strata
            if space.comm.allreduce(len(cells.nodes)) and cells.dimension
        ]

    def tangential(self, vectors: Floats) -> Floats:
        """A nodal vector field without its parts across the walls. Not collective."""
        vectors = vectors.copy()
        vectors[self.nodes] -= np.einsum("ngh,nh->ng", self._normal_part, vectors[self.nodes])
        return vectors

    def nearest(self, points: Floats) -> Floats:
        """The nearest points on the walls, for points of shape (..., `nodes`, 3).

        The node of a corner gets that corner, and one on a solid's edge a point of an edge.
        """
        space = self.space
        result = np.broadcast_to(space.points[self.nodes], points.shape).copy()
        for cells, locator in self._strata:
            own = np.s_[..., self._freedom == cells.dimension, :]
            wrapped = space.periods.wrapped(points[own].reshape(-1, 3))
            found = find_nearest(space.comm, locator, wrapped, space.cell_size)
            on_wall = found.values(partial(interpolate, cells, values=space.local_points))
            result[own] = points[own] + (on_wall - wrapped).reshape(points[own].shape)
        return result
