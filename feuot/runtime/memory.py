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
    """A refusal that ends a climb, and not the solve."""


@cache
def _group_limits() -> list[float]:
    """The limits of this process's control groups: a container's, or a batch job's."""
    limits = []
    try:
        entries = [
            line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines()
        ]
    except OSError:
        return []
    for _, controllers, group in entries:
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        for folder in (Path(group), *Path(group).parents):
            path = Path("/sys/fs/cgroup", controllers, str(folder).lstrip("/"), name)
            if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
                limits.append(float(text))
    return limits


def available(ranks_here: int = 1) -> float:
    """The bytes that each of `ranks_here` processes on this machine may still take."""
    used = psutil.Process().memory_info()
    groups = [
        limit - ranks_here * (used.rss - getattr(used, "shared", 0)) for limit in _group_limits()
    ]
    free = min([float(psutil.virtual_memory().available), *groups]) / ranks_here
    for kind, taken in (
        (resource.RLIMIT_AS, used.vms),
        (resource.RLIMIT_DATA, getattr(used, "data", 0)),
    ):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            free = min(free, limit - taken - LIBRARIES)
    return max(free, 0.0)


def _refuse(needed: float, free: float, what: str, advice: str) -> None:
    if not needed <= free:
        raise TooLarge(
            f"{what} needs an estimated {needed / 1e9:.3g} GB of memory in one process, and "
            f"{free / 1e9:.3g} GB are available; {advice}"
        )


def require(needed: float, what: str, advice: str) -> None:
    """Refuse work that this process does alone."""
    _refuse(needed, available(), what, advice)


def require_on_each_rank(comm: Comm, needed: float, what: str, advice: str) -> None:
    """Refuse work of which every rank takes `needed` bytes. Collective."""
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    free = comm.allreduce(available(machine.size), MPI.MIN)
    machine.Free()
    _refuse(needed, free, what, advice)


def peak() -> int:
    """The most bytes that this process has held."""
    with suppress(OSError, IndexError):  # getrusage would count the peak of a parent too
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
