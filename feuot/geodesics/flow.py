"""The discrete velocity, and tracing points through it."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from feuot.fem.discrete_solution import DiscreteSolution
from feuot.fem.space import NodalSpace
from feuot.fem.walls import wall_projections
from feuot.mesh.cell_maps import interpolate
from feuot.mesh.walking import Particles
from feuot.runtime import signals
from feuot.runtime.arrays import Floats, pad_to_3d

NODES_IN_A_STEP = 2.0
"""How far the mass may move in one Runge-Kutta step."""

FASTEST = 10
"""The limit on the Runge-Kutta steps in a unit of time: finer wiggles of the flow are noise."""


class _Walls:
    """Makes a nodal velocity tangent to the boundary, except where mass leaves or reaches it.

    At the boundary, the mean of the cells' gradients is that of a point half a cell inside. Its
    normal part would pull the flow off the wall, and cost an order of accuracy.
    """

    def __init__(self, space: NodalSpace) -> None:
        """Find the boundary nodes, and the directions that are normal there. Collective."""
        self._space, (on_wall, self._normal_part) = space, wall_projections(space)
        self._nodes, read = np.flatnonzero(on_wall), space.corner_gradients(np.zeros(0, int))[0]
        cells, corners = np.nonzero(space.at_corners(on_wall.astype(np.float64)))
        self._near = space.cell_nodes[cells, corners]
        self._far = space.cell_nodes[cells[:, None], read[corners]]
        self._weights = space.corner_weights[cells, corners]

    def __call__(self, velocity: Floats) -> Floats:
        """Changes `velocity` in place. Collective."""
        space, nodes, local = self._space, self._nodes, self._space.with_ghosts(velocity)
        changes = ((local[self._far] - local[self._near, None]) ** 2).sum(axis=2).max(axis=1)
        sums = space.add_to_owners(np.bincount(self._near, self._weights * changes, len(local)))
        variation = np.sqrt(sums[nodes] / space.weights[nodes])
        normal = np.einsum("ngh,nh->ng", self._normal_part, velocity[nodes])
        # What far exceeds the change from node to node is no such error.
        ratio = np.linalg.norm(normal, axis=1) / (variation + 1e-300)
        velocity[nodes] -= np.clip(2 - ratio / 2, 0, 1)[:, None] * normal
        return velocity


class Flow:
    """The discrete solution's velocity at any time. All methods are collective."""

    def __init__(self, solution: DiscreteSolution, velocity: Callable[[float], Floats]) -> None:
        """Take a solution, and the function that gives its nodal `velocity` at a time."""
        self._solution, self._space, self._velocity = solution, solution.space, velocity
        self.walls = _Walls(solution.space)

    @cached_property
    def _times(self) -> Floats:
        """The ends of the steps. None straddles the kink between two time elements."""
        space, time, speed = self._space, self._solution.problem.time, self._solution.typical_speed
        rate = min(max(speed / (NODES_IN_A_STEP * space.spacing), 8), FASTEST)
        cuts = np.union1d(time.breaks, [0.5])
        cuts = cuts[np.diff(cuts, prepend=-1) > 1e-9]
        least = max(time.degrees) / 2
        counts = np.ceil(np.maximum(rate * np.diff(cuts), least)).astype(int) + 1
        parts = [each[1:] for each in map(np.linspace, cuts, cuts[1:], counts)]
        return np.concatenate([[0.0], *parts])

    def trace(
        self, particles: Particles, start: float, end: float
    ) -> Iterator[tuple[float, Particles]]:
        """The time and the points after each step of the classical Runge-Kutta method."""
        times, space = self._times, self._space
        inner = times[(times > min(start, end) + 1e-9) & (times < max(start, end) - 1e-9)]
        go = partial(space.adjacency.walk, convex=self._solution.convex)

        def field(t: float) -> partial[Floats]:
            values = pad_to_3d(space.with_ghosts(self.walls(self._velocity(t))))
            return partial(interpolate, space.basis, values=values)

        particles, first = go(particles, particles.points, field(start))
        for now, then in pairwise([start, *(inner if end > start else inner[::-1]), end]):
            signals.safe_point(space.comm)
            step, x = then - now, particles.points
            middle, last = field((now + then) / 2), field(then)
            particles, second = go(particles, x + step / 2 * first, middle)
            particles, third = go(particles, x + step / 2 * second, middle)
            particles, fourth = go(particles, x + step * third, last)
            slope = (first + 2 * (second + third) + fourth) / 6
            particles, first = go(particles, x + step * slope, last)
            yield then, particles

    def carry(self, particles: Particles, start: float, end: float) -> Particles:
        """The particles after the flow has carried them from the time `start` to `end`."""
        return deque(self.trace(particles, start, end), maxlen=1)[0][1]
