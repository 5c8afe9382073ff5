"""The end condition of a distance: the path starts at μ0 and ends at μ1.

`FixedEnds` documents the interface of an end condition. A problem may consist of several paths,
which lie one after the other on its time axis; here there is one.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from feuot.fem.discrete_problem import DiscreteProblem, GivenDensity
from feuot.fem.discrete_solution import DiscreteSolution, Interpolation
from feuot.fem.state import State
from feuot.fem.time_axis import ReactionSupport, TimeAxis
from feuot.geodesics.geodesic import Geodesic
from feuot.models.source import MassBalance, SourceStep
from feuot.runtime import digits
from feuot.runtime.arrays import Floats


class EndStep:
    """An end condition's part of an iteration. Fixed ends have no variables to update."""

    def __init__(self, problem: DiscreteProblem) -> None:
        self.problem = problem

    def after_potential_step(self, state: State) -> None:
        """Adjust the iterate once the step in Φ has been added to it."""

    def __call__(self, state: State) -> tuple[Floats, Floats, float]:
        """Update the end condition's variables in `state`.

        Returns:
            The loads of the density at t = 0; those that each path's next residual takes in their
            place, shape (owned nodes, paths); and this rank's part of the squared distance of Φ(0)
            from its split variable.
        """
        return self.problem.loads[0], self.problem.loads[:1].T, 0.0

    def mass_balance(self, state: State, mass: float) -> MassBalance:
        """What the source must supply, given the `mass` at t = 0 of the current iterate."""
        return self.problem.balance._replace(offsets=np.array([state.offset]))


class FixedEnds:
    """One path between two given densities.

    Attributes:
        weights: The weight of each path in the cost.
        figures: The names of the pictures of a result; the first shows the result itself.
        result_fields: The names of the nodal arrays that a solution has in `end_fields`.
        reaction_support: "starts" if the operator of the step in Φ has a term in Φ(0), or else
            None.
        why_no_bounds: The reason why the cost has no proved bounds, if it has none.
    """

    weights: tuple[float, ...] = (1.0,)
    figures: tuple[str, ...] = ("path", "source")
    result_fields: tuple[str, ...] = ()
    reaction_support: ReactionSupport = None
    why_no_bounds: str | None = None

    @property
    def density_names(self) -> list[str]:
        """What messages call the given densities."""
        return ["mu0", "mu1"]

    def origin(self, rows: Floats) -> Floats:
        """The row that the paths start from, among `rows` that belong to the given densities."""
        return rows[0]

    def targets(self, rows: Floats) -> Floats:
        """The rows that the paths end at, among `rows` that belong to the given densities."""
        return rows[1:]

    def time_axis(self, single_path: TimeAxis) -> TimeAxis:
        """The axis of the whole problem, given that of one path."""
        return single_path

    def cold_start(self, problem: DiscreteProblem, state: State) -> None:
        """Add the end condition's variables to a first iterate."""

    def carry_over(
        self,
        previous: DiscreteSolution,
        problem: DiscreteProblem,
        state: State,
        onto: Interpolation,
    ) -> None:
        """Set the rest of a warm start, once Φ and μ have been interpolated. Collective.

        Args:
            previous: The earlier solution.
            problem: The discrete problem.
            state: The iterate.
            onto: Takes its nodal values to the nodes of the problem.
        """
        problem.model.source.carry_over(previous, problem, state)

    def state_fields(self, state: State) -> dict[str, Floats]:
        """The end condition's own nodal arrays, under their names in a checkpoint."""
        return {}

    def admm_steps(
        self, problem: DiscreteProblem, state: State, relaxation: float
    ) -> tuple[SourceStep, EndStep]:
        """The steps in the source and at the ends, for the state's penalties. Collective."""
        return problem.model.source.admm_step(problem, state, relaxation), EndStep(problem)

    def finish(self, solution: DiscreteSolution, state: State) -> DiscreteSolution:
        """The solution with what the end condition adds to it from the last iterate. Collective."""
        return solution

    def paths(self, solution: DiscreteSolution) -> list[DiscreteSolution]:
        """Each path as a solution between two fixed ends. Collective."""
        return [solution]

    def error_parts(
        self, solution: DiscreteSolution, given: Sequence[GivenDensity]
    ) -> list[tuple[float, Sequence[GivenDensity]]]:
        """The weight of each path's relative error in that of the cost, and its two ends."""
        return [(1.0, given)]

    def cost_gradient(self, solution: DiscreteSolution) -> list[Floats]:
        """The L2 derivatives of the cost in the densities as solved for: −p Φ(0) and p Φ(1)."""
        p = solution.problem.model.p
        return [-p * solution.potential(0.0), p * solution.potential(1.0)]

    def geodesic(self, solution: DiscreteSolution) -> Geodesic:
        """What the result shows between the given densities. Collective."""
        return solution.problem.model.path(solution)

    def summary(self, solution: DiscreteSolution) -> dict[str, Any]:
        """The numbers of a result that describe its ends, under their public names."""
        return dict(zip(("mass0", "mass1"), solution.problem.masses, strict=True))

    def series_shape(self, steps: int) -> tuple[int, int]:
        """The time intervals of a ParaView series, and the numbers at each node of a frame."""
        return steps, 8

    def captions(self, numbers: dict[str, Any], p: float) -> tuple[str, str]:
        """The value and the masses as the title of a figure states them, from a summary."""
        distance = digits.with_error(numbers["distance"], (numbers["cost_error"] or 0) / p)
        masses = f"masses {numbers['mass0']:.4g} and {numbers['mass1']:.4g}"
        return f"$UW_{{{p:g}}}$ = {distance}", masses
