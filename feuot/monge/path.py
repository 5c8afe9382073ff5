"""The density, the velocity and the flux between the two ends.

μ V is the blend, with the weights 1 − t and t, of the two masses of `balance.py`. Their errors are
opposite to first order, and the data enter at their own resolution, so edges stay sharp.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from feuot.discretization.discrete_solution import DiscreteSolution
from feuot.geometry.cell_maps import share_linearly
from feuot.geometry.finder import Evaluation
from feuot.geometry.walking import Walkers
from feuot.monge.characteristics import Characteristics, characteristics
from feuot.monge.curves import Curves, Passing
from feuot.monge.ends import Ends
from feuot.monge.flow import Flow
from feuot.monge.path_error import TRUSTED, path_error
from feuot.runtime.arrays import Floats, in_three_columns
from feuot.runtime.notes import recording, warn

SQUEEZE = 1 / 3
"""Round an obstacle, a volume below this share of what lines would keep counts as singular."""


class Snapshot(NamedTuple):
    """μ and v at some points and one time."""

    density: Floats
    velocity: Floats

    @property
    def flux(self) -> Floats:
        """m = μ v."""
        return self.density[:, None] * self.velocity


class MassPath:
    """Traces when it is first asked for a field. All methods are collective."""

    def __init__(self, solution: DiscreteSolution) -> None:
        self.solution, self._space = solution, solution.space
        self._gdim = solution.space.mesh.geometry.dim
        self._is_blend = solution.problem.model.is_steady or solution.problem.is_trivial
        self._latest: tuple[float, Snapshot] | None = None

    @cached_property
    def ends(self) -> Ends:
        """The two densities."""
        return Ends(self.solution.problem)

    @cached_property
    def characteristics(self) -> Characteristics:
        """The curves that the mass follows, for p > 1."""
        return characteristics(self.solution, self.ends)

    @cached_property
    def error(self) -> float:
        """An estimate of the L1 error of μ(t) over its mass."""
        return 0.0 if self._is_blend else path_error(self.solution, self.ends, self.characteristics)

    def check(self) -> None:
        """Warn if the path is poor."""
        if self.error > TRUSTED:
            solution = self.solution
            cure = "use a smaller h" + (", or degree 2" if self._space.degree == 1 else "")
            if not solution.outcome.converged:
                cure = "let the solve converge"
            elif solution.typical_speed > 3 * self._space.spacing * solution.problem.time.steps:
                cure = "use more steps"
            with recording(self.solution.notes):
                warn(f"the path and the map may be off by {self.error:.0%} (path_error); {cure}")

    def at_nodes(self, t: float) -> Snapshot:
        """At the owned nodes, with data that is too rough for them averaged, and the right mass."""
        if self._latest is None or self._latest[0] != t:
            space = self._space
            density, velocity = self._snapshot(space.points, t, sharp=False)
            first, last = self.solution.problem.masses
            before, after = self._made(np.ones_like, t)
            mass = (1 - t) * (first + space.volume * before) + t * (last - space.volume * after)
            self._latest = (
                t,
                Snapshot(
                    density * np.maximum(mass, 0.0) / (space.integral(density) or 1.0), velocity
                ),
            )
        return self._latest[1]

    def at(self, points: Floats, t: float) -> Snapshot:
        """At each rank's own points, of shape (n, d); NaN outside the domain."""
        inside = np.isfinite(self._space.find(points).distance)
        density, velocity = np.full(len(points), np.nan), np.full(points.shape, np.nan)
        density[inside], velocity[inside] = self._snapshot(
            in_three_columns(points[inside]), t, True
        )
        return Snapshot(density, velocity)

    def trajectories(self, points: Floats, times: Floats) -> Floats:
        """Shape (times, n, d); NaN for points that start outside the domain."""
        found = self._space.find(points)
        inside, result = np.isfinite(found.distance), np.full((len(times), *points.shape), np.nan)
        start = in_three_columns(points[inside])
        if self._is_blend:
            cells = found.values(lambda cells, _: 1.0 * cells + self._space.terrain.first)[inside]
            flow, walkers, now = Flow(self.solution), Walkers(start, cells.astype(np.int64)), 0.0
            for index in np.argsort(times):
                walkers, now = flow.carry(walkers, now, times[index]), times[index]
                result[index, inside] = walkers.points[:, : self._gdim]
            return result
        moved = self.characteristics.curves.follow(start, times).reshape(-1, 3)
        if not self.solution.convex:  # chords cut into obstacles, and leave surfaces
            moved = self._space.find_nearest(moved).values(self._space.positions)
        result[:, inside] = moved.reshape(len(times), len(start), 3)[..., : self._gdim]
        return result

    def _made(self, basis: Callable[[Floats], Floats], t: float) -> tuple[Floats, Floats]:
        """∫ f `basis` ds before t, and after it."""
        moments = self.solution.source_moments
        return moments(basis, 0.0, t), moments(basis, t, 1.0)

    def _snapshot(self, points: Floats, t: float, sharp: bool) -> Snapshot:
        space = self._space
        if self._is_blend:
            first, last = self.ends.at(points, points, sharp)
            density = (1 - t) * first + t * last
            flux = space.find_nearest(points).values(space.evaluation(self.solution.steady_flux))
            occupied = density[:, None] > 1e-12 * self.solution.problem.mean_density
            return Snapshot(
                density, np.divide(flux, density[:, None], where=occupied, out=0 * flux)
            )
        curves = self.characteristics.curves
        passing = curves.through(points, t)
        density = self._carried(curves, passing, t, sharp)
        if self._has_obstacles:
            density += space.find_nearest(points).values(self._squeezed(curves, t))
        return Snapshot(density, passing.velocity[:, : self._gdim])

    @property
    def _has_obstacles(self) -> bool:
        return not self.solution.convex and self._space.cells.dimension > 1

    def _carried(self, curves: Curves, passing: Passing, t: float, sharp: bool) -> Floats:
        volumes, (before, after) = passing.volumes, self._made(curves.volume_basis, t)
        first, last = self.ends.at(passing.start, passing.end, sharp)
        forward = first * volumes[:, 0] + volumes @ before
        backward = last * volumes[:, -1] - volumes @ after
        volume = volumes @ curves.volume_basis(np.array(t))
        if self._has_obstacles:
            volume = np.maximum(volume, self._least_volume(volumes, t))
        density = np.maximum(((1 - t) * forward + t * backward) / volume, 0.0)
        if not curves.straight:
            return density
        # Along a line V rises and then falls, so only the source lifts μ above both of its ends.
        gained, _ = self._made(lambda s: np.where(self.solution.source(s) > 0, 1.0, 0.0), t)
        _, lost = self._made(lambda s: np.where(self.solution.source(s) < 0, -1.0, 0.0), t)
        return np.minimum(density, np.maximum(first + gained, last + lost))

    def _least_volume(self, volumes: Floats, t: float) -> Floats:
        d = self._space.cells.dimension
        return SQUEEZE * (volumes[:, [0, -1]] ** (1 / d) @ [1 - t, t]) ** d

    def _squeezed(self, curves: Curves, t: float) -> Evaluation:
        """The mass that hugs a wall, which no point value shows, shared out among nearby nodes."""
        space, (forward, backward, _) = self._space, self.characteristics.balance
        raw = curves.volumes[: space.size]
        volumes, basis = curves.sound(raw), curves.volume_basis
        share = 1 - np.maximum(raw @ basis(np.array(t)), 0.0) / self._least_volume(volumes, t)
        since = volumes @ (self._made(basis, t)[0] - self._made(basis, 0.5)[0])
        mass = np.maximum((1 - t) * forward + t * backward + since, 0.0) * space.weights
        # Curves that cross at their ends are noise, and the ends are the data.
        mass *= np.clip(share, 0.0, 1.0) * min(1.0, (len(curves.joints) - 1) * min(t, 1 - t))
        chosen = mass > 0
        found = space.find_nearest(curves.positions(t)[: space.size][chosen])
        loads = share_linearly(space.basis, *found.deposit(mass[chosen]), len(space.global_numbers))
        return space.evaluation(space.add_to_owners(loads) / space.weights, linear=True)
