"""An order of distributed rows that no partition changes."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feuot.runtime.arrays import Floats, Integers
from feuot.runtime.ranks import AllToAll, Comm, joined

SAMPLES = 64
"""Each rank shows so many of its keys, from which slabs of about equal size are chosen."""


def _addresses(comm: Comm, keys: Integers) -> Integers:
    if comm.size == 1:
        return np.zeros(len(keys), np.int32)
    samples = keys[:0]
    if len(keys):
        thinned = np.sort(keys[:: len(keys) // SAMPLES**2 + 1])
        samples = thinned[np.arange(1, 2 * SAMPLES, 2) * len(thinned) // (2 * SAMPLES)]
    samples, weights = joined(comm, samples), joined(comm, np.full(len(samples), len(keys)))
    order = np.argsort(samples)
    ranks = (np.cumsum(weights[order]) - 1) * comm.size // (weights.sum() or 1)
    return np.append(ranks, comm.size - 1)[np.searchsorted(samples[order], keys)]


class GlobalOrder:
    """Rows in the order of their keys, of which each rank holds a consecutive *slab*.

    Rows with equal keys, on any ranks, are one. All methods are collective.

    Attributes:
        size: The number of different keys.
        own: The places of this rank's slab among them.
        keys: That slab's keys.
    """

    def __init__(self, comm: Comm, keys: Integers) -> None:
        """Take one key for each local row."""
        self.comm, self._post = comm, AllToAll(comm, _addresses(comm, keys))
        self.keys, self._places = np.unique(self._post.send(keys), return_inverse=True)
        self._starts = np.cumsum([0, *comm.allgather(len(self.keys))]).tolist()
        self.size, self.own = self._starts[-1], slice(*self._starts[comm.rank :][:2])

    @cached_property
    def numbers(self) -> Integers:
        """Each local row's place in the order."""
        return self._post.reply(self.own.start + self._places)

    def local_range(self, rows: NDArray[Any]) -> NDArray[Any]:
        """This rank's slab of the local rows."""
        local_range = np.empty((len(self.keys), *rows.shape[1:]), rows.dtype)
        local_range[self._places] = self._post.send(rows)
        return local_range

    def summed(self, rows: Floats) -> Floats:
        """The same, with the rows of equal keys added up."""
        local_range = np.zeros((len(self.keys), *rows.shape[1:]))
        np.add.at(local_range, self._places, self._post.send(rows))
        return local_range

    def spread(self, local_range: NDArray[Any]) -> NDArray[Any]:
        """The inverse of `local_range`."""
        return self._post.reply(local_range[self._places])

    def gather(self, rows: NDArray[Any]) -> NDArray[Any]:
        """All rows on rank 0, and none on the others."""
        slabs = self.comm.gather(self.local_range(rows))
        return rows[:0] if slabs is None else np.concatenate(slabs)

    def scatter(self, rows: NDArray[Any] | None) -> NDArray[Any]:
        """The inverse of `gather`."""
        mine = rows is not None and self.comm.rank == 0
        return self.spread(self.comm.scatter(np.split(rows, self._starts[1:-1]) if mine else None))
