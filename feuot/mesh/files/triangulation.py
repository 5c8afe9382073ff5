"""Cutting polygons, concave ones too, into triangles."""

import numpy as np

from feuot.runtime.arrays import Floats, Integers, pad_to_3d


def _turns(a: Floats, b: Floats, c: Floats, normal: Floats) -> Floats:
    return (np.cross(b - a, c - a) * normal).sum(axis=-1)


def _ears(nodes: list[int], points: Floats, normal: Floats) -> list[list[int]]:
    """Clip the best-shaped corner that holds no other, until a triangle is left."""
    triangles = []
    while len(nodes) > 3:
        b = points[nodes]
        a, c = np.roll(b, 1, axis=0), np.roll(b, -1, axis=0)
        areas, others = _turns(a, b, c, normal), b[:, None]
        sides = [_turns(p, q, others, normal) for p, q in ((a, b), (b, c), (c, a))]
        own = [(others == corner).all(axis=2) for corner in (a, b, c)]
        blocked = ((np.min(sides, axis=0) >= -1e-9 * areas) & ~np.any(own, axis=0)).any(axis=0)
        shapes = areas / ((a - b) ** 2 + (b - c) ** 2 + (c - a) ** 2).sum(axis=1)
        best = int(np.where(blocked, -np.inf, shapes).argmax())
        triangles.append([nodes[best - 1], nodes[best], nodes[(best + 1) % len(nodes)]])
        del nodes[best]
    return [*triangles, nodes] if len(nodes) == 3 else triangles


def triangulate(polygons: Integers, points: Floats) -> tuple[Integers, Integers]:
    """The triangles, and the polygon of each. Where a fan from the first corner is sound, that."""
    points, size = pad_to_3d(points), polygons.shape[1]
    fans = polygons[:, [[0, k, k + 1] for k in range(1, size - 1)]]
    first, second, third = (points[fans[..., k]] for k in range(3))
    areas = np.cross(second - first, third - first)
    normals = areas.sum(axis=1)
    shares = np.einsum("pkx,px->pk", areas, normals)
    sound = (shares > 1e-4 / size**2 * shares.sum(axis=1, keepdims=True)).all(axis=1)
    cells, origins = [fans[sound].reshape(-1, 3)], [np.repeat(np.flatnonzero(sound), size - 2)]
    for row in np.flatnonzero(~sound):
        nodes = polygons[row][polygons[row] != np.roll(polygons[row], 1)].tolist()
        cells.append(np.array(_ears(nodes, points, normals[row]), np.int64).reshape(-1, 3))
        origins.append(np.full(len(cells[-1]), row))
    return np.vstack(cells), np.concatenate(origins)
