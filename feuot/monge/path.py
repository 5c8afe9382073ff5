"""The density, the velocity and the flux between the two ends.

μ V is the blend, with the weights 1 − t and t, of the two masses of `balance.py`. Their errors are
opposite to first order, and the data enter at their own resolution, so edges stay sharp. Where
curves do not last from end to end, or hug a wall, and for the models that the paper does not have,
the solver's own density stands in.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from feuot.discretization.discrete_solution import DiscreteSolution
from feuot.geometry.walking import Walkers
from feuot.monge.characteristics import Characteristics, characteristics
from feuot.monge.curves import Curves, Passing
from feuot.monge.ends import Ends
from feuot.monge.flow import Flow
from feuot.monge.path_error import TRUSTED, multiplier_error, path_error, squeezed_share
from feuot.runtime import job
from feuot.runtime.arrays import Floats, in_three_columns
from feuot.runtime.notes import recording, warn

HANDOVER = 0.02
"""Within this time of an end, nodal values turn into the loads that were solved for."""

SQUEEZED = 0.03
"""If a larger share of the mass is squeezed onto a wall, the curves cannot describe the path."""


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
        with job.single_threaded():
            return characteristics(self.solution, self.ends)

    @cached_property
    def error(self) -> float:
        """An estimate of the L1 error of μ(t) over its mass."""
        if self._is_blend:
            return 0.0
        if self.solution.problem.model.unlike_the_paper:
            return multiplier_error(
                self.solution, [self.solution.multiplier(t) for t in (0.2, 0.5, 0.8)]
            )
        return path_error(self.solution, self.ends, self.characteristics)

    @property
    def is_traced(self) -> bool:
        """Whether `error` is known already. Not collective."""
        return "error" in vars(self)

    def check(self) -> None:
        """Warn if the path is poor."""
        if self.error > TRUSTED:
            solution = self.solution
            cure = "use a smaller h" + (", or degree 2" if self._space.degree == 1 else "")
            if not solution.outcome.converged:
                cure = "let the solve converge"
            elif self._hugs_walls:
                cure = "mass hugs a wall, where its density has no bound and is smeared over a cell"
            elif solution.typical_speed > 3 * self._space.spacing * solution.problem.time.steps:
                cure = "use more steps"
            with recording(self.solution.notes):
                warn(f"the path and the map may be off by {self.error:.0%} (path_error); {cure}")

    def at_nodes(self, t: float) -> Snapshot:
        """At the owned nodes, with data that is too rough for them averaged, and the right mass."""
        solution, space, ends = self.solution, self._space, self.solution.problem.ends
        if self._is_blend:
            return Snapshot(ends.T @ [1 - t, t], solution.velocity(t))
        if self._latest is None or self._latest[0] != t:
            density, velocity = self.at(space.points, t, sharp=False)
            if share := max(1 - min(t, 1 - t) / HANDOVER, 0.0):
                end = int(t > 0.5)
                sampled = self.ends.at(space.points, space.points, sharp=False)[end]
                density = np.maximum(density + share * (ends[end] - sampled), 0.0)
            density *= self.mass(t) / (space.integral(density) or 1.0)
            self._latest = t, Snapshot(density, velocity)
        return self._latest[1]

    def mass(self, t: float) -> float:
        """∫ μ(t)."""
        (first, last), (before, after) = self.solution.problem.masses, self._made(np.ones_like, t)
        volume = self._space.volume
        return max(float((1 - t) * (first + volume * before) + t * (last - volume * after)), 0.0)

    def trajectories(self, points: Floats, times: Floats) -> Floats:
        """Shape (times, n, d); NaN for points that start outside the domain."""
        space, found = self._space, self._space.find(points)
        inside, result = np.isfinite(found.distance), np.full((len(times), len(points), 3), np.nan)
        start, flowing = in_three_columns(points), inside.copy()
        if not (self._is_blend or self._has_no_curves):
            moved, lasting = self.characteristics.curves.follow(start[inside], times)
            if not self.solution.convex:  # chords cut into obstacles, and leave surfaces
                moved = (
                    space.find_nearest(moved.reshape(-1, 3))
                    .values(space.positions)
                    .reshape(moved.shape)
                )
            result[:, inside], flowing[inside] = moved, lasting < 0.5
        if space.comm.allreduce(flowing.any()):
            cells = found.values(lambda cells, _: 1.0 * cells + space.terrain.first)[flowing]
            flow = Flow(self.solution)
            walkers = Walkers(start[flowing], cells.astype(np.int64))
            now = 0.0
            for index in np.argsort(times):
                walkers, now = flow.carry(walkers, now, times[index]), times[index]
                result[index, flowing] = walkers.points
        return space.periods.wrapped(result[..., : self._gdim])

    def _made(self, basis: Callable[[Floats], Floats], t: float) -> tuple[Floats, Floats]:
        """∫ f `basis` ds before t, and after it."""
        moments = self.solution.source_moments
        return moments(basis, 0.0, t), moments(basis, t, 1.0)

    def at(self, points: Floats, t: float, sharp: bool = True) -> Snapshot:
        """At each rank's own points in the domain, of shape (n, 3)."""
        space = self._space
        if self._is_blend:
            first, last = self.ends.at(points, points, sharp)
            density = (1 - t) * first + t * last
            flux = space.find_nearest(points).values(space.evaluation(self.solution.steady_flux))
            occupied = density[:, None] > 1e-12 * self.solution.problem.mean_density
            return Snapshot(
                density, np.divide(flux, density[:, None], where=occupied, out=0 * flux)
            )
        if self._has_no_curves:
            return self._on_the_mesh(points, t, sharp)
        curves = self.characteristics.curves
        passing = curves.through(points, t)
        density = self._carried(curves, passing, t, sharp)
        velocity = passing.velocity[:, : self._gdim]
        if space.comm.allreduce((short := passing.lasting < 1).any()):
            other, share = self._on_the_mesh(points[short], t, sharp), 1 - passing.lasting[short]
            density[short] += share * (other.density - density[short])
            velocity[short] += share[:, None] * (other.velocity - velocity[short])
        return Snapshot(density, velocity)

    @cached_property
    def _hugs_walls(self) -> bool:
        plain = not (self._is_blend or self.solution.problem.model.unlike_the_paper)
        return plain and squeezed_share(self.characteristics) > SQUEEZED

    @property
    def _has_no_curves(self) -> bool:
        return bool(self.solution.problem.model.unlike_the_paper) or self._hugs_walls

    def source(self, t: float, points: Floats | None = None) -> Floats:
        """What a source that varies in space makes: at the nodes, or at points as for `at`."""
        space = self._space
        law = self.solution.problem.model.source
        potential = self.solution.potential(t)
        if points is not None:
            potential = space.find_nearest(points).values(space.evaluation(potential))
        if law.growth_rate == 0:
            return law.local_rate * potential
        snapshot = self.at_nodes(t) if points is None else self.at(points, t)
        return law.growth_rate * snapshot.density * potential

    def _on_the_mesh(self, points: Floats, t: float, sharp: bool) -> Snapshot:
        """The solver's own density, filtered, and its velocity; near an end, with its detail."""
        solution, space = self.solution, self._space
        weights = np.clip(solution.problem.time.from_slices(t)[[0, -1]], 0.0, 1.0)
        inner = space.smoothed(solution.multiplier(t) - weights @ solution.problem.ends)
        fields = space.evaluation(np.column_stack([inner, solution.velocity(t)]))
        values = space.find_nearest(points).values(fields)
        if weights.any():
            values[:, 0] += weights @ self.ends.at(points, points, sharp)
        return Snapshot(np.maximum(values[:, 0], 0.0), values[:, 1:])

    def _carried(self, curves: Curves, passing: Passing, t: float, sharp: bool) -> Floats:
        volumes, (before, after) = passing.volumes, self._made(curves.volume_basis, t)
        first, last = self.ends.at(passing.start, passing.end, sharp)
        forward = first * volumes[:, 0] + volumes @ before
        backward = last * volumes[:, -1] - volumes @ after
        volume = volumes @ curves.volume_basis(np.array(t))
        density = np.maximum(((1 - t) * forward + t * backward) / volume, 0.0)
        if not curves.straight:
            return density
        # Along a line V rises and then falls, so only the source lifts μ above both of its ends.
        gained = self.solution.source_part(1.0, 0.0, t)
        lost = self.solution.source_part(-1.0, t, 1.0)
        return np.minimum(density, np.maximum(first + gained, last + lost))
