"""Fields as pixels over the mesh's bounding box, indexed [x, y, z]. All is collective."""

import math
from collections.abc import Callable, Sequence
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from feuot.errors import InputError
from feuot.fem.space import NodalSpace
from feuot.mesh import reference
from feuot.mesh.grids import Layers, layers_of
from feuot.runtime import checks, memory
from feuot.runtime.arrays import Floats, Integers, along_axis, even_edges
from feuot.runtime.ranks import joined, share, total

MOST_SAMPLES, BATCH = 2**21, 2**19
"""Pixels are sampled more than once only up to the first; a rank takes the second at a time."""


def _along(lines: Floats, edges: Floats, degree: int) -> tuple[sparse.csr_array, Floats]:
    """The integrals over each pixel of each layer's basis functions, and those functions' nodes."""
    element = reference.lagrange("interval", degree, reference.GLL)
    cuts = np.union1d(lines, edges[(edges > lines[0]) & (edges < lines[-1])])
    middles, lengths = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts)
    layers = np.clip(np.searchsorted(lines, middles) - 1, 0, len(lines) - 2)
    pixels = np.clip(np.searchsorted(edges, middles) - 1, 0, len(edges) - 2)
    points, weights = reference.composite_rule("interval", degree)
    offsets = (cuts[:-1] - lines[layers])[:, None] + np.outer(lengths, points)
    xi = offsets / np.diff(lines)[layers, None]
    values = reference.basis(element, xi.reshape(-1, 1)).reshape(*xi.shape, -1)
    rows = layers[:, None] * (degree + 1) + np.arange(degree + 1)
    integrals = ((weights @ values) * lengths[:, None]).ravel()
    entries = integrals, (rows.ravel(), np.repeat(pixels, degree + 1))
    shape = ((len(lines) - 1) * (degree + 1), len(edges) - 1)
    return sparse.csr_array(entries, shape), np.asarray(element.points)[:, 0]


def _by_axes(matrices: list[sparse.csr_array], values: Floats) -> Floats:
    for axis, matrix in enumerate(matrices):
        values = along_axis(matrix, values, axis)
    return values


class Overlaps:
    """∫ ψ over each pixel, exactly, for this rank's cells of a grid of boxes. Not collective."""

    def __init__(self, space: NodalSpace, layers: list[Layers], edges: Sequence[Floats]) -> None:
        nodes = space.cells.positions(np.asarray(space.element.points))
        self._matrices: list[sparse.csr_array] = []
        self._indices: tuple[Integers, ...] = ()
        for axis, (lines, cells) in enumerate(layers):
            matrix, xi = _along(lines, edges[axis], space.degree)
            within = (nodes[..., axis] - lines[cells, None]) / np.diff(lines)[cells, None]
            self._matrices.append(matrix)
            nearest = np.abs(within[..., None] - xi).argmin(axis=2)
            self._indices += (cells[:, None] * len(xi) + nearest,)

    def loads(self, pixels: Floats) -> Floats:
        """∫ μ ψ at each cell's nodes."""
        return _by_axes(self._matrices, pixels)[self._indices]

    def integrals(self, corners: Floats) -> Floats:
        """The transpose of `loads`: ∫ over each pixel of the field with these cell values."""
        values = np.zeros([matrix.shape[0] for matrix in self._matrices])
        values[self._indices] = corners
        return _by_axes([matrix.T for matrix in self._matrices], values)


_known: WeakKeyDictionary[NodalSpace, dict[object, Overlaps | None]] = WeakKeyDictionary()


def overlaps(space: NodalSpace, edges: Sequence[Floats]) -> Overlaps | None:
    """The exact overlaps of cells and the pixels between `edges`, if the cells form one grid."""
    known, key = _known.setdefault(space, {}), tuple(line.tobytes() for line in edges)
    if key not in known:
        layers = layers_of(space.cells)
        none = [Layers(line[[0, -1]], np.zeros(0, np.int64)) for line in edges]
        uneven = space.comm.allreduce(layers is None and len(space.cell_nodes) > 0)
        known[key] = None if uneven else Overlaps(space, layers or none, edges)
    return known[key]


class PixelGrid:
    """Every rank gets all pixels.

    Attributes:
        volume: That of one pixel.
        is_filled: Whether the domain is the whole box.
    """

    def __init__(self, space: NodalSpace, shape: object) -> None:
        """Check the `shape` that a caller gave, and that its pixels fit in memory."""
        counts, d = np.ravel(np.array(shape, object)).tolist(), space.cells.dimension
        if not space.cells.is_flat:
            raise InputError("a surface has no pixels; use at=points in place of shape")
        if len(counts) != d:
            raise InputError(f"shape must have {d} entries, as the mesh has axes, not {shape!r}")
        self._space, self.shape = space, tuple(checks.count("shape", count) for count in counts)
        needed = 40.0 * math.prod(self.shape)
        memory.require(needed, "that shape", "ask for fewer pixels", space.comm)
        self._sides = np.ptp(space.box, axis=0) / self.shape
        self.volume = float(self._sides.prod())
        self.is_filled = abs(space.volume / (self.volume * math.prod(self.shape)) - 1) < 1e-9

    def _samples(self, detail: list[tuple[int, ...]] | None) -> Integers:
        """Along each axis of a pixel: enough for the nodes, and for data of these shapes."""
        if detail is None:
            return np.ones(len(self.shape), np.int64)
        counts = np.maximum(np.ceil(3 * self._sides / self._space.spacing), 2)
        for shape in detail:
            finer = np.ceil(np.divide(shape, self.shape))
            counts = finer * np.ceil(counts / finer)
        excess = counts.prod() * math.prod(self.shape) / MOST_SAMPLES
        return np.maximum(counts / max(excess, 1.0) ** (1 / len(counts)), 1).astype(np.int64)

    def sampled(
        self, field: Callable[[Floats], Floats], detail: list[tuple[int, ...]] | None
    ) -> tuple[Floats, Floats]:
        """The means of a function of points, where it is not NaN; and that share of each pixel.

        Args:
            field: The function.
            detail: The shapes of data that the samples must resolve; None for the centres alone.
        """
        comm, counts, size = self._space.comm, self._samples(detail), math.prod(self.shape)
        offsets = (np.indices(tuple(counts)).reshape(len(counts), -1).T + 0.5) / counts
        means, shares = [], []
        count = size * len(offsets) // (BATCH * comm.size) + 1  # the same on every rank
        for batch in np.array_split(np.r_[share(comm, size)], count):
            pixels = np.column_stack(np.unravel_index(batch, self.shape))[:, None] + offsets
            values = field(self._space.box[0] + pixels.reshape(-1, len(counts)) * self._sides)
            values = values.reshape(len(batch), len(offsets), *values.shape[1:])
            inside = np.isfinite(values).sum(axis=1)
            means.append(np.nansum(values, axis=1) / np.where(inside, inside, np.nan))
            shares.append(inside / len(offsets))
        first, second = joined(comm, np.concatenate(means)), joined(comm, np.concatenate(shares))
        shape = self.shape + first.shape[1:]
        return first.reshape(shape), second.reshape(shape)

    def integrals(self, nodal: Floats) -> Floats:
        """The integrals of a scalar nodal field over each pixel's part of the domain."""
        space = self._space
        if exact := overlaps(space, even_edges(space.box, self.shape)):
            return total(space.comm, exact.integrals(space.at_corners(nodal)))
        evaluation = space.evaluation(nodal)
        means, shares = self.sampled(lambda x: space.find(x).values(evaluation), [])
        return np.nan_to_num(means) * shares * self.volume
