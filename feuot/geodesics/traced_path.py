"""The path for p > 1, which carries the data along the characteristics."""

from functools import cached_property

import numpy as np

from feuot.geodesics.carried_density import CarriedDensity
from feuot.geodesics.characteristics import trace
from feuot.geodesics.curves import between
from feuot.geodesics.legs import Leg
from feuot.geodesics.mass_balance import CurveMasses
from feuot.geodesics.path import MassPath, Snapshot
from feuot.runtime.arrays import Floats


def _on_legs(t: float) -> tuple[int, float]:
    """The leg that a time lies on, and the share of it."""
    return int(t > 0.5), abs(2 * t - 1)


class TracedPath(MassPath):
    """Traces the characteristics when a field is first needed."""

    _carried: tuple[float, CarriedDensity] | None = None

    @cached_property
    def characteristics(self) -> CurveMasses:
        """The curves that the mass follows, and how well they carry it."""
        return trace([Leg(self.solution, data, 0.5, 0.5, t) for t, data in enumerate(self.ends)])

    def carried(self, t: float) -> CarriedDensity:
        """The density at the time `t`."""
        if self._carried is None or self._carried[0] != t:
            weights = np.array([1 - t, t])
            self._carried = t, CarriedDensity(self.characteristics, *_on_legs(t), weights)
        return self._carried[1]

    @cached_property
    def _quality(self) -> tuple[float, float]:
        multiplier = self.solution.multiplier
        found = [self.carried(t).quality(multiplier(t), self.mass(t)) for t in (0.25, 0.75, 0.5)]
        return max(error for error, _ in found), max(collapsed for _, collapsed in found)

    @cached_property
    def error(self) -> float:
        """The largest error that `CarriedDensity.quality` finds at three times."""
        return self._quality[0]

    @property
    def singular_share(self) -> float:
        """The largest share of the mass whose volume collapses, at those times."""
        return self._quality[1]

    def at(self, points: Floats, t: float, sharp: bool = True) -> Snapshot:
        """What the curves through the points carry."""
        return Snapshot(*self.carried(t).at(points, sharp))

    def displacements(self, points: Floats, times: Floats) -> Floats:
        """How far the curves that start at the points have moved, shape (times, n, 3)."""
        joints, start = self.characteristics.curves.joints, self.carried(0.0)
        moves = np.zeros((joints.shape[2], len(times), 3))
        for n, (leg, share) in enumerate(map(_on_legs, times)):
            moves[:, n] = between(joints[leg], share) - joints[0, -1]
        return start.interpolated(start.find(points), moves).swapaxes(0, 1)

    def _follow(self, points: Floats, times: Floats) -> Floats:
        space, moved = self._space, points + self.displacements(points, times)
        # Between the labels and the joints, curves cut into obstacles and leave surfaces.
        return space.find_nearest(moved.reshape(-1, 3)).values(space.positions).reshape(moved.shape)

    def _trace_back(self, points: Floats, t: float) -> tuple[Floats, Floats]:
        starts, own = self.carried(t).origins(points, 0)
        return starts, np.minimum(own, self.at(points, t).density)
