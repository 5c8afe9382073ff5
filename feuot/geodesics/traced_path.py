"""The path for p > 1: the data carried along the characteristics, or else the solver's own flow."""

from functools import cached_property

import numpy as np

from feuot.fem.discrete_solution import DiscreteSolution
from feuot.fem.walls import Boundary
from feuot.geodesics.carried_density import CarriedDensity
from feuot.geodesics.characteristics import trace
from feuot.geodesics.flow import Flow
from feuot.geodesics.geodesic import Quality
from feuot.geodesics.legs import Leg
from feuot.geodesics.mass_balance import CurveMasses
from feuot.geodesics.multiplier_density import MultiplierDensity
from feuot.geodesics.path import HANDOVER, FlowingPath, MassPath, Snapshot
from feuot.mesh.walking import Particles
from feuot.runtime.arrays import Floats

_JUDGED = 0.25, 0.75, 0.5


def _on_legs(t: float) -> tuple[int, float]:
    """The leg that a time lies on, and the share of it."""
    return int(t > 0.5), abs(2 * t - 1)


class MultiplierPath(FlowingPath):
    """The filtered multiplier and the discrete velocity, for mass whose curves merge on a wall."""

    def __init__(self, solution: DiscreteSolution) -> None:
        super().__init__(solution)
        self.multiplier = MultiplierDensity(solution)

    @cached_property
    def _flow(self) -> Flow:
        return Flow(self.solution, Boundary(self._space))

    def _carry(self, particles: Particles, start: float, end: float) -> Particles:
        return self._flow.carry(particles, start, end)[0]

    def at(self, points: Floats, t: float, sharp: bool = True) -> Snapshot:
        """The multiplier, which turns into the data within the `HANDOVER` of an end."""
        solution, space, inner = self.solution, self._space, min(max(t, HANDOVER), 1 - HANDOVER)
        values = self.multiplier.filtered(solution.multiplier(inner))
        density = space.linear_interpolant(values)(points)
        if share := abs(t - inner) / HANDOVER:
            density += min(share, 1.0) * (self.ends[int(t > 0.5)].at(points, sharp) - density)
        return Snapshot(density, space.interpolant(solution.velocity(t))(points))


class TracedPath(MassPath):
    """Traces the characteristics when a field is first needed."""

    _carried: tuple[float, CarriedDensity] | None = None

    @cached_property
    def characteristics(self) -> CurveMasses:
        """The curves that the mass follows, and how well they carry it."""
        return trace([Leg(self.solution, data, 0.5, 0.5, t) for t, data in enumerate(self.ends)])

    def carried(self, t: float) -> CarriedDensity:
        """The density that the curves carry to the time `t`."""
        if self._carried is None or self._carried[0] != t:
            weights, multiplier = np.array([1 - t, t]), self.solution.multiplier(t)
            self._carried = (
                t,
                CarriedDensity(self.characteristics, *_on_legs(t), weights, multiplier),
            )
        return self._carried[1]

    @cached_property
    def _judged(self) -> tuple[Quality, MultiplierPath | None]:
        """The worst quality at three times, and the multiplier's path if that is the better one."""
        samples = [self.solution.multiplier(t) for t in _JUDGED]
        found = [self.carried(t).quality(self.mass(t)) for t in _JUDGED]
        carried, other = Quality(*np.max(found, axis=0).tolist()), MultiplierPath(self.solution)
        other.ends = self.ends  # to survey the data once
        better = other.multiplier.quality_if_better(samples, carried)
        if better is None:
            return carried, None
        blurred = self.characteristics.blurred / (self.mass(0.5) or 1.0)  # in the multiplier too
        return better._replace(error=max(better.error, blurred)), other

    @cached_property
    def quality(self) -> Quality:
        """The quality of the carried density, or of the multiplier where that stands in."""
        return self._judged[0]

    def at(self, points: Floats, t: float, sharp: bool = True) -> Snapshot:
        """What the curves through the points carry."""
        if other := self._judged[1]:
            return other.at(points, t, sharp)
        density, velocity = self.carried(t).at(points, sharp)
        return Snapshot(self.ends[int(t)].at(points, sharp) if t in (0, 1) else density, velocity)

    def _follow(self, points: Floats, times: Floats) -> Floats:
        if other := self._judged[1]:
            return other._follow(points, times)
        space, curves, start = self._space, self.characteristics.curves, self.carried(0.0)
        moves = np.zeros((curves.joints.shape[2], len(times), 3))
        for n, (leg, share) in enumerate(map(_on_legs, times)):
            moves[:, n] = curves.motion(leg, share)[0] - curves.joints[0, -1]
        moved = points + start.interpolated(start.find(points), moves).swapaxes(0, 1)
        # Between the labels and the joints, curves cut into obstacles and leave surfaces.
        return space.find_nearest(moved.reshape(-1, 3)).values(space.positions).reshape(moved.shape)

    def _trace_back(self, points: Floats, t: float) -> tuple[Floats, Floats]:
        if other := self._judged[1]:
            return other._trace_back(points, t)
        return self.carried(t).origins(points, self.at(points, t).density)
