"""Proved bounds on a solution's cost: asking for them, and what they say about `cost_error`."""

from collections.abc import Callable

from feuot.duality.enclosure import USUAL_ACCURACY, Bounds, Enclosure
from feuot.duality.upper_bound import Plan
from feuot.errors import ConvergenceWarning
from feuot.fem.discrete_solution import DiscreteSolution
from feuot.runtime import notes


def known_bounds(solution: DiscreteSolution) -> Bounds:
    """The bounds that a solution holds; 0 and infinity if it has none."""
    outcome = solution.outcome
    if outcome.lower_bound is None or outcome.upper_bound is None:
        return Bounds()
    return Bounds(outcome.lower_bound, outcome.upper_bound)


def _holding(solution: DiscreteSolution, found: Bounds) -> DiscreteSolution:
    """The solution with the best of its own and these bounds, and an error that they allow."""
    bounds, said = known_bounds(solution).within(found), solution.outcome.cost_error or 0.0
    solution = solution.with_outcome(lower_bound=bounds.lower, upper_bound=bounds.upper)
    least, most = bounds.errors(solution.outcome.cost)
    if least <= said:
        return solution
    solution.warn(
        f"the bounds show that the cost is off by at least {least:.2g}, and not by the {said:.2g} "
        f"that was estimated; cost_error is now {most:.2g}"
    )
    return solution.with_outcome(cost_error=most)


def with_bounds(
    solution: DiscreteSolution, accuracy: float | None, enclosure: Callable[[], Enclosure]
) -> DiscreteSolution:
    """The solution with bounds of this accuracy; warns if that is out of reach. Collective.

    Args:
        solution: The solution. Bounds that it holds already may suffice.
        accuracy: Half their relative width, or None for the usual.
        enclosure: Returns the enclosure to tighten.
    """
    if known_bounds(solution).accuracy > (accuracy or USUAL_ACCURACY):
        solution = _holding(solution, enclosure().tighten(accuracy))
    if accuracy is not None and (reached := known_bounds(solution).accuracy) > accuracy:
        message = f"the bounds did not reach the accuracy {accuracy:g}, only {reached:.2g}"
        notes.warn(f"{message}, on their finest grid; they hold all the same", ConvergenceWarning)
    return solution


def with_plan(solution: DiscreteSolution, enclosure: Enclosure) -> tuple[DiscreteSolution, Plan]:
    """A plan that costs no more than the solution's upper bound, which it may lower. Collective."""
    known, before, found = known_bounds(solution), None, enclosure.tighten()
    while found.upper > known.upper * (1 + 1e-9) and found != before:  # those were stored
        before, found = found, enclosure.tighten(min(known.accuracy, found.accuracy / 1.2))
    return _holding(solution, found), enclosure.plan()
