"""Refining a mesh of simplices where it is asked to be finer. Runs in one process."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

import dolfinx.mesh
import numpy as np
from mpi4py import MPI

from feuot.mesh import reference
from feuot.mesh.distribution import distribute, local_arrays
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.runtime.arrays import Floats

MOST_ROUNDS = 40


def bisect_cells(
    mesh: MeshArrays, excess: Callable[[MeshArrays], Floats], half_axes: Floats | None = None
) -> MeshArrays:
    """Bisect until `excess`, each cell's volume over what is wanted there, is nowhere much above 1.

    DOLFINx bisects straight simplices only. With `half_axes`, new nodes on the boundary move onto
    that ellipse or ellipsoid.
    """
    current = distribute(MPI.COMM_SELF, mesh)
    for _ in range(MOST_ROUNDS):
        mesh = local_arrays(current)
        marked = np.flatnonzero(excess(mesh) > 2**0.5).astype(np.int32)
        if len(marked) == 0:
            break
        topology, d = current.topology, mesh.dimension
        topology.create_entities(1)
        topology.create_connectivity(d, 1)
        topology.create_connectivity(1, d)
        edges = topology.connectivity(d, 1).array.reshape(len(mesh.cells), -1)[marked]
        # Only the longest edge, so that a cell is halved at a time and keeps its shape.
        ends = mesh.points[dolfinx.mesh.entities_to_geometry(current, 1, edges.ravel())]
        lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).reshape(edges.shape)
        longest = np.unique(edges[np.arange(len(edges)), lengths.argmax(axis=1)])
        current = dolfinx.mesh.refine(current, longest)[0]
        if half_axes is not None:
            current.topology.create_connectivity(d - 1, d)
            facets = dolfinx.mesh.exterior_facet_indices(current.topology)
            wall = np.unique(dolfinx.mesh.entities_to_geometry(current, d - 1, facets))
            x = current.geometry.x
            x[wall] /= np.linalg.norm(x[wall, :d] / half_axes, axis=1, keepdims=True)
    return local_arrays(current)


def curve_boundary(mesh: MeshArrays, half_axes: Floats, order: int) -> MeshArrays:
    """Curve the simplices that are inscribed in an ellipse or ellipsoid, to this order.

    On a facet of the unit ball, |x|² = 1 − Σ λ_i λ_j |x_i − x_j|². To divide by the root of that,
    summed over the boundary's vertices alone, is smooth in each cell and continuous between them.
    """
    xi = np.asarray(reference.lagrange(mesh.cell, order).points)
    weights, corners = reference.basis(mesh.element, xi), mesh.points[mesh.cells] / half_axes
    on_wall = np.linalg.norm(corners, axis=2) > 1 - 1e-9
    square = np.ones((len(corners), len(xi)))
    for i, j in combinations(range(corners.shape[1]), 2):
        chord = ((corners[:, i] - corners[:, j]) ** 2).sum(axis=1) * on_wall[:, i] * on_wall[:, j]
        square -= np.outer(chord, weights[:, i] * weights[:, j])
    points = (weights @ corners) / np.sqrt(square)[..., None] * half_axes
    _, first, numbers = mesh.number_shared_points(np.rint(weights * order))
    points = points.reshape(-1, len(half_axes))[first]
    return replace(mesh, points=points, cells=numbers, order=order)
