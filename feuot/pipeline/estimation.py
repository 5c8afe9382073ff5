"""Estimating the discretization error from a second, finer solve.

If the finer solve has 1/r of the error, the error is r/(r − 1) times the difference of the costs.
For any order of convergence from 1 upwards that factor lies between 1 and 3; a coarser second
solve would need the order to be known.
"""

import math
from dataclasses import replace

from feuot.discretization.discrete_solution import DiscreteSolution
from feuot.errors import ConvergenceWarning
from feuot.geometry import reference
from feuot.geometry.subdivision import into_parts
from feuot.inputs import meshes
from feuot.inputs.densities import DensitySpec
from feuot.outputs import folders
from feuot.pipeline.request import Request, Storage
from feuot.pipeline.solving import solve_on
from feuot.pipeline.spaces import Spaces, discretize, require_room
from feuot.runtime.checks import HIGHEST_DEGREE
from feuot.runtime.notes import warn
from feuot.settings import Settings

FACTOR = 1.5


def finer(
    coarse: Spaces, densities: tuple[DensitySpec, ...], settings: Settings
) -> tuple[Spaces, Settings]:
    """A second resolution in space and time. Collective."""
    mesh, degree, steps = coarse.domain.given, settings.degree, settings.steps or 1
    if (shape := coarse.true_shape(densities)) and (h := coarse.facts.h):
        # Meshing anew also measures how well the cells follow a curved boundary.
        h = min(
            h, 1.5 * (shape.volume / coarse.space.global_size) ** (1 / shape.dimension) * degree
        )
        settings = replace(settings, steps=degree * math.ceil(1.5 * steps / degree))
        require_room(mesh.comm, shape, h / 1.5, settings)
        return Spaces(meshes.mesh_of_shape(shape, h / 1.5, degree, mesh.comm), settings), settings
    cell = mesh.topology.cell_name()
    if degree == 1 or (reference.is_tensor(cell) and degree == HIGHEST_DEGREE):
        settings = replace(settings, steps=2 * steps)
        return Spaces(mesh, settings, cut=into_parts(cell)), settings
    raised = min(math.ceil(1.5 * degree), HIGHEST_DEGREE)
    settings = replace(settings, degree=raised, steps=math.ceil(steps * raised / degree))
    return Spaces(mesh, settings), settings


def with_estimate(solution: DiscreteSolution, coarse: Spaces, request: Request) -> DiscreteSolution:
    """The solution with its `discretization_error`. Collective."""
    densities, storage = request.densities, Storage()
    if request.goal is not None:  # the climb may have left the mesh that the data is tied to
        first = discretize(request.mesh, request.h, request.settings, request.comm)
        if first.true_shape(densities) is None:
            densities = tuple(first.portable(densities, first.read(*densities)))
    fine, settings = finer(coarse, densities, replace(solution.settings, step_sizes=None))
    problem = fine.problem(fine.read(*densities), settings)
    if request.storage.folder is not None:
        folder = request.storage.folder / folders.ESTIMATE
        storage = Storage(
            folder,
            folder if folders.holds(folder, folders.CHECKPOINT, problem.space.comm) else None,
        )
    cost, second = solution.outcome.cost, solution
    watch = replace(request.watch, callback=None, iterations=False)
    watch.say(problem.space.comm, f"estimating the error with {problem.unknowns:,} unknowns")
    with fine.driver() as driver:
        while True:
            second = solve_on(driver, problem, settings, watch, second, storage)
            storage = replace(storage, resume=None)
            difference = abs(cost - second.outcome.cost) / (max(cost, second.outcome.cost) or 1.0)
            # The second solve's own error must not be what is measured.
            resolved = settings.tol <= max(difference / 3, 1e-12) or problem.is_trivial
            if resolved or not second.outcome.converged:
                break
            settings = replace(settings, tol=max(difference / 10, settings.tol / 1000, 1e-12))
    if not second.outcome.converged:
        difference = max(difference, float(second.history["gap"][-1]))
        message = "the finer solve of the error estimate did not converge; the estimate is rough"
        warn(message, ConvergenceWarning)
    outcome = replace(solution.outcome, discretization_error=FACTOR * difference)
    return replace(solution, outcome=outcome)
