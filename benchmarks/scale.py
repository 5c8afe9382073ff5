"""Growth with the size of the problem, through `feuot bench`."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.timing import header, row
from tests.support import finish, launch

PER_ITERATION = ("linear solves", "projection", "time transforms", "penalty updates", "exchange")


def _measure(*flags: object) -> dict[str, Any]:
    with TemporaryDirectory() as folder:
        command = ["-m", "feuot", "bench", "--strong", "--here", *flags, "-o", folder]
        finish(launch(command), timeout=900).check_returncode()
        return json.loads(next(Path(folder).glob("*.json")).read_text())


def growth() -> None:
    """Time and memory for an unknown."""
    header(
        "mesh",
        "unknowns",
        "iterations",
        "ns an unknown and iteration",
        "whole job",
        "bytes an unknown",
        "peak MB",
    )
    for shape, h, steps in (("square", 1 / 64, 32), ("square", 1 / 205, 32), ("ball", 0.055, 16)):
        runs = [_measure("--mesh", shape, "--h", h, "--steps", steps) for _ in range(2)]
        run = min(runs, key=lambda run: run["seconds"])
        work = run["unknowns"] * run["iterations"] / 1e9
        nanoseconds = sum(run["phases"][phase] for phase in PER_ITERATION) / work
        memory = (
            (run["peak_bytes"] - run["idle_bytes"]) // run["unknowns"],
            run["peak_bytes"] // 10**6,
        )
        row(
            shape,
            run["unknowns"],
            run["iterations"],
            nanoseconds,
            run["seconds"] / work,
            *memory,
        )
