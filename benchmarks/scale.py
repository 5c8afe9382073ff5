"""Growth with the size of the problem and the number of ranks, through `feuot bench`."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.timing import fastest, header, row
from tests.support import finish, launch

PER_ITERATION = ("linear solves", "projection", "time transforms", "penalty updates", "exchange")

# Eight-byte numbers that one iteration reads or writes for an unknown on triangles, counted from
# the kernels with no credit for caches between them.
NUMBERS_MOVED = {
    "projection: slopes 12, four fields 8, penalties 2, potential 3, residual 3": 28,
    "time transforms": 7,
    "cycle: entries 13, factors 4, values 8, vectors 3; a fifth more for coarse levels": 34,
    "copies and the update of the potential": 9,
}


def _measure(*flags: object, ranks: int = 1) -> dict[str, Any]:
    with TemporaryDirectory() as folder:
        command = ["-m", "feuot", "bench", "--strong", "--here", *flags, "-o", folder]
        finish(launch(command, ranks, HYDRA_BINDING="core"), timeout=900).check_returncode()
        return json.loads(next(Path(folder).glob("*.json")).read_text())


def two_ranks() -> None:
    """The best of five runs each, taken in turns."""
    runs = [[_measure("--h", 1 / 128, ranks=ranks) for ranks in (1, 2)] for _ in range(5)]
    one, two = (min(own, key=lambda run: run["seconds"]) for own in zip(*runs, strict=True))
    header(f"seconds for {one['unknowns']:,} unknowns", "1 rank", "2 ranks")
    for phase in one["phases"]:
        row(phase, f"{one['phases'][phase]:.2f}", f"{two['phases'][phase]:.2f}")
    row("total", one["seconds"], two["seconds"])
    ratios = ", ".join(f"{a['seconds'] / b['seconds']:.2f}" for a, b in runs)
    with ThreadPoolExecutor(2) as pool:
        together = [
            max(run["seconds"] for run in pool.map(_measure, ["--h=1/128"] * 2)) for _ in range(3)
        ]
    print(f"\nTwo independent solves at once: speed-up {2 * one['seconds'] / min(together):.2f}.")
    print(f"Speed-up {one['seconds'] / two['seconds']:.2f}; pair by pair {ratios}.")


def growth() -> None:
    """Time and memory for an unknown, and the use of the memory's bandwidth."""
    header(
        "mesh",
        "unknowns",
        "iterations",
        "ns an unknown and iteration",
        "with set-up",
        "bytes an unknown",
        "peak MB",
    )
    nanoseconds = []
    for shape, h, steps in (("square", 1 / 64, 32), ("square", 1 / 205, 32), ("ball", 0.055, 16)):
        runs = [_measure("--mesh", shape, "--h", h, "--steps", steps) for _ in range(2)]
        run = min(runs, key=lambda run: run["seconds"])
        work = run["unknowns"] * run["iterations"] / 1e9
        nanoseconds.append(sum(run["phases"][phase] for phase in PER_ITERATION) / work)
        memory = (
            (run["peak_bytes"] - run["idle_bytes"]) // run["unknowns"],
            run["peak_bytes"] // 10**6,
        )
        row(
            shape,
            run["unknowns"],
            run["iterations"],
            nanoseconds[-1],
            run["seconds"] / work,
            *memory,
        )
    a, b = np.ones((2, 50_000_000))
    bandwidth = 3 * a.nbytes / fastest(lambda: np.add(a, b, out=a), 5)[0] / 1e9
    moved = 8 * sum(NUMBERS_MOVED.values())
    print(
        f"\nAn iteration moves about {moved} bytes an unknown: {moved / nanoseconds[1]:.1f} GB/s "
        f"on the large square, of the {bandwidth:.0f} GB/s that one core reaches in a += b."
    )
