"""Removing and moving the vertices of a flat mesh of simplices, without changing the domain.

A vertex is removed by moving it onto a neighbour. That, or any other move, is allowed if no cell
round the vertex turns over or becomes poor, and if the walls there keep their direction and area.
So corners, edges and slits stay, and a curved wall is followed by longer chords.

The *link* of a vertex lists the other vertices of each of its cells, in rows of three that are
filled up with −1.
"""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from feuot.mesh.cell_maps import Vector, cross, dot, plus, row
from feuot.runtime.arrays import Floats, Integers, Mask
from feuot.runtime.jit import helper, inlined, kernel

POOR = 0.2
"""No move makes a cell's quality, which is 1 for a regular simplex, worse than this."""

TURN, LOSS = 0.99, 1e-3
"""The least cosine by which a wall may turn, and the share of area it may lose."""


class Simplices(NamedTuple):
    """A mesh that is changed in place.

    Attributes:
        points: Shape (vertices, 3).
        cells: Their vertices; the first is −1 once a cell has collapsed.
        on_wall: The vertices of the boundary.
    """

    points: Floats
    cells: Integers
    on_wall: Mask


class Stars(NamedTuple):
    """The cells round each vertex, in compressed rows of which the longest has `most` entries."""

    start: Integers
    cells: Integers
    most: int


@kernel
def shortest_edges(points: Floats, cells: Integers) -> Floats:
    """For each vertex, the sum of the shortest edges of its cells, and their number."""
    sums = np.zeros((len(points), 2))
    for cell in range(len(cells)):
        least = inf
        for k in range(cells.shape[1]):
            for j in range(k):
                edge = plus(row(points, cells[cell, k]), -1.0, row(points, cells[cell, j]))
                least = min(least, dot(edge, edge))
        for k in range(cells.shape[1]):
            sums[cells[cell, k], 0] += sqrt(least)
            sums[cells[cell, k], 1] += 1.0
    return sums


@kernel
def stars(cells: Integers, count: int) -> Stars:
    """The cells round each of so many vertices, without those that have collapsed."""
    start, most = np.zeros(count + 2, np.int64), 1
    for cell in range(len(cells)):
        for corner in range(cells.shape[1] if cells[cell, 0] >= 0 else 0):
            start[cells[cell, corner] + 2] += 1
    for vertex in range(count):
        most = max(most, start[vertex + 2])
        start[vertex + 2] += start[vertex + 1]
    around = np.empty(start[count + 1], np.int32)
    for cell in range(len(cells)):
        for corner in range(cells.shape[1] if cells[cell, 0] >= 0 else 0):
            around[start[cells[cell, corner] + 1]] = cell
            start[cells[cell, corner] + 1] += 1
    return Stars(start, around, most)


@inlined
def _extent(points: Floats, apex: Vector, link: Integers, k: int) -> tuple[Vector, float]:
    """The oriented size of the simplex between an apex and one row of a link.

    Returns:
        Its edge, its normal, or its determinant as a last component; and the sum of the squares of
        its edges.
    """
    u = plus(row(points, np.uint32(link[k, 0])), -1.0, apex)
    if link[k, 1] < 0:
        return u, dot(u, u)
    v = plus(row(points, np.uint32(link[k, 1])), -1.0, apex)
    if link[k, 2] < 0:
        return cross(u, v), 2 * (dot(u, u) + dot(v, v) - dot(u, v))
    w = plus(row(points, np.uint32(link[k, 2])), -1.0, apex)
    squares = 3 * (dot(u, u) + dot(v, v) + dot(w, w)) - 2 * (dot(u, v) + dot(u, w) + dot(v, w))
    return (0.0, 0.0, dot(cross(u, v), w)), squares


@inlined
def _holds(link: Integers, k: int, vertex: int) -> bool:
    return (link[k, 0] == vertex) | (link[k, 1] == vertex) | (link[k, 2] == vertex)


@helper
def _link(mesh: Simplices, around: Stars, vertex: int, link: Integers) -> int:
    """Fill in a vertex's link, such that its cells have a positive size. Returns its length."""
    points, cells, count = mesh.points, mesh.cells, 0
    for place in range(around.start[vertex], around.start[vertex + 1]):
        cell, column = around.cells[place], 0
        if cells[cell, 0] >= 0:
            link[count, 2] = -1
            for corner in range(cells.shape[1]):
                if cells[cell, corner] != vertex:
                    link[count, column], column = cells[cell, corner], column + 1
            if _extent(points, row(points, vertex), link, count)[0][2] < 0.0:
                link[count, 0], link[count, 1] = link[count, 1], link[count, 0]
            count += 1
    return count


@helper
def _wall_link(link: Integers, wall: Integers) -> int:
    """Fill in a vertex's link in the boundary, from its facets that have only one cell."""
    count, solid = 0, link[0, 2] >= 0
    for k in range(len(link)):
        for j in range(2 + solid):
            a, b, cells = link[k, j], link[k, (j + 1) % 3] if solid else -1, 0
            for other in range(len(link)):
                cells += _holds(link, other, a) & _holds(link, other, b)
            if cells == 1:
                wall[count, 0], wall[count, 1], wall[count, 2] = a, b, -1
                count += 1
    return count


@helper
def _keeps_shape(points: Floats, link: Integers, vertex: int, onto: int) -> bool:
    """Whether a wall stays as it is, if a vertex with this link in it collapses."""
    before, after, joined = 0.0, 0.0, False
    for k in range(len(link)):
        was = _extent(points, row(points, vertex), link, k)[0]
        before += sqrt(dot(was, was))
        joined |= _holds(link, k, onto)
        if not _holds(link, k, onto):
            now = _extent(points, row(points, onto), link, k)[0]
            after += sqrt(dot(now, now))
            if dot(was, now) <= TURN * sqrt(dot(was, was) * dot(now, now)):
                return False
    return joined and abs(after - before) <= LOSS * before


@helper
def _worst(mesh: Simplices, link: Integers, apex: Vector, onto: int, bar: float) -> float:
    """The least squared quality of a link's cells with this apex; −1 if that is below the `bar`.

    Quality is volume over the power of the edges' mean square. Cells that hold the vertex `onto`
    collapse, and do not count.
    """
    least = inf
    for k in range(len(link)):
        if not _holds(link, k, onto):
            size, squares = _extent(mesh.points, apex, link, k)
            square = size[2] * abs(size[2])
            least = min(least, square * (12 / squares**2 if link[k, 2] < 0 else 432 / squares**3))
            if not least >= bar:
                return -1.0
    return least if least < inf else -1.0


@kernel
def collapse(mesh: Simplices, around: Stars, reach: Floats) -> None:
    """Move each vertex in turn onto the neighbour within its `reach` that leaves the best cells.

    A vertex that another has moved onto stays, so the stars of all others hold for the whole sweep.
    """
    points, cells, on_wall = mesh
    links, walls = np.empty((around.most, 3), np.int32), np.empty((3 * around.most, 3), np.int32)
    stays, tried = reach == 0.0, np.full(len(points), -1)
    for vertex in range(len(points)):
        if stays[vertex] or around.start[vertex] == around.start[vertex + 1]:
            continue
        link, x = links[: _link(mesh, around, vertex, links)], row(points, vertex)
        best, onto, on_walls = -1.0, -1, -1
        for k in range(len(link)):
            for j in range(cells.shape[1] - 1):
                other = link[k, j]
                if tried[other] == vertex:
                    continue
                tried[other], way = vertex, plus(row(points, other), -1.0, x)
                if dot(way, way) > reach[vertex] ** 2 or on_wall[vertex] > on_wall[other]:
                    continue
                if best < 0.0:  # cells that are poor already may stay so
                    best = min(POOR**2, _worst(mesh, link, x, -2, 0.0))
                quality = _worst(mesh, link, row(points, other), other, best)
                if quality <= 0.0:
                    continue
                if on_wall[vertex] and on_walls < 0:
                    on_walls = _wall_link(link, walls)
                if on_walls < 0 or _keeps_shape(points, walls[:on_walls], vertex, other):
                    best, onto = quality, other
        if onto < 0:
            continue
        stays[onto] = True
        for place in range(around.start[vertex], around.start[vertex + 1]):
            cell, gone = around.cells[place], False
            for corner in range(cells.shape[1]):
                gone |= cells[cell, corner] == onto
                cells[cell, corner] = onto if cells[cell, corner] == vertex else cells[cell, corner]
            cells[cell, 0] = -1 if gone else cells[cell, 0]


@kernel
def smooth(mesh: Simplices, around: Stars, free: Mask) -> None:
    """Move each `free` vertex to the centre of its cells, if they stay good."""
    points, links = mesh.points, np.empty((around.most, 3), np.int32)
    for vertex in range(len(points)):
        if not free[vertex] or around.start[vertex] == around.start[vertex + 1]:
            continue
        link, x = links[: _link(mesh, around, vertex, links)], row(points, vertex)
        centre, weights = (0.0, 0.0, 0.0), 0.0
        for k in range(len(link)):
            size = _extent(points, x, link, k)[0][2]
            for j in range(mesh.cells.shape[1] - 1):
                centre, weights = plus(centre, size, row(points, link[k, j])), weights + size
        centre = plus((0.0, 0.0, 0.0), 1 / weights, centre)
        if _worst(mesh, link, centre, -2, min(POOR, _worst(mesh, link, x, -2, 0.0))) > 0.0:
            points[vertex, 0], points[vertex, 1], points[vertex, 2] = centre
