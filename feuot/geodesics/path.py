"""The density, the velocity and the flux between two fixed ends, and where the mass goes.

`MassPath` is the interface. `BlendedPath` serves where nothing moves, and `FluxPath` for p = 1;
`traced_path.py` has all other cases. The model chooses.
"""

from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from feuot.fem.discrete_problem import NO_IMBALANCE
from feuot.fem.space import AtPoints
from feuot.geodesics.end_densities import EndDensity, end_density
from feuot.geodesics.flux_lines import FluxLines
from feuot.geodesics.geodesic import Geodesic
from feuot.mesh.walking import Particles
from feuot.runtime.arrays import Floats, pad_to_3d

EMPTY = 1e-3
"""Below this share of the first density's mean, its mass counts as absent."""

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

    error_name, subject = "path_error", "the path and the map"
    _latest: tuple[float, Snapshot] | None = None

    @cached_property
    def ends(self) -> list[EndDensity]:
        """The two densities, at any points."""
        return [end_density(self.solution.problem, which) for which in (0, 1)]

    @abstractmethod
    def at(self, points: Floats, t: float, sharp: bool = True) -> Snapshot:
        """μ and v at the time `t`.

        Args:
            points: This rank's own points in the domain, shape (n, 3).
            t: The time.
            sharp: Whether to keep the detail of the data that the mesh does not resolve.
        """

    def density(self, points: Floats, t: float) -> Floats:
        """μ alone at points of the domain; at an end that is the data."""
        return self.ends[int(t)].at(points) if t in (0, 1) else self.at(points, t).density

    @abstractmethod
    def _follow(self, points: Floats, times: Floats) -> Floats:
        """Where the mass that starts at points of the domain is later, shape (times, n, 3)."""

    @abstractmethod
    def _trace_back(self, points: Floats, t: float) -> tuple[Floats, Floats]:
        """Where the mass at points of the domain started, and the density that came from there."""

    def at_nodes(self, t: float) -> Snapshot:
        """μ and v at the owned nodes, with the right mass, and rough data averaged."""
        space, ends = self._space, self.solution.problem.ends
        if self._latest is None or self._latest[0] != t:
            density, velocity = self.at(space.points, t, sharp=False)
            if share := max(1 - min(t, 1 - t) / HANDOVER, 0.0):
                end = int(t > 0.5)
                sampled = self.ends[end].at(space.points, sharp=False)
                density = np.maximum(density + share * (ends[end] - sampled), 0.0)
            density *= self.mass(t) / (space.integral(density) or 1.0)
            self._latest = t, Snapshot(density, velocity)
        return self._latest[1]

    def mass(self, t: float) -> float:
        """∫ μ(t), as the source implies it."""
        solution, (first, last) = self.solution, self.solution.problem.masses
        rules = solution.time_rule(0.0, t), solution.time_rule(t, 1.0)
        before, after = (self._space.volume * w @ solution.source(times) for times, w in rules)
        return max(float((1 - t) * (first + before) + t * (last - after)), 0.0)

    def trajectories(self, points: Floats, times: Floats) -> Floats:
        """The points' positions at the times, shape (times, n, d); NaN if they start outside."""
        space, inside = self._space, np.isfinite(self._space.find(points).distance)
        result = np.full((len(times), len(points), 3), np.nan)
        result[:, inside] = self._follow(pad_to_3d(points[inside]), times)
        return space.periods.wrapped(result[..., : space.mesh.geometry.dim])

    def pushforward(self, field: AtPoints, points: Floats, t: float) -> Floats:
        """A field where the mass at the points started; NaN where none came from t = 0."""
        space, (starts, density) = self._space, self._trace_back(points, t)
        held = density > EMPTY * (self.solution.problem.masses[0] or np.inf) / space.volume
        found = field(space.find_nearest(starts[held]).values(space.positions))
        values = np.full((len(points), *found.shape[1:]), np.nan)
        values[held] = found
        return values

    def frame(self, t: float) -> dict[str, Floats]:
        """The source if it is a field, μ, Φ, v and m."""
        snapshot, made = self.at_nodes(t), self.solution.problem.model.source.frame_fields(self, t)
        scalars = {"density": snapshot.density, "potential": self.solution.potential(t)}
        return made | scalars | {"velocity": snapshot.velocity, "flux": snapshot.flux}


class FlowingPath(MassPath):
    """A path that follows each point through a flow, when it is asked where the point goes."""

    @abstractmethod
    def _carry(self, particles: Particles, start: float, end: float) -> Particles:
        """Move particles from one time to another, which may be earlier."""

    def _follow(self, points: Floats, times: Floats) -> Floats:
        particles, now = self._space.particles_at(points), 0.0
        result = np.empty((len(times), len(points), 3))
        for index in np.argsort(times):
            particles, now = self._carry(particles, now, times[index]), times[index]
            result[index] = particles.points
        return result

    def _trace_back(self, points: Floats, t: float) -> tuple[Floats, Floats]:
        starts = self._carry(self._space.particles_at(points), t, 0.0).points
        return starts, np.minimum(self.ends[0].at(starts, sharp=False), self.at(points, t).density)


class BlendedPath(FlowingPath):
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
        first, last = (end.at(points, sharp) for end in self.ends)
        flux = self._space.interpolant(self.flux)(points)
        return self._snapshot((1 - t) * first + t * last, flux)

    def at_nodes(self, t: float) -> Snapshot:
        """The blend of the loads, which has the right mass as it is."""
        return self._snapshot(self.solution.problem.ends.T @ [1 - t, t], self.flux)

    @cached_property
    def _lines(self) -> FluxLines:
        return FluxLines(self._space, self.flux, self.solution.problem.ends)

    def _carry(self, particles: Particles, start: float, end: float) -> Particles:
        return self._lines.carry(particles, start, end)


class FluxPath(BlendedPath):
    """The path for p = 1, where the multiplier is |m| and ∇Φ is the direction of m."""

    @cached_property
    def flux(self) -> Floats:
        """m = |m| ∇Φ at the owned nodes."""
        space, size = self._space, self.solution.densities[:, 0]
        if space.degree == 1:  # only the mean over each cell enters the equation
            size = np.maximum(space.smoothed(size), 0.0)
        return size[:, None] * self.solution.problem.model.velocity(
            space, self.solution.potentials[:, 0]
        )
