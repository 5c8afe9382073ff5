"""Finding points in a mesh that is spread over the ranks."""

from collections.abc import Callable
from math import inf

import numpy as np
from mpi4py import MPI

from feuot.geometry.locator import Locator
from feuot.runtime.arrays import Floats, Integers, in_three_columns
from feuot.runtime.ranks import Comm, Post

type Evaluation = Callable[[Integers, Floats], Floats]
"""Takes local cells and places in them to one row of values for each."""


class Found:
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
        self._post: Post | None = None
        if comm.size == 1:
            self._location = locator(points, float(np.max(reach)), thickness)
            self.distance = self._location.distance
            return
        points = in_three_columns(points)
        boxes = np.array(comm.allgather(locator.box))
        margin = np.reshape(reach, (-1, 1))
        near = [
            np.flatnonzero((np.maximum(low - points, points - high) <= margin).all(axis=1))
            for low, high in boxes
        ]
        asked = np.concatenate(near)
        self._post = Post(comm, np.repeat(np.arange(comm.size), [len(rows) for rows in near]))
        widest = comm.allreduce(margin.max(initial=0.0), MPI.MAX)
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
        cells, places, distance = self._location
        if (held := distance < inf).all():
            answers = evaluate(cells, places)
        else:
            some = evaluate(cells[held], places[held])
            answers = np.full((len(held), *some.shape[1:]), np.nan)
            answers[held] = some
        if self._post is None:
            return answers
        result = np.full((len(self.distance), *answers.shape[1:]), np.nan)
        result[self._rows] = self._post.reply(answers)[self._winners]
        return result


def find_nearest(
    comm: Comm, locator: Locator, points: Floats, reach: float, thickness: float = 0.0
) -> Found:
    """`Found`, with the reach widened until it takes in every point. Collective."""
    found = Found(comm, locator, points, reach if comm.size > 1 else inf, thickness)
    if comm.allreduce((lost := found.distance == inf).any()):
        found = Found(comm, locator, points, np.where(lost, inf, reach), thickness)
    return found
