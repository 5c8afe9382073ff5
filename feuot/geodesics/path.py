"""The density, the velocity and the flux between two fixed ends, where no curves are traced.

`MassPath` is the interface. `BlendedPath` serves where nothing moves, `FluxPath` for p = 1, and
`MultiplierPath` where paths bend; `traced_path.py` has the paper's case. The model chooses.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from feuot.fem.discrete_problem import NO_IMBALANCE
from feuot.geodesics.end_densities import EndDensities
from feuot.geodesics.flow import Flow
from feuot.geodesics.geodesic import Geodesic
from feuot.geodesics.path_error import multiplier_error
from feuot.mesh.walking import Particles
from feuot.runtime.arrays import Floats, Mask, pad_to_3d

HANDOVER = 0.02
"""Within this time of an end, nodal values turn into the loads that were solved for."""


class Snapshot(NamedTuple):
    """μ and v at some points and one time."""

    density: Floats
    velocity: Floats

    @property
    def flux(self) -> Floats:
        """m = μ v."""
        return self.density[:, None] * self.velocity


class MassPath(Geodesic):
    """A path from μ0 to μ1. It computes nothing until a field is asked for."""

    error_name = "path_error"
    _latest: tuple[float, Snapshot] | None = None

    @cached_property
    def ends(self) -> EndDensities:
        """The two densities, at any points."""
        return EndDensities(self.solution.problem)

    @abstractmethod
    def at(self, points: Floats, t: float, sharp: bool = True) -> Snapshot:
        """μ and v at the time `t`.

        Args:
            points: This rank's own points in the domain, shape (n, 3).
            t: The time.
            sharp: Whether to keep the detail of the data that the mesh does not resolve.
        """

    def flow_velocity(self, t: float) -> Floats:
        """The discrete velocity at the owned nodes, which points follow where no curve is known."""
        return self.solution.velocity(t)

    def at_nodes(self, t: float) -> Snapshot:
        """μ and v at the owned nodes, with the right mass, and rough data averaged."""
        space, ends = self._space, self.solution.problem.ends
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
        """∫ μ(t), as the source implies it."""
        (first, last), (before, after) = self.solution.problem.masses, self._made(np.ones_like, t)
        volume = self._space.volume
        return max(float((1 - t) * (first + volume * before) + t * (last - volume * after)), 0.0)

    def _made(self, basis: Callable[[Floats], Floats], t: float) -> tuple[Floats, Floats]:
        """∫ f `basis` ds before t, and after it."""
        moments = self.solution.source_moments
        return moments(basis, 0.0, t), moments(basis, t, 1.0)

    def trajectories(self, points: Floats, times: Floats) -> Floats:
        """The points' positions at the times, shape (times, n, d); NaN if they start outside."""
        space, found, start = self._space, self._space.find(points), pad_to_3d(points)
        flowing, result = np.isfinite(found.distance), np.full((len(times), len(points), 3), np.nan)
        inside = flowing.copy()
        result[:, inside], flowing[inside] = self._along_curves(start[inside], times)
        if space.comm.allreduce(flowing.any()):
            cells = found.values(lambda cells, _: 1.0 * cells + space.adjacency.first)[flowing]
            particles = Particles(start[flowing], cells.astype(np.int64))
            flow, now = Flow(self.solution, self.flow_velocity), 0.0
            for index in np.argsort(times):
                particles, now = flow.carry(particles, now, times[index]), times[index]
                result[index, flowing] = particles.points
        return space.periods.wrapped(result[..., : space.mesh.geometry.dim])

    def _along_curves(self, points: Floats, times: Floats) -> tuple[Floats, Mask]:
        """The points' positions along curves, and which must follow the flow instead: all."""
        return points, np.ones(len(points), bool)

    def frame(self, t: float) -> dict[str, Floats]:
        """The source if it is a field, μ, Φ, v and m."""
        snapshot, made = self.at_nodes(t), self.solution.problem.model.source.frame_fields(self, t)
        scalars = {"density": snapshot.density, "potential": self.solution.potential(t)}
        return made | scalars | {"velocity": snapshot.velocity, "flux": snapshot.flux}

    def _advice(self) -> tuple[str, str]:
        solution, space = self.solution, self._space
        if solution.typical_speed > 3 * space.spacing * solution.problem.time.steps:
            return "the path and the map", "use more steps"
        return "the path and the map", "use a smaller h" + ", or degree 2" * (space.degree == 1)


class BlendedPath(MassPath):
    """μ(t) = (1 − t) μ0 + t μ1, which is exact if the flux does not depend on time."""

    @cached_property
    def flux(self) -> Floats:
        """m at the owned nodes; zero, because nothing moves."""
        return np.zeros((self._space.size, self._space.mesh.geometry.dim))

    def _snapshot(self, density: Floats, flux: Floats) -> Snapshot:
        occupied = density[:, None] > NO_IMBALANCE * self.solution.problem.mean_density
        return Snapshot(density, np.divide(flux, density[:, None], where=occupied, out=0 * flux))

    def at(self, points: Floats, t: float, sharp: bool = True) -> Snapshot:
        """The blend of the data, and the flux over it wherever there is mass."""
        first, last = self.ends.at(points, points, sharp)
        flux = self._space.interpolant(self.flux)(points)
        return self._snapshot((1 - t) * first + t * last, flux)

    def at_nodes(self, t: float) -> Snapshot:
        """The blend of the loads, which has the right mass as it is."""
        return self._snapshot(self.solution.problem.ends.T @ [1 - t, t], self.flux)

    def flow_velocity(self, t: float) -> Floats:
        """The flux over the blend."""
        return self.at_nodes(t).velocity


class FluxPath(BlendedPath):
    """The path for p = 1, where the multiplier is |m| and ∇Φ is the direction of m."""

    @cached_property
    def flux(self) -> Floats:
        """m = |m| ∇Φ at the owned nodes."""
        space, size = self._space, self.solution.densities[:, 0]
        if space.degree == 1:  # only the mean over each cell enters the equation
            size = np.maximum(space.smoothed(size), 0.0)
        return size[:, None] * space.gradient(self.solution.potentials[:, 0])


class MultiplierPath(MassPath):
    """The solver's own density, filtered. It is blurred, but needs no straight characteristics."""

    @cached_property
    def error(self) -> float:
        """The estimate of `multiplier_error`, from three times."""
        samples = [self.solution.multiplier(t) for t in (0.2, 0.5, 0.8)]
        return multiplier_error(self.solution, samples)

    def at(self, points: Floats, t: float, sharp: bool = True) -> Snapshot:
        """The filtered multiplier and the discrete velocity; near an end, with the data's edges."""
        solution, space = self.solution, self._space
        weights = np.clip(solution.problem.time.from_slices(t)[[0, -1]], 0.0, 1.0)
        inner = space.smoothed(solution.multiplier(t) - weights @ solution.problem.ends)
        values = space.interpolant(np.column_stack([inner, solution.velocity(t)]))(points)
        if weights.any():
            values[:, 0] += weights @ self.ends.at(points, points, sharp)
        return Snapshot(np.maximum(values[:, 0], 0.0), values[:, 1:])
