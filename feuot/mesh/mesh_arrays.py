"""A mesh, or one rank's part of it, as arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import basix
import numpy as np

from feuot.mesh import reference
from feuot.runtime.arrays import Floats, Integers, hash_tags


@dataclass(frozen=True)
class MeshArrays:
    """Cells of one type.

    Attributes:
        points: Shape (nodes, geometric dimension).
        cells: Shape (cells, nodes of a cell), in the order of `element.points`.
        cell: The name of the reference cell.
        order: The polynomial degree of the cells' shape; 1 is straight.
        variant: The placement of a curved cell's nodes, as Basix names it.
    """

    points: Floats
    cells: Integers
    cell: str
    order: int = 1
    variant: str = reference.EQUISPACED

    @property
    def element(self) -> basix.finite_element.FiniteElement:
        """The element that maps the reference cell onto each cell."""
        return reference.lagrange(self.cell, self.order, self.variant)

    @property
    def dimension(self) -> int:
        """The cells' own dimension."""
        return reference.DIMENSION[self.cell]

    @property
    def is_flat(self) -> bool:
        """False for a surface in 3D, and for a curve in 2D or 3D."""
        return bool(self.points.shape[1] == self.dimension)

    @property
    def is_affine(self) -> bool:
        """Whether the cells are straight simplices."""
        return bool(self.cells.shape[1] == self.dimension + 1)

    @property
    def corners(self) -> Integers:
        """The cells' vertices, without the further nodes of curved cells."""
        return self.cells[:, : len(reference.vertices(self.cell))]

    @property
    def centres(self) -> Floats:
        """The mean of each cell's corners."""
        corners = self.corners.T
        return np.asarray(sum(self.points.take(each, axis=0) for each in corners)) / len(corners)

    @cached_property
    def volumes(self) -> Floats:
        """Each cell's length, area or volume."""
        exactness = 1 if self.is_affine else 3 * self.order + 1
        points, weights = reference.composite_rule(self.cell, exactness)
        return np.abs(self.jacobian_det(points)) @ weights

    def positions(self, points: Floats, cells: Integers | slice = slice(None)) -> Floats:
        """Images of reference points, shape (cells, points, geometric dimension)."""
        return np.moveaxis(self._by_axis(cells) @ reference.basis(self.element, points).T, 0, 2)

    def _by_axis(self, cells: Integers | slice) -> Floats:
        """The nodes of some cells, shape (geometric dimension, cells, nodes of a cell)."""
        nodes = self.cells[cells] if isinstance(cells, slice) else self.cells.take(cells, axis=0)
        return self._coordinates.take(nodes, axis=1)

    @cached_property
    def _coordinates(self) -> Floats:
        return np.ascontiguousarray(self.points.T)

    def extents(self) -> Floats:
        """The sides of the box round each cell's corners, shape (cells, geometric dimension)."""
        corners = self.points.take(self.corners.T, axis=0)
        return np.asarray(corners.max(axis=0) - corners.min(axis=0))

    def jacobian_det(self, points: Floats, cells: Integers | slice = slice(None)) -> Floats:
        """The Jacobian determinant, shape (cells, points); signed where the mesh is flat."""
        nodes = self._by_axis(cells)
        needed = points[:1] if self.is_affine else points
        derivatives = reference.basis_derivatives(self.element, needed)
        if not self.is_affine:  # far from the origin, the sums would cancel
            nodes -= nodes[..., :1].copy()
        # Each tangent has the shape (geometric dimension, cells, points).
        a, *others = (nodes @ along.T for along in derivatives)
        if self.dimension == 1:
            result = a[0] if self.is_flat else np.linalg.norm(a, axis=0)
        elif len(a) == 2:
            result = a[0] * others[0][1] - a[1] * others[0][0]
        else:
            normal = [a[k - 2] * others[0][k - 1] - a[k - 1] * others[0][k - 2] for k in range(3)]
            result = sum(
                n * c for n, c in zip(normal, others[1] if self.is_flat else normal, strict=True)
            )
            result = result if self.is_flat else np.sqrt(result)
        return np.broadcast_to(result, (nodes.shape[1], len(points)))

    def squareness(self) -> Floats:
        """Each cell's volume over the product of its axes' lengths, both taken at its centre.

        It is 1 for a box, however stretched, and tends to 0 as a cell is sheared.
        """
        centre = reference.vertices(self.cell).mean(axis=0, keepdims=True)
        slopes = reference.basis_derivatives(self.element, centre)[:, 0]
        lengths = np.linalg.norm(slopes @ self.points[self.cells], axis=2)
        return np.asarray(np.abs(self.jacobian_det(centre)[:, 0]) / lengths.prod(axis=1))

    def number_shared_points(
        self, weights: Floats, numbers: Integers | None = None
    ) -> tuple[Integers, Integers, Integers]:
        """Number points in the cells, such that neighbours agree on those that they share.

        Args:
            weights: Whole multiples of each point's weights on a cell's vertices.
            numbers: The vertices' numbers in the whole mesh, if this is a part of one.

        Returns:
            For each number, a key that all parts agree on, and the flat index of one point that has
            it; and the numbers by cell.
        """
        tags = hash_tags(np.arange(len(self.points)) if numbers is None else numbers)
        hashes = (tags[self.corners] @ weights.astype(np.uint64).T).view(np.int64)
        keys, found = np.unique(hashes.ravel(), return_inverse=True)
        indices = np.empty(len(keys), np.int64)
        indices[found] = np.arange(len(found))
        return keys, indices, found.reshape(hashes.shape)

    def oriented(self) -> Self:
        """The same mesh with its mirrored cells turned over, as other programs expect them."""
        if not self.is_flat:
            return self
        nodes = np.asarray(self.element.points)
        mirrored = 1 - nodes if self.dimension == 1 else nodes[:, [1, 0, 2][: self.dimension]]
        turned = np.linalg.norm(mirrored[:, None] - nodes, axis=2).argmin(axis=1)
        negative = self.jacobian_det(nodes.mean(axis=0, keepdims=True)) < 0
        return replace(self, cells=np.where(negative, self.cells[:, turned], self.cells))

    def without_unused_nodes(self) -> tuple[Self, Integers]:
        """The same mesh with its nodes renumbered in order, and their old numbers."""
        used = np.zeros(len(self.points), bool)
        used[self.cells] = True
        cells = (np.cumsum(used) - 1).take(self.cells)
        return replace(self, points=self.points[used], cells=cells), np.flatnonzero(used)
