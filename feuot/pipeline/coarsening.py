"""Starting a large solve from the same problem on ever coarser lattices.

Half of a cold solve's iterations only find where the mass goes. A lattice of boxes, each weighted
by the share of it that the domain covers, finds that as well. It needs nothing but the nodes and
their loads, so it serves shapes and users' meshes alike, and no rank needs more than its own part.
"""

from dataclasses import replace
from itertools import product

import numpy as np
from mpi4py import MPI
from scipy import sparse

from feuot.discretization.discrete_problem import DiscreteProblem
from feuot.discretization.patches import build_patches
from feuot.discretization.space import NodalSpace
from feuot.geometry import grids, reference
from feuot.geometry.distribution import cell_keys, from_parts
from feuot.geometry.mesh_arrays import MeshArrays
from feuot.runtime import notes
from feuot.runtime.arrays import Floats, Integers
from feuot.runtime.layout import Layout
from feuot.runtime.ranks import fetch, total
from feuot.runtime.stopwatch import Stopwatch
from feuot.settings import Settings
from feuot.solvers.driver import Driver
from feuot.solvers.state import State

LARGE = 4_000
"""A problem with more nodes has a lattice below it."""

COARSENING = 2.0
"""A lattice's spacing over that of the nodes above it."""

TOL, MOST_ITERATIONS = 1e-4, 200
"""On the lattices. A looser start costs more iterations above than it saves below."""


def _hats(places: Floats, counts: Integers) -> tuple[sparse.csr_array, Integers]:
    """Multilinear interpolation from a lattice of so many points, and the numbers of those read."""
    places = np.clip(places, 0, counts - 1)
    lowest = np.minimum(places.astype(np.int64), np.maximum(counts - 2, 0))
    within, corners = places - lowest, list(product(*(range(min(n, 2)) for n in counts)))
    weights = [np.where(corner, within, 1 - within).prod(axis=1) for corner in corners]
    firsts, rows = np.unique(np.ravel_multi_index(tuple(lowest.T), counts), return_inverse=True)
    around = firsts[:, None] + np.ravel_multi_index(tuple(np.transpose(corners)), counts)
    numbers, columns = np.unique(around, return_inverse=True)
    starts = np.arange(len(places) + 1) * len(corners)
    entries = (np.column_stack(weights).ravel(), columns[rows].ravel(), starts)
    return sparse.csr_array(entries, (len(places), len(numbers))), numbers


class Lattice:
    """The boxes that the domain of a space touches. All methods are collective."""

    def __init__(self, above: NodalSpace, counts: Integers, periodic: str) -> None:
        comm, (low, high), d = above.comm, above.box, len(counts)
        side = (high - low) / counts
        places = (above.points[:, :d] - low) / side
        hats, numbers = _hats(places - 0.5, counts)
        for axis in np.flatnonzero(above.periods.lengths):  # opposite sides need the same boxes
            indices = np.array(np.unravel_index(numbers, counts))
            indices = indices[:, indices[axis] % (counts[axis] - 1) == 0]
            indices[axis] = counts[axis] - 1 - indices[axis]
            numbers = np.append(numbers, np.ravel_multi_index(tuple(indices), counts))
        boxes, weights = Layout(comm, numbers), hats.T @ above.weights
        covered = boxes.summed(np.pad(weights, (0, len(numbers) - len(weights)))) / side.prod()
        nodes, cells = np.unique(grids.corner_numbers(boxes.keys, counts), return_inverse=True)
        points = low + side * np.column_stack(np.unravel_index(nodes, counts + 1))
        mesh = from_parts(
            comm, MeshArrays(points, cells, reference.TENSOR_CELL[d]), nodes, boxes.keys
        )
        # Inside, the sums scatter by a few percent.
        coverage = fetch(comm, np.clip(covered / 0.9, 0.02, 1.0), cell_keys(mesh))
        self.space = NodalSpace(mesh, 1, periodic, coverage)
        own = np.rint((self.space.points[:, :d] - low) / side).astype(np.int64)
        self._hats, numbers = _hats(places, counts + 1)
        self._read, self._weights = len(numbers), above.weights
        self._nodes = Layout(
            comm, np.append(numbers, np.ravel_multi_index(tuple(own.T), counts + 1))
        )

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

    def interpolated(self, values: Floats, in_time: Floats) -> Floats:
        """At the nodes above, and times the matrix `in_time`."""
        return self._hats @ (self._exchanged(values, up=True) @ in_time)


def _counts(space: NodalSpace) -> Integers | None:
    """The boxes along each axis, unless a lattice would not help."""
    if space.global_size <= LARGE or not space.cells.is_flat:
        return None
    d, widest = space.cells.dimension, space.comm.allreduce(space.weights.max(initial=0), MPI.MAX)
    side = max(COARSENING * space.spacing, 1.2 * widest ** (1 / d))
    counts = np.maximum(np.rint(np.ptp(space.box, axis=0) / side), 1).astype(np.int64)
    if (counts[space.periods.lengths[:d] > 0] < 3).any():
        return None
    # A node reaches the boxes within one side of it; wider gaps would leave the lattice in pieces.
    extents = np.ptp(space.cells.points[space.cells.corners], axis=1)
    nodes = np.sort(reference.lagrange("interval", space.degree, reference.GLL).points[:, 0])
    if space.comm.allreduce(extents.max(initial=0.0), MPI.MAX) * np.diff(nodes).max() > 2 * side:
        return None
    # On a strongly graded mesh, boxes of the largest cells' size would miss what matters.
    return counts if side < 3 * COARSENING * space.spacing else None


def from_below(driver: Driver, problem: DiscreteProblem, settings: Settings) -> State:
    """A first iterate. Collective."""
    counts = None if problem.is_at_rest or settings.method != "admm" else _counts(problem.space)
    if counts is None:
        return driver.start(problem)
    lattice = Lattice(problem.space, counts, settings.periodic)
    coarse = replace(
        problem, space=lattice.space, loads=lattice.restricted(problem.loads), factors=None
    )
    limit = min(settings.iteration_limit, MOST_ITERATIONS)
    settings = replace(settings, tol=TOL, max_iterations=limit, petsc_options=None)
    with (
        notes.holding(),
        Driver(build_patches(lattice.space.folded or lattice.space), True, Stopwatch()) as lower,
    ):
        solution = lower.solve(coarse, settings, from_below(lower, coarse, settings))
    driver.clock.lap("coarser rungs")
    return driver.start(problem, solution, lattice.interpolated)
