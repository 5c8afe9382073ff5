"""Collective building blocks: shared failure, sums, and sending rows."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from feuot.errors import InputError, SolverError
from feuot.runtime.arrays import Floats, Integers

type Comm = MPI.Intracomm

_lasting: list[Comm] = []


def lasting(comm: Comm) -> Comm:
    """feuot's own communicator of the same ranks, which is made once and never freed. Collective.

    MPI has room for only a few thousand. With one for each group of ranks, a result outlives the
    mesh that it was solved on, and PETSc finds all of its garbage in one place.
    """
    for own in _lasting:
        if own.Compare(comm) in (MPI.IDENT, MPI.CONGRUENT):
            return own
    _lasting.append((MPI.COMM_SELF if comm.size == 1 else comm).Dup())
    return _lasting[-1]


@contextmanager
def fail_together(comm: Comm) -> Iterator[None]:
    """Raise on every rank what the block raised on any. The block must not communicate."""
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    first = comm.allreduce(comm.size if failure is None else comm.rank, MPI.MIN)
    if first == comm.size:
        return
    portable = failure
    if failure is not None and not isinstance(failure, InputError | SolverError):
        portable = RuntimeError(f"rank {comm.rank} failed with {failure!r}")
    shared = comm.bcast(portable, root=first)
    raise failure if failure is not None and comm.rank == first else shared


def only_on_root[T](comm: Comm, task: Callable[[], T]) -> T | None:
    """Run `task` on rank 0, which alone gets its value. Collective."""
    with fail_together(comm):
        value = task() if comm.rank == 0 else None
    return value


def from_root[T](comm: Comm, task: Callable[[], T]) -> T:
    """Run `task` on rank 0 and give every rank its value. Collective."""
    return cast(T, comm.bcast(only_on_root(comm, task)))


def total(comm: Comm, values: NDArray[Any] | float) -> Floats:
    """The sum of an array over the ranks. Collective."""
    result = np.array(values, dtype=np.float64, order="C")
    comm.Allreduce(MPI.IN_PLACE, result)
    return result


def largest(comm: Comm, values: NDArray[Any], initial: float = 0.0) -> float:
    """The largest entry of all ranks' arrays, and at least `initial`. Collective."""
    return float(comm.allreduce(values.max(initial=initial), MPI.MAX))


def bounds(comm: Comm, points: Floats) -> Floats:
    """The lowest and the highest coordinates of all ranks' points. Collective."""
    box = np.array([-points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)])
    comm.Allreduce(MPI.IN_PLACE, box, MPI.MAX)
    return box * [[-1.0], [1.0]] + 0.0


def joined(comm: Comm, rows: NDArray[Any]) -> NDArray[Any]:
    """Every rank's rows, in rank order, on every rank. Collective."""
    return np.concatenate(comm.allgather(rows))


def _inverse(order: Integers) -> Integers:
    inverse = np.empty_like(order)
    inverse[order] = np.arange(len(order))
    return inverse


class AllToAll:
    """Sends rows to the ranks that they are addressed to, and brings back one reply for each."""

    def __init__(self, comm: Comm, addresses: Integers) -> None:
        """Plan the exchange, given the rank that each local row is addressed to. Collective."""
        self._comm = comm
        self._order: Integers | None = None
        if comm.size > 1 and (addresses[1:] < addresses[:-1]).any():
            self._order = np.argsort(addresses.astype(np.min_scalar_type(comm.size)), kind="stable")
        self._sent = np.bincount(addresses, minlength=comm.size)
        self._received = np.empty_like(self._sent)
        comm.Alltoall(self._sent, self._received)

    def send(self, rows: NDArray[Any]) -> NDArray[Any]:
        """The rows that are addressed to this rank. Collective."""
        if self._comm.size == 1:
            return rows
        ordered = rows if self._order is None else rows.take(self._order, axis=0)
        return self._exchange(ordered, self._sent, self._received)

    def reply(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Given a row for each one received, the replies to this rank's own. Collective."""
        if self._comm.size == 1:
            return rows
        replies = self._exchange(rows, self._received, self._sent)
        return replies if self._order is None else replies.take(_inverse(self._order), axis=0)

    def _exchange(self, rows: NDArray[Any], going: Integers, coming: Integers) -> NDArray[Any]:
        width = math.prod(rows.shape[1:])
        result = np.empty((coming.sum(), *rows.shape[1:]), rows.dtype)
        self._comm.Alltoallv([np.ascontiguousarray(rows), going * width], [result, coming * width])
        return result


def share(comm: Comm, count: int) -> slice:
    """This rank's part of so many rows, if they are dealt out in consecutive runs."""
    return slice(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)


def fetch(comm: Comm, local_range: NDArray[Any], numbers: Integers) -> NDArray[Any]:
    """Any rows, by `numbers`, of an array of which each rank holds a local range. Collective."""
    if comm.size == 1:
        return local_range.take(numbers, axis=0)
    starts, wanted = np.cumsum([0, *comm.allgather(len(local_range))]), numbers.ravel()
    exchange = AllToAll(comm, np.searchsorted(starts, wanted, "right") - 1)
    rows = exchange.reply(local_range.take(exchange.send(wanted) - starts[comm.rank], axis=0))
    return rows.reshape(*numbers.shape, *local_range.shape[1:])
