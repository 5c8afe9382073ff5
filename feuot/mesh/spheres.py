"""Meshes of the unit sphere: a divided icosahedron, or a divided cube with curved cells."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.spatial import ConvexHull

from feuot.mesh import reference
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.mesh.subdivision import into_parts, subdivide


def _icosahedron() -> MeshArrays:
    golden = (1 + 5**0.5) / 2
    signs = product(range(3), (-1, 1), (-golden, golden))
    points = np.array([np.roll([0, a, b], turn) for turn, a, b in signs])
    faces = np.sort(ConvexHull(points).simplices, axis=1).astype(np.int64)
    return MeshArrays(points, np.unique(faces, axis=0), "triangle")


def _cube() -> MeshArrays:
    faces = np.array(reference.facets("hexahedron"), np.int64)
    return MeshArrays(2 * reference.vertices("hexahedron") - 1, faces, "quadrilateral")


def sphere_mesh(h: float, order: int) -> MeshArrays:
    """Cells of edge length about `h`: flat triangles, or quadrilaterals of a higher `order`."""
    solid, arc = (_icosahedron(), math.atan(2)) if order == 1 else (_cube(), math.pi / 2)
    faces = solid.cells.copy()
    inward = np.linalg.det(solid.points[faces[:, :3]]) < 0
    faces[inward, 1:3] = faces[inward, 2:0:-1]
    way = into_parts(solid.cell, math.ceil(arc / h))
    mesh = subdivide(replace(solid, cells=faces), way, order=order).mesh
    points = mesh.points if order == 1 else np.tan(np.pi / 4 * mesh.points)  # at equal angles
    return replace(mesh, points=points / np.linalg.norm(points, axis=1, keepdims=True))
