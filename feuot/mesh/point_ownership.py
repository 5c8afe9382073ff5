"""Finding points in a mesh that is spread over the ranks."""

from collections.abc import Callable
from math import inf

import numpy as np

from feuot.mesh.locator import Locator
from feuot.runtime.arrays import Floats, Integers, pad_to_3d
from feuot.runtime.ranks import AllToAll, Comm, largest

type Evaluation = Callable[[Integers, Floats], Floats]
"""Takes local cells and places in them to one row of values for each."""


class PointOwnership:
    """Where each of a rank's points lies. The place stays with the rank that holds the cell.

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
        """See `Locator`. Collective; each rank brings its own points."""
        self._post: AllToAll | None = None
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
        self._post = AllToAll(comm, np.repeat(np.arange(comm.size), [len(rows) for rows in near]))
        widest = largest(comm, margin)
        self._location = locator(self._post.send(points[asked]), widest, thickness)
        priority = np.append(locator.priority, 0.0)[self._location.cells]
        distance, priority = self._post.reply(
            np.column_stack([self._location.distance, priority])
        ).T
        order = np.lexsort((-priority, distance, asked))
        self._winners = order[np.diff(asked[order], prepend=-1) > 0]
        self._rows = asked[self._winners]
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
        if self._post is None:
            return answers
        result = np.full((len(self.distance), *answers.shape[1:]), np.nan)
        result[self._rows] = self._post.reply(answers)[self._winners]
        return result


def find_nearest(
    comm: Comm, locator: Locator, points: Floats, reach: float, thickness: float = 0.0
) -> PointOwnership:
    """`PointOwnership`, with the reach widened until it takes in every point. Collective."""
    found = PointOwnership(comm, locator, points, reach if comm.size > 1 else inf, thickness)
    if comm.allreduce((lost := found.distance == inf).any()):
        found = PointOwnership(comm, locator, points, np.where(lost, inf, reach), thickness)
    return found
