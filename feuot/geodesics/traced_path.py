"""The path of the paper's model for p > 1, built from its characteristics.

μ V is the blend, with the weights 1 − t and t, of the two masses of `mass_balance.py`. Their errors
are opposite to first order, and the data enter at their own resolution, so edges stay sharp. Where
curves do not last from end to end, or hug a wall, the filtered multiplier stands in.
"""

from functools import cached_property

import numpy as np

from feuot.geodesics.characteristics import PathTracer
from feuot.geodesics.curves import Curves, CurvesThrough
from feuot.geodesics.path import MultiplierPath, Snapshot
from feuot.geodesics.path_error import path_error, squeezed_share
from feuot.geodesics.tracing import Trial
from feuot.runtime.arrays import Floats, Mask

SQUEEZED = 0.03
"""If a larger share of the mass is squeezed onto a wall, the curves cannot describe the path."""


class TracedPath(MultiplierPath):
    """Carries the data along the characteristics, which it traces when they are first needed."""

    @cached_property
    def characteristics(self) -> Trial:
        """The curves that the mass follows, and how well they carry it."""
        return PathTracer(self.solution, self.ends).characteristics()

    @cached_property
    def error(self) -> float:
        """The estimate of `path_error`."""
        return path_error(self.solution, self.ends, self.characteristics)

    @cached_property
    def _hugs_walls(self) -> bool:
        return squeezed_share(self.characteristics) > SQUEEZED

    def _advice(self) -> tuple[str, str]:
        subject, cure = super()._advice()
        wall = "mass hugs a wall, where its density has no bound and is smeared over a cell"
        return subject, wall if self._hugs_walls else cure

    def _along_curves(self, points: Floats, times: Floats) -> tuple[Floats, Mask]:
        if self._hugs_walls:
            return super()._along_curves(points, times)
        space, (moved, lasting) = self._space, self.characteristics.curves[0].follow(points, times)
        if not self.solution.convex:  # chords cut into obstacles, and leave surfaces
            nearest = space.find_nearest(moved.reshape(-1, 3))
            moved = nearest.values(space.positions).reshape(moved.shape)
        return moved, lasting < 0.5

    def at(self, points: Floats, t: float, sharp: bool = True) -> Snapshot:
        """What the curves through the points carry, and the multiplier where they do not last."""
        if self._hugs_walls:
            return super().at(points, t, sharp)
        (curves,) = self.characteristics.curves
        passing = curves.through(points, t)
        density = self._carried(curves, passing, t, sharp)
        velocity = passing.velocity[:, : self._space.mesh.geometry.dim]
        if self._space.comm.allreduce((short := passing.lasting < 1).any()):
            other, share = super().at(points[short], t, sharp), 1 - passing.lasting[short]
            density[short] += share * (other.density - density[short])
            velocity[short] += share[:, None] * (other.velocity - velocity[short])
        return Snapshot(density, velocity)

    def _carried(self, curves: Curves, passing: CurvesThrough, t: float, sharp: bool) -> Floats:
        """The masses that the `passing` curves bring from both ends, blended, over their volume."""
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
