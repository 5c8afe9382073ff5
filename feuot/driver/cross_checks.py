"""Holding a level's error estimate against what else is known of the true cost.

The cost of a coarser level can only raise an estimate, because two levels may agree by accident.
Proved bounds can also lower it, or stand in for all finer levels if only the cost is wanted.
"""

from feuot.adapt.cost_error import ErrorIndicators
from feuot.adapt.levels import AIM
from feuot.duality.empty_space import EMPTY
from feuot.duality.enclosure import Enclosure, why_no_bounds
from feuot.fem.discrete_solution import DiscreteSolution
from feuot.settings import Goal

SHARE_OF_BOUNDS = 0.3
"""Bounds that check a level take this share of the accuracy; twice as much if that is too dear."""

CELL_WORK = {1: 0.35, 2: 0.35, 3: 0.7}
"""By dimension, the time to prove bounds per grid cell, over the time to solve per unknown."""

SOURCE_WORK = 2.0
"""How many times longer the bounds take if the source makes or removes mass."""


def against_coarser(
    errors: ErrorIndicators, cost: float, coarser: tuple[float, float]
) -> ErrorIndicators:
    """An estimate, raised if it and a `coarser` level's cost and estimate cannot both be right."""
    change, both = abs(coarser[0] / (cost or 1.0) - 1), coarser[1] + errors.total
    return errors.with_total(errors.total * change / both) if change > both > 0 else errors


class BoundsCheck:
    """Proves bounds during one adaptive refinement, once they take less time than finer levels."""

    def __init__(self, goal: Goal) -> None:
        self._goal = goal
        self._enclosure: Enclosure | None = None

    def _tighten(self, solution: DiscreteSolution, error: float, rough: bool) -> None:
        goal, space = self._goal, solution.space
        # Cheap bounds are proved anew, so that a resumed run chooses the same levels.
        if self._enclosure is None or not self._enclosure.is_refined:
            self._enclosure = Enclosure(solution)
        # The unknowns of the level that would meet the accuracy, in space and time.
        order = 2 if rough else space.degree + 1
        growth = (min(error, 1.0) / (AIM * goal.accuracy)) ** ((space.cells.dimension + 1) / order)
        # Refinement spares empty space, and the grid does not; an unsure cost may need a finer one.
        filled = (solution.problem.ends > EMPTY * solution.problem.mean_density).any(axis=0)
        growth = max(
            growth * space.integral(filled.astype(float)) / space.volume / (1 + error), 1.0
        )
        work = CELL_WORK[space.cells.dimension] * (
            SOURCE_WORK if self._enclosure.sizing.made else 1
        )
        unknowns = min(growth * solution.problem.unknowns, goal.max_unknowns)
        for share in (1.0,) if goal.cost_only else (SHARE_OF_BOUNDS, 2 * SHARE_OF_BOUNDS):
            self._enclosure.tighten_if_cheap(share * goal.accuracy, unknowns / work)

    def __call__(
        self, solution: DiscreteSolution, errors: ErrorIndicators, rough: bool
    ) -> tuple[DiscreteSolution, ErrorIndicators]:
        """A level's solution and estimate, with what bounds add to them. Collective.

        Args:
            solution: The solution on the latest level.
            errors: The estimate of its error.
            rough: Whether the data has jumps, on which refinement converges slowly.
        """
        goal, cost, error = self._goal, solution.outcome.cost, errors.total
        if why_no_bounds(
            solution.problem.model,
            solution.settings.periodic,
            solution.space.cells.is_flat,
            solution.convex,
        ):
            return solution, errors
        if None in solution.problem.sharp:  # point masses
            return solution, errors
        needless = solution.problem.is_trivial or (goal.cost_only and error <= goal.accuracy)
        if solution.outcome.converged and not needless:
            self._tighten(solution, error, rough)
        if self._enclosure is None or not self._enclosure.has_begun:
            return solution, errors
        lower, upper = bounds = self._enclosure.bounds
        solution, middle = (
            solution.with_outcome(lower_bound=lower, upper_bound=upper),
            (lower + upper) / 2,
        )
        if goal.cost_only and bounds.accuracy <= goal.accuracy:
            source_cost = min(self._enclosure.source_cost, middle)
            solution = solution.with_outcome(cost=middle, source_cost=source_cost)
            return solution, errors.with_total(bounds.accuracy)
        least, most = bounds.errors(cost)
        # Bounds that are as narrow as was asked for, or that refute the estimate, replace it.
        replaced = bounds.accuracy <= SHARE_OF_BOUNDS * goal.accuracy or least > error
        return solution, errors.with_total(most) if replaced or most < error else errors
