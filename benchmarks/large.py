"""A large run on the disk, as a whole process: its time on two ranks, and its parts on many."""

import json
import os
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.timing import fastest, header, row
from tests import cases
from tests.support import finish, launch

SOLVE = ["-m", "feuot", "solve"]
DENSITIES = ["--mu0", cases.DISK[0], "--mu1", cases.DISK[1]]
H = 0.003


def _run(arguments: list[object], ranks: int = 1) -> str:
    bound = {"HYDRA_BINDING": "core"} if ranks <= len(os.sched_getaffinity(0)) else {}
    result = finish(launch(arguments, ranks, **bound), timeout=3600)
    result.check_returncode()
    return result.stdout


def _seconds(arguments: list[object], ranks: int = 1, repeats: int = 1) -> float:
    return fastest(lambda: _run(arguments, ranks), repeats)[0]


def start() -> None:
    """The README's first solve, without -o, over the import that no FEniCS script escapes."""
    solve = [*SOLVE, "--mesh", "disk", "--mu0", "1 + x^2", "--mu1", "2*exp(-4*r^2)"]
    commands = (
        ["-c", "from mpi4py import MPI; import dolfinx.fem.petsc"],
        [*solve, "--accuracy", 1e-4],
    )
    least, ours = (_seconds(command, repeats=7) for command in commands)
    print(f"{ours:.2f} s, {ours / least:.2f} times the import.")


def _side_by_side(jobs: list[list[object]]) -> None:
    """Run jobs of one rank at the same time, each on a core of its own."""
    processes = [launch(job) for job in jobs]
    for process, core in zip(processes, os.sched_getaffinity(0), strict=False):
        os.sched_setaffinity(process.pid, {core})
    for process in processes:
        finish(process, timeout=3600).check_returncode()


def whole_process() -> None:
    """With --map -o, three times in turn. Two separate jobs show what the two cores can do."""
    times = []
    for _ in range(3):
        with TemporaryDirectory() as folder:
            one, two, *halves = (
                [*SOLVE, "--mesh", "disk", "--h", h, *DENSITIES, "--map", "-o", f"{folder}/{n}"]
                for n, h in enumerate((H, H, 2**0.5 * H, 2**0.5 * H))
            )
            separate = fastest(partial(_side_by_side, halves), 1)[0]
            times.append((_seconds(one), _seconds(two, 2), separate))
            size = sum(path.stat().st_size for path in Path(one[-1]).rglob("*"))
    one, two, separate = np.transpose(times)
    header("1 rank, s", "2 ranks, s", "speed-up", "over two jobs of half the size", "folder, GB")
    row(*np.median([one, two, one / two, two / separate], axis=1).tolist(), size / 1e9)


def many_ranks() -> None:
    """With --map -o. Ranks may share cores, so nothing is timed. Each count is a rank's largest."""
    header(
        "mesh", "ranks", "iterations", "peak MB", "over its share", "exchanges", "messages", "kB"
    )
    with TemporaryDirectory() as folder:
        _run(["-m", "feuot", "mesh", "disk", "--h", H, "-o", f"{folder}/disk.xdmf"])
        meshes = {
            "shape": (["disk", "--h", H], (1, 8, 16, 32)),
            "XDMF": ([f"{folder}/disk.xdmf"], (1, 8, 16)),
        }
        for name, (mesh, counts) in meshes.items():
            for ranks in counts:
                run = json.loads(
                    _run(["-m", "benchmarks.counted", "--mesh", *mesh, *DENSITIES], ranks)
                )
                peak, exchanges, messages, size = run["most"]
                if ranks == 1:
                    alone = peak
                counted = round(exchanges), round(messages), round(size / 1e3)
                row(
                    name,
                    ranks,
                    run["iterations"],
                    round(peak / 1e6),
                    peak * ranks / alone,
                    *counted,
                )
