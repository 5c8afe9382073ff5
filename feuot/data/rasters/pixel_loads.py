"""The loads of pixels, without quadrature: exact on grids of boxes and on straight simplices."""

from itertools import permutations

import numpy as np

from feuot.data.rasters.averaging import MOST_BOXES, resampled
from feuot.data.rasters.gridded_data import is_even
from feuot.data.rasters.pixel_moments import barycentric_means
from feuot.data.sharp_data import PixelData
from feuot.fem.loads import match_nodal_weights
from feuot.fem.pixel_grid import overlaps
from feuot.fem.space import NodalSpace
from feuot.mesh import reference
from feuot.runtime.arrays import Floats

EVEN_PARTS = 8
"""On simplices, uneven pixels become so many even ones for each pixel, or else for each node."""


def pixel_loads(space: NodalSpace, data: PixelData) -> Floats:
    """∫ μ ψ in each owned cell of a flat mesh. Collective."""
    if exact := overlaps(space, data.edges):
        return exact.loads(data.pixels)
    if data.uneven:
        data = _evened(data)
    return _by_simplices(space, data) if len(space.cell_nodes) else space.corner_weights


def _evened(data: PixelData) -> PixelData:
    """Uneven pixels, averaged onto even ones that are much smaller than the cells."""
    box, edges, counts = data.box.copy(), list(data.edges), np.array(data.pixels.shape, float)
    for axis, line in enumerate(edges):
        if not is_even(line):
            box[:, axis] = np.clip(data.space.box[:, axis], line[0], line[-1])
            edges[axis], side = line.clip(*box[:, axis]), np.ptp(box[:, axis])
            counts[axis] = EVEN_PARTS * max(counts[axis], side / data.space.spacing)
    return PixelData(data.space, resampled(data.pixels, edges, counts, MOST_BOXES), box)


def _by_simplices(space: NodalSpace, data: PixelData) -> Floats:
    """Other cells are cut into simplices, in each of which μ keeps its mass and its centre."""
    mesh, d = space.cells, space.cells.dimension
    is_linear = mesh.is_affine and space.degree == 1
    parts = 1 if is_linear else max(space.degree, mesh.order) * (2 if d < 3 else 1)
    pieces = reference.regular_children(mesh.cell, parts)
    simplex = ("interval", "triangle", "tetrahedron")[d - 1]
    if mesh.cell != simplex:
        ways = [np.append(0, np.cumsum(2 ** np.array(order))) for order in permutations(range(d))]
        pieces = pieces[:, np.array(ways)].reshape(-1, d + 1, d)
    points, weights = reference.composite_rule(simplex, d * space.degree + 1)
    hats = reference.basis(reference.lagrange(simplex, 1), points)
    basis = reference.basis(space.element, (hats @ pieces).reshape(-1, d))
    basis = basis.reshape(len(pieces), len(points), -1)
    tested = np.linalg.solve(hats.T * weights @ hats, hats.T * weights @ basis)
    scale = np.array(data.pixels.shape) / np.ptp(data.box, axis=0)
    loads = np.empty(space.cell_nodes.shape)
    for cells in np.array_split(np.arange(len(loads)), len(loads) * len(pieces) // 2**15 + 1):
        corners = (mesh.positions(pieces.reshape(-1, d), cells) - data.box[0]) * scale
        means, sizes = barycentric_means(data.pixels, corners.reshape(-1, d + 1, d))
        table = tested.reshape(-1, loads.shape[1])
        exact = (means * sizes[:, None]).reshape(-1, len(table)) @ table
        flat = np.repeat(sizes / (d + 1), d + 1).reshape(-1, len(table)) @ table
        nodal = space.corner_weights[cells]
        loads[cells] = match_nodal_weights(exact / scale.prod(), flat / scale.prod(), nodal)
    return loads
