"""Rows that a rank reads or adds to, but that other ranks own."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from mpi4py import MPI
from numpy.typing import DTypeLike
from petsc4py import PETSc
from scipy import sparse

from feuot.runtime.arrays import Integers, aligned_zeros
from feuot.runtime.ranks import Comm


@dataclass(frozen=True)
class Halo:
    """Local rows are the `size` owned ones, global numbers `start` onwards, then the `ghosts`."""

    comm: Comm
    start: int
    size: int
    ghosts: Integers

    @classmethod
    def reaching(cls, comm: Comm, owned: range, numbers: Integers) -> tuple["Halo", Integers]:
        """The halo that holds these global numbers, and their local rows."""
        foreign = (numbers < owned.start) | (numbers >= owned.stop)
        ghosts, indices = np.unique(numbers[foreign], return_inverse=True)
        rows = (numbers - owned.start).astype(np.int32)
        rows[foreign] = len(owned) + indices
        return cls(comm, owned.start, len(owned), ghosts), rows

    @property
    def numbers(self) -> Integers:
        """The global number of each local row."""
        return np.concatenate([self.start + np.arange(self.size), self.ghosts])

    @cached_property
    def _starts(self) -> Integers:
        return np.array(self.comm.allgather(self.start))

    @property
    def owners(self) -> Integers:
        """The ranks of the ghosts. Collective at first."""
        return np.searchsorted(self._starts, self.ghosts, side="right") - 1

    @cached_property
    def links(self) -> PETSc.SF:
        """PETSc's map from the ghosts to their owners. Collective at first."""
        remote = np.column_stack([self.owners, self.ghosts - self._starts[self.owners]])
        links = PETSc.SF().create(self.comm)
        links.setGraph(self.size, None, remote.astype(PETSc.IntType))
        return links

    @cached_property
    def copies(self) -> tuple[Integers, sparse.csr_array]:
        """The owned rows that are ghosts elsewhere, and the sums over their copies. Collective."""
        counts = np.array(self.links.computeDegree())
        starts = np.append(0, np.cumsum(counts[counts > 0]))
        ones = np.ones(starts[-1], np.float32)
        sums = sparse.csr_array((ones, np.arange(len(ones)), starts), (len(starts) - 1, len(ones)))
        return np.flatnonzero(counts), sums


@cache
def _row_type(width: int, single: bool) -> MPI.Datatype:
    number = MPI.FLOAT if single else MPI.DOUBLE
    return number if width <= 1 else number.Create_contiguous(width).Commit()


class HaloField:
    """An array over a halo's local rows; `owned` is a view of the first of them."""

    def __init__(self, halo: Halo, width: int, dtype: DTypeLike = np.float64) -> None:
        """Allocate zeros with `width` columns. Collective."""
        self.array = aligned_zeros(halo.size + len(halo.ghosts), width, dtype)
        self.owned, self.ghosts = self.array[: halo.size], self.array[halo.size :]
        self._halo, self._links = halo, halo.links if halo.comm.size > 1 and width else None
        self._row = _row_type(width, self.array.dtype == np.float32)

    def update_ghosts(self) -> None:
        """Copy the owners' rows to their ghosts. Collective."""
        if self._links is not None:
            self._links.bcastBegin(self._row, self.owned, self.ghosts, MPI.REPLACE)
            self._links.bcastEnd(self._row, self.owned, self.ghosts, MPI.REPLACE)

    def add_to_owners(self, operation: MPI.Op = MPI.SUM) -> None:
        """Add the ghosts' rows to their owners'. Collective."""
        if self._links is None:
            return
        if self.array.dtype == np.float64:
            self._links.reduceBegin(self._row, self.ghosts, self.owned, operation)
            self._links.reduceEnd(self._row, self.ghosts, self.owned, operation)
        else:  # PETSc moves single precision, but does no arithmetic in it
            rows, sums = self._halo.copies
            copies = np.empty((sums.shape[1], self.array.shape[1]), self.array.dtype)
            self._links.gatherBegin(self._row, self.ghosts, copies)
            self._links.gatherEnd(self._row, self.ghosts, copies)
            self.owned[rows] += sums @ copies
