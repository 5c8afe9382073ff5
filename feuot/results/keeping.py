"""What the public results hold, so that any number of them can be kept, copied and pickled.

Of the results that any rank of a group still holds, only the latest keep their DOLFINx objects. An
older one is detached, and is attached and traced again when a field is asked of it. Which they are
changes only when a result is made or attached, and both are collective, so all ranks agree on it.
"""

import pickle
import tempfile
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any, Self
from weakref import ref

import numpy as np
from mpi4py import MPI

from feuot.data import mesh_transfer
from feuot.fem.discrete_solution import DiscreteSolution, Outcome
from feuot.geodesics.geodesic import Geodesic
from feuot.io import folders, result_file
from feuot.mesh.distribution import cell_keys
from feuot.results.detaching import attach, detach, has_moved
from feuot.runtime import notes
from feuot.runtime.ranks import Comm, total
from feuot.runtime.threads import exclusive

ATTACHED = 128
"""Each takes 7 of MPICH's 2,048 communicators, and 10 with its map."""

_latest: defaultdict[int, list[ref["KeptSolution"]]] = defaultdict(list)
"""The attached results on each group of ranks, oldest first."""


class KeptSolution:
    """A solution with its path, or with its barycenter's density.

    Attributes:
        solution: It always serves the numbers, but its fields only through `traced`.
        home: The folder that the solve itself stored it in, if any.
    """

    def __init__(self, geodesic: Geodesic, home: Path | None = None) -> None:
        """Count the geodesic's solution as attached, which may detach the oldest. Collective."""
        self.home = home
        self._numbers: dict[str, Any] = {}
        self._take(geodesic)

    def _take(self, geodesic: Geodesic) -> None:
        self.solution, space = geodesic.solution, geodesic.solution.space
        self._geodesic: Geodesic | None = geodesic
        self._keys, self._derived = cell_keys(space.mesh).copy(), dict[str, Any]()
        mesh_transfer.allow_transfer(space)
        _admit(self, space.comm)

    def numbers(self) -> dict[str, Any]:
        """The geodesic's error under its public name, if that was ever computed. Not collective."""
        return self._numbers | (self._geodesic.numbers() if self._geodesic else {})

    def update(self, outcome: Outcome) -> None:
        """Give the solution a new outcome, such as one with bounds. Not collective."""
        self.solution = replace(self.solution, outcome=outcome)
        if self._geodesic is not None:
            self._geodesic.solution = self.solution

    def _detach(self) -> None:
        if self._geodesic is not None:
            self._numbers = self.numbers()
            self.solution = detach(self.solution, self._keys)
            self._geodesic, self._derived = None, {}

    @exclusive
    def attached(self) -> Any:
        """The geodesic, to read what it holds. Collective if it was detached."""
        if self._geodesic is None:
            self._take(_traced_again(attach(self.solution)))
        return self._geodesic

    @exclusive
    def traced(self) -> Any:
        """The path or barycenter to compute with, rebuilt if its mesh has moved. Collective."""
        if self._geodesic is not None:
            space = self.solution.space
            if space.comm.allreduce(has_moved(space.mesh, space.cells)):
                self._detach()
        return self.attached()

    @exclusive
    def derived[T](self, name: str, make: Callable[[Any], T]) -> T:
        """What `make` gives for `traced`, kept while it is attached. Collective at first."""
        geodesic = self.attached() if name in self._derived else self.traced()
        if name not in self._derived:
            self._derived[name] = make(geodesic)
        value: T = self._derived[name]
        return value

    @exclusive
    def as_bytes(self) -> bytes:
        """The solution as the bytes of a `result.h5`, which is what a pickle holds."""
        if self.solution.space.comm.size > 1:
            raise pickle.PicklingError(
                "a result on several ranks cannot be pickled, because each holds only its part; "
                "use save and feuot.load, or solve with comm=MPI.COMM_SELF"
            )
        with tempfile.TemporaryDirectory() as scratch:
            result_file.write(path := Path(scratch, folders.RESULT), self.traced().solution)
            return path.read_bytes()

    @classmethod
    @exclusive
    def from_bytes(cls, content: bytes) -> Self:
        """The inverse of `as_bytes`, on this rank alone."""
        with tempfile.TemporaryDirectory() as scratch:
            Path(scratch, folders.RESULT).write_bytes(content)
            return cls(_traced_again(folders.load(Path(scratch), MPI.COMM_SELF)))


def _admit(newest: KeptSolution, comm: Comm) -> None:
    """Count a result as attached, and detach the oldest if there are too many. Collective."""
    (latest := _latest[comm.py2f()]).append(ref(newest))
    if len(latest) > ATTACHED:
        holders = total(comm, np.array([each() is not None for each in latest]))
        latest[:] = compress(latest, holders)
    if len(latest) > ATTACHED and (oldest := latest.pop(0)()) is not None:
        oldest._detach()


def _traced_again(solution: DiscreteSolution) -> Geodesic:
    with notes.holding():  # they were given the first time
        return solution.geodesic()
