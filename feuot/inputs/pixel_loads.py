"""The exact loads of pixels on a grid of boxes, one axis at a time."""

import numpy as np
from scipy import sparse

from feuot.discretization.space import NodalSpace
from feuot.geometry import reference
from feuot.geometry.grids import slabs_of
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


def pixel_loads(space: NodalSpace, data: PixelData) -> Floats | None:
    """∫ μ ψ in each owned cell; None, on every rank, unless the mesh is a grid. Collective."""
    slabs = slabs_of(space.cells)
    if space.comm.allreduce(slabs is None):
        return None
    assert slabs is not None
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
