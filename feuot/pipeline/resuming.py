"""Going on from what an earlier run left in a folder."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from dolfinx.mesh import Mesh

from feuot.discretization.discrete_problem import DiscreteProblem
from feuot.discretization.discrete_solution import DiscreteSolution
from feuot.geometry import reference
from feuot.geometry.distribution import from_slabs, local_arrays
from feuot.geometry.mesh_arrays import MeshArrays
from feuot.inputs import meshes
from feuot.inputs.shape_meshing import refinement_of
from feuot.outputs import archive, checkpoint, folders, result_file
from feuot.pipeline.watching import Watch
from feuot.runtime.notes import warn
from feuot.runtime.ranks import Comm, bounds, total
from feuot.settings import Settings
from feuot.solvers.driver import Driver
from feuot.solvers.state import State

_KINDS = {folders.CHECKPOINT: archive.CHECKPOINT, folders.RESULT: archive.RESULT}


def began_in_version_1(folder: Path | None, comm: Comm) -> bool:
    """Whether the run to resume has the loads of that format, which it then keeps. Collective."""
    for name, kind in _KINDS.items():
        if folder is not None and folders.holds(folder, name, comm):
            with archive.read(folder / name, comm, kind) as file:
                return file.loads_version() == 1
    return False


def mesh_of_version_1(folder: Path, new: Mesh, degree: int) -> Mesh:
    """That release meshed large shapes otherwise, so its run goes on with the stored nodes.

    They must be of the same shape, and about as many as in the `new` mesh. Collective.
    """
    comm, facts, cells = new.comm, meshes.facts_of(new), local_arrays(new)
    if facts.shape is None or facts.h is None or refinement_of(facts.shape, facts.h, degree) == 1:
        return new
    name = folders.CHECKPOINT if folders.holds(folder, folders.CHECKPOINT, comm) else folders.RESULT
    with archive.read(folder / name, comm, _KINDS[name]) as file:
        points, nodes = file.slab("nodes/points"), file.slab("nodes/cells")
    stored = MeshArrays(points, nodes, cells.cell, degree, reference.GLL)
    count = comm.allreduce(len(nodes)) / comm.allreduce(len(cells.cells))
    fits = (points.shape[1], nodes.shape[1]) == (cells.dimension, stored.element.dim)
    if not fits or abs(np.log(count)) > 0.1 * cells.dimension:
        return new
    if np.abs(bounds(comm, points) - bounds(comm, cells.points)).max() > 0.1 * facts.h:
        return new
    mesh = from_slabs(comm, stored)
    if (
        abs(total(comm, local_arrays(mesh).volumes.sum()) / total(comm, cells.volumes.sum()) - 1)
        > 2e-3
    ):
        return new
    warn(f"{folder} was begun by an earlier feuot, and keeps the mesh that it had")
    meshes.declare(mesh, facts.convex, facts.shape, facts.h)
    return mesh


def resume_from(
    folder: Path, driver: Driver, problem: DiscreteProblem, settings: Settings, watch: Watch
) -> tuple[DiscreteProblem, State | DiscreteSolution | None]:
    """The state to go on from, or the solution if the run had finished. Collective.

    The problem comes back on the time axis of that state.
    """
    comm = problem.space.comm
    if folders.holds(folder, folders.CHECKPOINT, comm):
        problem, state = checkpoint.read(folder / folders.CHECKPOINT, problem, settings, driver)
        watch.say(comm, f"resuming after iteration {len(state.history)}")
        return problem, state
    if not folders.holds(folder, folders.RESULT, comm):
        watch.say(comm, f"{folder} holds no checkpoint; starting from the beginning")
        return problem, None
    path = folder / folders.RESULT
    with archive.read(path, comm, archive.RESULT) as file:
        checkpoint.require_same_problem(path, file, problem, settings)
    finished = result_file.read(path, comm, problem.space)
    if finished.outcome.converged and finished.settings.tol <= settings.tol:
        watch.say(comm, f"{folder} holds the finished result")
        return problem, replace(finished, problem=replace(finished.problem, sharp=problem.sharp))
    return problem, driver.start(problem, finished)
