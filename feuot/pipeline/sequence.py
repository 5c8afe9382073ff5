"""The one sequence of a solve: mesh, densities, iterations or a climb, errors, map, result file."""

from dataclasses import dataclass, replace

from feuot.discretization.discrete_solution import DiscreteSolution
from feuot.errors import ConvergenceWarning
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
from feuot.runtime import job
from feuot.runtime.notes import recording, warn


@dataclass(frozen=True)
class Answer:
    """The solution with its path, or a barycenter's density; any map; and the numbers of those."""

    solution: DiscreteSolution
    found: MassPath | Centre
    monge: equations.MongeFields | None
    traced: dict[str, object]


def _refuse_early(request: Request) -> None:
    storage = request.storage
    if request.map:
        equations.require_map(request.settings.model, flat=True, convex=True)
    if storage.folder is not None:
        comm, overwrite = meshes.comm_of(request.mesh, request.comm), storage.overwrite
        folders.claim(storage.folder, comm, overwrite=overwrite or storage.resume == storage.folder)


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


def run(given: Request) -> Answer:
    """Collective."""
    folder, goal = given.storage.folder, given.goal
    with recording([]) as notes, job.single_threaded():
        _refuse_early(given)
        request = prepared(given)
        spaces, solution = _at_one_resolution(request) if goal is None else climb(request, goal)
        for note in solution.notes:  # those of a finished result that was reused
            if note not in notes:
                warn(note)
        inputs = describe_inputs(spaces, given.mesh, given.h, *given.densities)
        inputs |= {"map": request.map, "estimate_error": request.estimate_error}
        if goal is not None:
            inputs |= {"accuracy": goal.accuracy, "fingerprint": solution.inputs["fingerprint"]}
        solution = replace(solution, inputs=inputs, notes=notes)
        if not solution.outcome.is_final:
            warn(solution.failure(), ConvergenceWarning)
        if request.estimate_error and solution.outcome.discretization_error is None:
            if folder is not None:  # the finer solve takes longer, and a kill must not cost both
                folders.store(folder, solution, keep_estimate=request.storage.resume == folder)
            solution = estimation.with_estimate(solution, spaces, request)
        found, traced, monge = trace(solution), dict[str, object](), None
        if isinstance(found, Centre):
            traced["density_error"] = found.error
        elif request.trace or request.map:
            found.check()
            traced["path_error"] = found.error
            monge = equations.analyse(found) if request.map else None
    if monge is not None:
        traced["map"] = monge.summary()
    if folder is not None:
        folders.store(folder, solution, traced)
    return Answer(solution, found, monge, traced)
