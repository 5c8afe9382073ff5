"""The stopping rule: three values of the cost must agree, and two residuals must be small.

The rule is empirical; `docs/method.md` gives the reasons, and `python -m benchmarks iterations`
compares its results with those of a far lower tolerance.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from feuot.errors import SolverError
from feuot.fem.discrete_problem import DiscreteProblem
from feuot.solvers.splitting import Measures

FIELD_FACTOR, FIELD_EXPONENT, LOOSEST = 0.7, 0.75, 3e-3
"""The residual must be below factor × tol^exponent, and below the last of these numbers."""

SAFETY, LONGEST_LAG = 3.0, 2000.0
"""The factor on the estimate of what a slow iteration has left, and the longest lag assumed."""


class Progress(NamedTuple):
    """One iteration's cost, and three errors that are free of units."""

    cost: float
    gap: float
    continuity: float
    hamilton_jacobi: float


def residual_limit(count: int, before: float, residual: float, tol: float) -> float:
    """The value that the residual must be below for the solve to stop.

    The gap passes through zero by accident, so the residuals must be small too. The cost's error is
    up to a few times their square times the number of iterations in which they fall by a factor of
    e. The limit with the exponent 3/4 makes the fields accurate as well.

    Args:
        count: The number of iterations so far.
        before: The residual a quarter of those iterations ago.
        residual: The residual now.
        tol: The relative error of the cost to aim at.
    """
    lag = min(2.0 * count, LONGEST_LAG)
    if before > residual > 0:
        lag = min(lag, count // 4 / math.log1p((before - residual) / residual))
    return min(math.sqrt(tol / (SAFETY * lag)), FIELD_FACTOR * tol**FIELD_EXPONENT, LOOSEST)


def shortfall(history: Sequence[tuple[float, ...]], tol: float) -> float:
    """The last iteration's largest error over its limit; at most 1 means converged."""
    earlier, last = Progress(*history[-1 - len(history) // 4]), Progress(*history[-1])
    before, residual = (math.hypot(p.continuity, p.hamilton_jacobi) for p in (earlier, last))
    return max(last.gap / tol, residual / residual_limit(len(history), before, residual, tol))


def cost_scale(problem: DiscreteProblem, measures: Measures) -> float:
    """The cost less the part that the masses alone fix.

    With a small α that part dwarfs the transport, whose errors would then go unseen. The floor is
    what rounding allows.
    """
    fixed = measures.fixed
    floor = 1e-10 * fixed + problem.cost_resolution
    return float(max(measures.transport + measures.source - fixed, floor, math.ulp(0)))


def assess(problem: DiscreteProblem, measures: Measures, advice: str) -> Progress:
    """An iteration's cost and its relative errors, from its global sums.

    Raises:
        SolverError: With the `advice`, if the iteration has diverged.
    """
    primal = measures.transport + measures.source
    if not math.isfinite(primal + measures.lagrangian + measures.continuity + measures.split):
        raise SolverError(f"the iteration diverged; {advice}")
    scale = cost_scale(problem, measures)
    costs = (primal, measures.lagrangian, measures.dual)
    gap = max(max(costs) - min(costs) - 1e-14 * primal, 0.0)  # rounding is no gap
    steepness = max(problem.model.p / 2, 1.0) ** 2  # a higher power magnifies the residuals' effect
    squares = (gap, steepness * measures.continuity, steepness * measures.split)
    gap, continuity, split = (min(value, 1e100 * scale) / scale for value in squares)
    cost = problem.weighted(measures.paths[2])
    return Progress(cost, gap, math.sqrt(continuity), math.sqrt(split))
