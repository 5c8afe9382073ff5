"""Meshing the built-in shapes: simplices for degree 1, and curved tensor cells above it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from feuot.errors import InputError, first_line
from feuot.geometry import reference
from feuot.geometry.arrays import MeshArrays
from feuot.geometry.subdivision import into_tensor_cells, subdivide
from feuot.geometry.survey import check_cells
from feuot.inputs.gmsh_api import gmsh_model, node_places
from feuot.inputs.shapes import Shape
from feuot.runtime import memory

BYTES_PER_NODE = {1: 500, 2: 2_000, 3: 8_000}
"""What meshing and checking take on rank 0."""

MOST_MESHED_NODES = 100_000
"""gmsh places nodes serially and slowly; finer plane meshes are uniform refinements of its own."""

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
        halvings = 0
        if shape.dimension == 2 and nodes > MOST_MESHED_NODES:
            halvings = math.ceil(math.log(nodes / MOST_MESHED_NODES, 4))
        return _with_gmsh(shape, h * 2**halvings, order, {}, halvings)
    if shape.dimension == 2:
        try:
            all_quadrilaterals = {"Mesh.RecombineAll": 1.0, "Mesh.RecombinationAlgorithm": 3.0}
            return _with_gmsh(shape, h, order, all_quadrilaterals)
        except InputError:
            pass  # gmsh cannot always pair the triangles; cutting them always works
    simplices = _with_gmsh(shape, 2 * h, order, {})
    return subdivide(simplices, into_tensor_cells(simplices.cell))[0]


def _grid(shape: Shape, h: float) -> MeshArrays:
    counts = np.maximum(np.ceil(shape.sizes / h - 1e-9), 1).astype(int)
    cell = reference.TENSOR_CELL[shape.dimension]
    nodes = np.indices(counts + 1).reshape(shape.dimension, -1).T
    corners = nodes[(nodes < counts).all(axis=1), None] + reference.vertices(cell).astype(int)
    cells = np.ravel_multi_index(tuple(np.moveaxis(corners, 2, 0)), counts + 1)
    return MeshArrays(nodes / counts * shape.sizes, cells, cell)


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


def _with_gmsh(
    shape: Shape, h: float, order: int, options: dict[str, float], halvings: int = 0
) -> MeshArrays:
    # Meshed at unit size, so that a scaled shape gets the same cells.
    origin = shape.sizes[0] if shape.kind == "polygon" else np.zeros(shape.dimension)
    unit = float(np.abs(shape.sizes - origin).max())
    size = min(float(f"{h / unit:.12g}"), 0.8 if shape.kind == "round" else math.inf)
    defaults = {"Mesh.MeshSizeMin": 0, "Mesh.MeshSizeFactor": 1, "Mesh.RecombineAll": 0}
    sizing = {"Mesh.MeshSizeMax": size, "Mesh.MeshSizeFromPoints": 1, "Mesh.ElementOrder": 1}
    with gmsh_model({**defaults, **sizing, **options}) as gmsh:
        try:
            _draw(gmsh.model.occ, shape.kind, (shape.sizes - origin) / unit)
            gmsh.model.mesh.setSize(gmsh.model.getEntities(0), size)
            gmsh.model.mesh.generate(shape.dimension)
            for _ in range(halvings):
                gmsh.model.mesh.refine()
            if order > 1:
                gmsh.model.mesh.setOrder(order)
            (element_type,), _, (cells,) = gmsh.model.mesh.getElements(shape.dimension)
        except Exception as error:  # gmsh raises nothing more specific
            raise InputError(f"gmsh cannot mesh this shape: {first_line(error)}") from error
        cell = _FAMILIES[gmsh.model.mesh.getElementProperties(element_type)[0].split()[0]]
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        points = np.zeros((int(tags.max()) + 1, shape.dimension))
        points[tags] = coordinates.reshape(-1, 3)[:, : shape.dimension]
        nodes = reference.nearest_nodes(cell, order, node_places(element_type, cell))
    if options and cell != "quadrilateral":
        raise InputError("gmsh did not pair the triangles")
    cells = cells.reshape(-1, len(nodes))[:, np.argsort(nodes)].astype(np.int64)
    mesh = MeshArrays(points, cells, cell, order).without_unused_nodes()[0]
    check_cells(mesh)
    return replace(mesh, points=origin + unit * mesh.points)
