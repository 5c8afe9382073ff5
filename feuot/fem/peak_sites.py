"""Where a density's narrow peaks lie in the mesh, and whether the quadrature there can see them."""

from itertools import product
from typing import NamedTuple

import numpy as np

from feuot.fem.space import NodalSpace
from feuot.runtime.arrays import Floats, Integers
from feuot.runtime.ranks import largest, total

PEAK_RULE = 2**21
"""The most points in a cell that holds a narrow peak."""


class Peaks(NamedTuple):
    """Narrow peaks of a density, the same on every rank.

    Attributes:
        points: A point near the top of each, shape (n, d).
        widths: At this distance from it, on both sides along some axis, the density has halved.
        heights: The density at each of the points.
    """

    points: Floats
    widths: Floats
    heights: Floats

    def surroundings(self) -> tuple[Floats, Integers]:
        """Points in all cells that a peak may reach into, and the number of each one's peak."""
        steps = np.array(list(product((-3, -1, 0, 1, 3), repeat=self.points.shape[1])))
        points = self.points[:, None] + self.widths[:, None, None] * steps
        return points.reshape(-1, steps.shape[1]), np.arange(len(self.points)).repeat(len(steps))


class PeakSites:
    """The owned cells that narrow peaks reach into. All methods are collective.

    Their argument `finest` is the most parts along an edge that each owned cell's rule has had.
    """

    def __init__(self, peaks: Peaks, space: NodalSpace, rule_size: int) -> None:
        """Locate the peaks, for a quadrature with `rule_size` points in each part of a cell."""
        self._peaks, self._comm, self._rule_size = peaks, space.comm, rule_size
        self._d = space.cells.dimension
        gaps = 2 * space.extents / rule_size ** (1 / self._d)
        self._cells = self._numbers = np.zeros(0, np.int64)
        if peaks.widths.min() < largest(space.comm, gaps):  # or no peak fits between any points
            points, numbers = peaks.surroundings()
            cells, _, distance = space.locator(points, 0.0)
            self._cells, self._numbers = cells[distance == 0], numbers[distance == 0]
        self._needed_parts = gaps[self._cells] / peaks.widths[self._numbers]

    def cells_to_refine(self, finest: Integers, most_points: float) -> tuple[Integers, int]:
        """The cells in which a peak fits between the points, and the parts to begin with there.

        Twice those parts take no more than `most_points` in all these cells together.
        """
        comm, coarse = self._comm, self._needed_parts > finest[self._cells]
        cells, wanted = np.unique(self._cells[coarse]), largest(comm, self._needed_parts[coarse])
        room, parts = min(PEAK_RULE, most_points / max(comm.allreduce(len(cells)), 1)), 1
        while parts < wanted / 2 and self._rule_size * (4 * parts) ** self._d <= room:
            parts *= 2
        return cells[finest[cells] <= parts], parts

    def hidden_mass(self, finest: Integers, tops: Floats) -> float:
        """Roughly the mass of the peaks that still fit between the points, and that none has met.

        `tops` holds the highest value at each cell's points. What those do meet, such as the rim
        of a wide plateau, shows in the change of the loads from one rule to the next.
        """
        peaks, numbers = self._peaks, self._numbers
        coarse = self._needed_parts > finest[self._cells]
        met = tops[self._cells] >= peaks.heights[numbers] / 2
        counts = [np.bincount(numbers, each, len(peaks.points)) for each in (coarse, met)]
        fits, was_met = total(self._comm, np.array(counts, float)) > 0
        return float((peaks.heights * peaks.widths**self._d) @ (fits & ~was_met))
