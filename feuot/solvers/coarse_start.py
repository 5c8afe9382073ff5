"""Starting a large solve from the same problem on ever coarser lattices.

Half of a cold solve's iterations only find where the mass goes. A lattice of boxes, each weighted
by the share of it that the domain covers, finds that as well. It needs nothing but the nodes and
their loads, so it serves shapes and users' meshes alike, and no rank needs more than its own part.
"""

import math
from dataclasses import replace
from itertools import product

import numpy as np
from scipy import sparse

from feuot.fem.discrete_problem import DiscreteProblem
from feuot.fem.space import NodalSpace
from feuot.fem.state import State
from feuot.mesh import grids, reference
from feuot.mesh.distribution import cell_keys, from_parts
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.runtime import notes
from feuot.runtime.arrays import Floats, Integers, distinct, sparse_rows
from feuot.runtime.global_order import GlobalOrder
from feuot.runtime.ranks import fetch, largest, total
from feuot.runtime.stopwatch import Stopwatch
from feuot.settings import Settings
from feuot.solvers.solver import Solver

LARGE = 4_000
"""A problem with more nodes has a lattice below it."""

COARSENING = (2.0, 3.0)
"""The range of a lattice's spacing over that of the nodes above it. It aims at `LARGE` nodes."""

FULL, EMPTY = 0.9, 0.02
"""A box's coverage counts as 1 above the first, and as at least the second."""

TOL, MOST_ITERATIONS = 1e-4, 200
"""The limits of a solve on a lattice. A looser start costs more than it saves."""


def _hats(coordinates: Floats, counts: Integers) -> tuple[sparse.csr_array, Integers]:
    """Multilinear interpolation from a lattice of so many points, and the numbers of those read."""
    coordinates = np.clip(coordinates, 0, counts - 1)
    lowest = np.minimum(coordinates.astype(np.int64), np.maximum(counts - 2, 0))
    within, corners = coordinates - lowest, list(product(*(range(min(n, 2)) for n in counts)))
    weights = [
        math.prod(x if up else 1 - x for up, x in zip(c, within.T, strict=True)) for c in corners
    ]
    firsts, rows = distinct(np.ravel_multi_index(tuple(lowest.T), counts))
    around = firsts[:, None] + np.ravel_multi_index(tuple(np.transpose(corners)), counts)
    numbers, columns = distinct(around)
    return sparse_rows(np.column_stack(weights), columns.take(rows, axis=0), len(numbers)), numbers


class Lattice:
    """The boxes that the domain of a space touches. All methods are collective."""

    def __init__(self, above: NodalSpace, counts: Integers, periodic: str) -> None:
        comm, (low, high), d = above.comm, above.box, len(counts)
        side = (high - low) / counts
        coordinates = (above.points[:, :d] - low) / side
        hats, numbers = _hats(coordinates - 0.5, counts)
        for axis in np.flatnonzero(above.periods.lengths):  # opposite sides need the same boxes
            indices = np.array(np.unravel_index(numbers, counts))
            indices = indices[:, indices[axis] % (counts[axis] - 1) == 0]
            indices[axis] = counts[axis] - 1 - indices[axis]
            numbers = np.append(numbers, np.ravel_multi_index(tuple(indices), counts))
        boxes, weights = GlobalOrder(comm, numbers), hats.T @ above.weights
        covered = boxes.summed(np.pad(weights, (0, len(numbers) - len(weights)))) / side.prod()
        nodes, cells = distinct(grids.corner_numbers(boxes.keys, counts))
        points = low + side * np.column_stack(np.unravel_index(nodes, counts + 1))
        part = MeshArrays(points, cells, reference.TENSOR_CELL[d])
        mesh = from_parts(comm, part, nodes, boxes.keys)
        coverage = fetch(comm, np.clip(covered / FULL, EMPTY, 1.0), cell_keys(mesh))
        self.space = NodalSpace(mesh, 1, periodic, coverage)
        own = np.rint((self.space.points[:, :d] - low) / side).astype(np.int64)
        self._hats, numbers = _hats(coordinates, counts + 1)
        self._read, self._weights = len(numbers), above.weights
        own_numbers = np.ravel_multi_index(tuple(own.T), counts + 1)
        self._nodes = GlobalOrder(comm, np.append(numbers, own_numbers))

    def _exchanged(self, rows: Floats, up: bool) -> Floats:
        parts = np.zeros((self._read + self.space.size, rows.shape[1]))
        parts[slice(self._read, None) if up else slice(self._read)] = rows
        sums = self._nodes.spread(self._nodes.summed(parts))
        return sums[: self._read] if up else sums[self._read :]

    def restricted(self, loads: Floats) -> Floats:
        """The loads of the same densities, with the same masses."""
        sums = self._exchanged(self._hats.T @ np.column_stack([self._weights, loads.T]), up=False)
        own = sums[:, 1:].T / np.maximum(sums[:, 0], 1e-300) * self.space.weights
        wanted, found = (total(self.space.comm, each.sum(axis=1)) for each in (loads, own))
        return own * (wanted / np.maximum(found, 1e-300))[:, None]

    def means(self, values: Floats) -> Floats:
        """The local means of columns of nodal values; the overall mean where no node is near."""
        weighted = self._weights[:, None] * np.column_stack([np.ones(len(values)), values])
        whole = total(self.space.comm, weighted.sum(axis=0))
        sums = (
            self._exchanged(self._hats.T @ weighted, up=False)
            + 1e-12 * whole / self.space.global_size
        )
        return sums[:, 1:] / sums[:, :1]

    def interpolated(self, values: Floats, in_time: Floats) -> Floats:
        """Values on the lattice, interpolated to the nodes above and times the matrix `in_time`."""
        return self._hats @ (self._exchanged(values, up=True) @ in_time)


def _counts(space: NodalSpace) -> Integers | None:
    """The boxes along each axis, unless a lattice would not help."""
    if space.global_size <= LARGE or not space.cells.is_flat:
        return None
    d, widest = space.cells.dimension, largest(space.comm, space.weights)
    factor = float(np.clip((space.global_size / LARGE) ** (1 / d), *COARSENING))
    side = max(factor * space.spacing, 1.2 * widest ** (1 / d))
    counts = np.maximum(np.rint(np.ptp(space.box, axis=0) / side), 1).astype(np.int64)
    if (counts[space.periods.lengths[:d] > 0] < 3).any():
        return None
    # A node reaches the boxes within one side of it; wider gaps would leave the lattice in pieces.
    nodes = np.sort(reference.lagrange("interval", space.degree, reference.GLL).points[:, 0])
    if largest(space.comm, space.extents) * np.diff(nodes).max() > 2 * side:
        return None
    # On a strongly graded mesh, boxes of the largest cells' size would miss what matters.
    return counts if side < 2 * COARSENING[1] * space.spacing else None


def coarse_start(solver: Solver, problem: DiscreteProblem, settings: Settings) -> State:
    """A first iterate. Collective."""
    counts = _counts(problem.space) if settings.method == "admm" else None
    if counts is None or problem.model.is_at_rest(problem):
        return solver.start(problem)
    lattice = Lattice(problem.space, counts, settings.periodic)
    loads = lattice.restricted(problem.loads)
    metric = problem.model.metric.coarsened(problem.space, lattice.space, lattice.means)
    model = replace(problem.model, metric=metric)
    coarse = replace(problem, space=lattice.space, loads=loads, model=model, factors=None)
    limit = min(settings.iteration_limit, MOST_ITERATIONS)
    settings = replace(settings, tol=TOL, max_iterations=limit, petsc_options=None)
    lower = Solver(metric.patches(lattice.space.unique), True, Stopwatch())
    with notes.holding():
        solution = lower.solve(coarse, settings, coarse_start(lower, coarse, settings))
    solver.clock.lap("coarser levels")
    return solver.start(problem, solution, lattice.interpolated)
