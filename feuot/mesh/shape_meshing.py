"""Meshing the built-in shapes: simplices for degree 1, and curved tensor cells above it."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh
from mpi4py import MPI

from feuot.errors import InputError, first_line
from feuot.mesh import reference
from feuot.mesh.distribution import distribute, from_local_ranges, from_parts
from feuot.mesh.gmsh_api import gmsh_model, gmsh_node_coordinates
from feuot.mesh.grids import grid
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.mesh.partition import z_order
from feuot.mesh.refinement import curve_boundary
from feuot.mesh.shapes import Shape
from feuot.mesh.spheres import sphere_mesh
from feuot.mesh.subdivision import into_parts, into_tensor_cells, subdivide
from feuot.mesh.validation import check_cells
from feuot.runtime import memory
from feuot.runtime.ranks import Comm, fail_together, from_root, only_on_root, share

BYTES_PER_NODE = {1: 500, 2: 2_000, 3: 8_000}
"""The memory that meshing and checking take, by dimension."""

MOST_CURVED = 6
"""The highest order of the cells' shape along a round boundary."""

LARGE = 8_000
"""A mesh of more vertices is a smaller one of gmsh's, refined on all ranks."""

COARSE = 1_000
"""The least number of vertices of gmsh's mesh, roughly, if it is refined."""


def _is_grid(shape: Shape, degree: int) -> bool:
    return shape.kind == "box" and (degree > 1 or shape.dimension == 1 or shape.gridded)


def refinement_of(shape: Shape, h: float, degree: int) -> int:
    """Into how many parts the edges of gmsh's mesh are cut."""
    vertices = shape.node_count(h, 1)
    if vertices <= LARGE or _is_grid(shape, degree) or shape.hollow:
        return 1
    parts = round((vertices / max(COARSE, 3 * vertices**0.5)) ** (1 / shape.dimension))
    return max(min(parts, int(shape.feature_size / h)), 1)


def _require_memory(shape: Shape, h: float, degree: int, comm: Comm) -> None:
    nodes = shape.node_count(h, degree)
    what = f"a mesh of about {nodes:.2g} nodes (h = {h:g})"
    needed = nodes / comm.size * BYTES_PER_NODE[shape.dimension]
    memory.require(needed, what, "use a larger h", comm)


def distributed_shape(shape: Shape, h: float, degree: int, comm: Comm) -> Mesh:
    """Mesh a shape, with the same cells on any number of ranks. Collective.

    Args:
        shape: The shape.
        h: The edge length.
        degree: The degree to solve at, which chooses the type of the cells.
        comm: The ranks that take part.
    """
    _require_memory(shape, h, degree, comm)
    if _is_grid(shape, degree):
        return from_local_ranges(comm, _grid(shape, h, comm))
    if (parts := refinement_of(shape, h, degree)) == 1:
        return distribute(comm, only_on_root(comm, lambda: mesh_shape(shape, h, degree)))
    coarse = from_root(comm, lambda: _coarse(shape, parts * h, degree))
    way, own = into_parts(coarse.cell, parts), share(comm, len(coarse.cells))
    part = replace(coarse, cells=coarse.cells[own])
    fine, carry, keys = subdivide(part, way, order=min(degree, coarse.order))
    if shape.kind == "round":
        depth = 1 - np.linalg.norm(coarse.points / shape.sizes, axis=1)
        wall = np.flatnonzero(np.abs(carry @ depth) < 1e-11)
        fine.points[wall] /= np.linalg.norm(fine.points[wall] / shape.sizes, axis=1, keepdims=True)
        with fail_together(comm):
            at_wall = np.isin(fine.corners, wall).any(axis=1)
            check_cells(replace(fine, cells=fine.cells[at_wall]))
    return from_parts(comm, fine, keys, own.start * len(way.children) + np.arange(len(fine.cells)))


def _coarse(shape: Shape, h: float, degree: int) -> MeshArrays:
    """A mesh to refine, whose consecutive cells lie close together."""
    if degree > 1:
        mesh = mesh_shape(shape, h, degree)
    else:
        mesh = _with_gmsh(shape, h, 1, {})
        if mesh.cell == "tetrahedron":
            mesh = _with_short_diagonals(mesh)
        if shape.kind == "round":
            mesh = curve_boundary(mesh, shape.sizes, 2)[0]
    return replace(mesh, cells=mesh.cells[z_order(mesh.centres)])


def _with_short_diagonals(mesh: MeshArrays) -> MeshArrays:
    """The children's inner edges run from the middle of edge 02 to that of 13; make them short."""
    ways = mesh.cells[:, [[0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2]]]
    diagonals = np.linalg.norm([1, -1, 1, -1] @ mesh.points[ways], axis=2)
    return replace(mesh, cells=ways[np.arange(len(ways)), diagonals.argmin(axis=1)])


def mesh_shape(shape: Shape, h: float, degree: int) -> MeshArrays:
    """Cells of edge length about `h`, in one process."""
    _require_memory(shape, h, degree, MPI.COMM_SELF)
    if _is_grid(shape, degree):
        return _grid(shape, h, MPI.COMM_SELF)
    order = min(degree, MOST_CURVED) if shape.kind == "round" else 1
    if shape.hollow:
        return sphere_mesh(h, order)
    if degree == 1:
        return _with_gmsh(shape, h, order, {})
    if shape.dimension == 2:
        # gmsh cannot always pair the triangles into sound cells; cutting them always works.
        with suppress(InputError):
            # The simple pairing, because Blossom's differs from one call to the next.
            pairing = {"Mesh.RecombineAll": 1.0, "Mesh.RecombinationAlgorithm": 2.0}
            mesh = _with_gmsh(shape, h, order, pairing)
            jacobian_det = mesh.jacobian_det(np.asarray(mesh.element.points))
            evenness = jacobian_det / jacobian_det.mean(axis=1, keepdims=True)
            if mesh.cell == "quadrilateral" and evenness.min() > 0.1:
                return mesh
    simplices = _with_gmsh(shape, 2 * h, order, {})
    return subdivide(simplices, into_tensor_cells(simplices.cell))[0]


def _grid(shape: Shape, h: float, comm: Comm) -> MeshArrays:
    counts = np.maximum(np.ceil(shape.sizes / h - 1e-9), 1).astype(int)
    lines = [np.arange(n + 1) / n * size for n, size in zip(counts, shape.sizes, strict=True)]
    return grid([low + line for low, line in zip(shape.box[0], lines, strict=True)], comm)


def _draw(occ: Any, kind: str, sizes: Any) -> None:
    if kind == "polygon":
        points = [occ.addPoint(x, y, 0) for x, y in sizes]
        sides = [occ.addLine(a, b) for a, b in zip(points, points[1:] + points[:1], strict=True)]
        occ.addPlaneSurface([occ.addCurveLoop(sides)])
    elif kind == "box":
        (occ.addRectangle if len(sizes) == 2 else occ.addBox)(0, 0, 0, *sizes)
    elif len(sizes) == 3:
        occ.addSphere(0, 0, 0, sizes[0])
    else:
        major = [1, 0, 0] if sizes[0] >= sizes[1] else [0, 1, 0]
        occ.addDisk(0, 0, 0, max(sizes), min(sizes), zAxis=[0, 0, 1], xAxis=major)
    occ.synchronize()


def _cells_of(gmsh: Any, dimension: int, order: int) -> MeshArrays:
    types, _, connections = gmsh.model.mesh.getElements(dimension)
    if len(types) != 1:
        raise InputError("it made no cells, or cells of several types")
    cell = gmsh.model.mesh.getElementProperties(types[0])[0].split()[0].lower()
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    points = np.zeros((int(tags.max()) + 1, dimension))
    points[tags] = coordinates.reshape(-1, 3)[:, :dimension]
    nodes = reference.nearest_nodes(cell, order, gmsh_node_coordinates(types[0], cell))
    cells = connections[0].reshape(-1, len(nodes))[:, np.argsort(nodes)].astype(np.int64)
    return MeshArrays(points, cells, cell, order).without_unused_nodes()[0]


def _with_gmsh(shape: Shape, h: float, order: int, options: dict[str, float]) -> MeshArrays:
    """Mesh a shape with gmsh, in cells of this geometric `order` and with further `options`."""
    # Meshed at unit size, so that a scaled shape gets the same cells.
    origin = shape.sizes[0] if shape.kind == "polygon" else np.zeros(shape.dimension)
    unit = float(np.abs(shape.sizes - origin).max())
    size = min(float(f"{h / unit:.12g}"), 0.5 if shape.kind == "round" else math.inf)
    defaults = {"Mesh.MeshSizeMin": 0, "Mesh.MeshSizeFactor": 1, "Mesh.RecombineAll": 0}
    sizing = {"Mesh.MeshSizeMax": size, "Mesh.MeshSizeFromPoints": 1, "Mesh.ElementOrder": 1}
    with gmsh_model({**defaults, **sizing, **options}) as gmsh:
        try:
            _draw(gmsh.model.occ, shape.kind, (shape.sizes - origin) / unit)
            gmsh.model.mesh.setSize(gmsh.model.getEntities(0), size)
            gmsh.model.mesh.generate(shape.dimension)
            if order > 1:
                gmsh.model.mesh.setOrder(order)
            mesh = _cells_of(gmsh, shape.dimension, order)
            check_cells(mesh)
        except Exception as error:  # gmsh raises nothing more specific
            raise InputError(f"gmsh cannot mesh this shape: {first_line(error)}") from error
    return replace(mesh, points=shape.corner + origin + unit * mesh.points)
