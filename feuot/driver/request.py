"""What a caller can ask of a solve, as one checked value for the API, commands and losses."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from feuot.data.densities import DensitySpec
from feuot.data.input_files import input_files
from feuot.data.mesh_transfer import transfer_if_foreign
from feuot.data.metric_entries import is_one_matrix
from feuot.data.rasters.grid_mesh import GRID, box_of
from feuot.data.readings import Reading, reading_line
from feuot.data.sources import is_data
from feuot.driver.discretization import Discretization, discretize
from feuot.driver.watching import CHECKPOINT_INTERVAL, Monitor
from feuot.errors import InputError
from feuot.fem.discrete_problem import GivenDensity
from feuot.fem.discrete_solution import DiscreteSolution
from feuot.io.level_record import LevelRecord
from feuot.mesh import meshes
from feuot.mesh.meshes import MeshSpec
from feuot.runtime import checks, job
from feuot.runtime.ranks import Comm
from feuot.settings import Goal, Settings, from_options


@dataclass(frozen=True)
class Storage:
    """Where a solve keeps its checkpoints, and at its end its result.

    Attributes:
        folder: The folder for both, if any.
        resume: The folder whose checkpoint or result to go on from.
        overwrite: Whether another run's files in `folder` may be replaced.
        level: What a checkpoint must also hold during adaptive refinement.
    """

    folder: Path | None = None
    resume: Path | None = None
    overwrite: bool = False
    level: LevelRecord | None = None

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> Self:
        """The storage that the options `checkpoint`, `resume` and `overwrite` ask for, checked."""
        checkpoint, resume, overwrite = map(options.get, ("checkpoint", "resume", "overwrite"))
        if not isinstance(checkpoint, str | os.PathLike | None):
            raise InputError(f"checkpoint must be a folder, not {checkpoint!r}")
        folder = None if checkpoint is None else Path(checkpoint)
        if isinstance(resume, str | os.PathLike):
            same = folder is None or folder.resolve() == Path(resume).resolve()
            return cls(Path(resume) if same else folder, Path(resume), bool(overwrite))
        if resume and folder is None:
            raise InputError("resume=True needs a folder: add checkpoint=FOLDER")
        if resume and overwrite:
            raise InputError("resume continues a run and overwrite discards it; choose one")
        return cls(folder, folder if resume else None, bool(overwrite))


@dataclass(frozen=True)
class Request:
    """Everything that a caller asks of one solve; `feuot.solve` describes most of it.

    Attributes:
        goal: The accuracy to refine to, if any.
        trace: Whether the path is traced at once, because the caller will write its ParaView
            series.
        map: Whether the Monge map is wanted.
        bounds: Whether proved bounds on the cost are wanted.
        outputs: The files that the caller will add to the folder, which must be free.
        names: What messages call the densities, if they are not those of one problem.
    """

    mesh: MeshSpec
    densities: tuple[DensitySpec, ...]
    settings: Settings
    h: float | None
    comm: Comm
    goal: Goal | None = None
    monitor: Monitor = field(default_factory=Monitor)
    storage: Storage = field(default_factory=Storage)
    estimate_error: bool = False
    map: bool = False
    bounds: bool = False
    initial: DiscreteSolution | None = None
    trace: bool = False
    outputs: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    metric: Any = None

    @classmethod
    def from_options(
        cls, mesh: MeshSpec, densities: Iterable[DensitySpec], options: Mapping[str, Any]
    ) -> Self:
        """Check the options of a public function or a command. None stands for one not given."""
        given = {name: value for name, value in options.items() if value is not None}
        comm = meshes.comm_of(mesh, given.get("comm"))
        job.check_launcher(given.get("comm", comm))
        (settings, goal), storage = from_options(given), Storage.from_options(given)
        interval = given.get("checkpoint_every", CHECKPOINT_INTERVAL)
        interval = checks.number("checkpoint_every", interval, least=0)
        progress = bool(given.get("progress"))
        monitor = Monitor(progress, given.get("callback"), storage.folder is not None, interval)
        wanted: Any = {name: bool(given.get(name)) for name in ("estimate_error", "map", "bounds")}
        request = cls(mesh, tuple(densities), settings, given.get("h"), comm, goal, monitor)
        return replace(request, storage=storage, metric=given.get("metric"), **wanted)

    @property
    def density_names(self) -> list[str]:
        """What messages call the densities."""
        return list(self.names or self.settings.model.ends.density_names)

    def report(self, spaces: Discretization, given: Iterable[GivenDensity]) -> dict[str, Reading]:
        """How each input was read, by its name. With progress, each that is data gets a line."""
        pairs = zip(self.density_names, given, strict=True)
        readings = {name: each.reading for name, each in pairs if each.reading}
        readings |= {"metric": spaces.given_metric.reading} if spaces.given_metric else {}
        for name, reading in readings.items():
            if reading["shape"] is not None:
                self.monitor.say(self.comm, reading_line(name, reading))
        return readings

    def input_files(self) -> tuple[Path, ...]:
        """The files that the mesh and the densities are read from; none except on rank 0."""
        return input_files(self.comm, self.mesh, *self.densities, self.metric)

    def resolve(self) -> Self:
        """The same request with a mesh and densities that do not depend on each other. Collective.

        The mesh "grid" becomes the box of the arrays, and Functions on the mesh of an earlier
        result become functions of points.
        """
        mesh, invert, clip = self.mesh, self.settings.invert, self.settings.clip_negative
        densities = tuple(transfer_if_foreign(each, mesh, clip) for each in self.densities)
        metric = transfer_if_foreign(self.metric, mesh, clip)
        if isinstance(mesh, str) and mesh == GRID:
            if any(map(is_data, densities)) or not is_data(metric) or is_one_matrix(metric):
                mesh, densities = box_of(densities, self.density_names, invert, clip, self.comm)
            else:
                mesh, (metric,) = box_of([metric], ["metric"], False, None, self.comm)
        return replace(self, mesh=mesh, densities=densities, metric=metric)

    def discretize(self) -> Discretization:
        """Open the mesh of a resolved request, and build the spaces on it. Collective."""
        spaces = discretize(self.mesh, self.h, self.settings, self.comm)
        spaces.read_metric(self.metric)
        return spaces

    def for_cost_only(self) -> Self:
        """The request of a caller who wants no field, so that bounds may give the cost."""
        return replace(self, goal=replace(self.goal, cost_only=True) if self.goal else None)

    def quiet(self, **changes: Any) -> Self:
        """The request with these changes, for one of many solves; a log omits its iterations."""
        return replace(self, monitor=replace(self.monitor, iterations=False), **changes)
