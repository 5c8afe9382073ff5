"""The exact mass and first moments of pixels in simplices.

By the divergence theorem they are integrals, over the boundary, of the data's antiderivatives in x.
The boundary is cut where it passes from pixel to pixel. Coordinates count pixels, and beyond the
last its value goes on.
"""

import math

import numpy as np

from feuot.runtime.arrays import Floats, Integers, pad_to_3d
from feuot.runtime.jit import inlined, kernel

# With the outward normals of a simplex of positive volume.
_EDGES = ((0, 1), (1, 2), (2, 0))
_FACES = ((0, 2, 1), (0, 1, 3), (1, 2, 3), (0, 3, 2))


@inlined
def _pixel(pixels: Floats, origin: Integers, i: int, j: int, k: int) -> float:
    """The value of the pixel (i, j, k) from the `origin`; beyond the last, the nearest."""
    nx, ny, nz = pixels.shape
    i, j, k = max(origin[0] + i, 0), max(origin[1] + j, 0), max(origin[2] + k, 0)
    return pixels[min(i, nx - 1), min(j, ny - 1), min(k, nz - 1)]


@inlined
def _row(pixels: Floats, origin: Integers, i: int, j: int, k: int) -> tuple[float, float, float]:
    """∫ μ dx and ∫ x μ dx from the origin to pixel i, and μ in that."""
    mass = moment = 0.0
    for before in range(i):
        value = _pixel(pixels, origin, before, j, k)
        mass, moment = mass + value, moment + value * (before + 0.5)
    return mass, moment, _pixel(pixels, origin, i, j, k)


@inlined
def _add(
    sums: Floats,
    row: tuple[float, float, float],
    i: int,
    point: tuple[float, float, float],
    weight: float,
) -> None:
    """Add a quadrature point's share of the mass and its moments to `sums`, given its `_row`."""
    (x, y, z), (mass, moment, value) = point, row
    mass += value * (x - i)
    sums[0] += weight * mass
    sums[1] += weight * (moment + value * (x - i) * (x + i) / 2)
    sums[2] += weight * mass * y
    sums[3] += weight * mass * z


@inlined
def _along_edge(pixels: Floats, origin: Integers, a: Floats, b: Floats, sums: Floats) -> None:
    """Add the boundary integrals along the edge from a to b, pixel by pixel, to `sums`."""
    dx, dy, t = b[0] - a[0], b[1] - a[1], 0.0
    x_line, y_line = math.floor(a[0]) + (dx > 0), math.floor(a[1]) + (dy > 0)
    while t < 1.0 and dy != 0.0:
        to_x, to_y = (x_line - a[0]) / dx if dx != 0.0 else 2.0, (y_line - a[1]) / dy
        end = min(to_x, to_y, 1.0)
        middle, half = (t + end) / 2, (end - t) / 2
        i, j = math.floor(a[0] + middle * dx), math.floor(a[1] + middle * dy)
        row = _row(pixels, origin, i, j, 0)
        for s in (middle - half / 3**0.5, middle + half / 3**0.5):
            _add(sums, row, i, (a[0] + s * dx, a[1] + s * dy, 0.0), half * dy)
        x_line += (to_x <= end) * (1 if dx > 0 else -1)
        y_line += (to_y <= end) * (1 if dy > 0 else -1)
        t = end


@inlined
def _clipped(work: Floats, source: int, count: int, axis: int, bound: float, sign: float) -> int:
    """Clip one polygon by a plane, in Sutherland and Hodgman's way. Returns the new size.

    Args:
        work: Polygons, shape (polygons, corners, 3). The result is the one after `source`.
        source: The polygon to clip.
        count: The number of its corners.
        axis: The axis that the plane is normal to.
        bound: The plane's coordinate.
        sign: The part where sign (x − bound) ≥ 0 is kept.
    """
    size = 0
    for n in range(count):
        following = n + 1 if n + 1 < count else 0
        here = sign * (work[source, n, axis] - bound)
        there = sign * (work[source, following, axis] - bound)
        for share, wanted in ((0.0, here >= 0), (here / (here - there + 1e-300), here * there < 0)):
            if wanted:
                for x in range(3):
                    side = work[source, following, x] - work[source, n, x]
                    work[source + 1, size, x] = work[source, n, x] + share * side
                size += 1
    return size


@inlined
def _layers(work: Floats, source: int, count: int, axis: int) -> range:
    """The layers of pixels along an axis that a polygon reaches."""
    low = high = work[source, 0, axis]
    for n in range(count):
        low, high = min(low, work[source, n, axis]), max(high, work[source, n, axis])
    first = math.floor(low + 1e-12)
    return range(first, max(math.ceil(high - 1e-12), first + 1) if count > 2 else first)


@inlined
def _layer(work: Floats, source: int, count: int, axis: int, layer: int, layers: range) -> int:
    """Clip polygon `source` to one of its `layers`, into polygon `source` + 2. Returns the size."""
    count = _clipped(work, source, count, axis, layer - (layer == layers.start), 1.0)
    return _clipped(work, source + 1, count, axis, layer + 1 + (layer + 1 == layers.stop), -1.0)


@inlined
def _over_face(pixels: Floats, origin: Integers, work: Floats, sums: Floats) -> None:
    """Add the boundary integrals over the triangle `work[0]`, pixel by pixel, to `sums`."""
    planes = _layers(work, 0, 3, 2)
    for k in planes:
        in_plane = _layer(work, 0, 3, 2, k, planes)
        rows = _layers(work, 2, in_plane, 1)
        for j in rows:
            in_row = _layer(work, 2, in_plane, 1, j, rows)
            columns = _layers(work, 4, in_row, 0)
            for i in columns:
                row, piece = _row(pixels, origin, i, j, k), work[6]
                for n in range(2, _layer(work, 4, in_row, 0, i, columns)):
                    a, b, c = piece[0], piece[n - 1], piece[n]
                    area = ((b[1] - a[1]) * (c[2] - a[2]) - (b[2] - a[2]) * (c[1] - a[1])) / 2
                    for p, q in ((a, b), (b, c), (c, a)):
                        middle = (p[0] + q[0]) / 2, (p[1] + q[1]) / 2, (p[2] + q[2]) / 2
                        _add(sums, row, i, middle, area / 3)


@kernel
def _in_triangles(pixels: Floats, origins: Integers, corners: Floats, sums: Floats) -> None:
    for n in range(len(corners)):
        for a, b in _EDGES:
            _along_edge(pixels, origins[n], corners[n, a], corners[n, b], sums[n])


@kernel
def _in_tetrahedra(pixels: Floats, origins: Integers, corners: Floats, sums: Floats) -> None:
    work = np.zeros((7, 32, 3))
    for n in range(len(corners)):
        for face in _FACES:
            for corner in range(3):
                for x in range(3):
                    work[0, corner, x] = corners[n, face[corner], x]
            _over_face(pixels, origins[n], work, sums[n])


def barycentric_means(pixels: Floats, corners: Floats) -> tuple[Floats, Floats]:
    """The means of μ times each barycentric coordinate, and the volumes; in 2D and 3D."""
    d = corners.shape[2]
    origins = np.floor(np.minimum.reduce(list(corners.swapaxes(0, 1))))
    corners, sums = pad_to_3d(corners - origins[:, None]), np.zeros((len(corners), 4))
    integrate = _in_triangles if d == 2 else _in_tetrahedra
    integrate(np.atleast_3d(pixels), pad_to_3d(origins).astype(np.int64), corners, sums)
    edges = [corners[:, k] - corners[:, 0] for k in range(1, d + 1)] + [np.array([0.0, 0.0, 1.0])]
    duals = [np.cross(edges[(k + 1) % 3], edges[(k + 2) % 3]) for k in range(d)]
    volumes = np.einsum("nx,nx->n", duals[0], edges[0])
    moments = sums[:, 1:] - sums[:, :1] * corners[:, 0]
    others = [np.einsum("nx,nx->n", dual, moments) / volumes for dual in duals]
    moments = np.column_stack([sums[:, 0] - sum(others), *others])
    means = moments * (math.factorial(d) / volumes[:, None])
    return means, np.abs(volumes) / math.factorial(d)
