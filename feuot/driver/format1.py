"""Runs and results of format version 1, whose release meshed and integrated in other ways.

The readers in `io/` fill in the attributes that such files lack. This module does the rest: a
resumed run keeps the mesh and the loads that it began with, and an opened result gets its
`cost_error`.
"""

from dataclasses import replace

import numpy as np
from dolfinx.mesh import Mesh

from feuot.adapt.cost_error import estimate_error
from feuot.data.densities import DensityReader
from feuot.data.sharp_data import PixelData
from feuot.driver.discretization import Discretization
from feuot.driver.level_solve import LevelSolve
from feuot.driver.request import Request
from feuot.fem.discrete_problem import GivenDensity
from feuot.fem.discrete_solution import DiscreteSolution
from feuot.fem.loads import Integrals, Integrand, integrate
from feuot.fem.patches import build_patches
from feuot.io import archive, folders
from feuot.mesh import meshes, reference
from feuot.mesh.distribution import from_local_ranges, local_arrays
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.mesh.shape_meshing import refinement_of
from feuot.mesh.shapes import is_shape, parse_shape
from feuot.runtime.notes import warn
from feuot.runtime.ranks import bounds, total

_KINDS = {folders.CHECKPOINT: archive.CHECKPOINT, folders.RESULT: archive.RESULT}


class _FirstReader(DensityReader):
    """Integrates as that release did: on two levels in every cell, and pixels never exactly."""

    def _integrals(self, density: Integrand, name: str) -> Integrals:
        if isinstance(density.sharp, PixelData):
            return integrate(self.space, self._averaged(density.sharp, name), name, True, True)
        return integrate(self.space, density, name, bool(self.clip), thorough=True)


def _stored_mesh(file: archive.Reader, new: Mesh, degree: int) -> Mesh | None:
    """The stored nodes as a mesh, if they are those of the large shape that `new` was made for."""
    comm, facts, cells = new.comm, meshes.facts_of(new), local_arrays(new)
    if facts.shape is None or facts.h is None or refinement_of(facts.shape, facts.h, degree) == 1:
        return None
    points, nodes = file.local_range("nodes/points"), file.local_range("nodes/cells")
    stored = MeshArrays(points, nodes, cells.cell, degree, reference.GLL)
    count = comm.allreduce(len(nodes)) / comm.allreduce(len(cells.cells))
    fits = (points.shape[1], nodes.shape[1]) == (cells.dimension, stored.element.dim)
    if not fits or abs(np.log(count)) > 0.1 * cells.dimension:
        return None
    if np.abs(bounds(comm, points) - bounds(comm, cells.points)).max() > 0.1 * facts.h:
        return None
    mesh = from_local_ranges(comm, stored)
    meshes.declare(mesh, facts.convex, facts.shape, facts.h)
    volumes = total(comm, np.array([local_arrays(mesh).volumes.sum(), cells.volumes.sum()]))
    return mesh if abs(volumes[0] / volumes[1] - 1) <= 2e-3 else None


def resumed_solve(spaces: Discretization, request: Request) -> LevelSolve | None:
    """The solve as it was set up, if the run to resume has the loads of version 1. Collective."""
    folder, settings = request.storage.resume, request.settings
    held = [name for name in _KINDS if folder and folders.holds(folder, name, request.comm)]
    if folder is None or not held:
        return None
    with archive.read(folder / held[0], request.comm, _KINDS[held[0]]) as file:
        if int(file.attribute("loads_version", 1)) > 1:
            return None
        if mesh := _stored_mesh(file, spaces.domain.given, settings.degree):
            warn(f"{folder} was begun by an earlier feuot, and keeps the mesh that it had")
            spaces = Discretization(mesh, settings, spaces.clock)
    spaces.reader = _FirstReader(**vars(spaces.reader))
    solve = LevelSolve(spaces, request)
    solve.problem = replace(solve.problem, loads_version=1)
    return solve


def complete(solution: DiscreteSolution) -> DiscreteSolution:
    """An opened result with a `cost_error`, from its loads alone if it has none. Collective."""
    if solution.outcome.cost_error is not None:
        return solution
    given = [GivenDensity.from_loads(solution.problem, which) for which in (0, 1)]
    name = str(solution.inputs.get("mesh"))
    shape = parse_shape(name) if is_shape(name) else None
    error = estimate_error(solution, build_patches(solution.space), given, shape).total
    return solution.with_outcome(cost_error=error)
