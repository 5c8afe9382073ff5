"""Refusing, before any work, what cannot fit in memory."""

import os
import resource
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil
from mpi4py import MPI

from feuot.errors import InputError
from feuot.runtime.ranks import Comm

LIBRARIES = 1.5e8
"""The address space that libraries take when they are first used."""


class TooLarge(InputError):
    """A refusal that ends adaptive refinement with its best level, and not with an error."""


@cache
def _group_limits() -> list[float]:
    """The limits of this process's control groups: a container's, or a batch job's."""
    limits, listing = [], Path("/proc/self/cgroup")
    for line in listing.read_text().splitlines() if os.access(listing, os.R_OK) else ():
        _, controllers, group = line.split(":", 2)
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        for folder in (Path(group), *Path(group).parents):
            path = Path("/sys/fs/cgroup", controllers, str(folder).lstrip("/"), name)
            if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
                limits.append(float(text))
    return limits


def available(ranks_here: int = 1) -> float:
    """The bytes that each of `ranks_here` processes on this machine may still take."""
    used = psutil.Process().memory_info()
    private = ranks_here * (used.rss - getattr(used, "shared", 0))
    groups = [limit - private for limit in _group_limits()]
    free = min([float(psutil.virtual_memory().available), *groups]) / ranks_here
    in_use = {resource.RLIMIT_AS: used.vms, resource.RLIMIT_DATA: getattr(used, "data", 0)}
    for kind, taken in in_use.items():
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            free = min(free, limit - taken - LIBRARIES)
    return max(free, 0.0)


def require(needed: float, what: str, advice: str, comm: Comm = MPI.COMM_SELF) -> None:
    """Raise `TooLarge` unless each rank of `comm` can take so many bytes. Collective.

    Args:
        needed: The bytes that one rank will take.
        what: The work, as the subject of the message.
        advice: How to make it fit.
        comm: The ranks that all do the work; by default this one alone.
    """
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    free = comm.allreduce(available(machine.size), MPI.MIN)
    machine.Free()
    if not needed <= free:
        raise TooLarge(
            f"{what} needs an estimated {needed / 1e9:.3g} GB of memory in one process, and "
            f"{free / 1e9:.3g} GB are available; {advice}"
        )


def peak() -> int:
    """The most bytes that this process has held."""
    with suppress(OSError, IndexError):  # getrusage would count the peak of a parent too
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
