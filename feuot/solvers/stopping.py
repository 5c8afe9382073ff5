"""When an iterate is good enough."""

import math
from typing import NamedTuple

from feuot.discretization.discrete_problem import DiscreteProblem
from feuot.errors import SolverError
from feuot.solvers.splitting import Measures


class Progress(NamedTuple):
    """One iteration's cost, and three errors that are free of units."""

    cost: float
    gap: float
    continuity: float
    hamilton_jacobi: float

    def shortfall(self, tol: float) -> float:
        """The largest error over its limit; at most 1 means converged.

        The gap passes through zero by accident, so the residuals must be small too. The cost's
        error is their square times a factor that grows with the iteration count, which the
        exponent 3/4 leaves room for.
        """
        residual = math.hypot(self.continuity, self.hamilton_jacobi)
        return max(self.gap / tol, residual / min(0.7 * tol**0.75, 3e-3))


def cost_scale(problem: DiscreteProblem, measures: Measures) -> float:
    """The cost less the part that the masses alone fix.

    With a small α that part dwarfs the transport, whose errors would then go unseen. The floor is
    what rounding allows.
    """
    fixed = problem.least_cost
    floor = 1e-10 * fixed + sum(problem.masses) * problem.resolution**problem.p
    return float(max(measures.transport + measures.source - fixed, floor, math.ulp(0)))


def assess(problem: DiscreteProblem, measures: Measures) -> Progress:
    """Raises SolverError if the iteration has diverged."""
    primal = measures.transport + measures.source
    if not math.isfinite(primal + measures.lagrangian + measures.continuity + measures.split):
        raise SolverError("the iteration diverged; use smaller step sizes, or the default solver")
    scale = cost_scale(problem, measures)
    costs = (primal, measures.lagrangian, measures.dual)
    gap = max(max(costs) - min(costs) - 1e-14 * primal, 0.0)  # rounding is no gap
    steepness = max(problem.p / 2, 1.0) ** 2  # a higher power magnifies the residuals' effect
    squares = (gap, steepness * measures.continuity, steepness * measures.split)
    gap, continuity, split = (min(value, 1e100 * scale) / scale for value in squares)
    return Progress(measures.lagrangian, gap, math.sqrt(continuity), math.sqrt(split))
