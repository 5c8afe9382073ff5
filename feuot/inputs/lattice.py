"""Filling a convex outline with equilateral triangles.

gmsh's frontal method arrives at nearly the same lattice, but serially and ten times more slowly,
which on a fine mesh takes a large part of a parallel solve.
"""

import numpy as np
from scipy import sparse
from scipy.spatial import ConvexHull, Delaunay, KDTree

from feuot.geometry.mesh_arrays import MeshArrays
from feuot.runtime.arrays import Floats, Integers


def _inside(outline: Floats, h: float) -> tuple[Floats, Integers]:
    """The lattice's points within the outline, and their (row, number of half steps along x)."""
    planes = ConvexHull(outline).equations
    left, right = planes[planes[:, 0] < -1e-12], planes[planes[:, 0] > 1e-12]
    low, steps = outline.min(axis=0), h * np.array([0.5, 3**0.5 / 2])
    rows = []
    for row in range(1, int(np.ptp(outline[:, 1]) / steps[1]) + 1):
        y = low[1] + row * steps[1]
        starts, ends = (
            (-(s[:, 1] * y + s[:, 2]) / s[:, 0] - low[0]) / steps[0] for s in (left, right)
        )
        first = int(starts.max()) + 1
        halves = np.arange(first + (first + row) % 2, ends.min(), 2, dtype=np.int64)
        rows.append(np.column_stack([np.full(len(halves), row), halves]))
    places = np.vstack(rows)
    return low + places[:, ::-1] * steps, places


def _lattice_cells(places: Integers) -> Integers:
    """The triangles above and below each horizontal edge whose three corners all exist."""
    stride = int(places[:, 1].max()) + 3
    keys = places @ [stride, 1]  # ascending
    wanted = (keys[:, None, None] + [[0, 2, stride + 1], [0, 1 - stride, 2]]).reshape(-1, 3)
    found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.asarray(found[(keys[found] == wanted).all(axis=1)])


def fill(outline: Floats, h: float) -> MeshArrays:
    """Triangulate the convex hull of boundary nodes that are at most `h` apart."""
    lattice, places = _inside(outline, h)
    clearance = KDTree(outline).query(lattice, distance_upper_bound=4.5 * h)[0]
    kept = clearance > 0.75 * h
    points = np.vstack([outline, lattice[kept]])
    clearance = np.concatenate([np.zeros(len(outline)), clearance[kept]])
    deep = clearance > 3 * h

    # Delaunay's triangles that touch a deep point are the lattice's; only the seam needs Qhull.
    inner = len(outline) + _lattice_cells(places[kept])
    near = np.flatnonzero(np.isfinite(clearance))
    seam = near[Delaunay(points[near]).simplices]
    seam = seam[~deep[seam].any(axis=1)]
    seam = seam[MeshArrays(points, seam, "triangle").volumes > 1e-7 * h * h]  # slivers of rounding
    cells = np.vstack([seam, inner[deep[inner].any(axis=1)]])

    # Even out the seam: its lattice points move to the mean of their neighbours.
    edges = (np.ones(cells.size), (cells.ravel(), np.roll(cells, 1, axis=1).ravel()))
    loose = np.flatnonzero(~deep & (clearance > 0))
    neighbours = sparse.csr_array(edges, (len(points),) * 2)[loose]
    for _ in range(3):
        points[loose] = neighbours @ points / neighbours.sum(axis=1)[:, None]
    return MeshArrays(points, cells, "triangle")
