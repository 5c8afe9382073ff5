"""Rows that a rank reads or adds to, but that other ranks own."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from feuot.arrays import Integers, aligned_zeros
from feuot.parallel import Comm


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


class HaloField:
    """An array over a halo's local rows; `owned` is a view of the first of them."""

    def __init__(self, halo: Halo, width: int) -> None:
        """Collective."""
        self.array = aligned_zeros(halo.size + len(halo.ghosts), width)
        self.owned = self.array[: halo.size]
        self._vector = None
        if halo.comm.size > 1:
            self._vector = PETSc.Vec().createGhostWithArray(
                halo.ghosts.astype(PETSc.IntType),
                self.array.reshape(-1),
                size=(self.owned.size, PETSc.DECIDE),
                bsize=width,
                comm=halo.comm,
            )

    def update_ghosts(self) -> None:
        """Copy the owners' rows to their ghosts. Collective."""
        if self._vector is not None:
            self._vector.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)

    def add_to_owners(self) -> None:
        """Add the ghosts' rows to their owners'. Collective."""
        if self._vector is not None:
            self._vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
