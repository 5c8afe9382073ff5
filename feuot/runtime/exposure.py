"""Each rank's part of some data, which any other rank can read on its own.

The parts lie in a window of MPI's one-sided communication. To free one takes all ranks, so that is
done when a later one is made and no rank holds it any more, or as Python ends.
"""

import atexit
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from weakref import ref

import numpy as np
from mpi4py import MPI

from feuot.runtime.ranks import Comm, total

SMALL = 2**20
"""Parts that have fewer bytes together are copied to all ranks, and need no window."""

HELD = 4
"""A rank keeps so many parts that it has read."""

_windows: list[tuple[Comm, MPI.Win, ref[object]]] = []


def _free_unused(comm: Comm) -> None:
    """Free the windows that no rank can read through any more. Collective."""
    own = [entry for entry in _windows if entry[0] is comm]
    holders = total(comm, np.array([entry[2]() is not None for entry in own]))
    for entry in (entry for entry, count in zip(own, holders, strict=True) if not count):
        _windows.remove(entry)
        entry[1].Free()


@atexit.register
def _free_all() -> None:
    """A rank that has finished waits here, and goes on serving the others."""
    while _windows and not MPI.Is_finalized():
        _windows.pop(0)[1].Free()


def _read[T](window: MPI.Win, sizes: list[int], rank: int) -> T:  # type: ignore[type-var]
    content = bytearray(sizes[rank])
    window.Lock(rank, MPI.LOCK_SHARED)
    window.Get(content, rank)
    window.Unlock(rank)
    return pickle.loads(content)


def exposed[T](comm: Comm, own: T) -> Callable[[int], T]:
    """Offer this rank's part to all, as it is now. Collective; the result is not.

    Args:
        comm: A `lasting` communicator.
        own: The part, which can be pickled.

    Returns:
        What takes a rank to its part. It may wait until that rank next calls MPI.
    """
    if comm.size == 1:
        return [own].__getitem__
    _free_unused(comm)
    content, window = bytearray(pickle.dumps(own, pickle.HIGHEST_PROTOCOL)), None
    if sum(sizes := comm.allgather(len(content))) >= SMALL:
        with suppress(MPI.Exception):  # some networks have no windows, and MPI has only so many
            window = MPI.Win.Create(content, comm=comm)
    if comm.allreduce(window is None) or window is None:
        return comm.allgather(own).__getitem__
    read = lru_cache(HELD)(partial(_read, window, sizes))
    _windows.append((comm, window, ref(read)))
    return read
