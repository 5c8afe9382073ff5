"""A flat convex domain as a regular grid sees it: which cells it fills, and which it touches."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from feuot.duality.regular_grid import RegularGrid, corners_of, points_of
from feuot.fem.space import NodalSpace
from feuot.mesh import reference
from feuot.mesh.walking import WALL
from feuot.runtime.arrays import Floats, Mask, batches
from feuot.runtime.ranks import joined, share


class Cover(NamedTuple):
    """The cells of a grid that lie wholly in a domain, and at least those that meet it."""

    filled: Mask
    touched: Mask

    def barrier(self) -> Floats:
        """0 at the nodes of the touched cells, and infinity at all others."""
        nodes = np.full(np.add(self.touched.shape, 1), np.inf)
        for corner in corners_of(nodes):
            corner[self.touched] = 0.0
        return nodes


class Region:
    """A box. Its subclasses are the other domains; all methods are collective.

    Attributes:
        box: The lowest and the highest coordinates.
        volume: The exact length, area or volume.
    """

    def __init__(self, box: Floats, volume: float) -> None:
        self.box, self.volume = box, volume

    def cover(self, grid: RegularGrid) -> Cover:
        """The cells of a grid over `box` that the domain fills and touches."""
        return Cover(*[np.ones(grid.counts, bool)] * 2)

    def holds(self, points: Floats) -> Mask:
        """Whether each of this rank's own points of `box`, shape (n, 3), lies in the domain."""
        return np.ones(len(points), bool)


class Ellipsoid(Region):
    """A disk, an ellipse or a ball about the origin."""

    def __init__(self, half_axes: Floats) -> None:
        volume = np.pi * (len(half_axes) + 1) / 3 * half_axes.prod()
        super().__init__(np.array([-half_axes, half_axes]), float(volume))

    def cover(self, grid: RegularGrid) -> Cover:
        """By each cell's furthest and nearest point from the centre."""

        def within(outwards: float) -> Mask:
            parts = zip(np.ix_(*grid.middles), grid.spacing, self.box[1], strict=True)
            squares = ((np.maximum(abs(x) + outwards * h, 0) / r) ** 2 for x, h, r in parts)
            return np.asarray(sum(squares)) <= 1

        return Cover(within(0.5), within(-0.5))

    def holds(self, points: Floats) -> Mask:
        """By the equation of the boundary."""
        return points[:, : self.box.shape[1]] ** 2 @ self.box[1] ** -2.0 <= 1


class MeshRegion(Region):
    """The cells of a convex mesh. All ranks learn its convex hull, but no other part of it."""

    def __init__(self, space: NodalSpace) -> None:
        from scipy.spatial import ConvexHull  # slow to import

        mesh, self._space = space.cells, space
        at_the_wall = np.flatnonzero((space.adjacency.across == WALL).any(axis=1))
        lattice = reference.lagrange(mesh.cell, 1 if mesh.order == 1 else 24 // mesh.dimension)
        points = mesh.positions(np.asarray(lattice.points), at_the_wall).reshape(-1, mesh.dimension)
        if len(points) > mesh.dimension:
            points = points[ConvexHull(points).vertices]
        points = joined(space.comm, points)
        self._hull = ConvexHull(points)
        super().__init__(np.array([points.min(axis=0), points.max(axis=0)]), space.volume)

    @cached_property
    def _planes(self) -> Floats:
        """The hull is where n·x + c ≤ 0 for all rows (n, c)."""
        return np.unique(self._hull.equations, axis=0)

    def _below_planes(self, grid: RegularGrid, outwards: float) -> Mask:
        """The cells whose centres stay in the hull when moved by this share of their sides."""
        *across, along = grid.middles
        normals, slopes = self._planes[:, :-1], self._planes[:, -2] + 1e-300
        constants = self._planes[:, -1] + outwards * np.abs(normals) @ grid.spacing
        lines = points_of(across)[:, : len(across)]
        ends = np.empty((2, len(lines), 1))
        for rows in batches(len(lines), len(normals), 2**20):
            with np.errstate(over="ignore"):
                roots = -(lines[rows] @ normals[:, :-1].T + constants) / slopes
            ends[0, rows, 0] = roots[:, slopes < 0].max(axis=1)
            ends[1, rows, 0] = roots[:, slopes > 0].min(axis=1)
        return ((ends[0] <= along) & (along <= ends[1])).reshape(grid.counts)

    def cover(self, grid: RegularGrid) -> Cover:
        """By the hull. Curved cells bulge a little beyond it, and a mesh may have slight dents."""
        filled, comm = self._below_planes(grid, 0.5 - 1e-9), self._space.comm
        if abs(self._hull.volume / self.volume - 1) < 1e-12:
            return Cover(filled, self._below_planes(grid, -0.5 + 1e-9))
        nodes = points_of(grid.lines)
        inside = joined(comm, self.holds(nodes[share(comm, len(nodes))])).reshape(grid.shape)
        return Cover(filled & np.all(corners_of(inside), axis=0), self._below_planes(grid, -1.0))

    def holds(self, points: Floats) -> Mask:
        """By a search among the cells."""
        return np.isfinite(self._space.find(points, 1e-9).distance)


def region_of(space: NodalSpace, half_axes: list[float] | None) -> Region:
    """The round shape with these half axes, or else the domain of a space. Collective."""
    if half_axes is not None:
        return Ellipsoid(np.array(half_axes))
    if abs(np.ptp(space.box, axis=0).prod() / space.volume - 1) < 1e-12 or space.box.size == 2:
        return Region(space.box, space.volume)
    return MeshRegion(space)
