"""Run under mpiexec with the flags of `feuot solve`: its memory and its messages, on each rank."""

import json
import sys
from tempfile import TemporaryDirectory

import numpy as np
from mpi4py import MPI

import feuot
from feuot.fem.halo import HaloField
from feuot.runtime import memory
from feuot.solvers.admm import Admm
from tests.support import call

COMM = MPI.COMM_WORLD
received = np.zeros(3)  # exchanges, messages and bytes
iterations: list[np.ndarray] = []


def _count_exchanges(name: str) -> None:
    exchange = getattr(HaloField, name)

    def counted(field: HaloField, *arguments: object) -> None:
        exchange(field, *arguments)
        if COMM.size > 1:
            received[:] += 1, len(np.unique(field._halo.owners)), field.ghosts.nbytes

    setattr(HaloField, name, counted)


def _count_iterations() -> None:
    advance = Admm.advance

    def counted(*arguments: object) -> object:
        received[:] = 0
        measures = advance(*arguments)
        iterations.append(received.copy())
        return measures

    Admm.advance = counted


def main(flags: list[str]) -> None:
    """What a small run on the same kinds of file has loaded counts as libraries."""
    with TemporaryDirectory() as own:
        folder = COMM.bcast(own)
        feuot.solve("disk", 1, "2 + x", h=0.025)
        call("mesh", "disk", "--h", 0.1, "-o", f"{folder}/small.xdmf")
        small = ["--mesh", f"{folder}/small.xdmf", "--mu0", 1, "--mu1", "exp(-9*r^2)"]
        call("solve", *small, "--map", "-o", f"{folder}/small")
        idle = memory.peak()
        _count_exchanges("update_ghosts")
        _count_exchanges("add_to_owners")
        _count_iterations()
        result = call("solve", *flags, "--map", "--json", "-o", f"{folder}/large")
        plain = np.min(iterations[-3:], axis=0)  # one without an update of the penalties
        counts = COMM.gather([memory.peak() - idle, *plain])
    if COMM.rank == 0:
        print(json.dumps(json.loads(result.stdout) | {"most": np.max(counts, axis=0).tolist()}))


if __name__ == "__main__":
    main(sys.argv[1:])
