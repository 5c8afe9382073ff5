"""Estimating the discretization error from a second, finer solve.

If the finer solve has 1/r of the error, the error is r/(r − 1) times the difference of the costs.
For any order of convergence from 1 upwards that factor lies between 1 and 3; a coarser second
solve would need the order to be known.
"""

import math
from dataclasses import replace

from feuot.data.densities import DensitySpec
from feuot.driver.discretization import Discretization, require_memory_for_shape
from feuot.driver.level_solve import LevelSolve
from feuot.driver.request import Request, Storage
from feuot.errors import ConvergenceWarning
from feuot.fem.discrete_solution import DiscreteSolution
from feuot.io import folders
from feuot.mesh import meshes, reference
from feuot.mesh.subdivision import into_parts
from feuot.runtime.checks import HIGHEST_DEGREE
from feuot.runtime.notes import warn
from feuot.settings import Settings

FACTOR = 1.5
"""r/(r − 1) for r = 3. `python -m benchmarks estimate` compares the result with known errors."""

REFINEMENT = 1.5
"""The finer solve has this many times the resolution, unless its cells are halved."""


def finer(
    coarse: Discretization, densities: tuple[DensitySpec, ...], settings: Settings
) -> tuple[Discretization, Settings]:
    """A second resolution in space and time. Collective."""
    mesh, degree, steps = coarse.domain.given, settings.degree, settings.steps or 1
    if (shape := coarse.true_shape(densities)) and (h := coarse.facts.h):
        # Meshing anew also measures how well the cells follow a curved boundary.
        spacing = (shape.volume / coarse.space.global_size) ** (1 / shape.dimension)
        h = min(h, REFINEMENT * spacing * degree)
        settings = replace(settings, steps=degree * math.ceil(REFINEMENT * steps / degree))
        require_memory_for_shape(mesh.comm, shape, h / REFINEMENT, settings)
        mesh = meshes.mesh_of_shape(shape, h / REFINEMENT, degree, mesh.comm)
        return coarse.refined(mesh, settings), settings
    cell = mesh.topology.cell_name()
    if degree == 1 or (reference.is_tensor(cell) and degree == HIGHEST_DEGREE):
        settings = replace(settings, steps=2 * steps)
        return coarse.refined(mesh, settings, cut=into_parts(cell)), settings
    raised = min(math.ceil(REFINEMENT * degree), HIGHEST_DEGREE)
    settings = replace(settings, degree=raised, steps=math.ceil(steps * raised / degree))
    return coarse.refined(mesh, settings), settings


def with_discretization_error(
    solution: DiscreteSolution, coarse: Discretization, request: Request
) -> DiscreteSolution:
    """The solution with its `discretization_error`. Collective."""
    densities, storage, comm = request.densities, Storage(), request.comm
    if request.goal is not None:  # refinement may have left the mesh that the data is tied to
        first = request.discretize()
        given = first.read(*densities)
        if first.true_shape(densities) is None:
            densities = tuple(first.portable(densities, given))
    fine, settings = finer(coarse, densities, replace(solution.settings, step_sizes=None))
    if request.storage.folder is not None:
        folder = request.storage.folder / folders.ESTIMATE
        resumes = folders.holds(folder, folders.CHECKPOINT, comm)
        storage = Storage(folder, folder if resumes else None)
    request = replace(request, densities=densities, monitor=replace(request.monitor, callback=None))
    solve = LevelSolve(fine, replace(request, settings=settings))
    cost, second = solution.outcome.cost, solution
    request.monitor.say(comm, f"estimating the error with {solve.problem.unknowns:,} unknowns")
    while True:
        solve.request = request.quiet(settings=settings, initial=second, storage=storage)
        second, storage = solve.iterate(), replace(storage, resume=None)
        difference = abs(cost - second.outcome.cost) / (max(cost, second.outcome.cost) or 1.0)
        # The second solve's own error must not be what is measured.
        resolved = settings.tol <= max(difference / 3, 1e-12) or solve.problem.is_trivial
        if resolved or not second.outcome.converged:
            break
        settings = replace(settings, tol=max(difference / 10, settings.tol / 1000, 1e-12))
    if not second.outcome.converged:
        difference = max(difference, float(second.history["gap"][-1]))
        message = "the finer solve of the error estimate did not converge; the estimate is rough"
        warn(message, ConvergenceWarning)
    return solution.with_outcome(discretization_error=FACTOR * difference)
