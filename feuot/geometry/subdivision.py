"""Cutting every cell of a mesh into children."""

from dataclasses import dataclass

import numpy as np
from dolfinx.mesh import Mesh
from scipy import sparse

from feuot.geometry import reference
from feuot.geometry.mesh_arrays import MeshArrays, cell_keys, distribute, whole_arrays
from feuot.runtime.arrays import Floats, Integers
from feuot.runtime.ranks import joined, only_on_root


@dataclass(frozen=True)
class Subdivision:
    """A way to tile a reference cell: the children's corners in it, and their type."""

    children: Floats
    cell: str


def into_tensor_cells(cell: str) -> Subdivision:
    """Triangles into three quadrilaterals, tetrahedra into four hexahedra."""
    return Subdivision(
        reference.tensor_children(cell), reference.TENSOR_CELL[reference.DIMENSION[cell]]
    )


def into_halves(cell: str) -> Subdivision:
    """Cells of the same type and half the size."""
    return Subdivision(reference.regular_children(cell, 2), cell)


def subdivide(mesh: MeshArrays, subdivision: Subdivision) -> tuple[MeshArrays, sparse.csr_array]:
    """The children, and the matrix that takes values at the old nodes to the new ones.

    Child k of cell c has the number c * children + k. Curved cells keep their shape.
    """
    nodes = np.asarray(reference.lagrange(subdivision.cell, mesh.order).points)
    places = reference.in_children(subdivision.children, subdivision.cell, nodes).reshape(
        -1, mesh.dimension
    )
    denominator = 24 * mesh.order**3
    weights = np.rint(reference.basis(reference.lagrange(mesh.cell, 1), places) * denominator)
    first, numbers = mesh.shared_places(weights)
    parent, place = np.divmod(first, len(places))
    entries = reference.basis(mesh.element, places)[place]
    carry = sparse.csr_array(
        (entries.ravel(), mesh.cells[parent].ravel(), np.arange(len(first) + 1) * entries.shape[1]),
        shape=(len(first), len(mesh.points)),
    )
    children = MeshArrays(
        carry @ mesh.points, numbers.reshape(-1, len(nodes)), subdivision.cell, mesh.order
    )
    return children, carry


@dataclass(frozen=True)
class Domain:
    """The mesh of a solve, and how its cells lie in the mesh that the data is given on.

    Attributes:
        mesh: The mesh to solve on.
        given: The mesh that it was cut from; often the same one.
        subdivision: How each given cell was cut.
        parents: For each owned cell, the local given cell that holds it.
        siblings: For each owned cell, which child of its parent it is.
    """

    mesh: Mesh
    given: Mesh
    subdivision: Subdivision
    parents: Integers
    siblings: Integers


def domain_of(given: Mesh, subdivision: Subdivision | None = None) -> Domain:
    """Cut a distributed mesh, children staying on their parent's rank. Collective."""
    comm, keys = given.comm, cell_keys(given)
    if subdivision is None:
        cell = given.topology.cell_name()
        whole_cell = Subdivision(reference.vertices(cell)[None], cell)
        return Domain(given, given, whole_cell, np.arange(len(keys)), np.zeros(len(keys), int))
    whole, count = whole_arrays(given), len(subdivision.children)
    order = np.argsort(joined(comm, keys))
    owners = joined(comm, np.full(len(keys), comm.rank))[order]
    local_numbers = joined(comm, np.arange(len(keys)))[order]
    children = only_on_root(comm, lambda: subdivide(whole, subdivision)[0])
    mesh = distribute(comm, children, np.repeat(owners, count))
    parents, siblings = np.divmod(cell_keys(mesh), count)
    return Domain(mesh, given, subdivision, local_numbers[parents], siblings)
