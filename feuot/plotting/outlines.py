"""The true outline of a plane domain, or of a cut through a solid."""

from typing import Any

import numpy as np

from feuot.fem.space import NodalSpace
from feuot.io.linear_cells import as_simplices
from feuot.mesh import reference
from feuot.mesh.walking import WALL, CellAdjacency
from feuot.runtime.arrays import Floats


def _walls(space: NodalSpace) -> tuple[Floats, Floats]:
    """This rank's boundary as segments or triangles, and for each a point a little way inside."""
    mesh = space.cells
    d = space.cells.dimension
    corners = space.cell_nodes[:, : space.cells.corners.shape[1]]
    adjacency = space.adjacency
    if space.periodic is not None:  # joined sides are drawn too
        adjacency = CellAdjacency(space.comm, mesh, (corners, space.global_numbers), np.zeros(3))
    cells, facets = np.nonzero(adjacency.across == WALL)
    vertices, pieces, inside = reference.vertices(mesh.cell), [], []
    for number, facet in enumerate(reference.facets(mesh.cell)):
        kind = {2: "interval", 3: "triangle", 4: "quadrilateral"}[len(facet)]
        children = as_simplices(reference.regular_children(kind, 2 * mesh.order - 1))
        xi = reference.in_children(vertices[facet][None], kind, children.reshape(-1, d - 1))[0]
        middles = xi.reshape(-1, d, d).mean(axis=1)
        own = cells[facets == number]
        pieces.append(mesh.positions(xi, own).reshape(-1, d, d))
        inside.append(mesh.positions((middles + vertices.mean(axis=0)) / 2, own).reshape(-1, d))
    return np.concatenate(pieces), np.concatenate(inside)


def segments(space: NodalSpace, cut: tuple[int, float] | None) -> Floats:
    """The outline on rank 0, shape (n, 2, 2), with the domain on its left. Collective."""
    pieces, inside = _walls(space)
    if cut is None:
        inward = inside - pieces.mean(axis=1)
    else:
        axis, position = cut
        # A little towards the middle, so that a cut along a face, or through nodes, is no tie.
        low, high = space.box[:, axis]
        heights = pieces[..., axis] - position - 1e-7 * (0.51 * low + 0.49 * high - position)
        crossed = (heights > 0) != np.roll(heights > 0, -1, axis=1)
        met = crossed.any(axis=1)
        pieces, heights, crossed = pieces[met], heights[met], crossed[met]
        normals = np.cross(pieces[:, 1] - pieces[:, 0], pieces[:, 2] - pieces[:, 0])
        normals *= np.sign((normals * (inside[met] - pieces[:, 0])).sum(axis=1, keepdims=True))
        near, far = pieces[crossed], np.roll(pieces, -1, axis=1)[crossed]
        share = heights[crossed] / (heights - np.roll(heights, -1, axis=1))[crossed]
        pieces = np.delete(near + share[:, None] * (far - near), axis, 1).reshape(-1, 2, 2)
        inward = np.delete(normals, axis, 1)
    along = pieces[:, 1] - pieces[:, 0]
    left = along[:, 0] * inward[:, 1] > along[:, 1] * inward[:, 0]
    pieces = np.where(left[:, None, None], pieces, pieces[:, ::-1])
    return np.concatenate(space.comm.gather(pieces) or [pieces[:0]])


def as_path(pieces: Floats) -> Any:
    """Matplotlib's path of the closed loops that the segments form."""
    from matplotlib.path import Path
    from scipy.spatial import KDTree

    lengths = np.abs(pieces[:, 1] - pieces[:, 0]).max(axis=1)
    pieces = pieces[lengths > 1e-5 * np.ptp(pieces) / len(pieces) ** 0.5]
    following = KDTree(pieces[:, 0]).query(pieces[:, 1])[1]
    loops, seen = [], np.zeros(len(pieces), bool)
    for piece in range(len(pieces)):
        loop = []
        while not seen[piece]:
            loop.append(piece)
            seen[piece], piece = True, following[piece]
        if len(loop) > 2:
            loops.append(Path(pieces[[*loop, loop[0]], 0], closed=True))
    return Path.make_compound_path(*loops)
