"""The end condition of a barycenter: paths to all inputs start from one unknown density ν.

The paths lie one after the other on a stacked time axis, so the kernels treat them as one. The
steps that tie them together are in `consensus.py`.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from feuot.fem.discrete_problem import DiscreteProblem, GivenDensity
from feuot.fem.discrete_solution import DiscreteSolution, Interpolation
from feuot.fem.state import State
from feuot.fem.time_axis import TimeAxis
from feuot.geodesics.barycenter_density import (
    BlendedBarycenter,
    TracedBarycenter,
)
from feuot.geodesics.geodesic import Geodesic
from feuot.models.consensus import ConsensusStep, FreeMassStep
from feuot.models.fixed_ends import EndStep, FixedEnds
from feuot.models.source import SourceStep
from feuot.runtime import digits
from feuot.runtime.arrays import Floats

EQUAL_SHARE = 0.2
"""This part of the residuals' weights is split evenly, so that a light path converges too."""


class SharedEnd(FixedEnds):
    """Paths from a barycenter to its inputs, whose costs are added with the given `weights`."""

    figures = result_fields = ("barycenter",)
    reaction_support, why_no_bounds = "starts", "a barycenter is not one plan"

    def __init__(self, weights: tuple[float, ...]) -> None:
        self.weights = weights

    @property
    def density_names(self) -> list[str]:
        """The inputs by number."""
        return [f"density {n}" for n in range(len(self.weights))]

    def origin(self, rows: Floats) -> Floats:
        """The weighted mean of the inputs' rows, which is the first guess of ν."""
        return np.dot(self.weights, rows)

    def targets(self, rows: Floats) -> Floats:
        """All rows, because one path ends at each input."""
        return rows

    def time_axis(self, single_path: TimeAxis) -> TimeAxis:
        """One copy of the axis for each input."""
        weights = np.array(self.weights)
        return single_path.stacked((1 - EQUAL_SHARE) * weights + EQUAL_SHARE / len(weights))

    def cold_start(self, problem: DiscreteProblem, state: State) -> None:
        """Start ν at the mean of the inputs, and the split variables at zero."""
        state.consensus = np.zeros((problem.space.size, 1 + len(self.weights)))
        state.consensus[:, 0] = problem.origin / problem.space.weights

    def carry_over(
        self,
        previous: DiscreteSolution,
        problem: DiscreteProblem,
        state: State,
        onto: Interpolation,
    ) -> None:
        """Take each path's constant and source, and ν, from the earlier barycenter. Collective."""
        time = problem.time.single_path
        shifts = previous.problem.balance.offsets - problem.balance.offsets
        state.potential += np.repeat(shifts, len(time.nodes))
        if problem.model.source.alpha:
            state.source = np.concatenate([path.source(time.slices) for path in previous.paths])
        density = onto(previous.end_fields["barycenter"], np.ones((1, 1)))
        state.consensus[:, :1] = np.maximum(density, 0.0)
        state.consensus[:, 1:] = state.potential[:, problem.time.starts]

    def state_fields(self, state: State) -> dict[str, Floats]:
        """ν and the split variables, under the name that stored checkpoints use."""
        return {"anchor": state.consensus}

    def admm_steps(
        self, problem: DiscreteProblem, state: State, relaxation: float
    ) -> tuple[SourceStep, EndStep]:
        """The consensus step, whose penalty is the operator's term in Φ(0). Collective."""
        consensus = ConsensusStep(problem, state, relaxation)
        if problem.model.source.alpha == 0:
            return SourceStep(problem, consensus.penalty), consensus
        return FreeMassStep(problem, state, consensus.penalty, relaxation), consensus

    def finish(self, solution: DiscreteSolution, state: State) -> DiscreteSolution:
        """The solution with ν and its mass. Collective."""
        density = solution.space.from_unique(state.consensus[:, :1].copy())
        solution = replace(solution, end_fields={"barycenter": density})
        return solution.with_outcome(mass=solution.space.integral(density[:, 0]))

    def paths(self, solution: DiscreteSolution) -> list[DiscreteSolution]:
        """The paths from ν to each input, with ν as a fixed end. Collective."""
        problem, outcome, paths = solution.problem, solution.outcome, []
        first = solution.end_fields["barycenter"][:, 0] * solution.space.weights
        model = replace(problem.model, ends=FixedEnds())
        for k, last in enumerate(problem.loads):
            factors, sharp = problem.factors and (1.0, problem.factors[k]), (None, problem.sharp[k])
            time, loads = problem.time.single_path, np.array([first, last])
            own = DiscreteProblem(solution.space, time, loads, model, factors, sharp)
            costs = replace(outcome, cost=outcome.costs[k], source_cost=outcome.source_costs[k])
            arrays: dict[str, Any] = {
                name: np.split(getattr(solution, name), len(self.weights), axis=-1)[k]
                for name in ("potentials", "densities", "sources", "means")
            }
            offset = float(problem.balance.offsets[k])
            paths.append(replace(solution, problem=own, outcome=costs, offset=offset, **arrays))
        return paths

    def error_parts(
        self, solution: DiscreteSolution, given: Sequence[GivenDensity]
    ) -> list[tuple[float, Sequence[GivenDensity]]]:
        """Each path counts by its share of the cost, and knows ν only by its loads. Collective."""
        first = GivenDensity.from_loads(solution.paths[0].problem, 0)
        whole = max(solution.outcome.cost, solution.problem.cost_resolution, 1e-300)
        parts = zip(self.weights, solution.outcome.costs, given, strict=True)
        return [(weight * cost / whole, [first, last]) for weight, cost, last in parts]

    def cost_gradient(self, solution: DiscreteSolution) -> list[Floats]:
        """λ_k p Φ_k(1). The optimal ν adds nothing, by the envelope theorem."""
        parts, p = zip(self.weights, solution.paths, strict=True), solution.problem.model.p
        return [weight * p * path.potential(1.0) for weight, path in parts]

    def geodesic(self, solution: DiscreteSolution) -> Geodesic:
        """The density ν: exact if nothing moves, and else traced. Collective."""
        problem, model = solution.problem, solution.problem.model
        single = np.count_nonzero(self.weights) == 1 and not model.kinetic.congestion
        kind = BlendedBarycenter if problem.is_trivial or single else TracedBarycenter
        (density := kind(solution)).check()
        return density

    def summary(self, solution: DiscreteSolution) -> dict[str, Any]:
        """The paths' costs and weights, and the masses of ν and of the inputs."""
        paths = {"costs": list(solution.outcome.costs), "weights": list(self.weights)}
        return paths | {"mass": solution.outcome.mass, "masses": list(solution.problem.masses)}

    def series_shape(self, steps: int) -> tuple[int, int]:
        """A single frame, with ν and the inputs."""
        return 0, 1 + len(self.weights)

    def captions(self, numbers: dict[str, Any], p: float) -> tuple[str, str]:
        """The cost and the mass of ν."""
        cost = digits.with_error(numbers["cost"], numbers["cost_error"])
        return f"cost = {cost}", f"mass {numbers['mass']:.4g}"
