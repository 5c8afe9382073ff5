"""The solver's own density, the multiplier of the continuity equation, made fit to be shown.

Mass that bends round an obstacle merges on its wall and parts again, so no label tells its curves
apart. The multiplier needs no labels. It is blurred, but conserves mass and converges weakly.
"""

from functools import cached_property

import numpy as np

from feuot.fem.discrete_solution import DiscreteSolution
from feuot.fem.walls import wall_projections
from feuot.geodesics.geodesic import TRUSTED, Quality
from feuot.geodesics.mass_balance import VACUUM
from feuot.geodesics.poisson import Poisson
from feuot.geodesics.quadrature import hat_volumes
from feuot.runtime.arrays import Floats
from feuot.runtime.ranks import largest, total


class MultiplierDensity:
    """Filters nodal values of the multiplier, and judges them. All methods are collective."""

    def __init__(self, solution: DiscreteSolution) -> None:
        self._solution, self._space = solution, solution.space

    @cached_property
    def _poisson(self) -> Poisson:
        return Poisson(self._space)

    @cached_property
    def _hat_volumes(self) -> Floats:
        return hat_volumes(self._space)

    def filtered(self, values: Floats) -> Floats:
        """Values for `linear_interpolant` with the same mass, but no noise or negative parts."""
        space = self._space  # at degree 1, `smoothed` would ring beside the mass on a wall
        due = space.averaged(values) if space.degree == 1 else space.smoothed(values)
        positive, size = np.maximum(due, 0.0), space.averaged(np.abs(due))
        weight = size + VACUUM * largest(space.comm, size)
        if not largest(space.comm, positive):
            return positive
        shown = positive * self._hat_volumes
        return positive * self._poisson.conserving_factor(shown, due, weight, space.spacing)

    def quality_if_better(self, samples: list[Floats], carried: Quality) -> Quality | None:
        """The multiplier's quality, or None if the carried density is trusted or nearer the truth.

        A path whose action exceeds the least by δ strays from a geodesic by about √δ / 2. Its L1
        error is what a blur over that distance changes. What rises above the data and the source
        counts as collapsed instead, because no straight line can lift it there.

        Args:
            samples: The multiplier at the owned nodes, at the times at which `carried` was judged.
            carried: The quality of the density that the curves carry.
        """
        solution, space, doubt = self._solution, self._space, carried.error + carried.collapsed
        metric = solution.problem.model.metric
        if (solution.convex and not metric.bends) or doubt <= TRUSTED:
            return None
        excess = min(abs(solution.outcome.cost_error or 0.0), 1.0)
        distance = max(solution.typical_speed / metric.scale * excess**0.5 / 2, space.spacing)
        made = np.abs(solution.source(solution.problem.time.slices)).max()
        given = np.array(samples)
        regular = np.minimum(
            given, metric.contrast * largest(space.comm, solution.problem.ends) + made
        )
        blurred = self._poisson.smooth(regular, np.full(space.size, 2 / distance**2))
        parts = np.array([np.abs(regular - blurred), given - regular, given])
        *sums, masses = total(space.comm, parts @ space.weights)
        error, collapsed = (sums / np.maximum(masses, 1e-300)).max(axis=1).tolist()
        if solution.convex or not space.comm.allreduce(wall_projections(space)[0].any()):
            error, collapsed = error + collapsed, 0.0  # with no wall to hug, it is an error too
        return Quality(error, collapsed, distance) if error < doubt else None
