"""A barycenter's density ν, at the nodes and at any points.

The solver's own ν is as blurred as the multiplier in the middle of a path, and the remedy is the
same (`tracing.py`). From each node a curve is traced to every input. Their ends are relabelled
until all inputs give the label the same mass, and that mass is put at the ends' weighted mean.
"""

from functools import cached_property
from itertools import compress

import numpy as np

from feuot.fem.discrete_solution import DiscreteSolution
from feuot.geodesics.curves import Curves
from feuot.geodesics.end_densities import EndDensities
from feuot.geodesics.geodesic import Geodesic
from feuot.geodesics.mass_balance import compare_masses
from feuot.geodesics.path_error import ON_THE_MESH, multiplier_error
from feuot.geodesics.tracing import Tracer, Trial, holds_mass
from feuot.mesh.walking import Particles
from feuot.runtime.arrays import Floats

DISAGREEMENT = 2.0
"""The density's error over the inputs' mean distance from the mass that they agree on."""


class BarycenterDensity(Geodesic):
    """The solver's own ν, filtered. It serves where the paths are not straight lines."""

    error_name = "density_error"

    def __init__(self, solution: DiscreteSolution) -> None:
        super().__init__(solution)
        weights = np.array(solution.problem.model.ends.weights)
        self._inputs = [EndDensities(path.problem) for path in solution.paths]
        self._weights = weights[weights.nonzero()]
        self._ends = list(compress(self._inputs, weights))
        self._paths = list(compress(solution.paths, weights))
        self._multiplier = solution.end_fields["barycenter"][:, 0]

    @cached_property
    def error(self) -> float:
        """The estimate of `multiplier_error`."""
        return multiplier_error(self.solution, [self._multiplier])

    def _advice(self) -> tuple[str, str]:
        return "the barycenter", "use a smaller h"

    def input(self, which: int, points: Floats) -> Floats:
        """One of the given densities, at this rank's own points of shape (n, 3)."""
        return self._inputs[which].at(points, points, sharp=True)[1]

    def at(self, points: Floats, sharp: bool = True) -> Floats:
        """ν at this rank's own points of shape (n, 3); `sharp` keeps the data's finest detail."""
        filtered = self._space.smoothed(self._multiplier)
        return np.maximum(self._space.interpolant(filtered)(points), 0.0)

    def at_nodes(self) -> Floats:
        """ν at the owned nodes, with the right mass."""
        density = self.at(self._space.points, sharp=False)
        mass = self.solution.outcome.mass or 0.0
        return density * mass / (self._space.integral(density) or 1.0)

    def frame(self, t: float) -> dict[str, Floats]:
        """ν, and the inputs beside it."""
        inputs = {f"density{n}": values for n, values in enumerate(self.solution.problem.ends)}
        return {"density": self.at_nodes()} | inputs


class BlendedBarycenter(BarycenterDensity):
    """The weighted mean of the inputs, which is exact if nothing moves."""

    error = Geodesic.error

    def at(self, points: Floats, sharp: bool = True) -> Floats:
        """The mean of the data."""
        return self._weights @ [ends.at(points, points, sharp)[1] for ends in self._ends]

    def at_nodes(self) -> Floats:
        """The mean of the loads."""
        return self.solution.problem.origin / self._space.weights


class _StarTracer(Tracer):
    """Traces one straight ray from each node to each input. Its joints are the rays' tips."""

    def __init__(
        self, paths: list[DiscreteSolution], weights: Floats, ends: list[EndDensities]
    ) -> None:
        super().__init__(paths, [(k, 1.0) for k in range(len(paths))])
        self._weights, self._ends = weights, ends

    def _follow_flow(self) -> list[Particles]:
        return [flow.carry(self._space.particles, 0.0, 1.0) for flow in self._flows]

    def measure(self, joints: list[Particles], detail: int = 0) -> Trial:
        """The mass that each input carries back to the weighted mean of the tips."""
        space, weights = self._space, self._weights
        mean = np.tensordot(weights, [tip.points for tip in joints], 1)
        curves = [Curves(space, np.array([mean, tip.points]), self.lasting) for tip in joints]
        parts = zip(self._paths, self._ends, curves, strict=True)
        masses = np.array([compare_masses(*each, detail, t=0.0)[0][1] for each in parts])
        apart = self.lasting * (weights @ np.abs(masses - weights @ masses))
        whole = space.integral(np.maximum(weights @ masses, 0.0))
        return Trial(joints, curves, masses, space.integral(apart) / (whole or 1.0))

    def _lasting(self, trial: Trial) -> Floats:
        size, lasts = self._space.size, []
        for path, ends, curves in zip(self._paths, self._ends, trial.curves, strict=True):
            last = ends.at(curves.joints[0, :size], curves.joints[1, :size], sharp=False)[1]
            removed = path.source_part(-1.0, 0.0, 1.0)
            lasts.append(holds_mass(curves.volumes[:size, -1], last, removed))
        return np.min(lasts, axis=0)

    def _newton_direction(self, trial: Trial) -> Floats:
        mean = self._weights @ trial.masses
        shifts = [self._relabelling(mean, own - mean) for own in trial.masses]
        return np.einsum("kngh,knh->kng", [each.gradients[-1] for each in trial.curves], shifts)


class TracedBarycenter(BarycenterDensity):
    """The mass that the inputs agree on, carried back along straight lines."""

    @cached_property
    def error(self) -> float:
        """The inputs' disagreement, and a share of the mass whose curves do not last. Traces."""
        space, tracer = self._space, _StarTracer(self._paths, self._weights, self._ends)
        trial = tracer.trace(self._multiplier)
        self._curves, mass = trial.curves, np.maximum(self._weights @ trial.masses, 0.0)
        for curves in trial.curves:
            curves.priority = space.at_corners(mass * tracer.lasting).mean(axis=1)
        short = space.integral(mass * (1 - tracer.lasting)) / (space.integral(mass) or 1.0)
        residual = max(trial.residual, tracer.measure(trial.joints, detail=2).residual)
        return min(DISAGREEMENT * residual + ON_THE_MESH * short, 1.0)

    def at(self, points: Floats, sharp: bool = True) -> Floats:
        """What the curves through the points carry, and the multiplier where they do not last."""
        own, densities, tops = super().at(points), [], []
        for path, ends, curves in zip(self._paths, self._ends, self._curves, strict=True):
            passing = curves.through(points, 0.0)
            volumes, last = passing.volumes, ends.at(passing.start, passing.end, sharp)[1]
            made = volumes @ path.source_moments(curves.volume_basis, 0.0, 1.0)
            densities.append((last * volumes[:, -1] - made) / volumes[:, 0])
            tops.append(last + path.source_part(-1.0, 0.0, 1.0))
        # As along a path, only the source lifts the density above all of its ends.
        traced = np.clip(self._weights @ densities, 0.0, np.max(tops, axis=0))
        return own + passing.lasting * (traced - own)
