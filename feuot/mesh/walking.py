"""Moving particles through a distributed mesh from cell to cell, so that none crosses a wall.

This is no search for a point's cell, which `locator.py` does. A particle that is aimed across an
obstacle or a slit must stop at it and slide along, although its target may lie in the mesh.
"""

from itertools import permutations
from typing import NamedTuple

import numpy as np

from feuot.mesh import reference
from feuot.mesh.cell_maps import CellBasis, cell_shapes, dot, plus, pull_back, row
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.mesh.point_ownership import Evaluation
from feuot.mesh.validation import match_facets
from feuot.runtime.arrays import Floats, Integers, hash_tags
from feuot.runtime.jit import inlined, kernel
from feuot.runtime.ranks import AllToAll, Comm

WALL = -1
MOST_HANDOVERS = 200


class Particles(NamedTuple):
    """Points of shape (n, 3), and the global number of each one's cell."""

    points: Floats
    cells: Integers


@inlined
def _turns(distance: float, period: float) -> float:
    return period * np.rint(distance / period) if period > 0.0 else 0.0


@kernel
def walk_cells(
    basis: CellBasis,
    points: Floats,
    across: Integers,
    sides: Floats,
    periods: Floats,
    first: int,
    convex: bool,
    rows: Floats,
) -> None:
    """Take each particle towards its target, as far as this rank's cells go.

    Args:
        basis: The cells' nodes and polynomials.
        points: The coordinates of the nodes.
        across: The global number of the cell beyond each facet, or WALL.
        sides: The `facet_heights` of the reference cell.
        periods: The period along each axis, or 0.
        first: The global number of this rank's first cell.
        convex: Whether any way leads to the target, so that each walk may start where the last
            ended.
        rows: Each particle's target, cell, cell before and reference coordinates. On arrival the
            target is moved into the cell, and the cell before becomes −2.
    """
    table, repeats = np.empty((6, basis.line.shape[1])), periods[0] + periods[1] + periods[2] > 0
    for particle in range(len(rows)):
        target, cell, before = row(rows, particle), int(rows[particle, 3]), int(rows[particle, 4])
        slides = steps = 0
        if convex and particle > 0 and before == -1 and rows[particle - 1, 4] == -2:
            cell = int(rows[particle - 1, 3])
        while first <= cell < first + len(across):
            shift = (0.0, 0.0, 0.0)
            if repeats:  # the cell stands for all its images, and the nearest is meant
                away = plus(target, -1.0, row(points, basis.nodes[cell - first, 0]))
                across_x, across_y = _turns(away[0], periods[0]), _turns(away[1], periods[1])
                shift = across_x, across_y, _turns(away[2], periods[2])
            image = plus(target, -1.0, shift)
            xi, x, aim, duals = pull_back(basis, points, cell - first, image, table)
            door = wall = -1
            past_door = past_wall = -1e-9
            for facet in range(len(sides)):
                height = sides[facet, 3] + dot(row(sides, facet), aim)
                beyond = across[cell - first, facet]
                if beyond == WALL and height < past_wall:
                    wall, past_wall = facet, height
                elif beyond != WALL and beyond != before and height < past_door:
                    door, past_door = facet, height
            steps += 1
            if door >= 0 and steps < 5000:
                cell, before = across[cell - first, door], cell
            elif wall >= 0 and slides < 3:
                normal = (0.0, 0.0, 0.0)
                for axis in range(3):
                    normal = plus(normal, sides[wall, axis], duals[axis])
                target = plus(target, -past_wall / dot(normal, normal), normal)
                slides, before = slides + 1, -1
            else:
                target, before = plus(x, 1.0, shift), -2
                rows[particle, 5], rows[particle, 6], rows[particle, 7] = xi
                break
        rows[particle, 0], rows[particle, 1], rows[particle, 2] = target
        rows[particle, 3], rows[particle, 4] = cell, before


class CellAdjacency:
    """The cells of this rank, and their neighbours on any rank.

    Attributes:
        first: The global number of this rank's first cell.
        across: For each cell and facet, the global number of the cell beyond, or WALL.
    """

    def __init__(
        self, comm: Comm, cells: MeshArrays, corners: tuple[Integers, Integers], periods: Floats
    ) -> None:
        """Match the facets of all ranks' cells. Collective.

        Args:
            comm: The ranks that take part.
            cells: This rank's cells.
            corners: Their corners as local numbers; and for each of those, a number that is alike
                on all ranks and on joined sides.
            periods: The period along each axis, or 0.
        """
        self._periods, (vertices, numbers) = periods, corners
        self._comm, self._shapes = comm, cell_shapes(cells)
        self._sides = reference.facet_heights(cells.cell)
        self._starts = np.cumsum([0, *comm.allgather(len(vertices))])
        self.first = int(self._starts[comm.rank])
        facets = np.array(reference.facets(cells.cell))
        # Most facets are matched here, by sums of their vertices' tags.
        own = hash_tags(numbers).take(vertices.T)
        tags = np.column_stack([own[facet].sum(axis=0) for facet in facets]).ravel()
        order, across = np.argsort(tags), np.full(len(tags), WALL)
        later = np.flatnonzero(np.diff(tags[order]) == 0) + 1
        for near, far in permutations([order[later - 1], order[later]]):
            across[near] = self.first + far // len(facets)
        cell, facet = np.divmod(left := np.flatnonzero(across == WALL), len(facets))
        keys = np.sort(numbers[vertices[cell[:, None], facets[facet]]], axis=1)
        across[left] = match_facets(comm, keys, 0 * cell, self.first + cell)[0]
        self.across = across.reshape(-1, len(facets))

    def walk(
        self,
        start: Particles,
        targets: Floats,
        evaluate: Evaluation | None = None,
        convex: bool = False,
    ) -> tuple[Particles, Floats]:
        """Walk particles towards their targets, sliding along walls. Collective.

        Args:
            start: The particles.
            targets: Their targets, shape (n, 3).
            evaluate: A field to evaluate where they arrive, if any.
            convex: Whether the domain is convex, so that the way does not matter.

        Returns:
            The particles on arrival, and the field's values there.
        """
        rows = np.zeros((len(targets), 8))
        rows[:, :3], rows[:, 3], rows[:, 4] = targets, start.cells, -1
        if self._comm.size == 1:
            values = self._advance(rows, evaluate, convex)
            return Particles(rows[:, :3], rows[:, 3].astype(np.int64)), values
        pending, values = np.arange(len(rows)), np.zeros((len(rows), 0))
        for handovers in range(MOST_HANDOVERS + 1):
            if handovers == MOST_HANDOVERS:  # they go round in circles, and stay where they were
                rows[pending, :3], rows[pending, 3] = start.points[pending], start.cells[pending]
            ranks = np.searchsorted(self._starts, rows[pending, 3], "right") - 1
            exchange = AllToAll(self._comm, ranks)
            guests = exchange.send(rows[pending])
            found = self._advance(guests, evaluate, convex)
            replies = exchange.reply(np.hstack([guests, found]))
            values = values if handovers else np.empty((len(rows), found.shape[1]))
            rows[pending], values[pending] = replies[:, :8], replies[:, 8:]
            pending = pending[replies[:, 4] != -2]
            if not self._comm.allreduce(len(pending)):
                break
        return Particles(rows[:, :3], rows[:, 3].astype(np.int64)), values

    def _advance(self, rows: Floats, evaluate: Evaluation | None, convex: bool) -> Floats:
        walk_cells(*self._shapes, self.across, self._sides, self._periods, self.first, convex, rows)
        if evaluate is None:
            return rows[:, :0]
        cells = np.where(rows[:, 4] == -2, rows[:, 3] - self.first, 0).astype(np.int64)
        return evaluate(cells, rows[:, 5:])
