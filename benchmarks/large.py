"""A large run on the disk, as a whole process: its time on two ranks, and its parts on many."""

import json
import os
import statistics
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.timing import fastest, header, row
from tests import cases
from tests.support import finish, launch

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
    solve = ["-m", "feuot", "solve", "--mesh", "disk", "--mu0", "1 + x^2", "--mu1", "2*exp(-4*r^2)"]
    commands = (
        ["-c", "from mpi4py import MPI; import dolfinx.fem.petsc"],
        [*solve, "--accuracy", 1e-4],
    )
    least, ours = (_seconds(command, repeats=7) for command in commands)
    print(f"{ours:.2f} s, {ours / least:.2f} times the import.")


def whole_process() -> None:
    """Five pairs in turns, and then one run that is saved."""
    solve = ["-m", "feuot", "solve", "--mesh", "disk", "--h", H, *DENSITIES]
    pairs = [[_seconds(solve, ranks) for ranks in (1, 2)] for _ in range(5)]
    with TemporaryDirectory() as folder:
        saved = _seconds([*solve, "-o", folder])
        size = sum(path.stat().st_size for path in Path(folder).rglob("*"))
    header("1 rank, s", "2 ranks, s", "median speed-up", "1 rank with `-o`, s", "folder, GB")
    medians = map(statistics.median, zip(*pairs, strict=True))
    row(*medians, statistics.median(one / two for one, two in pairs), saved, size / 1e9)


def many_ranks() -> None:
    """With --map -o. Ranks may share cores, so nothing is timed. Each count is a rank's largest."""
    header(
        "mesh", "ranks", "iterations", "peak MB", "over its share", "exchanges", "messages", "kB"
    )
    with TemporaryDirectory() as folder:
        _run(["-m", "feuot", "mesh", "disk", "--h", H, "-o", f"{folder}/disk.xdmf"])
        meshes = {
            "shape": (["disk", "--h", H], (1, 16, 32)),
            "XDMF": ([f"{folder}/disk.xdmf"], (1, 16)),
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
