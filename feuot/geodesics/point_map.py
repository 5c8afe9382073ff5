"""The map and its inverse at arbitrary points. Any rank may evaluate them alone."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from feuot.errors import InputError
from feuot.fem.space import NodalSpace
from feuot.geodesics.monge import MongeFields
from feuot.mesh.cell_maps import CellBasis, interpolate
from feuot.mesh.remote_cells import RemoteCells
from feuot.runtime import checks
from feuot.runtime.arrays import Floats, Integers, pad_to_3d, point_text
from feuot.runtime.notes import warn


class _Moves(NamedTuple):
    """One rank's cells, with M − x at their nodes and the side of a cube of each one's volume."""

    basis: CellBasis
    displacement: Floats
    sizes: Floats

    def at(self, cells: Integers, xi: Floats) -> Floats:
        """The displacement, and in a last column the cell's size."""
        moves = interpolate(self.basis, cells, xi, self.displacement)
        return np.column_stack([moves, self.sizes[cells]])


class PointMap:
    """Evaluates and inverts M. A point's origin is its place in the cell whose image holds it."""

    def __init__(self, space: NodalSpace, fields: MongeFields) -> None:
        """Offer this rank's cells, and their images, to all. Collective."""
        self._periods, self._dimension = space.periods, space.cells.dimension
        self.wrapped, moves = space.periods.wrapped, space.with_ghosts(fields.displacement)
        data = _Moves(space.basis, moves, space.cells.volumes ** (1 / self._dimension))
        self._cells = RemoteCells(space.comm, (space.basis, space.local_points), data)
        # Where the map means nothing, it may fold.
        defined = space.at_corners(fields.defined.astype(float)).mean(axis=1)
        images = space.local_points + pad_to_3d(moves)
        self._images = RemoteCells(space.comm, (space.basis, images), data, defined)

    def _moves(self, cells: RemoteCells[_Moves], points: Floats) -> tuple[Floats, Floats]:
        """M − x at the nearest point of some cells, and how many cells away that is."""
        values, distance = cells.evaluate(points, _Moves.at, self._dimension + 1)
        return values[:, :-1], distance / values[:, -1]

    def forward(self, given: ArrayLike) -> tuple[Floats, Floats]:
        """Points of shape (n, d), and M there; on a periodic domain, not yet `wrapped`.

        Raises:
            InputError: If a point is more than half a cell outside the domain.
        """
        points = checks.points(given, self._dimension)
        moves, away = self._moves(self._cells, self.wrapped(points))
        if (outside := away > 0.5).any():
            place = point_text(points[outside.argmax()])
            raise InputError(f"the point {place} is outside the domain")
        return points, points + moves

    def inverse(self, given: ArrayLike) -> Floats:
        """The points that M takes to some points of the domain; NaN where there is none."""
        targets = self.wrapped(self.forward(given)[0])
        origins, nearest = np.full_like(targets, np.nan), np.ones(len(targets))
        for shift in self._periods.shifts[:, : self._dimension]:  # the images fill one period
            rows = np.flatnonzero(nearest > 0)
            moves, away = self._moves(self._images, targets[rows] + shift)
            rows, better = rows[away < nearest[rows]], away < nearest[rows]
            origins[rows], nearest[rows] = targets[rows] + shift - moves[better], away[better]
        if lost := int((nearest == 1).sum()):
            warn(f"the map reaches {lost} of the points from nowhere; their inverse is NaN")
        return self.wrapped(origins)
