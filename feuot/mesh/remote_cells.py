"""Fields on a distributed mesh, which one rank can evaluate anywhere without the others.

It reads the parts that its points lie in, one at a time. Where all ranks take part anyway,
`point_ownership.py` sends the points to the parts, which is quicker.
"""

from collections.abc import Callable
from math import inf

import numpy as np

from feuot.mesh.cell_maps import CellBasis
from feuot.mesh.locator import Locator
from feuot.runtime.arrays import Floats, Integers, pad_to_3d
from feuot.runtime.exposure import exposed
from feuot.runtime.ranks import Comm, largest


class RemoteCells[T]:
    """All ranks' cells, each part with data of its own. Only the constructor is collective."""

    def __init__(
        self,
        comm: Comm,
        shapes: tuple[CellBasis, Floats],
        data: T,
        priority: Floats | None = None,
    ) -> None:
        """Offer this rank's cells to all.

        Args:
            comm: A `lasting` communicator.
            shapes: The cells' basis, and the coordinates of its nodes.
            data: What an evaluation in these cells needs.
            priority: For cells that overlap; of those that hold a point, the largest is taken.
        """
        own = Locator(*shapes, 1e-12 * largest(comm, np.abs(shapes[1])))
        if priority is not None:
            own.priority, own.sure = priority, ~own.sure
        self._overlap, self._part = priority is not None, exposed(comm, (own, data))
        self._boxes = comm.allgather(own.rough_box()) if comm.size > 1 else [np.array([-inf, inf])]

    def evaluate(
        self, points: Floats, field: Callable[[T, Integers, Floats], Floats], columns: int
    ) -> tuple[Floats, Floats]:
        """A field in the cells that hold some points, or are nearest to them.

        Args:
            points: Any points, shape (n, d).
            field: Takes a part's data, cells in it and reference coordinates to rows of values.
            columns: The length of those rows.

        Returns:
            The values, and how far outside the cells each point is.
        """
        points, values = pad_to_3d(points), np.full((len(points), columns), np.nan)
        distance, priority = np.full(len(points), inf), np.full(len(points), -inf)
        for inside in (True, False):  # most points need no part beyond whose box they lie
            for rank, (low, high) in enumerate(self._boxes):
                gaps = np.linalg.norm(np.maximum(low - points, points - high).clip(0), axis=1)
                open_ = (gaps < distance) | self._overlap & (gaps == 0)
                if not len(rows := np.flatnonzero(open_ & ((gaps == 0) == inside))):
                    continue
                locator, data = self._part(rank)
                cells, xi, far = locator(points[rows])
                ranks, known = locator.priority[cells], distance[rows]
                better = (far < known) | (far == known) & (ranks > priority[rows])
                rows = rows[better]
                distance[rows], priority[rows] = far[better], ranks[better]
                values[rows] = field(data, cells[better], xi[better]).reshape(-1, columns)
        return values, distance
