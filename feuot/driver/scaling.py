"""One measurement of a scaling study: the whole job of `feuot solve --map -o`, by phase."""

from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mpi4py import MPI

from feuot.driver import sequence
from feuot.driver.request import Request
from feuot.driver.showing import show
from feuot.errors import InputError
from feuot.io import folders
from feuot.mesh.shapes import parse_shape
from feuot.plotting.scaling_report import VERSION
from feuot.runtime import checks, memory, notes
from feuot.runtime.ranks import Comm, from_root
from feuot.settings import Settings

NODES = 19_000
"""The default size; with 32 steps that is about 600,000 unknowns."""

DENSITIES = (
    "exp(-50 * ((x - 0.3)^2 + (y - 0.3)^2 + z^2)) + exp(-50 * ((x - 0.7)^2 + (y - 0.3)^2 + z^2))",
    "exp(-50 * ((x - 0.7)^2 + (y - 0.7)^2 + z^2))",
)
ALPHA = 6.0
"""With these densities, on the square, this is the paper's Experiment 3 up to a factor."""


@dataclass(frozen=True)
class Study:
    """A family of runs. In a "weak" one, `h` is that of one rank and shrinks as ranks are added."""

    kind: str
    shape: str
    h: float
    steps: int
    degree: int

    @classmethod
    def checked(
        cls, kind: str, shape: str | None, h: float | None, steps: int | None, degree: int | None
    ) -> "Study":
        """Fill in the defaults."""
        steps, degree = 32 if steps is None else steps, 1 if degree is None else degree
        settings = Settings(steps=steps, degree=degree)
        if (shape := shape or "square") not in ("square", "cube", "disk", "ball"):
            raise InputError(f"the benchmark runs on square, cube, disk or ball, not {shape!r}")
        if h is None:
            parsed = parse_shape(shape)
            spacing = (1.15 * parsed.volume / NODES) ** (1 / parsed.dimension)
            h = float(f"{settings.degree * spacing:.2g}")
        return cls(kind, shape, checks.number("h", h, above=0), int(steps), settings.degree)

    def file_name(self, ranks: int) -> str:
        """Different for each run, so that jobs can share a folder."""
        return f"{self.kind}-{self.shape}-h{self.h:.6g}-s{self.steps}-k{self.degree}-n{ranks}.json"


def _job(shape: str, h: float, settings: Settings, comm: Comm, folder: Path) -> sequence.Answer:
    """Solve, trace and write, in a folder within `folder` that is removed afterwards."""
    with ExitStack() as cleanup, notes.holding():  # a study's size is no claim of accuracy
        scratch = from_root(comm, lambda: cleanup.enter_context(TemporaryDirectory(dir=folder)))
        answer = sequence.run(Request(shape, DENSITIES, settings, h, comm, map=True))
        folders.store(Path(scratch), answer.solution, answer.numbers)
        answer.clock.lap("result file")
        show(Path(scratch), answer)
    return answer


def measure(study: Study, comm: Comm, folder: Path) -> dict[str, Any]:
    """Run the job once, after a small one that loads the kernels. Collective.

    Its files go to the disk of `folder`, whose speed is part of what is measured.
    """
    settings = Settings(ALPHA, steps=study.steps, degree=study.degree)
    shape = parse_shape(study.shape)
    _job(study.shape, 2 * shape.default_h(study.degree), replace(settings, tol=0.1), comm, folder)
    idle = comm.allreduce(memory.peak(), MPI.MAX)
    h = study.h / (comm.size ** (1 / shape.dimension) if study.kind == "weak" else 1)
    answer = _job(study.shape, h, settings, comm, folder)
    solution, clocks = answer.solution, comm.allgather(dict(answer.clock.seconds))
    summary = solution.summary()
    return {
        "format_version": VERSION,
        "study": asdict(study),
        **{
            name: summary[name] for name in ("ranks", "unknowns", "iterations", "converged", "cost")
        },
        "seconds": max(sum(clock.values()) for clock in clocks),
        "phases": {name: sum(clock[name] for clock in clocks) / comm.size for name in clocks[0]},
        "peak_bytes": comm.allreduce(memory.peak(), MPI.MAX),
        "idle_bytes": idle,
        "versions": solution.versions,
    }
