"""Refining a distributed mesh of simplices where it is asked to be finer."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

import dolfinx.mesh
import numpy as np
from dolfinx.mesh import Mesh

from feuot.mesh import reference
from feuot.mesh.distribution import from_local_ranges, local_arrays, local_ranges, node_keys
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.runtime.arrays import Floats, Integers, Mask
from feuot.runtime.global_order import GlobalOrder
from feuot.runtime.ranks import Comm

MOST_ROUNDS = 40


def _halved(mesh: Mesh, cells: MeshArrays, marked: Mask) -> Mesh:
    """Bisect the longest edge of each marked cell, which so keeps its shape. Collective."""
    topology, d = mesh.topology, cells.dimension
    topology.create_entities(1)
    topology.create_connectivity(d, 1)
    topology.create_connectivity(1, d)
    edges = topology.connectivity(d, 1).array.reshape(-1, d * (d + 1) // 2)[marked]
    ends = cells.points[dolfinx.mesh.entities_to_geometry(mesh, 1, edges.ravel())]
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).reshape(edges.shape)
    longest = np.unique(edges[np.arange(len(edges)), lengths.argmax(axis=1)])
    return dolfinx.mesh.refine(mesh, longest, partitioner=None)[0]


def _onto_ellipsoid(mesh: Mesh, half_axes: Floats) -> None:
    """Move the nodes of the boundary, or all of a surface, onto an ellipsoid. Collective."""
    d, x, copies = mesh.topology.dim, mesh.geometry.x, GlobalOrder(mesh.comm, node_keys(mesh))
    if d < len(half_axes):
        x /= np.linalg.norm(x / half_axes, axis=1, keepdims=True)
        return
    mesh.topology.create_connectivity(d - 1, d)
    facets, flags = dolfinx.mesh.exterior_facet_indices(mesh.topology), np.zeros(len(x))
    flags[dolfinx.mesh.entities_to_geometry(mesh, d - 1, facets)] = 1.0
    wall = copies.spread(copies.summed(flags)) > 0
    x[wall] /= np.linalg.norm(x[wall, :d] / half_axes, axis=1, keepdims=True)


def bisect_cells(
    comm: Comm,
    ranges: MeshArrays,
    excess: Callable[[MeshArrays], Floats],
    half_axes: Floats | None = None,
) -> MeshArrays:
    """Bisect straight simplices until none is much too large. Collective.

    Args:
        comm: The ranks that take part.
        ranges: This rank's local ranges of the mesh; the result has the same form.
        excess: For each rank's own cells, their volumes over what is wanted there. Collective.
        half_axes: If given, new nodes on the boundary move onto that ellipse or ellipsoid.
    """
    for _ in range(MOST_ROUNDS):
        cells = local_arrays(mesh := from_local_ranges(comm, ranges))
        if not comm.allreduce((marked := excess(cells) > 2**0.5).any()):
            break
        mesh = _halved(mesh, cells, marked)
        if half_axes is not None:
            _onto_ellipsoid(mesh, half_axes)
        ranges = local_ranges(mesh)
    return ranges


def curve_boundary(
    mesh: MeshArrays, half_axes: Floats, order: int, numbers: Integers | None = None
) -> tuple[MeshArrays, Integers]:
    """Curve the simplices that are inscribed in an ellipse or ellipsoid, to this order.

    On a facet of the unit ball, |x|² = 1 − Σ λ_i λ_j |x_i − x_j|². To divide by the root of that,
    summed over the boundary's vertices alone, is smooth in each cell and continuous between them.

    Args:
        mesh: The straight simplices.
        half_axes: Those of the ellipse or ellipsoid.
        order: The polynomial degree of the cells' new shape.
        numbers: The points' numbers in the whole mesh, if this is a part of one.

    Returns:
        The curved cells, and keys that identify their nodes across the parts.
    """
    xi = np.asarray(reference.lagrange(mesh.cell, order).points)
    weights, corners = reference.basis(mesh.element, xi), mesh.points[mesh.cells] / half_axes
    on_wall = np.linalg.norm(corners, axis=2) > 1 - 1e-9
    square = np.ones((len(corners), len(xi)))
    for i, j in combinations(range(corners.shape[1]), 2):
        chord = ((corners[:, i] - corners[:, j]) ** 2).sum(axis=1) * on_wall[:, i] * on_wall[:, j]
        square -= np.outer(chord, weights[:, i] * weights[:, j])
    points = (weights @ corners) / np.sqrt(square)[..., None] * half_axes
    keys, first, cells = mesh.number_shared_points(np.rint(weights * order), numbers)
    points = points.reshape(-1, len(half_axes))[first]
    return replace(mesh, points=points, cells=cells, order=order), keys
