"""The loads of pixels, without quadrature: exact on grids of boxes and on straight simplices."""

from itertools import permutations

import numpy as np
from scipy import sparse

from feuot.discretization.loads import shared_out
from feuot.discretization.space import NodalSpace
from feuot.geometry import reference
from feuot.geometry.grids import Slabs, slabs_of
from feuot.inputs.rasters.pixel_moments import barycentric_means
from feuot.inputs.sharp_data import PixelData
from feuot.runtime.arrays import Floats


def _along(lines: Floats, edges: Floats, degree: int) -> tuple[sparse.csr_array, Floats]:
    """∫ over each pixel of each slab's basis functions; and the places of their nodes."""
    element = reference.lagrange("interval", degree, reference.GLL)
    cuts = np.union1d(lines, edges[(edges > lines[0]) & (edges < lines[-1])])
    middles, lengths = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts)
    slabs = np.clip(np.searchsorted(lines, middles) - 1, 0, len(lines) - 2)
    pixels = np.clip(np.searchsorted(edges, middles) - 1, 0, len(edges) - 2)
    points, weights = reference.composite_rule("interval", degree)
    places = ((cuts[:-1] - lines[slabs])[:, None] + np.outer(lengths, points)) / np.diff(lines)[
        slabs, None
    ]
    values = reference.basis(element, places.reshape(-1, 1)).reshape(*places.shape, -1)
    rows = slabs[:, None] * (degree + 1) + np.arange(degree + 1)
    entries = (
        ((weights @ values) * lengths[:, None]).ravel(),
        (rows.ravel(), np.repeat(pixels, degree + 1)),
    )
    shape = ((len(lines) - 1) * (degree + 1), len(edges) - 1)
    return sparse.csr_array(entries, shape), np.asarray(element.points)[:, 0]


def pixel_loads(space: NodalSpace, data: PixelData) -> Floats:
    """∫ μ ψ in each owned cell of a flat mesh. Collective."""
    slabs = slabs_of(space.cells)
    uneven = space.comm.allreduce(slabs is None and len(space.cell_nodes) > 0)
    if len(space.cell_nodes) == 0:
        return space.corner_weights
    return _by_simplices(space, data) if uneven or slabs is None else _by_axes(space, data, slabs)


def _by_simplices(space: NodalSpace, data: PixelData) -> Floats:
    """Other cells are cut into simplices, in each of which μ keeps its mass and its centre."""
    mesh, d = space.cells, space.cells.dimension
    parts = (
        1 if mesh.is_affine and space.degree == 1 else max(space.degree, mesh.order) * (1 + (d < 3))
    )
    pieces, simplex = (
        reference.regular_children(mesh.cell, parts),
        ("interval", "triangle", "tetrahedron")[d - 1],
    )
    if mesh.cell != simplex:
        ways = [np.append(0, np.cumsum(2 ** np.array(order))) for order in permutations(range(d))]
        pieces = pieces[:, np.array(ways)].reshape(-1, d + 1, d)
    points, weights = reference.composite_rule(simplex, d * space.degree + 1)
    hats = reference.basis(reference.lagrange(simplex, 1), points)
    basis = reference.basis(space.element, (hats @ pieces).reshape(-1, d)).reshape(
        len(pieces), len(points), -1
    )
    tested = np.linalg.solve(hats.T * weights @ hats, hats.T * weights @ basis)
    scale, loads = (
        np.array(data.pixels.shape) / np.ptp(data.box, axis=0),
        np.empty(space.cell_nodes.shape),
    )
    for cells in np.array_split(np.arange(len(loads)), len(loads) * len(pieces) // 2**15 + 1):
        corners = (mesh.positions(pieces.reshape(-1, d), cells) - data.box[0]) * scale
        means, sizes = barycentric_means(data.pixels, corners.reshape(-1, d + 1, d))
        exact, flat = (
            (each * sizes[:, None]).reshape(-1, len(pieces) * (d + 1))
            @ tested.reshape(-1, loads.shape[1])
            for each in (means, np.full(d + 1, 1 / (d + 1)))
        )
        loads[cells] = shared_out(
            exact / scale.prod(), flat / scale.prod(), space.corner_weights[cells]
        )
    return loads


def _by_axes(space: NodalSpace, data: PixelData, slabs: list[Slabs]) -> Floats:
    sums, indices = data.pixels, []
    nodes = space.cells.positions(np.asarray(space.element.points))
    for axis, (lines, cells) in enumerate(slabs):
        matrix, places = _along(
            lines,
            np.linspace(data.box[0, axis], data.box[1, axis], sums.shape[axis] + 1),
            space.degree,
        )
        front = np.moveaxis(sums, axis, 0)
        sums = np.moveaxis(
            (matrix @ front.reshape(len(front), -1)).reshape(-1, *front.shape[1:]), 0, axis
        )
        within = (nodes[..., axis] - lines[cells, None]) / np.diff(lines)[cells, None]
        indices.append(
            cells[:, None] * len(places) + np.abs(within[..., None] - places).argmin(axis=2)
        )
    return sums[tuple(indices)]
