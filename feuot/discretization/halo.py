"""Rows that a rank reads or adds to, but that other ranks own."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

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
        ghosts, places = np.unique(numbers[foreign], return_inverse=True)
        rows = (numbers - owned.start).astype(np.int32)
        rows[foreign] = len(owned) + places
        return cls(comm, owned.start, len(owned), ghosts), rows

    @property
    def numbers(self) -> Integers:
        """The global number of each local row."""
        return np.concatenate([self.start + np.arange(self.size), self.ghosts])

    @cached_property
    def links(self) -> PETSc.SF:
        """PETSc's map from the ghosts to their owners. Collective at first."""
        starts = np.array(self.comm.allgather(self.start))
        owners = np.searchsorted(starts, self.ghosts, side="right") - 1
        remote = np.column_stack([owners, self.ghosts - starts[owners]]).astype(PETSc.IntType)
        links = PETSc.SF().create(self.comm)
        links.setGraph(self.size, None, remote)
        return links


@cache
def _row_type(width: int) -> MPI.Datatype:
    return MPI.DOUBLE if width == 1 else MPI.DOUBLE.Create_contiguous(width).Commit()


class HaloField:
    """An array over a halo's local rows; `owned` is a view of the first of them."""

    def __init__(self, halo: Halo, width: int) -> None:
        """Collective."""
        self.array = aligned_zeros(halo.size + len(halo.ghosts), width)
        self.owned, self._ghosts = self.array[: halo.size], self.array[halo.size :]
        self._links = halo.links if halo.comm.size > 1 else None
        self._row = _row_type(width)

    def update_ghosts(self) -> None:
        """Copy the owners' rows to their ghosts. Collective."""
        if self._links is not None:
            self._links.bcastBegin(self._row, self.owned, self._ghosts, MPI.REPLACE)
            self._links.bcastEnd(self._row, self.owned, self._ghosts, MPI.REPLACE)

    def add_to_owners(self, operation: MPI.Op = MPI.SUM) -> None:
        """Add the ghosts' rows to their owners'. Collective."""
        if self._links is not None:
            self._links.reduceBegin(self._row, self._ghosts, self.owned, operation)
            self._links.reduceEnd(self._row, self._ghosts, self.owned, operation)
