"""The first coarse space for cells that were cut from stretched triangles or tetrahedra.

On a stretched simplex, the functions of least energy are the polynomials that are constant across
its thin directions. The cut cells are skewed against those directions, so no aggregate of their
nodes holds such a function, and no point smoother reduces it. Polynomials on the uncut simplices
hold them all. They are taken one degree higher than the cells', which reproduce such polynomials
almost exactly. Their Bernstein basis is non-negative and sums to one, as the cycle requires of an
interpolation, and its control points line up along the simplices' edges, so that aggregation can
go on from there.
"""

import math
from itertools import product

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from feuot.fem.space import NodalSpace
from feuot.mesh import reference
from feuot.runtime.arrays import Floats, Integers, hash_tags
from feuot.runtime.global_order import GlobalOrder
from feuot.runtime.petsc_objects import coo_matrix

HIGHEST_DEGREE = 5
"""The limit on the coarse polynomials' degree. Higher ones cost more than they save."""


def _largest_at_nodes(space: NodalSpace, nodes: Integers, values: Floats) -> Floats:
    """The largest of the `values` that any rank has for each entry of `nodes`. Collective."""
    largest = np.full(len(space.global_numbers), -np.inf)
    np.maximum.at(largest, nodes, values)
    return space.with_ghosts(space.add_to_owners(largest, MPI.MAX))[nodes]


def simplex_vertices(space: NodalSpace) -> Integers | None:
    """Recover the simplices that `reference.tensor_children` cut into the cells. Collective.

    The cells' connections show them, so it does not matter when or where the mesh was cut.

    Returns:
        For each owned cell, the global node numbers of its simplex's vertices: the cell's own
        corner, and then the one beyond each of its axes. None if the cells were not cut so.
    """
    cell, d = space.cells.cell, space.cells.dimension
    if d == 1 or not reference.is_tensor(cell):
        return None
    corners = space.cell_nodes[:, : 2**d]
    # A corner is a vertex of the simplex, or the centre of one of its faces of this dimension.
    face_dimensions = np.broadcast_to(reference.vertices(cell).sum(axis=1), corners.shape)
    cells_around = np.bincount(corners[:, -1], minlength=len(space.global_numbers)).astype(float)
    cells_around = space.with_ghosts(space.add_to_owners(cells_around))[corners[:, -1]]
    agreed = _largest_at_nodes(space, corners, face_dimensions) == face_dimensions
    if not space.comm.allreduce(agreed.all() and (cells_around == d + 1).all(), MPI.LAND):
        return None
    own, midpoints = space.global_numbers[corners[:, :1]], corners[:, 2 ** np.arange(d)]
    ends = np.broadcast_to(own.astype(float), midpoints.shape)
    higher, lower = (_largest_at_nodes(space, midpoints, sign * ends) for sign in (1, -1))
    both_ends = higher - lower
    return np.column_stack([own, both_ends.astype(np.int64) - own])


def _bernstein(exponents: Integers, barycentric: Floats) -> Floats:
    """The basis at some points, shape (points, functions)."""
    factorials = np.vectorize(math.factorial)(exponents).prod(axis=1)
    powers = (barycentric[:, None] ** exponents).prod(axis=2)
    return np.asarray(math.factorial(exponents[0].sum()) / factorials * powers)


def simplex_space(space: NodalSpace, vertices: Integers) -> tuple[PETSc.Mat, PETSc.Mat]:
    """The continuous polynomials on the simplices with these `simplex_vertices`. Collective.

    Returns:
        The interpolation from their Bernstein coefficients to the nodes; and, off the diagonal, a
        graph Laplacian of the control points that is strong along short edges.
    """
    comm, d = space.comm, space.cells.dimension
    degree = min(space.degree + 1, HIGHEST_DEGREE)
    exponents = np.array([e for e in product(range(degree + 1), repeat=d + 1) if sum(e) == degree])
    # Control points are numbered along the cells, which keeps them on the ranks that read them.
    keys = (hash_tags(vertices) @ exponents.T.astype(np.uint64)).view(np.int64)
    same = GlobalOrder(comm, keys.ravel())
    positions = sum(comm.allgather(keys.size)[: comm.rank]) + np.arange(keys.size)
    order = GlobalOrder(comm, same.spread(same.local_range(positions)))
    numbers, size = order.numbers.reshape(keys.shape), len(order.keys)

    simplex = {2: "triangle", 3: "tetrahedron"}[d]
    first_child, nodes = reference.tensor_children(simplex)[:1], np.asarray(space.element.points)
    xi = reference.in_children(first_child, space.cells.cell, nodes)[0]
    table = _bernstein(exponents, np.column_stack([1 - xi.sum(axis=1), xi]))
    # Every cell at a node gives the same row, so each adds its share of it.
    shares = space.with_ghosts(1 / space.sum_corners(np.ones(space.cell_nodes.shape)))
    node, function = np.nonzero(table > 1e-14)
    rows = space.cell_nodes[:, node]
    fine, coarse = space.global_numbers[rows], numbers[:, function]
    interpolation = coo_matrix(comm, (space.size, size), fine, coarse)
    interpolation.setValuesCOO((shares[rows] * table[node, function]).ravel())

    corners = space.cells.points[space.cells.corners[:, [0, *2 ** np.arange(d)]]]
    steps = exponents[:, None] - exponents
    near, far = np.nonzero(np.abs(steps).sum(axis=2) == 2)
    along = steps[near, far]
    edges = corners[:, along.argmax(axis=1)] - corners[:, along.argmin(axis=1)]
    conductances = space.corner_weights.sum(axis=1, keepdims=True) / (edges**2).sum(axis=2)
    couplings = coo_matrix(comm, (size, size), numbers[:, near], numbers[:, far])
    couplings.setValuesCOO(-conductances.ravel())
    return interpolation, couplings
