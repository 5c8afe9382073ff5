"""Cutting every cell of a mesh into children."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from dolfinx.mesh import Mesh
from scipy import sparse

from feuot.mesh import reference
from feuot.mesh.distribution import cell_keys, from_parts, local_arrays, node_keys
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.runtime.arrays import Floats, Integers, sparse_rows


@dataclass(frozen=True)
class Subdivision:
    """A way to tile a reference cell: the children's corners in it, and their type.

    The corners' weights on the parent's vertices are multiples of 1/`denominator`.
    """

    children: Floats
    cell: str
    denominator: int = 24


def into_tensor_cells(cell: str) -> Subdivision:
    """Triangles into three quadrilaterals, tetrahedra into four hexahedra."""
    child = reference.TENSOR_CELL[reference.DIMENSION[cell]]
    return Subdivision(reference.tensor_children(cell), child)


def into_parts(cell: str, parts: int = 2) -> Subdivision:
    """Cells of the same type, so many along each edge."""
    return Subdivision(reference.regular_children(cell, parts), cell, parts**3)


def into_simplices(cell: str, parts: int) -> Subdivision:
    """Simplices with so many `parts` along each edge, which match however neighbours are turned."""
    d, pieces = reference.DIMENSION[cell], reference.regular_children(cell, parts)
    if not reference.is_tensor(cell) or d == 1:
        return Subdivision(pieces, cell, parts**3)
    corners = reference.vertices(cell)
    if d == 2:
        unit = corners[[[0, 1, 3], [0, 2, 3]]]
    else:  # from each edge of a face to that face's centre, and on to the cell's
        rims = corners[np.array(reference.facets(cell))[:, [0, 1, 3, 2]]]
        sides = [(a, b, rim.mean(axis=0)) for rim in rims for a, b in pairwise([*rim, rim[0]])]
        unit = np.array([(*side, corners.mean(axis=0)) for side in sides])
    children = (pieces[:, None, :1] + unit / parts).reshape(-1, d + 1, d)
    return Subdivision(children, "triangle" if d == 2 else "tetrahedron", (2 * parts) ** 3)


class Children(NamedTuple):
    """Child k of cell c has the number c * children + k.

    Attributes:
        mesh: The children.
        carry: Takes values at the old nodes to the new ones.
        keys: Identify the new nodes across the parts of a mesh.
    """

    mesh: MeshArrays
    carry: sparse.csr_array
    keys: Integers


def subdivide(
    mesh: MeshArrays, way: Subdivision, numbers: Integers | None = None, order: int | None = None
) -> Children:
    """Cut every cell of a mesh, or of a part of one, into children.

    Args:
        mesh: The mesh.
        way: How each cell is cut.
        numbers: The points' numbers in the whole mesh, if this is a part of one.
        order: The geometric order of the children, if it is to be lower than the mesh's.
    """
    order = order or mesh.order
    nodes = np.asarray(reference.lagrange(way.cell, order).points)
    xi = reference.in_children(way.children, way.cell, nodes).reshape(-1, mesh.dimension)
    weights = reference.basis(reference.lagrange(mesh.cell, 1), xi) * way.denominator * order**3
    weights, first, local = np.unique(np.rint(weights).astype(np.int64), True, True, axis=0)
    keys, taken, cells = mesh.number_shared_points(weights, numbers)
    parent, place = np.divmod(taken, len(weights))
    entries = reference.basis(mesh.element, xi[first])[place]
    carry = sparse_rows(entries, mesh.cells[parent], len(mesh.points))
    cells = cells[:, local].reshape(-1, len(nodes))
    return Children(MeshArrays(carry @ mesh.points, cells, way.cell, order), carry, keys)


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
    children = subdivide(local_arrays(given), subdivision, node_keys(given))
    count, order = len(subdivision.children), np.argsort(keys)
    own = (keys[:, None] * count + np.arange(count)).ravel()
    mesh = from_parts(comm, children.mesh, children.keys, own, stay=True)
    parents, siblings = np.divmod(np.argsort(np.argsort(cell_keys(mesh))), count)
    return Domain(mesh, given, subdivision, order[parents], siblings)
