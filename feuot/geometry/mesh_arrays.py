"""A whole mesh as arrays in one process, and its way to and from DOLFINx."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import basix
import basix.ufl
import dolfinx
import numpy as np
from dolfinx.mesh import Mesh

from feuot.geometry import reference
from feuot.runtime.arrays import Floats, Integers
from feuot.runtime.ranks import Comm, joined


@dataclass(frozen=True)
class MeshArrays:
    """Cells of one type.

    Attributes:
        points: Shape (nodes, geometric dimension).
        cells: Shape (cells, nodes of a cell), in the order of `element.points`.
        cell: The name of the reference cell.
        order: The polynomial degree of the cells' shape; 1 is straight.
        variant: The placement of a curved cell's nodes, as Basix names it.
    """

    points: Floats
    cells: Integers
    cell: str
    order: int = 1
    variant: str = reference.EQUISPACED

    @property
    def element(self) -> basix.finite_element.FiniteElement:
        """The element that maps the reference cell onto each cell."""
        return reference.lagrange(self.cell, self.order, self.variant)

    @property
    def dimension(self) -> int:
        """The cells' own dimension."""
        return reference.DIMENSION[self.cell]

    @property
    def is_flat(self) -> bool:
        """False for a surface in 3D, and for a curve in 2D or 3D."""
        return bool(self.points.shape[1] == self.dimension)

    @property
    def corners(self) -> Integers:
        """The cells' vertices, without the further nodes of curved cells."""
        return self.cells[:, : len(reference.vertices(self.cell))]

    @cached_property
    def volumes(self) -> Floats:
        """Each cell's length, area or volume."""
        affine = self.cells.shape[1] == self.dimension + 1
        points, weights = reference.composite_rule(self.cell, 1 if affine else 3 * self.order + 1)
        return np.abs(self.stretch(points)) @ weights

    def positions(self, points: Floats, cells: Integers | slice = slice(None)) -> Floats:
        """Images of reference points, shape (cells, points, geometric dimension)."""
        nodes = self.points[self.cells[cells]]
        return np.tensordot(nodes, reference.basis(self.element, points), (1, 1)).swapaxes(1, 2)

    def stretch(self, points: Floats, cells: Integers | slice = slice(None)) -> Floats:
        """The Jacobian determinant, shape (cells, points); signed where the mesh is flat."""
        nodes = self.points[self.cells[cells]]
        affine = self.order == 1 and nodes.shape[1] == self.dimension + 1
        derivatives = reference.basis_derivatives(self.element, points[:1] if affine else points)
        # tangents[k] has shape (cells, geometric dimension, points).
        tangents = [np.tensordot(nodes - nodes[:, :1], along, (1, 1)) for along in derivatives]
        if self.dimension == 1:
            result = tangents[0][:, 0] if self.is_flat else np.linalg.norm(tangents[0], axis=1)
        elif self.points.shape[1] == 2:
            result = tangents[0][:, 0] * tangents[1][:, 1] - tangents[0][:, 1] * tangents[1][:, 0]
        else:
            normal = np.cross(tangents[0], tangents[1], axis=1)
            result = (
                (normal * tangents[2]).sum(axis=1)
                if self.is_flat
                else np.linalg.norm(normal, axis=1)
            )
        return np.broadcast_to(result, (len(nodes), len(points)))

    def shared_places(self, weights: Floats) -> tuple[Integers, Integers]:
        """Number places in the cells, such that neighbours agree on those that they share.

        Args:
            weights: Whole multiples of each place's weights on a cell's vertices.

        Returns:
            For each number, the first of all cells' places that has it; and the numbers by cell.
        """
        tags = np.random.default_rng(0).integers(2**63, size=len(self.points), dtype=np.uint64)
        hashes = tags[self.corners] @ weights.astype(np.uint64).T
        _, first, numbers = np.unique(hashes.ravel(), return_index=True, return_inverse=True)
        return first, numbers.reshape(hashes.shape)

    def without_unused_nodes(self) -> tuple[Self, Integers]:
        """The same mesh with its nodes renumbered in order, and their old numbers."""
        used, cells = np.unique(self.cells, return_inverse=True)
        return replace(self, points=self.points[used], cells=cells.reshape(self.cells.shape)), used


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


def whole_arrays(mesh: Mesh) -> MeshArrays:
    """The whole mesh on every rank, cells and nodes in their input order. Collective."""
    comm, local = mesh.comm, local_arrays(mesh)
    numbers = np.asarray(mesh.geometry.input_global_indices)
    nodes, first = np.unique(joined(comm, numbers), return_index=True)
    cells = joined(comm, numbers[local.cells])[np.argsort(joined(comm, cell_keys(mesh)))]
    return replace(
        local, points=joined(comm, local.points)[first], cells=np.searchsorted(nodes, cells)
    )


def bisect(centres: Floats, ranks: int) -> Integers:
    """Give each cell a rank by recursive coordinate bisection.

    It takes milliseconds, is repeatable, and copes with more ranks than cells.
    """
    if ranks == 1 or len(centres) == 0:
        return np.zeros(len(centres), dtype=np.int32)
    order = np.argsort(centres[:, np.ptp(centres, axis=0).argmax()], kind="stable")
    left = ranks // 2
    low, high = np.split(order, [-(-len(order) * left // ranks)])
    owners = np.empty(len(centres), dtype=np.int32)
    owners[low] = bisect(centres[low], left)
    owners[high] = left + bisect(centres[high], ranks - left)
    return owners


def distribute(comm: Comm, arrays: MeshArrays | None, owners: Integers | None = None) -> Mesh:
    """Make a DOLFINx mesh of rank 0's arrays; `owners` names each cell's rank. Collective."""
    parts = None
    if comm.rank == 0 and arrays is not None:
        if owners is None:
            owners = bisect(arrays.points[arrays.corners].mean(axis=1), comm.size)
        # Each rank hands DOLFINx a consecutive share, which keeps the input numbering.
        parts = [
            (replace(arrays, points=points, cells=cells), ranks)
            for points, cells, ranks in zip(
                *(np.array_split(a, comm.size) for a in (arrays.points, arrays.cells, owners)),
                strict=True,
            )
        ]
    part, ranks = comm.scatter(parts)

    def partitioner(*_: object) -> Any:
        return dolfinx.cpp.graph.AdjacencyList_int32(np.array(ranks, np.int32).reshape(-1, 1))

    element = basix.ufl.element(
        "Lagrange",
        part.cell,
        part.order,
        lagrange_variant=basix.LagrangeVariant[part.variant],
        shape=(part.points.shape[1],),
    )
    return dolfinx.mesh.create_mesh(
        comm,
        part.cells,
        element,
        part.points,
        partitioner if comm.size > 1 else None,
        max_facet_to_cell_links=2 if part.is_flat else None,
    )
