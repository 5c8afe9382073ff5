"""Taking DOLFINx's objects out of a solution, and making them anew.

Every mesh and function space holds communicators, of which MPI has only a few thousand. A detached
solution holds arrays alone. Detaching does not communicate, because some ranks may have dropped a
result that others keep.
"""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any
from weakref import ref

import numpy as np
from dolfinx.mesh import Mesh

from feuot.data.sharp_data import SampledData
from feuot.fem.discrete_solution import DiscreteSolution
from feuot.fem.metric_values import MetricValues
from feuot.fem.space import NodalSpace
from feuot.mesh import meshes
from feuot.mesh.distribution import cell_keys, from_parts, node_keys
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.models.model import Model
from feuot.runtime.arrays import Floats, Integers
from feuot.runtime.ranks import Comm, fetch


def has_moved(mesh: Mesh, cells: MeshArrays) -> bool:
    """Whether this rank's coordinates differ from those that `cells` copied from it."""
    return not np.array_equal(mesh.geometry.x[:, : mesh.geometry.dim], cells.points)


@dataclass(frozen=True)
class DetachedSpace:
    """This rank's part of a space, as arrays. It serves a solution's numbers, but not its fields.

    Attributes:
        cells: The owned cells.
        cell_keys: Their numbers in the whole mesh.
        point_keys: Those of their points.
        cell_nodes: The global numbers of each cell's nodes.
        mesh: The DOLFINx mesh, for as long as something else keeps it.
        facts: What was known of it.
    """

    comm: Comm
    cells: MeshArrays
    cell_keys: Integers
    point_keys: Integers
    cell_nodes: Integers
    mesh: ref[Mesh]
    facts: meshes.MeshFacts | None
    volume: float
    global_size: int

    def dolfinx_mesh(self) -> Mesh:
        """The DOLFINx mesh if it still exists and has not moved, or else a new one. Collective."""
        mesh = self.mesh()
        if not self.comm.allreduce(mesh is None or has_moved(mesh, self.cells)):
            return mesh
        mesh = from_parts(self.comm, self.cells, self.point_keys, self.cell_keys, stay=True)
        if self.facts is not None:
            meshes.declare(mesh, self.facts.convex, self.facts.shape, self.facts.h)
        return mesh


def _on(space: object, data: Any) -> Any:
    """One of `DiscreteProblem.sharp`, on another space."""
    if isinstance(data, SampledData):  # the caller's function may hold a mesh of its own
        data = replace(data, original=None)
    return None if data is None else replace(data, space=space)


def _model_on(space: object, model: Model, cells: Integers | slice) -> Model:
    """A model whose metric is on another space, which has these of the former's cells."""

    def moved(values: MetricValues) -> MetricValues:
        return values.in_cells(cells)._replace(pixels=_on(space, values.pixels))

    return replace(model, metric=model.metric.with_values(moved))


def detach(solution: DiscreteSolution, keys: Integers) -> DiscreteSolution:
    """The solution on a `DetachedSpace`; `keys` are the `cell_keys` of its mesh."""
    space, problem = solution.space, copy(solution.problem)
    detached = DetachedSpace(
        space.comm,
        replace(space.cells, cells=space.cells.cells.copy()),  # a view would keep the mesh
        keys,
        node_keys(space.mesh).copy(),
        space.global_numbers[space.cell_nodes],
        ref(space.mesh),
        meshes.known_facts(space.mesh),
        space.volume,
        space.global_size,
    )
    # `replace` would sum the masses over the ranks again.
    vars(problem).update(space=detached, sharp=tuple(_on(detached, d) for d in problem.sharp))
    vars(problem)["model"] = _model_on(detached, problem.model, slice(None))
    return replace(solution, problem=problem)


def attach(solution: DiscreteSolution) -> DiscreteSolution:
    """The inverse of `detach`. Cells stay on their ranks, but nodes may not. Collective."""
    old, problem, settings = solution.space, solution.problem, solution.settings
    assert isinstance(old, DetachedSpace)
    space = NodalSpace(old.dolfinx_mesh(), settings.degree, settings.periodic)
    old_cells = np.argsort(old.cell_keys)[np.argsort(np.argsort(cell_keys(space.mesh)))]
    old_nodes = np.empty(len(space.global_numbers), np.int64)
    old_nodes[space.cell_nodes] = old.cell_nodes[old_cells]

    def by_node(values: Floats) -> Floats:
        return fetch(space.comm, values, old_nodes[: space.size])

    def by_cell(data: Any) -> Any:
        if not isinstance(data, SampledData):
            return _on(space, data)
        rough = np.flatnonzero(np.isin(old_cells, data.rough))
        fine = data.fine[np.searchsorted(data.rough, old_cells[rough])]
        return SampledData(space, data.smooth[old_cells], rough, fine)

    loads, sharp = by_node(problem.loads.T).T.copy(), tuple(map(by_cell, problem.sharp))
    model = _model_on(space, problem.model, old_cells)
    return replace(
        solution,
        problem=replace(problem, space=space, loads=loads, model=model, sharp=sharp),
        potentials=by_node(solution.potentials),
        densities=by_node(solution.densities),
        end_fields={name: by_node(values) for name, values in solution.end_fields.items()},
    )
