"""Small mesh files with the quirks of real ones."""

import contextlib
import io

import meshio
import numpy as np


def grid(cells=4, seed=0):
    """Points of [0, 2] x [0, 1] shuffled, after an unused one; quadrilaterals; triangles."""
    index = np.random.default_rng(seed).permutation((cells + 1) ** 2).reshape(cells + 1, -1) + 1
    points = np.full((index.size + 1, 3), [9.0, 9.0, 0.0])
    points[index.ravel(), :2] = np.indices(index.shape).reshape(2, -1).T * [2 / cells, 1 / cells]
    quads = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], -1).reshape(
        -1, 4
    )
    return points, quads, np.vstack([quads[:, [0, 1, 2]], quads[:, [0, 3, 2]]])


def write(name, points, cells, point_data=None, cell_data=None, **options):
    with contextlib.redirect_stderr(io.StringIO()):
        meshio.Mesh(points, cells, point_data, cell_data).write(name, **options)
    return name


FORMATS = {
    "text.msh": {"file_format": "gmsh22", "binary": False},
    "binary.msh": {"file_format": "gmsh22"},
    "text4.msh": {"file_format": "gmsh", "binary": False},
    "binary4.msh": {"file_format": "gmsh"},
    "grid.xdmf": {},
    "grid.vtu": {},
    "grid.vtk": {},
    "text.vtk": {"binary": False},
    "grid.mesh": {},
    "grid.off": {},
    "grid.obj": {},
    "grid.stl": {},
    "binary.stl": {"binary": True},
    "grid.ply": {},
    "text.ply": {"binary": False},
}


def write_grid(name):
    points, _, triangles = grid()
    return write(name, points, [("triangle", triangles.astype(np.int32))], **FORMATS[name])


# Gaps in the numbers, a cell in two physical groups, and data in another order than the nodes.
SCRAMBLED_MSH = """$MeshFormat
2.2 0 8
$EndMeshFormat
$Nodes
4
30 1 1 0
7 0 0 0
90 0 1 0
12 1 0 0
$EndNodes
$Elements
4
1 1 2 5 1 7 12
2 2 2 1 1 7 12 30
3 2 2 2 1 7 12 30
4 2 0 7 90 30
$EndElements
$NodeData
1
"rho"
1
0.0
3
0
1
4
7 1
12 2
30 4
90 3
$EndNodeData
"""
