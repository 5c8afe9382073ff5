"""From arrays to a distributed DOLFINx mesh, and back.

Cells and points keep the order in which they were given as their *keys*, so that files do not
depend on the partition. A *local range* is one rank's consecutive rows in that order.
"""

from dataclasses import replace
from functools import partial

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import cpp
from dolfinx.mesh import Mesh

from feuot.mesh import reference
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.mesh.partition import bisect, z_order
from feuot.runtime.arrays import Integers, distinct
from feuot.runtime.global_order import GlobalOrder
from feuot.runtime.ranks import AllToAll, Comm, fetch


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
    points = np.array(geometry.x[:, : geometry.dim], dtype=np.float64)
    cells, cell = geometry.dofmaps[0][: owned_cells(mesh)], mesh.topology.cell_name()
    return MeshArrays(points, cells, cell, order, variant if order > 2 else reference.EQUISPACED)


def node_keys(mesh: Mesh) -> Integers:
    """Numbers of the points of `local_arrays` that order them as they were given to DOLFINx."""
    return np.asarray(mesh.geometry.input_global_indices)


def numbered(comm: Comm, part: MeshArrays, nodes: Integers) -> MeshArrays:
    """The inverse of `with_points`, for points with any keys `nodes`. Collective."""
    order = GlobalOrder(comm, nodes)
    return replace(
        part, points=order.local_range(part.points), cells=order.numbers.take(part.cells)
    )


def local_ranges(mesh: Mesh) -> MeshArrays:
    """The inverse of `from_local_ranges`. Collective."""
    own = numbered(mesh.comm, local_arrays(mesh), node_keys(mesh))
    return replace(own, cells=GlobalOrder(mesh.comm, cell_keys(mesh)).local_range(own.cells))


def gathered(mesh: Mesh) -> MeshArrays | None:
    """The whole mesh on rank 0, cells and nodes in their input order. Collective."""
    if (parts := mesh.comm.gather(local_ranges(mesh))) is None:
        return None
    points, cells = np.vstack([p.points for p in parts]), np.vstack([p.cells for p in parts])
    return replace(parts[0], points=points, cells=cells)


def whole_arrays(mesh: Mesh) -> MeshArrays:
    """The whole mesh on every rank, cells and nodes in their input order. Collective."""
    whole: MeshArrays = mesh.comm.bcast(gathered(mesh))
    return whole


def _created(comm: Comm, part: MeshArrays, nodes: Integers, keys: Integers) -> Mesh:
    """Make a DOLFINx mesh of each rank's own cells, in Z-order. Collective.

    These are the last steps of `dolfinx.mesh.create_mesh`, which offers no choice of the cells'
    order. With its own, on a square of 1.6 million unknowns, a solve takes a fifth longer and the
    tracing 1.3 to 1.6 times as long.

    Args:
        comm: The ranks that take part.
        part: This rank's cells, with their points.
        nodes: The global numbers of those points, ascending.
        keys: The global numbers of the cells.
    """
    variant, gdim = basix.LagrangeVariant[part.variant], part.points.shape[1]
    element = basix.ufl.element("Lagrange", part.cell, part.order, variant, shape=(gdim,))
    shape = dolfinx.fem.coordinate_element(element.basix_element)._cpp_object
    order, shared = z_order(part.centres), nodes[:0]
    cells, corners = nodes.take(part.cells.take(order, axis=0)), part.corners.shape[1]
    if comm.size > 1:
        vertices = nodes[np.flatnonzero(np.bincount(part.corners.ravel()))]
        copies = GlobalOrder(comm, vertices)
        shared = vertices[copies.spread(copies.summed(np.ones(len(vertices)))) > 1]
    kind, listed = dolfinx.mesh.to_type(part.cell), cells[:, :corners].ravel().data
    input_order = [keys[order].data]
    topology = cpp.mesh.create_topology(comm, [kind], [listed], input_order, [[]], shared.data, 0)
    for dimension in range(1, part.dimension if part.order > 1 else 0):
        topology.create_entities(dimension)
    if part.order > 2:
        topology.create_entity_permutations()
    points = part.points.ravel()
    geometry = cpp.mesh.create_geometry(topology, [shape], nodes, cells.ravel(), points, gdim)
    return Mesh(cpp.mesh.Mesh_float64(comm, topology, geometry), ufl.Mesh(element))


def with_points(comm: Comm, part: MeshArrays) -> tuple[MeshArrays, Integers]:
    """Fetch the points of cells that refer to all ranks' points. Also returns their numbers."""
    if comm.size == 1:
        return part.without_unused_nodes()
    nodes, cells = distinct(part.cells)
    points = fetch(comm, part.points, nodes)
    return replace(part, points=points, cells=cells), nodes.astype(np.int64)


def _moved(comm: Comm, part: MeshArrays, keys: Integers, owners: Integers) -> Mesh:
    """Send each cell and its key to the rank in `owners`, and make the mesh. Collective."""
    exchange = AllToAll(comm, owners)
    own, nodes = with_points(comm, replace(part, cells=exchange.send(part.cells)))
    return _created(comm, own, nodes, exchange.send(keys))


def from_local_ranges(comm: Comm, part: MeshArrays) -> Mesh:
    """Each rank brings consecutive points and cells, which refer to those of all. Collective."""
    keys = np.arange(len(part.cells))
    owners: Integers = np.zeros_like(keys)
    if comm.size > 1:
        keys += sum(comm.allgather(len(keys))[: comm.rank])
        owners = bisect(comm, with_points(comm, part)[0].centres, comm.size)
    return _moved(comm, part, keys, owners)


def from_parts(
    comm: Comm, part: MeshArrays, nodes: Integers, cells: Integers, stay: bool = False
) -> Mesh:
    """Make a DOLFINx mesh of cells that the ranks hold in any order. Collective.

    Args:
        comm: The ranks that take part.
        part: This rank's cells, with their points.
        nodes: Keys that identify and order the points across the ranks.
        cells: Keys that order the cells.
        stay: Whether the cells stay on their ranks, in place of being partitioned anew.
    """
    owners = np.full(len(cells), comm.rank)
    if comm.size > 1 and not stay:
        owners = bisect(comm, part.centres, comm.size)
    return _moved(comm, numbered(comm, part, nodes), GlobalOrder(comm, cells).numbers, owners)


def distribute(comm: Comm, arrays: MeshArrays | None) -> Mesh:
    """Make a DOLFINx mesh of rank 0's arrays. Collective."""
    return from_local_ranges(comm, scattered(comm, arrays))


def scattered(comm: Comm, arrays: MeshArrays | None) -> MeshArrays:
    """This rank's local ranges of rank 0's arrays. Collective."""
    parts = None
    if comm.rank == 0 and arrays is not None:
        split = partial(np.array_split, indices_or_sections=comm.size)
        pairs = zip(split(arrays.points), split(arrays.cells), strict=True)
        parts = [replace(arrays, points=points, cells=cells) for points, cells in pairs]
    own: MeshArrays = comm.scatter(parts)
    return own
