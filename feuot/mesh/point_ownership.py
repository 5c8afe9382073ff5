"""Finding points in a mesh that is spread over the ranks.

Each point goes to the ranks whose bounding boxes hold it, and their `Locator`s search for it. The
rank with the best cell owns the point, and evaluates fields there.
"""

from collections.abc import Callable
from math import inf

import numpy as np

from feuot.mesh.locator import Locator
from feuot.runtime.arrays import Floats, Integers, pad_to_3d
from feuot.runtime.ranks import AllToAll, Comm, largest

type Evaluation = Callable[[Integers, Floats], Floats]
"""Takes local cells and reference coordinates in them to one row of values for each."""


class PointOwnership:
    """The ranks and cells that own each of this rank's points.

    Attributes:
        distance: How far outside the mesh each point is; infinite beyond the reach.
    """

    def __init__(
        self,
        comm: Comm,
        locator: Locator,
        points: Floats,
        reach: float | Floats,
        thickness: float = 0.0,
    ) -> None:
        """Search for the points. Collective.

        Args:
            comm: The ranks that take part.
            locator: The search tree of this rank's cells.
            points: This rank's own points, shape (n, d).
            reach: How far outside the mesh a point is still looked for; one number, or one for
                each.
            thickness: How far off a surface a point may lie and still be on it.
        """
        self._exchange: AllToAll | None = None
        if comm.size == 1:
            self._location = locator(points, float(np.max(reach)), thickness)
            self.distance = self._location.distance
            return
        points = pad_to_3d(points)
        boxes = np.array(comm.allgather(locator.box))
        margin = np.reshape(reach, (-1, 1))
        gaps = (np.maximum(low - points, points - high) for low, high in boxes)
        near = [np.flatnonzero((gap <= margin).all(axis=1)) for gap in gaps]
        asked = np.concatenate(near)
        self._exchange = AllToAll(comm, np.repeat(np.arange(comm.size), list(map(len, near))))
        widest = largest(comm, margin)
        self._location = locator(self._exchange.send(points[asked]), widest, thickness)
        priority = np.append(locator.priority, 0.0)[self._location.cells]
        offers = np.column_stack([self._location.distance, priority])
        distance, priority = self._exchange.reply(offers).T
        order = np.lexsort((-priority, distance, asked))
        self._winners = order[np.diff(asked[order], prepend=-1) > 0]
        self._rows, self._offers = asked[self._winners], len(asked)
        self.distance = np.full(len(points), inf)
        self.distance[self._rows] = distance[self._winners]

    def values(self, evaluate: Evaluation) -> Floats:
        """What `evaluate` gives at the points; NaN for those beyond the reach. Collective."""
        cells, xi, distance = self._location
        if (held := distance < inf).all():
            answers = evaluate(cells, xi)
        else:
            some = evaluate(cells[held], xi[held])
            answers = np.full((len(held), *some.shape[1:]), np.nan)
            answers[held] = some
        if self._exchange is None:
            return answers
        result = np.full((len(self.distance), *answers.shape[1:]), np.nan)
        result[self._rows] = self._exchange.reply(answers)[self._winners]
        return result

    def deposit(self, amounts: Floats) -> tuple[Integers, Floats, Floats]:
        """Send an amount for each point to the rank that owns it. Collective.

        Returns:
            The local cells and reference coordinates of the points here, and their amounts.
        """
        if self._exchange is not None:
            offered = np.zeros(self._offers)
            offered[self._winners] = amounts[self._rows]
            amounts = self._exchange.send(offered)
        cells, xi, distance = self._location
        return cells[held := distance < inf], xi[held], amounts[held]


def find_nearest(
    comm: Comm, locator: Locator, points: Floats, reach: float, thickness: float = 0.0
) -> PointOwnership:
    """Find the owners of points however far outside they are. Collective.

    Args:
        comm: The ranks that take part.
        locator: The search tree of this rank's cells.
        points: This rank's own points, shape (n, d).
        reach: The distance within which they are looked for first.
        thickness: How far off a surface a point may lie and still be on it.
    """
    found = PointOwnership(comm, locator, points, reach if comm.size > 1 else inf, thickness)
    if comm.allreduce((lost := found.distance == inf).any()):
        found = PointOwnership(comm, locator, points, np.where(lost, inf, reach), thickness)
    return found
