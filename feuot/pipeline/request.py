"""What a caller can ask of a solve."""

from dataclasses import dataclass, field
from pathlib import Path

from feuot.discretization.discrete_solution import DiscreteSolution
from feuot.inputs.densities import DensitySpec
from feuot.inputs.input_files import input_files
from feuot.inputs.meshes import MeshSpec, comm_of
from feuot.outputs.climb_record import Record
from feuot.pipeline.watching import Watch
from feuot.runtime.ranks import Comm
from feuot.settings import Goal, Settings


@dataclass(frozen=True)
class Storage:
    """Where a solve keeps its checkpoints, and at its end its result.

    Attributes:
        folder: That folder.
        resume: The folder whose checkpoint or result to go on from.
        overwrite: Whether another run's files in `folder` may be replaced.
        climb: What a checkpoint must also hold, on a rung of a climb.
    """

    folder: Path | None = None
    resume: Path | None = None
    overwrite: bool = False
    climb: Record | None = None


NOWHERE = Storage()


@dataclass(frozen=True)
class Request:
    """`feuot.solve` describes the parts.

    With `trace` the path is traced at once, so that its error is among the numbers, and the caller
    will write its ParaView series. `outputs` are the files that it will add to the folder.
    """

    mesh: MeshSpec
    densities: tuple[DensitySpec, ...]
    settings: Settings
    h: float | None = None
    comm: Comm | None = None
    goal: Goal | None = None
    initial: DiscreteSolution | None = None
    estimate_error: bool = False
    trace: bool = False
    map: bool = False
    watch: Watch = field(default_factory=Watch)
    storage: Storage = NOWHERE
    outputs: tuple[str, ...] = ()

    def input_files(self) -> tuple[Path, ...]:
        """The files that the mesh and the densities are read from; none except on rank 0."""
        return input_files(comm_of(self.mesh, self.comm), self.mesh, *self.densities)
