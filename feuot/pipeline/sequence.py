"""The one sequence of a solve: mesh, densities, iterations or a climb, errors, path and map."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from feuot.discretization.discrete_solution import DiscreteSolution
from feuot.errors import ConvergenceWarning, InputError
from feuot.estimates.budget import NOTABLE
from feuot.inputs import meshes
from feuot.monge import equations
from feuot.monge.centre import Centre
from feuot.monge.path import MassPath
from feuot.outputs import folders
from feuot.pipeline import estimation
from feuot.pipeline.climbing import climb
from feuot.pipeline.preparation import prepared
from feuot.pipeline.request import Request
from feuot.pipeline.resuming import began_in_version_1, mesh_of_version_1
from feuot.pipeline.solving import judged, solve_on
from feuot.pipeline.spaces import Spaces, describe_inputs, discretize
from feuot.runtime import job, signals
from feuot.runtime.notes import recording, warn, warn_at_once


@dataclass(frozen=True)
class Answer:
    """The solution with its path, or a barycenter's density; any map; and the numbers of those."""

    solution: DiscreteSolution
    found: MassPath | Centre
    monge: equations.MongeFields | None
    traced: dict[str, object]


def _refuse_early(request: Request, inputs: tuple[Path, ...]) -> None:
    storage, names = request.storage, [folders.CHECKPOINT, *request.outputs]
    if request.map:
        equations.require_map(request.settings.model, flat=True, convex=True)
    if request.estimate_error:
        names.append(f"{folders.ESTIMATE}/{folders.CHECKPOINT}")
    if storage.folder is not None:
        comm = meshes.comm_of(request.mesh, request.comm)
        overwrite = storage.overwrite or storage.resume == storage.folder
        folders.claim_result(storage.folder, comm, names, inputs, overwrite=overwrite)


def _at_one_resolution(request: Request) -> tuple[Spaces, DiscreteSolution]:
    settings = request.settings
    spaces = discretize(request.mesh, request.h, settings, request.comm)
    if request.map:
        equations.require_map(settings.model, spaces.space.cells.is_flat, spaces.convex)
    old = request.storage.resume
    if (version_1 := began_in_version_1(old, spaces.space.comm)) and old is not None:
        mesh = mesh_of_version_1(old, spaces.domain.given, settings.degree)
        spaces = spaces if mesh is spaces.domain.given else Spaces(mesh, settings, spaces.clock)
    given = spaces.read(*request.densities, version_1=version_1)
    problem = spaces.problem(given, settings)
    if request.storage.folder is not None:
        folders.require_room(request.storage.folder, problem, frames=request.trace)
    with spaces.driver() as driver:
        solution = solve_on(
            driver, problem, settings, request.watch, request.initial, request.storage
        )
    solution, budget = judged(
        solution, spaces, given, request.densities, request.initial is not None
    )
    if solution.outcome.converged and budget.total > NOTABLE:
        warn(budget.warning(budget.total))
    return spaces, solution


def trace(solution: DiscreteSolution) -> MassPath | Centre:
    """A barycenter is traced at once, and a path when it is first needed. Collective."""
    if solution.centre is None:
        return MassPath(solution)
    centre = Centre(solution)
    centre.check()
    return centre


def store_if_possible(
    folder: Path | None,
    solution: DiscreteSolution,
    traced: dict[str, object] | None = None,
    keep_estimate: bool = False,
) -> str | None:
    """`folders.store`, if there is a folder; a failure only warns. Collective.

    Returns:
        "result" if it was stored, as `Stopped.kept` has it.
    """
    if folder is None:
        return None
    try:
        folders.store(folder, solution, traced, keep_estimate=keep_estimate)
    except InputError as error:
        warn_at_once(f"the result was not saved ({error})")
        return None
    return "result"


def _answer(solution: DiscreteSolution, request: Request) -> Answer:
    """The solution with what was asked of its path. Collective."""
    signals.safe_point(solution.space.comm)
    found, traced, monge = trace(solution), dict[str, object](), None
    if isinstance(found, Centre):
        traced["density_error"] = found.error
    elif request.trace or request.map:
        found.check()
        traced["path_error"] = found.error
        if request.map:
            traced["map"] = (monge := equations.analyse(found)).summary()
    return Answer(solution, found, monge, traced)


def run(given: Request) -> Answer:
    """The answer, which the caller then stores in the request's folder. Collective."""
    folder, goal, files = given.storage.folder, given.goal, given.input_files()
    with recording([]) as notes, job.single_threaded():
        _refuse_early(given, files)
        request = prepared(given)
        spaces, solution = _at_one_resolution(request) if goal is None else climb(request, goal)
        for note in solution.notes:  # those of a finished result that was reused
            if note not in notes:
                warn(note)
        inputs = describe_inputs(spaces, given.mesh, given.h, *given.densities)
        inputs |= {"map": request.map, "estimate_error": request.estimate_error}
        if goal is not None:
            inputs |= {"accuracy": goal.accuracy, "fingerprint": solution.inputs["fingerprint"]}
        solution = replace(solution, inputs=inputs, notes=notes, input_files=files)
        if not solution.outcome.is_final:
            warn(solution.failure(), ConvergenceWarning)
        if request.estimate_error and solution.outcome.discretization_error is None:
            # The finer solve takes longer, and a kill must not cost both.
            kept = store_if_possible(folder, solution, None, request.storage.resume == folder)
            with signals.stoppable(lambda: kept):
                signals.safe_point(solution.space.comm)
            solution = estimation.with_estimate(solution, spaces, request)
        with signals.stoppable(partial(store_if_possible, folder, solution)):
            return _answer(solution, request)
