"""The characteristics of a path: one curve through each node at t = ½, traced to both ends.

The ends are Lipschitz functions of that label, however much the map stretches. Between its ends
each curve is pulled taut, into a line, or a geodesic on a surface or round a wall.
"""

import numpy as np

from feuot.fem.discrete_solution import DiscreteSolution
from feuot.geodesics.curves import Curves
from feuot.geodesics.end_densities import EndDensities
from feuot.geodesics.mass_balance import compare_masses
from feuot.geodesics.tracing import Tracer, Trial, holds_mass
from feuot.mesh.walking import Particles
from feuot.runtime.arrays import Floats

SEGMENTS = 16
"""The straight pieces of a curve on a surface or round an obstacle."""

SWEEPS, OVERRELAXATION = 12, 1.6
"""The sweeps of the curve shortening, and the factor on its steps."""


class PathTracer(Tracer):
    """Traces from t = ½ back to μ0 and on to μ1. Its joints lie at even times."""

    def __init__(self, solution: DiscreteSolution, ends: EndDensities) -> None:
        self._solution, self._ends = solution, ends
        self._times = np.linspace(0, 1, 2 if solution.convex else SEGMENTS + 1)
        last = len(self._times) - 1
        super().__init__([solution], [(last * int(t >= 0.5), abs(2 * t - 1)) for t in self._times])

    def _follow_flow(self) -> list[Particles]:
        labels = self._space.particles
        joints = [labels] * len(self._times)
        for end in (0.0, 1.0):
            ahead = [j for j, t in enumerate(self._times) if (t - 0.5) * (end - 0.5) > 0]
            for now, particles in self._flows[0].trace(labels, 0.5, end):
                for j in ahead:
                    joints[j] = particles
                ahead = [j for j in ahead if abs(self._times[j] - 0.5) > abs(now - 0.5)]
        return joints

    def measure(self, joints: list[Particles]) -> Trial:
        """The mass carried forward from μ0, and that carried back from μ1."""
        curves = Curves(self._space, np.array([joint.points for joint in joints]), self.lasting)
        return Trial(joints, [curves], *compare_masses(self._solution, self._ends, curves))

    def _lasting(self, trial: Trial) -> Floats:
        (curves,), size, made = trial.curves, self._space.size, self._solution.source_part
        first, last = self._ends.at(curves.joints[0, :size], curves.joints[-1, :size], sharp=False)
        at_start = holds_mass(curves.volumes[:size, 0], first, made(1.0, 0.0, 0.5))
        at_end = holds_mass(curves.volumes[:size, -1], last, made(-1.0, 0.5, 1.0))
        return np.minimum(at_start, at_end)

    def _newton_direction(self, trial: Trial) -> Floats:
        """The two ends are relabelled in opposite senses, each by half."""
        forward, backward = trial.masses
        shift = self._relabelling((forward + backward) / 2, backward - forward)
        return np.einsum("j,jngh,nh->jng", self._times - 0.5, trial.curves[0].gradients, shift)

    def _pull_taut(self, joints: list[Particles]) -> list[Particles]:
        """Birkhoff's shortening: each joint walks towards the middle of its neighbours."""
        for sweep in range(SWEEPS):
            factor = OVERRELAXATION if sweep < SWEEPS - 2 else 1.0
            for j in (*range(1, SEGMENTS, 2), *range(2, SEGMENTS, 2)):
                before, here, after = (joint.points for joint in joints[j - 1 : j + 2])
                joints[j] = self._move(joints[j], here + factor * ((before + after) / 2 - here))
        return joints

    def characteristics(self) -> Trial:
        """The finished curves. Where they cross, those with more mass take precedence."""
        trial = self.trace(self._solution.multiplier(0.5))
        if not self._solution.convex:
            trial = self.measure(self._pull_taut(trial.joints))
        mass = trial.masses.sum(axis=0) * self.lasting
        trial.curves[0].priority = self._space.at_corners(mass).mean(axis=1)
        return trial
