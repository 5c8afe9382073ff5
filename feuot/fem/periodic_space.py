"""The nodes of a periodic space, with those on opposite sides made one.

The solver works on these. All else keeps both copies of a node, so that cells keep their shapes.
"""

import numpy as np

from feuot.errors import InputError
from feuot.fem.halo import Halo
from feuot.fem.space import NodalSpace
from feuot.runtime.arrays import Floats, Integers
from feuot.runtime.global_order import GlobalOrder
from feuot.runtime.ranks import fetch, only_on_root


def _lowest_copies(space: NodalSpace) -> Integers:
    """The global number of each owned node's copy on the lowest sides, which stands for it."""
    numbers, periods = space.global_numbers[: space.size].copy(), space.periods
    on_sides = np.flatnonzero(periods.sides(space.points).any(axis=1))
    order = GlobalOrder(space.comm, numbers[on_sides])
    points, listed = order.gather(space.points[on_sides]), order.gather(numbers[on_sides])
    lowest = only_on_root(space.comm, lambda: listed[periods.partners(points)])
    numbers[on_sides] = order.scatter(lowest)
    return numbers


class PeriodicSpace(NodalSpace):
    """The unique nodes of a `full` space. It has no DOLFINx space; its methods are collective."""

    def __init__(self, full: NodalSpace) -> None:
        own = "mesh degree comm cells element V corner_weights volume periods"
        vars(self).update({name: getattr(full, name) for name in own.split()})
        comm, lowest = self.comm, _lowest_copies(full)
        sides = self.cells.extents()
        lengths = self.periods.lengths[: sides.shape[1]]
        if comm.allreduce((sides[:, lengths > 0] > 0.45 * lengths[lengths > 0]).any()):
            raise InputError("a periodic mesh needs at least 3 cells along each such axis")
        self._kept = lowest == full.global_numbers[: full.size]
        sizes = comm.allgather(int(self._kept.sum()))
        self.size, self.global_size, start = sizes[comm.rank], sum(sizes), sum(sizes[: comm.rank])
        numbers = fetch(comm, start + np.cumsum(self._kept) - 1.0, lowest)
        local = full.with_ghosts(numbers).astype(np.int64)
        self.halo, rows = Halo.reaching(comm, range(start, start + self.size), local)
        self.global_numbers, self.cell_nodes = self.halo.numbers, rows[full.cell_nodes]
        self._rows = rows[: full.size]
        self.weights, self.local_points = self.summed(full.weights), self.picked(full.points)

    def summed(self, values: Floats) -> Floats:
        """Values at the full space's nodes, added over the copies of each unique node."""
        sums = np.zeros((len(self.global_numbers), *values.shape[1:]))
        np.add.at(sums, self._rows, values)
        return self.add_to_owners(sums)

    def picked(self, values: Floats) -> Floats:
        """Values at the full space's nodes, of which one copy of each node is kept."""
        return values[self._kept]

    def copied(self, values: Floats) -> Floats:
        """Values at the unique nodes, copied to all nodes of the full space."""
        return self.with_ghosts(values)[self._rows]
