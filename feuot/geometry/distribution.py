"""From arrays to a distributed DOLFINx mesh, and back."""

from dataclasses import replace
from typing import Any

import basix
import basix.ufl
import dolfinx
import numpy as np
from dolfinx.mesh import Mesh

from feuot.geometry import reference
from feuot.geometry.mesh_arrays import MeshArrays
from feuot.geometry.partition import bisect
from feuot.runtime.arrays import Integers
from feuot.runtime.layout import Layout
from feuot.runtime.ranks import Comm, fetch


def owned_cells(mesh: Mesh) -> int:
    """How many cells this rank owns; they come before its ghosts."""
    return int(mesh.topology.index_map(mesh.topology.dim).size_local)


def cell_keys(mesh: Mesh) -> Integers:
    """Numbers of the owned cells that order them as they were given to DOLFINx. Collective."""
    count = owned_cells(mesh)
    try:
        keys = np.asarray(mesh.topology.original_cell_index)[:count]
    except (IndexError, RuntimeError):
        keys = np.empty(0, np.int64)
    if mesh.comm.allreduce(len(keys) != count):  # a submesh has no input order
        return np.arange(count) + int(mesh.topology.index_map(mesh.topology.dim).local_range[0])
    return keys


def local_arrays(mesh: Mesh) -> MeshArrays:
    """This rank's owned cells."""
    geometry = mesh.geometry
    order = geometry.cmaps[0].degree
    variant = basix.LagrangeVariant(geometry.cmaps[0].variant).name
    return MeshArrays(
        np.array(geometry.x[:, : geometry.dim], dtype=np.float64),
        geometry.dofmaps[0][: owned_cells(mesh)],
        mesh.topology.cell_name(),
        order,
        variant if order > 2 else reference.EQUISPACED,
    )


def node_keys(mesh: Mesh) -> Integers:
    """Numbers of the points of `local_arrays` that order them as they were given to DOLFINx."""
    return np.asarray(mesh.geometry.input_global_indices)


def slabs(mesh: Mesh) -> MeshArrays:
    """The inverse of `from_slabs`. Collective."""
    local, nodes = local_arrays(mesh), Layout(mesh.comm, node_keys(mesh))
    cells = Layout(mesh.comm, cell_keys(mesh)).slab(nodes.numbers[local.cells])
    return replace(local, points=nodes.slab(local.points), cells=cells)


def gathered(mesh: Mesh) -> MeshArrays | None:
    """The whole mesh on rank 0, cells and nodes in their input order. Collective."""
    if (parts := mesh.comm.gather(slabs(mesh))) is None:
        return None
    points, cells = np.vstack([p.points for p in parts]), np.vstack([p.cells for p in parts])
    return replace(parts[0], points=points, cells=cells)


def whole_arrays(mesh: Mesh) -> MeshArrays:
    """The same on every rank. Collective."""
    whole: MeshArrays = mesh.comm.bcast(gathered(mesh))
    return whole


def from_slabs(comm: Comm, part: MeshArrays, owners: Integers | None = None) -> Mesh:
    """Each rank brings consecutive points and cells, and perhaps the cells' ranks. Collective.

    The cells refer to the points of all ranks.
    """
    if owners is None and comm.size > 1:
        centres = sum(fetch(comm, part.points, corner) for corner in part.corners.T)
        owners = bisect(comm, np.asarray(centres), comm.size)

    def partitioner(*_: object) -> Any:
        return dolfinx.cpp.graph.AdjacencyList_int32(np.array(owners, np.int32).reshape(-1, 1))

    element = basix.ufl.element(
        "Lagrange",
        part.cell,
        part.order,
        lagrange_variant=basix.LagrangeVariant[part.variant],
        shape=(part.points.shape[1],),
    )
    # Without a limit on a facet's cells: DOLFINx would refuse on one rank alone.
    return dolfinx.mesh.create_mesh(
        comm,
        part.cells,
        element,
        part.points,
        partitioner if comm.size > 1 else None,
        max_facet_to_cell_links=None,
    )


def from_parts(
    comm: Comm, part: MeshArrays, nodes: Integers, cells: Integers, stay: bool = False
) -> Mesh:
    """Each rank brings any cells, with keys that order and identify them and their points.

    Unless they are to `stay` on their ranks, they are partitioned anew. Collective.
    """
    points, order, owners = Layout(comm, nodes), Layout(comm, cells), np.full(len(cells), comm.rank)
    if comm.size > 1 and not stay:
        owners = bisect(comm, np.asarray(sum(part.points[c] for c in part.corners.T)), comm.size)
    numbered = order.slab(points.numbers[part.cells])
    own = replace(part, points=points.slab(part.points), cells=numbered)
    return from_slabs(comm, own, order.slab(owners))


def distribute(comm: Comm, arrays: MeshArrays | None) -> Mesh:
    """Make a DOLFINx mesh of rank 0's arrays. Collective."""
    parts = None
    if comm.rank == 0 and arrays is not None:
        pairs = zip(
            *(np.array_split(a, comm.size) for a in (arrays.points, arrays.cells)), strict=True
        )
        parts = [replace(arrays, points=points, cells=cells) for points, cells in pairs]
    return from_slabs(comm, comm.scatter(parts))
