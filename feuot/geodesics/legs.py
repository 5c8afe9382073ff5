"""The part of a curve between its middle and one of the given densities.

A path has two legs, from t = ½ back to μ0 and on to μ1. A barycenter has one to each input.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feuot.fem.discrete_solution import DiscreteSolution
from feuot.geodesics.end_densities import EndDensity
from feuot.geodesics.rays import Rays
from feuot.runtime.arrays import Floats

SEGMENTS = 8
"""The straight pieces of a leg that is not simply a line."""


def _splines(count: int, shares: Floats) -> Floats:
    """The cardinal cubic splines, not-a-knot, on so many even points of [0, 1]; a row a share."""
    nodes = np.linspace(0, 1, count)

    def truncated_powers(s: Floats) -> Floats:
        kinks = np.maximum(s[:, None] - nodes[2:-2], 0.0) ** 3
        return np.hstack([np.vander(s - 0.5, min(4, count)), kinks])

    return np.asarray(truncated_powers(shares) @ np.linalg.inv(truncated_powers(nodes)))


@dataclass(frozen=True)
class Leg:
    """One leg of all curves. A *share* says how far along it a point is, from 0 to 1.

    Attributes:
        solution: The solution whose flow it follows.
        data: The density at its far end.
        weight: What it counts for; the weights of a curve's legs add up to 1.
        start: The solution's time at which the legs meet.
        end: The time of `data`.
    """

    solution: DiscreteSolution
    data: EndDensity
    weight: float
    start: float
    end: float

    @property
    def is_geodesic(self) -> bool:
        """Whether its mass follows geodesics, because no force acts on it."""
        return self.solution.problem.model.kinetic.follows_geodesics

    @property
    def has_gradient_velocity(self) -> bool:
        """Whether the optimal velocity is a gradient."""
        return self.solution.problem.model.has_gradient_velocity

    @cached_property
    def rays(self) -> Rays | None:
        """The geodesics of the metric, if that varies. Collective at first."""
        return self.solution.problem.model.metric.rays(self.solution)

    @property
    def joints(self) -> int:
        """The number of even times at which the curves are kept, both ends included."""
        lines = self.solution.convex and self.solution.problem.model.moves_evenly
        return 2 if lines else SEGMENTS + 1

    @property
    def span(self) -> float:
        """The time that it takes; negative if it runs back in time."""
        return self.end - self.start

    def time(self, share: float) -> float:
        """The solution's time at this share of the leg."""
        return self.start + share * self.span

    def integration(self, share: float) -> Floats:
        """The weights that integrate a quantity u at the joints, from the start up to a share.

        Cubic splines join its values, which is exact for the volume along a line.

        Returns:
            Two rows: the weights for ∫ u dt, and for ∫ f u dt with the source's uniform part f.
        """
        solution = self.solution
        times, weights = solution.time_rule(*sorted([self.start, self.time(share)]))
        splines = _splines(self.joints, (times - self.start) / self.span)
        rates = solution.problem.model.source.uniform_part(solution, times)
        return np.asarray(np.sign(self.span) * np.array([weights, weights * rates]) @ splines)

    @cached_property
    def to_joints(self) -> Floats:
        """The `integration` up to every joint, shape (2, joints, joints)."""
        return np.stack([self.integration(s) for s in np.linspace(0, 1, self.joints)], axis=1)
