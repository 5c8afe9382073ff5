"""Finding points in a mesh that is spread over the ranks.

Each point goes to the ranks whose bounding boxes hold it, and their `Locator`s search for it. The
rank with the best cell owns the point, and evaluates fields there.
"""

from collections.abc import Callable
from math import inf

import numpy as np

from feuot.mesh.locator import Location, Locator
from feuot.runtime.arrays import Floats, Integers, Mask
from feuot.runtime.ranks import AllToAll, Comm, largest

type Evaluation = Callable[[Integers, Floats], Floats]
"""Takes local cells and reference coordinates in them to one row of values for each."""


def _candidates(boxes: Floats, points: Floats, reach: float | Floats) -> list[Integers]:
    """For each rank's box, the points that lie within their reach of it."""
    axes = np.ascontiguousarray(points.T)
    lows, highs = axes - reach, axes + reach
    lowest, highest = np.fmin.reduce(lows, 1, initial=inf), np.fmax.reduce(highs, 1, initial=-inf)
    return [
        np.flatnonzero(((highs >= low[:, None]) & (lows <= high[:, None])).all(axis=0))
        if (highest >= low).all() and (lowest <= high).all()
        else np.zeros(0, np.int64)
        for low, high in boxes[..., : len(axes)]
    ]


def _best(
    count: int, near: list[Integers], distances: Floats, priorities: Floats
) -> tuple[Floats, Mask]:
    """Choose for each point the nearest offer, and of those the first with the highest priority.

    Args:
        count: The number of points.
        near: The points that each rank was asked for.
        distances: The ranks' offers, one after the other.
        priorities: Those of the cells that they offer.

    Returns:
        Each point's distance, and which offers have won.
    """
    distance, priority, winner = np.full(count, inf), np.full(count, inf), np.full(count, -1)
    for rows, end in zip(near, np.cumsum([len(each) for each in near]), strict=True):
        far, rank = distances[(start := end - len(rows)) : end], priorities[start:end]
        known = distance[rows]
        better = np.flatnonzero((far < known) | (far == known) & (rank > priority[rows]))
        rows = rows[better]
        distance[rows], priority[rows], winner[rows] = far[better], rank[better], start + better
    won = np.zeros(len(distances) + 1, bool)
    won[winner] = True
    return distance, won[:-1]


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
        near = _candidates(np.array(comm.allgather(locator.box)), points, reach)
        ranks, asked = np.repeat(np.arange(comm.size), list(map(len, near))), np.concatenate(near)
        exchange, widest = AllToAll(comm, ranks), largest(comm, np.asarray(reach))
        found = locator(exchange.send(points.take(asked, axis=0)), widest, thickness)
        priorities = np.append(locator.priority, 0.0).take(found.cells)
        offers = [exchange.reply(each) for each in (found.distance, priorities)]
        self.distance, won = _best(len(points), near, *offers)
        kept = np.flatnonzero(exchange.send(won))
        self._location = Location._make(each.take(kept, axis=0) for each in found)
        self._exchange, self._rows = AllToAll(comm, ranks[won]), asked[won]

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
        replies, places = self._exchange.reply(answers), np.full(len(self.distance), -1)
        places[self._rows] = np.arange(len(replies))
        if len(replies) < len(places):
            replies = np.concatenate([replies, np.full((1, *answers.shape[1:]), np.nan)])
        return replies.take(places, axis=0)

    def deposit(self, amounts: Floats) -> tuple[Integers, Floats, Floats]:
        """Send an amount for each point to the rank that owns it. Collective.

        Returns:
            The local cells and reference coordinates of the points here, and their amounts.
        """
        if self._exchange is not None:
            amounts = self._exchange.send(amounts[self._rows])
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
