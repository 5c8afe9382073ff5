"""The directions in which the boundary stops a flow, at the nodes that lie on it."""

import numpy as np

from feuot.fem.space import NodalSpace
from feuot.mesh import reference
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
