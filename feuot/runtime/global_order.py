"""An order of distributed rows that no partition changes, by a sample sort of their keys."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feuot.runtime.arrays import Floats, Integers, distinct, sparse_rows
from feuot.runtime.ranks import AllToAll, Comm, joined

SAMPLES = 64
"""Each rank shows so many of its keys, from which ranges of about equal size are chosen."""


def even_ranges(comm: Comm, keys: Integers) -> Integers:
    """A rank for each key, such that all get about equally many, in order. Collective."""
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
    """Rows in the order of their keys, of which each rank holds one consecutive *local range*.

    Rows with equal keys, on any ranks, are one. All methods are collective.

    Attributes:
        size: The number of different keys.
        own: The indices of this rank's local range among them.
        keys: The keys in that range.
    """

    def __init__(self, comm: Comm, keys: Integers) -> None:
        """Sort the `keys`, of which there is one for each local row."""
        self.comm, self._exchange = comm, AllToAll(comm, even_ranges(comm, keys))
        self.keys, self._indices = distinct(self._exchange.send(keys))
        self._starts = np.cumsum([0, *comm.allgather(len(self.keys))]).tolist()
        self.size, self.own = self._starts[-1], slice(*self._starts[comm.rank :][:2])

    @cached_property
    def numbers(self) -> Integers:
        """Each local row's index in the order."""
        return self._exchange.reply(self.own.start + self._indices)

    def local_range(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Send the local rows into the order, and return this rank's range of it."""
        return self._exchange.send(rows).take(self._sources, axis=0)

    @cached_property
    def _sources(self) -> Integers:
        """For each key of the local range, the last row received that has it."""
        sources = np.empty(len(self.keys), np.int64)
        sources[self._indices] = np.arange(len(self._indices))
        return sources

    def summed(self, rows: Floats) -> Floats:
        """This rank's range of the order, with the rows of equal keys added up."""
        sums = sparse_rows(np.ones(len(self._indices)), self._indices[:, None], len(self.keys)).T
        return np.asarray(sums @ self._exchange.send(rows))

    def spread(self, local_range: NDArray[Any]) -> NDArray[Any]:
        """The inverse of `local_range`."""
        return self._exchange.reply(local_range.take(self._indices, axis=0))

    def gather(self, rows: NDArray[Any]) -> NDArray[Any]:
        """All rows on rank 0, and none on the others."""
        parts = self.comm.gather(self.local_range(rows))
        return rows[:0] if parts is None else np.concatenate(parts)

    def scatter(self, rows: NDArray[Any] | None) -> NDArray[Any]:
        """The inverse of `gather`."""
        mine = rows is not None and self.comm.rank == 0
        return self.spread(self.comm.scatter(np.split(rows, self._starts[1:-1]) if mine else None))
