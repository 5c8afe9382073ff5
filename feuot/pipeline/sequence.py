"""The one sequence of a solve: mesh, densities, start, iterations, estimate, map, result file."""

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from feuot.discretization.discrete_problem import DiscreteProblem
from feuot.discretization.discrete_solution import DiscreteSolution
from feuot.errors import ConvergenceWarning
from feuot.inputs import meshes
from feuot.inputs.densities import DensitySpec
from feuot.monge import equations
from feuot.monge.path import MassPath
from feuot.outputs import checkpoint, folders
from feuot.pipeline import estimation
from feuot.pipeline.resuming import resume_from
from feuot.pipeline.spaces import Spaces, describe_inputs, discretize
from feuot.pipeline.watching import Watch, Watcher
from feuot.runtime.notes import recording, warn
from feuot.runtime.ranks import Comm
from feuot.settings import Settings
from feuot.solvers.driver import Driver


@dataclass(frozen=True)
class Storage:
    """Where a solve keeps its checkpoints, and at its end its result.

    Attributes:
        folder: That folder.
        resume: The folder whose checkpoint or result to go on from.
        overwrite: Whether another run's files in `folder` may be replaced.
    """

    folder: Path | None = None
    resume: Path | None = None
    overwrite: bool = False


@dataclass(frozen=True)
class Request:
    """All that a caller can ask of one solve; `feuot.solve` describes the parts.

    With `trace` the path is traced at once, so that its error is among the numbers.
    """

    mesh: meshes.MeshSpec
    densities: tuple[DensitySpec, DensitySpec]
    settings: Settings
    h: float | None = None
    comm: Comm | None = None
    initial: DiscreteSolution | None = None
    estimate_error: bool = False
    trace: bool = False
    map: bool = False
    watch: Watch = field(default_factory=Watch)
    storage: Storage = field(default_factory=Storage)


@dataclass(frozen=True)
class Answer:
    """The solution with its path; its map, if that was asked for; and the numbers of both."""

    path: MassPath
    monge: equations.MongeFields | None
    traced: dict[str, object]


def iterate(
    driver: Driver,
    problem: DiscreteProblem,
    settings: Settings,
    watch: Watch,
    initial: DiscreteSolution | None = None,
    storage: Storage = Storage(),
) -> DiscreteSolution:
    """One problem, from wherever it can start to its solution. Collective."""
    comm, save = problem.space.comm, None
    start = None
    if storage.resume is not None:
        problem, start = resume_from(storage.resume, driver, problem, settings, watch)
    if isinstance(start, DiscreteSolution):
        return start
    if not problem.model.is_steady:
        settings = replace(settings, steps=problem.time.steps)
    if storage.folder is not None:
        if storage.overwrite and storage.resume != storage.folder:
            folders.remove(storage.folder, comm, folders.CHECKPOINT)
        path = storage.folder / folders.CHECKPOINT
        save = partial(checkpoint.write, path, problem, settings, driver.patches)
    watcher = Watcher(watch, comm, settings.tol, save)
    with watcher.watching():
        return driver.solve(problem, settings, start or driver.start(problem, initial), watcher)


def _prepare(request: Request) -> Spaces:
    """Refuse what can be refused before the work."""
    storage, model = request.storage, request.settings.model
    if request.map:
        equations.require_map(model, flat=True, convex=True)
    if storage.folder is not None:
        comm, overwrite = meshes.comm_of(request.mesh, request.comm), storage.overwrite
        folders.claim(storage.folder, comm, overwrite=overwrite or storage.resume == storage.folder)
    spaces = discretize(request.mesh, request.h, request.settings, request.comm)
    if request.map:
        equations.require_map(model, spaces.space.cells.is_flat, spaces.convex)
    return spaces


def run(request: Request) -> Answer:
    """Collective."""
    settings, folder = request.settings, request.storage.folder
    with recording([]) as notes:
        spaces = _prepare(request)
        problem = spaces.problem(spaces.read(*request.densities), settings)
        with spaces.driver() as driver:
            solution = iterate(
                driver, problem, settings, request.watch, request.initial, request.storage
            )
        for note in solution.notes:  # those of a finished result that was reused
            if note not in notes:
                warn(note)
        inputs = describe_inputs(spaces, request.mesh, request.h, *request.densities)
        inputs |= {"map": request.map, "estimate_error": request.estimate_error}
        solution = replace(solution, inputs=inputs, notes=notes)
        if not solution.outcome.converged:
            warn(solution.failure(), ConvergenceWarning)
        if request.estimate_error and solution.outcome.discretization_error is None:
            if folder is not None:  # the finer solve takes longer, and a kill must not cost both
                folders.store(folder, solution)
            solution = estimation.with_estimate(solution, spaces, request.densities)
        path, traced = MassPath(solution), dict[str, object]()
        if request.trace or request.map:
            path.check()
            traced["path_error"] = path.error
        monge = equations.analyse(path) if request.map else None
    if monge is not None:
        traced["map"] = monge.summary()
    if folder is not None:
        folders.store(folder, solution, traced)
    return Answer(path, monge, traced)
