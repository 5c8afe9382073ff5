"""The one search for points: the cell of this process that holds a point, or is nearest to it.

It searches a binary tree of boxes. Where the cells' neighbours are known, it first walks from the
cell that it found last; for points that come in runs, as nodes do, that is 2.5 times as fast.
DOLFINx's trees treat a curved cell as its convex hull, lose points that lie a rounding error
outside, and cannot follow cells that move. `point_ownership.py` extends the search across the
ranks.
"""

from functools import cached_property
from math import inf, sqrt
from typing import NamedTuple, Self

import numpy as np

from feuot.mesh.cell_maps import CellBasis, Vector, cell_shapes, dot, plus, pull_back, row
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.runtime.arrays import Floats, Integers, Mask, pad_to_3d
from feuot.runtime.jit import inlined, kernel

LONGEST_WALK = 16
"""For a point that is more cells away, the tree is as quick as the walk."""

SAMPLES = 16
"""About so many of a box's cells show along which axis it is longest."""

type Neighbours = tuple[Integers, Floats]
"""The cell beyond each facet, if it is one of this process; and `reference.facet_heights`."""


class Location(NamedTuple):
    """Each point's cell, its reference coordinates there, and how far outside that cell it is."""

    cells: Integers
    xi: Floats
    distance: Floats


@kernel
def _split_order(rows: Floats) -> None:
    """Reorder rows of a centre and a number: each aligned run of 2^k is cut across its length."""
    size = 1
    while size < len(rows):
        size *= 2
    while size > 4:
        for start in range(0, len(rows) - size // 2, size):
            end, axis, longest = min(start + size, len(rows)), 0, -1.0
            for trial in range(3):
                low, high = inf, -inf
                for k in range(start, end, 1 + (end - start) // SAMPLES):
                    low, high = min(low, rows[k, trial]), max(high, rows[k, trial])
                if high - low > longest:
                    axis, longest = trial, high - low
            middle, first, last = start + size // 2, start, end - 1
            while first < last:  # Hoare's selection; Numba's own takes long to compile
                pivot, i, j = rows[middle, axis], first, last
                while i <= j:
                    while rows[i, axis] < pivot:
                        i += 1
                    while rows[j, axis] > pivot:
                        j -= 1
                    if i <= j:
                        for column in range(4):
                            rows[i, column], rows[j, column] = rows[j, column], rows[i, column]
                        i, j = i + 1, j - 1
                first, last = i if j < middle else first, j if middle < i else last
        size //= 2


@kernel
def _boxes(nodes: Integers, points: Floats, order: Integers, bulge: float) -> Floats:
    """A binary heap of boxes: row k holds rows 2k and 2k + 1, and the last half the cells."""
    leaves = 1
    while leaves < len(order):
        leaves *= 2
    boxes = np.empty((2 * leaves, 6))
    for k in range(2 * leaves - 1, 0, -1):
        for axis in range(3):
            low, high = inf, -inf
            if k < leaves:
                low = min(boxes[2 * k, axis], boxes[2 * k + 1, axis])
                high = max(boxes[2 * k, 3 + axis], boxes[2 * k + 1, 3 + axis])
            elif k - leaves < len(order):
                for j in range(nodes.shape[1]):
                    value = points[nodes[order[k - leaves], j], axis]
                    low, high = min(low, value), max(high, value)
                low, high = low - bulge * (high - low), high + bulge * (high - low)
            boxes[k, axis], boxes[k, 3 + axis] = low, high
    return boxes


@inlined
def _box_square(boxes: Floats, k: int, x: Vector) -> float:
    square = 0.0
    for axis in range(3):
        gap = max(boxes[k, axis] - x[axis], x[axis] - boxes[k, 3 + axis], 0.0)
        square += gap * gap
    return square


@kernel
def _search(
    basis: CellBasis,
    points: Floats,
    tree: tuple[Floats, Integers, Floats, Mask],
    neighbours: Neighbours,
    limits: tuple[float, float, float],
    targets: Floats,
    found: Location,
) -> None:
    """Locate each target, by a depth-first search that skips boxes beyond the best cell so far.

    Args:
        basis: The cells' nodes and polynomials.
        points: The coordinates of the nodes.
        tree: The boxes, the cell in each leaf, and the cells' `priority` and `sure`.
        neighbours: The ways from cell to cell; without rows if they are unknown.
        limits: The distances that count as rounding, as lying on a surface, and as out of reach.
        targets: The points to locate.
        found: The result.
    """
    (boxes, order, priority, sure), (rounding, thickness, reach) = tree, limits
    stack, squares = np.empty(128, np.int64), np.empty(128)
    table, leaves = np.empty((6, basis.line.shape[1])), len(boxes) // 2
    (across, sides), latest, cell = neighbours, leaves, len(neighbours[0]) // 2
    for point in range(len(targets)):
        target, best, rank = row(targets, point), reach, -inf
        door, x = 0, (inf, inf, inf)
        for _step in range(LONGEST_WALK if len(across) else 0):
            xi, x, aim, _ = pull_back(basis, points, cell, target, table)
            door, lowest = -1, -1e-12
            for facet in range(len(sides)):
                height = sides[facet, 3] + dot(row(sides, facet), aim)
                if height < lowest:
                    door, lowest = facet, height
            if door < 0 or lowest < -LONGEST_WALK or not 0 <= across[cell, door] < len(across):
                break
            cell = across[cell, door]
        if door < 0 and sure[cell]:
            found.cells[point], found.distance[point] = cell, 0.0
            found.xi[point, 0], found.xi[point, 1], found.xi[point, 2] = xi
            continue
        miss = plus(target, -1.0, x)  # no box beyond the walk's end need be opened
        within = sqrt(dot(miss, miss)) + rounding
        stack[0], squares[0], depth = 1, _box_square(boxes, 1, target), 1
        if len(order) and _box_square(boxes, latest, target) == 0.0:  # the last leaf goes first
            stack[1], squares[1], depth = latest, 0.0, 2
        while depth:
            depth -= 1
            k, limit = stack[depth], max(min(best, within), thickness) ** 2
            if not squares[depth] <= limit or squares[depth] == inf:
                continue
            if k < leaves:
                left = _box_square(boxes, 2 * k, target)
                right = _box_square(boxes, 2 * k + 1, target)
                if max(left, right) <= limit:
                    stack[depth], squares[depth] = 2 * k + (left <= right), max(left, right)
                    depth += 1
                stack[depth], squares[depth] = 2 * k + (left > right), min(left, right)
                depth += 1
                continue
            cell = order[k - leaves]
            if best == 0.0 and priority[cell] <= rank:
                continue
            xi, x, aim, _ = pull_back(basis, points, cell, target, table)
            miss, beyond = plus(target, -1.0, x), plus(aim, -1.0, xi)
            distance = sqrt(dot(miss, miss))
            if distance <= (thickness if dot(beyond, beyond) < 1e-18 else rounding):
                distance = 0.0
            if distance < best or (distance == best and priority[cell] > rank):
                best, rank, latest = distance, priority[cell], k
                found.cells[point], found.distance[point] = cell, distance
                found.xi[point, 0], found.xi[point, 1], found.xi[point, 2] = xi
                if best == 0.0 and sure[cell]:
                    break
        cell = found.cells[point] if best < reach else cell


class Locator:
    """A tree of boxes round cells. It does not communicate.

    Attributes:
        priority: Of the cells that hold a point, the one with the largest is taken.
        sure: The cells that no other can outrank, so that the search ends in them.
        rounding: A point within this distance of a cell is in it.
        neighbours: The ways from cell to cell, which the owner may set on a flat mesh.
    """

    def __init__(
        self, basis: CellBasis, points: Floats, rounding: float, like: "Locator | None" = None
    ) -> None:
        """Prepare the search; the tree is built when it is first needed.

        Args:
            basis: The cells' nodes and polynomials.
            points: The coordinates of the nodes, shape (n, 3).
            rounding: A point within this distance of a cell is in it.
            like: A locator of the same cells in another shape, whose order of leaves serves again.
        """
        self._basis, self._points, self.rounding = basis, np.ascontiguousarray(points), rounding
        self._like, self._bulge = like, 0.1 if basis.line.shape[1] > 2 else 0.0
        self.neighbours: Neighbours = (
            like.neighbours if like else (np.zeros((0, 0), np.int64), np.zeros((0, 4)))
        )
        self.priority, self.sure = np.zeros(len(basis.nodes)), np.ones(len(basis.nodes), bool)

    @classmethod
    def of(cls, mesh: MeshArrays, extent: float | None = None) -> Self:
        """The locator of a mesh, or of part of one whose largest coordinate is `extent`."""
        return cls(*cell_shapes(mesh), 1e-12 * (extent or np.abs(mesh.points).max()))

    @cached_property
    def _order(self) -> Integers:
        if self._like:
            return self._like._order
        centres = sum(self._points.take(corner, axis=0) for corner in self._basis.nodes.T)
        _split_order(rows := np.column_stack([centres, np.arange(len(self._basis.nodes))]))
        return rows[:, 3].astype(np.int64)

    @cached_property
    def _tree(self) -> Floats:
        return _boxes(self._basis.nodes, self._points, self._order, self._bulge)

    @property
    def box(self) -> Floats:
        """The lowest and the highest coordinates of all cells."""
        return self._tree[1].reshape(2, 3)

    def rough_box(self) -> Floats:
        """A box that holds all cells, for which no tree is built."""
        corners = self._points.take(self._basis.nodes[: None if self._bulge else 0].T, axis=0)
        margin = self._bulge * np.ptp(corners, axis=0).max(initial=0.0) if corners.size else 0.0
        used = self._points if len(self._basis.nodes) else self._points[:0]
        return np.array([used.min(0, initial=inf) - margin, used.max(0, initial=-inf) + margin])

    def __call__(self, points: Floats, reach: float = inf, thickness: float = 0.0) -> Location:
        """Locate points of shape (n, d).

        Args:
            points: The points.
            reach: Points further from the cells get an infinite distance.
            thickness: How far off a surface a point may lie and still be on it.
        """
        count, targets = len(points), pad_to_3d(points)
        found = Location(np.zeros(count, np.int64), np.zeros((count, 3)), np.full(count, inf))
        tree = (self._tree, self._order, self.priority, self.sure)
        limits = (self.rounding, max(thickness, self.rounding), float(reach))
        _search(self._basis, self._points, tree, self.neighbours, limits, targets, found)
        return found
