"""Meshing the built-in shapes: simplices for degree 1, and curved tensor cells above it."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from feuot.errors import InputError, first_line
from feuot.geometry import reference
from feuot.geometry.grids import grid
from feuot.geometry.mesh_arrays import MeshArrays
from feuot.geometry.subdivision import into_tensor_cells, subdivide
from feuot.geometry.survey import check_cells
from feuot.inputs import lattice
from feuot.inputs.gmsh_api import gmsh_model, node_places
from feuot.inputs.shapes import Shape
from feuot.runtime import memory

BYTES_PER_NODE = {1: 500, 2: 2_000, 3: 8_000}
"""What meshing and checking take on rank 0."""

LATTICE_NODES = 8_000
"""Above this many nodes, gmsh meshes only the outline of a convex plane shape."""

_FAMILIES = {"Triangle": "triangle", "Quadrilateral": "quadrilateral", "Tetrahedron": "tetrahedron"}


def mesh_shape(shape: Shape, h: float, degree: int) -> MeshArrays:
    """Cells of edge length about `h`."""
    nodes = shape.node_count(h, degree)
    what = f"a mesh of about {nodes:.2g} nodes (h = {h:g})"
    memory.require(nodes * BYTES_PER_NODE[shape.dimension], what, "use a larger h")
    if shape.kind == "box" and (degree > 1 or shape.dimension == 1):
        return _grid(shape, h)
    order = min(degree, 6) if shape.kind == "round" else 1
    if degree == 1:
        # A thin strip is mostly outline, and gains nothing.
        fine = shape.dimension == 2 and nodes > max(LATTICE_NODES, 30 * shape.extent.sum() / h)
        return _with_gmsh(shape, h, order, {}, outline_only=fine and shape.is_convex)
    if shape.dimension == 2:
        # gmsh cannot always pair the triangles into sound cells; cutting them always works.
        with suppress(InputError):
            # The simple pairing, because Blossom's differs from one call to the next.
            pairing = {"Mesh.RecombineAll": 1.0, "Mesh.RecombinationAlgorithm": 2.0}
            mesh = _with_gmsh(shape, h, order, pairing)
            stretch = mesh.stretch(np.asarray(mesh.element.points))
            evenness = stretch / stretch.mean(axis=1, keepdims=True)
            if mesh.cell == "quadrilateral" and evenness.min() > 0.1:
                return mesh
    simplices = _with_gmsh(shape, 2 * h, order, {})
    return subdivide(simplices, into_tensor_cells(simplices.cell))[0]


def _grid(shape: Shape, h: float) -> MeshArrays:
    counts = np.maximum(np.ceil(shape.sizes / h - 1e-9), 1).astype(int)
    return grid([np.arange(n + 1) / n * size for n, size in zip(counts, shape.sizes, strict=True)])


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
    cell = _FAMILIES[gmsh.model.mesh.getElementProperties(types[0])[0].split()[0]]
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    points = np.zeros((int(tags.max()) + 1, dimension))
    points[tags] = coordinates.reshape(-1, 3)[:, :dimension]
    nodes = reference.nearest_nodes(cell, order, node_places(types[0], cell))
    cells = connections[0].reshape(-1, len(nodes))[:, np.argsort(nodes)].astype(np.int64)
    return MeshArrays(points, cells, cell, order).without_unused_nodes()[0]


def _with_gmsh(
    shape: Shape, h: float, order: int, options: dict[str, float], outline_only: bool = False
) -> MeshArrays:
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
            gmsh.model.mesh.generate(1 if outline_only else shape.dimension)
            if order > 1:
                gmsh.model.mesh.setOrder(order)
            if outline_only:
                mesh = lattice.fill(gmsh.model.mesh.getNodes()[1].reshape(-1, 3)[:, :2], size)
            else:
                mesh = _cells_of(gmsh, shape.dimension, order)
            check_cells(mesh)
        except Exception as error:  # gmsh raises nothing more specific
            raise InputError(f"gmsh cannot mesh this shape: {first_line(error)}") from error
    return replace(mesh, points=origin + unit * mesh.points)
