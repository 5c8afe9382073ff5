"""A regular grid over a box, and the way of values and loads from one such grid to another."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from feuot.runtime.arrays import Floats, along_axis, sparse_rows


@dataclass(frozen=True)
class RegularGrid:
    """Equal cells between two corners. Arrays on its nodes or its cells are indexed [x, y, z].

    Attributes:
        low: The lowest coordinates.
        high: The highest coordinates.
        counts: The number of cells along each axis.
    """

    low: tuple[float, ...]
    high: tuple[float, ...]
    counts: tuple[int, ...]

    @classmethod
    def over(cls, box: Floats, cells: float) -> Self:
        """A grid of about so many cells, which are nearly cubes unless the box is very thin."""
        from scipy import fft  # slow to import

        sides, counts = np.ptp(box, axis=0), np.ones(box.shape[1], int)
        for done, axis in enumerate(order := np.argsort(sides)):
            spacing = (sides[order[done:]].prod() * counts.prod() / cells) ** (
                1 / len(order[done:])
            )
            counts[axis] = fft.next_fast_len(max(round(sides[axis] / spacing), 2), real=True)
        return cls(tuple(box[0].tolist()), tuple(box[1].tolist()), tuple(counts.tolist()))

    def coarsened(self, factor: float) -> Self:
        """A grid over the same box whose cells are about so many times as wide."""
        return self.over(np.array([self.low, self.high]), self.size / factor ** len(self.counts))

    @property
    def size(self) -> int:
        """The number of cells."""
        return math.prod(self.counts)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of nodes along each axis."""
        return tuple(count + 1 for count in self.counts)

    @property
    def spacing(self) -> Floats:
        """The sides of a cell."""
        return np.subtract(self.high, self.low) / self.counts

    @property
    def lines(self) -> list[Floats]:
        """The nodes' coordinates along each axis."""
        return list(map(np.linspace, self.low, self.high, self.shape))

    @property
    def middles(self) -> list[Floats]:
        """The coordinates of the cells' centres along each axis."""
        return [(line[1:] + line[:-1]) / 2 for line in self.lines]

    def interpolated(self, values: Floats, target: Self) -> Floats:
        """Nodal values on the nodes of another grid, by cubic interpolation."""
        for axis, (old, new) in enumerate(zip(self.counts, target.counts, strict=True)):
            if old != new:
                values = along_axis(_lagrange(old, new, min(old, 3)), values, axis)
        return np.ascontiguousarray(values)

    def restricted(self, loads: Floats, target: Self) -> Floats:
        """Nodal loads as those of a coarser grid, with the same mass and the same centre."""
        for axis, (old, new) in enumerate(zip(self.counts, target.counts, strict=True)):
            if old != new:
                loads = along_axis(_lagrange(new, old, 1).T, loads, axis)
        return np.ascontiguousarray(loads)


def _lagrange(old: int, new: int, degree: int) -> sparse.csr_array:
    """The matrix of interpolation between two even divisions of a line, by the nearest nodes."""
    x, nodes = np.linspace(0, old, new + 1), np.arange(degree + 1)
    first = np.clip(np.floor(x).astype(int) - degree // 2, 0, old - degree)
    weights = np.vander(x - first, degree + 1) @ np.linalg.inv(np.vander(nodes))
    return sparse_rows(weights, first[:, None] + nodes, old + 1)


def points_of(lines: list[Floats]) -> Floats:
    """All points with these coordinates along the axes, shape (n, 3); the last runs fastest."""
    points = np.zeros((*map(len, lines), 3))
    for axis, line in enumerate(np.ix_(*lines)):
        points[..., axis] = line
    return points.reshape(-1, 3)


def corners_of(values: Floats) -> list[Floats]:
    """Views of nodal values at each corner of all cells; the last axis runs fastest."""
    views = [values]
    for axis in range(values.ndim):
        ends = [(*[slice(None)] * axis, end) for end in (slice(-1), slice(1, None))]
        views = [view[end] for view in views for end in ends]
    return views
