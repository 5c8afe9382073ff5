"""The discrete velocity, and tracing points through it."""

import math
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from feuot.fem.discrete_solution import DiscreteSolution
from feuot.fem.walls import Boundary
from feuot.geodesics.legs import SEGMENTS
from feuot.mesh.cell_maps import interpolate
from feuot.mesh.walking import Particles
from feuot.runtime import signals
from feuot.runtime.arrays import Floats, pad_to_3d

MOST_SUBSTEPS = 10
"""A metric's contrast multiplies the number of steps by no more than this."""


class Flow:
    """The discrete solution's velocity at any time. All methods are collective.

    At the boundary, the mean of the cells' gradients is that of a point half a cell inside. Its
    normal part is removed, so that the flow takes the domain onto itself.
    """

    def __init__(self, solution: DiscreteSolution, boundary: Boundary) -> None:
        """Take the flow on the space that the `boundary` belongs to, which may be a coarser one."""
        self._solution, self._space, self._boundary = solution, boundary.space, boundary
        self._own = solution.problem.model.metric.known_on(solution.space, self._space)
        self._potentials, self._found = solution.potentials, None
        if self._own is not solution.space:
            self._potentials = solution.space.interpolant(self._potentials)(self._own.points)
        elif self._own is not self._space:
            self._found = self._own.find_nearest(self._space.points)

    def _at_labels(self, values: Floats) -> Floats:
        return values if self._found is None else self._found.values(self._own.evaluation(values))

    def potential(self, t: float) -> Floats:
        """Φ(t) at the owned nodes."""
        return self._at_labels(self._varying_potential(t)) + self._solution.offset

    def _varying_potential(self, t: float) -> Floats:
        return self._potentials @ self._solution.problem.time.from_nodes(t)

    @cached_property
    def _times(self) -> Floats:
        """The ends of the steps. Wiggles of the flow that are finer than these are noise."""
        time = self._solution.problem.time
        cuts = np.union1d(time.breaks, [0.5])
        cuts = cuts[np.diff(cuts, prepend=-1) > 1e-9]
        counts = np.ceil(np.maximum(SEGMENTS * np.diff(cuts), max(time.degrees) / 2) - 1e-9)
        # Where the metric is cheap, mass is faster by the contrast of the slowness.
        faster = self._solution.problem.model.metric.contrast ** (1 / self._space.cells.dimension)
        counts *= min(math.ceil(faster - 1e-9), MOST_SUBSTEPS)
        parts = [each[1:] for each in map(np.linspace, cuts, cuts[1:], counts.astype(int) + 1)]
        return np.concatenate([[0.0], *parts])

    def _field(self, t: float) -> partial[Floats]:
        """The velocity in three columns, and Φ in a fourth."""
        velocity = self._solution.problem.model.velocity(self._own, self._varying_potential(t))
        velocity = self._boundary.tangential(self._at_labels(velocity))
        values = np.column_stack([pad_to_3d(velocity), self.potential(t)])
        return partial(interpolate, self._space.basis, values=self._space.with_ghosts(values))

    def carry(self, particles: Particles, start: float, end: float) -> tuple[Particles, Floats]:
        """Move particles from one time to another, by the classical Runge-Kutta method.

        Returns:
            The particles at the time `end`, and Φ there.
        """
        times, space = self._times, self._space
        numbers = np.arange(len(times))
        low, high = np.interp([start, end], times, numbers)
        cuts = np.interp(
            np.linspace(low, high, 1 + math.ceil(abs(high - low) - 1e-9)), numbers, times
        )
        go = partial(space.adjacency.walk, convex=self._solution.convex)
        particles, first = go(particles, particles.points, self._field(start))
        for now, then in pairwise(cuts):
            signals.safe_point(space.comm)
            step, x = then - now, particles.points
            middle, last = self._field((now + then) / 2), self._field(then)
            particles, second = go(particles, x + step / 2 * first[:, :3], middle)
            particles, third = go(particles, x + step / 2 * second[:, :3], middle)
            particles, fourth = go(particles, x + step * third[:, :3], last)
            slope = (first + 2 * (second + third) + fourth) / 6
            particles, first = go(particles, x + step * slope[:, :3], last)
        return particles, first[:, 3]
