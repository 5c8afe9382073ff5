"""Integrals over the labels, with enough points for the data that the curves end in."""

import numpy as np

from feuot.fem.space import NodalSpace
from feuot.mesh import reference
from feuot.mesh.cell_maps import hat_functions
from feuot.runtime.arrays import Floats, pad_to_3d

POINTS = 2**17
"""Rough data is sampled at so many points in all, and smooth data at a quarter of them; a fine
mesh takes more. Fewer would show in the total mass."""

MOST_POINTS = 16 * POINTS
"""A finer quadrature of rough data takes at most so many points, which bounds the memory."""


def _scattered_rule(cell: str, count: int) -> tuple[Floats, Floats]:
    """Hammersley's points. No two share a coordinate, so edges along the axes are seen sharply."""
    from scipy.stats import qmc  # slow to import

    d = reference.DIMENSION[cell]
    others = qmc.Halton(max(d - 1, 1), scramble=False).random(count)[:, : d - 1] + 0.5 / count
    points = np.column_stack([(np.arange(count) + 0.5) / count, others % 1])
    if not reference.is_tensor(cell):
        # Sorting folds the cube onto a simplex, and a shear takes that to the reference cell.
        points = np.diff(np.sort(points, axis=1), prepend=0.0)
    # The most even weights that integrate linear functions exactly.
    xi, weights = reference.composite_rule(cell, 1)
    moments = np.append(weights.sum(), weights @ xi)
    return points, np.linalg.lstsq(np.vstack([np.ones(count), points.T]), moments)[0]


class LabelQuadrature:
    """A rule in every cell of the labels. Values at its points have the shape (cells, points).

    Attributes:
        xi: The reference points.
        weights: Their weights in the reference cell.
    """

    def __init__(self, space: NodalSpace, rough: bool, more: int = 1) -> None:
        """Choose Gauss points for smooth data, and scattered ones for `rough` data. Collective.

        The number of scattered points is multiplied by `more`.
        """
        self._space, cell, d = space, space.cells.cell, space.cells.dimension
        gauss = len(reference.composite_rule(cell, 2 * space.degree)[1])
        count = POINTS / 8 ** (d == 1) / space.cell_count
        if rough:
            self.xi, self.weights = _scattered_rule(cell, more * max(int(count), 2 * gauss + 1))
        else:
            parts = max(int((count / (4 * gauss)) ** (1 / d)), 1)
            self.xi, self.weights = reference.composite_rule(cell, 2 * space.degree, parts)
        self._basis = reference.basis(space.element, self.xi)
        columns, values = hat_functions(space.basis, pad_to_3d(self.xi))
        self._hats = np.zeros_like(self._basis)
        np.put_along_axis(self._hats, columns, values, axis=1)
        if not space.basis.linear:  # from the order of `space.basis` to that of the element
            self._hats[:, np.lexsort(np.asarray(space.element.points).round(12).T)] = (
                self._hats.copy()
            )
        self.measure = np.abs(space.cells.jacobian_det(self.xi)) * self.weights
        self.hat_volumes = self.moments(self.measure)

    def values(self, nodal: Floats, linear: bool = False) -> Floats:
        """A nodal field at the points, by its elements or else by hat functions. Collective."""
        return self._space.at_corners(nodal) @ (self._hats if linear else self._basis).T

    def in_cells(self, local: Floats, cells: slice) -> Floats:
        """Fields with the local nodes along their last axis, at the points of some cells."""
        return local.take(self._space.cell_nodes[cells], axis=-1) @ self._basis.T

    def positions(self, images: Floats) -> Floats:
        """The points, shape (cells, points, 3), when the nodes lie at these images. Collective."""
        by_axis = self._space.with_ghosts(images).T.copy()
        return np.moveaxis(self.in_cells(by_axis, slice(None)), 0, 2)

    def moments(self, amounts: Floats, linear: bool = True) -> Floats:
        """Share amounts at the points out to the nodes, over the nodes' weights. Collective."""
        space = self._space
        return space.means(space.sum_corners(amounts @ (self._hats if linear else self._basis)))

    def means(self, amounts: Floats) -> Floats:
        """The density of amounts at the points, averaged round each node. Collective."""
        return self.moments(amounts) / self.hat_volumes


def hat_volumes(space: NodalSpace) -> Floats:
    """The integral of each owned node's hat function, over the node's weight. Collective."""
    return (
        LabelQuadrature(space, rough=True).hat_volumes if space.degree > 1 else np.ones(space.size)
    )
